"""The expected cost, lost swaps and energy of each month, under the optimal policy for a timetable."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from evswap_baselines.mdp.states import states_of
from evswap_baselines.planning.billing.months import Month
from evswap_baselines.running.progress import track
from evswap_baselines.solvers.optimum import backup_of
from evswap_baselines.solvers.value_tables import COST, LOST, BellmanBackup, final_rows
from evswap_gym.base.arrays import Bools, Floats
from evswap_gym.simulation.station import Station, Timetable


@dataclass(frozen=True, eq=False)
class Flows:
    """The expected values of one month."""

    charging_cost: float
    """At the timetable's prices, which hold what the choice adds to them."""
    lost_demand_cost: float
    total_kwh: float
    tier_kwh: Floats
    """The energy in the times of each table of tiers."""


def _charger_hours(bellman: BellmanBackup, timetable: Timetable, later: Floats, counted: Bools) -> Floats:
    """Return the expected charger-hours in the counted pieces, by starting state. V after them is ``later``."""
    rows = np.array([later, np.zeros_like(later)])
    runs = [0, *np.flatnonzero(np.diff(counted)) + 1, len(counted)]
    for first, end in reversed(list(pairwise(runs))):
        if first < end:
            rows = bellman.backup(
                timetable.part(first, end), rows, lost_weight=0.0, charger_weight=float(counted[first])
            )
    hours: Floats = rows[LOST]
    return hours


def energy_by_state(bellman: BellmanBackup, month: Month, timetable: Timetable, later: Floats) -> list[Floats]:
    """Return the month's expected kWh, and then that of each table of tiers, from each state at its start."""
    by_pieces: dict[bytes, Floats] = {}
    masks = [np.ones(len(timetable.draws), bool), *month.in_tiers]
    for counted in masks:
        if counted.tobytes() not in by_pieces:
            by_pieces[counted.tobytes()] = _charger_hours(bellman, timetable, later, counted)
    return [by_pieces[counted.tobytes()] * month.scenario.charger_kw for counted in masks]


def flows_by_month(station: Station, months: list[Month]) -> list[Flows]:
    """Return each month's flows under the station's optimum, as they are expected at time 0."""
    bellman = backup_of(station)
    start = states_of(station).start_distribution(station)
    edges = np.cumsum([0, *(len(month.timetable.draws) for month in months)])
    timetables = [station.timetable.part(first, end) for first, end in pairwise(edges)]
    from_month_on = [final_rows(station)]
    for timetable in track(timetables[::-1], "Solving the schedule"):
        from_month_on.insert(0, bellman.backup(timetable, from_month_on[0]))

    def expected(values: Floats, place: int) -> float:
        """Return the mean of a function of the state at a month's start."""
        for earlier in reversed(range(place)):
            if np.ptp(values) <= 1e-10 * np.abs(values).max():  # the state before no longer matters
                break
            rows = np.array([from_month_on[earlier + 1][COST], values])
            values = bellman.backup(timetables[earlier], rows, lost_weight=0.0)[LOST]
        return float(np.vdot(values, start))

    flows = []
    later_cost = later_lost = 0.0
    for place in track(range(len(months))[::-1], "Splitting it by month"):
        cost, lost = (expected(row, place) for row in from_month_on[place])
        by_state = energy_by_state(bellman, months[place], timetables[place], from_month_on[place + 1][COST])
        total_kwh, *tier_kwh = (expected(each, place) for each in by_state)
        lost_demand_cost = (lost - later_lost) * station.penalty
        flows.append(Flows(cost - later_cost - lost_demand_cost, lost_demand_cost, total_kwh, np.array(tier_kwh)))
        later_cost = cost
        later_lost = lost
    return flows[::-1]


def energy_cost(month: Month, flows: Flows, added: Floats, peak_chargers: int) -> float:
    """Return the month's true cost of energy, with its tiers in the place of what the choice added for them."""
    peak_kw = peak_chargers * month.scenario.charger_kw
    return float(
        flows.charging_cost - added @ flows.tier_kwh + month.tier_cost(flows.total_kwh, flows.tier_kwh, peak_kw)
    )
