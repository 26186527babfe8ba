"""Power limits from a file, which has a row for each interval or for each change."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from evswap_gym.base.arrays import Floats
from evswap_gym.base.limits import NO_LIMIT_KW
from evswap_gym.files.prices import PriceKeys, Prices, timed_values
from evswap_gym.files.tables.opening import opened
from evswap_gym.files.times.clocks import clock_of_table
from evswap_gym.files.times.intervals import Intervals, check_one_series, lay_out, stated_lengths, usual
from evswap_gym.files.times.moments import DAY, HOUR
from evswap_gym.files.times.stamps import Stamps, TimeColumns
from evswap_gym.files.units import kw_per_unit

_FOR_EVER = 100 * 365 * DAY


class LimitKeys(PriceKeys):
    """The keys that say how to read a file of power limits."""

    fill: Literal["previous", "linear", "unlimited"] | None = None  # type: ignore[assignment]


def limits_from(keys: LimitKeys, folder: Path) -> Prices:
    """Read a file of power limits in kW. Its times and its unit are found as those of prices are."""
    with opened(keys, folder) as whole:
        times, stamps, column, values = timed_values(
            whole, keys, lambda table, names: table.only(names, "the limit", "column")
        )
        limits_kw = values * kw_per_unit(times.table, column, keys.unit) * keys.scale + keys.add
        intervals = _changes(times, stamps, limits_kw, keys)
        intervals = intervals or lay_out(times, stamps, limits_kw, keys, drop_unreal=keys.fill is not None)
    if keys.fill == "unlimited":
        intervals = _unlimited_between(intervals)
    fills = "'unlimited' if it lists only the times of a limit, or else to 'previous' or 'linear'"
    return Prices(times.table.name, {}, intervals, keys, _quantity="limit", _fills=fills)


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
    gaps = np.diff(np.unique(wall))
    step = usual(gaps)
    is_even = len(gaps) > 1 and np.mean(gaps == step) > 0.5
    if ((is_even or keys.fill) and step <= HOUR) or stated_lengths(times, stamps) is not None:
        return None
    table = times.table
    if np.isnan(limits).any():
        raise table.fault(stamps.columns[-1], np.isnan(limits), "has no limit beside it")
    clock = clock_of_table(table, stamps, keys.timezone)
    starts = clock.instants(stamps)
    check_one_series(table, starts, limits, clock.zone)
    starts, rows = np.unique(starts, return_index=True)
    ends = np.append(starts[1:], starts[-1] + (step if is_even else _FOR_EVER))
    return Intervals(starts, ends, limits[rows], clock.zone, clock.source, "start")
