"""``bill``: a plan's bill month by month, and its limits as a ``[power_limit]`` table that a user can paste."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from evswap_baselines.planning.meter.calendar import weeks_of
from evswap_baselines.planning.search.rows import Rows, Table
from evswap_baselines.planning.station.course import own_limit_of
from evswap_baselines.planning.views.plans import Plan, plan
from evswap_baselines.planning.views.results import MonthBill
from evswap_gym import Scenario
from evswap_gym.base.arrays import Floats
from evswap_gym.loading import ScenarioLike
from evswap_gym.model.clock import Clock
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.model.schedules import Constant, Daily
from evswap_gym.model.tariff import WEEK_MINUTES


@dataclass(frozen=True, eq=False)
class Bill:
    """The bill under a plan's table, beside that of always charging. The figures are means over simulated episodes.

    Attributes:
        total_cost: The cost of the table: the bill without its fixed charges, the penalties, and the charging that is
            owed.
        cost_half_width: Half the width of its 95% interval.
        invoice: What the utility asks for.
        served_share: The share of the cars that is served.
        unlimited_total_cost: The cost of always charging, within the scenario's own limit.
        unlimited_invoice: Its invoice.
        unlimited_served_share: The share that it serves.
        fixed_charges: The charges that no choice can change. They are in the invoices, and in no cost.
        months: Each month under the table.
        unlimited_months: Each month when always charging.
        power_limit: The limits for the peak charges, as a scenario's ``[power_limit]`` table.
        left_out: The tariff's charges that are not in the bill, apart from holidays.
        caveats: A sentence for each way in which the tariff does not fit the station or the horizon.
        scenario: The station, without those limits.
        plan: The plan that is billed.
    """

    total_cost: float
    cost_half_width: float
    invoice: float
    served_share: float
    unlimited_total_cost: float
    unlimited_invoice: float
    unlimited_served_share: float
    fixed_charges: float
    months: tuple[MonthBill, ...]
    unlimited_months: tuple[MonthBill, ...]
    power_limit: dict[str, Any]
    left_out: tuple[str, ...]
    caveats: tuple[str, ...]
    scenario: Scenario = field(repr=False)
    plan: Plan = field(repr=False)


def bill(scenario: ScenarioLike, *, episodes: int | None = None, seed: int = 0, **options: Any) -> Bill:
    """Find the table with the lowest cost as ``plan`` does, and give its bill by month and by part.

    Args:
        scenario: One station, with no regimes.
        episodes: How many episodes give the figures. By default they have about a million cars together.
        seed: Fixes the episodes.
        **options: The other options of ``plan``.

    Returns:
        The limits, and the bill under the table and when always charging.

    Raises:
        InputError: As for ``plan``, or a peak charge has no rate or a negative one.
        TooLargeError: The horizon has too many cars or steps.
    """
    found = plan(scenario, episodes=episodes, seed=seed, **options)
    own, _, always_on = found.results
    return Bill(
        total_cost=own.cost,
        cost_half_width=own.cost_half_width,
        invoice=own.invoice,
        served_share=own.served_share,
        unlimited_total_cost=always_on.cost,
        unlimited_invoice=always_on.invoice,
        unlimited_served_share=always_on.served_share,
        fixed_charges=sum(month.fixed_charges for month in found.months),
        months=found.months,
        unlimited_months=found.unlimited_months,
        power_limit=limit_table(found.rows, found.table),
        left_out=found.left_out,
        caveats=found.caveats,
        scenario=found.scenario,
        plan=found,
    )


def _as_table(week: Floats) -> dict[str, Any]:
    """Return a value for each minute of a week whose weekdays are alike, as the keys of a schedule."""

    def day(values: Floats) -> dict[str, float]:
        changes = np.flatnonzero(np.diff(values, prepend=np.nan)).tolist()
        return {f"{minute // 60:02}:{minute % 60:02}": float(values[minute]) for minute in changes}

    weekdays = day(week[:1440])
    weekends = day(week[-1440:])
    if weekdays != weekends:
        return {"weekdays": weekdays, "weekends": weekends}
    if len(weekdays) > 1:
        return {"daily": weekdays}
    return {"constant": weekdays["00:00"]}


def limit_table(rows: Rows, table: Table) -> dict[str, Any]:
    """Return the limits within the scenario's own. Where there is none, it is the most that the meter can draw."""
    course = rows.course
    scenario = course.scenario
    most_kw = round(max(course.other_kw.max(), 0) + scenario.chargers * scenario.charger_kw, 9)
    if isinstance(scenario.power_limit, Constant | Daily | None):
        own_week = own_limit_of(scenario, Clock.over(168, None, None)).at((np.arange(WEEK_MINUTES) + 0.5) / 60)
        tables = {}
        for month, limits_kw in zip(rows.months, table.limits_kw, strict=True):
            by_charge = np.where(weeks_of(month.charges, month.calendar.number), limits_kw[:, None], np.inf)
            tables[month.calendar.name] = _as_table(np.minimum(by_charge.min(axis=0, initial=most_kw), own_week))
        first = next(iter(tables.values()))
        if all(each == first for each in tables.values()):
            return first
        if scenario.start is not None:
            return {"monthly": tables}
    chosen_kw = rows.limits_kw(table.changed("is_off", slice(None), False), course.step)
    limits_kw = np.minimum(np.minimum(chosen_kw, course.own_limit_kw), most_kw)[: course.round_pieces]
    limit = Piecewise.from_starts(course.edges[: course.round_pieces], limits_kw, course.clock.horizon_hours)
    return {"edges_hours": limit.edges.tolist(), "values": limit.values.tolist()}
