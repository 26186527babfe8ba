"""What stands between an agent and the bare env: nothing, a ``wrapper`` function, or copies of a model's wrappers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import load_env_creator

from evswap_baselines.adapters.vec_envs import NativeVecEnv, SerialVecEnv
from evswap_baselines.adapters.wrapper_copies import PackedLayers, layers_that_matter
from evswap_gym import InputError, Network, Scenario
from evswap_gym.env import SimulatedEnv
from evswap_gym.simulation.mixin import EnvMixin
from evswap_gym.simulation.simulator import Simulator
from evswap_gym.simulation.task import FAMILY_ENV

Wrapper = Callable[[Any], Any]
"""A function from the bare env to the env that the agent plays in."""


class Stack:
    """The empty stack, and the interface of the others."""

    names: tuple[str, ...] = ()
    """The wrappers that may change what the agent sees or does."""
    width: int | None = None
    """The number of envs that one copy of the stack must have, if that is fixed."""
    is_native = True
    """Whether its envs share one simulator. Otherwise each has its own."""
    normalize: Callable[[Any], Any] | None = None
    """The whole stack as a function of the observation, where a ``VecNormalize`` is all there is."""

    def build(self, simulators: Sequence[Simulator], seeds: Sequence[Any]) -> list[Any]:
        """Return vector envs that together play these simulators. Each seed is for the draws of one's wrappers."""
        return [NativeVecEnv(simulators[0], with_infos=False)]


def _rebuild(env: Any, simulator: Simulator, seed: Any) -> None:
    """Make a bare env play this simulator."""
    SimulatedEnv.__init__(env, simulator)
    env.np_random = np.random.default_rng(seed)


class FunctionStack(Stack):
    """Plays what a user's function makes of a bare env, unchanged."""

    names = ("the wrapper",)
    is_native = False

    def __init__(self, wrapper: Wrapper) -> None:
        if not callable(wrapper):
            raise InputError(f"wrapper must be a function from the bare env to the wrapped env, not {wrapper!r}")
        self._wrapper = wrapper

    def build(self, simulators: Sequence[Simulator], seeds: Sequence[Any]) -> list[Any]:
        task = simulators[0].task
        spec = gymnasium.spec(task.env_id)
        spec = replace(spec, kwargs={"action_mode": task.action_map.mode, **task.stations.env_arguments()})
        env_class: Any = load_env_creator(str(spec.entry_point))
        wrapped = []
        for simulator, seed in zip(simulators, seeds, strict=True):
            env = object.__new__(env_class)
            _rebuild(env, simulator, seed)
            env._spec = spec
            wrapped.append(self._wrapper(env))
        if isinstance(wrapped[0], gymnasium.Env):
            return [SerialVecEnv(wrapped)]
        if hasattr(wrapped[0], "step_wait") and getattr(wrapped[0], "num_envs", None) == 1:
            return wrapped
        raise InputError(f"wrapper must return a Gymnasium env, or a VecEnv of that one env, not {wrapped[0]!r}")


@dataclass(frozen=True)
class TrainingEnv:
    """What one env of a model's vector env is. ``scenario`` is None for a family."""

    env_id: str
    action_mode: str
    scenario: Scenario | Network | None
    spaces: tuple[Any, ...]
    """The bare env's observation space and action space."""
    wrapper_names: tuple[str, ...]


class CopiedStack(Stack):
    """Plays copies of the wrappers that a Stable-Baselines3 model was trained behind.

    ``envs`` describes the model's envs, without repeats.
    """

    def __init__(self, envs: list[TrainingEnv], single: PackedLayers, base: Any, vector_wrappers: list[Any]) -> None:
        kept = layers_that_matter(vector_wrappers, rewards_are_seen=False)[0]
        self.envs = envs
        self._single = single
        self._vector = PackedLayers.of(base, vector_wrappers, kept)
        self.names = envs[0].wrapper_names + self._vector.names
        self.is_native = not envs[0].wrapper_names
        if kept:
            self.width = base.num_envs
        if self.is_native and [type(layer).__module__ for layer in kept] == [_VEC_NORMALIZE]:
            self.normalize = kept[0].normalize_obs

    def build(self, simulators: Sequence[Simulator], seeds: Sequence[Any]) -> list[Any]:
        if self.is_native:
            return [self._vector.build(NativeVecEnv(simulators[0], with_infos=bool(self.names)))]
        envs = [self._single.build(simulator) for simulator in simulators]
        for env, simulator, seed in zip(envs, simulators, seeds, strict=True):
            bare = env.unwrapped
            own_spaces = bare.observation_space, bare.action_space  # a subclass may have its own
            _rebuild(bare, simulator, seed)
            bare.observation_space, bare.action_space = own_spaces
        return [self._vector.build(SerialVecEnv(envs))]


_VEC_NORMALIZE = "stable_baselines3.common.vec_env.vec_normalize"


def _describe(env: Any, rewards_are_seen: bool, pack: bool) -> tuple[TrainingEnv, PackedLayers]:
    """Describe a wrapped single env, and with ``pack`` also pack its layers."""
    layers = [env]
    while isinstance(layers[0], gymnasium.Wrapper):
        layers.insert(0, layers[0].env)
    bare, *wrappers = layers
    kept = layers_that_matter(wrappers, rewards_are_seen)[0]
    names = tuple(type(layer).__name__ for layer in kept)
    is_ours = type(bare).__module__.startswith("evswap_gym.")
    if not is_ours or {"step", "reset", "action_masks"} & set(vars(bare)):
        names = (type(bare).__name__, *names)
    task = bare.simulator.task
    scenario = None
    if task.env_id != FAMILY_ENV:
        scenario = bare.scenario
    spaces = task.encoder.space(), task.action_map.space()
    described = TrainingEnv(task.env_id, task.action_map.mode, scenario, spaces, names)
    if pack and names:
        return described, PackedLayers.of(bare.simulator, layers, [bare, *kept])
    return described, PackedLayers()


class _NoteOutermost(type):
    """SB3 never sends a worker's wrapped env back, but ``env_is_wrapped`` shows it to ``isinstance``, outside first."""

    def __instancecheck__(cls, env: Any) -> bool:
        env.unwrapped.outermost = env
        return True


class _AnyWrapper(metaclass=_NoteOutermost):
    pass


def _describe_in_worker(bare: Any, rewards_are_seen: bool, pack: bool) -> tuple[TrainingEnv, PackedLayers]:
    return _describe(vars(bare).pop("outermost", bare), rewards_are_seen, pack)


def stack_of(venv: Any) -> CopiedStack | None:
    """Return the stack of a Stable-Baselines3 vector env, or None if it is not made of our envs."""
    layers = [venv]
    while "venv" in vars(layers[0]):
        layers.insert(0, layers[0].venv)
    base, *wrappers = layers
    rewards_are_seen = layers_that_matter(wrappers, rewards_are_seen=False)[1]
    if isinstance(base, EnvMixin):
        is_ours = type(base).__module__.startswith("evswap_agents.")
        if not is_ours and {"step_wait", "step", "step_async"} & set(vars(type(base))):
            raise InputError(
                f"{type(base).__name__} changes how the vector env steps, and cannot be copied; make it a wrapper"
            )
        found = [_describe(SimulatedEnv(base.simulator), rewards_are_seen, pack=False)]
    elif "envs" in vars(base):
        if not all(isinstance(env.unwrapped, SimulatedEnv) for env in base.envs):
            return None
        found = [_describe(env, rewards_are_seen, pack=env is base.envs[0]) for env in base.envs]
    elif base.has_attr("apply_to_env"):
        base.env_is_wrapped(_AnyWrapper)
        found = base.env_method(
            "apply_to_env", partial(_describe_in_worker, rewards_are_seen=rewards_are_seen, pack=True)
        )
    else:
        return None
    distinct: list[TrainingEnv] = []
    for described, _ in found:
        if described not in distinct:
            distinct.append(described)
    return CopiedStack(distinct, found[0][1], base, wrappers)
