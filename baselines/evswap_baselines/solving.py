"""``solve``: the optimum of a station, or the bound of a network."""

import os
from collections.abc import Mapping
from typing import Any, overload

from evswap_baselines.networks.solution import NetworkSolution, solve_network
from evswap_baselines.running.cache import switched
from evswap_baselines.solvers.optimum import DEFAULT_TOLERANCE, solution_of
from evswap_baselines.solvers.solution import Solution
from evswap_gym import InputError, Network, Scenario, load_scenario
from evswap_gym.loading import ScenarioLike, as_in_the_paper
from evswap_gym.simulation.station import station_of


@overload
def solve(scenario: Scenario, **settings: Any) -> Solution: ...
@overload
def solve(scenario: Network, **settings: Any) -> NetworkSolution: ...
@overload
def solve(scenario: str | os.PathLike[str] | Mapping[str, Any] = ..., **settings: Any) -> Any: ...
def solve(  # type: ignore[misc]
    scenario: ScenarioLike = "summer",
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    keep_values: bool = False,
    cache: bool = True,
    repeat: bool = False,
) -> Solution | NetworkSolution:
    """Find the optimum of a station, or the lower bound of a network.

    Args:
        scenario: A built-in name, a path, a dict, or a loaded scenario.
        tolerance: The relative error to aim for in a station's optimal cost in continuous time. Where that cost is
            below a thirtieth of one battery's value, the error is relative to that thirtieth. A grid and a network
            are solved to rounding.
        keep_values: Keep V for all times, however large it is. It is always kept where it is small, as it is with
            exponential charging.
        cache: Keep slow solutions on disk, and use them.
        repeat: Also take a station's horizon to repeat for ever. This gives ``repeating_cost``, and a schedule that
            does not run the stock down.

    Returns:
        For a station, its optimal cost and threshold over time. For a network, its bound, and its optimal cost if it
        is small.

    Raises:
        InputError: The scenario is not valid, or its horizon cannot repeat.
        TooLargeError: It is past the size limits.

    Example:
        >>> round(solve("summer").optimal_cost, 2)
        3134.43
    """
    if not 1e-11 <= tolerance <= 1e-2:
        raise InputError(f"tolerance must lie between 1e-11 and 0.01, not {tolerance:g}")
    loaded = as_in_the_paper(load_scenario(scenario))
    if repeat and isinstance(loaded, Network):
        raise InputError(
            "repeat is for one station, as a network's bound is for a horizon that ends; set a final_charge_cost"
        )
    with switched(on=cache):
        if isinstance(loaded, Network):
            return solve_network(loaded)
        return solution_of(station_of(loaded), tolerance, keep_values, repeat)
