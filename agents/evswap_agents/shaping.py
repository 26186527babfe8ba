"""Rewards that are easier to learn from, and rank all policies as the true cost does.

A depleted battery in phase j is a debt of v_j(t): about what finishing its charge costs at the present
price, and its final cost at the horizon. Charging is credited with the debt that it clears on average, and a
lost swap with the debt that it spares. That is potential-based shaping with the potential -v·x, less
terms that have mean zero or that no policy can change. So over an episode the expected shaped reward
of every policy differs from its expected true reward by the same constant.

In a family, the potential is the rule of thumb in potentials.py. Either comes from the tariff, the demand and the
charging law alone. No solver is involved.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from evswap_agents.potentials import stock_potential
from evswap_agents.vec_env import EVSwapVecEnv
from evswap_gym import InputError
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.env import SimulatedEnv
from evswap_gym.families import outlook
from evswap_gym.families.simulator import FamilySimulator
from evswap_gym.simulation import events
from evswap_gym.simulation.one_station import StationSimulator
from evswap_gym.simulation.simulator import Simulator
from evswap_gym.simulation.station import Station

_FADE = 0.7
"""A debt fades as the horizon comes within this many times the battery's charging time left."""
_MEMORY = 200
"""Rewards that the running mean at each time of the episode remembers."""


def _debts(station: Station) -> Floats:
    """v, (steps + 1, R, J). A battery is worth no more than the penalty, plus its charge beyond the mean."""
    left = station.phases.hours_left
    mean = station.phases.mean_hours
    cost = np.pad(station.step_charger_cost, ((0, 1), (0, 0)))[..., None]
    cheapest = max(float(station.step_charger_cost.min()), 0.0)
    debts = np.minimum(cost * left, station.penalty + cheapest * np.maximum(left - mean, 0.0))
    nearness = -(station.horizon_hours - station.step_edges[:, None, None]) / (_FADE * left)
    return debts * -np.expm1(nearness) + station.final_costs * np.exp(nearness)


class _Shaping(ABC):
    """Watches a simulator, and gives the shaped reward of whatever steps a wrapper's inner env takes."""

    def __init__(self, simulator: Simulator, reward_scale: float) -> None:
        if not 0 < reward_scale < np.inf:
            raise InputError(f"reward_scale must be a positive number, not {reward_scale!r}")
        self.simulator = simulator
        self._reward_scale = reward_scale

    @abstractmethod
    def units(self) -> Floats | float:
        """The money that one unit of reward stands for, in each copy."""

    @abstractmethod
    def credit(self, before: Ints, outcome: Floats) -> Floats:
        """What shaping adds to the step's reward, in money. ``before`` is the simulator's state before it."""

    def around(self, step: Callable[[], Any], kind: Any = float) -> tuple[Any, Floats]:
        """The result of ``step``, and the shaped rewards. What inner wrappers do to a reward stays in it.

        ``kind`` is the precision in which the inner env gives rewards.
        """
        units = self.units()
        added = np.zeros(self.simulator.copies)

        def watch(before: Ints, outcome: Floats) -> None:
            added[:] += self.credit(before, outcome) + (outcome[events.REWARD] - outcome[events.REWARD].astype(kind))

        self.simulator.watchers.append(watch)
        try:
            result = step()
        finally:
            self.simulator.watchers.remove(watch)
        return result, (result[1] + added) / units


class _OneStation(_Shaping):
    """The credit is a weighted sum of the outcome's rows and of the counts before it. v is averaged over any draw."""

    def __init__(self, simulator: StationSimulator, reward_scale: float) -> None:
        super().__init__(simulator, reward_scale)
        station, phases = simulator.station, simulator.station.phases
        debts = _debts(station)
        later = station.expected_next(debts[1:])
        per_swap = later @ phases.initial
        swaps_per_step = max(station.expected_arrivals / station.steps, 0.1)
        typical = max(
            float((np.abs(per_swap) * station.regime_probabilities).sum(axis=1).mean()), 0.05 * station.money_scale
        )
        self._unit = reward_scale * typical * float(np.sqrt(swaps_per_step))
        on_outcome = np.concatenate([per_swap[..., None], -later @ phases.rates.T], axis=2)
        self._on_outcome, self._on_counts = (
            np.pad(table, ((0, 1), (0, 0), (0, 0))).swapaxes(0, 1).reshape(-1, table.shape[2])
            for table in (on_outcome, debts[:-1] - later)
        )
        self._half_depleted = station.batteries / 2 * phases.initial
        self._final_costs = station.final_costs

    def units(self) -> float:
        return self._unit

    def credit(self, before: Ints, outcome: Floats) -> Floats:
        rows = before[events.BASE] + before[events.STEP]
        counts = before[events.COUNTS : -1].T
        credit: Floats = np.einsum("ck,kc->c", self._on_outcome.take(rows, axis=0), outcome[events.LOST :])
        credit += np.einsum("cj,cj->c", self._on_counts.take(rows, axis=0), counts - self._half_depleted)
        if self._final_costs.any():  # it has been paid as a debt, bit by bit
            credit += self.simulator.phase_counts @ self._final_costs * self.simulator.finished
        return credit


class _Family(_Shaping):
    simulator: FamilySimulator

    def units(self) -> Floats:
        parameters = self.simulator.parameters()
        typical = parameters[outlook.TYPICAL] * parameters[outlook.MONEY]
        return self._reward_scale * typical * np.sqrt(np.maximum(parameters[outlook.SWAPS_PER_STEP], 0.1))

    def credit(self, before: Ints, outcome: Floats) -> Floats:
        """The change in the stock's worth, less the part of it that is luck."""
        after = self.simulator.state
        cumulative = self.simulator.outlook.cumulative
        parameters = np.ascontiguousarray(self.simulator.parameters())
        (then, one_more), (now, _) = (stock_potential(state, cumulative, parameters) for state in (before, after))
        first, last = (
            cumulative[state[events.BASE] + state[events.STEP], outlook.ARRIVALS] for state in (before, after)
        )
        expected = outcome[events.PHASE_HOURS] + outcome[events.LOST] - (last - first)
        credit: Floats = (now - then + one_more * (expected - (after[-1] - before[-1]))) * parameters[outlook.MONEY]
        return credit


def _shaping_of(simulator: Any, reward_scale: float) -> _Shaping:
    return (_Family if isinstance(simulator, FamilySimulator) else _OneStation)(simulator, reward_scale)


class ShapedEnv(gymnasium.Wrapper[Floats, Any, Floats, Any], gymnasium.utils.RecordConstructorArgs):
    """Either env with shaped rewards, for training only. Their size does not depend on the currency.

    Rewards, with whatever wrappers inside this one do to them, are divided by ``reward_scale`` times the
    spread of a typical step's cost.
    """

    def __init__(self, env: gymnasium.Env[Floats, Any], reward_scale: float = 4.0) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, reward_scale=reward_scale)
        super().__init__(env)
        if not isinstance(env.unwrapped, SimulatedEnv):
            raise InputError("ShapedEnv wraps EVSwap-v0 or EVSwapFamily-v0 only")
        self._shaping = _shaping_of(env.unwrapped.simulator, reward_scale)

    def step(self, action: Any) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        (observation, _, terminated, truncated, info), rewards = self._shaping.around(lambda: self.env.step(action))
        return observation, rewards.item(), terminated, truncated, info


class ShapedVecEnv(VecEnvWrapper):
    """``ShapedEnv`` for an ``EVSwapVecEnv``. It also subtracts a reward that the copy's own actions do not move,
    so that a critic need not spend itself on the cost of merely being early, or at a dear station. That is the
    running mean at this time of the episode, or in a family the mean reward of the copy's peers."""

    def __init__(self, venv: VecEnv, reward_scale: float = 4.0) -> None:
        if not isinstance(venv.unwrapped, EVSwapVecEnv):
            raise InputError("ShapedVecEnv wraps an EVSwapVecEnv only")
        super().__init__(venv)
        self._shaping = _shaping_of(venv.unwrapped.simulator, reward_scale)
        self._peers = venv.unwrapped.peers
        self._means, self._seen = np.zeros((2, len(venv.unwrapped.simulator.row_hours)))

    def reset(self) -> Any:
        return self.venv.reset()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        state = self._shaping.simulator.state
        rows = state[events.BASE] + state[events.STEP]
        (observations, _, dones, infos), rewards = self._shaping.around(
            lambda: self.venv.step(self._actions), np.float32
        )
        if isinstance(self._shaping, _OneStation):
            rewards -= self._means.take(rows)
            self._seen[rows] = np.minimum(self._seen.take(rows), _MEMORY)
            np.add.at(self._seen, rows, 1.0)
            np.add.at(self._means, rows, rewards / self._seen.take(rows))
        elif self._peers > 1:
            rewards -= (rewards.reshape(-1, self._peers).sum(axis=1).repeat(self._peers) - rewards) / (self._peers - 1)
        return observations, rewards.astype(np.float32), dones, infos
