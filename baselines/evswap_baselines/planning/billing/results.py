"""What ``bill`` returns."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from evswap_baselines.planning.billing.periods import ENERGY, LOST_SWAPS, MINIMUM
from evswap_baselines.scoring.episodes import Estimate
from evswap_gym import Scenario


@dataclass(frozen=True)
class PeakCost:
    """One peak charge in one month.

    Attributes:
        name: The charge's name.
        chargers: The highest limit in its times, in chargers.
        limit_kw: The same in kW.
        cost: The charge on that limit.
    """

    name: str
    chargers: int
    limit_kw: float
    cost: float


@dataclass(frozen=True)
class MonthBill:
    """The expected costs of one calendar month.

    Attributes:
        month: Such as "2025-07".
        hours: How much of the month the horizon covers.
        energy_cost: The cost of the energy with its tiers, and with any final charge cost.
        lost_demand_cost: The penalties for lost swaps.
        peak_charges: Each charge that counts in the month.
        total_cost: The sum of these and of the minimum charge. It holds no fixed charges.
        fixed_charges: The charges that no choice can change.
        minimum_charge: What is added to reach the tariff's minimum.
        energy_kwh: The expected energy.
    """

    month: str
    hours: float
    energy_cost: float
    lost_demand_cost: float
    peak_charges: tuple[PeakCost, ...]
    total_cost: float
    fixed_charges: float
    minimum_charge: float = 0.0
    energy_kwh: float = 0.0


@dataclass(frozen=True, eq=False)
class Bill:
    """The bill under the best power limits, beside that without them. Only the metered costs are simulated.

    Attributes:
        total_cost: The expected cost under the limits, with each peak charge paid on the limit.
        unlimited_total_cost: The same with all the chargers that the scenario itself allows.
        fixed_charges: The charges that no choice can change. They are in no total.
        months: Each month under the limits.
        unlimited_months: Each month without them.
        power_limit: The limits, as a scenario's ``[power_limit]`` table.
        search_gap: The most that other limits could save, or None if a local search chose them.
        metered_cost: The cost under the limits where each charge is paid on the peak that is reached.
        unlimited_metered_cost: The same without the limits.
        scenario: The scenario as it was given, without the limits.
        why_not_exact: Why the limits are not proved to be the best, or None if they are.
        left_out: The tariff's charges that are not in the bill, apart from holidays.
        caveats: A sentence for each way in which the tariff does not fit the station or the horizon.
    """

    total_cost: float
    unlimited_total_cost: float
    fixed_charges: float
    months: tuple[MonthBill, ...]
    unlimited_months: tuple[MonthBill, ...]
    power_limit: dict[str, Any]
    search_gap: float | None
    metered_cost: Estimate | None
    unlimited_metered_cost: Estimate | None
    scenario: Scenario = field(repr=False)
    why_not_exact: str | None = None
    left_out: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()


def parts_of(months: Iterable[MonthBill], with_minimum: bool) -> dict[str, float]:
    """Return each part of the total cost, summed over the months."""
    parts: dict[str, float] = {}
    for month in months:
        own = {ENERGY: month.energy_cost, LOST_SWAPS: month.lost_demand_cost}
        own |= {peak.name: peak.cost for peak in month.peak_charges}
        if with_minimum:
            own[MINIMUM] = month.minimum_charge
        for name, cost in own.items():
            parts[name] = parts.get(name, 0.0) + cost
    return parts


def pays_a_minimum(found: Bill) -> bool:
    """Return whether a minimum charge applies in any month of either choice."""
    return any(month.minimum_charge for month in (*found.months, *found.unlimited_months))
