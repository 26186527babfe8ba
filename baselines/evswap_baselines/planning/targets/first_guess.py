"""The first stage of the search: a base-stock level for each block, from an inventory model that is solved backwards.

The state y is the number of batteries that are ready or charging. A charge costs the prices over the mean charging
time, and counts at once. The cars that are lost one lead time later follow Erlang's loss formula B(y, load), where the
load is the demand over that lead time. The lead time is the charging time less the patience. With x the state before
charging,

    H(y) = c y + penalty × arrivals × B(y) + E V'(y - cars served),    V(x) = min H(y) - c x,

where y runs from x up to what the chargers can add in the step. The step's level is the y at which H is least.
"""

import numpy as np
from scipy.special import gammaln, xlogy

from evswap_baselines.planning.targets.course import Course
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.model.piecewise import Piecewise

_LONGEST_STEP_HOURS = 0.25
_NEXT_TO_NOTHING = 1e-3
"""Of levels whose costs differ by less than this share of a battery's value, the highest is the safest."""


def _poisson_logs(counts: Floats, mean: float) -> Floats:
    logs: Floats = xlogy(counts, mean) - mean - gammaln(counts + 1)
    return logs


def first_guess(course: Course, penalty_by_day: Floats) -> Ints:
    """Return a target for each block."""
    station = course.station
    mean_hours = course.mean_hours
    total = course.total_hours
    cuts = np.arange(0, station.horizon_hours - 1e-6, min(_LONGEST_STEP_HOURS, max(mean_hours / 2, 0.05)))
    pieces = course.pieces(penalty_by_day, cuts)
    starts = pieces.edges[:-1]
    lengths = np.diff(pieces.edges)
    lead_hours = max(mean_hours + course.built.swap_hours - course.built.patience_hours, mean_hours / 10)
    expected = course.demand.integral
    arrivals = expected(starts + lengths) - expected(starts)
    loads = expected(starts + lengths / 2 + lead_hours) - expected(starts + lengths / 2)
    penalties = Piecewise(pieces.edges, pieces.penalty).at(starts + lead_hours)
    prices = Piecewise(pieces.edges, pieces.charger_cost)
    charge_costs = mean_hours * prices.means(starts, np.minimum(starts + lengths / 2 + mean_hours, total))
    stock = np.arange(station.batteries + 1.0)
    last_price = pieces.charger_cost[-1] if course.repeats else course.final_cost_per_hour
    values = (station.batteries - stock) * mean_hours * last_price
    levels = np.empty(len(starts))
    for step in reversed(range(len(starts))):
        logs = _poisson_logs(stock, max(loads[step], 1e-12))
        blocked = np.exp(logs - np.logaddexp.accumulate(logs))
        most = int(arrivals[step] + 8 * arrivals[step] ** 0.5 + 8)
        probabilities = np.exp(_poisson_logs(np.arange(most + 1.0), arrivals[step]))
        after_swaps = np.convolve(np.pad(values, (most, 0), "edge"), probabilities / probabilities.sum(), "valid")
        later = after_swaps + blocked * (values - after_swaps)
        costs = charge_costs[step] * stock + penalties[step] * arrivals[step] * blocked + later
        levels[step] = np.flatnonzero(costs <= costs.min() + _NEXT_TO_NOTHING * station.battery_value)[-1]
        reached = np.clip(levels[step], stock, stock + pieces.allowed[step] * lengths[step] / mean_hours)
        values = np.interp(reached, stock, costs) - charge_costs[step] * stock
    weights = lengths * course.is_measured(starts + lengths / 2)
    mean_levels = np.bincount(pieces.block, weights * levels) / np.bincount(pieces.block, weights)
    return np.rint(mean_levels).astype(np.int64)
