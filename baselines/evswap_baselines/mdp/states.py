"""The states of a station: how many depleted batteries stand in each of J phases, N at most in all.

States are numbered by their suffix sums s_j = x_j + ... + x_J, in lexicographic order. So they come
level by level, where the level is the number depleted, and with one phase a state's number is its level.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.jit import kernel
from evswap_gym.simulation.station import Station


def count_states(station: Station) -> int:
    """Return the number of states in each regime.

    A flat array over all regimes has state x of regime r at r × states + x.
    """
    return comb(station.batteries + len(station.phases), station.batteries)


def count_all_states(station: Station) -> int:
    """Return the number of states of all regimes together."""
    return count_states(station) * len(station.regimes)


@kernel
def _enumerate(states: int, phases: int) -> Ints:
    counts = np.zeros((states, phases), np.int16)
    for state in range(1, states):
        counts[state] = counts[state - 1]
        last = phases - 1
        moved = counts[state, last]
        counts[state, last] = 0
        while last > 0 and counts[state, last - 1] == 0:
            last -= 1
        if last > 0:
            counts[state, last - 1] -= 1
        counts[state, last] = moved + 1
    return counts


@kernel
def _number(counts: Ints, before: Ints) -> Ints:
    numbers = np.zeros(len(counts), np.int32)
    for row in range(len(counts)):
        suffix = 0
        for phase in range(counts.shape[1] - 1, -1, -1):
            suffix += counts[row, phase]
            numbers[row] += before[phase, suffix]
    return numbers


@dataclass(frozen=True, eq=False)
class States:
    """The numbering of all the ways in which depleted batteries can lie in the phases."""

    counts: Ints
    """(states, J): the depleted batteries in each phase."""
    before: Ints
    """(J, N + 2): a state's number is the sum over j of ``before[j, s_j]``."""

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def batteries(self) -> int:
        return self.before.shape[1] - 2

    @property
    def level_starts(self) -> Ints:
        """(N + 2): the first state of each level, and then the number of states."""
        return self.before[0]

    @cached_property
    def depleted(self) -> Ints:
        return np.repeat(np.arange(self.batteries + 1, dtype=np.int16), np.diff(self.level_starts))

    def number(self, counts: Ints) -> Ints:
        """Return the number of the state with these counts by phase."""
        if counts.min() < 0 or counts.sum(axis=1).max() > self.batteries:
            raise ValueError("not a state of this station")
        if counts.shape[1] > 1:
            return _number(counts.astype(np.int16, copy=False), self.before)
        return counts[:, 0]

    def after_move(self, source: int, target: int) -> Ints:
        """Return each state once a battery has moved, or itself where none can. Place J is "ready"."""
        ready = self.counts.shape[1]
        able = np.flatnonzero(self.depleted < self.batteries if source == ready else self.counts[:, source])
        moved = self.counts[able]
        for place, change in ((source, -1), (target, 1)):
            if place < ready:
                moved[:, place] += change
        numbers = np.arange(len(self), dtype=np.int32)
        numbers[able] = _number(moved, self.before)
        return numbers

    def by_level(self, table: Floats) -> Floats:
        """Sum the last axis, of states, into levels."""
        return np.add.reduceat(table, self.level_starts[:-1], axis=-1)

    def final_values(self, station: Station) -> Floats:
        """Return the cost at the horizon, of shape (R, states)."""
        values = np.zeros((len(station.regimes), len(self)))
        for phase in np.flatnonzero(station.final_costs):  # a matrix product would copy all counts as floats
            values += self.counts[:, phase] * station.final_costs[phase]
        return values

    def start_distribution(self, station: Station) -> Floats:
        """Return the probabilities at the start, of shape (R, states)."""
        depleted = station.scenario.initial_depleted
        level = slice(self.level_starts[depleted], self.level_starts[depleted + 1])
        probabilities = np.zeros(len(self))
        logs = gammaln(depleted + 1)
        for counts, share in zip(self.counts[level].T, station.phases.initial, strict=True):
            logs = logs + xlogy(counts, share) - gammaln(counts + 1.0)
        probabilities[level] = np.exp(logs)
        return np.outer(station.regimes.initial, probabilities)


def states_of(station: Station) -> States:
    """Allocates: check the size first."""
    return _states(station.batteries, len(station.phases))


@lru_cache(maxsize=4)
def _states(batteries: int, phases: int) -> States:
    before = np.array(
        [[comb(total + phases - j - 1, phases - j) for total in range(batteries + 2)] for j in range(phases)]
    )
    if phases == 1:  # spares a compilation
        return States(np.arange(batteries + 1, dtype=np.int16)[:, None], before)
    return States(_enumerate(before[0, -1], phases), before)


def state_numbers(station: Station, regimes: Ints, counts: Ints) -> Ints:
    """Return the number of each state over all regimes, from its regime and its batteries in each phase."""
    if counts.shape[-1] == 1:
        numbers = counts[..., 0]
    else:
        numbers = states_of(station).number(counts.reshape(-1, counts.shape[-1])).reshape(counts.shape[:-1])
    return regimes.astype(np.int64) * count_states(station) + numbers


class Chain(NamedTuple):
    """The transitions of the continuous-time chain of section 5, as tables.

    Each of M moves takes one battery from its place, a phase or J for "ready", to another.
    """

    sources: Ints
    """(M): the place that each move leaves, in rising order."""
    weights: Floats
    """(M): ν for a battery on a charger, or α for an arrival."""
    successors: Ints
    """(M, states): the state after the move, or the same state where it cannot happen."""
    waiting: Ints
    """(J + 1, states): the batteries in each phase, and then whether one is ready."""
    priority: Ints


@lru_cache(maxsize=2)
def chain_of(station: Station) -> Chain:
    """Return the transitions between a station's states."""
    states = states_of(station)
    phases = station.phases
    table = np.vstack([phases.move_rates, np.append(phases.initial, 0.0)])
    sources, targets = np.nonzero(table)
    successors = [states.after_move(source, target) for source, target in np.argwhere(table).tolist()]
    return Chain(
        sources=np.ascontiguousarray(sources),
        weights=table[sources, targets],
        successors=np.array(successors, dtype=np.uint32),
        waiting=np.ascontiguousarray(np.vstack([states.counts.T, states.depleted < station.batteries])),
        priority=phases.priority,
    )
