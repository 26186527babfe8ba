"""Each station's own problem, when every charger granted in step t costs ν(t) × its kW.

    Q(t, i, a) = the expected cost of step t with at most a chargers + ν(t) × kW × a + E V(t + 1, i')
    V(t, i) = min_a Q(t, i, a)

The expectation is by uniformization, as in ``mdp/uniformization.py``. The pair (i, a) is entry i × A + a of one long
vector, so that a step is a few vectorised passes over it.

With a temperature τ > 0 the minimum is the soft one, -τ log Σ_a exp(-Q / τ). V is then smooth in ν, and its
derivative by ν(t) is the kW that the softmin policy is expected to be granted in step t.
"""

import math
from typing import NamedTuple

import numpy as np

from evswap_baselines.mdp import uniformization
from evswap_baselines.mdp.uniformization import COST, DOWN, NEW, OLD, UP, VECTOR, back_up_line, poisson_weights
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.jit import kernel, lean_kernel

_NEGLIGIBLE = 15.0
"""An action this many temperatures above the best gets no probability."""


class StationProblems(NamedTuple):
    """The M stations of a network, as flat arrays."""

    pieces: Floats
    """The pieces of all the timetables, of shape (pieces, 4)."""
    first_piece: Ints
    """The first piece of each station's steps, of shape (M, steps + 1)."""
    batteries: Ints
    actions: Ints
    """The number of actions of each station."""
    rates: Floats
    """One over the mean charging time."""
    penalties: Floats
    charger_kw: Floats
    final_costs: Floats
    initial_depleted: Ints
    offsets: Ints
    """Where each station's Q begins within a step's row of Q, and then the length of that row."""


@lean_kernel
def _prepare(
    work: Floats, weights: Floats, piece: Floats, problems: StationProblems, station: int, tolerance: float
) -> tuple[int, int]:
    """Fill in one piece's moves, cost rates and Poisson weights. Return its number of parts and of terms."""
    hours, arrival_rate, charger_cost, allowed = piece
    batteries = problems.batteries[station]
    actions = problems.actions[station]
    rate = problems.rates[station]
    clock = max(arrival_rate + rate * min(actions - 1.0, allowed, batteries), 1e-9)
    for depleted in range(batteries + 1):
        most = min(np.float64(depleted), allowed)
        up = arrival_rate / clock if depleted < batteries else 0.0
        losses = 0.0 if depleted < batteries else problems.penalties[station] * arrival_rate
        for action in range(actions):
            entry = np.uint64(depleted * actions + action)
            running = min(np.float64(action), most)
            work[UP, entry] = up
            work[DOWN, entry] = running * (rate / clock)
            work[COST, entry] = charger_cost * running + losses
    parts = int(clock * hours / uniformization.MOST_TICKS) + 1
    return parts, poisson_weights(weights, clock, hours / parts, tolerance)


@lean_kernel
def _propagate(work: Floats, weights: Floats, terms: int, size: int, actions: int) -> None:
    """Turn the vector of probabilities at the start of a piece into those at its end."""
    up = work[UP]
    down = work[DOWN]
    mass = work[VECTOR]
    old = work[OLD]
    new = work[NEW]
    up_from_below = work[COST]
    down_from_above = down[actions:]
    for entry in range(size):
        up_from_below[entry] = up[entry - actions] if entry >= actions else 0.0
    old[:] = 0.0
    for term in range(terms - 1, -1, -1):
        at_end = weights[0, term]
        middle = old[actions:]
        above = old[2 * actions :]
        result = new[actions:]
        for entry in range(size):
            entering = up_from_below[entry] * old[entry] + down_from_above[entry] * above[entry]
            result[entry] = middle[entry] * (1 - up[entry] - down[entry]) + entering + at_end * mass[entry]
        old, new = new, old
    for entry in range(size):
        mass[entry] = old[np.uint64(entry + actions)]


@lean_kernel
def _minimise(values: Floats, row: Floats, actions: int, allowed_actions: int, temperature: float) -> None:
    """Set V from a step's Q. With a temperature, the row becomes the softmin policy's probabilities."""
    for depleted in range(len(values)):
        choices = row[depleted * actions : (depleted + 1) * actions]
        best = np.inf
        for action in range(allowed_actions):
            best = min(best, choices[action])
        if temperature > 0:
            total = 0.0
            for action in range(actions):
                excess = (choices[action] - best) / temperature
                choices[action] = math.exp(-excess) if action < allowed_actions and excess < _NEGLIGIBLE else 0.0
                total += choices[action]
            for action in range(actions):
                choices[action] /= total
            best -= temperature * math.log(total)
        values[depleted] = best


@kernel
def solve_stations(
    first: int,
    end: int,
    problems: StationProblems,
    prices: Floats,
    most_chargers: Ints,
    temperature: float,
    start_values: Floats,
    granted_kw: Floats,
    q_values: Floats,
) -> None:
    """Solve a range of stations at the prices ν (steps), each with at most ``most_chargers`` (M, steps).

    This sets ``start_values`` (M). With a temperature it also sets ``granted_kw`` (M, steps). Without one it fills
    ``q_values`` (steps, entries), unless that is empty.
    """
    steps = len(prices)
    tolerance = 1e-5 if temperature > 0 else uniformization.ROUNDING
    weights = np.empty((2, uniformization.TERMS))
    for station in range(first, end):
        states = problems.batteries[station] + 1
        actions = problems.actions[station]
        size = states * actions
        pieces = problems.first_piece[station]
        work = np.zeros((6, size + 2 * actions))
        vector = work[VECTOR]
        policy = np.empty((steps if temperature > 0 else 1, size))
        values = problems.final_costs[station] * np.arange(states)
        for step in range(steps - 1, -1, -1):
            for depleted in range(states):
                vector[depleted * actions : (depleted + 1) * actions] = values[depleted]
            for piece in range(pieces[step + 1] - 1, pieces[step] - 1, -1):
                parts, terms = _prepare(work, weights, problems.pieces[piece], problems, station, tolerance)
                for _ in range(parts):
                    back_up_line(work, weights, terms, size, actions)
            row = policy[min(step, len(policy) - 1)]
            if len(q_values):
                row = q_values[step, problems.offsets[station] : problems.offsets[station + 1]]
            price = prices[step] * problems.charger_kw[station]
            for depleted in range(states):
                for action in range(actions):
                    row[depleted * actions + action] = vector[depleted * actions + action] + price * action
            _minimise(values, row, actions, min(most_chargers[station, step] + 1, actions), temperature)
        start_values[station] = values[problems.initial_depleted[station]]
        if temperature == 0:
            continue
        visits = np.zeros(states)
        visits[problems.initial_depleted[station]] = 1.0
        for step in range(steps):
            chargers = 0.0
            for depleted in range(states):
                for action in range(actions):
                    mass = visits[depleted] * policy[step, depleted * actions + action]
                    vector[depleted * actions + action] = mass
                    chargers += mass * action
            granted_kw[station, step] = chargers * problems.charger_kw[station]
            for piece in range(pieces[step], pieces[step + 1]):
                parts, terms = _prepare(work, weights, problems.pieces[piece], problems, station, tolerance)
                for _ in range(parts):
                    _propagate(work, weights, terms, size, actions)
            for depleted in range(states):
                mass = vector[depleted * actions : (depleted + 1) * actions].sum()
                visits[depleted] = mass if mass > 1e-30 else 0.0  # subnormal numbers are many times slower
