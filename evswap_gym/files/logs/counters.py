"""What a demand file's rows are: arrivals, counts for intervals, or readings of a running total."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from evswap_gym.base.arrays import Floats
from evswap_gym.errors import InputError, warn
from evswap_gym.files.tables.keys import key
from evswap_gym.files.tables.table import Table
from evswap_gym.files.tables.vocabulary import words
from evswap_gym.files.times.intervals import usual
from evswap_gym.files.times.moments import DAY, HOUR
from evswap_gym.files.times.stamps import Stamps, TimeColumns

COUNT = re.compile(r"\b(counts?|arrivals|swaps|sessions|visits|cars|vehicles|anzahl|demand|n)\b")
_RUNNING = re.compile(r"\b(cumul\w*|cum|accumul\w*|counter|running|lifetime|so far|to date|odometer|reading)\b")
_NOT_OF_CARS = re.compile(
    r"\b([km]?wh?|energy|id|no|nr|cost|amount|km|soc|index)\b"
    r"|^(?!.*(total|cum|count|running)).*\b(order|session|ticket|serial|seq|transaction|number|row)$"
)
_LONGEST_POLL = 6 * HOUR
"""A rise over a longer silence cannot be placed in the day."""


def on_time(stamps: Stamps) -> Stamps:
    """Stamps that a poller wrote a little late or early, put back on their grid. Others are left as they are."""
    wall = stamps.moments.wall
    gaps = stamps.moments.gaps
    steps = (60 * minutes for minutes in (1, 2, 5, 10, 15, 20, 30, 60))
    step = next((each for each in steps if len(gaps) > 2 and abs(np.median(gaps) / each - 1) < 0.1), 0)
    if not step or (not (gaps % step).any() and not np.nanmax(wall % 60)):
        return stamps
    turn = np.nanmean(np.exp(2j * np.pi * wall / step))
    phase = float(np.angle(turn)) / 2 / np.pi * step
    slack = min(180, step / 5)
    if abs(phase) <= slack:
        phase = 0.0
    else:
        phase = round(phase / 60) * 60
    late = (wall - phase + step / 2) % step - step / 2
    if np.nanquantile(np.abs(late), 0.95) > slack:
        return stamps
    days, time = np.divmod(wall - late, DAY)
    return replace(stamps, moments=replace(stamps.moments, date=days * DAY, time=time))


def readings(table: Table, column: str) -> Floats:
    """Return a counter's readings. It counts whole cars, so a mark before each three digits sets off thousands."""
    marked = [text for text in table.distinct(column) if "." in text or "," in text]
    for mark, decimal in ((",", "."), (".", ",")):
        in_thousands = re.compile(rf"[1-9]\d{{0,2}}([{mark}]\d{{3}})+")
        if marked and not table.decimal and all(map(in_thousands.fullmatch, marked)):
            return replace(table, decimal=decimal).numbers(column)
    return table.numbers(column)


def _rises(table: Table, column: str, wall: Floats) -> str:
    """Return how a column rises: "steadily", "in rounds" between frequent resets, or "no"."""
    try:
        values = readings(table, column)
    except InputError:
        return "no"
    known = np.flatnonzero(np.isfinite(values + wall))
    changes = np.diff(values[known[np.argsort(wall[known], kind="stable")]])
    ups = int((changes > 0).sum())
    downs = int((changes < 0).sum())
    if ups < 3 or downs > max(1, ups / 5):
        return "no"
    days = float(np.ptp(wall[known])) / DAY
    far_from_zero = np.nanmedian(values) > 30 * np.median(changes[changes > 0])
    if (days > 1.1 and downs < days / 2 and ups > 3 * days) or (far_from_zero and downs <= max(1, ups / 20)):
        return "steadily"
    return "in rounds"


def kind_of_rows(times: TimeColumns, stamps: Stamps, given: str | None, counts: str | None) -> tuple[str, str | None]:
    """Return what a row is ("rows", "interval" or "total"), and the column of numbers, if there is one.

    ``given`` and ``counts`` are the user's keys.
    """
    table = times.table
    wall = stamps.moments.wall
    if counts == "rows":
        if given:
            raise InputError(f"{key('counts')} is 'rows', so there is no {key('column')} to give")
        return counts, None
    column: str | None
    if given:
        column = table.find(given)
    else:
        column = _likely_column(times, stamps, needed=counts is not None)
    if column is None:
        return "rows", None
    if given and column in times.names:
        raise InputError(f"column {column!r} holds times; name it with {key('time_column')}")
    if counts or not stamps.moments.has_date:
        return counts or "interval", column
    named = bool(_RUNNING.search(words(column)))
    rises = _rises(table, column, wall)
    if rises == "steadily" or (named and rises != "no"):
        return "total", column
    if named:
        evidence = "is named as a running total, but does not keep rising"
    elif rises == "in rounds":
        evidence = "mostly rises, as a counter does"
    else:
        return "interval", column
    raise InputError(
        f"column {column!r} {evidence}; set {key('counts')} to 'total' for a counter, or to 'interval' if each "
        f"row counts its own. If the rows are of several stations, choose one with {key('where')}"
    )


def _likely_column(times: TimeColumns, stamps: Stamps, needed: bool) -> str | None:
    table = times.table
    numeric = times.other_numbers(stamps)
    if not stamps.moments.has_date:
        return table.only(numeric, "the shares", "column")
    of_cars = [name for name in numeric if not _NOT_OF_CARS.search(words(name))]
    named = [name for name in of_cars if COUNT.search(words(name)) or _RUNNING.search(words(name))]
    moments = on_time(stamps).moments
    wall = moments.wall
    gaps = moments.gaps
    is_even = len(gaps) and np.mean(gaps == usual(gaps)) > 0.5
    on_grid = usual(gaps) >= 60 and not (gaps % usual(gaps)).any()
    if needed or (on_grid and named and (usual(gaps) >= 300 or is_even)):
        return table.only(named or numeric, "the counts", "column")
    if on_grid and usual(gaps) >= 300 and numeric and is_even and _has_a_row_each(table, wall):
        return table.only(numeric, "the counts", "column")
    lone = of_cars if len(table.columns) == len(stamps.columns) + 1 else []
    if totals := [name for name in named or lone if _rises(table, name, wall) != "no"]:
        return table.only(totals, "the running total", "column")
    if doubtful := [name for name in named if table.distinct(name) != ["1"]]:
        raise InputError(
            f"the rows come at uneven times, and {doubtful[0]!r} may count arrivals; set {key('column')} to it if it "
            f"does, or {key('counts')} to 'rows' if each row is one arrival"
        )
    return None


def _has_a_row_each(table: Table, wall: Floats) -> bool:
    """Return whether nearly all times have equally many rows, repeats aside. Rounded arrival times do not."""
    rows_per_time = pd.Series(wall[~table.cells.duplicated().to_numpy()]).value_counts()
    return bool(rows_per_time.value_counts(normalize=True).max() > 0.85)


def differences(name: str, instants: Floats, totals: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the start, end and rise of each stretch between readings, which are in order.

    NaN is a rise that is not known.
    """
    if len(totals) < 2 or np.median(np.diff(instants)) > _LONGEST_POLL:
        raise InputError(
            f"a running total needs readings every few hours at least; {key('time_column')} names their times"
        )
    rises = np.diff(totals)
    most = 5 * max(1.0, float(np.quantile(np.maximum(rises, 0), 0.9)))
    blips = np.flatnonzero((rises[:-1] < -most) & (totals[2:] >= totals[:-2])) + 1  # one bad reading is no reset
    instants = np.delete(instants, blips)
    totals = np.delete(totals, blips)
    rises = np.diff(totals)
    lengths = np.diff(instants)
    resets = rises < 0
    silent = (lengths > _LONGEST_POLL) & (rises != 0)
    afresh = (totals[1:] > 0) & (totals[1:] <= most * np.maximum(lengths / np.median(lengths), 1))
    # A counter that is reset at each midnight never shows that last interval, so it gets the rate on either side.
    rates = pd.Series(np.where(resets | silent, np.nan, rises / lengths))
    nearby = ((rates.ffill().bfill() + rates.bfill().ffill()) / 2).to_numpy() * lengths
    unknown = silent | (resets & ~afresh & (lengths > HOUR))
    if resets.any() or len(blips):
        warn(
            f"{name}: the total falls {resets.sum() + len(blips):,} times. {len(blips)} lone readings are left out; "
            "after a reset the new reading counts, or if that is zero or far off, the rate on either side"
        )
    if unknown.any():
        warn(
            f"{name}: {lengths[unknown].sum() / HOUR:,.6g} hours lie in long gaps between readings, and are left out "
            "of the average"
        )
    rises = np.where(resets, np.where(afresh, totals[1:], nearby), rises)
    return instants[:-1], instants[1:], np.where(unknown, np.nan, rises)
