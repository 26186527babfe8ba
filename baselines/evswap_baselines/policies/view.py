"""How an agent sees a station, and what its actions mean there: as in ``EVSwap-v0``, or as in the family's env."""

from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from evswap_baselines.mdp.states import states_of
from evswap_gym import InputError
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.families import outlook
from evswap_gym.families.controls import Controls
from evswap_gym.families.family import Family, Member, obstacle
from evswap_gym.families.simulator import FamilySimulator
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.observation import observer_of
from evswap_gym.simulation.one_station import StationSimulator
from evswap_gym.simulation.simulator import Simulator
from evswap_gym.simulation.station import Station


class View:
    def __init__(self, station: Station, action_mode: str) -> None:
        self.station = station
        self.dispatch = Dispatch.of(station, action_mode)

    @property
    def names(self) -> tuple[str, ...]:
        return observer_of(self.station).names

    @property
    def action_space(self) -> spaces.Space[Any]:
        return self.dispatch.space()

    def observe(self, steps: Ints) -> Floats:
        """A row for each of the steps, in every regime and state."""
        return observer_of(self.station).observe(steps, states_of(self.station).counts).reshape(-1, len(self.names))

    def rules(self, actions: Any, depleted: Ints) -> Ints:
        """The rules of ``dispatch`` that actions choose, with these numbers depleted."""
        return self.dispatch.checked(actions).ravel()

    def simulator(self, copies: int) -> Simulator:
        return StationSimulator(self.station, self.dispatch.mode, copies)


class FamilyView(View):
    def __init__(self, station: Station, action_mode: str) -> None:
        if cause := obstacle(station.scenario):
            raise InputError(cause)
        self._controls = Controls(action_mode)
        super().__init__(station, action_mode)

    @property
    def names(self) -> tuple[str, ...]:
        return outlook.NAMES

    @property
    def action_space(self) -> spaces.Space[Any]:
        return self._controls.space()

    @cached_property
    def _outlook(self) -> outlook.FamilyTables:
        return outlook.tables_of(self.station)

    def observe(self, steps: Ints) -> Floats:
        return outlook.observe_everywhere(self._outlook, steps)

    def rules(self, actions: Any, depleted: Ints) -> Ints:
        return self._controls.rules(np.ravel(actions), depleted, self.station.batteries, self.station.chargers)

    def simulator(self, copies: int) -> Simulator:
        alone = Family("one station", 1, (Member("the station", self.station.scenario),))
        return FamilySimulator(alone, self.dispatch.mode, copies)
