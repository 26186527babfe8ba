"""The first tables of a search: a base-stock level for each row, from an inventory model that is solved backwards.

The state y is the number of batteries that are ready or charging. A charge costs the prices over the mean charging
time, and counts at once. The cars that are lost one lead time later follow Erlang's loss formula B(y, load), where the
load is the demand over that lead time. The lead time is the charging time less the patience. With x the state before
charging,

    H(y) = c y + penalty × arrivals × B(y) + E V'(y - cars served),    V(x) = min H(y) - c x,

where y runs from x up to what the chargers can add in the step. The step's level is the y at which H is least.
"""

import math

import numpy as np

from evswap_baselines.planning.search.rows import Rows
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.jit import kernel
from evswap_gym.model.piecewise import SAME_TIME, Piecewise

_LONGEST_STEP_HOURS = 0.25
_NEXT_TO_NOTHING = 1e-3
"""Of levels whose costs differ by less than this share of a battery's value, the highest is the safest."""


def first_guess(rows: Rows, price: Floats, penalty: Floats, most_chargers: Ints) -> Ints:
    """Return a target for each row, given the price, the penalty and the chargers that may run in each piece."""
    course = rows.course
    built = course.built
    scenario = course.scenario
    mean_hours = built.mean_hours
    starts = np.union1d(
        course.edges[:-1], np.arange(0, course.total_hours, np.clip(mean_hours / 2, 0.05, _LONGEST_STEP_HOURS))
    )
    starts = starts[np.diff(starts, append=course.total_hours) > SAME_TIME]
    lengths = np.diff(starts, append=course.total_hours)
    middles = starts + lengths / 2
    pieces = np.searchsorted(course.edges, middles) - 1
    lead_hours = max(mean_hours + built.swap_hours - built.patience_hours, mean_hours / 10)
    expected = course.demand.integral
    hourly = Piecewise(course.edges, price * scenario.charger_kw)
    charge_costs = mean_hours * hourly.means(starts, np.minimum(middles + mean_hours, course.total_hours))
    last_hourly = hourly.values[-1] if course.repeats else course.final_cost_of_an_owed_hour()
    battery_value = min(penalty.max() or math.inf, np.abs(charge_costs).max() or 1.0)
    levels = _levels(
        (scenario.batteries - np.arange(scenario.batteries + 1.0)) * mean_hours * last_hourly,
        expected(starts + lengths) - expected(starts),
        expected(middles + lead_hours) - expected(middles),
        Piecewise(course.edges, penalty).at(starts + lead_hours),
        charge_costs,
        most_chargers[pieces] * lengths / mean_hours,
        _NEXT_TO_NOTHING * battery_value,
    )
    return np.rint(rows.means(np.bincount(pieces, levels * lengths) / course.lengths)).astype(np.int64)


@kernel
def _levels(
    values: Floats, arrivals: Floats, loads: Floats, penalties: Floats, costs: Floats, room: Floats, tie: float
) -> Floats:
    """Return each step's level. ``values`` is V at the end, and ``room`` is what the chargers can add in a step."""
    size = len(values)
    levels = np.empty(len(arrivals))
    after_swaps = np.empty(size)
    totals = np.empty(size)
    for step in range(len(arrivals) - 1, -1, -1):
        mean = max(arrivals[step], 1e-12)
        spread = 6 * math.sqrt(mean) + 4
        weight = 0.0
        for stock in range(size):
            after_swaps[stock] = 0.0
        for cars in range(max(int(mean - spread), 0), int(mean + spread) + 1):
            probability = math.exp(cars * math.log(mean) - mean - math.lgamma(cars + 1))
            weight += probability
            for stock in range(size):
                after_swaps[stock] += probability * values[max(stock - cars, 0)]
        blocked = 1.0
        least = math.inf
        for stock in range(size):
            if stock:
                blocked = loads[step] * blocked / (stock + loads[step] * blocked)
            later = (1 - blocked) * after_swaps[stock] / weight + blocked * values[stock]
            totals[stock] = costs[step] * stock + penalties[step] * arrivals[step] * blocked + later
            least = min(least, totals[stock])
        level = size - 1
        while totals[level] > least + tie:
            level -= 1
        levels[step] = level
        for stock in range(size):
            reached = min(max(level, stock), stock + room[step])
            below = min(int(reached), size - 2)
            values[stock] = (
                totals[below] + (reached - below) * (totals[below + 1] - totals[below]) - costs[step] * stock
            )
    return levels
