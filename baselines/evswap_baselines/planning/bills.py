"""The bill with peak charges: the power limits that make it least, beside the plan without them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.states import states_of
from evswap_baselines.planning.limit_search import best_limits
from evswap_baselines.planning.meter import metered_cost
from evswap_baselines.planning.periods import ENERGY, LOST_SWAPS, Month, charge_names, limit_schedule, split_months
from evswap_baselines.running.progress import track
from evswap_baselines.scoring.episodes import Estimate, check_sampling
from evswap_baselines.solvers.optimum import DEFAULT_TOLERANCE, backup_of
from evswap_baselines.solvers.value_tables import COST, LOST, final_rows
from evswap_gym import Scenario, load_scenario
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.loading import ScenarioLike
from evswap_gym.simulation.station import Station, station_of

_SOLVES_PER_PERIOD = 8
"""About what each further period multiplies the search by."""


@dataclass(frozen=True)
class PeakCost:
    """One peak charge in one month, on the highest limit in its times."""

    name: str
    chargers: int
    limit_kw: float
    cost: float


@dataclass(frozen=True)
class MonthBill:
    """Expected costs. ``energy_cost`` holds any final charge cost, and ``total_cost`` no fixed charges."""

    month: str
    hours: float
    energy_cost: float
    lost_demand_cost: float
    peak_charges: tuple[PeakCost, ...]
    total_cost: float
    fixed_charges: float


@dataclass(frozen=True, eq=False)
class Bill:
    """``metered_cost`` is simulated, and all else exact. Fixed charges are in no total."""

    total_cost: float
    unlimited_total_cost: float
    fixed_charges: float
    months: tuple[MonthBill, ...]
    unlimited_months: tuple[MonthBill, ...]
    power_limit: dict[str, Any]
    """The table for a scenario."""
    search_gap: float
    """The most that other limits could save. It is 0, unless a step of a grid lies across a month's end."""
    metered_cost: Estimate | None
    unlimited_metered_cost: Estimate | None
    scenario: Scenario = field(repr=False)
    """As it was given, without the limits."""


def bill(scenario: ScenarioLike, *, episodes: int | None = 200, seed: int = 0) -> Bill:
    """Choose a limit for each month and each period of the peak charges, so that the whole bill is least.

    The unlimited plan may run all chargers that the scenario's own power limit allows. The metered bills are
    simulated over ``episodes``; None leaves them out.
    """
    check_sampling(episodes, seed)
    given = load_scenario(scenario)
    station, months = split_months(given)
    solves = np.mean([min(_SOLVES_PER_PERIOD ** len(each.most), np.prod(each.most + 1.0)) for each in months])
    work_limits.check_work(station, solves * work_limits.solve_work(station))
    limits, least = best_limits(station, months)
    table = limit_schedule(station, months, limits)
    highest = [month.most for month in months]
    limited = load_scenario(given, power_limit=table)
    chosen = _itemised(*split_months(limited), months, limits)
    unlimited = _itemised(station, months, months, highest)
    total = sum(month.total_cost for month in chosen)
    metered, unlimited_metered = (
        metered_cost(station_of(each), months, own, episodes, seed) if episodes else None
        for each, own in ((limited, limits), (given, highest))
    )
    return Bill(
        total_cost=total,
        unlimited_total_cost=sum(month.total_cost for month in unlimited),
        fixed_charges=sum(month.fixed_charges for month in chosen),
        months=chosen,
        unlimited_months=unlimited,
        power_limit=table,
        search_gap=total - least if station.on_grid and total - least > DEFAULT_TOLERANCE * abs(total) else 0.0,
        metered_cost=metered,
        unlimited_metered_cost=unlimited_metered,
        scenario=given,
    )


def _from_each_month_on(station: Station, months: list[Month]) -> Floats:
    """(months + 1, 2): the cost and the lost swaps to be expected, as seen from time 0."""
    bellman = backup_of(station)
    rows = [final_rows(station)]
    for month in track(months[::-1], "Solving the chosen plan"):
        rows.insert(0, bellman.backup(month.timetable, rows[0]))
    start = states_of(station).start_distribution(station)
    totals = np.zeros((len(rows), 2))
    for place in track(range(len(months)), "Splitting it by month"):
        for row in (COST, LOST):
            wanted = rows[place][row]
            for earlier in reversed(range(place)):
                if np.ptp(wanted) <= 1e-10 * np.abs(wanted).max():  # the state before no longer matters
                    break
                pair = np.array([rows[earlier + 1][COST], wanted])
                wanted = bellman.backup(months[earlier].timetable, pair, lost_weight=0.0)[LOST]
            totals[place, row] = np.vdot(wanted, start)
    return totals


def _itemised(station: Station, solved: list[Month], months: list[Month], limits: list[Ints]) -> tuple[MonthBill, ...]:
    """``solved`` has the timetables of ``station``, whose limits are in force."""
    scenario, names, bills = station.scenario, charge_names(station.scenario), []
    hours = np.diff(np.minimum(station.clock.months()[1], station.horizon_hours)).tolist()
    flows = (-np.diff(_from_each_month_on(station, solved), axis=0)).tolist()
    for month, own, (cost, lost), length in zip(months, limits, flows, hours, strict=False):
        peaks = tuple(
            PeakCost(names[charge], peak, peak * scenario.charger_kw, peak * float(month.rates[charge]))
            for charge, peak in enumerate(month.peaks(own).tolist())
            if month.counts[charge].any()
        )
        fixed = scenario.fixed_charge_per_month + scenario.fixed_charge_per_day * length / 24
        lost_cost = lost * station.penalty
        bills.append(MonthBill(month.name, length, cost - lost_cost, lost_cost, peaks, cost + month.fee(own), fixed))
    return tuple(bills)


def parts_of(months: Iterable[MonthBill]) -> dict[str, float]:
    """Each part of the total cost, summed over the months."""
    parts: dict[str, float] = {}
    for month in months:
        peaks = [(peak.name, peak.cost) for peak in month.peak_charges]
        for name, cost in ((ENERGY, month.energy_cost), (LOST_SWAPS, month.lost_demand_cost), *peaks):
            parts[name] = parts.get(name, 0.0) + cost
    return parts


def cost_curves(found: Bill, most: int) -> dict[str, tuple[Floats, Floats]]:
    """For the dearest periods: limits in kW, and the total cost if that one holds in every month that has the period.

    The other periods keep their chosen limits.
    """
    station, months = split_months(found.scenario)
    names = charge_names(found.scenario)
    bellman = backup_of(station)
    states = states_of(station)
    weights = dict[str, float]()
    labels = [np.array([" + ".join(np.array(names)[each]) for each in month.counts.T], str) for month in months]
    chosen = []
    for month, own, billed in zip(months, labels, found.months, strict=True):
        paid = {peak.name: peak.chargers for peak in billed.peak_charges}
        chosen.append(month.allowed_by(np.array([paid.get(name, 0) for name in names], np.int64)))
        for label, rate in zip(own.tolist(), month.rates @ month.counts, strict=True):
            weights[label] = weights.get(label, 0.0) + rate

    def total(label: str, level: int) -> float:
        values = states.final_values(station)[None]
        for month, own, limits in reversed(list(zip(months, labels, chosen, strict=True))):
            limits = np.minimum(np.where(own == label, level, limits), month.most)
            values = bellman.backup(month.under(limits), values) + month.fee(limits)
        return float(np.vdot(values, states.start_distribution(station)))

    levels = np.unique(np.linspace(0, station.allowed.max(), 31).round().astype(int))
    return {
        label: (levels * station.scenario.charger_kw, np.array([total(label, level) for level in levels]))
        for label in track(sorted(weights, key=lambda each: -weights[each])[:most], "Trying other limits")
    }
