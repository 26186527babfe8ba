"""Laying a series on other dates than its own: a typical year, or data that is moved by whole weeks."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from evswap_gym.base.arrays import Floats
from evswap_gym.files.tables.table import Table
from evswap_gym.files.tables.vocabulary import words
from evswap_gym.files.times import zones
from evswap_gym.files.times.intervals import Intervals
from evswap_gym.files.times.moments import DAY, midnights

_NO_YEAR = r"(?i)^\s*(\d\d?[-/.]\d\d?|[a-z]{3,9} \d\d?|\d\d?[- ][a-z]{3,9})\.?,?[\sT]+(?=\d\d?(?::| ?[ap]m))"
_LONGEST_CELL = 900
"""Seconds. Any two zones are a whole number of these apart."""


def with_a_year(table: Table) -> Table | None:
    """Return the table of a typical year with a year in its dates, or None if it is not one that names no year.

    A leap year is chosen only for a table that has more than 365 days.
    """
    names = {words(name): name for name in table.columns}
    if {"month", "day"} <= set(names) and "year" not in names and table.kind(names["day"]) == "number":
        days = len(table.cells[[names["month"], names["day"]]].drop_duplicates())
        return replace(table, cells=table.cells.assign(year=pd.Series(_year_of(days), table.cells.index, object)))
    for name in table.columns:
        sample = table.sample(name)
        if sample and all(re.match(_NO_YEAR, text) for text in sample):
            year = _year_of(table.cells[name].str.extract(_NO_YEAR)[0].nunique())
            mark = re.findall(r"[-/. ]", sample[0].strip())[0]
            dated = table.cells[name].str.replace(_NO_YEAR, rf"\g<1>{mark}{year} ", regex=True)
            return replace(table, cells=table.cells.assign(**{name: dated.astype(object)}))
    return None


def _year_of(days: int) -> str:
    return "2004" if days > 365 else "2001"


def _looked_up(
    source: Intervals, begin: float, end: float, zone: str | None, place: Callable[[Floats], Floats]
) -> Intervals:
    """Return short cells over a stretch of time, each with the source's value at the time that ``place`` gives."""
    cell = np.gcd.reduce(np.append(np.unique(source.ends - source.starts).astype(np.int64), _LONGEST_CELL))
    starts = np.arange((begin // DAY - 1) * DAY, (end // DAY + 2) * DAY, cell)
    times = place(starts + cell / 2)
    rows = np.searchsorted(source.starts, times, "right") - 1
    values = np.where((rows >= 0) & (times < source.ends[rows]), source.values[rows], np.nan)
    return replace(source, starts=starts, ends=starts + cell, values=values, zone=zone)


def typical_year_on(
    year: Intervals, begin: float, end: float, zone: str | None, own_zone: str | None, first_weekday: int | None
) -> Intervals:
    """Lay a typical year on a stretch of time. It repeats over New Year, and a leap day repeats 28 February.

    Args:
        year: The typical year, on its own clock.
        begin: The first instant.
        end: The last.
        zone: The station's zone.
        own_zone: The zone whose standard time the year keeps.
        first_weekday: The weekday of its 1 January, from 0 for Monday. Each day is then taken from up to three days
            away, so that its weekday matches.
    """
    own_year = pd.Timestamp(year.starts[len(year.starts) // 2], unit="s").year
    new_year, next_new_year = midnights(np.array([own_year, own_year + 1.0]), np.ones(2), np.ones(2))

    def place(instants: Floats) -> Floats:
        days, time = np.divmod(instants + zones.winter_offset(own_zone), DAY)
        dates = pd.to_datetime(days, unit="D")
        own_dates = midnights(
            np.full(len(days), float(own_year)), dates.month.to_numpy(float), dates.day.to_numpy(float)
        )
        day_of_year = np.nan_to_num((own_dates - new_year) / DAY, nan=58)
        if first_weekday is not None:
            day_of_year += (dates.day_of_week.to_numpy() - first_weekday - day_of_year + 3) % 7 - 3
            day_of_year[day_of_year < 0] += 364  # 52 weeks, which keeps the weekday
            day_of_year[day_of_year >= (next_new_year - new_year) / DAY] -= 364
        return np.asarray(new_year + day_of_year * DAY + time)

    return _looked_up(year, begin, end, zone, place)


def weeks_later(source: Intervals, weeks: int, by_the_clock: bool) -> Intervals:
    """Move a series by whole weeks. With ``by_the_clock``, each value keeps its time of day."""
    seconds = weeks * 7 * DAY
    if not by_the_clock or source.zone is None:
        return replace(source, starts=source.starts + seconds, ends=source.ends + seconds)

    def place(instants: Floats) -> Floats:
        return zones.to_instants(zones.to_wall(instants, source.zone) - seconds, source.zone, skipped="shift_forward")

    end = min(source.ends[-1], source.starts[-1] + 2 * 366 * DAY)  # the last of a list of changes holds for ever
    return _looked_up(source, source.starts[0] + seconds, end + seconds, source.zone, place)
