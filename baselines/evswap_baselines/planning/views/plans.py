"""``plan``, and the ``Plan`` that it returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, timedelta
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from evswap_baselines.planning.outcomes import course_of, play_and_bill
from evswap_baselines.planning.search.finding import PriceCutoff, Seeds, find_table
from evswap_baselines.planning.search.rows import Rows, Table, rows_of
from evswap_baselines.planning.search.service import Service
from evswap_baselines.planning.station.built import BuiltStation, load_with_options
from evswap_baselines.planning.station.course import Course, chargers_on_surplus, chargers_within
from evswap_baselines.planning.views.results import MonthBill, PlanFigures, caveats, figures_of, left_out, month_bills
from evswap_baselines.running.sampling import check_sampling
from evswap_gym import InputError, Scenario
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.base.validation import check_whole
from evswap_gym.loading import ScenarioLike
from evswap_gym.model.clock import HOUR
from evswap_gym.model.piecewise import SAME_TIME, Piecewise


@dataclass(frozen=True, eq=False)
class Plan:
    """A table for a built station: how many batteries to keep ready or charging, and the most power to draw.

    It is the best that a search found, and no proven optimum.

    Attributes:
        targets: A whole number for each step.
        limits_kw: The most that the meter may draw in each step, with the scenario's own limit. With none it is
            infinite.
        use_surplus: Whether to charge beyond the target on the surplus of solar over load, in each step.
        results: The figures of the table, of the best price cutoff, and of always charging.
        repeats: Whether the horizon comes round again. The figures are then for one round.
        episodes: The number of episodes behind the figures.
        as_built: How the station was taken to be built, in words.
        scenario: The station, with the options that override its keys.
        step_edges_hours: The start of each step, and then the horizon.
        mean_ready: The mean number of ready batteries at the start of each step.
        mean_power_kw: The mean power at the meter in each step. It is negative where more is sold than bought.
        months: The table's bill in each month.
        unlimited_months: The same for always charging.
        left_out: The tariff's charges that are in no figure, apart from holidays.
        caveats: A sentence for each way in which the tariff does not fit the station or the horizon.
    """

    targets: Ints
    limits_kw: Floats
    use_surplus: Bools
    results: tuple[PlanFigures, ...]
    repeats: bool
    episodes: int
    as_built: str
    scenario: Scenario = field(repr=False)
    step_edges_hours: Floats = field(repr=False)
    mean_ready: Floats = field(repr=False)
    mean_power_kw: Floats = field(repr=False)
    months: tuple[MonthBill, ...] = field(repr=False)
    unlimited_months: tuple[MonthBill, ...] = field(repr=False)
    left_out: tuple[str, ...]
    caveats: tuple[str, ...]
    rows: Rows = field(repr=False)
    table: Table = field(repr=False)

    @cached_property
    def limit(self) -> Piecewise:
        """The limit at each moment. It is ``limits_kw``, except where the scenario's own changes within a step."""
        course = self.rows.course
        pieces = course.first_round
        steps = course.step[pieces]
        own_kw = course.own_limit_kw[pieces]
        is_uneven = np.isin(steps, steps[own_kw > course.tables["power_limit"].lowest(course.step_edges)[steps]])
        limits_kw = np.where(
            is_uneven, np.minimum(own_kw, self.rows.limits_kw(self.table, steps)), self.limits_kw[steps]
        )
        starts = course.edges[: course.round_pieces]
        return Piecewise.from_starts(starts, limits_kw, course.clock.horizon_hours)

    def _hours_in_the_table(self, time_hours: float) -> float:
        horizon = self.step_edges_hours[-1]
        if not isinstance(time_hours, Real) or not abs(time_hours) < 1e6:
            raise InputError(f"time_hours must be a number of hours, not {time_hours!r}")
        start = self.rows.course.clock.start
        if self.repeats and start is not None:  # the table follows the clock when that changes
            now = (start.astimezone(UTC) + timedelta(hours=float(time_hours))).astimezone(start.tzinfo)
            time_hours = (now.replace(tzinfo=None) - start.replace(tzinfo=None)) / HOUR
        if self.repeats:
            return float((time_hours + SAME_TIME) % horizon)
        if not -SAME_TIME <= time_hours <= horizon + SAME_TIME:
            raise InputError(f"time_hours is {time_hours:g}, but the plan covers the hours from 0 to {horizon:g}")
        return float(time_hours + SAME_TIME)

    def to_charge(
        self,
        time_hours: float,
        hours_left: Sequence[float] | Floats,
        waiting_cars: int = 0,
        other_kw: float | None = None,
    ) -> list[int]:
        """Choose the batteries to charge now. A station's controller asks again whenever anything changes.

        Args:
            time_hours: The time that has passed since the scenario's start. A plan that repeats takes any time.
            hours_left: The charging time that each battery has left, which is 0 for a ready one. Leave out a battery
                that is in the bay.
            waiting_cars: The cars in the queue, without one that is in the bay.
            other_kw: The site's present load less its solar. It is needed where the scenario has a ``[site]``.

        Returns:
            The places in ``hours_left`` of the batteries to charge, with the least time left first. Any other pauses.

        Raises:
            InputError: The time is outside the plan, a number is out of range, or ``other_kw`` is missing.
        """
        scenario = self.scenario
        hours = self._hours_in_the_table(time_hours)
        check_whole("waiting_cars", waiting_cars, least=0)
        left = np.asarray(hours_left)
        if left.ndim != 1 or left.dtype.kind not in "iuf" or not np.all((left >= 0) & (left < np.inf)):
            raise InputError("hours_left must be a list with a number of 0 or more for each battery")
        if len(left) > scenario.batteries:
            raise InputError(f"hours_left has {len(left)} batteries, but the station has {scenario.batteries}")
        if other_kw is None and scenario.site is None:
            other_kw = 0.0
        if not isinstance(other_kw, Real) or not np.isfinite(other_kw):
            raise InputError(f"with a [site], other_kw must be its present load less its solar in kW, not {other_kw!r}")
        step = np.searchsorted(self.step_edges_hours[1:-1], hours, "right")
        depleted = np.argsort(left, kind="stable")[np.count_nonzero(left == 0) :]
        wanted = max(self.targets[step] + waiting_cars - (len(left) - len(depleted)), 0)
        if self.use_surplus[step]:
            wanted = max(wanted, chargers_on_surplus(scenario, float(other_kw)))
        allowed = chargers_within(scenario, self.limit.value_at(hours), float(other_kw))
        return depleted[: min(wanted, allowed)].tolist()


def plan(
    scenario: ScenarioLike = "summer",
    *,
    charge_hours: float | None = None,
    durations: Any = None,
    patience_minutes: float | None = None,
    swap_minutes: float | None = None,
    start: Any = None,
    days: int | None = None,
    repeat: bool = False,
    keep_limits: bool = False,
    min_service: float = 0.0,
    min_daily_service: float = 0.0,
    episodes: int | None = None,
    seed: int = 0,
) -> Plan:
    """Find the table of targets and power limits with the lowest cost: the whole bill, and the lost swaps.

    The station knows its charging times, has one bay, and has cars that wait. The search simulates Poisson arrivals.
    The first four options override those of the scenario's ``[as_built]`` table.

    Args:
        scenario: One station, with no regimes.
        charge_hours: A fixed charging time. By default the times come from the scenario's distribution.
        durations: A log to draw the charging times from: a file, a dict of a file and how to read it, or what
            ``read_durations`` returns.
        patience_minutes: How long a car waits for its swap to start. The default is 0.
        swap_minutes: How long a swap occupies the bay, driving in and out included. The default is 0.
        start: Replaces the scenario's start.
        days: Replaces its horizon by so many calendar days.
        repeat: Take the horizon to come round again, which gives a table for every day or week.
        keep_limits: Take the scenario's power limit to have settled the peak charges, and leave those out.
        min_service: The least share of all the cars to serve. The search raises its penalty for that, but costs are
            reported with the scenario's.
        min_daily_service: The same for the cars of each calendar day.
        episodes: How many episodes give the figures. By default they have about a million cars together.
        seed: Fixes the episodes.

    Returns:
        The table, and its figures beside those of two simple rules.

    Raises:
        InputError: The scenario is a network or has regimes, an option is out of range, or no table can give the
            service.
        TooLargeError: The horizon has too many cars or steps.

    Example:
        >>> plan("premium", charge_hours=0.8, swap_minutes=3, patience_minutes=10).results[0].policy
        'targets'
    """
    check_sampling(episodes, seed)
    service = Service(min_service, min_daily_service)
    loaded = load_with_options(
        scenario, "a plan", start, days, keep_limits, charge_hours, durations, patience_minutes, swap_minutes
    )
    return plan_on(course_of(BuiltStation.of(loaded), repeat), service, Seeds.of(seed), episodes, keep_limits)


def plan_on(course: Course, service: Service, seeds: Seeds, episodes: int | None, keeps_limits: bool) -> Plan:
    """Search for a course's table, and play it beside the simple rules on episodes that the search has not seen."""
    rows = rows_of(course)
    cutoff = PriceCutoff(course, seeds)
    table = find_table(rows, seeds, service, cutoff)
    policies = {"targets": rows.orders(table), "price-cutoff": cutoff.orders, "always-on": course.always_on}
    own, _, unlimited = played = play_and_bill(course, list(policies.values()), seeds.report, episodes)
    limits_kw = rows.limits_kw(table)
    _, mean_ready, mean_power_kw = own.by_step
    months = month_bills(own, limits_kw[course.step])
    results = tuple(map(figures_of, policies, played))
    return Plan(
        targets=table.targets[rows.of_step],
        limits_kw=np.minimum(limits_kw, course.tables["power_limit"].lowest(course.step_edges)),
        use_surplus=table.use_surplus[rows.of_step],
        results=results,
        repeats=course.repeats,
        episodes=len(own.costs),
        as_built=course.built.describe(),
        scenario=course.scenario,
        step_edges_hours=course.step_edges.copy(),
        mean_ready=mean_ready,
        mean_power_kw=mean_power_kw,
        months=months,
        unlimited_months=month_bills(unlimited, course.own_limit_kw),
        left_out=left_out(course.scenario, keeps_limits),
        caveats=caveats(course.scenario, results[0].peak_kw, months),
        rows=rows,
        table=table,
    )
