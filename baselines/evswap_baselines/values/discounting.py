"""Backward induction with a discount, as a learner applies it to the env's rewards.

A final cost is part of the last step's reward. So with V(T) the final costs and T the number of steps,

    Q(t) = c(t) + γ P(t) V(t + 1)   for t < T - 1,        Q(T - 1) = c(T - 1) + P(T - 1) V(T).
"""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.forward import Decisions
from evswap_baselines.mdp.states import count_all_states, states_of
from evswap_baselines.mdp.step_model import step_model
from evswap_baselines.running.threads import ThreadPool
from evswap_gym import InputError
from evswap_gym.base.arrays import Bools, Floats
from evswap_gym.base.validation import check_whole
from evswap_gym.base.waiting import track
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import Station


def checked_gamma(gamma: Any) -> float:
    """Return a discount, or raise ``InputError`` if it is none."""
    if isinstance(gamma, bool) or not isinstance(gamma, Real) or not 0 < float(gamma) <= 1:
        raise InputError(f"gamma, the discount, must be a number above 0 and at most 1, not {gamma!r}")
    return float(gamma)


def checked_step(step: Any, last: int) -> int:
    """Return the number of a step, or raise ``InputError`` if it is not one from 0 to ``last``."""
    check_whole("step", step, 0, last)
    return int(step)


def mean_under(decisions: Decisions, by_rule: Floats) -> Floats:
    """Return the mean (R, states) of an array of shape (R, rules, states), under a policy's decisions in one step."""
    if decisions.ndim == 3:
        return np.sum(by_rule * decisions, axis=1)
    regimes = np.arange(len(by_rule))[:, None]
    return by_rule[regimes, decisions.astype(np.intp, copy=False), np.arange(decisions.shape[1])]


def _rules_used(decisions: Decisions, count: int) -> Bools:
    if decisions.ndim == 3:
        return np.asarray(decisions.any(axis=(0, 2)))
    return np.bincount(decisions.ravel().astype(np.intp), minlength=count) > 0


@dataclass(frozen=True, eq=False)
class DiscountedValues:
    """V of shape (steps + 1, R, states), from which each step's Q is computed when it is asked for."""

    station: Station
    action_mode: str
    gamma: float
    values: Floats

    @classmethod
    def induct(
        cls, station: Station, action_mode: str, gamma: float, decisions_in: Callable[[int], Decisions] | None = None
    ) -> "DiscountedValues":
        """Go backwards from the horizon. The values are a policy's, given its decisions, or else the optimal ones."""
        dispatch = Dispatch.of(station, action_mode)
        work = work_limits.stepped_work(station, dispatch, force_exact=False)
        work_limits.check_table(station, station.steps + 1, bytes_each=8)
        values = np.empty((station.steps + 1, len(station.regimes), len(states_of(station))))
        values[-1] = states_of(station).final_values(station)
        found = cls(station, action_mode, gamma, values)
        with ThreadPool(work / station.steps / len(station.regimes)) as pool:
            for step in track(range(station.steps)[::-1], f"Computing values of {count_all_states(station):,} states"):
                if decisions_in is None:
                    values[step] = found.q_values(step, pool).min(axis=1)
                else:
                    decisions = decisions_in(step)
                    needed = _rules_used(decisions, len(dispatch))
                    q_values = found.q_values(step, pool, needed)
                    values[step] = (
                        q_values[:, needed.argmax()] if needed.sum() == 1 else mean_under(decisions, q_values)
                    )
        return found

    def q_values(self, step: int, pool: ThreadPool | None = None, needed: Bools | None = None) -> Floats:
        """Return Q of one step, of shape (R, A, states). ``StepModel.action_values`` describes ``needed``."""
        later = self.values[step + 1]
        if step + 1 < self.station.steps:
            later = self.gamma * later
        return step_model(self.station, self.action_mode).action_values(self.station.during(step), later, pool, needed)
