"""``plan``, and the ``Plan`` that it returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from evswap_baselines.planning.targets.course import Course, steps_that_may_change
from evswap_baselines.planning.targets.finding import Seeds, always_on, day_name, find_table, price_cutoff
from evswap_baselines.planning.targets.options import AsBuilt
from evswap_baselines.planning.targets.outcomes import Outcomes, expected_by_day, play_table, service_by_day
from evswap_baselines.scoring.estimates import half_width
from evswap_baselines.solvers.repeating import check_repeats
from evswap_gym import InputError, Scenario
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.validation import check_whole
from evswap_gym.loading import ScenarioLike, load_one_station
from evswap_gym.model.piecewise import SAME_TIME
from evswap_gym.simulation.station import Station, station_of


@dataclass(frozen=True)
class PlanFigures:
    """One policy on the built station, as means over episodes that the search has not seen.

    Attributes:
        policy: "targets", "price-cutoff" or "always-on".
        cost: The cost of the energy and of the lost cars, with any final cost.
        cost_half_width: Half the width of its 95% interval.
        lost_swaps: The cars that are lost.
        mean_wait_minutes: The mean wait of the cars that are served.
        energy_kwh: The energy.
        cost_per_served_swap: The cost over the number of cars served, or None if none is.
        worst_day: The calendar day with the lowest share of its expected cars served.
        worst_day_service: That share.
    """

    policy: str
    cost: float
    cost_half_width: float
    lost_swaps: float
    mean_wait_minutes: float
    energy_kwh: float
    cost_per_served_swap: float | None
    worst_day: str
    worst_day_service: float


@dataclass(frozen=True, eq=False)
class Plan:
    """A table of targets: how many batteries to keep ready or charging. It is no proven optimum.

    Attributes:
        targets: A whole number for each step.
        results: The figures of the table, of the best price cutoff, and of always charging.
        repeats: Whether the horizon comes round again. The figures are then for one round.
        episodes: The number of episodes behind the figures.
        as_built: How the station was taken to be built, in words.
        scenario: The station.
        step_edges_hours: The start of each step, and then the horizon.
        mean_ready: The mean number of ready batteries at the start of each step.
    """

    targets: Ints
    results: tuple[PlanFigures, ...]
    repeats: bool
    episodes: int
    as_built: str
    scenario: Scenario = field(repr=False)
    step_edges_hours: Floats = field(repr=False)
    mean_ready: Floats = field(repr=False)

    def to_charge(self, time_hours: float, hours_left: Sequence[float] | Floats, waiting_cars: int = 0) -> list[int]:
        """Choose the batteries to charge now. A station's controller asks again whenever anything changes.

        Args:
            time_hours: The time since the scenario's start. A plan that repeats takes any time.
            hours_left: The charging time that each battery has left, which is 0 for a ready one. Leave out a battery
                that is in the bay.
            waiting_cars: The cars in the queue, without one that is in the bay.

        Returns:
            The places in ``hours_left`` of the batteries to charge, with the least time left first. Any other pauses.

        Raises:
            InputError: The time is outside the plan, or a number is out of range.
        """
        horizon = self.step_edges_hours[-1]
        if not isinstance(time_hours, Real) or not np.isfinite(time_hours):
            raise InputError(f"time_hours must be a number, not {time_hours!r}")
        hours = time_hours + SAME_TIME
        if self.repeats:
            hours %= horizon
        elif not 0 <= hours <= horizon + 2 * SAME_TIME:
            raise InputError(f"time_hours is {time_hours:g}, but the plan covers the hours from 0 to {horizon:g}")
        check_whole("waiting_cars", waiting_cars, least=0)
        left = np.asarray(hours_left)
        if left.ndim != 1 or left.dtype.kind not in "iuf" or not np.all((left >= 0) & (left < np.inf)):
            raise InputError("hours_left must be a list with a number of 0 or more for each battery")
        if len(left) > self.scenario.batteries:
            raise InputError(f"hours_left has {len(left)} batteries, but the station has {self.scenario.batteries}")
        target = self.targets[np.searchsorted(self.step_edges_hours[1:-1], hours, "right")]
        taken = np.argsort(left, kind="stable")[: target + waiting_cars]
        allowed = int(station_of(self.scenario).limit.value_at(hours))
        chosen: list[int] = taken[left[taken] > 0][:allowed].tolist()
        return chosen


def plan(
    scenario: ScenarioLike = "summer",
    *,
    charge_hours: float | None = None,
    durations: Any = None,
    patience_minutes: float | None = None,
    swap_minutes: float | None = None,
    repeat: bool = False,
    min_daily_service: float = 0.0,
    seed: int = 0,
) -> Plan:
    """Find a table of targets for a station that knows its charging times, has one bay, and has cars that wait.

    The search simulates Poisson arrivals. It keeps to the power limit, and leaves out peak charges. The first four
    options override those of the scenario's ``[as_built]`` table.

    Args:
        scenario: One station, with no regimes.
        charge_hours: A fixed charging time. By default the times come from the scenario's distribution.
        durations: A log to draw the charging times from: a file, a dict of a file and how to read it, or what
            ``read_durations`` returns.
        patience_minutes: How long a car waits for its swap to start. The default is 0.
        swap_minutes: How long a swap occupies the bay, driving in and out included. The default is 0.
        repeat: Take the horizon to come round again, which gives a table for every day or week.
        min_daily_service: The least share of each calendar day's expected cars to serve. The search raises its penalty
            for that, but costs are reported with the scenario's.
        seed: Fixes the episodes.

    Returns:
        The table, and its figures beside those of two simple rules.

    Raises:
        InputError: The scenario is a network or has regimes, an option is out of range, or no table can give the
            service.
        TooLargeError: The horizon has too many cars.

    Example:
        >>> plan("premium", charge_hours=0.8, swap_minutes=3, patience_minutes=10).results[0].policy
        'targets'
    """
    check_whole("seed", seed, least=0)
    if (
        isinstance(min_daily_service, bool)
        or not isinstance(min_daily_service, Real)
        or not 0 <= min_daily_service <= 1
    ):
        raise InputError(f"min_daily_service is a share from 0 to 1, such as 0.95, not {min_daily_service!r}")
    loaded = load_one_station(scenario, "plan")
    check_can_be_planned(loaded, repeat)
    built = AsBuilt.of(
        loaded,
        charge_hours=charge_hours,
        durations=durations,
        patience_minutes=patience_minutes,
        swap_minutes=swap_minutes,
    )
    station = station_of(loaded)
    course = course_of(station, built, repeat)
    seeds = Seeds.of(seed)
    targets = find_table(course, seeds, min_daily_service)
    outcomes = play_table(course, targets, seeds.report, with_stock=True)
    results = (
        _figures("targets", course, outcomes),
        _figures("price-cutoff", course, play_table(*price_cutoff(course, seeds), seeds.report)),
        _figures("always-on", course, play_table(course, always_on(course), seeds.report)),
    )
    return Plan(
        targets=targets[np.searchsorted(course.block_starts, station.step_edges[:-1], "right") - 1],
        results=results,
        repeats=repeat,
        episodes=len(outcomes.costs),
        as_built=built.describe(station),
        scenario=loaded,
        step_edges_hours=station.step_edges.copy(),
        mean_ready=outcomes.mean_ready,
    )


def check_can_be_planned(scenario: Scenario, repeat: bool) -> None:
    """Raise ``InputError`` for a station that no table of targets suits."""
    if scenario.regimes is not None:
        raise InputError(
            "a table of targets needs known prices and demand, and cannot follow regimes; remove [regimes]"
        )
    if repeat:
        station = station_of(scenario)
        check_repeats(station)
        if len(station.clock.shifts) > 1:
            raise InputError(
                f"the clocks change at {station.clock.label(station.clock.edges[1])}, so this horizon cannot repeat; "
                "choose another start. The table then holds on any dates, by the clock"
            )


def course_of(station: Station, built: AsBuilt, repeat: bool) -> Course:
    """Return the course of a table that a person can follow."""
    return Course(station, built, station.step_edges[steps_that_may_change(station)], repeat)


def _figures(policy: str, course: Course, outcomes: Outcomes) -> PlanFigures:
    service = service_by_day(course, outcomes.lost_by_day.mean(axis=0))
    worst = int(np.where(expected_by_day(course) > 0, service, np.inf).argmin())
    served = float(outcomes.served.mean())
    cost = float(outcomes.costs.mean())
    return PlanFigures(
        policy=policy,
        cost=cost,
        cost_half_width=half_width(outcomes.costs),
        lost_swaps=float(outcomes.lost.mean()),
        mean_wait_minutes=60 * float(outcomes.waited_hours.mean()) / served if served else 0.0,
        energy_kwh=float(outcomes.energy_kwh.mean()),
        cost_per_served_swap=cost / served if served else None,
        worst_day=day_name(course, worst),
        worst_day_service=float(service[worst]),
    )
