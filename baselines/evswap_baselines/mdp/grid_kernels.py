"""One step of grid dispatch, section 6.3.3, in two halves.

Charging takes state x to y. Then, with r = N - |x| batteries ready at the step's start and A Poisson
arrivals, min(A, r) new batteries join y. The pair (r, y) is the midpoint of the step. Its value is

    G_r(y) = Σ_{k<r} P(A = k) H_k(y) + P(A ≥ r) H_r(y) + π E(A - r)⁺,    H_k(y) = Σ_j α_j H_{k-1}(y + e_j),

with H_0 the next step's V. Since |y| ≤ N - r, each H_k and G_r covers a leading part of the states.
"""

from typing import NamedTuple

import numpy as np

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.jit import inlined, kernel


class Arrivals(NamedTuple):
    """The states to which each number of arrivals leads, with their probabilities."""

    shares: Floats
    """α, for the phases that a battery can start in."""
    successors: Ints
    """(those phases, states): the state with one more battery."""
    midpoint_starts: Ints
    """(N + 2): midpoint (r, y) has the number ``midpoint_starts[r] + y``."""


class Choices(NamedTuple):
    """Each state's choices of batteries, and each choice's outcomes, as ranges in flat arrays."""

    choice_starts: Ints
    chargers: Ints
    outcome_starts: Ints
    """Empty, like ``probabilities``, where each choice has one certain outcome."""
    midpoints: Ints
    probabilities: Floats


@kernel
def midpoint_values(middle: Floats, values: Floats, arrivals: Arrivals, poisson: Floats, charge: float) -> None:
    """Fill G. The rows of ``poisson`` are P(A = r), P(A ≥ r) and E(A - r)⁺; a lost swap costs ``charge``."""
    starts = arrivals.midpoint_starts
    joined = values
    fewer = np.zeros(starts[2] - starts[1])
    for state in range(len(values)):
        middle[state] = values[state] + charge * poisson[2, 0]
    for ready in range(1, len(starts) - 1):
        before = joined
        joined = np.zeros(starts[ready + 1] - starts[ready])
        for state in range(len(joined)):
            for row, share in enumerate(arrivals.shares):
                joined[state] += share * before[arrivals.successors[row, state]]
            fewer[state] += poisson[0, ready - 1] * before[state]
            middle[starts[ready] + state] = (
                fewer[state] + poisson[1, ready] * joined[state] + charge * poisson[2, ready]
            )


@kernel
def after_arrivals(middle: Floats, arrivals: Arrivals, poisson: Floats) -> tuple[Floats, float]:
    """Turn the probabilities before the arrivals into those of the next states, and the expected lost swaps."""
    starts = arrivals.midpoint_starts
    joining = np.zeros(0)
    more = np.zeros(starts[1])
    lost = 0.0
    for ready in range(len(starts) - 2, -1, -1):
        mass = middle[starts[ready] : starts[ready + 1]]
        joined = np.empty(len(mass))
        for state in range(len(mass)):
            joined[state] = poisson[1, ready] * mass[state] + poisson[0, ready] * more[state]
            more[state] += mass[state]
            lost += poisson[2, ready] * mass[state]
        for state in range(len(joining)):
            for row, share in enumerate(arrivals.shares):
                joined[arrivals.successors[row, state]] += share * joining[state]
        joining = joined
    return joining, lost


@inlined
def _expected(middle: Floats, choice: int, outcome_starts: Ints, midpoints: Ints, probabilities: Floats) -> float:
    total = 0.0
    for outcome in range(outcome_starts[choice], outcome_starts[choice + 1]):
        total += probabilities[outcome] * middle[midpoints[outcome]]
    return total


@kernel
def choose(
    first: int, end: int, values: Floats, used: Ints, middle: Floats, choices: Choices, cost: float, allowed: int
) -> None:
    """Take each state's best choice. Row 0 is the cost, and row 1 the lost swaps. A tie charges less."""
    choice_starts, chargers, outcome_starts, midpoints, probabilities = choices
    costs = middle[0]
    lost = middle[1]
    if len(probabilities) == 0:
        for state in range(first, end):
            best = np.uint64(0)
            lowest = np.inf
            for choice in range(np.uint64(choice_starts[state]), np.uint64(choice_starts[state + 1])):
                total = cost * chargers[choice] + costs[midpoints[choice]] if chargers[choice] <= allowed else np.inf
                best = np.uint64(choice) if total < lowest else best
                lowest = total if total < lowest else lowest
            values[0, state] = lowest
            values[1, state] = lost[midpoints[best]]
            used[state] = chargers[best]
        return
    for state in range(first, end):
        pick = 0
        lowest = np.inf
        for option in range(choice_starts[state], choice_starts[state + 1]):
            total = cost * chargers[option] + _expected(costs, option, outcome_starts, midpoints, probabilities)
            if total < lowest and chargers[option] <= allowed:
                pick = option
                lowest = total
        values[0, state] = lowest
        used[state] = chargers[pick]
        values[1, state] = _expected(lost, pick, outcome_starts, midpoints, probabilities)


@kernel
def action_values(middle: Floats, choices: Choices, cost: float) -> Floats:
    """Q (actions, states), where every state has one choice for each action."""
    choice_starts, chargers, outcome_starts, midpoints, probabilities = choices
    actions = choice_starts[1]
    states = len(choice_starts) - 1
    table = np.empty((actions, states))
    for state in range(states):
        for action in range(actions):
            choice = state * actions + action
            if len(probabilities) == 0:
                table[action, state] = cost * chargers[choice] + middle[midpoints[choice]]
            else:
                later = _expected(middle, choice, outcome_starts, midpoints, probabilities)
                table[action, state] = cost * chargers[choice] + later
    return table


@kernel
def after_charging(middle: Floats, mass: Floats, choices: Choices) -> float:
    """Spread ``mass`` (actions, states) over the midpoints. Returns the expected number of chargers on."""
    _, chargers, outcome_starts, midpoints, probabilities = choices
    actions = len(mass)
    running = 0.0
    middle[:] = 0.0
    for state in range(mass.shape[1]):
        for action in range(actions):
            choice = state * actions + action
            weight = mass[action, state]
            if weight == 0:
                continue
            running += weight * chargers[choice]
            if len(probabilities) == 0:
                middle[midpoints[choice]] += weight
            else:
                for outcome in range(outcome_starts[choice], outcome_starts[choice + 1]):
                    middle[midpoints[outcome]] += weight * probabilities[outcome]
    return running
