"""A network as a ``VecEnv`` in which each station is an env of its own, and its action is a bid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from evswap_agents.auction import bid_space, hold_auction
from evswap_agents.shaping.baselines import RunningMeans
from evswap_agents.shaping.potentials import ChargeCostPotential
from evswap_agents.vec_env import EVSwapVecEnv
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.networks.encoder import SHARED_NAMES, STATION_NAMES, station_observations
from evswap_gym.simulation import events
from evswap_gym.simulation.simulator import Listener


class BiddingVecEnv(VecEnv, Listener):
    """One policy learns for all stations. Each station's reward is minus its own cost and its payment in the auction.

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
        super().__init__(self.num_envs, observation_space, bid_space())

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

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: the stations have no attributes of their own")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        raise AttributeError(f"the stations have no method {method_name!r} of their own")

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
