"""Sharing a network's power by bids. One small policy bids for every station, and an auction turns bids into requests.

A bid is two numbers from -1 to 1. The first says what one more charged battery would gain, net of its energy and as a
share of the station's penalty. The second says how fast that gain falls as more batteries are charged. The k-th charger
is then worth the gain, times the batteries that it charges in a step, times the share of the step in which it has a
battery to charge. Chargers are granted in order of that value for each kW, as far as the limit allows.

In training each station pays what its chargers take from the others, by their own bids, as in a Vickrey auction. Its
own reward then leads it to bid truthfully. All of this is read from the observations, and no solver is involved.
"""

import math
from dataclasses import dataclass

import numpy as np
from gymnasium import spaces

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.jit import inlined, kernel
from evswap_gym.networks.encoder import SHARED_NAMES, STATION_NAMES, split_observations, unsquash

_DEPLETED, _CHARGERS, _ALLOWED, _KW, _MONEY, _CHARGES, _ARRIVALS, _PRICE = range(8)
"""What is read of each station. Power and money are relative to the network's means, and rates are for one step."""
_READ = ("ready", "batteries", "chargers", "own_limit", "charger_power", "penalty", "step_share", "demand", "price")
_ROUNDING = 2e-6
"""The observations are float32, so the limit that is read from them may be this much too low."""


def bid_space() -> spaces.Box:
    """Return the space of one station's bid."""
    return spaces.Box(-1.0, 1.0, (2,), np.float32)


@dataclass(frozen=True, eq=False)
class Auction:
    """The result of an auction in each env. Every array has the shape (envs, stations)."""

    requests: Ints
    chargers: Floats
    """The chargers that the station has."""
    payments: Floats
    """What the station's chargers take from the others, in units of the stations' mean penalty."""
    battery_values: Floats
    """What the bid says that a ready battery is worth, as a share of the station's penalty."""
    expected_arrivals: Floats


def _read_stations(observations: Floats) -> tuple[Floats, Floats]:
    """Return the figures of each station (envs, stations, 8), and each env's limit in mean chargers."""
    shared, own = split_observations(observations)
    entries = unsquash(own[..., [STATION_NAMES.index(name) for name in _READ]])
    ready, size, chargers_ratio, own_limit, power, penalty, step_share, demand, price = np.moveaxis(entries, 2, 0)
    batteries = np.rint(18 * np.exp(size))
    stations = np.empty((*batteries.shape, 8))
    stations[..., _DEPLETED] = batteries - np.rint((ready + 2) / 4 * batteries)
    stations[..., _CHARGERS] = chargers = np.rint(np.exp(chargers_ratio) * batteries / 1.5)
    stations[..., _ALLOWED] = np.minimum(np.ceil(own_limit * chargers - 1e-3), batteries)
    stations[..., _KW] = np.exp(power)
    stations[..., _MONEY] = np.exp(penalty)
    stations[..., _CHARGES] = np.exp(step_share) / 4
    stations[..., _ARRIVALS] = np.maximum(demand + 1, 0) / 2 * np.minimum(chargers, batteries) * stations[..., _CHARGES]
    stations[..., _PRICE] = price / 2
    installed = (chargers * stations[..., _KW]).sum(axis=1)
    return stations, shared[:, SHARED_NAMES.index("limit")] * installed * (1 + _ROUNDING)


@inlined
def _gain(bid: Floats, charged: float) -> float:
    """Return the net gain of one more charged battery, after this many others. It is finest near zero."""
    return 0.1 * math.sinh(3 * max(bid[0] - 0.1 * (1 + bid[1]) * charged, -1.0))


@inlined
def _busy_share(station: Floats, charger: int) -> float:
    """Return about the probability that, half-way through the step, enough batteries are depleted for this charger."""
    finishing = min(charger - 0.5, station[_DEPLETED]) * station[_CHARGES]
    surplus = station[_DEPLETED] - charger + 0.5 + (station[_ARRIVALS] - finishing) / 2
    return 1 / (1 + math.exp(-1.7 * surplus / math.sqrt((station[_ARRIVALS] + finishing) / 2 + 0.01)))


@kernel
def _clear(stations: Floats, limits: Floats, bids: Floats, requests: Ints, payments: Floats, values: Floats) -> None:
    most = int(stations[..., _ALLOWED].sum(axis=1).max())
    offers = np.empty(most)
    owners = np.empty(most, np.int64)
    rejected = np.empty(most, np.int64)
    for env in range(len(stations)):
        count = 0
        for owner, station in enumerate(stations[env]):
            offer = np.inf
            for charger in range(1, int(station[_ALLOWED]) + 1):
                gain = _gain(bids[env, owner], (charger - 1) * station[_CHARGES]) * _busy_share(station, charger)
                offer = min(offer, gain * station[_MONEY] * station[_CHARGES] / station[_KW])
                if offer <= 0:
                    break
                offers[count] = offer
                owners[count] = owner
                count += 1
        free = limits[env]
        rejections = 0
        for place in np.argsort(-offers[:count], kind="mergesort"):
            if stations[env, owners[place], _KW] <= free:
                free -= stations[env, owners[place], _KW]
                requests[env, owners[place]] += 1
            else:
                rejected[rejections] = place
                rejections += 1
        for owner, station in enumerate(stations[env]):
            taken = requests[env, owner] * station[_KW]
            for place in rejected[:rejections]:
                if taken <= 0:
                    break
                if owners[place] != owner:
                    payments[env, owner] += offers[place] * min(taken, stations[env, owners[place], _KW])
                    taken -= stations[env, owners[place], _KW]
            charged = max(min(requests[env, owner], station[_DEPLETED]) - 1, 0) * station[_CHARGES]
            values[env, owner] = min(max(station[_PRICE] + _gain(bids[env, owner], charged), 0.0), 1.0)


def hold_auction(observations: Floats, bids: Floats) -> Auction:
    """Turn the bids (envs × stations, 2) for a batch of the network's observations into requests that fit the limit."""
    stations, limits = _read_stations(observations)
    shape = stations.shape[:2]
    auction = Auction(
        requests=np.zeros(shape, np.int64),
        chargers=stations[..., _CHARGERS],
        payments=np.zeros(shape),
        battery_values=np.empty(shape),
        expected_arrivals=stations[..., _ARRIVALS],
    )
    clipped = np.clip(np.asarray(bids, float), -1, 1).reshape(*shape, 2)
    _clear(stations, limits, clipped, auction.requests, auction.payments, auction.battery_values)
    return auction


def as_actions(auction: Auction, action_mode: str | None) -> np.ndarray:
    """Return the network env's actions for an auction's requests."""
    if action_mode == "power":
        return (2 * auction.requests / auction.chargers - 1).astype(np.float32)
    return auction.requests
