"""``RecordGap`` for a Stable-Baselines3 ``VecEnv``."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from evswap_baselines.scoring.record_gap import LogDir, VectorRecorder
from evswap_gym import InputError
from evswap_gym.simulation.mixin import EnvMixin


class VecRecordGap(VecEnvWrapper):
    """Adds the keys of ``RecordGap`` to each env's info. ``VecMonitor(info_keywords=...)`` can log them.

    Args:
        venv: An ``EVSwapVecEnv``, or a ``DummyVecEnv`` or ``SubprocVecEnv`` of this project's envs.
        log_dir: As for ``RecordGap``.
        resume: As for ``RecordGap``.

    Raises:
        InputError: The env is not made of this project's envs, or ``log_dir`` holds another run.
        TooLargeError: The scenario is too large for exact scoring.
    """

    def __init__(self, venv: VecEnv, log_dir: LogDir = None, *, resume: bool = False) -> None:
        base = venv.unwrapped
        # Asking a worker for a method that its env lacks would end that worker.
        if not isinstance(base, EnvMixin) and not (isinstance(base, VecEnv) and base.has_attr("apply_to_env")):
            raise InputError(
                "VecRecordGap wraps a VecEnv of this project's Gymnasium envs only; "
                "put ParallelRecordGap on a parallel_env before it is made into a VecEnv"
            )
        super().__init__(venv)
        self._recorder = VectorRecorder(base, base.env_method, log_dir, resume)

    def reset(self) -> Any:
        base = self.venv.unwrapped
        self._recorder = self._recorder or VectorRecorder(base, base.env_method, None)  # a copy for scoring has none
        self._recorder.note_reset()
        return self.venv.reset()

    def close(self) -> None:
        self._recorder.close()
        self.venv.close()

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(actions)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        regrets, ended = self._recorder.take(dones)
        for info, regret in zip(infos, regrets.tolist(), strict=True):
            info["regret"] = regret
        for env, gaps in ended.items():
            infos[env].update(gaps)
        return observations, rewards, dones, infos
