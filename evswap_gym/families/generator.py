"""Made-up stations, three days each. Station k is a function of k alone, through no library's random stream."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from evswap_gym.base.arrays import Floats, Ints

HOURS = 72
STEP_HOURS = 0.25
_KWH_PER_CHARGE = 32.0
_DAYS = HOURS // 24
_PARAMETERS = 72


@dataclass(frozen=True)
class Ranges:
    """What is drawn, mostly on a log scale. docs/families.md describes them."""

    batteries: tuple[float, float] = (6, 48)
    chargers_per_battery: tuple[float, float] = (0.3, 1.05)
    mean_hours: tuple[float, float] = (0.3, 6.0)
    load: tuple[float, float] = (0.15, 3.0)
    """Mean demand over what the chargers can do, as far as ``turnover`` allows."""
    turnover: tuple[float, float] = (0.08, 1.2)
    """Swaps for each battery and hour."""
    cost: tuple[float, float] = (0.08, 1.4)
    """A charge at the mean absolute price, over the penalty."""
    tariff_probability: float = 0.35
    """Of a time-of-use tariff, and not spot-like prices."""
    spike_probability: float = 0.02
    """For each hour of a spot-like day, at most."""
    spike_height: tuple[float, float] = (1.0, 6.0)


@dataclass(frozen=True, eq=False)
class GeneratedStations:
    """Stations as arrays, with a row for each. ``demand`` and ``cost`` are by the hour."""

    batteries: Ints
    chargers: Ints
    mean_hours: Floats
    penalty: Floats
    demand: Floats
    cost: Floats
    """Of a charge, over the penalty."""

    @property
    def charger_kw(self) -> Floats:
        return _KWH_PER_CHARGE / self.mean_hours

    def keys(self, row: int) -> dict[str, Any]:
        """Return one of the stations as a scenario's keys."""
        return {
            "batteries": int(self.batteries[row]),
            "chargers": int(self.chargers[row]),
            "lost_swap_penalty": float(self.penalty[row]),
            "charger_kw": float(self.charger_kw[row]),
            "horizon_hours": HOURS,
            "demand": {"values": self.demand[row].tolist(), "every_hours": 1},
            "price": {"values": (self.cost[row] * self.penalty[row] / _KWH_PER_CHARGE).tolist(), "every_hours": 1},
            "charging": {"kind": "exponential", "mean_hours": float(self.mean_hours[row])},
        }


class _Uniforms:
    """Uniform numbers for each station: SplitMix64 of its number, 16 bits at a time."""

    def __init__(self, stream: int, numbers: Ints) -> None:
        words = (_PARAMETERS + 2 * HOURS) // 4
        position = ((numbers.astype(np.uint64) + np.uint64(stream << 48)) * np.uint64(words))[:, None]
        bits = (position + np.arange(1, words + 1, dtype=np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
        self._rolls = np.ascontiguousarray((bits.astype("<u8", copy=False).view("<u2").T + 0.5) / 65536)
        self._used = 0

    def uniform(self, low: float = 0.0, high: float = 1.0, count: int = 1) -> Floats:
        """Draw uniform numbers, of shape (count, stations)."""
        self._used += count
        return low + (high - low) * self._rolls[self._used - count : self._used]

    def spread(self, low: float, high: float, skew: float = 1.0) -> Floats:
        """Draw a number on a log scale. A ``skew`` above 1 favours the low end."""
        return low * (high / low) ** self.uniform() ** skew

    def probability(self, probability: float) -> Any:
        """Draw, for each station, whether an event of this probability happens."""
        return self.uniform() < probability


_CLOCK = np.arange(24.0)[:, None]


def _bump(middle: Floats, width: Floats) -> Floats:
    return np.exp(-0.5 * ((_CLOCK - middle) / width) ** 2)


def _between(start: Floats, length: Floats) -> Any:
    after = _CLOCK - np.floor(start)
    return after + 24 * (after < 0) < np.floor(length)


def _days(day: Floats, factors: Floats) -> Floats:
    return (day * factors[:, None]).reshape(HOURS, -1)


def _demand(uniforms: _Uniforms) -> Floats:
    """Draw a daily demand: a step between night and day, or two rush hours. Some stations close at night."""
    stepped = 1 + uniforms.uniform(0, 3.5) * _between(uniforms.uniform(5, 11), uniforms.uniform(8, 17))
    rushes = uniforms.uniform(0.05, 0.6)
    rushes = rushes + _bump(uniforms.uniform(7, 12), uniforms.uniform(1, 3)) * uniforms.uniform(0.2, 1.2)
    rushes += _bump(uniforms.uniform(14, 20), uniforms.uniform(1.5, 4))
    closed = uniforms.probability(0.2) & _between(uniforms.uniform(21, 24), uniforms.uniform(5, 11))
    day = np.where(uniforms.probability(0.45), stepped, rushes) * ~closed
    return _days(day, 1 + uniforms.probability(0.5) * uniforms.uniform(-0.25, 0.25, _DAYS))


def _tariff(uniforms: _Uniforms) -> Floats:
    """Draw a daily tariff: an evening peak, perhaps a morning peak, and perhaps a cheap night."""
    height = uniforms.spread(0.2, 3.5)
    day = 1 + height * _between(uniforms.uniform(12, 19), uniforms.uniform(2, 8))
    morning_height = height * uniforms.probability(0.4) * np.minimum(uniforms.uniform(0.3, 1.5), 1)
    day += morning_height * _between(uniforms.uniform(6, 10), uniforms.uniform(1, 5))
    night_depth = uniforms.probability(0.35) * uniforms.uniform(0.1, 0.7)
    day -= night_depth * _between(uniforms.uniform(21, 24), uniforms.uniform(5, 10))
    return np.tile(day, (_DAYS, 1))


def _spot(uniforms: _Uniforms, ranges: Ranges) -> Floats:
    """Two peaks and a solar dip that differ from day to day, with drifting noise and spikes."""
    morning = _days(_bump(uniforms.uniform(6, 9.5), uniforms.uniform(1, 2.5)), uniforms.uniform(0, 0.9, _DAYS))
    evening = _days(_bump(uniforms.uniform(16.5, 21), uniforms.uniform(1.2, 3)), uniforms.uniform(0.3, 1.5, _DAYS))
    midday = _bump(uniforms.uniform(11.5, 14), uniforms.uniform(1.8, 3.5))
    solar = _days(midday, uniforms.uniform(0.2, 1.5, _DAYS) * uniforms.probability(0.6))
    noise = _DRIFT @ uniforms.uniform(-1, 1, HOURS) * uniforms.spread(0.03, 0.35)
    rarity = uniforms.uniform(count=HOURS) / (ranges.spike_probability * np.minimum(uniforms.uniform(1e-9, 2), 1))
    low, high = ranges.spike_height
    spikes = (rarity < 1) * (low + (high - low) * rarity**2)
    return 1 + uniforms.spread(0.25, 1.8, 0.7) * (morning + evening - solar + noise) + spikes


_DRIFT = np.tril(0.85 ** np.abs(np.subtract.outer(np.arange(HOURS), np.arange(HOURS))))


def generate(numbers: Ints, stream: int = 0, ranges: Ranges = Ranges()) -> GeneratedStations:
    """No two streams share a station."""
    uniforms = _Uniforms(stream, numbers)
    batteries = np.rint(uniforms.spread(*ranges.batteries, 0.8))
    chargers = np.maximum(np.rint(batteries * uniforms.uniform(*ranges.chargers_per_battery)), 1)
    mean_hours = uniforms.spread(*ranges.mean_hours, 1.5)
    rate = uniforms.spread(*ranges.load, 1.3) * np.minimum(chargers, batteries) / mean_hours
    demand = _demand(uniforms)
    prices = np.where(uniforms.probability(ranges.tariff_probability), _tariff(uniforms), _spot(uniforms, ranges))
    demand *= np.clip(rate / batteries, *ranges.turnover) * batteries / demand.mean(axis=0)
    prices *= uniforms.spread(*ranges.cost, 0.8) / np.abs(prices).mean(axis=0)
    sizes = batteries[0].astype(np.int64), chargers[0].astype(np.int64)
    return GeneratedStations(*sizes, mean_hours[0], uniforms.spread(2, 20)[0], demand.T, prices.T)
