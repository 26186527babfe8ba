"""The regret of each action: Q*(t, s, a) - V*(t, s), for the action values of the stepped optimum.

For any policy, with memory, randomness or wrappers, the expected sum of an episode's regrets is its learning gap. The
sum has very little variance, because a good policy's regrets are all close to zero.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.states import count_all_states, states_of
from evswap_baselines.mdp.step_model import step_model
from evswap_gym.base.arrays import Floats, Ints, NeverCopied
from evswap_gym.base.waiting import track
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import Station

_MOST_KEPT = 40_000_000
"""If there are more regrets than this, only V* is kept, and a step's regrets are computed when they are needed."""


class RegretTable(NeverCopied):
    """The regrets of one station in one action mode. States are numbered over all regimes.

    Attributes:
        values: V* of the stepped optimum, of shape (steps + 1, states).
        kept: The regrets, of shape (steps, states, rules), or None if they are too many.
        largest: The largest of them.
    """

    def __init__(self, station: Station, action_mode: str) -> None:
        dispatch = Dispatch.of(station, action_mode)
        work_limits.stepped_work(station, dispatch, force_exact=False)
        self._station = station
        self._action_mode = action_mode
        shape = station.steps, count_all_states(station), len(dispatch)
        self.values = np.empty((station.steps + 1, shape[1]))
        self.values[-1] = states_of(station).final_values(station).ravel()
        self.kept = np.empty(shape) if np.prod(shape) <= _MOST_KEPT else None
        self.largest = 0.0
        for step in track(range(station.steps)[::-1], "Computing the regrets"):
            q_values = self.q_values(step)
            self.values[step] = q_values.min(axis=1)
            regrets = q_values - self.values[step, :, None]
            if self.kept is None:
                self.largest = max(self.largest, float(regrets.max()))
            else:
                self.kept[step] = regrets
        if self.kept is not None:
            self.largest = float(self.kept.max())

    @property
    def bytes(self) -> int:
        """The memory that it takes."""
        return self.values.nbytes + getattr(self.kept, "nbytes", 0)

    def __reduce__(self) -> tuple[Any, ...]:
        return regret_table, (self._station, self._action_mode)

    def q_values(self, step: int) -> Floats:
        """Return Q* of one step, of shape (states, rules)."""
        later = self.values[step + 1].reshape(len(self._station.regimes), -1)
        by_regime = step_model(self._station, self._action_mode).action_values(self._station.during(step), later)
        return by_regime.swapaxes(1, 2).reshape(later.size, -1)

    def in_step(self, step: int) -> Floats:
        """Return the regrets of one step, of shape (states, rules)."""
        if self.kept is None:
            return self.q_values(step) - self.values[step, :, None]
        return self.kept[step]

    def regrets(self, steps: Ints, states: Ints, rules: Ints) -> Floats:
        """Return the regret of each row. ``states`` and ``rules`` have one column, as the env has one station."""
        if self.kept is not None:
            return self.kept[steps, states[:, 0], rules[:, 0]]
        regrets = np.empty(len(steps))
        for step in np.unique(steps).tolist():
            rows = steps == step
            regrets[rows] = self.in_step(step)[states[rows, 0], rules[rows, 0]]
        return regrets


@lru_cache(maxsize=2)
def regret_table(station: Station, action_mode: str) -> RegretTable:
    """Return the table of a station, or raise ``TooLargeError`` where exact scoring would be too slow."""
    return RegretTable(station, action_mode)
