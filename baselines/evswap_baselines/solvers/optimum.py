"""The exact optimum of one station, by the solver that suits its dispatch."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.states import count_all_states
from evswap_baselines.running.cache import Arrays, disk_cached
from evswap_baselines.solvers import grid, hjb, repeating
from evswap_baselines.solvers.solution import Solution
from evswap_baselines.solvers.value_tables import ValueTables, served_share
from evswap_gym.base.arrays import Floats
from evswap_gym.simulation.station import Station

DEFAULT_TOLERANCE = 1e-6
_SMALL_VALUES = 500_000
_SMALL_POLICY = 100_000_000
"""Entries up to which a table over time and states is kept unasked."""


def solution_of(
    station: Station, tolerance: float = DEFAULT_TOLERANCE, keep_values: bool = False, repeat: bool = False
) -> Solution:
    """Solve a station. ``solve`` describes the arguments."""
    if repeat:
        repeating.check_repeats(station)
    solved = _solve(station, tolerance, keep_values, keep_policy=False)
    cost, lost = solved.totals
    totals = cost, cost - station.penalty * lost, station.penalty * lost, served_share(station.expected_arrivals, lost)
    if not repeat:
        return Solution(solved, *totals)
    compute = _solver(station, tolerance, "values" in solved.arrays, False)
    arrays = repeating.iterate(station, solved.arrays, compute, tolerance)
    cost, lost = arrays["gains"].tolist()
    served = served_share(repeating.in_the_long_run(station).expected_arrivals, lost)
    return Solution(replace(solved, arrays=arrays), *totals, cost, station.penalty * lost, served)


@lru_cache(maxsize=2)
def optimum_of(station: Station, with_policy: bool = False) -> ValueTables:
    """Return the default solution, kept in memory. ``with_policy`` is needed to play it at the largest sizes."""
    if with_policy and not (station.on_grid and count_all_states(station) * station.steps > _SMALL_POLICY):
        return optimum_of(station)
    return _solve(station, DEFAULT_TOLERANCE, keep_values=False, keep_policy=with_policy)


def optimal_values(station: Station) -> Floats:
    """Return V* (pieces + 1, R, states). It is solved for again if it is too large to be kept by default."""
    if _keeps_values(station):
        solved = optimum_of(station)
    else:
        solved = _solve(station, DEFAULT_TOLERANCE, keep_values=True, keep_policy=False)
    return solved.kept_values()


def _entries(station: Station) -> int:
    return count_all_states(station) * len(station.allowed)


def _keeps_values(station: Station) -> bool:
    return _entries(station) <= _SMALL_VALUES or len(station.phases) == 1


def _solver(station: Station, tolerance: float, keep_values: bool, keep_policy: bool) -> Callable[..., Arrays]:
    if station.on_grid:
        grid.check_memory(station, keep_values, keep_policy)
        return partial(grid.compute, station, keep_values, keep_policy)
    hjb.check_memory(station, keep_values)
    return partial(hjb.compute, station, tolerance, keep_values)


def _solve(station: Station, tolerance: float, keep_values: bool, keep_policy: bool) -> ValueTables:
    work = work_limits.solve_work(station)
    keep_values = keep_values or _keeps_values(station)
    keep_policy = station.on_grid and (keep_policy or _entries(station) <= _SMALL_POLICY)
    compute = _solver(station, tolerance, keep_values, keep_policy)
    # V for all times takes longer to compress than to compute, unless it is small.
    if keep_values and _entries(station) > _SMALL_VALUES:
        arrays = compute()
    else:
        arrays = disk_cached(station, ("optimum", tolerance, keep_values, keep_policy), work, compute)
    if station.on_grid:
        return grid.GridTables(station, arrays)
    return hjb.ContinuousTables(station, arrays)
