"""The figures of a policy on the built station, for the whole horizon and month by month, and what they leave out."""

from dataclasses import dataclass

import numpy as np

from evswap_baselines.planning.meter.calendar import ENERGY, FIXED, LOST_SWAPS, MINIMUM, OWED
from evswap_baselines.planning.meter.meter import bill_load
from evswap_baselines.planning.outcomes import Outcomes
from evswap_baselines.planning.station.course import chargers_within
from evswap_baselines.running.sampling import half_width
from evswap_gym import Scenario
from evswap_gym.base.arrays import Floats


@dataclass(frozen=True)
class PlanFigures:
    """One policy on the built station, as means over episodes that the search has not seen.

    Attributes:
        policy: "targets", "price-cutoff" or "always-on".
        cost: The whole bill at the meter without its fixed charges, the penalties for lost cars, and the charging that
            is still owed at the horizon.
        cost_half_width: Half the width of its 95% interval.
        lost_swaps: The cars that are lost.
        mean_wait_minutes: The mean wait of the cars that are served.
        energy_kwh: The chargers' energy.
        cost_per_served_swap: The cost over the number of cars served, or None if none is. It leaves out what a site
            would pay without the station.
        worst_day: The calendar day with the lowest share of its cars served.
        worst_day_service: That share.
        invoice: What the utility asks for: the whole bill with its fixed charges, and no penalties.
        served_share: The share of all the cars that is served.
        peak_kw: The highest power that is bought in a demand window.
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
    invoice: float
    served_share: float
    peak_kw: float


@dataclass(frozen=True)
class PeakCost:
    """One peak charge in one month.

    Attributes:
        name: The charge's name.
        chargers: The most chargers that the limit ever lets run in its times.
        limit_kw: The highest limit in its times.
        cost: The mean charge, which is paid on the peak that is reached.
        peak_kw: The mean of that peak. For a yearly charge it is the year's.
    """

    name: str
    chargers: int
    limit_kw: float
    cost: float
    peak_kw: float


@dataclass(frozen=True)
class MonthBill:
    """The mean costs of one calendar month.

    Attributes:
        month: Such as "2025-07", or "month 1" for a scenario with no start.
        hours: How much of the month the horizon covers.
        energy_cost: The cost of the energy with its tiers, less what is sold. In the last month it includes the
            charging that is still owed.
        lost_demand_cost: The penalties for lost swaps.
        peak_charges: Each charge that counts in the month.
        total_cost: The sum of these and of the minimum charge. It holds no fixed charges.
        fixed_charges: The charges that no choice can change.
        minimum_charge: What is added to reach the tariff's minimum.
        energy_kwh: The energy that is bought.
        invoice: What the utility asks for: no penalties and no owed charging, but the fixed charges.
    """

    month: str
    hours: float
    energy_cost: float
    lost_demand_cost: float
    peak_charges: tuple[PeakCost, ...]
    total_cost: float
    fixed_charges: float
    minimum_charge: float
    energy_kwh: float
    invoice: float


def invoice_parts(month: MonthBill) -> dict[str, float]:
    """Return the parts of a month's invoice, which sum to it."""
    parts = {peak.name: peak.cost for peak in month.peak_charges} | {
        MINIMUM: month.minimum_charge,
        FIXED: month.fixed_charges,
    }
    return {ENERGY: month.invoice - sum(parts.values())} | parts


def further_costs(month: MonthBill) -> dict[str, float]:
    """Return the parts of a month's cost that are in no invoice."""
    return {LOST_SWAPS: month.lost_demand_cost, OWED: month.energy_cost - invoice_parts(month)[ENERGY]}


def figures_of(policy: str, outcomes: Outcomes) -> PlanFigures:
    """Return the figures of one round."""
    course = outcomes.course
    months = outcomes.months
    cost = float(outcomes.costs.mean())
    served = float(outcomes.served.mean())
    without_the_station = 0.0
    if course.other_kw.any():
        idle = np.zeros((1, course.measured.stop - course.measured.start))
        without_the_station = sum(float(each.total[0]) for each in bill_load(months, idle))
    service = outcomes.service_by_day
    worst = int(np.where(outcomes.cars_by_day > 0, service, np.inf).argmin())
    return PlanFigures(
        policy=policy,
        cost=cost,
        cost_half_width=half_width(outcomes.costs) if len(outcomes.costs) > 1 else 0.0,
        lost_swaps=float(outcomes.lost.mean()) / course.rounds,
        mean_wait_minutes=60 * float(outcomes.waited_hours.mean()) / served if served else 0.0,
        energy_kwh=float(outcomes.energy_kwh.mean()) / course.rounds,
        cost_per_served_swap=(cost * course.rounds - without_the_station) / served if served else None,
        worst_day=course.day_name(worst),
        worst_day_service=float(service[worst]),
        invoice=float(outcomes.paid.mean() + sum(month.fixed_charges for month in months)) / course.rounds,
        served_share=outcomes.served_share,
        peak_kw=float(np.max([each.highest_kw for each in outcomes.charges], axis=0).mean()),
    )


def month_bills(outcomes: Outcomes, limits_kw: Floats) -> tuple[MonthBill, ...]:
    """Return the bill of each month for one round, given the limit in each piece."""
    course = outcomes.course
    scenario = course.scenario

    def mean(values: Floats | float) -> float:
        return float(np.mean(values)) / course.rounds

    # Where nothing limits the station, its limit is what it can draw.
    most_kw = course.other_kw + min(scenario.chargers, scenario.batteries) * scenario.charger_kw
    limits_kw = np.minimum(limits_kw, course.own_limit_kw)
    chargers = chargers_within(scenario, np.minimum(limits_kw, most_kw), course.other_kw)
    limits_kw = np.where(np.isfinite(limits_kw), limits_kw, np.maximum(most_kw, 0))
    bills = []
    for month, charges, lost in zip(outcomes.months, outcomes.charges, outcomes.lost_by_month, strict=True):
        peaks = tuple(
            PeakCost(
                name=str(charge.name),
                chargers=int(chargers[month.pieces][counted].max(initial=0)),
                limit_kw=float(limits_kw[month.pieces][counted].max(initial=0)),
                cost=mean(costs),
                peak_kw=float(peaks_kw.mean()),
            )
            for charge, counted, costs, peaks_kw in zip(
                month.charges, month.counted, charges.peak_costs, charges.peaks_kw, strict=True
            )
            if counted.any() or charge.per == "year"
        )
        owed = mean(outcomes.owed_cost) if month is outcomes.months[-1] else 0.0
        penalties = scenario.lost_swap_penalty * mean(lost)
        bills.append(
            MonthBill(
                month=month.calendar.name,
                hours=round(mean(month.hours), 9),
                energy_cost=mean(charges.energy) + owed,
                lost_demand_cost=penalties,
                peak_charges=peaks,
                total_cost=mean(charges.total) + owed + penalties,
                fixed_charges=mean(month.fixed_charges),
                minimum_charge=mean(charges.top_up),
                energy_kwh=mean(charges.bought_kwh),
                invoice=mean(charges.total + month.fixed_charges),
            )
        )
    return tuple(bills)


def left_out(scenario: Scenario, keeps_limits: bool) -> tuple[str, ...]:
    """Return the charges that the bill lacks."""
    charges = list(scenario.tariff.left_out) if scenario.tariff else []
    if keeps_limits:
        charges.append("the peak charges, which the scenario's limits have settled")
    return tuple(charges)


def caveats(scenario: Scenario, peak_kw: float, months: tuple[MonthBill, ...]) -> tuple[str, ...]:
    """Return a sentence for each way in which the tariff does not fit the station or the horizon."""
    sentences = []
    longest = max(months, key=lambda month: month.hours)
    month_kwh = longest.energy_kwh * max(720 / longest.hours, 1)
    facts = scenario.tariff
    if facts is None:
        return ()
    clock = scenario.clock()
    if facts.ended and facts.ended < clock.label(scenario.horizon_hours)[:10]:
        sentences.append(f"The tariff ended on {facts.ended}.")
    if facts.covers_only == "delivery":
        sentences.append("The tariff covers delivery only. Add the price of the energy itself with add in [price].")
    if facts.covers_only == "energy":
        sentences.append("The tariff covers energy only, and not its delivery.")
    sizes = [
        (peak_kw, facts.least_kw, facts.most_kw, "kW"),
        (month_kwh, facts.least_kwh, facts.most_kwh, "kWh a month"),
    ]
    for size, least, most, unit in sizes:
        if size < (least or 0) or size > (most or np.inf):
            end = f"at least {least:,g}" if size < (least or 0) else f"at most {most:,g}"
            sentences.append(f"The tariff is for customers of {end} {unit}, and this station has {size:,.0f}.")
    return tuple(sentences)
