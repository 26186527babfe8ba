"""Integrating the HJB equations backwards in time. With x the depleted batteries per phase,

    -dV/dt = λ (π if none is ready, else Σ_j α_j [V(x + e_j) - V(x)]) - max_u Σ_j u_j (R_j(x) - e),

where R_j is the rate at which charging one battery in phase j lowers V. By Proposition 4 the maximum
gives the chargers to the largest R_j above e. A second row carries the expected lost swaps under that
choice, which splits the cost.

The scheme is Ketcheson's SSPRK(10,4): fourth order, and an average of Euler steps of a sixth of its
length. While those are shorter than the mean time between events they are monotone, so the solution is
stable and keeps the order that the paper's lemmas prove. An embedded third-order estimate sets the step.
"""

import math
from typing import Any

import numpy as np
from numba.extending import overload

from evswap_baselines.chain import Chain
from evswap_baselines.crew import Crew
from evswap_gym.arrays import Floats, Ints
from evswap_gym.jit import inlined, kernel, lean_kernel

COST, LOST = range(2)
_BLOCK = 256
_ERROR_WEIGHTS = (-0.1, 0.1, 0.1, -0.2, 0.1, 0.1, -0.1, 0.1, -0.2, 0.1)
"""The fourth-order weights, all 1/10, less the third-order ones."""


@inlined
def _drifts(drift: Floats, values: Floats, first: int, size: int, chain: Chain) -> None:
    """For each place: the rate at which one battery's moves out of it change ``values``."""
    for place in range(len(drift)):
        for row in range(size):
            drift[place, row] = 0.0
    for move in range(len(chain.sources)):
        source, weight = np.uint32(chain.sources[move]), chain.weights[move]
        for row in range(size):
            state = np.uint64(first + row)
            drift[source, row] += weight * (values[chain.successors[move, state]] - values[state])


@inlined
def _rank(active: Floats, drift: Floats, waiting: Ints, first: int, size: int, cost: float, chargers: int) -> None:
    """Proposition 4: each phase that is worth charging gets the chargers that better phases leave."""
    phases = len(drift) - 1
    for phase in range(phases):
        for row in range(size):
            active[phase, row] = chargers
        for other in range(phases):
            if other != phase:
                for row in range(size):
                    own, rival = drift[phase, row], drift[other, row]
                    ahead = (rival < own) | ((rival == own) & (other < phase))
                    active[phase, row] -= waiting[other, np.uint64(first + row)] * ahead
        for row in range(size):
            given = min(max(active[phase, row], 0.0), np.float64(waiting[phase, np.uint64(first + row)]))
            active[phase, row] = given if drift[phase, row] + cost < 0 else 0.0


@kernel
def _euler_phases(
    first: int, end: int, new: Floats, old: Floats, error: Floats, stage: tuple[float, ...], chain: Chain
) -> None:
    hours, error_weight, arrival_rate, cost, penalty, chargers = stage
    ready = len(chain.waiting) - 1
    drift, lost_drift = np.empty((ready + 1, _BLOCK)), np.empty((ready + 1, _BLOCK))
    active = np.empty((ready, _BLOCK))
    for start in range(first, end, _BLOCK):
        size = min(_BLOCK, end - start)
        _drifts(drift, old[COST], start, size, chain)
        _drifts(lost_drift, old[LOST], start, size, chain)
        _rank(active, drift, chain.waiting, start, size, cost, int(chargers))
        for row in range(size):
            empty = 1 - chain.waiting[ready, np.uint64(start + row)]
            drift[ready, row] = arrival_rate * (drift[ready, row] + penalty * empty)
            lost_drift[ready, row] = arrival_rate * (lost_drift[ready, row] + empty)
        for phase in range(ready):
            for row in range(size):
                drift[ready, row] += active[phase, row] * (drift[phase, row] + cost)
            for row in range(size):
                lost_drift[ready, row] += active[phase, row] * lost_drift[phase, row]
        for row in range(size):
            state = np.uint64(start + row)
            new[COST, state] = old[COST, state] + hours * drift[ready, row]
            new[LOST, state] = old[LOST, state] + hours * lost_drift[ready, row]
            error[state] += error_weight * drift[ready, row]


@inlined
def _euler_line(work: Floats, new: int, old: int, error: Floats, stage: tuple[float, ...], rate: float) -> None:
    """``_euler_phases`` for one phase, where a state's neighbours lie beside it. Ten times as fast."""
    hours, error_weight, arrival_rate, cost, penalty, chargers = stage
    top = work.shape[2] - 1
    marginal = lost_marginal = 0.0
    for depleted in range(top + 1):
        value, lost = work[old, COST, depleted], work[old, LOST, depleted]
        above = np.uint64(min(depleted + 1, top))
        next_marginal = work[old, COST, above] - value if depleted < top else penalty
        next_lost_marginal = work[old, LOST, above] - lost if depleted < top else 1.0
        gain = rate * marginal - cost
        active = min(np.float64(depleted), chargers) if gain > 0 else 0.0
        slope = arrival_rate * next_marginal - active * gain
        work[new, COST, depleted] = value + hours * slope
        work[new, LOST, depleted] = lost + hours * (arrival_rate * next_lost_marginal - active * rate * lost_marginal)
        error[depleted] += error_weight * slope
        marginal, lost_marginal = next_marginal, next_lost_marginal


def _euler(crew: Any, work: Floats, new: int, old: int, error: Floats, stage: tuple[float, ...], chain: Chain) -> None:
    """One Euler step from ``work[old]`` into ``work[new]``: on all cores here, and compiled below."""
    crew.share(_euler_phases, crew.even_bounds(len(error)), work[new], work[old], error, stage, chain)


@overload(_euler, jit_options={"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False})
def _compiled_euler(crew, work, new, old, error, stage, chain):  # type: ignore[no-untyped-def]
    def alone(crew, work, new, old, error, stage, chain):  # type: ignore[no-untyped-def]
        if len(chain.waiting) == 2:
            _euler_line(work, new, old, error, stage, chain.weights[0])
        else:
            _euler_phases(0, len(error), work[new], work[old], error, stage, chain)

    return alone


@lean_kernel
def _halfway(work: Floats, values: Floats) -> None:
    """From the fifth Euler step, in ``work[1]``: the start of the sixth, and what the end will need."""
    for row in range(2):
        for state in range(values.shape[1]):
            start, fifth = values[row, state], work[1, row, state]
            work[2, row, state] = start + 0.9 * (fifth - start)
            work[1, row, state] = start + 0.4 * (fifth - start)


@lean_kernel
def _finish(work: Floats, values: Floats, error: Floats, allowed: float) -> float:
    """Accept the step if its error is allowed, and set ``work`` up for the next. Returns their ratio."""
    total = 0.0
    for state in range(len(error)):
        total += error[state] ** 2
        error[state] = 0.0
    ratio = math.sqrt(total / len(error)) / allowed
    for row in range(2):
        for state in range(values.shape[1]):
            if ratio <= 1:
                values[row, state] = work[2, row, state] + 0.6 * (work[0, row, state] - work[2, row, state])
            work[0, row, state] = values[row, state]
    return ratio


def _integrate(
    crew: Crew | None,
    work: Floats,
    error: Floats,
    values: Floats,
    kept: Floats,
    pieces: Floats,
    chain: Chain,
    constants: tuple[float, float, float, float],
    hours: float,
) -> float:
    """Carry ``values`` (2, states) from the end of ``pieces`` to their start.

    ``kept`` (pieces, states) receives V at the start of each piece. ``hours`` is the step to try
    first, and the step to go on with is returned.
    """
    penalty, chargers, top_rate, allowed_error = constants
    for piece in range(len(pieces) - 1, -1, -1):
        left, arrival_rate, cost = pieces[piece, 0], pieces[piece, 1], pieces[piece, 2]
        while left > 0:
            step = left / math.ceil(left / min(hours, 6 / (arrival_rate + top_rate)))
            for index in range(10):
                stage = (step / 6, step * _ERROR_WEIGHTS[index], arrival_rate, cost, penalty, chargers)
                _euler(crew, work, 1 - index % 2, index % 2, error, stage, chain)
                if index == 4:
                    _halfway(work, values)
            ratio = _finish(work, values, error, allowed_error)
            if ratio <= 1:
                left -= step
            hours = min(0.9 * step / math.sqrt(math.sqrt(ratio + 1e-12)), 3 * max(hours, step), 1e6)
        for state in range(values.shape[1]):
            kept[piece, state] = values[COST, state]
    return hours


_integrate_alone = lean_kernel(_integrate)


def integrate(crew: Crew | None, values: Floats, *arguments: Any) -> float:
    """``_integrate``: compiled whole, or run by Python so that it can share out each Euler step."""
    arguments = np.array([values] * 3), np.zeros(values.shape[1]), values, *arguments
    return _integrate(crew, *arguments) if crew and crew.size > 1 else _integrate_alone(None, *arguments)


@kernel
def rank_phases(values: Floats, chain: Chain, cost: float, chargers: int) -> tuple[Floats, Floats]:
    """R_j - e, and the chargers given to each phase. Both are (J, states)."""
    ready, states = len(chain.waiting) - 1, len(values)
    drift, active = np.empty((ready + 1, states)), np.empty((ready, states))
    _drifts(drift, values, 0, states, chain)
    _rank(active, drift, chain.waiting, 0, states, cost, chargers)
    return -drift[:ready] - cost, active


@kernel
def mark_phases(values: Floats, chain: Chain, costs: Floats, chargers: int, tie: float, later: Ints) -> Ints:
    """For rows of V in time order: bit masks (2, rows, states) of the phases worth charging, and charged.

    In a calm stretch R_j closes in on e from above until rounding hides the difference. So a tie keeps
    the decision of the next row, which for the last row is ``later``.
    """
    masks = np.zeros((2, *values.shape), np.uint64)
    for row in range(len(values) - 1, -1, -1):
        gain, active = rank_phases(values[row], chain, costs[row], chargers)
        for phase in range(len(gain)):
            bit = np.uint64(1) << np.uint64(phase)
            for state in range(values.shape[1]):
                margin = -tie if later[state] & bit else tie
                if chain.waiting[phase, state] > 0 and gain[phase, state] > margin:
                    masks[0, row, state] |= bit
                    if active[phase, state] > 0 or gain[phase, state] <= 0:
                        masks[1, row, state] |= bit
        later = masks[0, row]
    return masks


@kernel
def spread(reached: Ints, charged: Ints, arrivals: bool, chain: Chain) -> None:
    """Add to ``reached`` every state that it leads to, given a mask of the charged phases in each."""
    ready = len(chain.waiting) - 1
    pending = list(np.flatnonzero(reached))
    while pending:
        state = pending.pop()
        for move, source in enumerate(chain.sources):
            successor = chain.successors[move, state]
            possible = arrivals if source == ready else (charged[state] >> np.uint64(source)) & np.uint64(1) > 0
            if possible and not reached[successor]:
                reached[successor] = True
                pending.append(np.int64(successor))
