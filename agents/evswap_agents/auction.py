"""Sharing a network's power by bids. One small policy bids for every station, and an auction turns bids into requests.

A bid is two numbers from -1 to 1. The first says what one more charged battery would gain, net of its energy and as a
share of the station's penalty. The second says how fast that gain falls as more batteries are charged. The k-th charger
is then worth the gain, times the batteries that it charges in a step, times the share of the step in which it has a
battery to charge. Chargers are granted in order of that value for each kW, as far as the limit allows.

In training each station pays what its chargers take from the others, by their own bids, as in a Vickrey auction. Its
own reward then leads it to bid truthfully. All of this is read from the observations, and no solver is involved.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from evswap_agents.shaping.potentials import ChargeCostPotential
from evswap_agents.shaping.wrappers import RunningMeans
from evswap_agents.vec_env import EVSwapVecEnv, NativeVecEnv
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.jit import inlined, kernel
from evswap_gym.networks.encoder import SHARED_NAMES, STATION_NAMES, split_observations, station_observations, unsquash
from evswap_gym.simulation import events
from evswap_gym.simulation.simulator import Listener

_DEPLETED, _CHARGERS, _ALLOWED, _KW, _MONEY, _CHARGES, _ARRIVALS, _PRICE = range(8)
"""What is read of each station. Power and money are relative to the network's means, and rates are for one step."""
_READ = ("ready", "batteries", "chargers", "own_limit", "charger_power", "penalty", "step_share", "demand", "price")
_ROUNDING = 2e-6
"""The observations are float32, so the limit that is read from them may be this much too low."""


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


class BiddingVecEnv(NativeVecEnv, Listener):
    """A network in which each station is an env of its own, and its action is a bid.

    One policy learns for all stations. Each station's reward is minus its own cost and its payment in the auction.
    With ``shaping`` it also gets the credit of ``ChargeCostPotential``, and luck is taken out at the value of a battery
    that its own bid states. That term has a mean of zero whatever the bid.
    """

    render_mode = None

    def __init__(self, networks: EVSwapVecEnv, shaping: bool, reward_scale: float) -> None:
        self.networks = networks
        layout = networks.simulator.layout
        self._state = layout.state
        self._count = layout.stations_per_env
        self._is_shaped = shaping
        self._potential = ChargeCostPotential(layout)
        self._baseline = RunningMeans(len(layout.row_hours))
        self._unit = reward_scale * self._potential.spread() / np.sqrt(self._count)
        self._penalties = np.array([layout.station_in(column).money_scale for column in range(self._count)])
        networks.simulator.listeners.append(self)
        observation_space = spaces.Box(-1.0, 1.0, (len(SHARED_NAMES) + len(STATION_NAMES),), np.float32)
        self.num_envs = self._state.shape[1]
        super().__init__(self.num_envs, observation_space, spaces.Box(-1.0, 1.0, (2,), np.float32))

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        return [self.networks.seed(seed)[0]] * self.num_envs

    def _by_station(self, observations: Any) -> Floats:
        self._observations = observations
        return station_observations(observations).reshape(self.num_envs, -1)

    def reset(self) -> Floats:
        return self._by_station(self.networks.reset())

    def step_async(self, actions: np.ndarray) -> None:
        self._auction = hold_auction(self._observations, actions)

    def before_step(self, rules: Ints) -> None:
        self._before = self._state.copy()

    def after_step(self, outcome: Floats) -> None:
        auction = self._auction
        before = self._before
        rewards = outcome[events.REWARD] - auction.payments.ravel() * self._penalties.mean()
        rows = before[events.BASE] + before[events.STEP]
        if self._is_shaped:
            change = self._state[events.COUNTS] - before[events.COUNTS] + outcome[events.LOST]
            bad_luck = change - (auction.expected_arrivals.ravel() - outcome[events.PHASE_HOURS])
            uncounted = (auction.battery_values * self._penalties).ravel() - self._potential.cost_per_swap(rows)
            rewards += self._potential.credit(before, outcome) + uncounted * bad_luck
        self._rewards = self._baseline.centre(rewards / self._unit, rows)

    def step_wait(self) -> VecEnvStepReturn:
        observations, _, network_dones, network_infos = self.networks.step(self._auction.requests)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for network in np.flatnonzero(network_dones).tolist():
            last = station_observations(network_infos[network]["terminal_observation"][None])[0]
            for env, observation in enumerate(last, network * self._count):
                infos[env]["terminal_observation"] = observation
        dones = network_dones.repeat(self._count)
        return self._by_station(observations), self._rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.networks.close()
