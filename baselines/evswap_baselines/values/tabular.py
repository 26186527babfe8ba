"""The env as a finite-horizon MDP in plain arrays, for other solvers and for studies of critics."""

import numpy as np

from evswap_baselines.mdp.states import count_all_states, states_of
from evswap_baselines.mdp.step_model import step_model
from evswap_baselines.solvers.regrets import regret_table
from evswap_gym import InputError, TooLargeError
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.loading import ScenarioLike, load_one_station
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.encoder import encoder_of
from evswap_gym.simulation.station import Station, station_of

MAX_TRANSITIONS = 25_000_000
"""The entries of one step's array of transitions."""
_HUGE = 2.0**200
"""A value beside which any step's cost is lost in rounding."""


class TabularMDP:
    """A station with S states and A actions. Make one with ``tabular_mdp``.

    With ``later`` the values after a step, the action values are ``costs(step) + transitions(step) @ later``.

    Attributes:
        steps: The number of steps.
        initial: The probability of each state at the start, of shape (S).
        final_costs: The cost of each state at the horizon, of shape (S).
        regimes: The regime of each state, of shape (S).
        phase_counts: The depleted batteries of each state in each phase, of shape (S, J).
        actions: The env's action for each of the A rows.
    """

    def __init__(self, station: Station, action_mode: str) -> None:
        dispatch = Dispatch.of(station, action_mode)
        entries = len(dispatch) * count_all_states(station) ** 2
        if entries > MAX_TRANSITIONS:
            raise TooLargeError(
                f"{len(dispatch):,} actions and {count_all_states(station):,} states make {entries:,} transition "
                f"probabilities in each step; the limit is {MAX_TRANSITIONS:,}. Use fewer batteries, phases or regimes"
            )
        states = states_of(station)
        self._station = station
        self._action_mode = action_mode
        self.steps: int = station.steps
        self.initial: Floats = states.start_distribution(station).ravel()
        self.final_costs: Floats = states.final_values(station).ravel()
        self.regimes: Ints = np.arange(len(station.regimes)).repeat(len(states))
        self.phase_counts: Ints = np.tile(states.counts.astype(np.int64), (len(station.regimes), 1))
        self.actions = dispatch.as_actions(np.arange(len(dispatch)))

    def _checked(self, step: int) -> int:
        if not isinstance(step, int | np.integer) or not 0 <= step < self.steps:
            raise InputError(f"step must be a whole number from 0 to {self.steps - 1}, not {step!r}")
        return int(step)

    def _backup(self, step: int, later: Floats) -> Floats:
        """Return the step's cost plus the mean of ``later`` (S) after it, of shape (A, S)."""
        station = self._station
        by_regime = later.reshape(len(station.regimes), -1)
        q_values = step_model(station, self._action_mode).action_values(station.during(step), by_regime)
        return q_values.swapaxes(0, 1).reshape(-1, len(later))

    def transitions(self, step: int) -> Floats:
        """Compute the transition probabilities of a step, including any draw of the regime at its end.

        Args:
            step: From 0 to ``steps - 1``.

        Returns:
            The probability of each next state, of shape (A, S, S).

        Raises:
            InputError: The step is out of range.
        """
        step = self._checked(step)
        columns = [self._backup(step, _HUGE * indicator) for indicator in np.eye(len(self.initial))]
        probabilities = np.stack(columns, axis=2) / _HUGE
        return np.where(probabilities > 1e-30, probabilities, 0.0)

    def costs(self, step: int) -> Floats:
        """Compute the expected costs of a step.

        Args:
            step: From 0 to ``steps - 1``.

        Returns:
            The cost of each action in each state, of shape (A, S).

        Raises:
            InputError: The step is out of range.
        """
        return self._backup(self._checked(step), np.zeros(len(self.initial)))

    def observations(self, step: int) -> Floats:
        """List what an agent sees at the start of a step.

        Args:
            step: From 0 to ``steps - 1``.

        Returns:
            The observation of ``EVSwap-v0`` in each state, of shape (S, entries).

        Raises:
            InputError: The step is out of range.
        """
        station = self._station
        return encoder_of(station).observe_states(station, np.array([self._checked(step)]), states_of(station).counts)

    def q_values(self, step: int) -> Floats:
        """Compute the optimal action values of a step. They are costs, so the least is the best.

        Args:
            step: From 0 to ``steps - 1``.

        Returns:
            Q* of shape (A, S).

        Raises:
            InputError: The step is out of range.
            TooLargeError: The horizon is too long for exact scoring.
        """
        step = self._checked(step)
        return regret_table(self._station, self._action_mode).q_values(step).T


def tabular_mdp(scenario: ScenarioLike = "summer", action_mode: str = "chargers") -> TabularMDP:
    """Export a station's model as arrays.

    Args:
        scenario: The station.
        action_mode: The env's action mode. In "power" mode the actions are the numbers of chargers.

    Returns:
        The model. A state includes the regime.

    Raises:
        InputError: The scenario is a network, or is not valid.
        TooLargeError: A step's transitions would have over 25 million entries.

    Example:
        >>> tabular_mdp("summer", "threshold").transitions(0).shape
        (24, 24, 24)
    """
    return TabularMDP(station_of(load_one_station(scenario, "tabular_mdp")), action_mode)
