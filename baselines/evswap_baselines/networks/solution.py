"""What ``solve`` returns for a network."""

from dataclasses import dataclass, field

import numpy as np

from evswap_baselines.networks.bound import bound_of
from evswap_baselines.networks.joint import joint_optimum, why_no_optimum
from evswap_baselines.networks.shares import best_fixed_shares
from evswap_gym import Network
from evswap_gym.base.arrays import Floats
from evswap_gym.networks.feeder import feeder_of


@dataclass(frozen=True, eq=False)
class NetworkSolution:
    """The bound of a network, and its optimum where that can be had. Costs are expected values over the horizon.

    Attributes:
        scenario: The network.
        lower_bound: No policy costs less than this.
        optimal_cost: The least cost of any policy in the env, or None if the network is too large.
        fixed_shares_cost: The cost of the best split of the limit that never changes.
        fixed_shares: Each station's share of the limit in that split.
        step_edges_hours: The start of each step, and then the horizon.
        limit_kw: The shared limit in each step.
        prices_per_kw_hour: What one more kW of the limit is worth in each step, for each hour. These are the
            bound's multipliers.
        note: Why there is no optimal cost, if there is none.
    """

    scenario: Network = field(repr=False)
    lower_bound: float
    optimal_cost: float | None
    fixed_shares_cost: float
    fixed_shares: Floats = field(repr=False)
    step_edges_hours: Floats = field(repr=False)
    limit_kw: Floats = field(repr=False)
    prices_per_kw_hour: Floats = field(repr=False)
    note: str | None = None


def solve_network(network: Network) -> NetworkSolution:
    """Return the solution of a network, or raise ``TooLargeError`` if even its bound is past the limits."""
    feeder = feeder_of(network)
    bound = bound_of(feeder)
    shares = best_fixed_shares(feeder)
    optimal_cost = None
    note = None
    if cause := why_no_optimum(feeder):
        note = f"The exact optimum is out of reach: {cause}."
    else:
        optimal_cost = joint_optimum(feeder).cost
    return NetworkSolution(
        scenario=network,
        lower_bound=bound.value,
        optimal_cost=optimal_cost,
        fixed_shares_cost=shares.cost,
        fixed_shares=shares.shares.copy(),
        step_edges_hours=feeder.step_edges.copy(),
        limit_kw=feeder.limit_kw.copy(),
        prices_per_kw_hour=bound.prices / np.diff(feeder.step_edges),
        note=note,
    )
