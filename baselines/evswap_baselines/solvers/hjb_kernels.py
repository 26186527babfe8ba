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

import numpy as np

from evswap_baselines.mdp.chain import Chain
from evswap_baselines.running.crew import Crew
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.jit import inlined, kernel, lean_kernel, publish_memory, yield_core

COST, LOST = range(2)
_BLOCK = 248
"""States worked on at a time. Not a power of two, by which the rows would collide in the cache."""
_PATIENCE = 20_000
"""Spins, a fraction of a millisecond, after which a waiting thread offers its core to others."""
_ERROR_WEIGHTS = (-0.1, 0.1, 0.1, -0.2, 0.1, 0.1, -0.1, 0.1, -0.2, 0.1)
"""The fourth-order weights, all 1/10, less the third-order ones."""


@inlined
def _drifts(
    drift: Floats, lost_drift: Floats, values: Floats, lost: Floats, first: int, size: int, chain: Chain
) -> None:
    """For each place: the rates at which one battery's moves out of it change ``values`` and ``lost``."""
    for move in range(len(chain.sources)):
        source, weight = np.uint32(chain.sources[move]), chain.weights[move]
        adds = move > 0 and chain.sources[move - 1] == source  # every place has a move, which clears its row
        for row in range(size):
            state = np.uint64(first + row)
            successor = chain.successors[move, state]
            change, lost_change = values[successor] - values[state], lost[successor] - lost[state]
            drift[source, row] = weight * change + (drift[source, row] if adds else 0.0)
            lost_drift[source, row] = weight * lost_change + (lost_drift[source, row] if adds else 0.0)


@inlined
def _rank(active: Floats, drift: Floats, waiting: Ints, first: int, size: int, cost: float, chargers: int) -> None:
    """Proposition 4: each phase that is worth charging gets the chargers that better phases leave."""
    phases, most_depleted = len(drift) - 1, 0
    for phase in range(phases):
        most_depleted += waiting[phase, first + size - 1]  # states come level by level
    for phase in range(phases):
        for row in range(size):
            active[phase, row] = chargers
        for lower in range(phase if most_depleted > chargers else 0):
            for row in range(size):
                state, ahead = np.uint64(first + row), drift[lower, row] <= drift[phase, row]
                active[phase, row] -= np.float64(waiting[lower, state]) if ahead else 0.0
                active[lower, row] -= 0.0 if ahead else np.float64(waiting[phase, state])
    for phase in range(phases):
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
        _drifts(drift, lost_drift, old[COST], old[LOST], start, size, chain)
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


@inlined
def _meet(meetings: Floats, member: int) -> None:
    """Wait until every thread has come this far. It spins, as waking a thread can take longer than an Euler step."""
    if len(meetings) > 1:
        publish_memory()
        meetings[member, 0] += 1
        for other in range(len(meetings)):
            spins = 0
            while meetings[other, 0] < meetings[member, 0]:
                spins += 1
                publish_memory()
                if spins > _PATIENCE:
                    yield_core()
        publish_memory()


@lean_kernel
def _halfway(work: Floats, values: Floats, first: int, end: int) -> None:
    """From the fifth Euler step, in ``work[1]``: the start of the sixth, and what the end will need."""
    for row in range(2):
        for state in range(np.uint64(first), np.uint64(end)):
            start, fifth = values[row, state], work[1, row, state]
            work[2, row, state] = start + 0.9 * (fifth - start)
            work[1, row, state] = start + 0.4 * (fifth - start)


@inlined
def _root_mean_square(error: Floats) -> float:
    total = 0.0
    for state in range(len(error)):
        total += error[state] ** 2
    return math.sqrt(total / len(error))


@lean_kernel
def _finish(work: Floats, values: Floats, error: Floats, first: int, end: int, accepted: bool) -> None:
    """Take the step if it is accepted, and set ``work`` up for the next."""
    for row in range(2):
        for state in range(np.uint64(first), np.uint64(end)):
            if accepted:
                values[row, state] = work[2, row, state] + 0.6 * (work[0, row, state] - work[2, row, state])
            work[0, row, state], error[state] = values[row, state], 0.0


@lean_kernel
def _integrate(
    member: int,
    _: int,
    meetings: Floats,
    work: Floats,
    error: Floats,
    values: Floats,
    kept: Floats,
    pieces: Floats,
    chain: Chain,
    constants: tuple[float, float, float, float],
    hours: float,
) -> None:
    """One thread's share of the states. All see the whole error, so they choose the same steps however many."""
    penalty, chargers, top_rate, allowed_error = constants
    first, end = len(error) * member // len(meetings), len(error) * (member + 1) // len(meetings)
    for piece in range(len(pieces) - 1, -1, -1):
        left, arrival_rate, cost = pieces[piece, 0], pieces[piece, 1], pieces[piece, 2]
        while left > 0:
            step = left / math.ceil(left / min(hours, 6 / (arrival_rate + top_rate)))
            for index in range(10):
                stage = (step / 6, step * _ERROR_WEIGHTS[index], arrival_rate, cost, penalty, chargers)
                new, old = 1 - index % 2, index % 2
                if len(chain.waiting) == 2:
                    _euler_line(work, new, old, error, stage, chain.weights[0])
                else:
                    _euler_phases(first, end, work[new], work[old], error, stage, chain)
                if index == 4:
                    _halfway(work, values, first, end)
                _meet(meetings, member)
            ratio = _root_mean_square(error) / allowed_error
            _meet(meetings, member)
            _finish(work, values, error, first, end, ratio <= 1)
            _meet(meetings, member)
            if ratio <= 1:
                left -= step
            hours = min(0.9 * step / math.sqrt(math.sqrt(ratio + 1e-12)), 3 * max(hours, step), 1e6)
        for state in range(first, end):
            kept[piece, state] = values[COST, state]
    meetings[member, 0], meetings[member, 1] = np.inf, hours


def integrate(
    crew: Crew, values: Floats, kept: Floats, pieces: Floats, chain: Chain, constants: tuple[float, ...], hours: float
) -> float:
    """Carry ``values`` (2, states) from the end of ``pieces`` to their start.

    ``kept`` (pieces, states) receives V at the start of each piece. ``hours`` is the step to try
    first, and the step to go on with is returned.
    """
    members = crew.size if len(chain.waiting) > 2 else 1
    meetings = np.zeros((members, 16))  # a cache line or two for each
    arguments = np.array([values] * 3), np.zeros(values.shape[1]), values, kept, pieces, chain, constants, hours
    try:
        crew.share(_integrate, range(members + 1), meetings, *arguments)
    finally:
        meetings[:, 0] = np.inf  # after Ctrl-C, no thread is left waiting for one that never set out
    return float(meetings[0, 1])


@kernel
def rank_phases(values: Floats, chain: Chain, cost: float, chargers: int, first: int, size: int) -> tuple[Floats, ...]:
    """R_j - e, and the chargers given to each phase, in ``size`` states. Both are (J, size)."""
    ready = len(chain.waiting) - 1
    drift, active = np.empty((2, ready + 1, size)), np.empty((ready, size))
    _drifts(drift[0], drift[1], values, values, first, size, chain)
    _rank(active, drift[0], chain.waiting, first, size, cost, chargers)
    return -drift[0, :ready] - cost, active


@kernel
def mark_phases(
    first: int,
    end: int,
    masks: Ints,
    values: Floats,
    chain: Chain,
    costs: Floats,
    chargers: int,
    tie: float,
    later: Ints,
) -> None:
    """For rows of V in time order: set the bits in (2, rows, states) of the phases worth charging, and charged.

    In a calm stretch R_j closes in on e from above until rounding hides the difference. So a tie keeps
    the decision of the next row, which for the last row is ``later``.
    """
    for row in range(len(values) - 1, -1, -1):
        for start in range(first, end, _BLOCK):
            gain, active = rank_phases(values[row], chain, costs[row], chargers, start, min(_BLOCK, end - start))
            for phase in range(len(gain)):
                bit, nothing = np.uint64(1) << np.uint64(phase), np.uint64(0)
                for column in range(gain.shape[1]):
                    state = np.uint64(start + column)
                    margin = -tie if later[state] & bit else tie
                    worth = (chain.waiting[phase, state] > 0) & (gain[phase, column] > margin)
                    charged = worth & ((active[phase, column] > 0) | (gain[phase, column] <= 0))
                    masks[0, row, state] |= bit if worth else nothing
                    masks[1, row, state] |= bit if charged else nothing
        later = masks[0, row]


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
