"""The simulator: many envs of one task, stepped together. Every env class is a thin layer over it."""

from collections.abc import Mapping, Sequence
from operator import index
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from evswap_gym.base.arrays import Bools, Floats, Ints, WritesToItsArrays
from evswap_gym.base.jit import interruptibly
from evswap_gym.base.validation import check_whole
from evswap_gym.errors import InputError
from evswap_gym.simulation import events
from evswap_gym.simulation.task import NO_TABLE, Task

_EVENTS_PER_CALL = 1e7
"""A step with more events than this runs in a thread, so that Ctrl-C is heard during it."""


def spawn_generators(seed: int | None, num_envs: int) -> list[Generator]:
    """Return a generator for each env. The first draws what a single env would, and no two seeds share a stream."""
    root = np.random.SeedSequence(seed)
    return [np.random.default_rng(sequence) for sequence in [root, *root.spawn(num_envs - 1)]]


class Listener(WritesToItsArrays):
    """Sees what reaches a simulator, whatever wrappers stand above it. Shaping and scoring are listeners."""

    def after_reset(self, envs: Ints, custom_start: bool) -> None:
        """Hear that these envs begin new episodes. ``custom_start`` says that it is not the scenario's own start."""

    def before_step(self, rules: Ints) -> None:
        """Hear the rule of each column, while the state is still that of the step's start."""

    def after_step(self, outcome: Floats) -> None:
        """Hear the step's outcome, whose rows are named in ``events``."""


class Simulator:
    """``num_envs`` envs of a task. ``state`` and each outcome have a column for each simulated station."""

    def __init__(self, task: Task, num_envs: int) -> None:
        check_whole("the number of envs", num_envs, least=1)
        self.task = task
        self.num_envs = num_envs
        self.listeners: list[Listener] = []
        self.fixed_options: Mapping[str, Any] = {}
        """Options that every reset gets, whatever it is given."""
        self.stations_were_chosen = False
        """Whether the latest reset was told which stations of a family to play."""
        self.layout = layout = task.lay_out(num_envs)
        self.state = layout.state
        tables = task.encoder.kernel_tables()
        layout.pack(task.action_map.mode, tables or [NO_TABLE] * 3)
        self._kernel_observes = tables is not None
        self._is_slow = layout.events_per_step * self.state.shape[1] > _EVENTS_PER_CALL
        self._outcome_shape = events.PHASE_HOURS + self.phase_counts.shape[1], self.state.shape[1]
        self._prepare_fast_path()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The layout may have copied its arrays, which are shared with it here."""
        self.__dict__.update(state)
        self.state = self.layout.state
        self._prepare_fast_path()
        self._fast_actions = state["_fast_actions"]

    def _prepare_fast_path(self) -> None:
        """Allocate once what ``step_one`` passes to the kernel. It serves the actions below ``_fast_actions``."""
        layout = self.layout
        self._fast_actions = self.task.action_map.count
        if layout.needs_finishing or self._is_slow:
            self._fast_actions = 0
        self._one_rule = np.zeros(1, np.int64)
        self._one_observation = self._new_observations(1)
        self._one_outcome = self.blank_outcome()
        self._first_observation = self._one_observation.reshape(-1)
        self._first_phase_counts = self.phase_counts[0]
        self._one_call = (
            self._one_rule,
            self._one_observation,
            self._one_outcome,
            self.state,
            layout.memory,
            *layout.kernel_parts,
        )

    def leave_fast_path(self) -> None:
        """Let ``step_one`` report the state as it is after the listeners have heard of the step."""
        self._fast_actions = 0

    def _new_observations(self, num_envs: int) -> Floats:
        if self._kernel_observes:
            return np.empty((num_envs, len(self.task.encoder.names)), np.float32)
        return NO_TABLE

    @property
    def steps(self) -> Ints:
        """The present step of each env."""
        return self.state[events.STEP, :: self.layout.stations_per_env]

    @property
    def last_steps(self) -> Ints:
        """The number of steps in each env's horizon."""
        return self.state[events.LAST_STEP, :: self.layout.stations_per_env]

    @property
    def finished(self) -> Bools:
        """Whether each env is at its horizon."""
        return self.steps == self.last_steps

    @property
    def phase_counts(self) -> Ints:
        """The depleted batteries, of shape (columns, J)."""
        return self.state[events.COUNTS : -1].T

    def reset(self, envs: Ints, generators: Sequence[Generator], options: Mapping[str, Any] | None = None) -> None:
        """Start new episodes in ``envs``. ``generators`` has an entry for every env there is."""
        options = {**(options or {}), **self.fixed_options}
        self.stations_were_chosen = options.get("station") is not None
        for group, start in self.layout.options_class.by_env(options, envs, self.num_envs):
            self.layout.reset(group, generators, start)
            for listener in self.listeners:
                listener.after_reset(group, start.sets_the_start)

    def skip_to(self, envs: Ints, steps: Ints) -> None:
        """Let episodes that have just been reset begin at later steps."""
        self.layout.skip_to(envs, steps)
        for listener in self.listeners:
            listener.after_reset(envs[steps > 0], True)

    def observe(self) -> Floats:
        """Return a new array of observations, with a row for each env."""
        return self.task.encoder.observe(self.layout)

    def blank_outcome(self) -> Floats:
        """Return the outcome of a step in which nothing happened."""
        return np.zeros(self._outcome_shape)

    def sum_by_env(self, values: Floats) -> Floats:
        """Add up the last axis, of columns, within each env."""
        if self.layout.stations_per_env == 1:
            return values
        return values.reshape(*values.shape[:-1], self.num_envs, -1).sum(axis=-1)

    def step(self, actions: ArrayLike) -> tuple[Floats, Floats, bool]:
        """Step every env. Return new observations, the outcome, and whether any env is now at its horizon."""
        layout = self.layout
        rules = self._rules(np.asarray(actions))
        for listener in self.listeners:
            listener.before_step(rules)
        if layout.needs_finishing:
            steps_taken = self.state[events.STEP].copy()
        observations = self._new_observations(self.num_envs)
        outcome = np.empty(self._outcome_shape)
        arguments = rules, observations, outcome, self.state, layout.memory, *layout.kernel_parts
        if self._is_slow:
            finished = interruptibly(events.advance, *arguments)[0]
        else:
            finished = events.advance(*arguments)[0]
        if finished == events.REFUSED:
            self._checked_rules(rules)
        if layout.needs_finishing:
            layout.finish_step(steps_taken, rules, outcome)
        for listener in self.listeners:
            listener.after_step(outcome)
        if self.listeners or layout.needs_finishing or not self._kernel_observes:
            observations = self.observe()
        return observations, outcome, finished > 0

    def _rules(self, actions: Any) -> Ints:
        action_map = self.task.action_map
        expected = self.num_envs * action_map.size
        if actions.size != expected:
            each = "env" if action_map.size == 1 else "station of each env"
            raise InputError(f"expected {expected} actions, one for each {each}, but got {actions.size}")
        if action_map.size > 1 and self.num_envs > 1 and actions.ndim > 1 and len(actions) != self.num_envs:
            raise InputError(
                f"expected actions of shape {(self.num_envs, action_map.size)}, with a row for each env and a column "
                f"for each station, but got shape {actions.shape}"
            )
        if action_map.actions_are_rules and actions.dtype.kind in "iu" and not self.listeners:
            return np.asarray(actions.ravel().astype(np.int64))  # the kernel checks their range faster than NumPy
        return self._checked_rules(actions.ravel())

    def _checked_rules(self, actions: Any) -> Ints:
        state = self.state
        return self.task.action_map.rules(
            actions, state[events.STEP], state[events.COUNTS], state[events.BATTERIES], self.layout.chargers
        )

    def info(self, outcome: Floats) -> dict[str, Any]:
        """Return the present state and the step's outcome by name, with a row for each env."""
        columns = self.state.shape[1]
        times = np.empty(columns)
        numbers = np.empty((len(self.state) - events.COUNTS + 2, columns), np.int64)
        events.describe(times, numbers, outcome, self.state, self.layout.row_hours)
        info = {
            "time_hours": times,
            "depleted": numbers[0],
            "phase_counts": numbers[3:].T,
            "energy_kwh": outcome[events.ENERGY_KWH],
            "charging_cost": outcome[events.CHARGING_COST],
            "served_swaps": numbers[1],
            "lost_swaps": numbers[2],
        }
        return self.layout.complete_info(info)

    def step_one(self, action: Any) -> tuple[Floats, float, bool, dict[str, Any]]:
        """Step a single env, at a quarter of the cost of ``step`` and ``info`` where the action is an integer.

        Returns the observation, the reward, whether the episode is over, and the info.
        """
        try:
            rule = index(action)
        except TypeError:
            return self._step_one_slowly(action)
        if not 0 <= rule < self._fast_actions:
            return self._step_one_slowly(action)
        layout = self.layout
        if not self._kernel_observes:
            state = self.state
            rule = self.task.action_map.rule(
                rule, state.item(events.COUNTS), state.item(events.BATTERIES), layout.chargers.item(0)
            )
        self._one_rule[0] = rule
        for listener in self.listeners:
            listener.before_step(self._one_rule)
        finished, row, depleted, served, lost, reward, energy_kwh, charging_cost = events.advance(*self._one_call)
        for listener in self.listeners:
            listener.after_step(self._one_outcome)
        info = {
            "time_hours": layout.row_hours.item(row),
            "depleted": depleted,
            "phase_counts": self._first_phase_counts.copy(),
            "energy_kwh": energy_kwh,
            "charging_cost": charging_cost,
            "served_swaps": served,
            "lost_swaps": lost,
        }
        if self._kernel_observes:
            return self._first_observation.copy(), reward, finished > 0, info
        layout.complete_one_info(info)
        return self.task.encoder.observe(layout)[0], reward, finished > 0, info

    def _step_one_slowly(self, action: Any) -> tuple[Floats, float, bool, dict[str, Any]]:
        observations, outcome, finished = self.step(action)
        reward = self.sum_by_env(outcome[events.REWARD]).item()
        return observations[0], reward, finished, split_info(self.info(outcome))[0]


def split_info(info: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return one dict for each env, as a single env gives it."""
    columns = [list(column) if column.ndim > 1 else column.tolist() for column in info.values()]
    return [dict(zip(info, row, strict=True)) for row in zip(*columns, strict=True)]
