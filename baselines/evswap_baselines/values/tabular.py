"""The env as a finite-horizon MDP in plain arrays, for other solvers and for studies of critics."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.states import state_numbers, states_of
from evswap_baselines.mdp.step_model import by_action, step_model
from evswap_baselines.policies.built_in import Policy, SampledPolicy, TabularPolicy
from evswap_baselines.scoring.agent.batching import as_array
from evswap_baselines.values.discounting import DiscountedValues, checked_gamma, checked_step
from evswap_gym import InputError, TooLargeError
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.loading import ScenarioLike, load_one_station
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.encoder import encoder_of
from evswap_gym.simulation.station import Station, station_of

MAX_TRANSITIONS = 25_000_000
"""The entries of one step's array of transitions."""
_MOST_VALUES_KEPT = 20_000_000
"""The optimal values of the latest discounts are kept, up to this many numbers."""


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
        work_limits.check_one_step(station, dispatch)
        states = states_of(station)
        self._station = station
        self._action_mode = action_mode
        self.steps: int = station.steps
        self.initial: Floats = states.start_distribution(station).ravel()
        self.final_costs: Floats = states.final_values(station).ravel()
        self.regimes: Ints = np.arange(len(station.regimes)).repeat(len(states))
        self.phase_counts: Ints = np.tile(states.counts.astype(np.int64), (len(station.regimes), 1))
        self.actions = dispatch.as_actions(np.arange(len(dispatch)))
        self._optimal: list[DiscountedValues] = []

    def _checked(self, step: int) -> int:
        return checked_step(step, self.steps - 1)

    def transitions(self, step: int) -> Floats:
        """Compute the transition probabilities of a step, including any draw of the regime at its end.

        Args:
            step: From 0 to ``steps - 1``.

        Returns:
            The probability of each next state, of shape (A, S, S).

        Raises:
            InputError: The step is out of range.
            TooLargeError: They would have over 25 million entries. Nothing else in this class needs them.
        """
        step = self._checked(step)
        entries = len(self.actions) * len(self.initial) ** 2
        if entries > MAX_TRANSITIONS:
            raise TooLargeError(
                f"{len(self.actions):,} actions and {len(self.initial):,} states make {entries:,} transition "
                f"probabilities in each step; the limit is {MAX_TRANSITIONS:,}. Use fewer batteries, phases or regimes"
            )
        return step_model(self._station, self._action_mode).transitions(self._station.during(step))

    def costs(self, step: int) -> Floats:
        """Compute the expected costs of a step.

        Args:
            step: From 0 to ``steps - 1``.

        Returns:
            The cost of each action in each state, of shape (A, S).

        Raises:
            InputError: The step is out of range.
        """
        return step_model(self._station, self._action_mode).costs(self._station.during(self._checked(step)))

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

    def q_values(self, step: int, gamma: float = 1.0) -> Floats:
        """Compute the optimal action values of a step. They are costs, so the least is the best.

        Args:
            step: From 0 to ``steps - 1``.
            gamma: The discount of the env's rewards, step by step. A final cost counts with the last step.

        Returns:
            Q* of shape (A, S).

        Raises:
            InputError: The step or the discount is out of range.
            TooLargeError: The horizon is too long for exact scoring.
        """
        step = self._checked(step)
        gamma = checked_gamma(gamma)
        for solved in self._optimal:
            if solved.gamma == gamma:
                return by_action(solved.q_values(step))
        solved = DiscountedValues.induct(self._station, self._action_mode, gamma)
        self._optimal = [solved, *self._optimal][: max(2, _MOST_VALUES_KEPT // solved.values.size)]
        return by_action(solved.q_values(step))

    def locate(self, observations: ArrayLike) -> tuple[Any, Any]:
        """Find the step and the state that observations of the bare env were made in.

        Args:
            observations: One observation of ``EVSwap-v0`` on this station, or a batch of them.

        Returns:
            The step and the number of the state, or an array of each for a batch. An episode's last observation is
            at the step ``steps``.

        Raises:
            InputError: The station cannot give an observation.
        """
        station = self._station
        encoder = encoder_of(station)
        given = _as_numbers(observations, "observations")
        if given.shape[-1:] != (len(encoder.names),):
            raise InputError(
                f"this station's observations have {len(encoder.names)} entries, but these have shape {given.shape}"
            )
        if not given.size:
            return np.zeros(given.shape[:-1], np.int64), np.zeros(given.shape[:-1], np.int64)
        steps, regimes, counts = encoder.decode_checked(given.reshape(-1, given.shape[-1]))
        states = state_numbers(station, regimes, counts)
        if given.ndim == 1:
            return steps.item(), states.item()
        return steps.reshape(given.shape[:-1]), states.reshape(given.shape[:-1])

    def policy(self, table: ArrayLike) -> Policy:
        """Make a policy from a table. It plays in the env, and ``evaluate`` scores it exactly.

        Args:
            table: For each step and state, the row of ``actions`` to take, of shape (steps, S). Or the probability of
                each row, of shape (steps, A, S). Those are always sampled, from NumPy's global random stream.

        Returns:
            A policy with Stable-Baselines3's ``predict``. It keeps a copy of the table.

        Raises:
            InputError: The table has another shape, a row is out of range, or probabilities do not add up to one.
        """
        given = _as_numbers(table, "the table")
        actions = len(self.actions)
        states = len(self.initial)
        regimes = len(self._station.regimes)
        policy: Policy
        if given.shape == (self.steps, states):
            _refuse_where(~np.isin(given, np.arange(actions)), given, f"a row of actions from 0 to {actions - 1}")
            rules = given.astype(np.min_scalar_type(actions)).reshape(self.steps, regimes, -1)
            policy = TabularPolicy(self._station, self._action_mode, rules)
        elif given.shape == (self.steps, actions, states):
            lowest = given.min(axis=1)
            totals = given.sum(axis=1, dtype=float)
            _refuse_where(~(lowest >= 0), lowest, "a probability of 0 or more for every action")
            _refuse_where(np.abs(totals - 1) > 1e-5, totals, "probabilities that add up to one over the actions")
            by_regime = (given / totals[:, None]).reshape(self.steps, actions, regimes, -1).swapaxes(1, 2)
            policy = SampledPolicy(self._station, self._action_mode, by_regime)
        else:
            raise InputError(
                f"the table has shape {given.shape}, but needs {(self.steps, states)} for an action in each step and "
                f"state, or {(self.steps, actions, states)} for probabilities"
            )
        policy.name = "table"
        return policy


def _as_numbers(values: Any, name: str) -> Any:
    try:
        array = as_array(values) if hasattr(values, "detach") else np.asarray(values)
    except ValueError:  # its rows differ in length
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be an array of numbers")
    return array


def _refuse_where(is_wrong: Any, found: Any, needed: str) -> None:
    if is_wrong.any():
        step, state = np.argwhere(is_wrong)[0]
        raise InputError(f"the table needs {needed}, but has {found[step, state]:.8g} at step {step}, state {state}")


def tabular_mdp(scenario: ScenarioLike = "summer", action_mode: str = "chargers") -> TabularMDP:
    """Export a station's model as arrays.

    Args:
        scenario: The station.
        action_mode: The env's action mode. In "power" mode the actions are the numbers of chargers.

    Returns:
        The model. A state includes the regime.

    Raises:
        InputError: The scenario is a network, or is not valid.
        TooLargeError: The station has too many states for an exact answer.

    Example:
        >>> tabular_mdp("summer", "threshold").transitions(0).shape
        (24, 24, 24)
    """
    return TabularMDP(station_of(load_one_station(scenario, "tabular_mdp")), action_mode)
