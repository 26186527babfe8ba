"""Power over time from a file: a limit, a site's other load, or its solar generation.

A file has a row for each interval, or for each change. Its times and its unit are found as those of prices are.
"""

import re
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from evswap_gym.base.arrays import Floats
from evswap_gym.base.limits import NO_LIMIT_KW
from evswap_gym.errors import InputError
from evswap_gym.files.prices import PriceKeys, Prices, timed_values
from evswap_gym.files.tables.keys import ask, key
from evswap_gym.files.tables.opening import opened
from evswap_gym.files.tables.table import Table
from evswap_gym.files.tables.vocabulary import words
from evswap_gym.files.times import zones
from evswap_gym.files.times.clocks import clock_of_table, stated_zone
from evswap_gym.files.times.intervals import Intervals, check_one_series, lay_out, stated_lengths, usual
from evswap_gym.files.times.moments import DAY, HOUR
from evswap_gym.files.times.moving import typical_year_on, weeks_later, with_a_year
from evswap_gym.files.times.stamps import Stamps, TimeColumns
from evswap_gym.files.units import power_unit, stated_units
from evswap_gym.model.clock import WEEKDAYS, Clock
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.model.schedules import Series

_FOR_EVER = 100 * 365 * DAY
_FILLS = {
    "limit": "'unlimited' if it lists only the times of a limit, or else to 'previous' or 'linear'",
    "load": "'zero', 'previous' or 'linear'",
}
_DIRECT_CURRENT = re.compile(r"\b(dc|k?w ?dc|pdc)\b")
_FARTHEST_FROM_NOON_HOURS = 3.5


def _weekday(name: Any) -> int:
    if not isinstance(name, str) or name.strip()[:3].title() not in WEEKDAYS:
        raise ValueError(f'must be a day of the week, such as "Sunday", not {name!r}')
    return WEEKDAYS.index(name.strip()[:3].title())


class PowerKeys(PriceKeys):
    """The keys that say how to read a file of limits, load or solar."""

    first_weekday: Annotated[int, BeforeValidator(_weekday)] | None = None
    shift_weeks: Annotated[int, Field(strict=True, ge=-5000, le=5000)] = 0


@dataclass(frozen=True, eq=False)
class Power:
    """What a file of load or solar holds, in kW and after ``scale`` and ``add``.

    Attributes:
        name: The file's name.
        understood: How the file was read, in words.
        is_a_typical_year: Whether it names no year. It is then in standard time, and is laid on a scenario's dates.
    """

    name: str
    understood: dict[str, str]
    is_a_typical_year: bool
    intervals: Intervals = field(repr=False)
    keys: PowerKeys = field(repr=False)

    def series(self, intervals: Intervals | None = None, quantity: str = "load") -> Prices:
        """Return its values, or these in their place, as a series that knows its span and its gaps."""
        fills = _FILLS.get(quantity, _FILLS["load"])
        return Prices(self.name, {}, intervals or self.intervals, self.keys, _quantity=quantity, _fills=fills)

    @property
    def total_kwh(self) -> float:
        """The energy of all its intervals."""
        starts, ends, kw = self.series().known()
        return float(kw @ np.where(ends - starts < _FOR_EVER, ends - starts, 0) / HOUR)

    @property
    def peak_kw(self) -> float:
        """The highest mean power of an interval."""
        return float(np.nanmax(self.intervals.values))

    def mean_day(self, intervals: Intervals | None = None) -> Floats:
        """Return the mean power in each quarter of an hour of the day, on the local clock."""
        own = intervals or self.intervals
        times = np.arange(own.starts[0] + 450, min(own.ends[-1], own.starts[-1] + DAY), 900)
        rows = np.searchsorted(own.starts, times, "right") - 1
        kw = pd.Series(np.where(times < own.ends[rows], own.values[rows], np.nan))
        return np.asarray(kw.groupby(zones.to_wall(times, own.zone) % DAY // 900).mean().reindex(np.arange(96.0)))

    def schedule(self, clock: Clock, zone: str | None, quantity: str) -> Series:
        """Return the "limit", the "load" or the "solar" over a dated horizon, at a station in this zone."""
        assert clock.start is not None
        intervals = self.intervals
        if self.is_a_typical_year:
            if quantity == "load" and self.keys.first_weekday is None:
                raise InputError(
                    f"{self.name} is a typical year, whose weekdays must meet the scenario's; set "
                    f"{key('first_weekday')} to that of its 1 January, such as 'Sunday'"
                )
            begin = clock.start.timestamp()
            end = begin + clock.horizon_hours * HOUR
            first_weekday = None if quantity == "solar" else self.keys.first_weekday
            intervals = typical_year_on(intervals, begin, end, zone, self.keys.timezone or zone, first_weekday)
        elif self.keys.shift_weeks:
            intervals = weeks_later(intervals, self.keys.shift_weeks, by_the_clock=quantity != "solar")
        if quantity == "solar" and not self.keys.timezone:
            _check_peaks_near_noon(self.name, self.mean_day(intervals))
        table = self.series(intervals, quantity).schedule(clock).tabulate(clock)
        is_standby = (table.values < 0) & (table.values > -0.02 * self.peak_kw)  # as of an inverter at night
        return Series.of(Piecewise(table.edges, np.where(is_standby, 0.0, table.values)))


def _check_peaks_near_noon(name: str, mean_day: Floats) -> None:
    around_the_clock = np.nansum(mean_day * np.exp(2j * np.pi * (np.arange(96) + 0.5) / 96))
    middle = np.angle(around_the_clock) / 2 / np.pi * 24 % 24
    if abs(around_the_clock) > np.nansum(np.abs(mean_day)) / 2 > 0 and abs(middle - 12.5) > _FARTHEST_FROM_NOON_HOURS:
        raise InputError(
            f"the sun of {name} is highest at about {middle:.0f}:00 on the station's clock; set {key('timezone')} to "
            "the zone of its stamps, such as 'UTC'"
        )


def read_power(source: Any, /, **keys: Any) -> Power:
    """Read a file of a site's load or of its solar generation.

    Args:
        source: A path, a glob pattern, a folder, a list of these, or a pandas Series.
        **keys: How to read it, as for ``load`` in a scenario's ``[site]``. The manual's page on files lists the keys.

    Returns:
        The power over time, and how the file was understood.

    Raises:
        InputError: The file cannot be read, or could be read in two ways. The message names the key that settles it.
        TooLargeError: It is past the size limits.
    """
    return power_from(PowerKeys.of(source, keys), Path())


def power_from(keys: PowerKeys, folder: Path, zone: str | None = None, is_a_limit: bool = False) -> Power:
    """Read the power that the keys name, at a station in this zone. A limit is never an energy."""
    if keys.fill == "unlimited" and not is_a_limit:
        raise ask("only a limit can be 'unlimited'", "fill", ("zero", "previous", "linear"))
    with opened(keys, folder) as whole:
        typical = with_a_year(whole)
        if (keys.first_weekday is not None and not typical) or (keys.shift_weeks and typical):
            raise InputError(
                f"{key('first_weekday')} is for a typical year, and {key('shift_weeks')} for a file with years"
            )
        times, stamps, column, values = timed_values(typical or whole, keys, partial(_column, is_a_limit))
        stamps = _on_the_hour(stamps)
        unit = power_unit(times.table, column, keys.unit, is_a_limit)
        if typical:
            keys = keys.model_copy(update={"timezone": stated_zone(times.table, stamps) or keys.timezone})
        on_a_clock = keys.model_copy(update={"timezone": None if typical else keys.timezone or zone})
        intervals = None if unit.is_energy else _changes(times, stamps, values, on_a_clock)
        intervals = intervals or lay_out(times, stamps, values, on_a_clock, drop_unreal=keys.fill is not None)
        if unit.is_energy:
            _check_is_no_counter(column, intervals.values)
    hours = (intervals.ends - intervals.starts) / HOUR if unit.is_energy else 1.0
    intervals = replace(intervals, values=intervals.values * unit.factor / hours * keys.scale + keys.add)
    understood = intervals.in_words(stamps) | {
        "values": column,
        "unit": f"{unit} ({'as given' if keys.unit else 'from the file'})"
        + (", in each interval" if unit.is_energy else ""),
    }
    if typical:
        understood["zone"] = "a typical year, in standard time"
    if keys.fill == "unlimited":
        intervals = _unlimited_between(intervals)
    return Power(times.table.name, understood, typical is not None, intervals, keys)


def _column(is_a_limit: bool, table: Table, numeric: list[str]) -> str:
    """Return the only column that can be meant. What a panel gives as direct current does not all reach the meter."""
    if is_a_limit:
        return table.only(numeric, "the limit", "column")
    numeric = [
        name for name in numeric if not re.search(r"\b(year|month|day|minute|cost|price|code|id)\b", words(name))
    ]
    units = {name: stated_units(table, name, is_a_limit) for name in numeric}
    with_a_unit = [name for name in numeric if any(units[name])]
    without = [
        name for name in numeric if not units[name] and re.search(r"load|solar|pv|power|usage|\bac\b", words(name))
    ]
    candidates = with_a_unit + without if with_a_unit else numeric
    alternating = [name for name in candidates if not _DIRECT_CURRENT.search(words(name))]
    if candidates and not alternating:
        raise ask("it has only direct current, before the inverter's losses; to use that", "column", candidates)
    is_clearly_ac = len(alternating) == 1 and "ac" in words(alternating[0]).split()
    return table.only(alternating if is_clearly_ac else candidates, "the power", "column")


def _on_the_hour(stamps: Stamps) -> Stamps:
    """Put hourly stamps such as 00:11, which is when a satellite passed, at the start of their hour."""
    moments = stamps.moments
    past = np.unique(moments.time[np.isfinite(moments.time)] % HOUR)
    if len(past) == 1 and 0 < past[0] < 15 * 60:
        return replace(stamps, moments=replace(moments, time=moments.time - past[0]))
    return stamps


def _check_is_no_counter(column: str, values: Floats) -> None:
    rises = np.diff(values[np.isfinite(values)])
    if (rises > 0).sum() > 20 and (rises < 0).mean() < 0.05 and (rises > 0).sum() > 5 * (rises < 0).sum():
        raise InputError(
            f"column {column!r} keeps rising, as a meter's reading does; give the energy of each interval, or choose "
            f"another {key('column')}"
        )


def _unlimited_between(windows: Intervals) -> Intervals:
    """Return the intervals with no limit before them, between them and after them."""
    edges = np.unique([windows.starts[0] - _FOR_EVER, *windows.starts, *windows.ends, windows.ends[-1] + _FOR_EVER])
    limits_kw = np.full(len(edges) - 1, NO_LIMIT_KW)
    limits_kw[np.searchsorted(edges, windows.starts)] = np.nan_to_num(windows.values, nan=NO_LIMIT_KW)
    return replace(windows, starts=edges[:-1], ends=edges[1:], values=limits_kw)


def _changes(times: TimeColumns, stamps: Stamps, limits: Floats, keys: PriceKeys) -> Intervals | None:
    """Let each limit hold until the next row, if the rows are too far apart or too uneven to be intervals."""
    wall = stamps.moments.wall
    if not np.isfinite(wall).all() or stamps.slot_seconds or stamps.is_end or keys.stamps == "end":
        return None
    gaps = stamps.moments.gaps
    step = usual(gaps)
    is_even = len(gaps) > 1 and np.mean(gaps == step) > 0.5
    if ((is_even or keys.fill) and step <= HOUR) or stated_lengths(times, stamps) is not None:
        return None
    table = times.table
    if np.isnan(limits).any():
        raise table.fault(stamps.columns[-1], np.isnan(limits), "has no limit or power beside it")
    clock = clock_of_table(table, stamps, keys.timezone)
    starts = clock.instants(stamps)
    check_one_series(table, starts, limits, clock.zone)
    starts, rows = np.unique(starts, return_index=True)
    ends = np.append(starts[1:], starts[-1] + (step if is_even else _FOR_EVER))
    return Intervals(starts, ends, limits[rows], clock.zone, clock.source, "start")
