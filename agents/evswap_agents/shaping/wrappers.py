"""The wrappers that give shaped rewards.

The vector one subtracts a baseline that an env's own actions do not move. That spares a critic the cost of merely being
early.
"""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from evswap_agents.shaping.potentials import ChargeCostPotential, StockValuePotential
from evswap_agents.vec_env import EVSwapVecEnv
from evswap_gym import InputError
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.env import SimulatedEnv
from evswap_gym.ids import FAMILY_ENV
from evswap_gym.simulation import events
from evswap_gym.simulation.simulator import Listener, Simulator

_MEMORY = 200
"""The rewards that the running mean of each row remembers."""


class RunningMeans:
    """The mean reward so far in each row of the timetable, which is one station at one time."""

    def __init__(self, rows: int) -> None:
        self.means = np.zeros(rows)
        self._counts = np.zeros(rows)

    def centre(self, rewards: Floats, rows: Ints) -> Floats:
        """Return the rewards less the means of their rows, and then update those means."""
        centred = rewards - self.means.take(rows)
        self._counts[rows] = np.minimum(self._counts.take(rows), _MEMORY)
        np.add.at(self._counts, rows, 1.0)
        np.add.at(self.means, rows, centred / self._counts.take(rows))
        return centred


def centre_on_peers(rewards: Floats, peers: int) -> Floats:
    """Return each reward less the mean of the other rewards in its group of peers."""
    if peers == 1:
        return rewards
    others = rewards.reshape(-1, peers).sum(axis=1).repeat(peers) - rewards
    return np.asarray(rewards - others / (peers - 1))


class Shaping(Listener):
    """Listens to a simulator, and gives the shaped reward of whatever steps a wrapper's inner env takes."""

    listens_to_one_env = True

    def __init__(self, simulator: Simulator, reward_scale: float) -> None:
        if not 0 < reward_scale < np.inf:
            raise InputError(f"reward_scale must be a positive number, not {reward_scale!r}")
        self.simulator = simulator
        self.is_of_a_family = simulator.task.env_id == FAMILY_ENV
        self.potential = (StockValuePotential if self.is_of_a_family else ChargeCostPotential)(simulator.layout)
        self._reward_scale = reward_scale

    def units(self) -> Floats | float:
        """Return the money that one unit of reward stands for, in each env or in all."""
        return self._reward_scale * self.potential.spread()

    def before_step(self, rules: Ints) -> None:
        self._before = self.simulator.state.copy()

    def after_step(self, outcome: Floats) -> None:
        rewards = self.simulator.sum_by_env(outcome[events.REWARD])
        lost_in_rounding = rewards - rewards.astype(self._precision)
        self._added += self.simulator.sum_by_env(self.potential.credit(self._before, outcome)) + lost_in_rounding

    def around(self, step: Callable[[], Any], precision: Any = float) -> tuple[Any, Floats]:
        """Call ``step``, and return its result and the shaped rewards. What inner wrappers do to a reward stays in it.

        ``precision`` is the type in which the inner env gives its rewards.
        """
        units = self.units()
        self._precision = precision
        self._added = np.zeros(self.simulator.num_envs)
        self.simulator.listeners.append(self)
        try:
            result = step()
        finally:
            self.simulator.listeners.remove(self)
        return result, (result[1] + self._added) / units


def _shaping_for(env: Any, present: Shaping | None, reward_scale: float) -> Shaping:
    """Return the present shaping, or a new one if the env underneath has another simulator by now."""
    if present is not None and present.simulator is env.unwrapped.simulator:
        return present
    return Shaping(env.unwrapped.simulator, reward_scale)


class ShapedEnv(gymnasium.Wrapper[Floats, Any, Floats, Any], gymnasium.utils.RecordConstructorArgs):
    """An env with shaped rewards, for training only. The optimal policy stays the same.

    Args:
        env: Any of this project's envs. What wrappers inside this one do to the reward is kept.
        reward_scale: Rewards are divided by this many times the spread of a typical step's cost, so that their size
            does not depend on the currency.

    Raises:
        InputError: The env is not one of this project's, or the scale is not positive.
    """

    _shaping: Shaping | None = None

    def __init__(self, env: gymnasium.Env[Floats, Any], reward_scale: float = 4.0) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, reward_scale=reward_scale)
        super().__init__(env)
        if not isinstance(env.unwrapped, SimulatedEnv):
            raise InputError("ShapedEnv wraps EVSwap-v0, EVSwapFamily-v0 or EVSwapNetwork-v0 only")
        self._reward_scale = reward_scale
        self._shaping = _shaping_for(env, None, reward_scale)

    def step(self, action: Any) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        self._shaping = _shaping_for(self.env, self._shaping, self._reward_scale)
        (observation, _, terminated, truncated, info), rewards = self._shaping.around(lambda: self.env.step(action))
        return observation, rewards.item(), terminated, truncated, info


class ShapedVecEnv(VecEnvWrapper):
    """``ShapedEnv`` for an ``EVSwapVecEnv``, with a baseline subtracted that an env's own actions do not move.

    The baseline is the running mean of the reward at this time of the episode. In a family it is the mean reward of the
    env's peers.

    Args:
        venv: An ``EVSwapVecEnv``, which may have other wrappers.
        reward_scale: As for ``ShapedEnv``.

    Raises:
        InputError: The env is not an ``EVSwapVecEnv``, or the scale is not positive.
    """

    _shaping: Shaping | None = None

    def __init__(self, venv: VecEnv, reward_scale: float = 4.0) -> None:
        if not isinstance(venv.unwrapped, EVSwapVecEnv):
            raise InputError("ShapedVecEnv wraps an EVSwapVecEnv only")
        super().__init__(venv)
        self._reward_scale = reward_scale
        self._shaping = _shaping_for(venv, None, reward_scale)
        self._peers = venv.unwrapped.peers
        self._baseline = RunningMeans(0)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        self._baseline = RunningMeans(0)  # so that the rewards after a seed do not depend on what came before
        return self.venv.seed(seed)

    def reset(self) -> Any:
        return self.venv.reset()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        self._shaping = shaping = _shaping_for(self.venv, self._shaping, self._reward_scale)
        layout = shaping.simulator.layout
        rows = (layout.state[events.BASE] + layout.state[events.STEP])[:: layout.stations_per_env]
        (observations, _, dones, infos), rewards = shaping.around(lambda: self.venv.step(self._actions), np.float32)
        if shaping.is_of_a_family:  # its stations are drawn anew, so a row does not always stand for the same one
            rewards = centre_on_peers(rewards, self._peers)
        else:
            if len(self._baseline.means) != len(layout.row_hours):
                self._baseline = RunningMeans(len(layout.row_hours))
            rewards = self._baseline.centre(rewards, np.resize(rows, len(rewards)))
        return observations, rewards.astype(np.float32), dones, infos
