"""A network: several stations that share one limit on their power."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from evswap_gym.model.clock import Clock
from evswap_gym.model.scenario import Scenario, station_keys
from evswap_gym.model.schedules import Schedule

COMMON_KEYS = ("horizon_hours", "step_hours", "start", "timezone")
"""The keys that all stations of a network have in common."""


@dataclass(frozen=True)
class Network:
    """Stations behind one power limit, such as a feeder. Build one with ``load_scenario``.

    Attributes:
        stations: The scenario of each station. All have the same horizon, step, start and time zone.
        names: The name of each station.
        power_limit: The shared limit in kW. Each step has its lowest value in that step.
    """

    stations: tuple[Scenario, ...]
    names: tuple[str, ...]
    power_limit: Schedule

    @property
    def horizon_hours(self) -> float:
        """The length of an episode."""
        return self.stations[0].horizon_hours

    @property
    def step_hours(self) -> float:
        """The time between decisions."""
        return self.stations[0].step_hours

    def clock(self) -> Clock:
        """Return the wall clock that the stations share."""
        return self.stations[0].clock()

    def to_dict(self) -> dict[str, Any]:
        """Return plain JSON values that ``load_scenario`` reads back, with no reference to files or code."""
        return _network_keys(self, Scenario.to_dict)


def _network_keys(network: Network, keys_of: Callable[[Scenario], dict[str, Any]]) -> dict[str, Any]:
    stations = [{"name": name, **keys_of(each)} for name, each in zip(network.names, network.stations, strict=True)]
    common = {key: stations[0][key] for key in COMMON_KEYS if key in stations[0]}
    return {
        **common,
        "power_limit": network.power_limit.storable(network.clock()).model_dump(mode="json", exclude_none=True),
        "stations": [{key: value for key, value in each.items() if key not in common} for each in stations],
    }


def model_keys(stations: Scenario | Network) -> dict[str, Any]:
    """Return ``to_dict`` without any ``[as_built]``, which is no part of what an env plays or a solver solves."""
    if isinstance(stations, Network):
        return _network_keys(stations, station_keys)
    return station_keys(stations)
