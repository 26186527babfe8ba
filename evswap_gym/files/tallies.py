"""Arrivals and hours observed in short cells of time, from each kind of demand file."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
import pandas as pd

from evswap_gym.base.arrays import Floats
from evswap_gym.base.validation import NonNegative
from evswap_gym.errors import InputError
from evswap_gym.files.tables.keys import TimedKeys, ask, key, warn
from evswap_gym.files.tables.table import Table, words
from evswap_gym.files.times import zones
from evswap_gym.files.times.intervals import lay_out, usual
from evswap_gym.files.times.moments import DAY, HOUR
from evswap_gym.files.times.stamps import Stamps, TimeColumns

CELL = 300
"""Seconds. Every profile is first counted in cells of this length."""
_COUNT = re.compile(r"\b(counts?|arrivals|swaps|sessions|visits|cars|vehicles|anzahl|demand|n)\b")
_PER_HOUR = re.compile(r"(per|/) ?(h|hr|hour)\b")
_LONG_SILENCE_DAYS = 7


class DemandKeys(TimedKeys):
    profile: Literal["daily", "weekdays", "weekly"] = "daily"
    every_minutes: Literal[5, 10, 15, 20, 30, 60, 120, 180, 240] | None = None
    since: date | None = None
    until: date | None = None
    daily_total: NonNegative | None = None
    scale: NonNegative = 1.0


@dataclass(frozen=True)
class Tally:
    """For each cell of time: its start on the wall clock, the arrivals in it, and the seconds observed."""

    wall: Floats
    arrivals: Floats
    seconds: Floats
    rows: int
    zone: str | None
    kind: str


def count_column(times: TimeColumns, stamps: Stamps, keys: DemandKeys) -> str | None:
    """None for a log with a row for each arrival."""
    table = times.table
    if keys.column:
        column = table.find(keys.column)
        if column in times.names:
            raise InputError(f"column {column!r} holds times; name it with {key('time_column')}")
        return column
    taken = [*stamps.columns, *times.names, *times.slot_names]
    numeric = [name for name in table.columns if name not in taken and table.kind(name) == "number"]
    named = [name for name in numeric if _COUNT.search(words(name))]
    if not stamps.moments.has_date:
        return table.only(numeric, "the shares", "column")
    wall = np.unique(stamps.moments.wall[np.isfinite(stamps.moments.wall)])
    step = usual(np.diff(wall))
    on_grid = step >= CELL and not (np.diff(wall) % step).any()
    if on_grid and (named or (numeric and len(wall) > 0.9 * len(table) and np.mean(np.diff(wall) == step) > 0.5)):
        return table.only(named or numeric, "the counts", "column")
    return None


def _local_zone(table: Table, written: str | None, keys: DemandKeys, station_zone: str | None) -> str | None:
    zone = station_zone or keys.timezone or zones.site_zone(table)
    if zone is None and written == "UTC":
        warn(f"{table.name}: the stamps are in UTC, and so is the profile; set {key('timezone')} to the station's zone")
    return zone or written


def _cells(first: float, last: float, zone: str | None, keys: DemandKeys) -> Floats:
    """The edges of the cells of whole local days, from the day of the first instant to that of the last."""
    days = zones.to_wall(np.array([first, last]), zone) // DAY
    for end, day in enumerate((keys.since, keys.until)):
        days[end] = (day - date(1970, 1, 1)).days if day else days[end]
    if not 0 <= days[1] - days[0] < 30 * 366:
        span = " to ".join(zones.label(day * DAY, None)[:10] for day in days)
        raise InputError(f"the period would run from {span}; set {key('since')} and {key('until')}")
    begin, end_of_last = zones.to_instants((days + np.array([0, 1])) * DAY, zone, skipped="shift_forward")
    return np.arange(begin, end_of_last + 1, CELL)


def tally_arrivals(table: Table, stamps: Stamps, keys: DemandKeys, station_zone: str | None) -> Tally:
    moments = stamps.moments
    if not moments.has_time:
        raise InputError(f"column {stamps.columns[-1]!r} has dates but no times of day")
    if stamps.is_end and not keys.time_column:
        raise ask(
            f"column {stamps.columns[-1]!r} seems to hold departures, not arrivals",
            "time_column",
            [name for name in table.columns if table.kind(name) == "time"],
        )
    written = zones.zone_of_offsets(moments.wall - moments.offset, moments.offset) or zones.stated_zone(table, stamps)
    zone = _local_zone(table, written, keys, station_zone)
    instants = zones.event_instants(table, stamps, keys.timezone or zone)
    known = np.isfinite(instants + moments.time)
    if not known.all():
        warn(f"{table.name}: left out {np.count_nonzero(~known):,} rows with no arrival time")
    edges = _cells(instants[known].min(), instants[known].max(), zone, keys)
    inside = np.sort(instants[known & (instants >= edges[0]) & (instants < edges[-1])])
    silences = np.diff(inside)
    if len(silences) and silences.max() > _LONG_SILENCE_DAYS * DAY:
        warn(
            f"{table.name}: no arrival for {silences.max() / DAY:.0f} days "
            f"from {zones.label(inside[silences.argmax()], zone)[:10]}, "
            f"which counts as no demand; {key('since')} and {key('until')} choose another period"
        )
    arrivals = np.diff(np.searchsorted(inside, edges)).astype(float)
    return Tally(
        zones.to_wall(edges[:-1], zone), arrivals, np.diff(edges), len(inside), zone, "one arrival in each row"
    )


def _spread(edges: Floats, starts: Floats, ends: Floats, amounts: Floats) -> Floats:
    """How much of the amounts falls in each cell, each being spread evenly over its interval."""
    totals = np.cumsum(amounts)
    knots = (np.column_stack([starts, ends]).ravel(), np.column_stack([np.append(0.0, totals[:-1]), totals]).ravel())
    return np.maximum(np.diff(np.interp(edges, *knots)), 0.0)


def tally_counts(
    times: TimeColumns, stamps: Stamps, column: str, values: Floats, keys: DemandKeys, station_zone: str | None
) -> Tally:
    table, own_zone = times.table, keys.timezone or station_zone
    if np.isnan(values).all():
        raise InputError(f"column {column!r} is empty")
    rows = lay_out(times, stamps, values, keys.model_copy(update={"timezone": own_zone}))
    zone, known = _local_zone(table, rows.zone, keys, station_zone), np.isfinite(rows.values)
    edges, lengths = _cells(rows.starts[0], rows.ends[-1] - 1, zone, keys), rows.ends - rows.starts
    counts = np.nan_to_num(rows.values) * (lengths / HOUR if _PER_HOUR.search(column.lower().replace("_", " ")) else 1)
    seconds = _spread(edges, rows.starts, rows.ends, lengths * known)
    absent = np.diff(edges) - _spread(edges, rows.starts, rows.ends, lengths)
    # A file that never says 0 leaves its empty intervals out. So does one that always skips the same hours.
    wall = zones.to_wall(edges[:-1], zone)
    slot = (wall % DAY // CELL).astype(int)
    empty = ~(rows.values == 0).any() | (np.bincount(slot, np.diff(edges) - absent) < 1)[slot]
    if (absent * empty).sum() > 1:
        warn(f"{table.name}: {(absent * empty).sum() / HOUR:,.6g} hours have no row, and count as having no arrivals")
    unknown = (lengths * ~known).sum() + (absent * ~empty)[
        (edges[:-1] > rows.starts[0]) & (edges[1:] < rows.ends[-1])
    ].sum()
    if unknown > 1:
        warn(f"{table.name}: {unknown / HOUR:,.6g} hours have no count, and are left out of the average")
    kind = f"counts per {rows.step_seconds / 60:g} minutes"
    return Tally(
        wall, _spread(edges, rows.starts, rows.ends, counts), seconds + absent * empty, int(known.sum()), zone, kind
    )


def tally_time_of_day(table: Table, stamps: Stamps, column: str, values: Floats, keys: DemandKeys) -> tuple[Tally, int]:
    time = stamps.moments.time
    if keys.profile != "daily":
        raise InputError(f"the file has no dates, so {key('profile')} can only be 'daily'")
    for name, faulty in ((column, np.isnan(values)), (stamps.columns[-1], np.isnan(time))):
        if faulty.any():
            raise table.fault(name, faulty, "is missing")
    if pd.Series(time % DAY).duplicated().any():
        raise table.fault(
            stamps.columns[-1],
            pd.Series(time % DAY).duplicated().to_numpy(),
            f"comes twice; choose rows with {key('where')}",
        )
    per_hour = _PER_HOUR.search(column.lower().replace("_", " "))
    if (
        keys.daily_total is None
        and not per_hour
        and (not _COUNT.search(words(column)) or re.search("share|%|percent", column.lower()))
    ):
        raise InputError(
            f"column {column!r} gives the shape of a day (it sums to {values.sum():.4g}); "
            f"set {key('daily_total')} to the swaps in a day"
        )
    step = int(stamps.slot_seconds or usual(np.diff(np.sort(time))) or HOUR)
    at_end = not stamps.slot_seconds and (keys.stamps == "end" or (keys.stamps is None and stamps.is_end))
    starts, end = (time - step * at_end) % DAY, stamps.moments.end
    lengths = np.full(len(time), float(step)) if end is None else (end.time - time - 1) % DAY + 1
    order = np.argsort(starts)
    starts, values = starts[order], values[order]
    lengths = np.minimum(lengths[order], np.diff(starts, append=starts[0] + DAY))
    if lengths.sum() < DAY - HOUR / 2:
        warn(
            f"{table.name}: {(DAY - lengths.sum()) / HOUR:g} hours of the day have no row, "
            "and count as having no arrivals"
        )
    edges = np.arange(0.0, 2 * DAY + 1, CELL)  # the last interval may run past midnight
    arrivals = (
        _spread(edges, starts, starts + lengths, values * (lengths / HOUR if per_hour else 1))
        .reshape(2, -1)
        .sum(axis=0)
    )
    wall = edges[: len(arrivals)]
    return Tally(wall, arrivals, np.full(len(wall), float(CELL)), len(values), None, "a profile by time of day"), step
