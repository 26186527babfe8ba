"""Reading the times of a table that ``plan --csv`` wrote, and that a person may have edited.

Each row has a ``start`` and an ``end`` on the station's clock, and starts where the row before it ends. A time may
begin with a day that is no date: "Mon 18:00" in a table for every week, or "day 2 18:00" for a scenario with no dates.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from evswap_gym.base.arrays import Floats
from evswap_gym.errors import InputError, listing
from evswap_gym.files.tables.table import Table
from evswap_gym.files.tables.vocabulary import own_words
from evswap_gym.files.times import zones
from evswap_gym.files.times.moments import HOUR, Moments, read_moments
from evswap_gym.model.clock import WEEKDAYS, Clock
from evswap_gym.model.piecewise import Piecewise

PERIODS = {"every day": 24.0, "every week": 168.0}
_A_SECOND = 1 / 3600
_DAY_THAT_IS_NO_DATE = (
    rf"(?i)^\s*(?:day (?P<number>\d+)|(?P<weekday>{'|'.join(WEEKDAYS)})[a-z]*)[\s,.]+" r"(?=\d\d?\s*[:ap])"
)


def column_named(table: Table, name: str) -> str | None:
    """Return the column of this name in any spelling, or None. Two of them are refused."""
    found = [each for each in table.columns if own_words(re.sub(r" \(\d+\)$", "", each)) == own_words(name)]
    if len(found) > 1:
        raise InputError(f"the columns {listing(found)} could each be {name!r}; keep one of them")
    return next(iter(found), None)


def rows_in_force(table: Table, clock: Clock, zone: str | None) -> Piecewise:
    """Return which row holds at each time of a dated horizon, or raise ``InputError`` if the rows do not cover it."""
    period = _period(table)
    # One column of all the times shows best whether the day or the month comes first.
    cells = pd.concat([table.cells[column_named(table, name)] for name in ("start", "end")]).to_frame("start or end")
    times = replace(table, cells=cells)
    hours, is_elapsed = _hours(times, clock, zone, period)
    edges = _edges(times, hours[: len(table)], hours[len(table) :], period)
    stretches = list(zip(clock.edges[:-1], clock.edges[1:], clock.shifts, strict=True))
    if is_elapsed:
        stretches = [(0.0, clock.horizon_hours, 0.0)]
    starts = []
    rows = []
    for begin, end, shift in stretches:
        own = edges - shift
        if period:
            rounds = np.arange((begin - own[0]) // period, (end - own[0]) // period + 1)
            own = np.append((period * rounds[:, None] + own[:-1]).ravel(), np.inf)
        elif own[0] > begin + _A_SECOND or own[-1] < end - _A_SECOND:
            raise InputError(
                f"the table covers {cells.iloc[0, 0]} to {cells.iloc[-1, 0]}, but the scenario runs from "
                f"{clock.label(0)} to {clock.label(clock.horizon_hours)}; plan those dates, or make a table for any "
                "dates with plan --repeat"
            )
        starts.append(np.append(begin, own[(own > begin) & (own < end)]))
        rows.append(np.searchsorted(own[1:-1], starts[-1], "right") % len(table))
    return Piecewise.from_starts(np.concatenate(starts), np.concatenate(rows), clock.horizon_hours)


def _period(table: Table) -> float | None:
    """Return after how many hours the table repeats, if it does. A row that a user has added may leave that blank."""
    column = column_named(table, "repeats")
    stated = list(dict.fromkeys(text.lower() for text in table.distinct(column))) if column else []
    if not stated:
        return None
    if len(stated) > 1:
        raise InputError(f"repeats must be the same in every row, but it is {listing(stated)}")
    if stated[0] in PERIODS:
        return PERIODS[stated[0]]
    hours = re.fullmatch(r"every (\d+\.?\d*) hours", stated[0])
    if not hours or float(hours[1]) < 1e-3:
        raise InputError(f"repeats must be {listing(PERIODS)} or like 'every 72 hours', not {stated[0]!r}")
    return float(hours[1])


def _moments(times: Table) -> Moments:
    try:
        return read_moments(times, times.columns[0], None)
    except InputError as error:  # its advice names keys that a table of targets does not take
        raise InputError(f"{str(error).partition(';')[0]}; write times as in 2025-06-02 18:00, or 18:00") from None


def _hours(times: Table, clock: Clock, zone: str | None, period: float | None) -> tuple[Floats, bool]:
    """Return each time, and whether they are in elapsed hours. Otherwise they are in the clock's wall hours."""
    assert clock.start is not None
    (column,) = times.columns
    days = times.cells[column].str.extract(_DAY_THAT_IS_NO_DATE)
    bare_times = times.cells[column].str.replace(_DAY_THAT_IS_NO_DATE, "", regex=True)
    moments = _moments(replace(times, cells=bare_times.astype(object).to_frame()))
    day = np.zeros(len(times))
    if moments.has_date:
        is_known = np.isfinite(moments.date)
    elif days["number"].notna().any():
        day = clock.shifts[0] // 24 + days["number"].to_numpy(float, na_value=np.nan) - 1
        is_known = np.isfinite(day + moments.time)
    else:
        weekdays = days["weekday"].map(lambda name: WEEKDAYS.index(name.title()), na_action="ignore")
        day = np.nan_to_num(weekdays.to_numpy(float, na_value=np.nan))
        is_known = np.isfinite(moments.time) & (period == np.where(weekdays.isna(), 24, 168))
    if not is_known.all():
        raise times.fault(column, ~is_known, "is not a time like the others, or does not fit the column repeats")
    if not moments.has_date:
        return 24 * day + moments.time / HOUR, False
    if period:
        start_on_the_wall = pd.Timestamp(clock.start.replace(tzinfo=None)).timestamp()
        return clock.shifts[0] + (moments.wall - start_on_the_wall) / HOUR, False
    first, second = (zones.to_instants(moments.wall, zone, later) for later in (False, True))
    has_an_offset = np.isfinite(moments.offset) & (zone is not None)
    if (is_unclear := ~has_an_offset & (first != second)).any():
        raise times.fault(column, is_unclear, f"comes twice or never in {zone}; add its UTC offset, such as +01:00")
    return (np.where(has_an_offset, moments.wall - moments.offset, first) - clock.start.timestamp()) / HOUR, True


def _edges(times: Table, starts: Floats, ends: Floats, period: float | None) -> Floats:
    """Return each row's start, and then the last one's end."""
    (column,) = times.columns
    lengths = ends - starts
    mismatches = np.append(0.0, starts[1:] - ends[:-1])
    if period:
        lengths = np.where(lengths % period > 0, lengths % period, period)
        mismatches = (mismatches + period / 2) % period - period / 2
    edges = starts[0] + np.append(0.0, np.cumsum(lengths))
    faults = {
        "is not where the row before it ends": np.abs(mismatches) > _A_SECOND / 2,
        "starts a row that does not end after it, or within one round": (lengths <= 0)
        | (edges[1:] - edges[0] > (period or np.inf) + _A_SECOND),
    }
    for problem, rows in faults.items():
        if rows.any():
            raise times.fault(column, rows, problem)
    if period and edges[-1] - edges[0] < period - _A_SECOND:
        raise InputError(f"{times.place(len(starts) - 1)}: a table that repeats must end when it starts")
    return edges
