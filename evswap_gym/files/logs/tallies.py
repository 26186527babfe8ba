"""Arrivals and hours observed in short cells of time, from each kind of demand file."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from evswap_gym.base.arrays import Floats
from evswap_gym.base.validation import NonNegative
from evswap_gym.errors import InputError, warn
from evswap_gym.files.logs.counters import COUNT, differences, on_time
from evswap_gym.files.logs.repeats import repeated_rows
from evswap_gym.files.logs.silences import CELL, find_gaps
from evswap_gym.files.tables.keys import TimedKeys, ask, key
from evswap_gym.files.tables.table import Table
from evswap_gym.files.tables.vocabulary import words
from evswap_gym.files.times import zones
from evswap_gym.files.times.clocks import LocalZone, TableClock, clock_of_table
from evswap_gym.files.times.intervals import check_one_series, lay_out, stated_lengths, usual
from evswap_gym.files.times.moments import DAY, HOUR, swapped
from evswap_gym.files.times.stamps import Stamps, TimeColumns, marks_ends

_PER_HOUR = re.compile(r"(per|/) ?(h|hr|hour)\b")


class DemandKeys(TimedKeys):
    """The keys that say how to read a file of demand."""

    counts: Literal["rows", "interval", "total"] | None = None
    profile: Literal["daily", "weekdays", "weekly"] = "daily"
    every_minutes: Literal[5, 10, 15, 20, 30, 60, 120, 180, 240] | None = None
    since: datetime.date | None = None
    until: datetime.date | None = None
    daily_total: NonNegative | None = None
    scale: NonNegative = 1.0
    allow_gaps: bool = False


@dataclass(frozen=True)
class Tally:
    """For each cell of time: its start on the wall clock, the arrivals in it, and the seconds observed."""

    wall: Floats
    arrivals: Floats
    seconds: Floats
    rows: int
    zone: str | None
    kind: str


def _check_no_swapped_dates(table: Table, stamps: Stamps) -> None:
    """Some logs have day and month swapped wherever that gives a date, which scatters a few weeks over a year.

    The dates that cannot be swapped show when the log was kept. It is a sign of this fault if every date far from
    those comes near them once it is swapped.
    """
    dates = stamps.moments.date
    others = swapped(stamps.moments.date)
    sure = dates[np.isfinite(dates) & (np.isnan(others) | (others == dates))]
    if not len(sure):
        return

    def is_near(days: Floats) -> Any:
        return (days >= sure.min() - 12 * DAY) & (days <= sure.max() + 12 * DAY)

    far = np.isfinite(dates) & ~is_near(dates)
    if far.any() and is_near(others[far]).all():
        raise InputError(
            f"{far.sum():,} rows, first {table.place(int(far.argmax()))}, seem to have day and month swapped. Correct "
            f"them, or leave them out with {key('since')} and {key('until')}; with {key('date_order')} set, dates are "
            "taken as written"
        )


def _cells(first: float, last: float, zone: str | None, keys: DemandKeys) -> Floats:
    """Return the edges of the cells of whole local days, from the day of the first instant to that of the last."""
    days = zones.to_wall(np.array([first, last]), zone) // DAY
    for end, day in enumerate((keys.since, keys.until)):
        if day:
            days[end] = (day - datetime.date(1970, 1, 1)).days
    if not 0 <= days[1] - days[0] < 30 * 366:
        span = " to ".join(zones.label(day * DAY, None)[:10] for day in days)
        raise InputError(f"the period would run from {span}; set {key('since')} and {key('until')}")
    begin, end_of_last = zones.to_instants((days + np.array([0, 1])) * DAY, zone, skipped="shift_forward")
    return np.arange(begin, end_of_last + 1, CELL)


def arrival_instants(table: Table, stamps: Stamps, keys: DemandKeys, locale: LocalZone) -> tuple[Floats, TableClock]:
    """Return when each row's car came, with NaN for a row that is no further arrival, and the table's clock."""
    if not (keys.date_order or (keys.since and keys.until)):
        _check_no_swapped_dates(table, stamps)
    moments = stamps.moments
    if not moments.has_time:
        raise InputError(
            f"column {stamps.columns[-1]!r} has dates but no times of day; if another has those, name both in "
            f"{key('time_column')}"
        )
    if stamps.is_end and not keys.time_column:
        timed = [name for name in table.columns if table.kind(name) == "time"]
        raise ask(f"column {stamps.columns[-1]!r} seems to hold departures, not arrivals", "time_column", timed)
    clock = clock_of_table(table, stamps, keys.timezone, locale)
    instants = clock.instants_in_order(stamps)
    counted = np.isfinite(instants + moments.time)
    if not counted.all() and not keys.time_column and keys.daily_total is None:
        raise InputError(
            f"{np.count_nonzero(~counted):,} rows, first {table.place(int(counted.argmin()))}, have no arrival time. "
            f"If only the rows with a time are arrivals, set {key('time_column')} to {' + '.join(stamps.columns)!r}. "
            f"If the others are cars too, give their times, or set {key('daily_total')}"
        )
    if not counted.any():
        raise ask("no row has an arrival time", "time_column", table.columns)
    if keys.counts != "rows":
        repeats = repeated_rows(table.rows(counted), instants[counted])
        counted[counted] = ~repeats
        if repeats.any():
            warn(f"{table.name}: {repeats.sum():,} rows repeat others, and are counted once")
    return np.where(counted, instants, np.nan), clock


def in_cells(instants: Floats, weights: Floats, zone: str | None, keys: DemandKeys, kind: str) -> Tally:
    """Count arrivals in the cells of whole days, all of which are taken to have been observed."""
    edges = _cells(float(np.nanmin(instants)), float(np.nanmax(instants)), zone, keys)
    is_inside = (instants >= edges[0]) & (instants < edges[-1])
    cells = ((instants[is_inside] - edges[0]) // CELL).astype(int)
    arrivals = np.bincount(cells, weights[is_inside], len(edges) - 1).astype(float)
    return Tally(zones.to_wall(edges[:-1], zone), arrivals, np.diff(edges), len(cells), zone, kind)


def _without_gaps(name: str, tally: Tally, keys: DemandKeys, shortest_hours: float = 2.0) -> Tally:
    """Return the tally with its gaps not observed, so that they have no part in the mean."""
    if keys.allow_gaps:
        return tally
    seconds = tally.seconds.copy()
    gaps = find_gaps(tally.wall, tally.arrivals, tally.seconds, shortest_hours)
    for gap in gaps:
        is_at_an_end = gap.cells.start == 0 or gap.cells.stop == len(seconds)
        if gap.may_be_weekly and not is_at_an_end:
            raise InputError(
                f"it has a gap: {gap.words}. If nobody came then, set {key('allow_gaps')}. If the logger was off, "
                f"choose other days with {key('since')} and {key('until')}"
            )
        seconds[gap.cells] = 0
    if gaps:
        more = f", and {len(gaps) - 1:,} more such gaps" if len(gaps) > 1 else ""
        warn(f"{name} has {gaps[0].words}{more}. Gaps are left out of the mean, unless {key('allow_gaps')} is set")
    return replace(tally, seconds=seconds)


def tally_arrivals(
    table: Table, stamps: Stamps, keys: DemandKeys, locale: LocalZone, counts: Floats | None = None
) -> Tally:
    """Count each row as one arrival, or as many as ``counts`` says."""
    instants, clock = arrival_instants(table, stamps, keys, locale)
    weights = np.ones(len(instants))
    kind = "one arrival in each row"
    if counts is not None:
        weights = np.nan_to_num(counts)
        kind = "counts at uneven times, each taken at its stamp"
    return _without_gaps(table.name, in_cells(instants, weights, clock.zone, keys, kind), keys)


def tally_totals(table: Table, stamps: Stamps, totals: Floats, keys: DemandKeys, locale: LocalZone) -> Tally:
    """Count the arrivals of a running total. Each rise is spread over the time since the reading before."""
    stamps = on_time(stamps)
    clock = clock_of_table(table, stamps, keys.timezone, locale)
    instants = clock.instants_in_order(stamps)
    zone = clock.zone
    known = np.isfinite(instants + totals)
    if not known.any():
        raise InputError(f"no row has both a time and a total; set {key('column')} and {key('time_column')}")
    readings = pd.Series(totals[known]).groupby(instants[known]).agg(["min", "max"])
    if (readings["min"] < readings["max"]).mean() > 0.05:  # more than an hour that comes twice explains
        check_one_series(table.rows(known), instants[known], totals[known], zone)
    starts, ends, rises = differences(table.name, readings.index.to_numpy(), readings["max"].to_numpy())
    edges = _cells(starts[0], ends[-1] - 1, zone, keys)
    arrivals = _spread(edges, starts, ends, np.nan_to_num(rises))
    seconds = _spread(edges, starts, ends, (ends - starts) * np.isfinite(rises))
    return Tally(zones.to_wall(edges[:-1], zone), arrivals, seconds, int(known.sum()), zone, "a running total")


def _spread(edges: Floats, starts: Floats, ends: Floats, amounts: Floats) -> Floats:
    """Return how much of the amounts falls in each cell, each being spread evenly over its interval."""
    totals = np.cumsum(amounts)
    knots = (np.column_stack([starts, ends]).ravel(), np.column_stack([np.append(0.0, totals[:-1]), totals]).ravel())
    return np.maximum(np.diff(np.interp(edges, *knots)), 0.0)


def tally_counts(
    times: TimeColumns, stamps: Stamps, column: str, values: Floats, keys: DemandKeys, locale: LocalZone
) -> Tally:
    """Count the arrivals of a table that has a count for each dated interval."""
    table = times.table
    stamps = on_time(stamps)
    gaps = stamps.moments.gaps
    if len(gaps) and np.mean(gaps % usual(gaps) > 0) > 0.2 and stated_lengths(times, stamps) is None:
        return tally_arrivals(table, stamps, keys, locale, values)
    if np.isnan(values).all():
        raise ask(f"column {column!r} is empty", "column", table.columns)
    rows = lay_out(times, stamps, values, keys, station=locale)
    zone = rows.zone
    known = np.isfinite(rows.values)
    edges = _cells(rows.starts[0], rows.ends[-1] - 1, zone, keys)
    lengths = rows.ends - rows.starts
    counts = np.nan_to_num(rows.values) * (lengths / HOUR if _PER_HOUR.search(column.lower().replace("_", " ")) else 1)
    seconds = _spread(edges, rows.starts, rows.ends, lengths * known)
    absent = np.diff(edges) - _spread(edges, rows.starts, rows.ends, lengths)
    # A file that never says 0 leaves its empty intervals out. So does one that always skips the same hours.
    wall = zones.to_wall(edges[:-1], zone)
    slot = (wall % DAY // CELL).astype(int)
    empty = ~(rows.values == 0).any() | (np.bincount(slot, np.diff(edges) - absent) < 1)[slot]
    is_inside = (edges[:-1] > rows.starts[0]) & (edges[1:] < rows.ends[-1])
    unknown = (lengths * ~known).sum() + (absent * ~empty)[is_inside].sum()
    if unknown > 1:
        warn(f"{table.name}: {unknown / HOUR:,.6g} hours have no count, and are left out of the average")
    kind = f"counts per {rows.step_seconds / 60:g} minutes"
    arrivals = _spread(edges, rows.starts, rows.ends, counts)
    tally = Tally(wall, arrivals, seconds + absent * empty, int(known.sum()), zone, kind)
    if (rows.values == 0).any():
        return tally
    return _without_gaps(table.name, tally, keys, shortest_hours=0.0)


def tally_time_of_day(table: Table, stamps: Stamps, column: str, values: Floats, keys: DemandKeys) -> tuple[Tally, int]:
    """Count the arrivals of a table by time of day. Also return its step in seconds."""
    time = stamps.moments.time
    if keys.profile != "daily":
        raise InputError(f"the file has no dates, so {key('profile')} can only be 'daily'")
    for name, faulty in ((column, np.isnan(values)), (stamps.columns[-1], np.isnan(time))):
        if faulty.any():
            raise table.fault(name, faulty, "is missing")
    if (is_repeated := pd.Series(time % DAY).duplicated().to_numpy()).any():
        raise table.fault(stamps.columns[-1], is_repeated, f"comes twice; choose rows with {key('where')}")
    per_hour = _PER_HOUR.search(column.lower().replace("_", " "))
    is_a_count = COUNT.search(words(column)) and not re.search("share|%|percent", column.lower())
    if keys.daily_total is None and not per_hour and not is_a_count:
        raise InputError(
            f"column {column!r} gives the shape of a day (it sums to {values.sum():.4g}); "
            f"set {key('daily_total')} to the swaps in a day"
        )
    step = int(stamps.slot_seconds or usual(np.diff(np.sort(time))) or HOUR)
    at_end = marks_ends(stamps, time, step, keys.stamps)
    starts = (time - step * at_end) % DAY
    end = stamps.moments.end
    if end is None:
        lengths = np.full(len(time), float(step))
    else:
        lengths = (end.time - time - 1) % DAY + 1
    order = np.argsort(starts)
    starts = starts[order]
    values = values[order]
    lengths = np.minimum(lengths[order], np.diff(starts, append=starts[0] + DAY))
    has_a_hole = np.diff(starts, append=starts[0] + DAY) - lengths > 60
    if has_a_hole.sum() > 1 and not keys.allow_gaps:  # one hole is the time for which the station is closed
        raise InputError(
            f"its rows last {step / 60:g} minutes, and {(DAY - lengths.sum()) / HOUR:g} hours of the day have none. "
            f"Give each row an end, or if nobody comes in those hours, set {key('allow_gaps')}"
        )
    edges = np.arange(0.0, 2 * DAY + 1, CELL)  # the last interval may run past midnight
    counts = values * (lengths / HOUR if per_hour else 1)
    arrivals = _spread(edges, starts, starts + lengths, counts).reshape(2, -1).sum(axis=0)
    wall = edges[: len(arrivals)]
    return Tally(wall, arrivals, np.full(len(wall), float(CELL)), len(values), None, "a profile by time of day"), step
