"""A column of values over time, laid out as intervals in order: clock changes, steps and duplicates."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from evswap_gym.base.arrays import Bools, Floats
from evswap_gym.errors import InputError, listing, warn
from evswap_gym.files.tables.keys import TimedKeys, key
from evswap_gym.files.tables.table import Table
from evswap_gym.files.times import zones
from evswap_gym.files.times.clocks import GUESSED, LocalZone, TableClock, clock_of_table, stated_zone
from evswap_gym.files.times.moments import DAY, HOUR, Moments
from evswap_gym.files.times.stamps import Stamps, TimeColumns, marks_ends
from evswap_gym.files.times.wide import FROM_THE_HEADER
from evswap_gym.model.clock import GuessedZone

_NEW_STEP_SECONDS = 12 * HOUR
"""A longer step that lasts this long is a change of resolution, and not a row of gaps."""


@dataclass(frozen=True)
class Intervals:
    """Sorted and disjoint. Times are seconds from 1970 in UTC, or on the wall clock if there is no zone."""

    starts: Floats
    ends: Floats
    values: Floats
    """NaN for a blank."""
    zone: str | None
    zone_source: str
    stamps: str

    @property
    def step_seconds(self) -> float:
        return usual(self.ends - self.starts)

    def in_words(self, stamps: Stamps) -> dict[str, str]:
        """Return how the time and the zone were understood."""
        time = f"{' + '.join(stamps.columns)}, the {self.stamps} of each {self.step_seconds / 60:g} minutes"
        return {"time": time, "zone": f"{self.zone} ({self.zone_source})" if self.zone else self.zone_source}


def usual(lengths: Floats) -> float:
    """Return the commonest positive length, or 0 if there is none."""
    sizes, counts = np.unique(lengths[lengths > 0], return_counts=True)
    if len(sizes):
        return float(sizes[counts.argmax()])
    return 0.0


def _ends_beside(times: TimeColumns, stamps: Stamps) -> list[Stamps]:
    if stamps.is_end or stamps.slot_seconds:
        return []
    return times.end_candidates(stamps)


def _is_elsewhere(start: Moments, end: Moments) -> bool:
    return bool(np.isfinite(start.offset + end.offset).all() and usual(np.abs(start.offset - end.offset) + 1) > 1)


def _is_twin(table: Table, stamps: Stamps, ends: Stamps) -> bool:
    """Return whether these are ends in UTC beside local stamps. They give no lengths, as the offset is not known."""

    def in_utc(each: Stamps) -> bool:
        return stated_zone(table, each) == "UTC" or bool((each.moments.offset == 0).all())

    return in_utc(ends) and not in_utc(stamps) and ends.moments.has_date and bool(np.isnan(stamps.moments.offset).all())


def stated_lengths(times: TimeColumns, stamps: Stamps) -> Floats | None:
    """Return each row's length on the wall clock, if ranges or a column of ends give it."""
    beside = [each for each in _ends_beside(times, stamps) if not _is_twin(times.table, stamps, each)]
    for end in filter(None, [stamps.moments.end, *(each.moments for each in beside)]):
        if end.has_date:
            lengths = end.wall - stamps.moments.wall
        else:
            lengths = (end.time - stamps.moments.time) % DAY
        if _is_elsewhere(stamps.moments, end):
            lengths = lengths - end.offset + stamps.moments.offset
        lengths = np.ceil(lengths / 60) * 60
        lengths += 60 * (lengths % 300 == 240)  # 00:00 to 00:59 is an hour
        step = usual(stamps.moments.gaps)
        if usual(lengths) == step > 0 or (
            usual(lengths) and len(beside) < 2 and (usual(lengths) < step or not step or not beside)
        ):
            return np.where(lengths > 0, lengths, usual(lengths))
    return None


def lay_out(
    times: TimeColumns,
    stamps: Stamps,
    values: Floats,
    keys: TimedKeys,
    drop_unreal: bool = False,
    station: LocalZone | None = None,
) -> Intervals:
    """Give each value its interval.

    With ``drop_unreal``, rows that only pad the hour that the clocks skip are left out instead of refused.
    ``station`` is what the scenario says of the station's clock.
    """
    table = times.table
    moments = stamps.moments
    filled = np.isfinite(values)
    timeless = np.isnan(moments.wall) | (np.isnan(moments.time) & (len(stamps.columns) > 1))
    if (timeless & filled).any():
        raise table.bad_cell(
            stamps.columns[-1], timeless & filled, "gives no time for the value beside it", "time_column"
        )
    wall = np.where(timeless, np.nan, moments.wall)
    if np.count_nonzero(pd.Series(wall[filled]).duplicated()) > max(0.2 * filled.sum(), 12):
        check_one_series(table.rows(filled), (wall - np.nan_to_num(moments.offset))[filled], values[filled], None)
    lengths = stated_lengths(times, stamps)
    if keys.stamps == "end" and lengths is not None:
        raise InputError(f"the file gives each row's start and end, so {key('stamps')} must not be 'end'")
    step = stamps.slot_seconds or usual(np.diff(np.unique(wall))) or usual(np.zeros(0) if lengths is None else lengths)
    if not step or (step > HOUR and lengths is None):
        found = f"its rows are {step / HOUR:g} hours apart" if step else "it has only one time"
        raise InputError(
            f"{found} in {listing(stamps.columns)}, and steps of up to 60 minutes are needed; if the time of day is in "
            f"another column, name both in {key('time_column')}, and if it runs along the rows, set "
            f"{key('time_runs')} to 'across'"
        )
    twin = next((each for each in _ends_beside(times, stamps) if _is_twin(table, stamps, each)), None)
    zoned = bool(stated_zone(table, stamps)) or bool(np.isfinite(moments.offset).any())
    at_end = lengths is None and marks_ends(stamps, wall, step, keys.stamps, twin.columns[-1] if twin else None, zoned)
    if twin is not None:  # the end in UTC settles each row's instant, and with that its offset
        stamps = replace(stamps, moments=replace(moments, offset=wall + step * (not at_end) - twin.moments.wall))
    reader = _Reader(stamps, wall, filled, step, at_end)
    instants, zone, source = reader.best(table, clock_of_table(table, stamps, keys.timezone, station, filled))
    unreal = np.isnan(instants) & filled
    if unreal.any() and not (drop_unreal and _are_padding(values, unreal)):
        raise table.fault(
            stamps.columns[-1],
            unreal,
            f"is a time that the clocks skip in {zone}. If the file keeps one offset all year, give that as "
            f"{key('timezone')}, such as 'UTC+1'. If its stamps are the intervals' ends, set {key('stamps')} to 'end'",
        )
    if reader.order_is_unknown(instants):
        values = _without_repeated_hours(table, wall, instants, values)
    check_one_series(table.rows(filled & ~unreal), instants[filled & ~unreal], values[filled & ~unreal], zone)
    order = np.lexsort((~filled, instants))[: np.isfinite(instants).sum()]
    order = order[np.diff(instants[order], prepend=-np.inf) > 0]
    if repeats := int((filled & ~unreal).sum() - filled[order].sum()):
        warn(f"{table.name}: {repeats:,} rows repeat others, and are counted once")
    starts = instants[order]
    if lengths is not None:
        ends = np.minimum(starts + lengths[order], np.append(starts[1:], np.inf))
    elif at_end:
        starts, ends = starts + step - _lengths(-starts[::-1], step)[::-1], starts + step
    else:
        ends = starts + _lengths(starts, step)
    return Intervals(starts, ends, values[order], zone, source, "end" if at_end else "start")


def _are_padding(values: Floats, unreal: Bools) -> bool:
    """Return whether these rows only fill a day up to 24 hours: with zeros, or with what the rows beside them have.

    Values of their own show that the file keeps one offset all year, so that all its summer would be an hour off.
    """
    for rows in np.split(np.flatnonzero(unreal), np.flatnonzero(np.diff(np.flatnonzero(unreal)) > 1) + 1):
        before, after = (values.take(rows + shift, mode="clip") for shift in (-len(rows), len(rows)))
        fillers = (0.0, before, after, before[-1], after[0], (before + after) / 2)
        if not any(np.allclose(values[rows], filler, rtol=1e-3) for filler in fillers):
            return False
    return True


def _without_repeated_hours(table: Table, wall: Floats, instants: Floats, values: Floats) -> Floats:
    """Blank the values of each time that comes twice, unless the two are equal, as either could be the first."""
    rows = pd.DataFrame({"instant": instants, "value": values}).groupby(wall).transform("nunique")
    unknown = (rows > 1).all(axis=1).to_numpy()
    if unknown.any():
        warn(f"{table.name}: the rows are not in order, so the hour that comes twice is taken as a gap")
    return np.where(unknown, np.nan, values)


def _lengths(starts: Floats, step: float) -> Floats:
    """Return each row's length. It lasts until the next row, but no longer than the step in force."""
    apart = pd.Series(np.diff(starts, append=np.inf))
    run_seconds = apart.groupby((apart != apart.shift()).cumsum()).transform("sum")
    in_force = apart.where((apart == step) | ((run_seconds >= _NEW_STEP_SECONDS) & (apart <= HOUR)))
    return np.minimum(apart, in_force.ffill().bfill().fillna(step)).to_numpy()


@dataclass(frozen=True)
class _Reader:
    """Exporters differ over what they write when the clocks change. The most regular reading is taken."""

    stamps: Stamps
    wall: Floats
    filled: Bools
    step: float
    at_end: bool

    def best(self, table: Table, clock: TableClock) -> tuple[Floats, str | None, str]:
        """Return the start of each row, the local zone, and where that came from."""
        offsets = self.stamps.moments.offset
        if np.isfinite(offsets[self.filled]).all():
            if clock.zone is None:
                kinds, counts = np.unique(offsets[self.filled], return_counts=True)
                raise table.fault(
                    self.stamps.columns[-1],
                    offsets == kinds[counts.argmin()],
                    "has an offset that no time zone has beside those of the other rows; correct that row, or set "
                    f"{key('timezone')} to the station's",
                )
            return self.wall - offsets - self.step * self.at_end, clock.zone, clock.source
        zone = clock.zone
        source = clock.source
        instants = self._read(clock.stamps_zone)
        if clock.standard_time:
            instants = min(self._read(clock.standard_time), instants, key=self._faults)  # unless its clocks change
        if zone is None and self._faults(instants):
            for other in zones.CHANGING_ZONES:
                trial = self._read(other)
                if self._faults(trial) < self._faults(instants):
                    instants = trial
                    zone = GuessedZone(other)
                    source = GUESSED
        return instants, zone, source

    def _faults(self, instants: Floats, rows: Bools | bool = True) -> int:
        """Return how many of these rows do not follow the one before by one step."""
        apart = np.diff(np.sort(instants[self.filled & rows]))
        return int(np.count_nonzero(apart != self.step))

    def _read(self, zone: str | None) -> Floats:
        wall = self.wall
        back = self.step * self.at_end
        moments = self.stamps.moments
        readings = [self._instants(wall - back, zone)]
        if self.at_end:
            readings.append(self._instants(wall, zone) - back)
        if self.stamps.slot_seconds:
            midnight, next_midnight = (
                zones.to_instants(moments.date + days * DAY, zone, skipped="shift_forward") for days in (0, 1)
            )
            readings.append(midnight + moments.time)
            # On a day of 25 hours, a slot such as 2A is one more, after which the numbers go on.
            is_extra = pd.Series(wall).duplicated() & (next_midnight - midnight > DAY)
            if is_extra.any():
                extras = is_extra.groupby(np.nan_to_num(moments.date)).cumsum().to_numpy()
                readings.append(midnight + moments.time + np.minimum(extras * self.step, HOUR))
        return np.where(np.isnan(moments.offset), self._most_regular(readings), wall - back - moments.offset)

    def _most_regular(self, readings: list[Floats]) -> Floats:
        """Return the best reading of each clock change, as an exporter may write spring and autumn differently."""
        best = min(readings, key=self._faults)
        if len(readings) == 1 or not self._faults(best):
            return best
        disputed = np.any([reading != best for reading in readings], axis=0) & self.filled
        days = np.unique(self.wall[disputed] // DAY)
        for day in days[np.diff(days, prepend=-np.inf) > 2]:
            nearby = np.abs(self.wall // DAY - day) <= 2
            trials = [np.where(nearby, reading, best) for reading in (best, *readings)]
            best = min(trials, key=partial(self._faults, rows=nearby))
        return best

    def _instants(self, wall: Floats, zone: str | None) -> Floats:
        first, second = (zones.to_instants(wall, zone, later) for later in (False, True))
        twice = np.flatnonzero((second > first) & self.filled)
        if np.nansum(np.sign(np.diff(wall))) < 0:
            twice = twice[::-1]
        again = twice[pd.Series(wall[twice]).groupby(wall[twice]).cumcount().to_numpy() % 2 == 1]
        instants = first.copy()
        instants[again] = second[again]
        return instants

    def order_is_unknown(self, instants: Floats) -> bool:
        """Return whether an hour comes twice in rows that are shuffled, and have no offsets."""
        if np.isfinite(self.stamps.moments.offset[self.filled]).all():
            return False
        direction = np.sign(np.diff(self.wall[self.filled]))
        if abs(direction.sum()) >= 0.8 * len(direction):
            return False
        return len(np.unique(instants[self.filled])) > len(np.unique(self.wall[self.filled]))


def check_one_series(table: Table, times: Floats, values: Floats, zone: str | None) -> None:
    """Refuse two values for one time, and name the columns that tell such rows apart."""
    frame = pd.DataFrame({"time": times, "value": values})
    if not frame["time"].duplicated().any():
        return
    clash = frame.drop_duplicates()["time"].duplicated().reindex(frame.index, fill_value=False).to_numpy()
    if not clash.any():
        return
    time = times[clash.argmax()]
    rows = table.rows(times == time)
    labels = [name for name in table.columns if len(rows.distinct(name)) > 1 and table.kind(name) != "time"]
    labels = [name for name in labels if len(table.distinct(name)) <= 2 * len(rows) + 50 * (table.kind(name) == "text")]
    labels.sort(key=lambda name: table.kind(name) != "text")
    problem = f"there are {len(rows)} values for {zones.label(time, zone)}"
    sets = [
        names for size in (1, 2) for names in combinations(labels, size) if not rows.cells.duplicated(list(names)).any()
    ]
    if labels:
        choices = "; and ".join(
            f"{name} is one of {listing(table.distinct(name))}" for name in (sets[0] if sets else labels[:1])
        )
        if any(name.endswith(FROM_THE_HEADER) for name in table.columns):
            choices += f". If each row is a field, such as the price, set {key('time_runs')} to 'across'"
        raise InputError(f"{problem}; choose rows with {key('where')}: {choices}")
    if clash.mean() < 0.2 or len(frame) < 30:
        problem += f", in {rows.place(0)} and {rows.place(1)}"
        if zone is None:
            problem += f"; if the clocks go back then, set {key('timezone')}"
        raise InputError(f"{problem}; {key('first_row')} and {key('last_row')} choose a part of the file")
    raise InputError(f"{problem}; if a column with the time of day was missed, name both in {key('time_column')}")
