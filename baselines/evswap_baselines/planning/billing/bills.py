"""``bill``: the power limits that make the whole bill least, beside the bill without them."""

import math
import warnings

import numpy as np

from evswap_baselines.mdp import work_limits
from evswap_baselines.planning.billing import caveats
from evswap_baselines.planning.billing.flows import energy_cost, flows_by_month
from evswap_baselines.planning.billing.limit_search import best_choices
from evswap_baselines.planning.billing.limit_tables import limit_table
from evswap_baselines.planning.billing.local_search import local_choices
from evswap_baselines.planning.billing.meter import metered_cost
from evswap_baselines.planning.billing.months import Choice, Month, yearly_top_ups
from evswap_baselines.planning.billing.periods import split_months, station_under
from evswap_baselines.planning.billing.results import Bill, MonthBill, PeakCost
from evswap_baselines.planning.billing.tier_lines import why_not_the_least_of_lines
from evswap_baselines.scoring.episodes import Estimate, check_sampling
from evswap_baselines.solvers.optimum import DEFAULT_TOLERANCE
from evswap_gym import DataWarning, TooLargeError
from evswap_gym.loading import ScenarioLike, load_one_station
from evswap_gym.simulation.station import Station

_MINUTES_OF_WORK = 3e10
"""In the units of ``work_limits``."""
_SOLVES_PER_PERIOD = 8
"""About what each further period multiplies the search by."""


def bill(scenario: ScenarioLike, *, episodes: int | None = 200, seed: int = 0) -> Bill:
    """Choose a power limit for each month and each period of the peak charges, so that the whole bill is least.

    Demand tiers apply to the chosen limit, and energy tiers to the month's expected energy.

    Args:
        scenario: A station that has a ``start``.
        episodes: The episodes to simulate for the metered bills. With None they are left out.
        seed: Fixes those episodes.

    Returns:
        The limits, and the bill with them and without them.

    Raises:
        InputError: The scenario has no start, is a network, or has a peak charge with no rate or a negative one.
        TooLargeError: The search would take hours.
    """
    check_sampling(episodes, seed)
    given = load_one_station(scenario, "bill")
    station, months = split_months(given)
    _check_work(station, months)
    why_not_exact = next(filter(None, map(why_not_the_least_of_lines, months)), None)
    search_gap = None
    if why_not_exact is None:
        choices, least = best_choices(station, months)
        chosen = itemise(station, months, choices)
        if any(month.minimum_charge for month in chosen):
            why_not_exact = "a minimum charge applies"
        else:
            search_gap, why_not_exact = _search_gap(station, months, _total(chosen), least)
    if search_gap is None:
        choices = local_choices(station, months, choose_limits=True)
        chosen = itemise(station, months, choices)
    unlimited_choices = local_choices(station, months, choose_limits=False)
    unlimited = itemise(station, months, unlimited_choices)
    if why_not_exact and _total(unlimited) < _total(chosen):
        choices = unlimited_choices
        chosen = unlimited
    weeks = {month.name: month.week_under(choice.limits) for month, choice in zip(months, choices, strict=True)}
    peak_kw = min(station_under(station, months, choices).allowed.max(), station.batteries) * given.charger_kw
    month_kwh = max(month.energy_kwh * max(672 / month.hours, 1) for month in chosen)
    paid = sum(month.total_cost - month.lost_demand_cost + month.fixed_charges for month in chosen)
    return Bill(
        total_cost=_total(chosen),
        unlimited_total_cost=_total(unlimited),
        fixed_charges=sum(month.fixed_charges for month in chosen),
        months=chosen,
        unlimited_months=unlimited,
        power_limit=limit_table(station, weeks),
        search_gap=search_gap,
        metered_cost=_metered(station, months, choices, episodes, seed),
        unlimited_metered_cost=_metered(station, months, unlimited_choices, episodes, seed),
        scenario=given,
        why_not_exact=why_not_exact,
        left_out=caveats.left_out(given, len(months), paid),
        caveats=caveats.caveats(given, peak_kw, month_kwh),
    )


def _total(months: tuple[MonthBill, ...]) -> float:
    return sum(month.total_cost for month in months)


def _check_work(station: Station, months: list[Month]) -> None:
    work = work_limits.solve_work(station)
    solves = [min(_SOLVES_PER_PERIOD ** len(month.most), math.prod((month.most + 1).tolist())) for month in months]
    if sum(solves) // len(months) > int(work_limits.MAX_JOB_WORK / work):
        raise TooLargeError(
            f"the peak charges make {max(len(month.most) for month in months):,} periods in a month, and each "
            f"multiplies the search by about {_SOLVES_PER_PERIOD}, so it would take hours. Join some of the charges, "
            "or take fewer phases or a shorter horizon"
        )
    if len(station.phases) > 1 and work * sum(solves) / len(months) > _MINUTES_OF_WORK:
        warnings.warn(
            f"with {len(station.phases)} charging phases this bill may take many minutes. Fewer are much faster; "
            "for a fit, set max_phases = 1 or 2 in [charging]",
            DataWarning,
            stacklevel=3,
        )


def _search_gap(station: Station, months: list[Month], total: float, least: float) -> tuple[float, str | None]:
    """Return the most that other limits could save after the branch and bound, and why that is not zero."""
    credit = sum(float((month.fees - month.true_fees).max(axis=1).sum()) for month in months)
    if credit > 0:
        return max(total - least, 0.0) + credit, "a demand tier is a credit"
    if station.on_grid and total - least > DEFAULT_TOLERANCE * abs(total):
        return total - least, "a step of the grid lies across a month's end"
    return 0.0, None


def itemise(station: Station, months: list[Month], choices: list[Choice]) -> tuple[MonthBill, ...]:
    """Return each month's expected costs under these choices."""
    all_flows = flows_by_month(station_under(station, months, choices), months)
    energy_costs = []
    charges = []
    for month, choice, flows in zip(months, choices, all_flows, strict=True):
        energy_costs.append(energy_cost(month, flows, choice.added, choice.limits.max(initial=0)))
        before_minimum = energy_costs[-1] + float(month.peak_costs(choice.limits).sum())
        charges.append(before_minimum + float(month.top_up(before_minimum)))
    bills = []
    for place, (month, choice, flows) in enumerate(zip(months, choices, all_flows, strict=True)):
        peaks = tuple(
            PeakCost(str(charge.name), chargers, chargers * station.scenario.charger_kw, cost)
            for charge, chargers, cost, periods in zip(
                month.charges,
                month.peaks(choice.limits).tolist(),
                month.peak_costs(choice.limits).tolist(),
                month.counts,
                strict=True,
            )
            if periods.any()
        )
        before_minimum = energy_costs[place] + sum(peak.cost for peak in peaks)
        minimum_charge = float(month.top_up(before_minimum) + yearly_top_ups(months, charges)[place])
        bills.append(
            MonthBill(
                month=month.name,
                hours=month.hours,
                energy_cost=energy_costs[place],
                lost_demand_cost=flows.lost_demand_cost,
                peak_charges=peaks,
                total_cost=before_minimum + minimum_charge + flows.lost_demand_cost,
                fixed_charges=month.fixed_charges,
                minimum_charge=minimum_charge + 0.0,
                energy_kwh=flows.total_kwh,
            )
        )
    return tuple(bills)


def _metered(
    station: Station, months: list[Month], choices: list[Choice], episodes: int | None, seed: int
) -> Estimate | None:
    if not episodes:
        return None
    charger_kw = station.scenario.charger_kw
    peaks_kw = [
        np.asarray(month.peaks(choice.limits) * charger_kw) for month, choice in zip(months, choices, strict=True)
    ]
    return metered_cost(station_under(station, months, choices), months, peaks_kw, episodes, seed)
