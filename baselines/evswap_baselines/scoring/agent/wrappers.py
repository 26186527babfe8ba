"""A user's wrappers as one function from a bare env to a Gymnasium env, also where they are ``VecEnv`` wrappers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np

from evswap_baselines.scoring.agent.batching import map_arrays, row_of
from evswap_gym import InputError

Wrapper = Callable[[Any], Any]
"""A function from the bare env to the env that the agent plays in."""


@dataclass(frozen=True)
class Wrappers:
    """What stands between an agent and the bare env.

    Attributes:
        names: The wrappers that may change what the agent sees or does.
        wrap: Puts them on a bare env.
        normalize: All that they do, as a function of the observations, where a ``VecNormalize`` is all there is.
    """

    names: tuple[str, ...] = ()
    wrap: Wrapper | None = None
    normalize: Callable[[Any], Any] | None = None

    @property
    def are_opaque(self) -> bool:
        """Whether they must be played to learn what they do."""
        return bool(self.names) and self.normalize is None

    def __str__(self) -> str:
        return ", ".join(self.names)

    def __call__(self, bare: Any) -> Any:
        """Return the env that the agent plays in."""
        if self.wrap is None:
            return bare
        env = _naming_errors(self, self.wrap, bare)
        if not isinstance(env, gymnasium.Env):
            if not hasattr(env, "step_wait") or (env.num_envs != 1 and not isinstance(env.unwrapped, RepeatedEnv)):
                raise InputError(f"wrapper must return a Gymnasium env, or a VecEnv of that one env, not {env!r}")
            env = _FirstOfVecEnv(env)
        return _ErrorsNamed(env, self)


def _naming_errors(wrappers: Wrappers, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    try:
        return function(*arguments, **keywords)
    except InputError:
        raise
    except Exception as error:  # the user's own code runs here
        raise InputError(f"it cannot be played through {wrappers}: {type(error).__name__}: {error}") from error


class _ErrorsNamed(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Tells a wrapper's failure from the agent's."""

    def __init__(self, env: gymnasium.Env[Any, Any], wrappers: Wrappers) -> None:
        super().__init__(env)
        self._wrappers = wrappers

    def reset(self, **keywords: Any) -> Any:
        return _naming_errors(self._wrappers, self.env.reset, **keywords)

    def step(self, action: Any) -> Any:
        return _naming_errors(self._wrappers, self.env.step, action)


def _repeated(value: Any, count: int) -> Any:
    return map_arrays(lambda array: np.asarray(array)[None].repeat(count, axis=0), value)


class RepeatedEnv:
    """One env, shown in every row of a Stable-Baselines3 ``VecEnv``, as copied wrappers have their model's width."""

    render_mode = None

    def __init__(self, env: Any, num_envs: int) -> None:
        self.envs = [env] * num_envs
        self.num_envs = num_envs
        self.unwrapped = self
        self.simulator = env.unwrapped.simulator
        self.observation_space = env.observation_space
        self.action_space = env.action_space
        self._next_reset: dict[str, Any] = {}

    def seed(self, seed: int | None = None) -> None:
        self._next_reset["seed"] = seed

    def set_options(self, options: Any = None) -> None:
        self._next_reset["options"] = options

    def reset(self) -> Any:
        observation, info = self.envs[0].reset(**self._next_reset)
        self._next_reset = {}
        self.reset_infos = [info] * self.num_envs
        return _repeated(observation, self.num_envs)

    def step_async(self, actions: Any) -> None:
        self._action = actions[0]

    def step_wait(self) -> Any:
        observation, reward, terminated, truncated, info = self.envs[0].step(self._action)
        done = terminated or truncated
        if done:
            info["terminal_observation"] = observation
        infos = [dict(info) for _ in self.envs]
        return *_repeated((observation, np.float32(reward), done), self.num_envs), infos

    def step(self, actions: Any) -> Any:
        self.step_async(actions)
        return self.step_wait()

    def get_attr(self, name: str, indices: Any = None) -> list[Any]:
        return [self.envs[0].get_wrapper_attr(name)] * (self.num_envs if indices is None else np.size(indices))

    def env_method(self, name: str, *arguments: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        methods = self.get_attr(name, indices)
        return [methods[0](*arguments, **keywords)] * len(methods)


class _FirstOfVecEnv(gymnasium.Env[Any, Any]):
    """The first row of a Stable-Baselines3 ``VecEnv``, as a Gymnasium env."""

    def __init__(self, venv: Any) -> None:
        self._venv = venv
        self.observation_space = venv.observation_space
        self.action_space = venv.action_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        self._venv.seed(seed)
        if options:
            self._venv.set_options(options)
        return row_of(self._venv.reset(), 0), {}

    def step(self, action: Any) -> Any:
        observations, rewards, dones, infos = self._venv.step(_repeated(action, self._venv.num_envs))
        return row_of(observations, 0), rewards[0], dones[0], False, infos[0]

    def action_masks(self) -> Any:
        return self._venv.env_method("action_masks")[0]
