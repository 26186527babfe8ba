"""Choosing the limit of each peak charge: one for each month, or one for the year if the charge is yearly."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations, groupby

import numpy as np

from evswap_baselines.planning.meter.meter import Month
from evswap_baselines.planning.search.rows import Table
from evswap_baselines.planning.search.trials import Trials
from evswap_baselines.running.sampling import cheapest_place
from evswap_gym.base.arrays import Floats

_COARSE_LEVELS = 9
_LEVELS_IN_A_CHARGER = 8
"""Beside a load that varies, a part of a charger's power also lets more chargers run at some times."""


@dataclass(frozen=True, eq=False)
class _Limit:
    """One number to choose: the limit of a charge in some months, among some levels in kW."""

    months: list[int]
    charge: int
    levels: Floats
    stride: int
    """The levels that make one charger."""


def levels_of(months: list[Month], charge: int) -> Floats:
    """Return the limits that are worth trying, from the site's own peak up to one that never binds.

    There are none if the charge does not count in these months.
    """
    course = months[0].course
    scenario = course.scenario
    other_kw = np.concatenate([course.other_kw[month.pieces][month.counted[charge]] for month in months])
    if not len(other_kw):
        return other_kw
    own_kw = max(course.own_limit_kw[month.pieces][month.counted[charge]].max(initial=0) for month in months)
    parts = _LEVELS_IN_A_CHARGER if np.ptp(other_kw) else 1
    most = min(scenario.chargers, scenario.batteries)
    levels = other_kw.max() + np.arange(most * parts + 1) * scenario.charger_kw / parts
    if parts > 1 and scenario.charger_kw >= _LEVELS_IN_A_CHARGER:
        levels = np.ceil(levels - 1e-9)
    return np.unique(np.clip(levels, 0, own_kw).round(9))


def choose_limits(trials: Trials, table: Table) -> Table:
    """Return the table with the limits that suit its rows best. The yearly ones are chosen first."""
    months = trials.rows.months
    charges = months[0].charges

    def limits_in(places: list[int], searched: list[int], yearly: bool) -> list[_Limit]:
        found = []
        for charge in range(len(charges)):
            levels = levels_of([months[place] for place in searched], charge)
            if (charges[charge].per == "year") == yearly and len(levels):
                stride = np.searchsorted(levels, levels[0] + trials.rows.course.scenario.charger_kw - 1e-6)
                found.append(_Limit(places, charge, levels, max(int(stride), 1)))
        return found

    for _, in_a_year in groupby(range(len(months)), lambda place: months[place].calendar.year):
        year = list(in_a_year)
        table = _best(table, limits_in(year, year, yearly=True), partial(trials.cost_of_months, year))
    for part in trials.rows.parts:
        table = _best(table, limits_in(part.months, part.months[:1], yearly=False), partial(trials.cost_in, part))
    return table


def _best(table: Table, limits: list[_Limit], cost_of: Callable[[Table], float]) -> Table:
    """Choose each limit in turn from coarse to fine, and then move several at once while that pays."""
    if not limits:
        return table

    def table_at(point: tuple[int, ...]) -> Table:
        changed = table
        for limit, level in zip(limits, point, strict=True):
            changed = changed.changed("limits_kw", (limit.months, limit.charge), limit.levels[level])
        return changed

    @cache
    def cost(point: tuple[int, ...]) -> float:
        return cost_of(table_at(point))

    tops = np.array([len(limit.levels) - 1 for limit in limits])
    present = [np.searchsorted(each.levels, table.limits_kw[each.months[0], each.charge] - 1e-6) for each in limits]
    point = tuple(np.minimum(present, tops).tolist())

    def moved(move: Floats) -> tuple[int, ...]:
        return tuple(np.clip(np.add(point, move), 0, tops).astype(int).tolist())

    units = np.eye(len(limits))
    for axis, top in enumerate(tops.tolist()):

        def costs_at(levels: list[int], axis: int = axis, point: tuple[int, ...] = point) -> list[float]:
            return [cost((*point[:axis], level, *point[axis + 1 :])) for level in levels]

        # Of limits that cost the same the lowest is taken, which leaves no room for a peak that is rare.
        point = (*point[:axis], cheapest_place(costs_at, top, _COARSE_LEVELS, point[axis]), *point[axis + 1 :])
    pairs = [one + sign * other for one, other in combinations(units, 2) for sign in (1, -1)]
    chargers = np.array([limit.stride for limit in limits])
    moves = [*units, *(move * chargers for move in (*units, *pairs, units.sum(axis=0)))]
    while (better := min([point, *(moved(sign * move) for move in moves for sign in (1, -1))], key=cost)) != point:
        point = better
    return table_at(point)
