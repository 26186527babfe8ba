"""Keeping the day so far for each copy of a simulator, and showing it as text or a picture."""

from collections import deque
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.errors import unknown
from evswap_gym.rendering.day import Day, as_text
from evswap_gym.simulation.simulator import Simulator

if TYPE_CHECKING:
    from evswap_gym.rendering.picture import Picture

RENDER_METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 8}


class Display:
    def __init__(self, simulator: Simulator, mode: str | None) -> None:
        if mode is not None and mode not in RENDER_METADATA["render_modes"]:
            raise unknown("render mode", mode, RENDER_METADATA["render_modes"])
        self._simulator = simulator
        self._mode = mode
        # Rows: step, ready batteries, energy, lost swaps, regime. Columns: copies.
        self._history: deque[Floats] = deque(maxlen=int(25 / simulator.shortest_step_hours) + 2)
        self._first_step = np.zeros(simulator.copies, np.int64)
        self._cost = np.zeros(simulator.copies)
        self._picture: Picture | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_picture": None}

    def restart(self, copies: Ints) -> None:
        if self._mode is None:
            return
        blank = self._snapshot(0.0, 0.0)
        if not self._history:
            self._history.append(blank)
        self._history[-1][:, copies] = blank[:, copies]
        self._first_step[copies] = self._simulator.steps[copies]
        self._cost[copies] = 0.0
        if self._mode == "human":
            self.render(0)

    def record(self, reward: Floats | float, energy_kwh: Floats | float, lost: Floats | float) -> None:
        self._history.append(self._snapshot(energy_kwh, lost))
        self._cost -= reward
        if self._mode == "human":
            self.render(0)

    def _snapshot(self, energy_kwh: Floats | float, lost: Floats | float) -> Floats:
        simulator = self._simulator
        return np.array(
            np.broadcast_arrays(simulator.steps, simulator.state[-1], energy_kwh, lost, simulator.regimes), float
        )

    def _day(self, copy: int) -> Day:
        station = self._simulator.station_in(copy)
        taken = self._simulator.steps[copy] - self._first_step[copy]
        steps, ready, energy, lost, regimes = np.array([each[:, copy] for each in self._history][-taken - 1 :]).T
        hours = station.step_edges[steps.astype(int)]
        lengths = np.maximum(np.diff(hours, prepend=hours[0] - station.scenario.step_hours), 1e-9)
        into_day = station.clock.wall_hours(hours[-1:])[0] % 24
        # At the stroke of midnight, the day that has just ended says more than an empty one.
        midnight = hours[-1] - (24.0 if into_day < 1e-9 and taken else into_day)
        today = hours >= midnight - 1e-9
        chargers = energy / station.scenario.charger_kw / lengths
        depleted = station.batteries - ready
        cumulative = hours[today], depleted[today], chargers[today], lost[today], regimes[today].astype(int)
        return Day(station, midnight, *cumulative, self._cost[copy])

    def render(self, copy: int) -> Any:
        if self._mode is None:
            gymnasium.logger.warn("render() needs a render_mode, as in gym.make(..., render_mode='rgb_array')")
            return None
        if not self._history:
            raise ResetNeeded("call reset() before render()")
        if self._mode == "ansi":
            return as_text(self._day(copy))
        if self._picture is None:
            from evswap_gym.rendering.picture import Picture  # loads matplotlib

            self._picture = Picture(in_window=self._mode == "human")
        self._picture.draw(self._day(copy))
        if self._mode == "human":
            return self._picture.show(1 / RENDER_METADATA["render_fps"])
        return self._picture.pixels()

    def close(self) -> None:
        if self._picture is not None:
            self._picture.close()
            self._picture = None
