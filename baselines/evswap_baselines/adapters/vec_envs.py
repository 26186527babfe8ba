"""As much of Stable-Baselines3's ``VecEnv`` as the scorer and that library's wrappers need.

These never reset by themselves, because the scorer wants one episode from each env.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from evswap_gym.simulation import events
from evswap_gym.simulation.mixin import EnvMixin
from evswap_gym.simulation.simulator import Simulator, split_info

StepResult = tuple[Any, Any, Any, list[dict[str, Any]]]


class _OneEpisodeVecEnv(ABC):
    render_mode = None
    num_envs: int

    @property
    def unwrapped(self) -> "_OneEpisodeVecEnv":
        return self

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    @abstractmethod
    def step_wait(self) -> StepResult: ...

    def step(self, actions: Any) -> StepResult:
        self.step_async(actions)
        return self.step_wait()

    @abstractmethod
    def _attribute(self, env: int, name: str) -> Any: ...

    def get_attr(self, name: str, indices: Any = None) -> list[Any]:
        if indices is None:
            indices = range(self.num_envs)
        return [self._attribute(env, name) for env in np.atleast_1d(indices)]

    def env_method(self, name: str, *arguments: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        return [method(*arguments, **keywords) for method in self.get_attr(name, indices)]


class NativeVecEnv(EnvMixin, _OneEpisodeVecEnv):
    """The envs of one simulator. Without ``with_infos`` it builds none, for an agent that has no wrappers."""

    def __init__(self, simulator: Simulator, with_infos: bool) -> None:
        self.simulator = simulator
        self.num_envs = simulator.num_envs
        self.observation_space = simulator.task.encoder.space()
        self.action_space = simulator.task.action_map.space()
        self._with_infos = with_infos

    def _infos(self, outcome: Any) -> list[dict[str, Any]]:
        if self._with_infos:
            return split_info(self.simulator.info(outcome))
        return []

    def reset(self) -> Any:
        self.simulator.reset(np.arange(self.num_envs), [])
        self.reset_infos = self._infos(self.simulator.blank_outcome())
        return self.simulator.observe()

    def step_wait(self) -> StepResult:
        observations, outcome, finished = self.simulator.step(self._actions)
        infos = self._infos(outcome)
        if finished:
            for info, observation in zip(infos, observations, strict=False):
                info["terminal_observation"] = observation.copy()
        rewards = self.simulator.sum_by_env(outcome[events.REWARD]).astype(np.float32)
        return observations, rewards, self.simulator.finished, infos

    def _attribute(self, env: int, name: str) -> Any:
        return getattr(self, name)


class SerialVecEnv(_OneEpisodeVecEnv):
    """Gymnasium envs that are stepped one after another. One whose episode is over stands still."""

    def __init__(self, envs: Sequence[Any]) -> None:
        self.envs = envs
        self.num_envs = len(envs)
        self.observation_space = envs[0].observation_space
        self.action_space = envs[0].action_space

    def _batch(self) -> Any:
        room: Any = create_empty_array(self.observation_space, self.num_envs)
        return concatenate(self.observation_space, self._observations, room)

    def reset(self) -> Any:
        observations, self.reset_infos = zip(*(env.reset() for env in self.envs), strict=True)
        self._observations = list(observations)
        self._is_over = [False] * self.num_envs
        return self._batch()

    def step_wait(self) -> StepResult:
        rewards = np.zeros(self.num_envs, np.float32)
        dones = np.zeros(self.num_envs, bool)
        infos: list[dict[str, Any]] = [{} for _ in self.envs]
        for place, env in enumerate(self.envs):
            if self._is_over[place]:
                continue
            observation, rewards[place], terminated, truncated, infos[place] = env.step(self._actions[place])
            self._observations[place] = observation
            if terminated or truncated:
                infos[place]["terminal_observation"] = observation
                dones[place] = self._is_over[place] = True
        return self._batch(), rewards, dones, infos

    def _attribute(self, env: int, name: str) -> Any:
        return self.envs[env].get_wrapper_attr(name)
