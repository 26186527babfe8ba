"""The total cost as one period's limit moves, for a bill's picture."""

import numpy as np

from evswap_baselines.mdp.states import states_of
from evswap_baselines.planning.billing.local_search import true_cost
from evswap_baselines.planning.billing.months import Choice, Month
from evswap_baselines.planning.billing.periods import split_months
from evswap_baselines.planning.billing.results import Bill, MonthBill
from evswap_baselines.planning.billing.tier_lines import tier_lines
from evswap_baselines.running.progress import track
from evswap_baselines.solvers.optimum import backup_of
from evswap_gym.base.arrays import Floats, Ints


def _period_names(month: Month) -> np.ndarray:
    names = np.array([charge.name for charge in month.charges], str)
    return np.array([" + ".join(names[counted]) for counted in month.counts.T], str)


def _chosen_limits(month: Month, billed: MonthBill) -> Ints:
    paid = {peak.name: peak.chargers for peak in billed.peak_charges}
    peaks = np.array([paid.get(str(charge.name), 0) for charge in month.charges], np.int64)
    return np.minimum(np.where(month.counts, peaks[:, None], month.most).min(axis=0, initial=2**31), month.most)


def cost_curves(found: Bill, most: int) -> dict[str, tuple[Floats, Floats]]:
    """Return limits in kW and total costs, for each of the ``most`` periods whose charges are highest.

    The limit holds in every month that has the period, and the other periods keep their chosen limits.
    """
    station, months = split_months(found.scenario)
    bellman = backup_of(station)
    states = states_of(station)
    start = states.start_distribution(station)
    weights: dict[str, float] = {}
    for month in months:
        for name, fee in zip(_period_names(month).tolist(), month.period_fees, strict=True):
            weights[name] = weights.get(name, 0.0) + fee

    def total(name: str, level: int) -> float:
        values = states.final_values(station)
        for month, billed in zip(months[::-1], found.months[::-1], strict=True):
            limits = np.minimum(
                np.where(_period_names(month) == name, level, _chosen_limits(month, billed)), month.most
            )
            choices = [Choice(limits, line.added) for line in tier_lines(month)]
            costs = [0.0]
            if month.tiers or month.top_up(0.0):
                costs = [true_cost(bellman, month, choice, values, start) for choice in choices]
            choice = choices[int(np.argmin(costs))]
            values = bellman.backup(month.priced(choice.added).under(limits), values[None])[0]
            if month.tiers or month.top_up(0.0):
                values = values + min(costs) - np.vdot(values, start)
            else:
                values = values + month.peak_costs(limits).sum()
        return float(np.vdot(values, start))

    levels = np.unique(np.linspace(0, station.allowed.max(), 31).round().astype(int))
    return {
        name: (levels * station.scenario.charger_kw, np.array([total(name, level) for level in levels]))
        for name in track(sorted(weights, key=lambda each: -weights[each])[:most], "Trying other limits")
    }
