"""What a Stable-Baselines3 model's env is, and frozen copies of its wrappers.

Scoring never steps the user's env, which may be in the middle of training or live in another process. Its wrappers are
pickled instead, with a placeholder for each mention of what they stand on. They are unpickled onto a new env.
"""

import copyreg
import csv
import io
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import cloudpickle
import gymnasium

from evswap_baselines.scoring.agent.wrappers import RepeatedEnv, Wrappers
from evswap_gym import InputError, Network, Scenario
from evswap_gym.env import SimulatedEnv
from evswap_gym.ids import FAMILY_ENV, TASKS_BY_ID
from evswap_gym.simulation.mixin import EnvMixin

_RECORDERS = {
    "gymnasium": "OrderEnforcing PassiveEnvChecker RecordEpisodeStatistics RecordVideo HumanRendering RenderCollection "
    "TimeLimit Autoreset",
    "stable_baselines3": "Monitor VecMonitor VecCheckNan VecVideoRecorder",
}
"""Wrappers that change no observation, action or reward. They are left out, so that scoring writes to no log, and so
that a score is for the whole horizon."""
_REWARD_ONLY = {
    "gymnasium": "NormalizeReward",
    "evswap_agents": "ShapedEnv ShapedVecEnv VecRecordGap",
    "evswap_baselines": "RecordGap",
}
"""Wrappers that change only the reward or the info. They are left out unless a wrapper above might pass that on."""
_REWARD_BLIND = {"stable_baselines3": "VecNormalize VecFrameStack"}
"""Wrappers that are known to keep the reward and the info out of their observations."""
_WITH_BUFFERS = {"stable_baselines3": "VecNormalize DummyVecEnv SubprocVecEnv"}
"""Vector envs that keep a copy of the last step."""
_MADE_ANEW: dict[str, Any] = {"class_attributes": {}, "_cached_spec": None}
"""Attributes of a wrapper that describe the old env underneath, and what a copy has in their place."""
_OF_THE_NEW_ENV = ("simulator", "render_mode", "_display", "_running", "_needs_new", "_spec", "_np_random")
"""How the names begin of a bare env's attributes that are not copied."""


def _is_among(layer: Any, classes: dict[str, str]) -> bool:
    kind = type(layer)
    return kind.__name__ in classes.get(kind.__module__.partition(".")[0], "").split()


def keeps_only_books(layer: Any) -> bool:
    """Return whether a layer's own state has no bearing on what the agent sees, apart from any running statistics."""
    return any(_is_among(layer, classes) for classes in (_RECORDERS, _REWARD_ONLY, _WITH_BUFFERS))


def added_to(bare: Any) -> dict[str, Any]:
    """Return the attributes of a bare env that are not its simulation, such as those that a subclass has added."""
    return {key: value for key, value in vars(bare).items() if not key.startswith(_OF_THE_NEW_ENV)}


def _changes_only_rewards(layer: Any) -> bool:
    kind = type(layer)
    if isinstance(layer, gymnasium.RewardWrapper) and not hasattr(kind, "action_masks"):
        return kind.step is gymnasium.RewardWrapper.step and kind.reset is gymnasium.RewardWrapper.reset
    return _is_among(layer, _REWARD_ONLY)


def _layers_of(env: Any, inner: str) -> list[Any]:
    """Return an env's base and then its wrappers, from the inside out. Each holds the next as its ``inner``."""
    layers = [env]
    while inner in vars(layers[0]) and not isinstance(layers[0], EnvMixin):
        layers.insert(0, vars(layers[0])[inner])
    return layers


def _that_matter(wrappers: Sequence[Any], rewards_are_seen: bool) -> tuple[list[Any], bool]:
    """Return the wrappers that may change what the agent sees or does, and whether any might show it the reward.

    ``rewards_are_seen`` says that a wrapper above them all might.
    """
    kept = []
    for layer in reversed(wrappers):
        if _is_among(layer, _RECORDERS) or (_changes_only_rewards(layer) and not rewards_are_seen):
            continue
        kept.append(layer)
        rewards_are_seen |= not _is_among(layer, _REWARD_BLIND)
    return kept[::-1], rewards_are_seen


def _same(value: Any) -> Any:
    return value


def _idle_writer() -> Any:
    return csv.writer(io.StringIO())


def _freeze(layer: Any, attributes: dict[str, Any]) -> None:
    vars(layer).update(attributes)
    if isinstance(layer, gymnasium.wrappers.NormalizeObservation | gymnasium.wrappers.NormalizeReward):
        layer.update_running_mean = False
    if hasattr(type(layer), "normalize_obs"):
        layer.training = False


class _Packer(cloudpickle.Pickler):
    """Pickles the ``kept`` ones among the ``layers``. A mention of another goes to the one below it."""

    def __init__(self, file: io.BytesIO, layers: list[Any], kept: list[Any], classes: list[type] | None) -> None:
        super().__init__(file)
        self._placeholders = {id(layers[0]): "base", id(vars(layers[0]).get("simulator", self)): "simulator"}
        self._below = {id(upper): lower for lower, upper in pairwise(layers)}
        self._kept = {id(layer) for layer in kept}
        self._classes = classes

    def persistent_id(self, value: Any) -> str | int | None:
        if isinstance(value, type) and self._classes is not None:  # unpickling a script's class would redefine it
            self._classes.append(value)
            return len(self._classes) - 1
        return self._placeholders.get(id(value))

    def reducer_override(self, value: Any) -> Any:
        if getattr(type(value), "listens_to_one_env", False):  # our wrappers make a new one for the new env
            return _same, (None,)
        if id(value) in self._kept:
            attributes = {key: _MADE_ANEW.get(key, each) for key, each in vars(value).items()}
            if isinstance(value, gymnasium.Wrapper):  # it may have left its spaces on a layer that is not copied
                attributes |= {"_observation_space": value.observation_space, "_action_space": value.action_space}
            return copyreg.__newobj__, (type(value),), attributes, None, None, _freeze  # type: ignore[attr-defined]
        if id(value) in self._below:
            return _same, (self._below[id(value)],)
        # A copy must not write to the user's log.
        if isinstance(value, io.IOBase):
            return io.StringIO if isinstance(value, io.TextIOBase) else io.BytesIO, ()
        if type(value).__module__ == "_csv":
            return _idle_writer, ()
        return super().reducer_override(value)


@dataclass(frozen=True)
class _Packed:
    """A pickled value that mentions some layers. ``classes`` is None where it comes from another process."""

    content: bytes
    classes: list[type] | None
    fault: str | None = None

    @classmethod
    def of(cls, value: Any, layers: list[Any], kept: list[Any], classes: list[type] | None) -> "_Packed":
        file = io.BytesIO()
        try:
            _Packer(file, layers, kept, classes).dump(value)
        except Exception as error:  # whatever a user's attribute raises
            names = ", ".join(type(layer).__name__ for layer in kept or layers[:1])
            return cls(b"", None, f"{names} cannot be copied ({error})")
        return cls(file.getvalue(), classes)

    def onto(self, base: Any) -> Any:
        """Return a copy of the value, whose layers stand on ``base``."""
        if self.fault:
            raise InputError(f"{self.fault}; give wrapper=, a function that wraps a bare env as the agent needs it")
        placeholders = {"base": base, "simulator": base.simulator} | dict(enumerate(self.classes or ()))

        class Unpacker(pickle.Unpickler):
            def persistent_load(self, placeholder: Any) -> Any:
                return placeholders[placeholder]

        return Unpacker(io.BytesIO(self.content)).load()


@dataclass(frozen=True)
class TrainingEnv:
    """What one env of a model's vector env is. ``scenario`` is None for a family."""

    env_id: str
    """The id of its standard task if it was made as one, and otherwise of its kind."""
    action_mode: str
    scenario: Scenario | Network | None
    spaces: tuple[Any, ...]
    """The bare env's observation space and action space."""
    wrapper_names: tuple[str, ...]


def _look_at(env: Any, rewards_are_seen: bool, classes: list[type] | None, pack: bool) -> tuple[TrainingEnv, Any]:
    """Describe a wrapped single env. With ``pack``, also pack its wrappers and what they or a subclass add to it."""
    bare, *wrappers = layers = _layers_of(env, "env")
    kept = _that_matter(wrappers, rewards_are_seen)[0]
    names = tuple(type(layer).__name__ for layer in kept)
    own_class = None
    if not type(bare).__module__.startswith("evswap_gym."):
        own_class = type(bare)
    if own_class or {"step", "reset", "action_masks"} & set(vars(bare)):
        names = (type(bare).__name__, *names)
    task = bare.simulator.task
    env_id = bare.spec.id if bare.spec and bare.spec.id in TASKS_BY_ID else task.env_id
    spaces = task.encoder.space(), task.action_map.space()
    scenario = None if task.env_id == FAMILY_ENV else task.stations
    described = TrainingEnv(env_id, task.action_map.mode, scenario, spaces, names)
    if not (pack and names):
        return described, None
    return described, _Packed.of((own_class, added_to(bare), env), layers, kept, classes)


class _FindsOutermost:
    """A ``SubprocVecEnv`` shows a worker's wrapped env to nothing but ``isinstance``, in ``env_is_wrapped``."""

    def __instancecheck__(self, env: Any) -> bool:
        env.unwrapped.outermost = env
        return True


def _look_in_worker(bare: Any, rewards_are_seen: bool) -> tuple[TrainingEnv, Any]:
    return _look_at(vars(bare).pop("outermost", bare), rewards_are_seen, classes=None, pack=True)


def _wrap(bare: Any, single: _Packed | None, vector: _Packed | None, num_envs: int) -> Any:
    env = bare
    if single is not None:
        own_class, added, env = single.onto(bare)
        vars(bare).update(added)
        bare.__class__ = own_class or type(bare)
    if vector is not None:
        return vector.onto(RepeatedEnv(env, num_envs))
    return env


@dataclass(frozen=True)
class ModelEnv:
    """A model's vector env. ``envs`` describes its envs without repeats, and is empty if their processes are gone."""

    envs: list[TrainingEnv]
    wrappers: Wrappers


def look_at_vec_env(venv: Any) -> ModelEnv | None:
    """Describe a Stable-Baselines3 vector env and copy its wrappers, or return None if it is not made of our envs."""
    base, *wrappers = layers = _layers_of(venv, "venv")
    kept, rewards_are_seen = _that_matter(wrappers, rewards_are_seen=False)
    if isinstance(base, EnvMixin):
        is_ours = type(base).__module__.startswith("evswap_agents.")
        if not is_ours and {"step_wait", "step", "step_async"} & set(vars(type(base))):
            raise InputError(
                f"{type(base).__name__} changes how the vector env steps, and cannot be copied; make it a wrapper"
            )
        found = [_look_at(SimulatedEnv(base.simulator), rewards_are_seen, [], pack=False)]
    elif "envs" in vars(base) and all(isinstance(getattr(env, "unwrapped", None), SimulatedEnv) for env in base.envs):
        found = [_look_at(env, rewards_are_seen, [], pack=env is base.envs[0]) for env in base.envs]
    elif "remotes" in vars(base) and base.closed:
        found = []
    elif "remotes" in vars(base) and base.has_attr("apply_to_env"):
        base.env_is_wrapped(_FindsOutermost())
        found = base.env_method("apply_to_env", partial(_look_in_worker, rewards_are_seen=rewards_are_seen))
    else:
        return None
    envs: list[TrainingEnv] = []
    for described, _ in found:
        if described not in envs:
            envs.append(described)
    single_names = envs[0].wrapper_names if envs else ()
    names = single_names + tuple(type(layer).__name__ for layer in kept)
    if not names:
        return ModelEnv(envs, Wrappers())
    single = found[0][1] if found else None
    vector = _Packed.of(venv, layers, kept, []) if kept else None
    normalize: Callable[[Any], Any] | None = None
    if names == ("VecNormalize",) and _is_among(kept[0], _REWARD_BLIND):
        normalize = kept[0].normalize_obs
    wrap = partial(_wrap, single=single, vector=vector, num_envs=base.num_envs)
    return ModelEnv(envs, Wrappers(names, wrap, normalize))
