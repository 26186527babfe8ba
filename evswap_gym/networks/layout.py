"""The task of ``EVSwapNetwork-v0``: each env is a whole network, with a column for each of its stations."""

from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.errors import InputError
from evswap_gym.ids import NETWORK_ENV
from evswap_gym.model.network import Network
from evswap_gym.networks.encoder import network_encoder_of
from evswap_gym.networks.feeder import Feeder, NetworkActions
from evswap_gym.simulation import events
from evswap_gym.simulation.mixed_stations import MixedLayout
from evswap_gym.simulation.reset_options import OneOrEach, ResetOptions
from evswap_gym.simulation.station import Station
from evswap_gym.simulation.task import Task


def network_task(feeder: Feeder, action_mode: str) -> Task:
    """Return the task of ``EVSwapNetwork-v0`` for a network."""
    action_map = NetworkActions(feeder, action_mode)
    return Task(NETWORK_ENV, feeder.network, partial(NetworkLayout, feeder), network_encoder_of(feeder), action_map)


class _NetworkOptions(ResetOptions):
    depleted: OneOrEach | None = None
    dimensions: ClassVar[dict[str, int]] = {"time_hours": 0, "depleted": 1}


class NetworkLayout(MixedLayout):
    """``granted`` holds the chargers that each column was granted in its last step."""

    options_class = _NetworkOptions
    needs_finishing = True

    def __init__(self, feeder: Feeder, num_envs: int) -> None:
        super().__init__(num_envs, len(feeder.stations))
        self.feeder = feeder
        self.granted = np.zeros(len(self.slots), np.int64)
        self._final_costs = np.tile(feeder.final_costs, num_envs)
        self._has_final_costs = bool(feeder.final_costs.any())
        self._limit_kw = np.append(feeder.limit_kw[0], feeder.limit_kw)
        self.fill_slots(feeder.stations)
        self._assign_envs(np.arange(num_envs))

    def _assign_envs(self, envs: Ints) -> None:
        columns = self.columns_of(envs)
        self.assign(columns, columns % self.stations_per_env)
        self.granted[columns] = 0

    def station_in(self, column: int) -> Station:
        return self.feeder.stations[column % self.stations_per_env]

    def scenario_in(self, env: int) -> Network:
        return self.feeder.network

    def reset(self, envs: Ints, generators: Sequence[Generator], options: _NetworkOptions) -> None:
        step = options.step_among(self.feeder.step_edges[:-1])
        depleted = self._checked_depleted(options)
        self.seed(envs, generators)
        self._assign_envs(envs)
        self.skip_to(envs, np.full(len(envs), step))
        if depleted is not None:
            columns = self.columns_of(envs)
            self.place(columns, np.zeros_like(columns), np.tile(depleted, len(envs))[:, None])

    def _checked_depleted(self, options: _NetworkOptions) -> Ints | None:
        if options.depleted is None:
            return None
        count = self.stations_per_env
        if len(options.depleted) not in (1, count):
            raise InputError(f"depleted must be one number, or one for each of the {count} stations")
        depleted = np.broadcast_to(options.depleted, count)
        for name, number, batteries in zip(self.feeder.network.names, depleted, self.feeder.batteries, strict=True):
            if number > batteries:
                raise InputError(f"{number} batteries cannot be depleted: {name} has {batteries}")
        return depleted

    def finish_step(self, steps: Ints, rules: Ints, outcome: Floats) -> None:
        self.granted[:] = rules
        if self._has_final_costs:
            final_costs = self.state[events.COUNTS] * self._final_costs * (steps == self.feeder.steps - 1)
            outcome[events.CHARGING_COST] += final_costs
            outcome[events.REWARD] -= final_costs

    def complete_info(self, info: dict[str, Any]) -> dict[str, Any]:
        count = self.stations_per_env
        figures = ("depleted", "energy_kwh", "charging_cost", "served_swaps", "lost_swaps")
        return {
            "time_hours": info["time_hours"][::count],
            "limit_kw": self._limit_kw[self.state[events.STEP, ::count]],
            "granted_chargers": self.granted.reshape(-1, count).copy(),
            **{name: info[name].reshape(-1, count) for name in figures},
        }
