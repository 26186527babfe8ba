"""How many batteries and chargers to buy: the optimum over a sweep of station sizes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

from evswap_baselines.mdp import work_limits
from evswap_baselines.running.progress import track
from evswap_baselines.solvers.optimum import solution_of
from evswap_gym import InputError, TooLargeError, load_scenario
from evswap_gym.loading import ScenarioLike, load_one_station
from evswap_gym.simulation.station import station_of

MAX_SIZES = 2500


@dataclass(frozen=True)
class StationSize:
    """One size of station, run optimally. Costs are over the scenario's horizon.

    Attributes:
        batteries: The number of batteries.
        chargers: The number of chargers.
        optimal_cost: The cost of energy and lost swaps.
        equipment_cost: The cost of the batteries and chargers.
        total_cost: The sum of the two.
        served_share: The share of the cars that get a battery.
    """

    batteries: int
    chargers: int
    optimal_cost: float
    equipment_cost: float
    total_cost: float
    served_share: float


@dataclass(frozen=True)
class Sizing:
    """The result of ``size_station``.

    Attributes:
        sizes: Every combination that was solved.
        min_service: The least share of swaps that the best size had to serve.
        best: The cheapest that serves enough swaps, or None if none does.
    """

    sizes: tuple[StationSize, ...]
    min_service: float
    best: StationSize | None


def size_station(
    scenario: ScenarioLike,
    batteries: Iterable[int] | None = None,
    chargers: Iterable[int] | None = None,
    *,
    battery_cost_per_day: float = 0.0,
    charger_cost_per_day: float = 0.0,
    min_service: float = 0.0,
    repeat: bool = False,
) -> Sizing:
    """Solve a station with each combination of batteries and chargers, and find the cheapest.

    Args:
        scenario: The station.
        batteries: The numbers of batteries to try. The default is from half to one and a half times the scenario's.
        chargers: The same for chargers.
        battery_cost_per_day: The cost of one battery.
        charger_cost_per_day: The cost of one charger.
        min_service: The least share of swaps to serve, from 0 to 1.
        repeat: Use the costs and shares of the long run, so that no saving comes from running the stock down.

    Returns:
        Each size's costs, and the best size.

    Raises:
        InputError: A number is out of range, or the scenario is a network.
        TooLargeError: The sizes are too many or too large to solve.
    """
    if not 0 <= min_service <= 1:
        raise InputError(f"the least service is a share from 0 to 1, such as 0.95, not {min_service:g}")
    if not all(0 <= cost < math.inf for cost in (battery_cost_per_day, charger_cost_per_day)):
        raise InputError("daily costs must be zero or more")
    base = load_one_station(scenario, "size")
    counts = _sweep(batteries, base.batteries), _sweep(chargers, base.chargers)
    if not 0 < (total := math.prod(map(len, counts))) <= MAX_SIZES:
        raise (TooLargeError if total else InputError)(f"the sweep has {total:,} sizes; give 1 to {MAX_SIZES:,}")
    work_limits.solve_work(station_of(load_scenario(base, batteries=counts[0][-1], chargers=counts[1][-1])))
    sizes = []
    for stock, plugs in track(list(product(*counts)), "Solving each size"):
        solution = solution_of(station_of(load_scenario(base, batteries=stock, chargers=plugs)), repeat=repeat)
        equipment = (stock * battery_cost_per_day + plugs * charger_cost_per_day) * solution.horizon_hours / 24
        cost = solution.optimal_cost
        served = solution.served_share
        if solution.repeating_cost is not None and solution.repeating_served_share is not None:
            cost = solution.repeating_cost
            served = solution.repeating_served_share
        sizes.append(StationSize(stock, plugs, cost, equipment, cost + equipment, served))
    enough = [each for each in sizes if each.served_share >= min_service]
    lowest = min((each.total_cost for each in enough), default=0.0)
    # Costs within the solver's tolerance are equal, and then the smaller station is the better buy.
    best = next((each for each in enough if each.total_cost <= lowest + 1e-6 * abs(lowest)), None)
    return Sizing(tuple(sizes), min_service, best)


def _sweep(given: Iterable[int] | None, present: int) -> list[int]:
    return sorted({max(1, round(present * quarters / 4)) for quarters in range(2, 7)} if given is None else set(given))
