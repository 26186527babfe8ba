"""Keeping the last day of each env of a simulator, and showing it as text or as a picture."""

from collections import deque
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.errors import unknown
from evswap_gym.networks.layout import NetworkLayout
from evswap_gym.rendering.day import Day, NetworkDay
from evswap_gym.simulation import events
from evswap_gym.simulation.simulator import Simulator

if TYPE_CHECKING:
    from evswap_gym.rendering.picture import Picture

RENDER_METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 8}


class Display:
    """Each snapshot of the history has rows for the step, ready batteries, energy, lost swaps and regime."""

    def __init__(self, simulator: Simulator, mode: str | None) -> None:
        if mode is not None and mode not in RENDER_METADATA["render_modes"]:
            raise unknown("render mode", mode, RENDER_METADATA["render_modes"])
        self._simulator = simulator
        self._mode = mode
        self._history: deque[Floats] = deque(maxlen=int(25 / simulator.layout.shortest_step_hours) + 2)
        self._first_step = np.zeros(simulator.num_envs, np.int64)
        self._cost = np.zeros(simulator.num_envs)
        self._picture: Picture | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_picture": None}

    def restart(self, envs: Ints) -> None:
        """Note that these envs have begun new episodes."""
        if self._mode is None:
            return
        blank = self._snapshot(0.0, 0.0)
        columns = self._simulator.layout.columns_of(envs)
        if not self._history:
            self._history.append(blank)
        self._history[-1][:, columns] = blank[:, columns]
        self._first_step[envs] = self._simulator.steps[envs]
        self._cost[envs] = 0.0
        if self._mode == "human":
            self.render(0)

    def record(self, reward: Floats | float, energy_kwh: Floats | float, lost: Floats | float) -> None:
        """Add a step, given the reward of each env and the energy and lost swaps of each station."""
        self._history.append(self._snapshot(energy_kwh, lost))
        self._cost -= reward
        if self._mode == "human":
            self.render(0)

    def record_outcome(self, outcome: Floats) -> None:
        """Add a step, given the simulator's outcome."""
        rewards = self._simulator.sum_by_env(outcome[events.REWARD])
        self.record(rewards, outcome[events.ENERGY_KWH], outcome[events.LOST])

    def _snapshot(self, energy_kwh: Floats | float, lost: Floats | float) -> Floats:
        layout = self._simulator.layout
        rows = layout.state[events.STEP], layout.state[-1], energy_kwh, lost, layout.regimes
        return np.array(np.broadcast_arrays(*rows), float)

    def _day(self, env: int) -> Day | NetworkDay:
        layout = self._simulator.layout
        columns = layout.columns_of(np.array([env]))
        taken = self._simulator.steps[env] - self._first_step[env]
        history = np.array([snapshot[:, columns] for snapshot in self._history][-taken - 1 :])
        days = [
            Day.of(layout.station_in(column), history[..., place], self._cost[env])
            for place, column in enumerate(columns.tolist())
        ]
        if isinstance(layout, NetworkLayout):
            return NetworkDay(layout.feeder, days)
        return days[0]

    def render(self, env: int) -> Any:
        """Return an env's day as text or pixels, or show it in a window."""
        if self._mode is None:
            gymnasium.logger.warn("render() needs a render_mode, as in gym.make(..., render_mode='rgb_array')")
            return None
        if not self._history:
            raise ResetNeeded("call reset() before render()")
        if self._mode == "ansi":
            return self._day(env).as_text()
        if self._picture is None:
            from evswap_gym.rendering.picture import Picture  # loads matplotlib

            self._picture = Picture(in_window=self._mode == "human")
        self._picture.draw(self._day(env))
        if self._mode == "human":
            return self._picture.show(1 / RENDER_METADATA["render_fps"])
        return self._picture.pixels()

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._picture is not None:
            self._picture.close()
            self._picture = None
