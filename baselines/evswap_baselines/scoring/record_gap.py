"""Wrappers that add each step's regret and each episode's gap to the info, for training with any library."""

import math
import os
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from evswap_baselines.scoring.measuring.recorder import Episode, GapRecorder
from evswap_baselines.scoring.result.episode_log import EpisodeLog, TaskIdentity, name_of_stations
from evswap_gym import InputError
from evswap_gym.base.arrays import Bools, Floats
from evswap_gym.simulation.mixin import EnvMixin

LogDir = str | os.PathLike[str] | None
_OUR_ENVS = "EVSwap-v0, EVSwapFamily-v0 or EVSwapNetwork-v0"


class SingleRecorder:
    """The recorder and the log of one env. It follows a wrapper underneath that makes a new env at a reset."""

    listens_to_one_env = True

    def __init__(self, bare: Any, log_dir: LogDir, resume: bool = False) -> None:
        self._listen_to(bare)
        self._log = None
        if log_dir is not None:
            self._log = EpisodeLog(log_dir, [TaskIdentity.of(bare.simulator.task)], name_of_stations(bare), resume)

    def _listen_to(self, bare: Any) -> None:
        self._recorder = GapRecorder(bare.simulator)
        self.no_gaps = dict.fromkeys(self._recorder.gap_names, math.nan)

    def follow(self, bare: Any) -> None:
        """Listen to this bare env, if it is another than before. Call it before and after each reset."""
        if self._recorder.simulator is not bare.simulator:
            self._listen_to(bare)
            if self._log is not None:
                self._log.check_task(TaskIdentity.of(bare.simulator.task))
        if self._log is not None:
            self._log.has_been_reset = True

    def add_to(self, info: dict[str, Any], needs_gaps: bool) -> None:
        """Add the figures of the step that has just been taken to its info, and log an episode that has ended."""
        regrets, ended = self._recorder.take()
        info["regret"] = float(regrets[0])
        if self._log is not None and (ended or self._log.is_waiting):
            self._log.write(ended)
        if needs_gaps:
            info.update(self.no_gaps)
        for episode in ended:
            info.update(episode.gaps)

    def close(self) -> None:
        """Close the log."""
        if self._log is not None:
            self._log.close()


class RecordGap(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Adds exact regrets and gaps to the info. It changes no observation or reward.

    Each step gets ``info["regret"]``: by how much the action that reached the bare env raised the expected cost. The
    step that reaches the horizon also gets that episode's ``info["learning_gap_percent"]`` and ``info["gap_percent"]``.
    Their means over episodes are the gaps of the policy that played, with very little noise. Every info has the same
    keys: until the horizon the gaps are NaN, and the regret of a reset is 0.

    An episode that reset options start elsewhere is measured against the optimum from there. A percentage of an optimum
    that is about zero is NaN, and so are the gaps of an episode that is truncated. A network gets
    ``info["bound_gap_percent"]``, and the other two if its optimum is known.

    Args:
        env: One of this project's envs. Put the wrapper directly on it, under any others.
        log_dir: A folder in which to write a line for each episode, for ``evswap report``. One folder is one run: give
            it to all the envs of that run, in any process, and to no other.
        resume: Go on with the run in ``log_dir``, after it was stopped.

    Raises:
        InputError: The env is not one of this project's, or ``log_dir`` holds another run.
        TooLargeError: The scenario is too large for exact scoring.

    Example:
        >>> import gymnasium as gym
        >>> env = RecordGap(gym.make("EVSwap-v0"))
    """

    def __init__(self, env: gymnasium.Env[Any, Any], log_dir: LogDir = None, *, resume: bool = False) -> None:
        # An env that is made again from the spec is no part of this run, so the spec does not get log_dir.
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        if isinstance(env, VectorEnv) or not isinstance(getattr(env, "unwrapped", None), EnvMixin):
            raise InputError(
                f"RecordGap wraps a single {_OUR_ENVS}; a vector env needs VectorRecordGap, and parallel_env needs "
                "ParallelRecordGap"
            )
        super().__init__(env)
        self._recorder = SingleRecorder(env.unwrapped, log_dir, resume)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset the env.

        Args:
            seed: Passed on to the env.
            options: Passed on to the env.

        Returns:
            The env's observation and info.
        """
        self._recorder = self._recorder or SingleRecorder(self.env.unwrapped, None)  # a copy for scoring has none
        self._recorder.follow(self.env.unwrapped)
        result = self.env.reset(seed=seed, options=options)
        self._recorder.follow(self.env.unwrapped)
        result[1].update(regret=0.0, **self._recorder.no_gaps)
        return result

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Step the env.

        Args:
            action: Passed on to the env.

        Returns:
            What the env returns, with the new keys in its info.
        """
        result = self.env.step(action)
        self._recorder.add_to(result[4], needs_gaps=True)
        return result

    def close(self) -> None:
        """Close the log and the env."""
        self._recorder.close()
        super().close()


def _recorder_in(env: Any, name: str) -> GapRecorder:
    """Return a bare env's recorder of this name. The first call adds the recorder."""
    if name not in vars(env):
        setattr(env, name, GapRecorder(env.simulator))
    return getattr(env, name)


def _take_from(env: Any, name: str) -> tuple[Any, Sequence[Episode]]:
    return _recorder_in(env, name).take()


def _gap_names_of(env: Any, name: str) -> list[tuple[str, ...]]:
    return [_recorder_in(env, name).gap_names] * int(env.simulator.num_envs)


def _identities_of(env: Any) -> list[TaskIdentity]:
    return [TaskIdentity.of(env.simulator.task)] * int(env.simulator.num_envs)


class VectorRecorder:
    """The log of a vector env, and its recorders: one for a native env, or else one in each env, in any process.

    ``call_each`` calls a method of each single env by its name, and returns the results.
    """

    listens_to_one_env = True

    def __init__(self, base: Any, call_each: Callable[..., Any] | None, log_dir: LogDir, resume: bool = False) -> None:
        self._name = f"gap_recorder_{uuid.uuid4().hex}"
        self._base = base
        self._call_each = call_each
        if not isinstance(base, EnvMixin) and call_each is None:
            raise InputError(f"the vector env is not made of {_OUR_ENVS}")
        try:
            by_simulator = self._apply(partial(_gap_names_of, name=self._name))
        except AttributeError:
            raise InputError(f"the vector env is not made of {_OUR_ENVS}") from None
        self._gap_names = [names for own in by_simulator for names in own]
        self._log = None
        if log_dir is not None:
            identities = [identity for own in self._apply(_identities_of) for identity in own]
            self._log = EpisodeLog(log_dir, identities, self._apply(name_of_stations)[0], resume)

    def _apply(self, function: Callable[[Any], Any]) -> Sequence[Any]:
        """Call a function with the bare env of each simulator."""
        if isinstance(self._base, EnvMixin):
            return [function(self._base)]
        assert self._call_each is not None
        return self._call_each("apply_to_env", function)

    def note_reset(self) -> None:
        """Hear that the envs are reset."""
        if self._log is not None:
            self._log.has_been_reset = True

    def take(self, is_over: Bools, played: Bools | None = None) -> tuple[Floats, dict[int, dict[str, float]]]:
        """Return each env's regret in the step that has just been taken, and the gaps of the envs that it ended.

        ``played`` is False for an env that took the step only to be reset, after a truncation.
        """
        records = self._apply(partial(_take_from, name=self._name))
        ended = [replace(each, env=each.env + place) for place, (_, own) in enumerate(records) for each in own]
        if played is not None:
            ended = [each if played[each.env] else replace(each, is_complete=False) for each in ended]
        if self._log is not None and (ended or self._log.is_waiting):
            self._log.write(ended)
        gaps = {env: dict.fromkeys(self._gap_names[env], math.nan) for env in np.flatnonzero(is_over).tolist()}
        gaps |= {episode.env: episode.gaps for episode in ended if episode.is_complete}
        return np.concatenate([regrets for regrets, _ in records]), gaps

    def close(self) -> None:
        """Close the log."""
        if self._log is not None:
            self._log.close()


class VectorRecordGap(VectorWrapper):
    """``RecordGap`` for a Gymnasium vector env, with the same keys in Gymnasium's layout of arrays and masks.

    Where the env resets in the same step, an episode's gaps are in ``info["final_info"]`` too.

    Args:
        env: What ``gym.make_vec`` returns for one of this project's envs, in any vectorization mode.
        log_dir: As for ``RecordGap``.
        resume: As for ``RecordGap``.

    Raises:
        InputError: The env is not made of this project's envs, or ``log_dir`` holds another run.
        TooLargeError: The scenario is too large for exact scoring.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], log_dir: LogDir = None, *, resume: bool = False) -> None:
        super().__init__(env)
        self._recorder = VectorRecorder(env.unwrapped, getattr(env.unwrapped, "call", None), log_dir, resume)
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
        self._recorder.note_reset()
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Step the envs.

        Args:
            actions: Passed on to the env.

        Returns:
            What the env returns, with the new keys in its info.
        """
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        played = ~self._is_waiting  # the step that resets an env is no part of any episode
        is_over = np.logical_or(terminated, truncated)
        regrets, ended = self._recorder.take(is_over, played)
        info["regret"] = np.where(played, regrets, 0.0)
        info["_regret"] = played
        gaps: dict[str, Any] = {}
        for env, of_episode in ended.items():
            for name, gap in of_episode.items():
                gaps.setdefault(name, np.zeros(self.num_envs))[env] = gap
                gaps.setdefault(f"_{name}", np.zeros(self.num_envs, bool))[env] = True
        info.update(gaps)
        if "final_info" in info:
            info["final_info"].update(gaps)
        if self._resets_next_step:
            self._is_waiting = is_over
        return observations, rewards, terminated, truncated, info

    def close(self, **kwargs: Any) -> None:
        """Close the log and the envs.

        Args:
            **kwargs: Passed on to the env.
        """
        self._recorder.close()
        super().close(**kwargs)
