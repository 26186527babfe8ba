"""The transitions of the continuous-time chain of section 5, as tables."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from evswap_baselines.mdp.states import states_of
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.simulation.station import Station


class Chain(NamedTuple):
    """Each of M moves takes one battery from its place, a phase or J for "ready", to another."""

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
