"""Keeping the day so far for each copy of a simulator, and showing it as text or a picture."""

from collections import deque
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.errors import unknown
from evswap_gym.simulation import events
from evswap_gym.simulation.simulator import Simulator
from evswap_gym.simulation.station import Station

if TYPE_CHECKING:
    from evswap_gym.rendering.picture import Picture

RENDER_METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 8}


@dataclass(frozen=True)
class Day:
    """One copy since its last midnight. ``chargers`` and ``lost`` are for the step that ends at ``hours``."""

    station: Station
    midnight: float
    hours: Floats
    depleted: Floats
    chargers: Floats
    lost: Floats
    episode_cost: float

    @property
    def headline(self) -> str:
        station, now = self.station, self.hours[-1:]
        price = station.charger_cost.at(now)[0] / station.scenario.charger_kw
        return (
            f"{station.clock.label(now[0])}   price {price:.3f}/kWh   demand {station.demand.at(now)[0]:.1f}/h   "
            f"cost so far {self.episode_cost:,.2f}"
        )

    @property
    def batteries(self) -> tuple[int, int, int]:
        """Ready, charging (the last step's mean) and waiting."""
        depleted = int(self.depleted[-1])
        charging = min(depleted, round(self.chargers[-1]))
        return self.station.batteries - depleted, charging, depleted - charging


class Display:
    def __init__(self, simulator: Simulator, mode: str | None) -> None:
        if mode is not None and mode not in RENDER_METADATA["render_modes"]:
            raise unknown("render mode", mode, RENDER_METADATA["render_modes"])
        self._simulator, self._mode = simulator, mode
        # Rows: step, ready batteries, energy, lost swaps. Columns: copies.
        self._history: deque[Floats] = deque(maxlen=int(25 / simulator.station.scenario.step_hours) + 2)
        self._first_step = np.zeros(simulator.copies, np.int64)
        self._cost = np.zeros(simulator.copies)
        self._picture: Picture | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_picture": None}

    def restart(self, copies: Ints) -> None:
        if self._mode is None:
            return
        blank = self._snapshot(self._simulator.blank_outcome())
        if not self._history:
            self._history.append(blank)
        self._history[-1][:, copies] = blank[:, copies]
        self._first_step[copies], self._cost[copies] = self._simulator.steps[copies], 0.0
        if self._mode == "human":
            self.render(0)

    def record(self, outcome: Floats) -> None:
        self._history.append(self._snapshot(outcome))
        self._cost -= outcome[events.REWARD]
        if self._mode == "human":
            self.render(0)

    def _snapshot(self, outcome: Floats) -> Floats:
        simulator = self._simulator
        return np.array([simulator.steps, simulator.state[-1], outcome[events.ENERGY_KWH], outcome[events.LOST]])

    def _day(self, copy: int) -> Day:
        station = self._simulator.station
        taken = self._simulator.steps[copy] - self._first_step[copy]
        steps, ready, energy, lost = np.array([each[:, copy] for each in self._history][-taken - 1 :]).T
        hours = station.step_edges[steps.astype(int)]
        lengths = np.maximum(np.diff(hours, prepend=hours[0] - station.scenario.step_hours), 1e-9)
        into_day = station.clock.wall_hours(hours[-1:])[0] % 24
        # At the stroke of midnight, the day that has just ended says more than an empty one.
        midnight = hours[-1] - (24.0 if into_day < 1e-9 and taken else into_day)
        today = hours >= midnight - 1e-9
        chargers = energy / station.scenario.charger_kw / lengths
        depleted = station.batteries - ready
        return Day(station, midnight, hours[today], depleted[today], chargers[today], lost[today], self._cost[copy])

    def render(self, copy: int) -> Any:
        if self._mode is None:
            gymnasium.logger.warn("render() needs a render_mode, as in gym.make(..., render_mode='rgb_array')")
            return None
        if not self._history:
            raise ResetNeeded("call reset() before render()")
        if self._mode == "ansi":
            return _as_text(self._day(copy))
        if self._picture is None:
            from evswap_gym.rendering.picture import Picture  # loads matplotlib

            self._picture = Picture(in_window=self._mode == "human")
        self._picture.draw(self._day(copy))
        return (
            self._picture.show(1 / RENDER_METADATA["render_fps"]) if self._mode == "human" else self._picture.pixels()
        )

    def close(self) -> None:
        if self._picture is not None:
            self._picture.close()
            self._picture = None


def _as_text(day: Day) -> str:
    station = day.station
    ready, charging, waiting = day.batteries
    width = min(station.batteries, 48) / station.batteries
    rack = "█" * round(ready * width) + "▒" * round(charging * width) + "·" * round(waiting * width)
    half_hours = np.minimum(np.searchsorted(day.hours, day.midnight + np.arange(1, 49) / 2 - 1e-9), len(day.hours) - 1)
    shown = half_hours[: int(np.ceil((day.hours[-1] - day.midnight) * 2 - 1e-9))]

    def bars(shares: Floats) -> str:
        return "".join(" ▁▂▃▄▅▆▇█"[level] for level in np.ceil(np.clip(shares[shown], 0, 1) * 8).astype(int))

    return (
        f"{day.headline}\n"
        f"station   {rack}  {ready} ready, {charging} charging, {waiting} waiting\n"
        f"today     00:00{'06:00':>12}{'12:00':>12}{'18:00':>12}\n"
        f"ready     {bars(1 - day.depleted / station.batteries)}\n"
        f"chargers  {bars(day.chargers / station.chargers)}\n"
        f"lost      {day.lost[day.hours > day.midnight + 1e-9].sum():.0f} swaps\n"
    )
