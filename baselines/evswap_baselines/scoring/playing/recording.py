"""Recording the episodes that reach a simulator, from underneath any wrappers."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from evswap_baselines.mdp.states import state_numbers
from evswap_gym import InputError
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.simulation import events
from evswap_gym.simulation.simulator import Listener, Simulator
from evswap_gym.simulation.station import Station

NOT_PLAYED = -1
"""The rule of a step that lies before an episode's start."""


@dataclass(frozen=True, eq=False)
class Episodes:
    """Whole episodes of one scenario. The first axis of each array is that of the episodes.

    Attributes:
        station: The scenario's station, or the first of a network.
        outcomes: The rows of the simulator's outcome up to ``events.LOST``, summed over the episode and its stations.
        rules: If the steps were kept, the rule that reached each station, of shape (episodes, steps, stations).
        regimes: Likewise, each station's regime at each step's start.
        counts: Likewise, its depleted batteries, with a last axis for the phases.
        has_usual_start: Whether the episode began where the scenario does.
        arrival_keys: A number that is the same for two episodes if they were seeded alike.
    """

    station: Station
    outcomes: Floats
    rules: Ints
    regimes: Ints
    counts: Ints
    has_usual_start: Bools
    arrival_keys: Ints

    def _arrays(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)[1:]]

    def __len__(self) -> int:
        return len(self.outcomes)

    def __getitem__(self, rows: slice) -> "Episodes":
        return Episodes(self.station, *(array[rows] for array in self._arrays()))

    @classmethod
    def join(cls, parts: Sequence["Episodes"]) -> "Episodes":
        """Return the episodes of all these parts."""
        return cls(parts[0].station, *map(np.concatenate, zip(*map(cls._arrays, parts), strict=True)))

    @cached_property
    def states(self) -> Ints:
        """The number of each station's state, in the shape of ``rules``. The station must be small enough to solve."""
        if self.counts.shape[-1] == 1 and len(self.station.regimes) == 1:
            return self.counts[..., 0]
        return state_numbers(self.station, self.regimes, self.counts)

    def are_the_same_as(self, other: "Episodes") -> bool:
        """Return whether both chose the same rules in the same states."""
        return np.array_equal(self.rules, other.rules) and np.array_equal(self.counts, other.counts)


class Recording(Listener):
    """Listens to a simulator whose envs are reset together, and play the same scenario.

    Args:
        simulator: What to listen to.
        wrappers: The names of what stands above it, for messages.
        keep_steps: Whether to keep each step's states and rules.
    """

    def __init__(self, simulator: Simulator, wrappers: str = "", keep_steps: bool = True) -> None:
        self._wrappers = wrappers
        simulator.listeners.append(self)
        self.is_over = False
        self._simulator = simulator
        self._state = simulator.state
        self._keeps_steps = keep_steps
        self._was_reset = False
        self._has_begun = False

    def after_reset(self, envs: Ints, custom_start: bool) -> None:
        if self._has_begun:  # a VecEnv resets by itself at the horizon
            self._check_is_over()
            return
        simulator = self._simulator
        self._steps = self._state.item(events.LAST_STEP, 0)
        kept = self._steps if self._keeps_steps else 0
        columns, phases = simulator.phase_counts.shape
        self._bases = np.zeros((kept, columns), np.int32)
        self._counts = np.zeros((kept, phases, columns), np.int16)
        self._rules = np.full((kept, columns), NOT_PLAYED, np.int16)
        self._totals = simulator.blank_outcome()
        self._has_usual_start = not custom_start
        self._arrival_keys = self._state[events.ARRIVAL_STREAM, :: simulator.layout.stations_per_env].copy()
        self._station = simulator.layout.station_in(0)
        self._has_regimes = len(self._station.regimes) > 1
        self._was_reset = True
        self.is_over = False

    def begin(self) -> None:
        """Hear that the agent's reset has returned, so that the episode under way is the one to record."""
        if not self._was_reset:
            raise InputError(
                f"{self._wrappers} replaces the env underneath at a reset, so the scenario to score never plays; "
                "give wrapper, a function that wraps a bare env without that layer"
            )
        self._has_begun = True

    def before_step(self, rules: Ints) -> None:
        if self._keeps_steps and self._was_reset and not self.is_over:
            step = self._state.item(events.STEP, 0)
            if self._has_regimes:
                self._bases[step] = self._state[events.BASE]
            self._counts[step] = self._state[events.COUNTS : -1]
            self._rules[step] = rules

    def after_step(self, outcome: Floats) -> None:
        if self._was_reset and not self.is_over:
            self._totals += outcome
            self.is_over = self._state.item(events.STEP, 0) == self._steps

    def _check_is_over(self) -> None:
        if not self.is_over:
            raise InputError(f"an episode ends before the horizon behind {self._wrappers}, so it has no whole cost")

    def take(self) -> Episodes:
        """Return the episodes that have just ended, and wait for the next reset."""
        self._check_is_over()
        self._was_reset = False
        self._has_begun = False
        simulator = self._simulator
        shape = len(self._rules), simulator.num_envs, simulator.layout.stations_per_env
        regimes = self._bases // (self._steps + 1)
        return Episodes(
            station=self._station,
            outcomes=simulator.sum_by_env(self._totals[: events.LOST + 1]).T,
            rules=self._rules.reshape(shape).swapaxes(0, 1),
            regimes=regimes.reshape(shape).swapaxes(0, 1),
            counts=self._counts.swapaxes(1, 2).reshape(*shape, self._counts.shape[1]).swapaxes(0, 1),
            has_usual_start=np.full(simulator.num_envs, self._has_usual_start),
            arrival_keys=self._arrival_keys,
        )
