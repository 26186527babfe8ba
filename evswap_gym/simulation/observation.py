"""What an agent sees: the state, then what depends on time alone. ``EVSwap-v0`` freezes this layout.

Everything is scaled by the station's physics and lies in [-1, 1], so no running normalisation is
needed, and an agent can be tried on another tariff. docs/environment.md defines each entry.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium import spaces

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.simulation.station import Station

_FEW_READY = {"stockout_1": 1.5, "stockout_5": 5.0}
"""Batteries over which each measure of being nearly out falls by 1/e."""
_ENDING = {"ending_1": 1.0, "ending_4": 4.0, "ending_16": 16.0}
"""Mean charging times over which each measure of being near the horizon falls by 1/e."""
_PRICE_WINDOWS = ((0, 0.5), (0.5, 1), (1, 2), (2, 4), (4, 8), (8, 24))
_DEMAND_WINDOWS = ((0, 2), (2, 8))
"""Hours ahead, counted from the end of the present step."""


@dataclass(frozen=True, eq=False)
class Observer:
    """An observation is a row of ``by_depleted``, a row of ``by_step``, and the share in each phase.

    The shares are left out where there is one phase.
    """

    names: tuple[str, ...]
    by_depleted: Floats
    by_step: Floats
    station: Station

    def space(self) -> spaces.Space[Any]:
        return spaces.Box(-1.0, 1.0, (len(self.names),), np.float32)

    @property
    def _shares(self) -> slice:
        return slice(self.by_depleted.shape[1] + self.by_step.shape[1], None)

    def observe(self, steps: Ints, counts: Ints) -> Floats:
        """The observation in every state of ``counts`` at every step: (steps, states, entries)."""
        rows = np.empty((len(steps), len(counts), len(self.names)), np.float32)
        width = self.by_depleted.shape[1]
        rows[:, :, :width] = self.by_depleted[counts.sum(axis=1)]
        rows[:, :, width : self._shares.start] = self.by_step[steps, None]
        if counts.shape[1] > 1:
            rows[:, :, self._shares] = counts / self.station.batteries
        return rows

    def decode(self, observations: Floats) -> tuple[Ints, Ints]:
        """The step (rows) and the counts per phase (rows, J) that the observations were made from."""
        station = self.station
        elapsed = (1 - observations[:, self.names.index("time_left")].astype(float)) * station.steps
        shares = observations[:, self._shares] if len(station.phases) > 1 else observations[:, :1]
        return np.rint(elapsed).astype(np.int64), np.rint(shares * station.batteries).astype(np.int16)


@lru_cache(maxsize=16)
def observer_of(station: Station) -> Observer:
    depleted = np.arange(station.batteries + 1)
    by_depleted = {"depleted": depleted / station.batteries} | {
        name: np.exp(-(station.batteries - depleted) / scale) for name, scale in _FEW_READY.items()
    }
    by_step = _time_entries(station) | _price_entries(station) | _demand_entries(station)
    phases = len(station.phases)
    shares = [f"phase_{phase + 1}" for phase in range(phases)] if phases > 1 else []
    return Observer(
        names=(*by_depleted, *by_step, *shares),
        by_depleted=_table(by_depleted),
        by_step=_table(by_step),
        station=station,
    )


def _table(columns: dict[str, Floats]) -> Floats:
    table = np.column_stack(list(columns.values()))
    # Subnormal floats make a network's arithmetic many times slower.
    return np.where(np.abs(table) < 1e-12, 0.0, table).astype(np.float32)


def _time_entries(station: Station) -> dict[str, Floats]:
    charges_left = (station.horizon_hours - station.step_edges) / station.phases.mean_hours
    angle = station.clock.wall_hours(station.step_edges) * 2 * np.pi / 24
    return {
        "time_left": 1 - np.arange(station.steps + 1) / station.steps,
        **{name: np.exp(-charges_left / scale) for name, scale in _ENDING.items()},
        "day_sin": np.sin(angle),
        "day_cos": np.cos(angle),
    }


def _step_ends(station: Station) -> Floats:
    return np.append(station.step_edges[1:], station.horizon_hours)


def _price_entries(station: Station) -> dict[str, Floats]:
    ends, horizon = _step_ends(station), station.horizon_hours

    def relative_cost(start: Floats, end: Floats) -> Floats:
        cost = station.charger_cost.means(np.minimum(start, horizon), np.minimum(end, horizon))
        return np.tanh(cost * station.phases.mean_hours / station.money_scale)

    now = relative_cost(station.step_edges, ends)
    entries = {"price": now}
    for start, end in _PRICE_WINDOWS:
        entries[f"price_change_{end:g}h"] = np.tanh(3 * (relative_cost(ends + start, ends + end) - now))
    return entries


def _demand_entries(station: Station) -> dict[str, Floats]:
    ends = _step_ends(station)

    def load(start: Floats, end: Floats) -> Floats:
        rate = (station.demand.integral(end) - station.demand.integral(start)) / np.maximum(end - start, 1e-9)
        return np.tanh(rate * station.phases.mean_hours / station.batteries)

    return {
        "demand": load(station.step_edges, ends),
        **{f"demand_{end:g}h": load(ends + start, ends + end) for start, end in _DEMAND_WINDOWS},
    }
