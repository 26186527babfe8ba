"""A daily or weekly demand profile, from arrival times, counts per interval, or shares by time of day."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from evswap_gym.base.arrays import Floats
from evswap_gym.errors import InputError
from evswap_gym.files.logs.counters import kind_of_rows, readings
from evswap_gym.files.logs.silences import CELL
from evswap_gym.files.logs.tallies import (
    DemandKeys,
    Tally,
    tally_arrivals,
    tally_counts,
    tally_time_of_day,
    tally_totals,
)
from evswap_gym.files.tables.keys import key
from evswap_gym.files.tables.opening import opened
from evswap_gym.files.times import zones
from evswap_gym.files.times.clocks import GUESSED, LocalZone
from evswap_gym.files.times.moments import DAY, HOUR
from evswap_gym.files.times.wide import dated_times, unfolded
from evswap_gym.model.clock import WEEKDAYS, GuessedZone

_DAY_GROUPS = {"daily": (0,) * 7, "weekdays": (0, 0, 0, 0, 0, 1, 1), "weekly": tuple(range(7))}


@dataclass(frozen=True, eq=False)
class Demand:
    """A demand profile in local time, after ``daily_total`` and ``scale``.

    Attributes:
        name: The file's name.
        understood: How the file was read, in words.
        count: The rows that were used.
        timezone: The zone whose clock the profile follows, if one is known.
        rates_per_hour: The arrival rate in each slot of the day. There is one row for every day, or two for weekdays
            and weekends, or seven from Monday.
        locale: What the file says of the station's clock. It is for the scenario loader.
    """

    name: str
    understood: dict[str, str]
    count: int
    timezone: str | None
    rates_per_hour: Floats
    locale: LocalZone = field(repr=False)

    @property
    def mean_per_day(self) -> float:
        """The mean number of arrivals in a day."""
        return _mean_per_day(self.rates_per_hour)

    @property
    def schedule(self) -> dict[str, dict[str, float]]:
        """As a scenario's ``[demand]`` table."""
        minutes = range(0, 1440, 1440 // self.rates_per_hour.shape[1])
        days = [
            {f"{at // 60:02}:{at % 60:02}": rate for at, rate in zip(minutes, row, strict=True)}
            for row in self.rates_per_hour.tolist()
        ]
        if len(days) == 7:
            named = zip(WEEKDAYS, days, strict=True)
            return {"weekly": {f"{day} {at}": rate for day, row in named for at, rate in row.items()}}
        if len(days) == 1:
            return {"daily": days[0]}
        return {"weekdays": days[0], "weekends": days[1]}


def _mean_per_day(rates: Floats) -> float:
    groups = next(groups for groups in _DAY_GROUPS.values() if max(groups) + 1 == len(rates))
    return float(rates[list(groups)].mean() * 24)


def read_demand(source: Any, /, **keys: Any) -> Demand:
    """Estimate a demand profile from arrival times, counts, a running total, or shares by time of day.

    Args:
        source: A path, a glob pattern, a folder, a list of these, or a pandas Series.
        **keys: How to read it, as in a scenario's ``[demand]`` table. The manual's page on files lists the keys.

    Returns:
        The profile, and how the file was understood.

    Raises:
        InputError: The file cannot be read, or could be read in two ways. The message names the key that settles it.
        TooLargeError: It is past the size limits.
    """
    return demand_from(DemandKeys.of(source, keys), Path())


def demand_from(keys: DemandKeys, folder: Path, locale: LocalZone | None = None) -> Demand:
    """Estimate a profile on the station's clock, as far as that clock is known."""
    with opened(keys, folder) as whole:
        times, stamps = dated_times(unfolded(whole, keys), keys, "the arrival time", needs_date=False)
        table = times.table
        locale = locale or LocalZone()
        kind, column = kind_of_rows(times, stamps, keys.column, keys.counts)
        minutes: int = keys.every_minutes or 60
        if column is None:
            tally = tally_arrivals(table, stamps, keys, locale)
        else:
            if kind == "total":
                values = readings(table, column)
            else:
                values = table.numbers(column)
            if (values < 0).any():
                raise table.bad_cell(column, values < 0, "is negative", "column")
            if kind == "total":
                tally = tally_totals(table, stamps, values, keys, locale)
            elif stamps.moments.has_date:
                tally = tally_counts(times, stamps, column, values, keys, locale)
            else:
                tally, step = tally_time_of_day(table, stamps, column, values, keys)
                minutes = keys.every_minutes or (step // 60 if step % CELL == 0 == DAY % step else 60)
        rates = _profile(tally, keys, minutes * 60)
        if not rates.any():
            raise InputError(f"it shows no arrivals at all; check {key('column')}, {key('since')} and {key('until')}")
    observed = tally.wall[tally.seconds > 0]
    understood = {"read as": tally.kind, "time": " + ".join(stamps.columns)} | ({"values": column} if column else {})
    if stamps.moments.has_date:
        understood["zone"] = tally.zone or "none stated; the stamps are taken as local time"
        if isinstance(tally.zone, GuessedZone):
            understood["zone"] += f" ({GUESSED})"
        if tally.zone == "UTC" and not (keys.timezone or locale.given):
            understood["zone"] += ", so the profile is in UTC too; timezone gives it in the station's local time"
        understood["period"] = f"{zones.label(observed[0], None)[:10]} to {zones.label(observed[-1], None)[:10]}"
        understood["in the file"] = f"{_mean_per_day(rates):.4g} arrivals a day"
    factor = keys.scale * (1.0 if keys.daily_total is None else keys.daily_total / _mean_per_day(rates))
    bare = zones.is_offset(tally.zone) and not keys.timezone
    seen = LocalZone(
        None if tally.zone == "UTC" else tally.zone, seen_at=(observed[0] - DAY, observed[-1] + DAY) if bare else None
    )
    return Demand(table.name, understood, tally.rows, tally.zone, rates * factor, seen)


def _profile(tally: Tally, keys: DemandKeys, slot_seconds: int) -> Floats:
    """Arrivals over hours observed, so empty hours and days count, and a 25-hour day has one hour twice."""
    groups = np.array(_DAY_GROUPS[keys.profile])
    slots = DAY // slot_seconds
    weekday = ((tally.wall // DAY + 3) % 7).astype(int)  # 1970 began on a Thursday
    bins = groups[weekday] * slots + (tally.wall % DAY // slot_seconds).astype(int)
    size = (groups.max() + 1) * slots
    arrivals, seconds = (np.bincount(bins, each, size) for each in (tally.arrivals, tally.seconds))
    if (seconds < 1).any():
        group, slot = divmod(int(np.argmax(seconds < 1)), slots)
        time = zones.label(slot * slot_seconds, None)[-5:]
        if keys.profile != "daily":
            time = f"{WEEKDAYS[groups.tolist().index(group)]} {time}"
        raise InputError(
            f"the data never covers {time}, "
            f"which a {keys.profile} profile needs; a coarser {key('profile')} or {key('every_minutes')} may do"
        )
    return (arrivals / seconds * HOUR).reshape(-1, slots)
