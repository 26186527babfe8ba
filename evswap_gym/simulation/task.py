"""A task: a set of stations, an observation encoder and an action map.

Every env of this package is a task played by the one ``Simulator``. The three parts say all that differs:

- The ``Layout`` places the stations in the simulator's tables.
- The ``Encoder`` turns the simulator's state into observations.
- The ``ActionMap`` turns actions into dispatch rules, which the kernel and the exact solvers both understand.

The simulator's state has one column for each simulated station. An env is one column, or in a network several
neighbouring columns.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from numpy.random import Generator

from evswap_gym.base.arrays import Floats, Ints, NeverCopied, WritesToItsArrays
from evswap_gym.ids import FAMILY_ENV
from evswap_gym.model.network import model_keys
from evswap_gym.simulation import events
from evswap_gym.simulation.reset_options import ResetOptions
from evswap_gym.simulation.station import Station

NO_TABLE = np.empty((0, 0), np.float32)


class Layout(WritesToItsArrays, ABC):
    """The stations of one simulator: their tables for the kernel, and their present state."""

    options_class: ClassVar[type[ResetOptions]]
    """Validates the options of ``reset``."""
    row_hours: Floats
    """The time at which each row of the timetable begins."""
    shortest_step_hours: float
    memory: Ints
    """The packed tables, which ``pack`` sets."""
    needs_finishing = False
    """Whether ``finish_step`` has anything to do."""
    events_per_step = 0.0
    """An upper estimate for one station, where steps may be so long that Ctrl-C must be heard during them."""
    distinct_stations = True
    """Whether envs avoid drawing each other's stations, as far as there are enough."""

    def __init__(self, num_envs: int, stations_per_env: int = 1, phases: int = 1, on_grid: bool = False) -> None:
        columns = num_envs * stations_per_env
        self.num_envs = num_envs
        self.stations_per_env = stations_per_env
        self.state = np.zeros((events.COUNTS + phases + 1, columns), np.int64)
        self.chargers = np.zeros(columns, np.int64)
        self.kernel_parts = events.parts_for(columns, phased=phases > 1 or on_grid)

    def columns_of(self, envs: Ints) -> Ints:
        """Return the state's columns that belong to these envs."""
        if self.stations_per_env == 1:
            return envs
        return (envs[:, None] * self.stations_per_env + np.arange(self.stations_per_env)).ravel()

    def seed(self, envs: Ints, generators: Sequence[Generator]) -> None:
        """Give each station of these envs new random streams, drawn from its env's generator."""
        keys = [generators[env].bit_generator.random_raw(self.stations_per_env) for env in envs.tolist()]
        if keys:
            events.seed_streams(self.state, self.columns_of(envs), np.concatenate(keys).view(np.int64))

    @abstractmethod
    def pack(self, action_mode: str, observation_tables: Sequence[Floats]) -> None:
        """Set ``memory`` to the tables that the kernel reads."""

    @abstractmethod
    def reset(self, envs: Ints, generators: Sequence[Generator], options: Any) -> None:
        """Start new episodes in these envs. ``generators`` has an entry for every env there is."""

    @abstractmethod
    def station_in(self, column: int) -> Station:
        """Return the station that a column simulates now."""

    def scenario_in(self, env: int) -> Any:
        """Return the scenario of an env's present episode."""
        return self.station_in(env).scenario

    @property
    def regimes(self) -> Ints:
        """The present regime of each column."""
        return np.zeros(self.state.shape[1], np.int64)

    def skip_to(self, envs: Ints, steps: Ints) -> None:
        """Let episodes that have just been reset begin at later steps."""
        self.state[events.STEP, self.columns_of(envs)] = np.repeat(steps, self.stations_per_env)

    def place(self, columns: Ints, regimes: Ints, counts: Ints) -> None:
        """Put columns into given states. ``counts`` (columns, J) holds the depleted batteries in each phase."""
        self.state[events.COUNTS : -1, columns] = counts.T
        self.state[-1, columns] = self.state[events.BATTERIES, columns] - counts.sum(axis=1)

    def finish_step(self, steps: Ints, rules: Ints, outcome: Floats) -> None:
        """Do what follows the kernel's step: draw regimes, and add final costs. ``steps`` are those just taken."""

    def complete_info(self, info: dict[str, Any]) -> dict[str, Any]:
        """Turn the figures of each column into the info of each env."""
        return info

    def complete_one_info(self, info: dict[str, Any]) -> None:
        """Add to a single env's info what ``complete_info`` would, on the simulator's fast path."""


class Encoder(NeverCopied, ABC):
    """Turns the state into observations: float32 entries from -1 to 1."""

    names: tuple[str, ...]
    """The name of each entry."""

    def space(self) -> spaces.Box:
        """Return the observation space."""
        return spaces.Box(-1.0, 1.0, (len(self.names),), np.float32)

    def kernel_tables(self) -> tuple[Floats, Floats, Floats] | None:
        """Return the tables from which the kernel fills the observations in its own call, if it can."""
        return None

    @abstractmethod
    def observe(self, layout: Any) -> Floats:
        """Return a new array of the present observations, with a row for each env."""

    def observe_states(self, station: Station, steps: Ints, counts: Ints) -> Floats:
        """Return a row for each of the steps, each regime and each of the states in ``counts``, in that order."""
        raise NotImplementedError("only an env of one station can list its states")


class ActionMap(ABC):
    """Turns actions into dispatch rules: the rows of ``Dispatch.of(station, mode)``."""

    mode: str
    size = 1
    """The numbers in one env's action."""
    count = 0
    """The number of actions, if they are single integers, and otherwise 0."""
    actions_are_rules = False
    """Whether integer actions can go to the kernel as they are."""

    @abstractmethod
    def space(self) -> spaces.Space[Any]:
        """Return the action space."""

    @abstractmethod
    def rules(self, actions: Any, steps: Any, depleted: Any, batteries: Any, chargers: Any) -> Ints:
        """Return the rule of each station as a new array, or raise ``InputError`` for an invalid action.

        ``actions`` is flat. The other arguments have an entry for each station, or one for all.
        """

    def rule(self, action: int, depleted: int, batteries: int, chargers: int) -> int:
        """Do as ``rules`` for one integer action below ``count``, without NumPy's cost for each call."""
        return action


@dataclass(frozen=True, eq=False)
class Task(NeverCopied):
    """What an env id and its arguments stand for. ``env_id`` is the kind of env, and never a standard task's id."""

    env_id: str
    stations: Any
    """A ``Scenario``, a ``Family`` or a ``Network``."""
    lay_out: Callable[[int], Layout]
    """Gives a new layout for a simulator of so many envs."""
    encoder: Encoder
    action_map: ActionMap

    @property
    def scenario_count(self) -> int:
        """How many different scenarios its episodes can have."""
        return self.stations.size if self.env_id == FAMILY_ENV else 1

    def env_arguments(self) -> dict[str, Any]:
        """Return the arguments of ``gym.make`` for this task, as plain JSON values that name no file."""
        if self.env_id == FAMILY_ENV:
            return {**self.stations.env_arguments(), "action_mode": self.action_map.mode}
        return {"scenario": model_keys(self.stations), "action_mode": self.action_map.mode}
