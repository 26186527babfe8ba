"""Finding the columns that say when a row is: a stamp, a range, or a date with a time or a slot number.

The evidence in the file also shows whether its stamps mark the starts of their intervals or the ends.
"""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from evswap_gym.base.arrays import Floats
from evswap_gym.errors import InputError
from evswap_gym.files.tables import numerals
from evswap_gym.files.tables.keys import ask, key
from evswap_gym.files.tables.spellings import OFFSET_HOURS
from evswap_gym.files.tables.table import Table
from evswap_gym.files.tables.vocabulary import words
from evswap_gym.files.times.moments import DAY, HOUR, Moments, midnights, number_form, read_moments

_END = re.compile(
    r"\b(end|ende|ended|ending|to|until|till|bis|fin|tot|stop|stopped|finish|finished|done|he)\b"
    r"|depart|disconnect|unplug|plug out|interval ?end|^end(time|date)|^hour ?ending"
)
_START = re.compile(r"start|begin|\b(from|von|van|début|debut)\b|arriv|\bconnect|plug(ged)? in")
_TIMELY = re.compile(r"time|date|datum|zeit|\b(day|tag|ts|index|epoch|unix|utc|millis|mtu|1)\b")
SLOT_NAME = re.compile(
    r"\b(hours?|hr|he|stunde|heure|hora|ora|uur|period[eo]?|slot|interval|sp|block|quarter|ptu|isp)\b"
)
_NOT_A_MOMENT = re.compile(r"duration|dauer|durée|elapsed|updated|modified|published|created")
_COMPACT_DATE = re.compile(r"20[0-4]\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_SLOT_PREFIX = r"(?:(?:he|h|hour|sp|p|ph|block|第) ?)"
_SLOTS_PER_DAY = (24, 48, 72, 96, 144, 288)
_CALENDAR = ("year|jahr|año|année", "month|monat|mes|mois", "day|tag|día|dia|jour")
_SETTLED = re.compile(r"settlement ?date( ?time)?")
"""The Australian market's name for a whole stamp, which is the end of its interval."""


@dataclass(frozen=True)
class Stamps:
    """When each row is, as written. See ``Moments`` for the units."""

    columns: tuple[str, ...]
    moments: Moments
    is_end: bool = False
    slot_seconds: float | None = None
    """Set where times come from slot numbers, which may count elapsed time and not follow the clock."""


def names_a_start(column: str) -> bool:
    """Return whether a column's name says that it holds starts."""
    return bool(_START.search(words(column))) and not _END.search(words(column))


def names_an_end(column: str) -> bool:
    """Return whether a column's name says that it holds ends."""
    return bool(_END.search(words(column))) and not _START.search(words(column))


@dataclass(frozen=True)
class TimeColumns:
    """The columns of a table that hold dates and times."""

    table: Table
    date_order: str | None
    is_log: bool = False
    _read: dict[str, Moments] = field(default_factory=dict, init=False)

    @cached_property
    def names(self) -> list[str]:
        found = [name for name in self.table.columns if self._holds_times(name)]
        if any(map(self._is_dated, found)):
            return found
        return [name for name in self.table.columns if name in found or number_form(self._sample(name)) == "epoch"]

    def _sample(self, name: str) -> Floats:
        return np.array([numerals.to_number(text.replace(",", "."), ".") for text in self.table.sample(name)])

    def other_numbers(self, stamps: Stamps) -> list[str]:
        """Return the columns of numbers that say nothing of the time."""
        taken = [*stamps.columns, *self.names, *self.slot_names]
        return [name for name in self.table.columns if name not in taken and self.table.kind(name) == "number"]

    @cached_property
    def slot_names(self) -> list[str]:
        def counts(name: str) -> bool:
            return all(
                re.fullmatch(_SLOT_PREFIX + r"?\d{1,3}(\.0)?[a-z*时時点시]?", text.strip(), re.I)
                for text in self.table.sample(name)
            )

        named = [name for name in self.table.columns if SLOT_NAME.search(words(name)) and self.table.sample(name)]
        return [
            name for name in named if counts(name) and len(self.table.distinct(name)) > 1 and " per " not in words(name)
        ]

    def _holds_times(self, name: str) -> bool:
        if self.table.kind(name) != "number":
            return self.table.kind(name) == "time" and not _NOT_A_MOMENT.search(words(name))
        if all(_COMPACT_DATE.fullmatch(text.strip()) for text in self.table.sample(name)) or self._is_hhmm(name):
            return True
        if not any(pattern.search(words(name)) for pattern in (_TIMELY, _START, _END)):
            return False
        return number_form(self._sample(name)) is not None

    def _is_hhmm(self, name: str) -> bool:
        """Return whether a column holds times of day with no colon, such as 0030 to 2400."""
        if not (_TIMELY.search(words(name)) or SLOT_NAME.search(words(name))) or not all(
            re.fullmatch(r"([012]?\d)?[0-5]?[05]", text.strip()) for text in self.table.sample(name)
        ):
            return False
        times = self.table.numbers(name)
        return bool(2300 <= np.nanmax(times, initial=0) <= 2400 and np.nanmax(times % 100) < 60)

    def read(self, name: str) -> Moments:
        """Return a column's dates and times."""
        if name not in self._read and self._is_hhmm(name):
            hours, minutes = np.divmod(self.table.numbers(name), 100)
            self._read[name] = Moments(hours * np.nan, hours * HOUR + minutes * 60, hours * np.nan)
        if name not in self._read:
            self._read[name] = read_moments(self.table, name, self.date_order, self.is_log)
        return self._read[name]

    def _is_dated(self, name: str) -> bool:
        if self.table.kind(name) == "number":
            return not self._is_hhmm(name)
        return any(re.search(r"\d{4}|\d[-/.年]\w+[-/.月]\d", text) for text in self.table.sample(name))

    def starts(self, given: tuple[str, ...], key: str, what: str = "the time") -> Stamps:
        """Return the time of each row. Where the table has only end times, it is those."""
        if given:
            return self._named(given)
        starts = [name for name in self.names if not names_an_end(name)]
        return self._only(self._assemble(starts) or self._assemble(self.names), key, what)

    def ends(self, given: tuple[str, ...], key: str, starts: Stamps) -> Stamps | None:
        """Return the end of each row, or None if the table has no ends."""
        if given:
            return self._named(given, borrow_date=False)
        if starts.moments.end is not None:
            return Stamps(starts.columns, starts.moments.end, True)
        found = self.end_candidates(starts)
        if found:
            return self._only(found, key, "the end")
        return None

    def end_candidates(self, starts: Stamps) -> list[Stamps]:
        """Return every way to get an end for each row from columns that are named as ends."""
        names = [name for name in self.names if names_an_end(name) and name not in starts.columns]
        return self._assemble(names, slots=False)

    def _only(self, found: list[Stamps], key: str, what: str) -> Stamps:
        if len(found) > 1:
            found = [each for each in found if _START.search(words(each.columns[-1]))] or found
        if len(found) > 1 and all(_same_but_for_zone(found[0], other) for other in found[1:]):
            return _in_local_time(found)
        if len(found) == 1:
            return found[0]
        return self._named((self.table.only([each.columns[-1] for each in found], what, key),))

    def _named(self, given: tuple[str, ...], borrow_date: bool = True) -> Stamps:
        if len(given) == 1 and given[0] not in self.table.columns:
            given = tuple(re.split(r"\s*\+\s*", given[0]))
        names = [self.table.find(name) for name in given]
        if len(names) == 4:
            return self._join(None, names[3], names[:3])
        if len(names) > 2:
            raise InputError("a time takes one column; or a date, or year, month and day, and then a time or a slot")
        if len(names) == 2:
            return self._join(names[0], names[1])
        name = names[0]
        peers = [other for other in self.names if other != name and names_an_end(other) == names_an_end(name)]
        if name not in self.slot_names and self._is_dated(name) and self.read(name).has_time:
            return self._join(None, name)
        found = [each for each in self._assemble([name, *peers]) if name in each.columns]
        if borrow_date and not (found and found[0].moments.has_date):
            found = [each for each in self._assemble([name, *self.names]) if name in each.columns] or found
        if len(found) > 1:
            raise ask(
                f"column {name!r} is only part of the time", "time_column", (" + ".join(each.columns) for each in found)
            )
        if found:
            return found[0]
        return self._join(None, name)

    def _assemble(self, names: list[str], slots: bool = True) -> list[Stamps]:
        """Return every way to get a time of day for each row, with its date if there is one."""
        names = list(dict.fromkeys(name for name in names if name not in self.slot_names))
        dated = [name for name in names if self._is_dated(name)]
        whole = [name for name in dated if self.read(name).has_time]
        if whole:
            return [self._join(None, name) for name in whole]
        clocks = [name for name in names if name not in dated]
        if not clocks and slots:
            clocks = [name for name in self.names if not self._is_dated(name)] or self._main_slots(bool(dated))
        if dated and not clocks:
            return [self._join(None, name) for name in dated]
        return [self._join(dated[0] if dated else None, name) for name in clocks]

    def _main_slots(self, beside_a_date: bool) -> list[str]:
        """Return the column of slot numbers: by its name, or else because it counts through a day."""

        def counts_a_day(name: str) -> bool:
            found = set(self.table.distinct(name))
            return len(found) >= 23 and any(
                found == set(map(str, range(first, first + len(found)))) and abs(len(found) - size) <= size / 24
                for first in (0, 1)
                for size in _SLOTS_PER_DAY
            )

        named = sorted(self.slot_names, key=lambda name: -len(self.table.distinct(name)))[:1]
        return named or [name for name in self.table.columns if (beside_a_date or name == "1") and counts_a_day(name)]

    def _dates(self, name: str) -> Floats:
        """Return each row's date.

        Merged cells leave a date on the first row of its day alone. A local midnight may be given in UTC.
        """
        moments = self.read(name)
        dates = moments.date + DAY * ((moments.offset == 0) & (moments.time > DAY / 2))
        if np.isnan(dates).mean() > 0.9:
            return pd.Series(dates).ffill().to_numpy()
        return dates

    def _join(self, date: str | None, clock: str, calendar: list[str] | None = None) -> Stamps:
        """Join a date with ``clock``, which is a whole stamp, a time of day, a range of them or a slot number."""
        is_number = self.table.kind(clock) == "number" and not self._is_hhmm(clock)
        is_slot = clock in self.slot_names or (is_number and (bool(date or calendar) or clock not in self.names))
        if is_slot:
            moments, seconds, columns = self._slots(clock)
        else:
            moments = self.read(clock)
            seconds = None
            columns = (clock,)
        calendar = calendar or [
            name for part in _CALENDAR for name in self.table.columns if re.fullmatch(part, words(name))
        ]
        if date is not None:
            moments = replace(moments, date=self._dates(date))
            columns = (date, *columns)
        elif not moments.has_date and len(calendar) == 3:
            moments = replace(moments, date=midnights(*map(self.table.numbers, calendar)))
            columns = (*calendar, *columns)
        if moments.end is None and not is_slot:
            moments = _with_late_midnights(moments)
        if np.isnan(moments.offset).all():
            moments = replace(moments, offset=self._offsets_beside(clock))
        return Stamps(columns, moments, names_an_end(clock) and not is_slot and moments.end is None, seconds)

    def _slots(self, name: str) -> tuple[Moments, float, tuple[str, ...]]:
        slots = self._counted(name)
        highest = np.nanmax(slots) + 1
        per_day = next((each for each in _SLOTS_PER_DAY if each * 23 / 24 <= highest <= each * 25 / 24), None)
        if per_day is None:
            raise InputError(
                f"column {name!r} counts {highest:g} slots in a day, which fits no step of 5 to 60 minutes; if it is "
                f"not the time of day, set {key('time_column')}"
            )
        seconds = DAY / per_day
        columns = [name]
        time = slots * seconds
        for finer in (other for other in self.slot_names if per_day == 24 and other != name):
            parts = self._counted(finer)
            if np.nanmax(parts) + 1 in (2, 4, 12) and len(columns) == 1:
                seconds = HOUR / float(np.nanmax(parts) + 1)
                time = time + parts * seconds
                columns = [finer, name]
        unknown = np.full(len(slots), np.nan)
        return Moments(unknown, time, unknown), seconds, tuple(columns)

    def _counted(self, name: str) -> Floats:
        """Return the slot numbers from 0, however the file counts them."""
        digits = self.table.cells[name].str.replace(rf"(?i)^{_SLOT_PREFIX}|(?<=\d)[a-z*时時点시]$", "", regex=True)
        slots = replace(self.table, cells=digits.to_frame()).numbers(name)
        if (slots % 1 > 0).any() or (slots < 0).any():
            raise self.table.fault(name, (slots % 1 > 0) | (slots < 0), "is not a slot number")
        return slots - min(float(np.nanmin(slots)), 1)

    def _offsets_beside(self, clock: str) -> Floats:
        """Return the UTC offsets that a column of abbreviations such as EDT and EST gives."""
        for name in sorted(self.table.columns, key=lambda name: names_an_end(name) != names_an_end(clock)):
            if re.search(r"time ?zone|zeitzone|\btz\b", words(name)):
                labels = {
                    text: OFFSET_HOURS.get(text.strip().lower(), np.nan) for text in self.table.cells[name].unique()
                }
                return self.table.cells[name].map(labels).to_numpy(float) * HOUR
        return np.full(len(self.table), np.nan)


def _with_late_midnights(moments: Moments) -> Moments:
    """Read 00:00 as 24:00 in days whose rows run from 00:15 to 23:45 and then to 00:00."""
    rows = np.flatnonzero(moments.time == 0)
    if not len(rows) or rows[0] < 2 or not moments.has_date:
        return moments
    last = moments.time[rows - 1]
    before = moments.time[rows - 2]
    if not np.all((moments.date[rows - 1] == moments.date[rows]) & (DAY - last == last - before)):
        return moments
    return replace(moments, time=np.where(moments.time == 0, DAY, moments.time))


def _same_but_for_zone(first: Stamps, second: Stamps) -> bool:
    shifts = first.moments.wall - second.moments.wall
    shifts = np.unique(shifts[np.isfinite(shifts)])
    are_offsets = 0 < len(shifts) <= 2 and not (shifts % 1800).any()
    return are_offsets and np.ptp(shifts) in (0, HOUR) and abs(shifts[0]) <= 14 * HOUR


def _in_local_time(alike: list[Stamps]) -> Stamps:
    """Choose the local time among columns of one time in several zones. The one in UTC gives its offsets."""

    def is_utc(stamps: Stamps) -> bool:
        offsets = stamps.moments.offset[np.isfinite(stamps.moments.offset)]
        if len(offsets):
            return not offsets.any()
        return bool(re.search("utc|gmt", stamps.columns[0].lower()))

    in_utc = list(filter(is_utc, alike))
    local = [each for each in alike if not is_utc(each)]
    if not (in_utc and local):
        return max(alike, key=lambda each: np.isfinite(each.moments.offset).any())
    moments = local[0].moments
    return replace(local[0], moments=replace(moments, offset=moments.wall - in_utc[0].moments.wall))


def marks_ends(
    stamps: Stamps, wall: Floats, step: float, given: str | None, twin: str | None = None, zoned: bool = False
) -> bool:
    """Return whether the stamps are ends, or raise ``InputError`` if the evidence is unclear.

    ``twin`` is a column of ends in another zone. ``zoned`` says that the stamps state a zone of their own.
    """
    if stamps.slot_seconds or stamps.moments.end is not None:
        return False
    if given:
        return given == "end"
    name = stamps.columns[-1]
    first = np.nanmin(wall) % DAY
    last = np.nanmax(wall) % DAY
    late_day = first == step and last == 0 and step < DAY / 2
    has_2400 = bool((stamps.moments.time == DAY).any())
    for_ends = {
        f"{name!r} is named as an end": stamps.is_end,
        "it has a time of 24:00": has_2400,
        f"{name!r} is when an interval is settled": bool(_SETTLED.fullmatch(words(name))),
        # Hourly days that run from 01:00 are also what the next zone to the east makes of whole days.
        "its days run from one step after midnight to the next midnight": late_day
        and (step < HOUR or not zoned or bool(twin)),
    }
    for_starts = {
        f"{name!r} is named as a start": names_a_start(name),
        "its first day begins at 00:00": first == 0 and (last == DAY - step or has_2400),
    }
    unclear = {
        f"{twin!r} holds ends in another zone": bool(twin),
        "its first stamp is one step after midnight": late_day or (first == step < HOUR and last != DAY - step),
    }
    ends, starts, doubtful = (
        [reason for reason, holds in each.items() if holds] for each in (for_ends, for_starts, unclear)
    )
    if ends and starts:
        reasons = f"{ends[0]}, but {starts[0]}"
    elif doubtful and not ends and not starts:
        reasons = doubtful[0]
    else:
        return bool(ends)
    raise ask(f"the stamps could mark the start or the end of each interval: {reasons}", "stamps", ("start", "end"))
