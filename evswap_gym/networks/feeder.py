"""A network's shared power: its stations and its limit as arrays, and the action map that grants each its chargers.

The simulator and the network's solvers both read these.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from gymnasium import spaces

from evswap_gym.base.arrays import Floats, Ints, NeverCopied
from evswap_gym.base.jit import kernel
from evswap_gym.errors import InputError
from evswap_gym.model.network import Network
from evswap_gym.simulation.dispatch import powered_chargers
from evswap_gym.simulation.station import Station, station_of
from evswap_gym.simulation.task import ActionMap

FITS = 1 + 1e-9
"""Power fits a limit if it is at most this many times the limit. Three chargers of 0.1 kW then fit 0.3 kW."""
NETWORK_MODES = ("chargers", "power")


@dataclass(frozen=True, eq=False)
class Feeder(NeverCopied):
    """The M stations of a network, and the limit that they share in each step."""

    network: Network
    stations: tuple[Station, ...]
    limit_kw: Floats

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


@kernel
def _grant(requests: Ints, limits: Floats, charger_kw: Floats, chargers: Ints) -> bool:
    """Turn the requests (envs, M) into grants in place. Return False if one is out of range."""
    remainders = np.empty(requests.shape[1])
    for env in range(len(requests)):
        grants = requests[env]
        requested_kw = 0.0
        for station in range(len(grants)):
            if not 0 <= grants[station] <= chargers[station]:
                return False
            requested_kw += grants[station] * charger_kw[station]
        free_kw = limits[env] * FITS
        if requested_kw <= free_kw:
            continue
        for station in range(len(grants)):
            scaled = grants[station] * limits[env] / requested_kw
            whole = int(scaled + 1e-10)
            # Rounding must not decide a tie. A station that has its whole request comes last, and gets no more.
            remainders[station] = np.rint((scaled - whole) * 1e9) if whole < grants[station] else -np.inf
            grants[station] = whole
            free_kw -= whole * charger_kw[station]
        for station in np.argsort(-remainders, kind="mergesort"):
            if remainders[station] > -np.inf and charger_kw[station] <= free_kw:
                grants[station] += 1
                free_kw -= charger_kw[station]
    return True


class NetworkActions(ActionMap):
    """Requests that fit the limit are granted. Others are scaled down, and rounded by the largest remainders."""

    def __init__(self, feeder: Feeder, mode: str) -> None:
        if mode not in NETWORK_MODES:
            raise InputError(
                f"a network's action mode is 'chargers' or 'power', not {mode!r}: "
                "each station must request a number of chargers, which counts against the shared limit"
            )
        self.mode = mode
        self.size = len(feeder.stations)
        self._feeder = feeder
        self._limit_kw = np.append(feeder.limit_kw, 0.0)

    def space(self) -> spaces.Space[Any]:
        if self.mode == "power":
            return spaces.Box(-1.0, 1.0, (self.size,), np.float32)
        return spaces.MultiDiscrete(self._feeder.chargers + 1)

    def as_actions(self, requests: Ints) -> Any:
        """Return the actions that request these numbers of chargers, of shape (..., M)."""
        if self.mode == "power":
            return (2 * requests / self._feeder.chargers - 1).astype(np.float32)
        return requests

    def rules(self, actions: Any, steps: Any, depleted: Any, batteries: Any, chargers: Any) -> Ints:
        feeder = self._feeder
        if self.mode == "power":
            grants = powered_chargers(actions, chargers)
        elif actions.dtype.kind in "iu":
            grants = actions.astype(np.int64)
        else:
            raise InputError(f"in 'chargers' mode each request must be an integer, but they are {actions.dtype}")
        limits = self._limit_kw[steps[:: self.size]]
        if not _grant(grants.reshape(-1, self.size), limits, feeder.charger_kw, feeder.chargers):
            column = int(np.argmax((actions < 0) | (actions > chargers)))
            raise InputError(
                f"action {actions[column]} is out of range: {feeder.network.names[column % self.size]} "
                f"can request from 0 to {chargers[column]} chargers"
            )
        return grants
