"""Rewards that are easier to learn from, and rank all policies as the true cost does.

A depleted battery in phase j is a debt of v_j(t): about what finishing its charge costs at the present
price, and nothing at the horizon. Charging is credited with the debt that it clears on average, and a
lost swap with the debt that it spares. That is potential-based shaping with the potential -v·x, less
terms that have mean zero or that no policy can change. So over an episode the expected shaped reward
of every policy differs from its expected true reward by the same constant.

v comes from the tariff and the charging law alone. No solver is involved.
"""

from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from evswap_agents.vec_env import EVSwapVecEnv
from evswap_gym import EVSwapEnv, InputError
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.simulation import events
from evswap_gym.simulation.station import Station

_FADE = 0.7
"""A debt fades as the horizon comes within this many times the battery's charging time left."""
_MEMORY = 200
"""Rewards that the running mean at each time of the episode remembers."""


def _debts(station: Station) -> Floats:
    """v, (steps + 1, J). A battery is worth no more than the penalty, plus its charge beyond the mean."""
    left, mean = station.phases.hours_left, station.phases.mean_hours
    cost = np.append(station.step_charger_cost, 0.0)[:, None]
    cheapest = max(float(station.step_charger_cost.min()), 0.0)
    debts = np.minimum(cost * left, station.penalty + cheapest * np.maximum(left - mean, 0.0))
    hours_to_go = station.horizon_hours - station.step_edges[:, None]
    return debts * -np.expm1(-hours_to_go / (_FADE * left))


class _Shaping:
    """Each step's shaped reward, as weights on the rows of its outcome and on the counts before it."""

    def __init__(self, station: Station, reward_scale: float) -> None:
        if not 0 < reward_scale < np.inf:
            raise InputError(f"reward_scale must be a positive number, not {reward_scale!r}")
        debts, phases = _debts(station), station.phases
        per_swap = debts[1:] @ phases.initial
        swaps_per_step = max(station.expected_arrivals / station.steps, 0.1)
        typical = max(float(np.abs(per_swap).mean()), 0.05 * station.money_scale)
        unit = reward_scale * typical * np.sqrt(swaps_per_step)
        on_outcome = np.zeros((station.steps, events.PHASE_HOURS + len(phases)))
        on_outcome[:, events.REWARD], on_outcome[:, events.LOST] = 1.0, per_swap
        on_outcome[:, events.PHASE_HOURS :] = -debts[1:] @ phases.rates.T
        self._on_outcome, self._on_counts = on_outcome / unit, -np.diff(debts, axis=0) / unit
        self._half_depleted = station.batteries / 2 * phases.initial

    def rewards(self, steps: Ints, counts: Ints, outcome: Floats) -> Floats:
        """``steps`` and ``counts`` (copies, J) are as they were before the step."""
        rewards: Floats = np.einsum("ck,kc->c", self._on_outcome.take(steps, axis=0), outcome)
        return rewards + np.einsum("cj,cj->c", self._on_counts.take(steps, axis=0), counts - self._half_depleted)


class ShapedEnv(gymnasium.Wrapper[Floats, Any, Floats, Any], gymnasium.utils.RecordConstructorArgs):
    """``EVSwap-v0`` with shaped rewards, for training only. Their size does not depend on the currency.

    Rewards are divided by ``reward_scale`` times the spread of a typical step's cost.
    """

    def __init__(self, env: gymnasium.Env[Floats, Any], reward_scale: float = 4.0) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, reward_scale=reward_scale)
        super().__init__(env)
        if not isinstance(env.unwrapped, EVSwapEnv):
            raise InputError("ShapedEnv wraps EVSwap-v0 only")
        self._inner = env.unwrapped
        self._shaping = _Shaping(self._inner.simulator.station, reward_scale)

    def step(self, action: Any) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        simulator = self._inner.simulator
        before = simulator.steps.copy(), simulator.phase_counts.copy()
        observation, _, terminated, truncated, info = self.env.step(action)
        return (observation, self._shaping.rewards(*before, self._inner.outcome).item(), terminated, truncated, info)


class ShapedVecEnv(VecEnvWrapper):
    """``ShapedEnv`` for an ``EVSwapVecEnv``. It also subtracts the running mean reward at each time of
    the episode, so that a critic need not spend itself on the cost of merely being early."""

    def __init__(self, venv: VecEnv, reward_scale: float = 4.0) -> None:
        if not isinstance(venv.unwrapped, EVSwapVecEnv):
            raise InputError("ShapedVecEnv wraps an EVSwapVecEnv only")
        super().__init__(venv)
        self._inner = venv.unwrapped
        station = self._inner.simulator.station
        self._shaping = _Shaping(station, reward_scale)
        self._means, self._seen = np.zeros(station.steps), np.zeros(station.steps)

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        simulator = self._inner.simulator
        steps, counts = simulator.steps.copy(), simulator.phase_counts.copy()
        observations, _, dones, infos = self.venv.step_wait()
        rewards = self._shaping.rewards(steps, counts, self._inner.outcome) - self._means.take(steps)
        self._seen[steps] = np.minimum(self._seen.take(steps), _MEMORY)
        np.add.at(self._seen, steps, 1.0)
        np.add.at(self._means, steps, rewards / self._seen.take(steps))
        return observations, rewards.astype(np.float32), dones, infos
