"""``RecordGap`` for a Stable-Baselines3 ``VecEnv``."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from evswap_baselines.scoring.record_gap import VectorRecorder
from evswap_gym import InputError
from evswap_gym.simulation.mixin import EnvMixin


class VecRecordGap(VecEnvWrapper):
    """Adds the keys of ``RecordGap`` to each env's info. ``VecMonitor(info_keywords=...)`` can log them.

    Args:
        venv: An ``EVSwapVecEnv``, or a ``DummyVecEnv`` or ``SubprocVecEnv`` of this project's envs.

    Raises:
        InputError: The env is not made of this project's envs.
        TooLargeError: The scenario is too large for exact scoring.
    """

    _recorder: VectorRecorder | None = None

    def __init__(self, venv: VecEnv) -> None:
        # Asking a worker for a method that its env lacks would end that worker.
        if not isinstance(venv.unwrapped, EnvMixin) and not venv.has_attr("apply_to_env"):
            raise InputError("VecRecordGap wraps a VecEnv of this project's envs only")
        super().__init__(venv)
        self._listen()

    def _listen(self) -> VectorRecorder:
        if self._recorder is None:
            base = self.venv.unwrapped
            self._recorder = VectorRecorder(base, base.env_method)
        return self._recorder

    def reset(self) -> Any:
        self._listen()
        return self.venv.reset()

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(actions)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        regrets, ended = self._listen().take()
        for info, regret in zip(infos, regrets.tolist(), strict=True):
            info["regret"] = regret
        for env, gaps in ended.items():
            infos[env].update(gaps)
        return observations, rewards, dones, infos
