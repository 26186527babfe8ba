"""The paper's HJB equations on SciPy alone, for making expected values. It shares no code with the package.

A state is the number of depleted batteries in each phase. In each state the chargers go to the phases in which they
lower the cost fastest, as long as that pays for the energy. It is slow, so keep to a few dozen states.
"""

from itertools import product

import numpy as np
from scipy.integrate import solve_ivp


def optimal_cost(batteries, chargers, penalty, initial, rates, pieces):
    """Return V(0) with every battery ready.

    Args:
        batteries: N.
        chargers: K.
        penalty: The cost of a lost swap.
        initial: The probability that a depleted battery starts in each phase.
        rates: The sub-generator of the charging time, per hour.
        pieces: For each stretch of time in order: its hours, its arrival rate, and the cost of a charger-hour.
    """
    phases = range(len(initial))
    states = [state for state in product(range(batteries + 1), repeat=len(initial)) if sum(state) <= batteries]
    number = {state: place for place, state in enumerate(states)}

    def moved(state, source, target):
        return number[tuple(count - (phase == source) + (phase == target) for phase, count in enumerate(state))]

    def slope(_, values, arrival_rate, charger_cost):
        slopes = np.zeros(len(states))
        for place, state in enumerate(states):
            if sum(state) == batteries:
                slopes[place] = arrival_rate * penalty
            else:
                after = sum(initial[phase] * values[moved(state, None, phase)] for phase in phases)
                slopes[place] = arrival_rate * (after - values[place])
            net_costs = []
            for source in (phase for phase in phases if state[phase]):
                drift = -sum(rates[source]) * (values[moved(state, source, None)] - values[place])
                for target in phases:
                    drift += rates[source][target] * (values[moved(state, source, target)] - values[place])
                net_costs += [min(charger_cost + drift, 0.0)] * state[source]
            slopes[place] += sum(sorted(net_costs)[:chargers])
        return slopes

    values = np.zeros(len(states))
    for hours, *arguments in reversed(pieces):
        values = solve_ivp(slope, (0, hours), values, args=arguments, rtol=1e-9, atol=1e-9).y[:, -1]
    return values[0]
