"""One step of the continuous-time chain under a standing order, with no time-step error.

With q at least the rate of leaving any state, and P = I + Q / q, the chain moves by P at the ticks of
a Poisson clock of rate q. So over h hours exp(Qh) = Σ_k w_k P^k for Poisson weights w of mean qh, and
the time spent after exactly k ticks is (w_{k+1} + w_{k+2} + ...) / q. Only sparse products are needed.
"""

import math

import numpy as np

from evswap_baselines.mdp.states import Chain
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.jit import kernel, lean_kernel

MOST_TICKS = 400.0
"""A piece must not have more ticks than this on average, or exp(-qh) underflows."""
TERMS = 640
ROUNDING = 1e-15
UP, DOWN, COST, VECTOR, OLD, NEW = range(6)
"""The rows of the working array of a chain with one phase."""
_LINE_BLOCK = 600
"""Entries that are worked on together, and so stay in the processor's first cache."""


@kernel
def _tick(
    probabilities: Floats, running: Floats, chain: Chain, movers: Ints, arrival_rate: float, allowed: float
) -> float:
    """Fill the probability (moves, states) of each move at a tick, and the chargers that run in each state. Returns q.

    ``movers`` (J + 1, states) is what an order would move if no power limit held it back.
    """
    ready = len(movers) - 1
    leaving = np.zeros(probabilities.shape[1])
    running[:] = 0.0
    for rank in range(ready + 1):
        place = chain.priority[rank] if rank < ready else ready
        for move in range(len(probabilities)):
            if chain.sources[move] == place:
                for state in range(len(leaving)):
                    moving = min(np.float64(movers[place, state]), allowed - running[state])
                    moving = moving if place < ready else arrival_rate * movers[place, state]
                    probabilities[move, state] = chain.weights[move] * moving
                    leaving[state] += probabilities[move, state]
        if place < ready:
            for state in range(len(leaving)):
                running[state] = min(running[state] + movers[place, state], allowed)
    clock = max(leaving.max(), 1e-9)
    probabilities *= 1 / clock
    return clock


@lean_kernel
def poisson_weights(weights: Floats, clock: float, hours: float, tolerance: float) -> int:
    """Fill row 0 with w and row 1 with the hours spent after k ticks. Returns the number of terms."""
    mean = clock * hours
    last = 0
    total = weights[0, 0] = math.exp(-mean)
    while last < mean or weights[0, last] > tolerance * min(mean, 1.0):
        last += 1
        weights[0, last] = weights[0, last - 1] * mean / last
        total += weights[0, last]
    tail = 0.0
    for term in range(last, -1, -1):
        weights[0, term] /= total
        weights[1, term] = tail / clock
        tail += weights[0, term]
    return last + 1


@kernel
def backup_values(
    first: int, end: int, table: Floats, pieces: Floats, chain: Chain, movers: Ints, penalty: float
) -> None:
    """Turn values (actions, states) at the end of ``pieces`` into Q at their start, for a range of actions."""
    states = table.shape[1]
    ready = movers.shape[1] - 1
    probabilities = np.empty(chain.successors.shape)
    weights = np.empty((2, TERMS))
    cost = np.empty(states)
    old = np.empty(states)
    new = np.empty(states)
    for action in range(first, end):
        later = table[action]
        for piece in range(len(pieces) - 1, -1, -1):
            hours, arrival_rate, charger_cost, allowed = pieces[piece]
            clock = _tick(probabilities, cost, chain, movers[action], arrival_rate, allowed)
            for state in range(states):
                cost[state] = charger_cost * cost[state] + penalty * arrival_rate * (1 - movers[action, ready, state])
                old[state] = 0.0
            for term in range(poisson_weights(weights, clock, hours, ROUNDING) - 1, -1, -1):
                at_end = weights[0, term]
                spent = weights[1, term]
                for state in range(states):
                    new[state] = old[state] + at_end * later[state] + spent * cost[state]
                for move in range(len(probabilities)):
                    for state in range(states):
                        new[state] += probabilities[move, state] * (old[chain.successors[move, state]] - old[state])
                old, new = new, old
            for state in range(states):
                later[state] = old[state]


@lean_kernel
def back_up_line(work: Floats, weights: Floats, terms: int, size: int, stride: int) -> None:
    """Turn the vector of values at the end of a piece into those at its start. Neighbours lie ``stride`` apart."""
    up = work[UP]
    down = work[DOWN]
    cost = work[COST]
    later = work[VECTOR]
    old = work[OLD]
    new = work[NEW]
    old[: size + 2 * stride] = 0.0
    for term in range(terms - 1, -1, -1):
        at_end = weights[0, term]
        spent = weights[1, term]
        middle = old[stride:]
        above = old[2 * stride :]
        result = new[stride:]
        for entry in range(size):
            own = middle[entry]
            moved = up[entry] * (above[entry] - own) + down[entry] * (old[entry] - own)
            result[entry] = own + moved + at_end * later[entry] + spent * cost[entry]
        old, new = new, old
    for entry in range(size):
        later[entry] = old[np.uint64(entry + stride)]


@kernel
def backup_one_phase(
    first: int, end: int, table: Floats, pieces: Floats, rate: float, movers: Ints, penalty: float
) -> None:
    """Do ``backup_values`` for one phase. Neighbours lie side by side, so several actions make one long vector."""
    states = table.shape[1]
    weights = np.empty((2, TERMS))
    at_once = max(1, _LINE_BLOCK // states)
    work = np.zeros((6, at_once * states + 2))
    for start in range(first, end, at_once):
        count = min(at_once, end - start)
        for piece in range(len(pieces) - 1, -1, -1):
            hours, arrival_rate, charger_cost, allowed = pieces[piece]
            most = 0.0
            for row in range(count):
                most = max(most, min(np.float64(movers[start + row, 0, states - 1]), allowed))
            clock = max(arrival_rate + rate * most, 1e-9)
            for row in range(count):
                for state in range(states):
                    at = np.uint64(row * states + state)
                    running = min(np.float64(movers[start + row, 0, state]), allowed)
                    full = state + 1 == states
                    work[UP, at] = 0.0 if full else arrival_rate * (1 / clock)
                    work[DOWN, at] = running * (rate / clock)
                    work[COST, at] = charger_cost * running + (penalty * arrival_rate if full else 0.0)
                    work[VECTOR, at] = table[start + row, state]
            back_up_line(work, weights, poisson_weights(weights, clock, hours, ROUNDING), count * states, 1)
            for row in range(count):
                for state in range(states):
                    table[start + row, state] = work[VECTOR, np.uint64(row * states + state)]


@kernel
def propagate_distribution(
    first: int, end: int, mass: Floats, pieces: Floats, chain: Chain, movers: Ints, totals: Floats
) -> None:
    """Carry the probabilities (actions, states) through ``pieces``, for a range of actions.

    The expected charger-hours, charging cost and lost swaps are added to ``totals``.
    """
    states = mass.shape[1]
    ready = movers.shape[1] - 1
    probabilities = np.empty(chain.successors.shape)
    weights = np.empty((2, TERMS))
    running = np.empty(states)
    spent = np.empty(states)
    old = np.empty(states)
    new = np.empty(states)
    for action in range(first, end):
        after = mass[action]
        if after.any():
            for piece in range(len(pieces)):
                hours, arrival_rate, charger_cost, allowed = pieces[piece]
                clock = _tick(probabilities, running, chain, movers[action], arrival_rate, allowed)
                for state in range(states):
                    old[state] = after[state]
                    after[state] = 0.0
                    spent[state] = 0.0
                for term in range(poisson_weights(weights, clock, hours, ROUNDING)):
                    at_end = weights[0, term]
                    waited = weights[1, term]
                    for state in range(states):
                        after[state] += at_end * old[state]
                        spent[state] += waited * old[state]
                        new[state] = old[state]
                    for move in range(len(probabilities)):
                        for state in range(states):
                            flow = probabilities[move, state] * old[state]
                            new[state] -= flow
                            new[chain.successors[move, state]] += flow
                    old, new = new, old
                for state in range(states):
                    totals[0] += spent[state] * running[state]
                    totals[1] += spent[state] * running[state] * charger_cost
                    totals[2] += spent[state] * arrival_rate * (1 - movers[action, ready, state])
                    # Subnormal numbers are many times slower, and a probability this small changes no digit.
                    after[state] = after[state] if after[state] > 1e-150 else 0.0
