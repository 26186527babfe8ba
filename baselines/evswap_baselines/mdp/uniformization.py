"""One step of the continuous-time chain under a standing order, with no time-step error.

With q at least the rate of leaving any state, and P = I + Q / q, the chain moves by P at the ticks of
a Poisson clock of rate q. So over h hours exp(Qh) = Σ_k w_k P^k for Poisson weights w of mean qh, and
the time spent after exactly k ticks is (w_{k+1} + w_{k+2} + ...) / q. Only sparse products are needed.
"""

import math

import numpy as np

from evswap_baselines.mdp.chain import Chain
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.jit import kernel

_MOST_TICKS = 400.0
"""A piece with more ticks than this on average is taken in parts, before exp(-qh) underflows."""
_TERMS = 640


@kernel
def _tick(chances: Floats, chain: Chain, movers: Ints, arrival_rate: float) -> float:
    """Fill the chance (moves, states) of each move at a tick, and return q. ``movers`` is (J + 1, states)."""
    ready, leaving = len(movers) - 1, np.zeros(chances.shape[1])
    for move, source in enumerate(chain.sources):
        rate = chain.weights[move] * (arrival_rate if source == ready else 1.0)
        for state in range(len(leaving)):
            chances[move, state] = rate * movers[source, state]
            leaving[state] += chances[move, state]
    clock = max(leaving.max(), 1e-9)
    chances *= 1 / clock
    return clock


@kernel
def _poisson(weights: Floats, clock: float, hours: float) -> int:
    """Fill row 0 with w and row 1 with the hours spent after k ticks. Returns the number of terms."""
    mean, last = clock * hours, 0
    weights[0, 0] = math.exp(-mean)
    while last < mean or weights[0, last] > 1e-15 * min(mean, 1.0):
        last += 1
        weights[0, last] = weights[0, last - 1] * mean / last
    tail = 0.0
    for term in range(last, -1, -1):
        weights[1, term] = tail / clock
        tail += weights[0, term]
    return last + 1


@kernel
def action_values(later: Floats, pieces: Floats, chain: Chain, movers: Ints, penalty: float) -> Floats:
    """Q (actions, states): the cost of the step's ``pieces``, plus ``later`` where the step ends."""
    states, ready = len(later), movers.shape[1] - 1
    table = np.empty((len(movers), states))
    chances, weights = np.empty(chain.successors.shape), np.empty((2, _TERMS))
    cost, old, new = np.empty(states), np.empty(states), np.empty(states)
    for action in range(len(movers)):
        end = table[action]
        end[:] = later
        for hours, arrival_rate, charger_cost in pieces[::-1]:
            for state in range(states):
                cost[state] = penalty * arrival_rate * (1 - movers[action, ready, state])
                for phase in range(ready):
                    cost[state] += charger_cost * movers[action, phase, state]
            clock = _tick(chances, chain, movers[action], arrival_rate)
            parts = math.ceil(clock * hours / _MOST_TICKS)
            terms = _poisson(weights, clock, hours / parts)
            for _ in range(parts):
                old[:] = 0.0
                for term in range(terms - 1, -1, -1):
                    at_end, spent = weights[0, term], weights[1, term]
                    for state in range(states):
                        new[state] = old[state] + at_end * end[state] + spent * cost[state]
                    for move in range(len(chances)):
                        for state in range(states):
                            new[state] += chances[move, state] * (old[chain.successors[move, state]] - old[state])
                    old, new = new, old
                end[:] = old
    return table


@kernel
def propagate(mass: Floats, pieces: Floats, chain: Chain, movers: Ints) -> tuple[Floats, Floats]:
    """From the probability (actions, states) of each order and state at the step's start: that of each
    state at its end, and the expected charger-hours, charging cost and lost swaps."""
    states, ready = mass.shape[1], movers.shape[1] - 1
    after, totals = np.zeros(states), np.zeros(3)
    chances, weights = np.empty(chain.successors.shape), np.empty((2, _TERMS))
    end, spent, old, new = np.empty(states), np.empty(states), np.empty(states), np.empty(states)
    for action in range(len(movers)):
        if not mass[action].any():
            continue
        end[:] = mass[action]
        for hours, arrival_rate, charger_cost in pieces:
            clock = _tick(chances, chain, movers[action], arrival_rate)
            parts = math.ceil(clock * hours / _MOST_TICKS)
            terms = _poisson(weights, clock, hours / parts)
            spent[:] = 0.0
            for _ in range(parts):
                old[:] = end
                end[:] = 0.0
                for term in range(terms):
                    at_end, waited = weights[0, term], weights[1, term]
                    for state in range(states):
                        end[state] += at_end * old[state]
                        spent[state] += waited * old[state]
                        new[state] = old[state]
                    for move in range(len(chances)):
                        for state in range(states):
                            flow = chances[move, state] * old[state]
                            new[state] -= flow
                            new[chain.successors[move, state]] += flow
                    old, new = new, old
            for state in range(states):
                totals[2] += spent[state] * arrival_rate * (1 - movers[action, ready, state])
                for phase in range(ready):
                    totals[0] += spent[state] * movers[action, phase, state]
                    totals[1] += spent[state] * movers[action, phase, state] * charger_cost
        for state in range(states):
            # Subnormal numbers are many times slower, and a chance this small changes no digit.
            after[state] += end[state] if end[state] > 1e-150 else 0.0
    return after, totals
