"""A rule of thumb for what ready batteries are worth at a station of a family. It knows no policy but "always on".

The i-th ready battery is needed once i cars have come. Until then it could as well be charged later, so it is worth
the cheapest charge up to that time. With the probability that it saves a swap, by Erlang's loss formula at the present
demand, it is worth the penalty instead. Both count only as far as it is needed before the horizon.
"""

import math

import numpy as np

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.jit import inlined, kernel
from evswap_gym.families.encoder import ARRIVALS, BATTERIES, CHARGERS, COSTS, MEAN_HOURS, STEP_HOURS
from evswap_gym.simulation.events import BASE, LAST_STEP, STEP

_PRICE_HOURS = 0.8
"""Over which a charge's prices are averaged, if it takes one hour. This grows as the root of that time."""
_DEMAND_CHARGES = 2.0
"""The charging times over which demand is averaged."""
_LONGEST_WAIT_HOURS = 24.0


@inlined
def _loss_ratios(ratios: Floats, load: float, batteries: int, chargers: float) -> None:
    """Entry i is B(i) / B(i - 1), where B(i) is the share of swaps that a station of i batteries loses."""
    lost = 1.0
    for stock in range(1, batteries + 1):
        ratios[stock] = load / (min(stock, chargers) + load * lost)
        lost *= ratios[stock]


@kernel
def stock_potential(state: Ints, cumulative: Floats, parameters: Floats) -> Floats:
    """Return the value of the ready batteries beyond half of all, and of one more or less, in penalties."""
    potential = np.zeros((2, state.shape[1]))
    ratios = np.zeros(int(parameters[BATTERIES].max()) + 1)
    for column in range(state.shape[1]):
        row = state[BASE, column] + state[STEP, column]
        last = state[BASE, column] + state[LAST_STEP, column]
        ready = state[-1, column]
        batteries = int(parameters[BATTERIES, column])
        step_hours = parameters[STEP_HOURS, column]
        steps_per_charge = parameters[MEAN_HOURS, column] / step_hours
        arrived = cumulative[row, ARRIVALS]
        ahead = min(last - row, max(1, round(_DEMAND_CHARGES * steps_per_charge)))
        load = (cumulative[row + ahead, ARRIVALS] - arrived) / max(ahead, 1) * steps_per_charge
        _loss_ratios(ratios, load, batteries, parameters[CHARGERS, column])
        span = max(1, round(_PRICE_HOURS * math.sqrt(parameters[MEAN_HOURS, column]) / step_hours))
        start = row
        latest = min(last - span, row + int(_LONGEST_WAIT_HOURS / step_hours))
        cheapest = (cumulative[min(row + span, last), COSTS] - cumulative[row, COSTS]) / span
        to_come = cumulative[last, ARRIVALS] - arrived
        saves = 1.0
        for battery in range(1, max(ready + 1, batteries // 2) + 1):
            early = battery - 0.5 - math.sqrt(battery)  # the cars may come a standard deviation sooner
            while start < latest and cumulative[start + 1 + span, ARRIVALS] - arrived < early:
                start += 1
                cheapest = min(cheapest, (cumulative[start + span, COSTS] - cumulative[start, COSTS]) / span)
            saves *= ratios[batteries + 1 - battery]
            value = cheapest + saves * (1 - cheapest)
            spare = 1.7 * (battery - 0.5 - to_come) / math.sqrt(to_come + 0.1)  # a logistic curve for Poisson's
            if value > 0 and spare > -9:
                value /= 1 + math.exp(min(spare, 50.0))
            potential[0, column] += value * ((battery <= ready) - (battery <= batteries // 2))
            potential[1, column] += value * (ready <= battery <= ready + 1) / (2 if ready else 1)
    return potential
