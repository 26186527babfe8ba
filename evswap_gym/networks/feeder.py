"""A network laid out as arrays: what the simulator and the network's solvers both read."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.model.network import Network
from evswap_gym.simulation.station import Station, station_of

FITS = 1 + 1e-9
"""Power fits a limit if it is at most this many times the limit. Three chargers of 0.1 kW then fit 0.3 kW."""


@dataclass(frozen=True, eq=False)
class Feeder:
    """The M stations of a network, and the limit that they share in each step."""

    network: Network
    stations: tuple[Station, ...]
    limit_kw: Floats

    def __deepcopy__(self, memo: object) -> "Feeder":
        return self

    @property
    def steps(self) -> int:
        """The number of steps in an episode."""
        return self.stations[0].steps

    @property
    def step_edges(self) -> Floats:
        """The start of each step, and then the horizon."""
        return self.stations[0].step_edges

    @cached_property
    def charger_kw(self) -> Floats:
        """The power of one charger at each station."""
        return np.array([station.scenario.charger_kw for station in self.stations], float)

    @cached_property
    def chargers(self) -> Ints:
        """The number of chargers at each station."""
        return np.array([station.chargers for station in self.stations], np.int64)

    @cached_property
    def batteries(self) -> Ints:
        """The number of batteries at each station."""
        return np.array([station.batteries for station in self.stations], np.int64)

    @cached_property
    def final_costs(self) -> Floats:
        """What a depleted battery costs at the horizon, at each station."""
        return np.array([station.final_costs[0] for station in self.stations])


@lru_cache(maxsize=4)
def feeder_of(network: Network) -> Feeder:
    """Return the arrays of a network."""
    stations = tuple(station_of.__wrapped__(scenario) for scenario in network.stations)
    limit = network.power_limit.tabulate(stations[0].clock)
    return Feeder(network, stations, limit.lowest(stations[0].step_edges))
