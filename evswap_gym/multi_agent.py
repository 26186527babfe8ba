"""A network as a PettingZoo ``ParallelEnv``, with an agent for each station."""

from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from evswap_gym.base.arrays import Floats
from evswap_gym.env import EVSwapNetworkEnv
from evswap_gym.errors import InputError, listing, unknown
from evswap_gym.networks.encoder import SHARED_NAMES, STATION_NAMES, station_observations
from evswap_gym.rendering.display import RENDER_METADATA
from evswap_gym.simulation.dispatch import power_space, whole_actions


class NetworkParallelEnv(ParallelEnv[str, Floats, Any]):
    """``parallel_env`` describes it, and builds it."""

    metadata = {**RENDER_METADATA, "name": "evswap_network_v0", "is_parallelizable": True}  # noqa: RUF012
    observation_names = (*SHARED_NAMES, *STATION_NAMES)

    def __init__(self, env: EVSwapNetworkEnv, reward: str, uniform_actions: bool = False) -> None:
        if reward not in ("team", "own"):
            raise unknown("reward", reward, ("team", "own"))
        network = env.scenario
        self.network_env = env
        self.render_mode = env.render_mode
        self.possible_agents = list(network.names)
        self.agents: list[str] = []
        self.state_space = env.observation_space
        self.observation_spaces = {}
        self.action_spaces: dict[str, spaces.Space[Any]] = {}
        self._chargers = np.array([station.chargers for station in network.stations])
        self._caps_requests = uniform_actions and env.action_mode == "chargers"
        for name, chargers in zip(network.names, self._chargers, strict=True):
            self.observation_spaces[name] = spaces.Box(-1.0, 1.0, (len(self.observation_names),), np.float32)
            if env.action_mode == "power":
                self.action_spaces[name] = power_space()
            elif uniform_actions:
                self.action_spaces[name] = spaces.Discrete(self._chargers.max() + 1)
            else:
                self.action_spaces[name] = spaces.Discrete(chargers + 1)
        self._has_own_rewards = reward == "own"
        self._penalties = np.array([station.lost_swap_penalty for station in network.stations])

    @property
    def np_random(self) -> np.random.Generator:
        """The source of the episodes, as in a Gymnasium env."""
        return self.network_env.np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self.network_env.np_random = generator

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        # PettingZoo's own API test passes an option that no env knows, and expects it to be accepted.
        known = {key: value for key, value in (options or {}).items() if key != "options"}
        observation, info = self.network_env.reset(seed=seed, options=known)
        self.agents = list(self.possible_agents)
        return self._observations(observation), self._infos(info)

    def step(self, actions: dict[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        if missing := [name for name in self.agents if name not in actions]:
            raise InputError(f"every station needs an action, and there is none for {listing(missing)}")
        requests: Any = [np.ravel(actions[name]) for name in self.agents]
        if several := [name for name, request in zip(self.agents, requests, strict=True) if request.size != 1]:
            raise InputError(f"a station's action is one number, and that of {listing(several)} is not")
        if self._caps_requests and requests:
            wanted = whole_actions(np.concatenate(requests), self._chargers.max() + 1, "chargers")
            requests = np.minimum(wanted, self._chargers)
        observation, reward, terminated, _, info = self.network_env.step(requests)
        rewards = np.full(len(self.agents), reward)
        if self._has_own_rewards:
            rewards = -(info["charging_cost"] + self._penalties * info["lost_swaps"])
        names = self.agents
        if terminated:
            self.agents = []
        return (
            self._observations(observation),
            dict(zip(names, rewards.tolist(), strict=True)),
            dict.fromkeys(names, terminated),
            dict.fromkeys(names, False),
            self._infos(info),
        )

    def _observations(self, observation: Floats) -> dict[str, Floats]:
        return dict(zip(self.possible_agents, station_observations(observation[None])[0], strict=True))

    def _infos(self, info: dict[str, Any]) -> dict[str, dict[str, Any]]:
        columns = [np.broadcast_to(value, len(self.possible_agents)).tolist() for value in info.values()]
        rows = (dict(zip(info, row, strict=True)) for row in zip(*columns, strict=True))
        return dict(zip(self.possible_agents, rows, strict=True))

    def state(self) -> Floats:
        """Return the whole network's observation, for a centralised critic."""
        return self.network_env.simulator.observe()[0]

    def render(self) -> Any:
        return self.network_env.render()

    def close(self) -> None:
        self.network_env.close()
