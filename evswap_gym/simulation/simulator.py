"""Copies of a station, stepped together. Every env is a thin layer over this."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.random import Generator
from numpy.typing import ArrayLike

from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.base.jit import entry_point
from evswap_gym.base.validation import NonNegative, Validated, Whole
from evswap_gym.errors import InputError
from evswap_gym.simulation import events
from evswap_gym.simulation.station import Station


class ResetOptions(Validated):
    """Where an episode starts. The phases of ``depleted`` batteries are drawn as on arrival."""

    time_hours: NonNegative = 0.0
    depleted: Whole | None = None
    phase_counts: tuple[Whole, ...] | None = None

    def step_among(self, starts: Floats) -> int:
        if self.time_hours:
            nearest = int(np.abs(starts - self.time_hours).argmin())
        else:
            nearest = 0
        if abs(starts[nearest] - self.time_hours) > 1e-6:
            raise InputError(
                f"time_hours {self.time_hours:g} is not the start of a step; the nearest is {starts[nearest]:g}"
            )
        return nearest

    def depleted_of(self, batteries: int, phases: int, usually: int) -> int:
        if self.depleted is None:
            depleted = usually
        else:
            depleted = self.depleted
        if self.phase_counts is not None:
            if len(self.phase_counts) != phases:
                raise InputError(f"phase_counts must have {phases} entries, one for each phase")
            if self.depleted not in (None, sum(self.phase_counts)):
                raise InputError("phase_counts must sum to depleted")
            depleted = sum(self.phase_counts)
        if depleted > batteries:
            raise InputError(f"{depleted} batteries cannot be depleted: the station has {batteries}")
        return depleted


def spawn_generators(seed: int | None, copies: int) -> list[np.random.Generator]:
    """Copy 0 draws what a single env would with this seed. No two seeds share a stream."""
    root = np.random.SeedSequence(seed)
    return [np.random.default_rng(sequence) for sequence in [root, *root.spawn(copies - 1)]]


Watcher = Callable[[Ints, Floats], None]
"""Is given the state before a step, and its outcome."""

_PHASE_COUNTS = np.s_[events.COUNTS : -1, 0]


@cache
def _advance_one(*parts: events.Part) -> Callable[..., Any]:
    numbers = np.zeros(1, np.int64)
    table = np.zeros((1, 1))
    return entry_point(
        events.advance, numbers, table.astype(np.float32), table, table.astype(np.int64), numbers, *parts
    )


class Simulator(ABC):
    """The state of each copy, and the tables that the kernel reads. A subclass says what is in the tables."""

    names: tuple[str, ...]
    """Of the observation's entries."""
    action_mode: str
    action_space: spaces.Space[Any]
    memory: Ints
    row_hours: Floats
    """The time at which each row of the timetable begins."""
    shortest_step_hours: float
    keeps_apart = True
    """Whether copies avoid each other's stations, as far as there are enough."""

    def __init__(self, copies: int, phases: int, on_grid: bool = False) -> None:
        if not isinstance(copies, int | np.integer) or copies < 1:
            raise InputError(f"the number of envs must be a whole number from 1, not {copies!r}")
        self.copies = copies
        self._parts = events.parts_for(copies, phases > 1 or on_grid)
        self.state = np.zeros((events.COUNTS + phases + 1, copies), np.int64)
        self.watchers: list[Watcher] = []
        self._outcome_shape = events.PHASE_HOURS + phases, copies

    @abstractmethod
    def station_in(self, copy: int) -> Station: ...

    @abstractmethod
    def keys(self) -> dict[str, Any]:
        """An env's arguments for these stations, in plain JSON values."""

    @abstractmethod
    def reset(self, copies: Ints, generators: Sequence[Generator], options: Mapping[str, Any] | None = None) -> None:
        """Start new episodes in ``copies``. ``generators`` has one entry for every copy there is."""

    @abstractmethod
    def observe(self) -> Floats: ...

    @abstractmethod
    def step_one(self, action: Any) -> tuple[Floats, float, bool, dict[str, Any]]:
        """``step`` and ``info`` for a single copy, at a quarter of their cost."""

    @abstractmethod
    def _advance(self, actions: Any, outcome: Floats) -> tuple[Floats, int]:
        """The observations after a step, and how many copies are finished."""

    @property
    def observation_space(self) -> spaces.Space[Any]:
        return spaces.Box(-1.0, 1.0, (len(self.names),), np.float32)

    @property
    def steps(self) -> Ints:
        return self.state[events.STEP]

    @property
    def last_steps(self) -> Ints:
        return self.state[events.LAST_STEP]

    @property
    def finished(self) -> Bools:
        return self.steps == self.last_steps

    @property
    def phase_counts(self) -> Ints:
        """Depleted batteries, (copies, J)."""
        return self.state[events.COUNTS : -1].T

    @property
    def regimes(self) -> Ints:
        return np.zeros(self.copies, np.int64)

    def skip_to(self, copies: Ints, steps: Ints) -> None:
        """Let episodes that have just been reset begin at later steps."""
        self.steps[copies] = steps

    def place(self, copy: int, regime: int, counts: Ints) -> None:
        """Put a copy into a state, at its present step."""
        self.phase_counts[copy] = counts
        self.state[-1, copy] = self.state[events.BATTERIES, copy] - counts.sum()

    def _seed(self, copies: Ints, drawing: Sequence[Generator]) -> None:
        keys = np.array([generator.bit_generator.random_raw() for generator in drawing], dtype=np.uint64)
        events.seed_streams(self.state, copies, keys.view(np.int64))

    def blank_outcome(self) -> Floats:
        return np.zeros(self._outcome_shape)

    def step(self, actions: ArrayLike) -> tuple[Floats, Floats, int]:
        """Fresh observations, the outcome (rows as in ``events``), and how many copies are finished."""
        given = np.asarray(actions)
        outcome = np.empty(self._outcome_shape)
        if given.size != self.copies:
            raise InputError(f"expected {self.copies} actions, one for each env, but got {given.size}")
        if self.watchers:
            before = self.state.copy()
        else:
            before = self.state
        observations, finished = self._advance(given.ravel(), outcome)
        for watcher in self.watchers:
            watcher(before, outcome)
        return observations, outcome, finished

    def info(self, outcome: Floats) -> dict[str, Any]:
        """The present state and the outcome of the step, with a row for each copy."""
        times = np.empty(self.copies)
        numbers = np.empty((len(self.state) - events.COUNTS + 2, self.copies), np.int64)
        events.describe(times, numbers, outcome, self.state, self.row_hours)
        return {
            "time_hours": times,
            "depleted": numbers[0],
            "phase_counts": numbers[3:].T,
            "energy_kwh": outcome[events.ENERGY_KWH],
            "charging_cost": outcome[events.CHARGING_COST],
            "served_swaps": numbers[1],
            "lost_swaps": numbers[2],
        }

    def _step_one_slowly(self, action: Any) -> tuple[Floats, float, bool, dict[str, Any]]:
        observations, outcome, finished = self.step(action)
        return observations[0], outcome.item(events.REWARD, 0), finished > 0, split_info(self.info(outcome))[0]

    def _prepare_one(self, observations: Floats) -> None:
        """Gather what ``_run_one`` passes to the kernel, once the tables are there."""
        self._one_order = np.zeros(1, np.int64)
        self._one_observation = observations
        self._one_call = self._one_order, observations, self.blank_outcome(), self.state, self.memory, *self._parts

    def _run_one(self, rule: int) -> tuple[Floats, float, bool, dict[str, Any]]:
        self._one_order[0] = rule
        advance = _advance_one(*self._parts)
        finished, row, depleted, served, lost, reward, energy_kwh, charging_cost = advance(*self._one_call)
        info = {
            "time_hours": self.row_hours.item(row),
            "depleted": depleted,
            "phase_counts": self.state[_PHASE_COUNTS].copy(),
            "energy_kwh": energy_kwh,
            "charging_cost": charging_cost,
            "served_swaps": served,
            "lost_swaps": lost,
        }
        return self._one_observation.flatten(), reward, finished > 0, info


def split_info(info: Mapping[str, Any]) -> list[dict[str, Any]]:
    """One dict for each copy, as a single env gives it."""
    columns = [list(column) if column.ndim > 1 else column.tolist() for column in info.values()]
    return [dict(zip(info, row, strict=True)) for row in zip(*columns, strict=True)]
