"""The built-in policies. Each has Stable-Baselines3's ``predict``."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces

from evswap_baselines.mdp.states import states_of
from evswap_baselines.mdp.work_limits import why_too_slow
from evswap_baselines.solvers.optimum import optimum_of
from evswap_baselines.solvers.stepped import look_ahead_actions, stepped_actions
from evswap_gym import InputError
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.ids import STATION_ENV
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.encoder import encoder_of
from evswap_gym.simulation.station import Station


class Policy(ABC):
    """A built-in policy for one station and action mode. Make one with ``make_policy``.

    Args:
        station: The station, laid out as arrays.
        action_mode: The action mode that it plays in.
    """

    env_id = STATION_ENV
    name = "policy"
    """What scores call it."""
    note: str | None = None

    def __init__(self, station: Station, action_mode: str) -> None:
        self.station = station
        self._dispatch = Dispatch.of(station, action_mode)
        self.scenario = station.scenario
        self.action_mode = action_mode
        self.action_space = self._dispatch.space()

    @property
    def observation_space(self) -> spaces.Space[Any]:
        """The observation space of its env."""
        return encoder_of(self.station).space()

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, None]:
        """Choose actions, as a Stable-Baselines3 model does.

        Args:
            observation: One observation, or a batch of them.
            state: Ignored, as the policy has no memory.
            episode_start: Ignored.
            deterministic: Ignored.

        Returns:
            The action or the array of actions, and None for the state.
        """
        rows = np.asarray(observation)
        width = len(encoder_of(self.station).names)
        if rows.shape[-1:] != (width,):
            raise InputError(f"expected observations of {width} entries, but got shape {rows.shape}")
        steps, regimes, counts = encoder_of(self.station).decode(rows.reshape(-1, width))
        rules = self._act(np.clip(steps, 0, self.station.steps - 1), regimes, counts)
        return self._dispatch.as_actions(rules.astype(np.int64).reshape(rows.shape[:-1])), None

    @abstractmethod
    def _act(self, steps: Ints, regimes: Ints, counts: Ints) -> Ints: ...

    @abstractmethod
    def everywhere(self, step: int) -> Ints | Floats:
        """Return the rule (R, states) in each state, or the probability (R, rules, states) of each rule."""


class OnOffPolicy(Policy):
    """All on or all off, by the step and the regime alone."""

    def __init__(self, station: Station, action_mode: str, on: Bools | bool) -> None:
        super().__init__(station, action_mode)
        on = np.broadcast_to(on, (station.steps, len(station.regimes)))
        self._rules = np.where(on, self._dispatch.on, self._dispatch.off)

    def _act(self, steps: Ints, regimes: Ints, counts: Ints) -> Ints:
        return self._rules[steps, regimes]

    def everywhere(self, step: int) -> Ints:
        return self._rules[step, :, None].repeat(len(states_of(self.station)), axis=1)


class BaseStockPolicy(Policy):
    """Charges freely up to a charger cost. Above it, it runs ``gain`` chargers for each battery short of ``stock``.

    In the modes that cannot choose a number of chargers, it charges whenever fewer than ``stock`` batteries are ready.
    """

    def __init__(self, station: Station, action_mode: str, cutoff: float, stock: int, gain: int) -> None:
        super().__init__(station, action_mode)
        self.stock = stock
        self.gain = gain
        self._is_cheap = at_most(station, cutoff)
        short = np.maximum(stock - (station.batteries - np.arange(station.batteries + 1)), 0)
        self.above_cutoff = np.minimum(gain * short, station.chargers)
        """The rule for each number of depleted batteries."""
        if action_mode == "threshold":
            self.above_cutoff[:] = station.batteries - stock
        if action_mode == "phases":
            self.above_cutoff = np.where(short > 0, self._dispatch.on, self._dispatch.off)

    def _act(self, steps: Ints, regimes: Ints, counts: Ints) -> Ints:
        return np.where(self._is_cheap[steps, regimes], self._dispatch.on, self.above_cutoff[counts.sum(axis=1)])

    def everywhere(self, step: int) -> Ints:
        by_state = self.above_cutoff[states_of(self.station).depleted]
        return np.where(self._is_cheap[step, :, None], self._dispatch.on, by_state)


class TabularPolicy(Policy):
    """Has a rule for each step, regime and state."""

    def __init__(self, station: Station, action_mode: str, table: Ints) -> None:
        super().__init__(station, action_mode)
        self._table = table

    def _act(self, steps: Ints, regimes: Ints, counts: Ints) -> Ints:
        return self._table[steps, regimes, states_of(self.station).number(counts)]

    def everywhere(self, step: int) -> Ints:
        return self._table[step]


class SampledPolicy(Policy):
    """Has a probability for each step, regime, rule and state. It samples, whatever ``deterministic`` says."""

    def __init__(self, station: Station, action_mode: str, probabilities: Floats) -> None:
        super().__init__(station, action_mode)
        self._probabilities = probabilities

    def _in_states(self, steps: Ints, regimes: Ints, counts: Ints) -> Floats:
        return self._probabilities[steps, regimes, :, states_of(self.station).number(counts)]

    def _act(self, steps: Ints, regimes: Ints, counts: Ints) -> Ints:
        up_to = self._in_states(steps, regimes, counts).cumsum(axis=1)
        draws = np.random.random(len(steps)) * up_to[:, -1]
        return (up_to <= draws[:, None]).sum(axis=1)

    def everywhere(self, step: int) -> Floats:
        return self._probabilities[step]

    def action_probabilities(self, observations: Floats) -> Floats:
        steps, regimes, counts = encoder_of(self.station).decode(np.atleast_2d(observations))
        return self._in_states(np.clip(steps, 0, self.station.steps - 1), regimes, counts)


class InstantPolicy(Policy):
    """The optimum's decision at a step's first instant, held for the whole step."""

    def __init__(self, station: Station, action_mode: str, note: str | None = None) -> None:
        super().__init__(station, action_mode)
        self._optimum = optimum_of(station, with_policy=True)
        self.note = note

    def _act(self, steps: Ints, regimes: Ints, counts: Ints) -> Ints:
        numbers = states_of(self.station).number(counts)
        rules = np.empty(len(steps), np.int64)
        for step, regime in set(zip(steps.tolist(), regimes.tolist(), strict=True)):
            rows = (steps == step) & (regimes == regime)
            rules[rows] = self._optimum.actions(step, regime, self._dispatch, numbers[rows])
        return rules

    def everywhere(self, step: int) -> Ints:
        regimes = range(len(self.station.regimes))
        return np.array([self._optimum.actions(step, regime, self._dispatch, slice(None)) for regime in regimes])


class RandomPolicy(Policy):
    """Every action equally likely, whatever ``deterministic`` says."""

    def __init__(self, station: Station, action_mode: str, seed: int | None) -> None:
        super().__init__(station, action_mode)
        # Its own branch of the seed, so that an env with the same seed shares no draws with it.
        self._generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, 0)))

    def _act(self, steps: Ints, regimes: Ints, counts: Ints) -> Ints:
        return self._generator.integers(len(self._dispatch), size=len(steps))

    def everywhere(self, step: int) -> Floats:
        shape = len(self.station.regimes), len(self._dispatch), len(states_of(self.station))
        return np.full(shape, 1 / len(self._dispatch))

    def action_probabilities(self, observations: Floats) -> Floats:
        return np.full((len(observations), len(self._dispatch)), 1 / len(self._dispatch))


def at_most(station: Station, charger_cost: float) -> Bools:
    """Return where a step's mean price is at most the cutoff, of shape (steps, R)."""
    costs = station.observed_charger_cost
    return costs <= charger_cost + 1e-9 * np.abs(costs)


def hjb(station: Station, action_mode: str) -> Policy:
    """Looking ahead is as much work as scoring exactly. Where that would be too slow, this is ``InstantPolicy``."""
    if why_too_slow(station, Dispatch.of(station, action_mode)):
        return InstantPolicy(station, action_mode, "At this size hjb does not look ahead, and is hjb-instant.")
    return TabularPolicy(station, action_mode, look_ahead_actions(station, action_mode))


def optimal(station: Station, action_mode: str) -> Policy:
    """Return the policy that reaches the stepped optimum."""
    return TabularPolicy(station, action_mode, stepped_actions(station, action_mode))
