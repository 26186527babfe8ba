"""The wrappers between a model and the station, as a recipe from which copies of them are built.

Scoring never steps a user's own env, which may be in the middle of training or live in another process.
Each wrapper's attributes are pickled, with every mention of another layer replaced by that layer's place.
"""

import csv
import gc
import io
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle
import gymnasium
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from evswap_gym import InputError, Scenario
from evswap_gym.env import SimulatedEnv
from evswap_gym.families.simulator import FamilySimulator
from evswap_gym.simulation.exposing import Exposing

_WATCHING = {
    "gymnasium": "OrderEnforcing PassiveEnvChecker RecordEpisodeStatistics RecordVideo HumanRendering RenderCollection "
    "NormalizeReward TimeLimit Autoreset",
    "stable_baselines3": "Monitor VecMonitor VecCheckNan VecVideoRecorder",
    "evswap_agents": "ShapedEnv ShapedVecEnv",
}
"""Wrappers that change nothing that an agent sees or does. A score is for the whole horizon, whatever a TimeLimit says.
Any other wrapper is played through, so this list saves time and keeps recorders from writing, and no more."""


def _only_watches(layer: Any) -> bool:
    kind = type(layer)
    if isinstance(layer, gymnasium.RewardWrapper) and not hasattr(kind, "action_masks"):
        return kind.step is gymnasium.RewardWrapper.step and kind.reset is gymnasium.RewardWrapper.reset
    return kind.__name__ in _WATCHING.get(kind.__module__.partition(".")[0], "").split()


class _Packer(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, places: dict[int, int]) -> None:
        super().__init__(file)
        self._places = places

    def persistent_id(self, value: Any) -> int | None:
        return self._places.get(id(value))

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, io.IOBase):  # a copy must not write to the user's log
            return (io.StringIO if isinstance(value, io.TextIOBase) else io.BytesIO), ()
        if type(value).__module__ == "_csv":
            return (_idle_writer, ())
        return super().reducer_override(value)


def _idle_writer() -> Any:
    return csv.writer(io.StringIO())


@dataclass(frozen=True)
class _Stack:
    """Layers from the inside out. Place 0 is what the innermost stands on."""

    names: tuple[str, ...]
    packed: bytes = b""
    fault: str | None = None

    @classmethod
    def of(cls, floor: Any, layers: Sequence[Any]) -> "_Stack":
        places = {id(floor): 0}
        kept = []
        for layer in layers:
            kept += [] if _only_watches(layer) else [layer]
            places[id(layer)] = len(kept)
        names = tuple(type(layer).__name__ for layer in kept)
        file = io.BytesIO()
        packer = _Packer(file, places)
        packer.dump([type(layer) for layer in kept])
        for layer in kept:
            own = {key: value for key, value in vars(layer).items() if key not in _NOT_COPIED}
            if isinstance(layer, gymnasium.Wrapper):  # it may have left its spaces on a layer that is not copied
                own |= {"_observation_space": layer.observation_space, "_action_space": layer.action_space}
            try:
                packer.dump(own)
            except Exception as error:  # whatever a user's attribute raises
                return cls(names, fault=f"{type(layer).__name__} cannot be copied ({error})")
        return cls(names, file.getvalue())

    def build(self, floor: Any) -> Any:
        """The outermost layer of a copy that stands on ``floor``. Running statistics stay as they are now."""
        built = [floor]

        class Unpacker(pickle.Unpickler):
            def persistent_load(self, place: Any) -> Any:
                return built[place]

        unpickler = Unpacker(io.BytesIO(self.packed))
        built += [object.__new__(kind) for kind in unpickler.load()]
        for layer in built[1:]:
            vars(layer).update(unpickler.load(), class_attributes={}, _spec=None, _cached_spec=None)
            if isinstance(layer, gymnasium.wrappers.NormalizeObservation):
                layer.update_running_mean = False
            if hasattr(type(layer), "normalize_obs"):
                layer.training = False
        return built[-1]


_NOT_COPIED = ("class_attributes", "_spec", "_cached_spec", "_display", "_saved_kwargs")


class _Lanes:
    """As much of a Stable-Baselines3 ``VecEnv`` as its wrappers need."""

    render_mode = None

    def __init__(self, envs: Sequence[Any]) -> None:
        self.envs = envs
        self.num_envs = len(envs)
        self.unwrapped = self
        self.observation_space = envs[0].observation_space
        self.action_space = envs[0].action_space

    def _batch(self, observations: Sequence[Any]) -> Any:
        room: Any = create_empty_array(self.observation_space, self.num_envs)
        return concatenate(self.observation_space, observations, room)

    def reset(self) -> Any:
        observations, self.reset_infos = zip(*(env.reset() for env in self.envs), strict=True)
        return self._batch(observations)

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        rows = []
        for env, action in zip(self.envs, self._actions, strict=True):
            observation, reward, terminated, truncated, info = env.step(action)
            if terminated or truncated:
                info["terminal_observation"] = observation
                observation = env.reset()[0]
            rows.append((observation, reward, terminated or truncated, info))
        observations, rewards, dones, infos = zip(*rows, strict=True)
        return self._batch(observations), np.array(rewards, np.float32), np.array(dones), list(infos)

    def step(self, actions: Any) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        self.step_async(actions)
        return self.step_wait()

    def get_attr(self, name: str, indices: Any = None) -> list[Any]:
        if indices is None:
            chosen = range(self.num_envs)
        else:
            chosen = np.atleast_1d(indices)
        return [self.envs[place].get_wrapper_attr(name) for place in chosen]

    def env_method(self, name: str, *arguments: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        return [method(*arguments, **keywords) for method in self.get_attr(name, indices)]


@dataclass(frozen=True)
class Layers:
    scenario: Scenario | None
    """None for a family."""
    action_mode: str
    own: _Stack
    """One env and its Gymnasium wrappers."""
    is_subclassed: bool
    spaces: tuple[Any, Any]
    """The observations and actions of the station under the wrappers."""
    shared: _Stack = _Stack(())
    """The wrappers of the vector env."""
    lanes: int = 1
    normalize: Callable[[Any], Any] | None = None
    """Set where a ``VecNormalize`` is all that there is."""

    @property
    def is_family(self) -> bool:
        return self.scenario is None

    @property
    def names(self) -> tuple[str, ...]:
        """Of the layers that may change what the agent sees or does."""
        return self.own.names[not self.is_subclassed :] + self.shared.names

    def build(self, simulators: Sequence[Any], seed: int) -> Any:
        """A vector env with these in the place of its simulators."""
        if fault := self.own.fault or self.shared.fault:
            raise InputError(f"{fault}, so the agent cannot be played through it")
        envs = [self.own.build(simulator) for simulator in simulators]
        for place, (env, simulator) in enumerate(zip(envs, simulators, strict=True)):
            own_spaces = env.unwrapped.observation_space, env.unwrapped.action_space
            SimulatedEnv.__init__(env.unwrapped, simulator)
            env.unwrapped.observation_space, env.unwrapped.action_space = own_spaces  # a subclass may have its own
            env.unwrapped.np_random = np.random.default_rng([seed, place])
        if self.shared.names:
            return self.shared.build(_Lanes(envs))
        return _Lanes(envs)


def _around(env: Any) -> Layers:
    """For one env, in whatever process it lives. It does not know its wrappers, so they are looked for."""
    outer = [env]
    while True:
        holders = [each for each in gc.get_referrers(outer[-1]) if isinstance(each, gymnasium.Wrapper | dict)]
        holders += [each for each in gc.get_referrers(*holders) if isinstance(each, gymnasium.Wrapper)]
        found = [each for each in holders if isinstance(each, gymnasium.Wrapper) and vars(each).get("env") is outer[-1]]
        if not found:
            return _below(outer[-1])
        outer.append(found[0])


def _below(env: Any) -> Layers:
    layers = [env]
    while isinstance(layers[0], gymnasium.Wrapper):
        layers.insert(0, layers[0].env)
    base = layers[0]
    if isinstance(base.simulator, FamilySimulator):
        scenario = None
    else:
        scenario = base.scenario
    is_subclassed = not type(base).__module__.startswith("evswap_gym.") or bool(
        {"step", "reset", "action_masks"} & set(vars(base))
    )
    spaces = base.simulator.observation_space, base.simulator.action_space
    return Layers(scenario, base.action_mode, _Stack.of(base.simulator, layers), is_subclassed, spaces)


def layers_of(venv: Any) -> Layers | None:
    """For a Stable-Baselines3 vector env. None if it is not made of our envs."""
    shared = [venv]
    while "venv" in vars(shared[0]):
        shared.insert(0, shared[0].venv)
    base = shared.pop(0)
    if isinstance(base, Exposing):
        if not type(base).__module__.startswith("evswap_agents.") and {"step_wait", "step", "step_async"} & set(
            vars(type(base))
        ):
            raise InputError(
                f"{type(base).__name__} changes how the vector env steps, and cannot be copied; make it a wrapper"
            )
        inner = _below(SimulatedEnv(base.simulator))
    elif "envs" in vars(base):
        if not isinstance(base.envs[0].unwrapped, SimulatedEnv):
            return None
        inner = _below(base.envs[0])
    elif base.has_attr("observation_names"):
        (inner,) = base.env_method("hand_to", _around, indices=0)
    else:
        return None
    active = [layer for layer in shared if not _only_watches(layer)]
    alone = not inner.names and [type(layer).__module__ for layer in active] == [_VEC_NORMALIZE]
    if alone:
        normalize = active[0].normalize_obs
    else:
        normalize = None
    return replace(inner, shared=_Stack.of(base, shared), lanes=base.num_envs if active else 1, normalize=normalize)


_VEC_NORMALIZE = "stable_baselines3.common.vec_env.vec_normalize"
