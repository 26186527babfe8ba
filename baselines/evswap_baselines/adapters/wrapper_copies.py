"""Copies of a user's wrappers, which can be put on an env of the scorer's own.

Scoring never steps the user's env, which may be in the middle of training or live in another process. Each wrapper's
attributes are pickled instead, with every mention of another layer replaced by that layer's place in the stack.
"""

import csv
import io
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle
import gymnasium

from evswap_gym import InputError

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
_NOT_COPIED = ("class_attributes", "_spec", "_cached_spec", "_display", "_saved_kwargs", "_shaping", "_recorder")
"""Attributes that belong to the env underneath. Our own wrappers make theirs anew."""


def _is_among(layer: Any, classes: dict[str, str]) -> bool:
    kind = type(layer)
    return kind.__name__ in classes.get(kind.__module__.partition(".")[0], "").split()


def _changes_only_rewards(layer: Any) -> bool:
    kind = type(layer)
    if isinstance(layer, gymnasium.RewardWrapper) and not hasattr(kind, "action_masks"):
        return kind.step is gymnasium.RewardWrapper.step and kind.reset is gymnasium.RewardWrapper.reset
    return _is_among(layer, _REWARD_ONLY)


def layers_that_matter(wrappers: Sequence[Any], rewards_are_seen: bool) -> tuple[list[Any], bool]:
    """Return the wrappers that may change what the agent sees or does, and whether any might show it the reward.

    ``wrappers`` run from the inside out. ``rewards_are_seen`` says that a wrapper above them all might.
    """
    kept = []
    for layer in reversed(wrappers):
        if _is_among(layer, _RECORDERS) or (_changes_only_rewards(layer) and not rewards_are_seen):
            continue
        kept.append(layer)
        rewards_are_seen |= not _is_among(layer, _REWARD_BLIND)
    return kept[::-1], rewards_are_seen


class _Packer(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, places: dict[int, int]) -> None:
        super().__init__(file)
        self._places = places

    def persistent_id(self, value: Any) -> int | None:
        return self._places.get(id(value))

    def reducer_override(self, value: Any) -> Any:
        # A copy must not write to the user's log.
        if isinstance(value, io.TextIOBase):
            return io.StringIO, ()
        if isinstance(value, io.IOBase):
            return io.BytesIO, ()
        if type(value).__module__ == "_csv":
            return _idle_writer, ()
        return super().reducer_override(value)


def _idle_writer() -> Any:
    return csv.writer(io.StringIO())


@dataclass(frozen=True)
class PackedLayers:
    """Layers from the inside out. Place 0 is the base that the innermost stands on."""

    names: tuple[str, ...] = ()
    packed: bytes = b""
    fault: str | None = None

    @classmethod
    def of(cls, base: Any, layers: Sequence[Any], kept: Sequence[Any]) -> "PackedLayers":
        """Pack the ``kept`` ones among the ``layers``. A mention of another goes to the next kept one below it."""
        places = {id(base): 0}
        place = 0
        for layer in layers:
            place += any(layer is each for each in kept)
            places[id(layer)] = place
        names = tuple(type(layer).__name__ for layer in kept)
        file = io.BytesIO()
        packer = _Packer(file, places)
        packer.dump([type(layer) for layer in kept])
        for layer in kept:
            attributes = {key: value for key, value in vars(layer).items() if key not in _NOT_COPIED}
            if isinstance(layer, gymnasium.Wrapper):  # it may have left its spaces on a layer that is not copied
                attributes |= {"_observation_space": layer.observation_space, "_action_space": layer.action_space}
            try:
                packer.dump(attributes)
            except Exception as error:  # whatever a user's attribute raises
                return cls(names, fault=f"{type(layer).__name__} cannot be copied ({error})")
        return cls(names, file.getvalue())

    def build(self, base: Any) -> Any:
        """Return the outermost layer of a copy that stands on ``base``. Running statistics stay as they are now."""
        if self.fault:
            raise InputError(f"{self.fault}; give wrapper=, a function that wraps a bare env as the agent needs it")
        built = [base]
        if not self.names:
            return base

        class Unpacker(pickle.Unpickler):
            def persistent_load(self, place: Any) -> Any:
                return built[place]

        unpacker = Unpacker(io.BytesIO(self.packed))
        built += [object.__new__(kind) for kind in unpacker.load()]
        for layer in built[1:]:
            vars(layer).update(unpacker.load(), class_attributes={}, _spec=None, _cached_spec=None)
            if isinstance(layer, gymnasium.wrappers.NormalizeObservation | gymnasium.wrappers.NormalizeReward):
                layer.update_running_mean = False
            if hasattr(type(layer), "normalize_obs"):
                layer.training = False
        return built[-1]
