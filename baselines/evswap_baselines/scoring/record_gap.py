"""Wrappers that add each step's regret and each episode's gap to the info, for training with any library."""

import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from evswap_baselines.scoring.recorder import EndedEpisodes, GapRecorder
from evswap_gym import InputError
from evswap_gym.base.arrays import Floats
from evswap_gym.simulation.mixin import EnvMixin

_OUR_ENVS = "EVSwap-v0, EVSwapFamily-v0 or EVSwapNetwork-v0"


class RecordGap(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Adds exact regrets and gaps to the info. It changes no observation or reward.

    Each step gets ``info["regret"]``: by how much the action that reached the bare env raised the expected cost. The
    step that reaches the horizon also gets that episode's ``info["learning_gap_percent"]`` and ``info["gap_percent"]``.
    Their means over episodes are the gaps of the policy that played, with very little noise.

    An episode that reset options start elsewhere is measured against the optimum from there. A percentage of an optimum
    that is about zero is NaN. A network gets ``info["bound_gap_percent"]``, and the other two if its optimum is known.

    Args:
        env: One of this project's envs. Put the wrapper directly on it, under any others.

    Raises:
        InputError: The env is not one of this project's.
        TooLargeError: The scenario is too large for exact scoring.

    Example:
        >>> import gymnasium as gym
        >>> env = RecordGap(gym.make("EVSwap-v0"))
    """

    _recorder: GapRecorder | None = None

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        if isinstance(env, VectorEnv) or not isinstance(getattr(env, "unwrapped", None), EnvMixin):
            raise InputError(f"RecordGap wraps a single {_OUR_ENVS}; a vector env needs VectorRecordGap")
        super().__init__(env)
        self._listen()

    def _listen(self) -> GapRecorder:
        simulator = self.env.unwrapped.simulator  # type: ignore[attr-defined]
        if self._recorder is None or self._recorder.simulator is not simulator:
            self._recorder = GapRecorder(simulator)
        return self._recorder

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset the env.

        Args:
            seed: Passed on to the env.
            options: Passed on to the env.

        Returns:
            The env's observation and info.
        """
        self._listen()
        result = self.env.reset(seed=seed, options=options)
        self._listen()  # a wrapper underneath may have made a new env
        return result

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Step the env.

        Args:
            action: Passed on to the env.

        Returns:
            What the env returns, with the new keys in its info.
        """
        result = self.env.step(action)
        regrets, ended = self._recorder.take()  # type: ignore[union-attr]
        info = result[4]
        info["regret"] = float(regrets[0])
        if ended:
            info.update(ended[0])
        return result


def _take_from(env: Any, name: str) -> tuple[Any, EndedEpisodes]:
    """Return the records of a bare env's recorder of this name. The first call adds the recorder."""
    if name not in vars(env):
        setattr(env, name, GapRecorder(env.simulator))
    recorder: GapRecorder = getattr(env, name)
    return recorder.take()


class VectorRecorder:
    """The recorders of a vector env: one for a native env, or else one in each env, in whatever process it lives.

    ``call_each`` calls a method of each single env by its name, and returns the results.
    """

    def __init__(self, base: Any, call_each: Callable[..., Any] | None) -> None:
        self._take = partial(_take_from, name=f"gap_recorder_{uuid.uuid4().hex}")
        self._base = base
        self._call_each = call_each
        if not isinstance(base, EnvMixin) and call_each is None:
            raise InputError(f"the vector env is not made of {_OUR_ENVS}")
        try:
            self.take()
        except AttributeError:
            raise InputError(f"the vector env is not made of {_OUR_ENVS}") from None

    def take(self) -> tuple[Floats, EndedEpisodes]:
        """Return each env's regret since the last call, and the gaps of the episodes that have ended since."""
        if isinstance(self._base, EnvMixin):
            regrets, ended = self._take(self._base)
            return np.asarray(regrets), ended
        assert self._call_each is not None
        records = self._call_each("apply_to_env", self._take)
        regrets = np.concatenate([regret for regret, _ in records])
        return regrets, {env: gaps[0] for env, (_, gaps) in enumerate(records) if gaps}


class VectorRecordGap(VectorWrapper):
    """``RecordGap`` for a Gymnasium vector env, with the same keys in Gymnasium's layout of arrays and masks.

    Where the env resets in the same step, an episode's gaps are in ``info["final_info"]`` too.

    Args:
        env: What ``gym.make_vec`` returns for one of this project's envs, in any vectorization mode.

    Raises:
        InputError: The env is not made of this project's envs.
        TooLargeError: The scenario is too large for exact scoring.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self._recorder = VectorRecorder(env.unwrapped, getattr(env.unwrapped, "call", None))
        self._resets_next_step = env.metadata.get("autoreset_mode") in (None, AutoresetMode.NEXT_STEP)
        self._is_waiting = np.zeros(self.num_envs, bool)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset the envs.

        Args:
            seed: Passed on to the env.
            options: Passed on to the env.

        Returns:
            The env's observations and info.
        """
        self._is_waiting &= ~np.asarray((options or {}).get("reset_mask", True), bool)
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Step the envs.

        Args:
            actions: Passed on to the env.

        Returns:
            What the env returns, with the new keys in its info.
        """
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        regrets, ended = self._recorder.take()
        played = ~self._is_waiting  # the step that resets an env is no part of any episode
        info["regret"] = np.where(played, regrets, 0.0)
        info["_regret"] = played
        gaps: dict[str, Any] = {}
        for env, of_episode in ended.items():
            if played[env]:
                for name, gap in of_episode.items():
                    gaps.setdefault(name, np.zeros(self.num_envs))[env] = gap
                    gaps.setdefault(f"_{name}", np.zeros(self.num_envs, bool))[env] = True
        info.update(gaps)
        if "final_info" in info:
            info["final_info"].update(gaps)
        if self._resets_next_step:
            self._is_waiting = np.logical_or(terminated, truncated)
        return observations, rewards, terminated, truncated, info
