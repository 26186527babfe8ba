"""Random arrival times and charges, for the reference simulator."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from evswap_gym.base.arrays import Floats
from evswap_gym.simulation.reference import Charge, Stage
from evswap_gym.simulation.station import Station


def poisson_arrivals(station: Station, generator: Generator) -> Floats:
    """Return the arrival times of one episode, drawn at the station's demand."""
    edges = station.demand.edges
    lengths = np.diff(edges)
    counts = generator.poisson(station.demand.values * lengths)
    return np.sort(np.repeat(edges[:-1], counts) + np.repeat(lengths, counts) * generator.random(counts.sum()))


def phase_type_charges(station: Station, generator: Generator) -> Iterator[Charge]:
    """Yield charges from the station's distribution. The operator sees a battery's phase, and not its true time."""
    phases = station.phases
    ready = len(phases)
    first_phases = np.cumsum(phases.initial)
    next_phases = np.cumsum(phases.move_rates, axis=1)
    while True:
        charge = []
        phase = int(first_phases.searchsorted(generator.random() * first_phases[-1], "right"))
        while phase != ready:
            hours = 1 / phases.leave_rates[phase]
            if not station.scenario.charging.needs_grid:  # on a grid, each phase of a discrete time is one step
                hours = generator.exponential(hours)
            charge.append(Stage(float(hours), float(phases.hours_left[phase])))
            phase = int(next_phases[phase].searchsorted(generator.random() * next_phases[phase, -1], "right"))
        yield charge
