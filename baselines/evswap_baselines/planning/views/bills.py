"""``bill``: a plan's bill, month by month."""

from dataclasses import dataclass, field
from typing import Any

from evswap_baselines.planning.views.limit_tables import limit_table
from evswap_baselines.planning.views.plans import Plan, plan
from evswap_baselines.planning.views.results import MonthBill
from evswap_gym import Scenario
from evswap_gym.loading import ScenarioLike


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
