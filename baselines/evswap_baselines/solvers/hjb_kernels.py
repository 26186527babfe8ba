"""Integrating the HJB equations backwards in time. With x the depleted batteries per phase,

    -dV/dt = λ (π if none is ready, else Σ_j α_j [V(x + e_j) - V(x)]) - max_u Σ_j u_j (R_j(x) - e),

where R_j is the rate at which charging one battery in phase j lowers V. By Proposition 4 the maximum
gives the chargers to the largest R_j above e. A second row carries the expected lost swaps under that
choice, which splits the cost.

The scheme is Ketcheson's SSPRK(10,4): fourth order, and an average of Euler steps of a sixth of its
length. While those are shorter than the mean time between events they are monotone, so the solution is
stable and keeps the order that the paper's lemmas prove. An embedded third-order estimate sets the step.

Each regime has its own equations, and all share the steps. At a draw, V becomes its mean over the next regime.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from evswap_baselines.mdp.states import Chain
from evswap_baselines.running.threads import KernelBarrier, threads_for
from evswap_baselines.solvers.value_tables import COST, LOST
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.jit import inlined, kernel, lean_kernel
from evswap_gym.simulation.station import ALLOWED, ARRIVAL_RATE, CHARGER_COST, HOURS, Timetable

_SHORTEST = 1e-5
"""Of the longest stable step. A step this short is taken whatever its error, so every solve comes to an end."""
_BLOCK = 248
"""States worked on at a time. Not a power of two, by which the rows would collide in the cache."""
_WORK_OF_A_PAIR = 0.2
"""Of that of one move."""
_ERROR_WEIGHTS = (-0.1, 0.1, 0.1, -0.2, 0.1, 0.1, -0.1, 0.1, -0.2, 0.1)
"""The fourth-order weights, all 1/10, less the third-order ones."""


class Constants(NamedTuple):
    """The numbers that stay the same during one integration."""

    penalty: float
    fastest_rate: float
    top_rate: float
    allowed_error: float
    steps_per_call: int
    """Ctrl-C is heard between calls."""


@inlined
def _drifts(
    drift: Floats, lost_drift: Floats, values: Floats, lost: Floats, first: int, size: int, chain: Chain
) -> None:
    """Find, for each place, the rates at which one battery's moves out of it change ``values`` and ``lost``."""
    for move in range(len(chain.sources)):
        source = np.uint32(chain.sources[move])
        weight = chain.weights[move]
        adds = move > 0 and chain.sources[move - 1] == source  # every place has a move, which clears its row
        for row in range(size):
            state = np.uint64(first + row)
            successor = chain.successors[move, state]
            change = values[successor] - values[state]
            lost_change = lost[successor] - lost[state]
            drift[source, row] = weight * change + (drift[source, row] if adds else 0.0)
            lost_drift[source, row] = weight * lost_change + (lost_drift[source, row] if adds else 0.0)


@inlined
def _rank(active: Floats, drift: Floats, waiting: Ints, first: int, size: int, cost: float, chargers: int) -> None:
    """Proposition 4: each phase that is worth charging gets the chargers that better phases leave."""
    phases = len(drift) - 1
    most_depleted = 0
    for phase in range(phases):
        most_depleted += waiting[phase, first + size - 1]  # states come level by level
    for phase in range(phases):
        for row in range(size):
            active[phase, row] = chargers
        if most_depleted > chargers:
            for lower in range(phase):
                for row in range(size):
                    state = np.uint64(first + row)
                    ahead = drift[lower, row] <= drift[phase, row]
                    active[phase, row] -= np.float64(waiting[lower, state]) if ahead else 0.0
                    active[lower, row] -= 0.0 if ahead else np.float64(waiting[phase, state])
    for phase in range(phases):
        for row in range(size):
            given = min(max(active[phase, row], 0.0), np.float64(waiting[phase, np.uint64(first + row)]))
            active[phase, row] = given if drift[phase, row] + cost < 0 else 0.0


@kernel
def _euler_phases(
    first: int, end: int, rows: tuple[Floats, ...], stage: tuple[float, ...], piece: Floats, chain: Chain
) -> None:
    """Take one Euler step in a range of one regime's states."""
    new, new_lost, old, old_lost, error = rows
    hours, error_weight, penalty = stage
    arrival_rate = piece[ARRIVAL_RATE]
    cost = piece[CHARGER_COST]
    chargers = piece[ALLOWED]
    ready = len(chain.waiting) - 1
    drift = np.empty((ready + 1, _BLOCK))
    lost_drift = np.empty((ready + 1, _BLOCK))
    active = np.empty((ready, _BLOCK))
    for start in range(first, end, _BLOCK):
        size = min(_BLOCK, end - start)
        _drifts(drift, lost_drift, old, old_lost, start, size, chain)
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
            new[state] = old[state] + hours * drift[ready, row]
            new_lost[state] = old_lost[state] + hours * lost_drift[ready, row]
            error[state] += error_weight * drift[ready, row]


@inlined
def _lay_line(line: Floats, piece: Floats) -> None:
    """Tabulate each state's rates of arrivals served and lost, its chargers, and their cost, for one phase."""
    states = line.shape[1] // len(piece)
    for regime in range(len(piece)):
        arrival_rate = piece[regime, ARRIVAL_RATE]
        cost = piece[regime, CHARGER_COST]
        allowed = piece[regime, ALLOWED]
        for depleted in range(states):
            at = np.uint64(regime * states + depleted)
            full = depleted + 1 == states
            line[0, at] = 0.0 if full else arrival_rate
            line[1, at] = arrival_rate if full else 0.0
            line[2, at] = min(np.float64(depleted), allowed)
            line[3, at] = cost


@inlined
def _euler_line(new: Floats, old: Floats, error: Floats, stage: tuple[float, ...], line: Floats, rate: float) -> None:
    """Take one Euler step for one phase, where a state's neighbours lie beside it. All regimes make one vector."""
    hours, error_weight, penalty = stage
    for at in range(len(error)):
        own = old[COST, at + 1]
        gain = rate * (own - old[COST, at]) - line[3, at]
        slope = (
            line[0, at] * (old[COST, at + 2] - own) + line[1, at] * penalty - (line[2, at] * gain if gain > 0 else 0.0)
        )
        new[COST, at + 1] = own + hours * slope
        error[at] += error_weight * slope
    if len(new) > 1:
        for at in range(len(error)):
            own = old[LOST, at + 1]
            charges = rate * (old[COST, at + 1] - old[COST, at]) - line[3, at] > 0
            slope = line[0, at] * (old[LOST, at + 2] - own) + line[1, at]
            saved = rate * (own - old[LOST, at])
            new[LOST, at + 1] = own + hours * (slope - (line[2, at] * saved if charges else 0.0))


@inlined
def _halfway(work: Floats, values: Floats, first: int, end: int) -> None:
    """Turn the fifth Euler step, in ``work[1]``, into the start of the sixth and what the end will need."""
    for row in range(len(values)):
        for state in range(np.uint64(first), np.uint64(end)):
            at = state + np.uint64(1)
            start = values[row, state]
            fifth = work[1, row, at]
            work[2, row, at] = start + 0.9 * (fifth - start)
            work[1, row, at] = start + 0.4 * (fifth - start)


@inlined
def _error_ratio(error: Floats, values: Floats, allowed_error: float) -> float:
    """Return the root mean square error over what is allowed, which is never less than rounding leaves of V."""
    scale = 1 / (allowed_error + 1e-15 * (abs(values[COST, 0]) + abs(values[COST, -1])))
    total = 0.0
    for state in range(len(error)):
        total += min(abs(error[state]) * scale, 1e100) ** 2
    return math.sqrt(total / len(error))


@inlined
def _finish(work: Floats, values: Floats, error: Floats, first: int, end: int, accepted: bool) -> None:
    """Take the step if it is accepted, and set ``work`` up for the next."""
    for row in range(len(values)):
        for state in range(np.uint64(first), np.uint64(end)):
            at = state + np.uint64(1)
            if accepted:
                values[row, state] = work[2, row, at] + 0.6 * (work[0, row, at] - work[2, row, at])
            work[0, row, at] = values[row, state]
            error[state] = 0.0


@inlined
def _draw(work: Floats, values: Floats, matrix: Floats, first: int, end: int) -> None:
    """Make the mean over the next regime the result of a step, for ``_finish`` to take."""
    states = values.shape[1] // len(matrix)
    for regime in range(first // states, -(-end // states)):
        low = max(first, regime * states)
        high = min(end, (regime + 1) * states)
        for row in range(len(values)):
            mean = work[0, row, low + 1 : high + 1]
            for other in range(len(matrix)):
                probability = matrix[regime, other]
                shift = (other - regime) * states
                theirs = values[row, low + shift : high + shift]
                own = values[row, low:high]
                if probability > 0:
                    for at in range(len(mean)):
                        mean[at] += probability * (theirs[at] - own[at])
            for at in range(len(mean)):
                work[2, row, low + 1 + at] = mean[at]


@lean_kernel
def _integrate(
    first: int,
    end: int,
    meet: Callable[[], None] | None,
    stopped_at: Floats,
    cursor: tuple[int, float, float],
    work: Floats,
    error: Floats,
    values: Floats,
    kept: Floats,
    timetable: Timetable,
    line: Floats | None,
    chain: Chain | None,
    constants: Constants,
) -> None:
    """Integrate one thread's range of the states, from ``cursor`` on, and write the new cursor to ``stopped_at``.

    All threads see the whole error, so they choose the same steps however many they are. ``meet`` waits for the
    others. One of ``line`` and ``chain`` is None, and the code for it is never compiled.
    """
    shared = end - first < len(error)
    piece, left, hours = cursor
    budget = constants.steps_per_call
    while piece >= 0 and budget > 0:
        rates = timetable.pieces[piece]
        arrival_rate = 0.0
        drawing = left < 0 and timetable.draws[piece] >= 0
        left = rates[0, HOURS] if left < 0 else left
        for regime in range(len(rates)):
            arrival_rate = max(arrival_rate, rates[regime, ARRIVAL_RATE])
        stable = 6 / (arrival_rate + min(constants.top_rate, constants.fastest_rate * max(rates[0, ALLOWED], 1.0)))
        if line is not None:
            _lay_line(line, rates)
        while left > 0 and budget > 0:
            step = left / np.ceil(left / min(hours, stable))
            accepted = True
            if drawing:
                _draw(work, values, timetable.matrices[timetable.draws[piece]], first, end)
            else:
                for index in range(10):
                    stage = step / 6, step * _ERROR_WEIGHTS[index], constants.penalty
                    new = work[1 - index % 2]
                    old = work[index % 2]
                    if line is not None:
                        _euler_line(new, old, error, stage, line, constants.fastest_rate)
                    if chain is not None:
                        states = chain.waiting.shape[1]
                        for regime in range(first // states, -(-end // states)):
                            at = regime * states + 1
                            rows = new[COST, at:], new[LOST, at:], old[COST, at:], old[LOST, at:], error[at - 1 :]
                            low = max(first - at + 1, 0)
                            high = min(end - at + 1, states)
                            _euler_phases(low, high, rows, stage, rates[regime], chain)
                    if index == 4:
                        _halfway(work, values, first, end)
                    if meet is not None and shared:
                        meet()
                ratio = _error_ratio(error, values, constants.allowed_error)
                shortest = _SHORTEST * min(stable, 1.0)
                accepted = ratio <= 1 or step <= shortest
                left -= step if accepted else 0.0
                hours = max(min(0.9 * step / math.sqrt(math.sqrt(ratio + 1e-12)), 3 * max(hours, step), 1e6), shortest)
            if meet is not None and shared:
                meet()
            _finish(work, values, error, first, end, accepted)
            if meet is not None and shared:
                meet()
            drawing = False
            budget = budget - 1
        if left <= 0:
            for state in range(first, end):
                kept[piece, state] = values[COST, state]
            piece = piece - 1
            left = -1.0
    stopped_at[0] = piece
    stopped_at[1] = left
    stopped_at[2] = hours


def _even_work(size: int, chain: Chain, chargers: float) -> list[int]:
    """Return each thread's range of states. Where chargers are short, each pair of phases must also be ranked."""
    threads = threads_for(size * len(chain.sources))
    if threads == 1:
        return [0, size]
    phases = len(chain.waiting) - 1
    is_short = chain.waiting[:phases].sum(axis=0) > chargers
    work = len(chain.sources) + _WORK_OF_A_PAIR * math.comb(phases, 2) * is_short
    total = np.cumsum(np.tile(work, size // len(work)))
    return [0, *np.searchsorted(total, total[-1] * np.arange(1, threads) / threads).tolist(), size]


def integrate(
    values: Floats, kept: Floats, timetable: Timetable, chain: Chain | None, constants: Constants, hours: float
) -> float:
    """Carry ``values`` (rows, R × states) from after the ``timetable`` to its start. One phase needs no chain, and
    may leave out the row of lost swaps.

    ``kept`` (pieces, R × states) receives V at the start of each piece. ``hours`` is the
    step to try first, and the step to go on with is returned.
    """
    size = values.shape[1]
    work = np.zeros((3, len(values), size + 2))
    work[0, :, 1:-1] = values
    stopped_at = np.array([len(timetable.draws) - 1, -1.0, hours])
    meet = line = None
    bounds = [0, size]
    if chain is None:
        line = np.empty((4, size))
    else:
        bounds = _even_work(size, chain, timetable.pieces[-1, 0, ALLOWED])
        barrier = KernelBarrier(len(bounds) - 1)
        meet = barrier.meet
    while stopped_at[0] >= 0:
        cursor = int(stopped_at[0]), float(stopped_at[1]), float(stopped_at[2])
        arguments = meet, stopped_at, cursor, work, np.zeros(size), values, kept, timetable, line, chain, constants
        if bounds == [0, size]:
            _integrate(0, size, *arguments)
        else:
            barrier.run_ranges(_integrate, bounds, *arguments)
    return float(stopped_at[2])


@kernel
def rank_phases(values: Floats, chain: Chain, cost: float, chargers: int, first: int, size: int) -> tuple[Floats, ...]:
    """R_j - e, and the chargers given to each phase, in ``size`` states. Both are (J, size)."""
    ready = len(chain.waiting) - 1
    drift = np.empty((2, ready + 1, size))
    active = np.empty((ready, size))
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
    chargers: Floats,
    tie: float,
    later: Ints,
) -> None:
    """Set the bits of the phases that pay to be charged, and of those that are charged, for rows of V in time order.

    In a calm stretch R_j closes in on e from above until rounding hides the difference. So a tie keeps the decision of
    the next row, which for the last row is ``later``.
    """
    for row in range(len(values) - 1, -1, -1):
        for start in range(first, end, _BLOCK):
            gain, active = rank_phases(
                values[row], chain, costs[row], int(chargers[row]), start, min(_BLOCK, end - start)
            )
            for phase in range(len(gain)):
                bit = np.uint64(1) << np.uint64(phase)
                nothing = np.uint64(0)
                for column in range(gain.shape[1]):
                    state = np.uint64(start + column)
                    margin = -tie if later[state] & bit else tie
                    profitable = (chain.waiting[phase, state] > 0) & (gain[phase, column] > margin)
                    charged = (
                        profitable & ((active[phase, column] > 0) | (gain[phase, column] <= 0)) & (chargers[row] > 0)
                    )
                    masks[0, row, state] |= bit if profitable else nothing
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
