"""``size_station``: how many batteries and chargers to buy. Each size follows a plan, or is solved exactly."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

from evswap_baselines.mdp import work_limits
from evswap_baselines.planning.outcomes import course_of, play_and_bill
from evswap_baselines.planning.search.finding import Seeds, find_table
from evswap_baselines.planning.search.rows import rows_of
from evswap_baselines.planning.search.service import Service, ServiceOutOfReachError, always_charging, without_the_bay
from evswap_baselines.planning.station.built import BuiltStation, load_with_options
from evswap_baselines.planning.station.course import Course
from evswap_baselines.planning.views.plans import Plan, plan_on
from evswap_baselines.planning.views.results import figures_of
from evswap_baselines.running.sampling import check_sampling
from evswap_baselines.solvers.optimum import solution_of
from evswap_gym import InputError, Scenario, TooLargeError, load_scenario
from evswap_gym.base.waiting import track
from evswap_gym.loading import ScenarioLike
from evswap_gym.model.scenario import beyond_the_papers_station
from evswap_gym.simulation.station import station_of

MAX_SIZES = 2500
_SIZES_REFINED = 3
_MOST_WIDENINGS = 3
_EQUIPMENT = ("batteries", "chargers")


@dataclass(frozen=True)
class StationSize:
    """One size of station, run optimally or by a plan. Costs are over the scenario's horizon.

    Attributes:
        batteries: The number of batteries.
        chargers: The number of chargers.
        optimal_cost: The cost of running it. With plans it is the plan's, which is simulated.
        equipment_cost: The cost of the batteries and chargers.
        total_cost: The sum of the two.
        served_share: The share of the cars that get a battery.
        method: "exact" for the optimum of the paper's model, or "plan" for a table at the built station.
        is_rough: Whether its plan had only the first stage of the search, so that it could cost a little less.
        invoice: What the utility asks for. The exact method has none where there is a ``final_charge_cost``.
    """

    batteries: int
    chargers: int
    optimal_cost: float
    equipment_cost: float
    total_cost: float
    served_share: float
    method: str = "exact"
    is_rough: bool = False
    invoice: float | None = None


@dataclass(frozen=True)
class Sizing:
    """The result of ``size_station``.

    Attributes:
        sizes: Every combination that was tried.
        min_service: The least share of swaps that the best size had to serve.
        best: The cheapest that serves enough swaps, or None if none does.
        method: "exact" or "plan", as in each size.
        note: Says if the best size is at the edge of those that were tried, or if the bay holds the service back.
        scenario: The station as it was given, with the options that override its keys.
        plan: The plan of the best size, with the method "plan".
    """

    sizes: tuple[StationSize, ...]
    min_service: float
    best: StationSize | None
    method: str
    note: str | None
    scenario: Scenario = field(repr=False)
    plan: Plan | None = field(repr=False, compare=False)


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
    start: Any = None,
    days: int | None = None,
    keep_limits: bool = False,
    min_daily_service: float = 0.0,
    episodes: int | None = None,
    seed: int = 0,
) -> Sizing:
    """Try a station with each combination of batteries and chargers, and find the cheapest.

    Each size follows a plan with limits of its own. The sizes are ranked by a rough search, and the best are planned in
    full. A scenario that is the paper's station and no more is solved exactly instead.

    Args:
        scenario: The station.
        batteries: The numbers of batteries to try. The default is from half to one and a half times the scenario's. If
            they have a cost, that range is widened up to three times while the best size is at its edge.
        chargers: The same for chargers.
        battery_cost_per_day: The cost of one battery.
        charger_cost_per_day: The cost of one charger.
        min_service: The least share of swaps to serve, from 0 to 1.
        repeat: As for ``plan``, and so are all the options below.
        charge_hours: A fixed charging time.
        durations: A log to draw the charging times from.
        patience_minutes: How long a car waits for its swap to start.
        swap_minutes: How long a swap occupies the bay.
        start: Replaces the scenario's start.
        days: Replaces its horizon by so many calendar days.
        keep_limits: Leave out the peak charges.
        min_daily_service: The least share of each day's cars to serve. It needs plans.
        episodes: How many episodes give the figures.
        seed: Fixes the episodes. Every size meets the same cars.

    Returns:
        Each size's costs, and the best size.

    Raises:
        InputError: A number is out of range, or the scenario is a network.
        TooLargeError: The sizes are too many or too large.
    """
    check_sampling(episodes, seed)
    service = Service(min_service, min_daily_service)
    daily_costs = battery_cost_per_day, charger_cost_per_day
    if not all(0 <= cost < math.inf for cost in daily_costs):
        raise InputError("daily costs must be zero or more")
    base = load_with_options(
        scenario, "size", start, days, keep_limits, charge_hours, durations, patience_minutes, swap_minutes
    )
    given = batteries, chargers
    counts = [_sweep(own, getattr(base, name)) for own, name in zip(given, _EQUIPMENT, strict=True)]
    if not 0 < (total := math.prod(map(len, counts))) <= MAX_SIZES:
        raise (TooLargeError if total else InputError)(f"the sweep has {total:,} sizes; give 1 to {MAX_SIZES:,}")
    sweep = _Sweep(base, daily_costs, repeat, service, Seeds.of(seed), episodes, keep_limits)
    sweep.check_size(counts[0][-1], counts[1][-1])
    best = sweep.best_among(counts)
    for _ in range(_MOST_WIDENINGS):
        wider = [
            _widened(own, getattr(best, name), base) if best and cost and chosen is None else own
            for own, name, cost, chosen in zip(counts, _EQUIPMENT, daily_costs, given, strict=True)
        ]
        if wider == counts:
            break
        counts = wider
        best = sweep.best_among(counts)
    notes = [
        f"The best number of {name} is at the edge of those that were tried, so try beyond it."
        for own, name in zip(counts, _EQUIPMENT, strict=True)
        if best and len(own) > 1 and _widened(own, getattr(best, name), base) != own
    ]
    sizes = tuple(size for _, size in sorted(sweep.sizes.items()))
    notes += sweep.notes_on_the_bay(best or sizes[-1])
    best_plan = sweep.plans.get((best.batteries, best.chargers)) if best else None
    return Sizing(sizes, min_service, best, sizes[0].method, " ".join(notes) or None, base, best_plan)


def _sweep(given: Iterable[int] | None, present: int) -> list[int]:
    return sorted({max(1, round(present * quarters / 4)) for quarters in range(2, 7)} if given is None else set(given))


def _widened(counts: list[int], best: int, base: Scenario) -> list[int]:
    """Return the counts with two more beyond the best one, if that is at their edge."""
    stride = max(round((counts[-1] - counts[0]) / max(len(counts) - 1, 1)), 1)
    more = []
    if best == counts[-1]:
        more += [best + stride, best + 2 * stride]
    if best == counts[0] > max(base.initial_depleted, 1):
        more += [max(best - step, base.initial_depleted, 1) for step in (min(stride, max(best // 3, 1)), stride)]
    return sorted({*counts, *more})


@dataclass
class _Sweep:
    """The sizes that have been tried, and the plans of those that have been refined."""

    base: Scenario
    daily_costs: tuple[float, float]
    repeat: bool
    service: Service
    seeds: Seeds
    episodes: int | None
    keeps_limits: bool

    def __post_init__(self) -> None:
        self.sizes: dict[tuple[int, int], StationSize] = {}
        self.plans: dict[tuple[int, int], Plan] = {}
        self._too_small: set[tuple[int, int]] = set()
        is_exact = not (beyond_the_papers_station(self.base) or self.service.daily or self.keeps_limits)
        self._built = None if is_exact else BuiltStation.of(self.base)

    def _scenario(self, batteries: int, chargers: int) -> Scenario:
        return load_scenario(self.base, batteries=batteries, chargers=chargers)

    def _course(self, batteries: int, chargers: int) -> Course:
        assert self._built is not None
        return course_of(replace(self._built, scenario=self._scenario(batteries, chargers)), self.repeat)

    def check_size(self, batteries: int, chargers: int) -> None:
        """Refuse a sweep whose largest station is too large, before any work."""
        if self._built is None:
            work_limits.solve_work(station_of(self._scenario(batteries, chargers)))
        else:
            self._course(batteries, chargers)

    def _record(self, size: tuple[int, int], cost: float, served: float, invoice: float | None, is_rough: bool) -> None:
        daily_cost = sum(count * each for count, each in zip(size, self.daily_costs, strict=True))
        equipment = daily_cost * self.base.horizon_hours / 24
        method = "exact" if self._built is None else "plan"
        self.sizes[size] = StationSize(*size, cost, equipment, cost + equipment, served, method, is_rough, invoice)

    def _solve(self, size: tuple[int, int]) -> None:
        station = station_of(self._scenario(*size))
        solution = solution_of(station, repeat=self.repeat)
        cost, served = solution.optimal_cost, solution.served_share
        if solution.repeating_cost is not None and solution.repeating_served_share is not None:
            cost, served = solution.repeating_cost, solution.repeating_served_share
        invoice = cost - station.penalty * (1 - served) * station.expected_arrivals
        is_all_energy = self.repeat or not self.base.final_charge_cost
        self._record(size, cost, served, invoice if is_all_energy else None, is_rough=False)
        if served < self.service.overall:
            self._too_small.add(size)

    def _plan(self, size: tuple[int, int], is_rough: bool) -> None:
        course = self._course(*size)
        try:
            if is_rough:
                rows = rows_of(course)
                orders = rows.orders(find_table(rows, self.seeds, self.service, cutoff=None))
                figures = figures_of("", play_and_bill(course, [orders], self.seeds.report, self.episodes)[0])
            else:
                self.plans[size] = plan_on(course, self.service, self.seeds, self.episodes, self.keeps_limits)
                figures = self.plans[size].results[0]
        except ServiceOutOfReachError:
            self._too_small.add(size)
            figures = figures_of("", always_charging(course, self.seeds.report))
        self._record(size, figures.cost, figures.served_share, figures.invoice, is_rough)

    def _cheapest(self, among: Iterable[tuple[int, int]]) -> tuple[int, int] | None:
        costs = {size: self.sizes[size].total_cost for size in sorted(among) if size not in self._too_small}
        lowest = min(costs.values(), default=0.0)
        # Costs within the solver's tolerance are equal, and then the smaller station is the better buy.
        return next((size for size, cost in costs.items() if cost <= lowest + 1e-6 * abs(lowest)), None)

    def best_among(self, counts: list[list[int]]) -> StationSize | None:
        """Try the combinations that are new, and return the cheapest size that serves enough."""
        for size in track(
            [size for size in product(counts[0], counts[1]) if size not in self.sizes], "Trying each size"
        ):
            if self._built is None:
                self._solve(size)
            else:
                self._plan(size, is_rough=True)
        # Refining changes a size's cost, so it goes on until the best size is one that has been refined.
        while (best := self._cheapest(self.sizes)) and self._built is not None:
            rough = self._cheapest(size for size in self.sizes if size not in self.plans)
            if rough is None or (best in self.plans and len(self.plans) >= _SIZES_REFINED):
                break
            self._plan(rough, is_rough=False)
        return self.sizes[best] if best else None

    def notes_on_the_bay(self, size: StationSize) -> list[str]:
        """Return a sentence if most of the cars that this size cannot serve are lost to the bay."""
        if self._built is None or not self._built.swap_hours:
            return []
        course = self._course(size.batteries, size.chargers)
        at_best, no_bay = (
            always_charging(each, self.seeds.choice).served_share for each in (course, without_the_bay(course))
        )
        matters = at_best < self.service.overall or at_best < 0.98
        if not matters or 1 - no_bay > (1 - at_best) / 2:
            return []
        return [
            f"The bay holds the service back: {size.batteries} batteries and {size.chargers} chargers can serve "
            f"{at_best:.1%} of the cars, and {no_bay:.1%} if a swap took no time."
        ]
