"""The built-in policies. Each has Stable-Baselines3's ``predict``."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from evswap_baselines.mdp.states import states_of
from evswap_baselines.solvers.optimum import optimum_of
from evswap_baselines.solvers.stepped import stepped_actions
from evswap_gym import InputError
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.observation import observer_of
from evswap_gym.simulation.station import Station


class Policy(ABC):
    """A rule made for one scenario and action mode."""

    def __init__(self, station: Station, action_mode: str) -> None:
        self.station, self._dispatch = station, Dispatch.of(station, action_mode)
        self.action_mode = action_mode
        self.action_space = self._dispatch.space()
        self.observation_space = observer_of(station).space()

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Ints, None]:
        """The action for one observation, or an array of actions for a batch."""
        rows, width = np.asarray(observation), len(observer_of(self.station).names)
        if rows.shape[-1:] != (width,):
            raise InputError(f"expected observations of {width} entries, but got shape {rows.shape}")
        steps, counts = observer_of(self.station).decode(rows.reshape(-1, width))
        actions = self._act(np.clip(steps, 0, self.station.steps - 1), counts)
        return actions.astype(np.int64).reshape(rows.shape[:-1]), None

    @abstractmethod
    def _act(self, steps: Ints, counts: Ints) -> Ints: ...

    @abstractmethod
    def everywhere(self, step: int) -> Ints | Floats:
        """The action in each state, or the chance (actions, states) of each. Saves making observations."""


class Timetable(Policy):
    """All on or all off, by the time alone."""

    def __init__(self, station: Station, action_mode: str, on: Bools | bool) -> None:
        super().__init__(station, action_mode)
        self._actions = np.where(np.broadcast_to(on, station.steps), self._dispatch.on, self._dispatch.off)

    def _act(self, steps: Ints, counts: Ints) -> Ints:
        return self._actions[steps]

    def everywhere(self, step: int) -> Ints:
        return np.full(len(states_of(self.station)), self._actions[step])


class Lookup(Policy):
    """Reads its actions from a solution: ``table(step, state_numbers)``."""

    def __init__(self, station: Station, action_mode: str, table: Callable[[int, Any], Ints]) -> None:
        super().__init__(station, action_mode)
        self._table = table

    def _act(self, steps: Ints, counts: Ints) -> Ints:
        numbers, actions = states_of(self.station).number(counts), np.empty(len(steps), np.int64)
        for step in np.unique(steps):
            actions[steps == step] = self._table(step, numbers[steps == step])
        return actions

    def everywhere(self, step: int) -> Ints:
        return self._table(step, slice(None))


class Random(Policy):
    """Every action equally likely, whatever ``deterministic`` says."""

    def __init__(self, station: Station, action_mode: str, seed: int | None) -> None:
        super().__init__(station, action_mode)
        # Its own branch of the seed, so that an env with the same seed shares no draws with it.
        self._generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, 0)))

    def _act(self, steps: Ints, counts: Ints) -> Ints:
        return self._generator.integers(len(self._dispatch), size=len(steps))

    def everywhere(self, step: int) -> Floats:
        return np.full((len(self._dispatch), len(states_of(self.station))), 1 / len(self._dispatch))

    def action_probabilities(self, observations: Floats) -> Floats:
        return np.full((len(observations), len(self._dispatch)), 1 / len(self._dispatch))


def below_cutoff(station: Station, action_mode: str, charger_cost: float) -> Timetable:
    """On in the steps whose mean price is at most the cutoff."""
    costs = station.step_charger_cost
    return Timetable(station, action_mode, costs <= charger_cost + 1e-9 * np.abs(costs).max())


def hjb(station: Station, action_mode: str) -> Lookup:
    dispatch, solution = Dispatch.of(station, action_mode), optimum_of(station, with_policy=True)
    return Lookup(station, action_mode, lambda step, states: solution.actions(step, dispatch, states))


def optimal(station: Station, action_mode: str) -> Lookup:
    actions = stepped_actions(station, action_mode)
    return Lookup(station, action_mode, lambda step, states: actions[step][states])
