"""Random arrival times and charges, for the reference simulator and for a station as it is built."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from evswap_gym.base.arrays import Floats
from evswap_gym.model.scenario import Scenario
from evswap_gym.simulation.rack import Charge, Stage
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


def charging_hours(scenario: Scenario, generator: Generator, count: int) -> Floats:
    """Draw the whole charging times of many batteries at once, from the station's distribution."""
    phases = scenario.charging.to_phases(scenario.step_hours)
    next_phases = np.cumsum(phases.move_rates, axis=1)
    hours = np.zeros(count)
    charging = np.arange(count)
    present = generator.choice(len(phases), count, p=phases.initial)
    while len(charging):
        stages = 1 / phases.leave_rates[present]
        hours[charging] += stages if scenario.charging.needs_grid else generator.exponential(stages)
        draws = generator.random(len(charging)) * next_phases[present, -1]
        for phase in np.unique(present).tolist():
            draws[present == phase] = next_phases[phase].searchsorted(draws[present == phase], "right")
        is_ready = draws == len(phases)
        charging = charging[~is_ready]
        present = draws[~is_ready].astype(np.int64)
    return hours
