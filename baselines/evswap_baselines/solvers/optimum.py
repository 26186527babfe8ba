"""``solve``: the exact optimum of any scenario."""

from functools import lru_cache, partial

from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.states import count_states
from evswap_baselines.running.cache import remembered
from evswap_baselines.solvers import grid, hjb
from evswap_baselines.solvers.solution import Solution, totals
from evswap_gym import InputError, load_scenario
from evswap_gym.loading import ScenarioLike
from evswap_gym.simulation.station import Station, station_of

DEFAULT_TOLERANCE = 1e-6
_SMALL_VALUES = 500_000
_SMALL_POLICY = 100_000_000
"""Entries up to which a table over time and states is kept unasked."""


def solve(
    scenario: ScenarioLike = "summer",
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    keep_values: bool = False,
    cache: bool = True,
) -> Solution:
    """The optimal cost V*, its split, and the threshold over time.

    ``tolerance`` is the relative error aimed for in V* in continuous time; a grid is solved to rounding.
    Where V* is below a thirtieth of one battery's value, the error is relative to that thirtieth.
    V is kept for all times where it is small, as it always is for exponential charging, or if
    ``keep_values`` is set. Slow solves are cached on disk. Raises ``TooLargeError`` past the limits.
    """
    if not 1e-11 <= tolerance <= 1e-2:
        raise InputError(f"tolerance must lie between 1e-11 and 0.01, not {tolerance:g}")
    return _solve(station_of(load_scenario(scenario)), tolerance, keep_values, False, cache)


@lru_cache(maxsize=2)
def optimum_of(station: Station, with_policy: bool = False) -> Solution:
    """The default solution, kept in memory. ``with_policy`` is needed to play it at the largest sizes."""
    if with_policy and not (station.on_grid and count_states(station) * station.steps > _SMALL_POLICY):
        return optimum_of(station)
    return _solve(station, DEFAULT_TOLERANCE, False, with_policy, True)


def _solve(station: Station, tolerance: float, keep_values: bool, keep_policy: bool, cache: bool) -> Solution:
    work, entries = work_limits.solve_work(station), count_states(station) * len(station.pieces)
    keep_values = keep_values or entries <= _SMALL_VALUES or len(station.phases) == 1
    kind: type[Solution]
    if station.on_grid:
        keep_policy = keep_policy or entries <= _SMALL_POLICY
        grid.check_memory(station, keep_values, keep_policy)
        kind, compute = grid.GridSolution, partial(grid.compute, station, keep_values, keep_policy)
    else:
        hjb.check_memory(station, keep_values)
        kind, compute = hjb.ContinuousSolution, partial(hjb.compute, station, tolerance, keep_values)
    # V for all times takes longer to compress than to compute, unless it is small.
    cache = cache and not (keep_values and entries > _SMALL_VALUES)
    arrays = remembered(station, ("optimum", tolerance, keep_values, keep_policy), work * cache, compute)
    return kind(station, arrays, *totals(station, float(arrays["cost"]), float(arrays["lost_swaps"])))
