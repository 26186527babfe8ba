"""``RecordGap`` for a network that has an agent for each station."""

from contextlib import suppress
from typing import Any

from evswap_baselines.scoring.record_gap import LogDir, SingleRecorder
from evswap_gym import InputError

_Wrapper: Any = object  # without PettingZoo there is no env to wrap, but the name must still be importable
with suppress(ModuleNotFoundError):
    from pettingzoo.utils.wrappers import BaseParallelWrapper

    _Wrapper = BaseParallelWrapper


class ParallelRecordGap(_Wrapper):
    """``RecordGap`` for ``parallel_env``. Each agent's info gets the figures of the whole network.

    Args:
        env: What ``evswap_gym.parallel_env`` returns. Put the wrapper directly on it, under any others.
        log_dir: As for ``RecordGap``. A step of all the agents together counts as one.
        resume: As for ``RecordGap``.

    Raises:
        InputError: The env is not a ``parallel_env``, or ``log_dir`` holds another run.
        TooLargeError: The network is too large for its bound.
    """

    def __init__(self, env: Any, log_dir: LogDir = None, *, resume: bool = False) -> None:
        if not hasattr(getattr(env, "unwrapped", None), "network_env"):
            raise InputError("ParallelRecordGap wraps what parallel_env returns; a Gymnasium env needs RecordGap")
        super().__init__(env)
        self._recorder = SingleRecorder(env.unwrapped.network_env, log_dir, resume)

    @property
    def np_random(self) -> Any:
        """The env's source of episodes. PettingZoo's wrappers would not pass a new one on."""
        return self.env.np_random

    @np_random.setter
    def np_random(self, generator: Any) -> None:
        self.env.unwrapped.np_random = generator

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        """Reset the env.

        Args:
            seed: Passed on to the env.
            options: Passed on to the env.

        Returns:
            The env's observations and infos.
        """
        result = self.env.reset(seed=seed, options=options)
        self._recorder.follow(self.env.unwrapped.network_env)
        return result

    def step(self, actions: dict[str, Any]) -> Any:
        """Step the env.

        Args:
            actions: Passed on to the env.

        Returns:
            What the env returns, with the new keys in each agent's info.
        """
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        figures: dict[str, Any] = {}
        self._recorder.add_to(figures, any(terminated.values()) or any(truncated.values()))
        for info in infos.values():
            info.update(figures)
        return observations, rewards, terminated, truncated, infos

    def close(self) -> None:
        """Close the log and the env."""
        self._recorder.close()
        self.env.close()
