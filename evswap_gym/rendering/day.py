"""The day so far at a station or in a network, and that day as text."""

from dataclasses import dataclass

import numpy as np

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.networks.feeder import Feeder
from evswap_gym.simulation.station import Station

_HOURS_LINE = f"today     00:00{'06:00':>12}{'12:00':>12}{'18:00':>12}"
_STATIONS_LISTED = 20


@dataclass(frozen=True)
class Day:
    """One station since its last midnight.

    ``chargers`` and ``lost`` are for the step that ends at each of ``hours``, and ``regimes`` for the one that begins.
    """

    station: Station
    midnight: float
    hours: Floats
    depleted: Floats
    chargers: Floats
    lost: Floats
    regimes: Ints
    episode_cost: float

    @classmethod
    def of(cls, station: Station, history: Floats, episode_cost: float) -> "Day":
        """Return the last day of a history, whose rows hold the step, ready batteries, energy, losses and regime."""
        steps, ready, energy_kwh, lost, regimes = history.T
        hours = station.step_edges[steps.astype(int)]
        lengths = np.maximum(np.diff(hours, prepend=hours[0] - station.scenario.step_hours), 1e-9)
        into_day = station.clock.wall_hours(hours[-1:])[0] % 24
        if into_day < 1e-9 and len(hours) > 1:
            into_day = 24.0  # at the stroke of midnight, the day that has just ended says more than an empty one
        midnight = hours[-1] - into_day
        today = hours >= midnight - 1e-9
        return cls(
            station=station,
            midnight=midnight,
            hours=hours[today],
            depleted=station.batteries - ready[today],
            chargers=(energy_kwh / station.scenario.charger_kw / lengths)[today],
            lost=lost[today],
            regimes=regimes[today].astype(int),
            episode_cost=episode_cost,
        )

    def prices(self, hours: Floats) -> Floats:
        """Return the price per kWh: as it was up to now, and from now on as it would be if the regime stayed."""
        station = self.station
        regime = self.regimes[np.searchsorted(self.hours[1:], hours, side="right")]
        scheduled = station.charger_cost.at(hours) / station.scenario.charger_kw
        return scheduled * station.regimes.price_scale[regime] + station.regimes.price_add[regime]

    @property
    def headline(self) -> str:
        """The time, the price, the demand and the cost, with any regime and limit on a second line."""
        station = self.station
        now = self.hours[-1:]
        demand = station.demand.at(now)[0] * station.regimes.demand_scale[self.regimes[-1]]
        first_line = (
            f"{station.clock.label(now[0])}   price {self.prices(now)[0]:.3f}/kWh   demand {demand:.1f}/h   "
            f"cost so far {self.episode_cost:,.2f}"
        )
        more = []
        if len(station.regimes) > 1:
            more.append(station.regimes.names[self.regimes[-1]])
        if station.is_limited:
            more.append(f"at most {station.limit.at(now)[0]:.0f} chargers")
        return f"{first_line}\n{'   '.join(more)}".rstrip()

    @property
    def batteries(self) -> tuple[int, int, int]:
        """The batteries that are ready, charging (the last step's mean) and waiting."""
        depleted = int(self.depleted[-1])
        charging = min(depleted, round(self.chargers[-1]))
        return self.station.batteries - depleted, charging, depleted - charging

    @property
    def lost_today(self) -> float:
        """The swaps lost since midnight."""
        return float(self.lost[self.hours > self.midnight + 1e-9].sum())

    def rack_line(self) -> str:
        """Return the batteries as a row of blocks, with their counts."""
        ready, charging, waiting = self.batteries
        width = min(self.station.batteries, 48) / self.station.batteries
        rack = "█" * round(ready * width) + "▒" * round(charging * width) + "·" * round(waiting * width)
        return f"{rack}  {ready} ready, {charging} charging, {waiting} waiting"

    def bars(self, shares: Floats) -> str:
        """Return a bar for each half hour so far, given a share from 0 to 1 at each of ``hours``."""
        half_hours = self.midnight + np.arange(1, np.ceil((self.hours[-1] - self.midnight) * 2 - 1e-9) + 1) / 2
        shown = np.minimum(np.searchsorted(self.hours, half_hours - 1e-9), len(self.hours) - 1)
        return "".join(" ▁▂▃▄▅▆▇█"[level] for level in np.ceil(np.clip(shares[shown], 0, 1) * 8).astype(int))

    def as_text(self) -> str:
        """Return the frame of the "ansi" render mode."""
        return (
            f"{self.headline}\n"
            f"station   {self.rack_line()}\n"
            f"{_HOURS_LINE}\n"
            f"ready     {self.bars(1 - self.depleted / self.station.batteries)}\n"
            f"chargers  {self.bars(self.chargers / self.station.chargers)}\n"
            f"lost      {self.lost_today:.0f} swaps\n"
        )


@dataclass(frozen=True)
class NetworkDay:
    """The ``Day`` of each station of a network."""

    feeder: Feeder
    days: list[Day]

    @property
    def power_kw(self) -> Floats:
        """The mean power in the step that ends at each time, of shape (stations, times)."""
        return np.array([day.chargers for day in self.days]) * self.feeder.charger_kw[:, None]

    @property
    def limit_kw(self) -> Floats:
        """The shared limit in those steps."""
        steps = np.searchsorted(self.feeder.step_edges, self.days[0].hours - 1e-9) - 1
        return self.feeder.limit_kw[np.maximum(steps, 0)]

    @property
    def headline(self) -> str:
        """The time, the power and the cost."""
        first = self.days[0]
        return (
            f"{first.station.clock.label(first.hours[-1])}   {self.power_kw[:, -1].sum():,.0f} of "
            f"{self.limit_kw[-1]:,.0f} kW   cost so far {first.episode_cost:,.2f}"
        )

    def as_text(self) -> str:
        """Return the frame of the "ansi" render mode."""
        names = self.feeder.network.names[:_STATIONS_LISTED]
        width = max(map(len, names))
        lines = [self.headline]
        lines += [f"{name:<{width}} {day.rack_line()}" for name, day in zip(names, self.days, strict=False)]
        if len(self.days) > len(names):
            lines.append(f"and {len(self.days) - len(names):,} more stations")
        used = self.power_kw.sum(axis=0) / np.maximum(self.limit_kw, 1e-9)
        lines += [_HOURS_LINE, f"power     {self.days[0].bars(used)}"]
        lines.append(f"lost      {sum(day.lost_today for day in self.days):.0f} swaps")
        return "\n".join(lines) + "\n"
