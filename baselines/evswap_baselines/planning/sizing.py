"""How many batteries and chargers to buy: a sweep of station sizes, each run optimally or by a plan."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import Any

from evswap_baselines.mdp import work_limits
from evswap_baselines.planning.targets.course import Course
from evswap_baselines.planning.targets.finding import Seeds, find_table, rough_table
from evswap_baselines.planning.targets.options import AsBuilt
from evswap_baselines.planning.targets.outcomes import play_table
from evswap_baselines.planning.targets.plans import check_can_be_planned, course_of
from evswap_baselines.running.progress import track
from evswap_baselines.solvers.optimum import solution_of
from evswap_baselines.solvers.value_tables import served_share
from evswap_gym import InputError, TooLargeError, load_scenario
from evswap_gym.loading import ScenarioLike, load_one_station
from evswap_gym.simulation.station import Station, station_of

MAX_SIZES = 2500
_SIZES_REFINED = 3


@dataclass(frozen=True)
class StationSize:
    """One size of station, run optimally or by a plan. Costs are over the scenario's horizon.

    Attributes:
        batteries: The number of batteries.
        chargers: The number of chargers.
        optimal_cost: The cost of energy and lost swaps. With plans it is the plan's, which is simulated.
        equipment_cost: The cost of the batteries and chargers.
        total_cost: The sum of the two.
        served_share: The share of the cars that get a battery.
        method: "exact" for the optimum of the paper's model, or "plan" for a table of targets at the built station.
        is_rough: Whether its plan had only the first stage of the search, so that it could cost a little less.
    """

    batteries: int
    chargers: int
    optimal_cost: float
    equipment_cost: float
    total_cost: float
    served_share: float
    method: str = "exact"
    is_rough: bool = False


@dataclass(frozen=True)
class Sizing:
    """The result of ``size_station``.

    Attributes:
        sizes: Every combination that was solved.
        min_service: The least share of swaps that the best size had to serve.
        best: The cheapest that serves enough swaps, or None if none does.
        method: "exact" or "plan", as in each size.
    """

    sizes: tuple[StationSize, ...]
    min_service: float
    best: StationSize | None
    method: str = "exact"


def size_station(
    scenario: ScenarioLike,
    batteries: Iterable[int] | None = None,
    chargers: Iterable[int] | None = None,
    *,
    battery_cost_per_day: float = 0.0,
    charger_cost_per_day: float = 0.0,
    min_service: float = 0.0,
    repeat: bool = False,
    charge_hours: float | None = None,
    durations: Any = None,
    patience_minutes: float | None = None,
    swap_minutes: float | None = None,
) -> Sizing:
    """Solve a station with each combination of batteries and chargers, and find the cheapest.

    If the scenario's ``[as_built]`` table or one of the last four arguments says how the station is built, each size
    follows a plan. The sizes are then ranked by the first stage of the search, and the best three are refined.

    Args:
        scenario: The station.
        batteries: The numbers of batteries to try. The default is from half to one and a half times the scenario's.
        chargers: The same for chargers.
        battery_cost_per_day: The cost of one battery.
        charger_cost_per_day: The cost of one charger.
        min_service: The least share of swaps to serve, from 0 to 1.
        repeat: Use the costs and shares of the long run, so that no saving comes from running the stock down.
        charge_hours: As for ``plan``.
        durations: As for ``plan``.
        patience_minutes: As for ``plan``.
        swap_minutes: As for ``plan``.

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
    built = AsBuilt.of(
        base,
        charge_hours=charge_hours,
        durations=durations,
        patience_minutes=patience_minutes,
        swap_minutes=swap_minutes,
    )
    if built.is_given:
        check_can_be_planned(base, repeat)
    else:
        work_limits.solve_work(station_of(load_scenario(base, batteries=counts[0][-1], chargers=counts[1][-1])))

    def size_of(stock: int, plugs: int, is_rough: bool) -> StationSize:
        station = station_of(load_scenario(base, batteries=stock, chargers=plugs))
        equipment = (stock * battery_cost_per_day + plugs * charger_cost_per_day) * station.horizon_hours / 24
        if not built.is_given:
            cost, served = _solved(station, repeat)
            return StationSize(stock, plugs, cost, equipment, cost + equipment, served)
        cost, served = _planned(course_of(station, built, repeat), is_rough)
        return StationSize(stock, plugs, cost, equipment, cost + equipment, served, "plan", is_rough)

    sizes = [size_of(stock, plugs, True) for stock, plugs in track(list(product(*counts)), "Trying each size")]
    if not built.is_given:
        return Sizing(tuple(sizes), min_service, _cheapest(sizes, min_service))
    # Refining changes a size's cost and service, so it goes on until the best size is one that has been refined.
    for refined in range(len(sizes)):
        best = _cheapest(sizes, min_service)
        if refined >= _SIZES_REFINED and (best is None or not best.is_rough):
            break
        rough = [each for each in sizes if each.is_rough]
        chosen = _cheapest(rough, min_service) or max(rough, key=lambda each: each.served_share)
        sizes[sizes.index(chosen)] = size_of(chosen.batteries, chosen.chargers, False)
    return Sizing(tuple(sizes), min_service, _cheapest(sizes, min_service), "plan")


def _solved(station: Station, repeat: bool) -> tuple[float, float]:
    """Return the optimal cost, and the share of the cars that is served."""
    solution = solution_of(station, repeat=repeat)
    if solution.repeating_cost is not None and solution.repeating_served_share is not None:
        return solution.repeating_cost, solution.repeating_served_share
    return solution.optimal_cost, solution.served_share


def _planned(course: Course, is_rough: bool) -> tuple[float, float]:
    """Return the same for a plan. Every size meets the same cars."""
    seeds = Seeds.of(0)
    targets = rough_table(course, seeds) if is_rough else find_table(course, seeds)
    outcomes = play_table(course, targets, seeds.report)
    return float(outcomes.costs.mean()), served_share(course.station, float(outcomes.lost.mean()))


def _cheapest(sizes: list[StationSize], min_service: float) -> StationSize | None:
    enough = [each for each in sizes if each.served_share >= min_service]
    lowest = min((each.total_cost for each in enough), default=0.0)
    # Costs within the solver's tolerance are equal, and then the smaller station is the better buy.
    return next((each for each in enough if each.total_cost <= lowest + 1e-6 * abs(lowest)), None)


def _sweep(given: Iterable[int] | None, present: int) -> list[int]:
    return sorted({max(1, round(present * quarters / 4)) for quarters in range(2, 7)} if given is None else set(given))
