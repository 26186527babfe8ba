"""A simulator that plays given episodes, and records what reaches it from underneath any wrappers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from evswap_baselines.mdp.states import count_states, states_of
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.simulation import events
from evswap_gym.simulation.simulator import Listener, Simulator
from evswap_gym.simulation.station import Station
from evswap_gym.simulation.task import Task


def state_numbers(station: Station, regimes: Ints, counts: Ints) -> Ints:
    """Return the number of each state over all regimes, from its regime and its batteries in each phase."""
    if counts.shape[-1] == 1:
        numbers = counts[..., 0]
    else:
        numbers = states_of(station).number(counts.reshape(-1, counts.shape[-1])).reshape(counts.shape[:-1])
    return regimes.astype(np.int64) * count_states(station) + numbers


@dataclass(frozen=True, eq=False)
class Episodes:
    """Whole episodes. Each array has the shape (..., episodes, stations of an env)."""

    outcomes: Floats
    """The rows of the simulator's outcome, summed over each episode."""
    states: Ints
    """The state's number at the start of each step, if it was kept. With one phase it is the number depleted."""
    rules: Ints
    """The rule that reached the station in each step, if it was kept."""

    @classmethod
    def join(cls, parts: Sequence["Episodes"], count: int) -> "Episodes":
        """Return the first ``count`` episodes of these parts."""
        arrays = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(each, axis=1)[:, :count] for each in arrays))


class RecordingSimulator(Simulator, Listener):
    """Plays the scenario's own episode for each of its generators, whatever seed or options a wrapper passes.

    Args:
        task: A task whose envs all have the same stations.
        generators: One for each env.
        keep_steps: Whether to keep each step's states and rules.
        held_states: If given, each env is put back into the state of this number after every step.
    """

    def __init__(
        self, task: Task, generators: Sequence[Generator], keep_steps: bool = False, held_states: Ints | None = None
    ) -> None:
        super().__init__(task, len(generators))
        self.listeners.append(self)
        self.has_begun = False
        self.is_over = False
        self._generators = generators
        self._held_states = held_states
        if held_states is not None:
            self._fast_actions = 0  # the fast path would report the state before it is put back
        self._steps = self.state.item(events.LAST_STEP, 0)
        kept = self._steps if keep_steps else 0
        columns, phases = self.phase_counts.shape
        self._bases = np.zeros((kept, columns), np.int32)
        self._counts = np.zeros((kept, phases, columns), np.int16)
        self._played = np.zeros((kept, columns), np.int16)
        self._totals = self.blank_outcome()

    def reset(self, envs: Ints, generators: Sequence[Generator], options: Mapping[str, Any] | None = None) -> None:
        super().reset(envs, self._generators)
        self._hold()
        self.has_begun = True
        if not self.is_over:
            self._totals[:] = 0.0

    def before_step(self, rules: Ints) -> None:
        if len(self._played) and not self.is_over:
            step = self.state.item(events.STEP, 0)
            self._bases[step] = self.state[events.BASE]
            self._counts[step] = self.state[events.COUNTS : -1]
            self._played[step] = rules

    def after_step(self, outcome: Floats) -> None:
        if not self.is_over:
            self._totals += outcome
            self.is_over = self.state.item(events.STEP, 0) == self._steps
        self._hold()

    def _hold(self) -> None:
        if self._held_states is not None:
            states = states_of(self.layout.station_in(0))
            regimes, numbers = np.divmod(self._held_states, len(states))
            self.layout.place(np.arange(self.num_envs), regimes, states.counts[numbers])

    def episodes(self) -> Episodes:
        """Return what was recorded."""
        station = self.layout.station_in(0)
        states: Ints = self._counts[:, 0]
        if len(states) and self.layout.stations_per_env == 1:
            states = state_numbers(station, self._bases // (self._steps + 1), self._counts.swapaxes(1, 2))
        shape = self.num_envs, self.layout.stations_per_env
        parts: list[Any] = [each.reshape(len(each), *shape) for each in (self._totals, states, self._played)]
        return Episodes(*parts)
