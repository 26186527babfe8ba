"""One copy's day so far, and that day as text."""

from dataclasses import dataclass

import numpy as np

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.simulation.station import Station


@dataclass(frozen=True)
class Day:
    """One copy since its last midnight. ``chargers`` and ``lost`` are for the step that ends at ``hours``."""

    station: Station
    midnight: float
    hours: Floats
    depleted: Floats
    chargers: Floats
    lost: Floats
    regimes: Ints
    """From each of ``hours`` on."""
    episode_cost: float

    def prices(self, hours: Floats) -> Floats:
        """Per kWh: as they were up to now, and from now on as they would be if the regime stayed."""
        station = self.station
        regime = self.regimes[np.searchsorted(self.hours[1:], hours, side="right")]
        scheduled = station.charger_cost.at(hours) / station.scenario.charger_kw
        return scheduled * station.regimes.price_scale[regime] + station.regimes.price_add[regime]

    @property
    def headline(self) -> str:
        station = self.station
        now = self.hours[-1:]
        demand = station.demand.at(now)[0] * station.regimes.demand_scale[self.regimes[-1]]
        facts = [station.clock.label(now[0]), f"price {self.prices(now)[0]:.3f}/kWh", f"demand {demand:.1f}/h"]
        if len(station.regimes) > 1:
            more = [station.regimes.names[self.regimes[-1]]]
        else:
            more = []
        more += [f"at most {station.limit.at(now)[0]:.0f} chargers"] if station.is_limited else []
        return "\n".join(
            filter(None, ["   ".join([*facts, f"cost so far {self.episode_cost:,.2f}"]), "   ".join(more)])
        )

    @property
    def batteries(self) -> tuple[int, int, int]:
        """Ready, charging (the last step's mean) and waiting."""
        depleted = int(self.depleted[-1])
        charging = min(depleted, round(self.chargers[-1]))
        return self.station.batteries - depleted, charging, depleted - charging


def as_text(day: Day) -> str:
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
