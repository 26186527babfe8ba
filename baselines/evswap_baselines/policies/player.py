"""Asking any object with ``predict`` what it does, and finding out whether that can be scored exactly."""

import inspect
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.random import Generator

from evswap_baselines.mdp.states import states_of
from evswap_baselines.policies.built_in import Policy
from evswap_baselines.policies.origin import Origin, same_actions
from evswap_baselines.policies.view import View
from evswap_baselines.running.progress import bar
from evswap_gym import InputError
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.simulation.simulator import spawn_generators

_ROWS_PER_CALL = 4096
"""Small enough that a network's layers stay in the processor's cache."""
_EPISODES_AT_ONCE = 1024
_KEYWORDS = ("state", "episode_start", "deterministic")


class Player:
    """An agent on a station. Its ``predict`` may take batches or single observations, and may leave
    out SB3's keywords."""

    usual_episodes = 2000
    """To simulate, where it cannot be scored exactly."""

    def __init__(self, origin: Origin, view: View, deterministic: bool = True) -> None:
        self.origin = origin
        self.agent = origin.agent
        self.view = view
        self.deterministic = deterministic
        self.station = view.station
        self.dispatch = view.dispatch
        if not callable(getattr(self.agent, "predict", None)):
            raise InputError(f"{type(self.agent).__name__} has no predict method")
        if origin.action_mode not in (None, view.dispatch.mode):
            raise InputError(f"it acts in {origin.action_mode!r} mode, not {view.dispatch.mode!r}")
        self._check_spaces()
        self._parameters = inspect.signature(self.agent.predict).parameters
        takes_any = any(each.kind is each.VAR_KEYWORD for each in self._parameters.values())
        self._keywords = [key for key in _KEYWORDS if takes_any or key in self._parameters]
        self._at_home = type(self.agent).__module__.startswith("evswap_") and isinstance(self.agent, Policy)
        self._at_home = self._at_home and self.agent.scenario == self.station.scenario
        self._scaled = (origin.layers and origin.layers.normalize) or np.asarray

    def _check_spaces(self) -> None:
        self._check_fit(getattr(self.agent, "observation_space", None), getattr(self.agent, "action_space", None))

    def _check_fit(self, observation_space: Any, action_space: Any) -> None:
        width = len(self.view.names)
        shape = getattr(observation_space, "shape", (width,))
        if shape is None or tuple(shape) != (width,):
            raise InputError(f"its observations have shape {shape}, but this scenario's have shape ({width},)")
        if action_space is not None and not same_actions(action_space, self.view.action_space):
            raise InputError(
                f"its action space is {action_space}, "
                f"but this scenario's in {self.dispatch.mode!r} mode is {self.view.action_space}"
            )

    def _predict(self, observations: Any, memory: Any, starts: Bools, **more: Any) -> tuple[Any, Any]:
        given = dict(zip(_KEYWORDS, (memory, starts, self.deterministic), strict=True))
        answer = self.agent.predict(observations, **{key: given[key] for key in self._keywords}, **more)
        if isinstance(answer, tuple) and len(answer) == 2:
            return answer
        return (answer, None)

    @cached_property
    def _takes_batches(self) -> bool:
        if self.origin.network is not None or isinstance(self.agent, Policy):
            return True
        try:
            # Two rows, a number that no observation's length can be mistaken for.
            return (
                np.size(
                    self._predict(self._scaled(self._begun(spawn_generators(0, 2)).observe()), None, np.ones(2, bool))[
                        0
                    ]
                )
                == 2
            )
        except Exception:  # a real fault comes up again when it is given one observation
            return False

    def _begun(self, generators: Sequence[Generator]) -> Any:
        simulator = self.view.simulator(len(generators))
        simulator.reset(np.arange(len(generators)), generators)
        return simulator

    def _act(self, observations: Floats, memory: Any = None, first: bool = False) -> tuple[Any, Any]:
        """An action for each row. Without batches, ``memory`` is only of use with one row."""
        if self._takes_batches:
            actions, memory = self._predict(self._scaled(observations), memory, np.full(len(observations), first))
        else:
            answers = [self._predict(row, memory, np.full(1, first)) for row in self._scaled(observations)]
            actions = [action for action, _ in answers]
            memory = answers[-1][1]
        if np.size(actions) != len(observations):
            raise InputError(f"predict gave {np.size(actions)} actions for {len(observations)} observations")
        return np.array(actions).ravel(), memory

    @cached_property
    def _kind(self) -> str:
        """How it behaves in play: "fixed" by the observation, "varying", or with "memory"."""
        if self._at_home:
            return "fixed"
        # A network is a pure function of its input, so one step shows whether it is recurrent.
        plain = self.origin.network is not None
        if plain:
            steps = 1
        else:
            steps = min(self.station.steps, 500)
        simulator = self._begun(spawn_generators(0, 32 if self._takes_batches and not plain else 1))
        seen = [simulator.observe()]
        taken = []
        depleted = []
        memory = None
        for step in range(steps):
            actions, memory = self._act(seen[-1].copy(), memory, first=step == 0)
            if memory is not None:
                return "memory"
            depleted.append(simulator.phase_counts.sum(axis=1))
            taken.append(self.view.rules(actions, depleted[-1]))
            seen.append(simulator.step(actions)[0])
        if plain:
            if self.deterministic:
                return "fixed"
            return "varying"
        order = np.random.default_rng(0).permutation(steps * simulator.copies)
        try:
            again = self.view.rules(self._act(np.concatenate(seen[:-1])[order])[0], np.concatenate(depleted)[order])
        except (ValueError, IndexError):  # it has kept something of the batch's size
            return "memory"
        if np.array_equal(again, np.concatenate(taken)[order]):
            return "fixed"
        return "varying"

    @property
    def _has_chances(self) -> bool:
        known = self.origin.network is not None or hasattr(self.agent, "action_probabilities")
        return known and isinstance(self.view.action_space, spaces.Discrete)

    @property
    def obstacle(self) -> str | None:
        """Why the agent cannot be scored exactly, if so."""
        if self._kind == "memory":
            return "the policy has memory"
        if self._kind == "varying" and not self._has_chances:
            if self.origin.network is not None:
                return "the policy samples continuous actions"
            return "the policy is random or has memory, and has no action_probabilities method"
        return None

    def decisions(self) -> Iterator[Ints | Floats]:
        """For each step: the rule (R, states) in each state, or the probability (R, rules, states) of each."""
        steps = self.station.steps
        states = states_of(self.station)
        regimes = len(self.station.regimes)
        if self._at_home:
            yield from (self.agent.everywhere(step) for step in range(steps))
            return
        random = self._has_chances and (self._kind == "varying" or not self.deterministic)
        batch = max(1, _ROWS_PER_CALL // (regimes * len(states)))
        for first in range(0, steps, batch):
            rows = self.view.observe(np.arange(first, min(first + batch, steps)))
            parts = np.array_split(rows, -(-len(rows) // _ROWS_PER_CALL))
            depleted = np.resize(states.depleted, len(rows))
            if random:
                probabilities = self._by_rule(np.concatenate([self._probabilities(part) for part in parts]), depleted)
                yield from probabilities.reshape(-1, regimes, len(states), len(self.dispatch)).swapaxes(2, 3)
            else:
                actions = np.concatenate([self._act(part)[0] for part in parts])
                yield from self.view.rules(actions, depleted).reshape(-1, regimes, len(states))

    def _by_rule(self, probabilities: Floats, depleted: Ints) -> Floats:
        by_rule = np.zeros((len(probabilities), len(self.dispatch)))
        rows = np.arange(len(probabilities))
        for action, column in enumerate(probabilities.T):
            by_rule[rows, self.view.rules(np.full(len(rows), action), depleted)] += column
        return by_rule

    def _probabilities(self, observations: Floats) -> Floats:
        network = self.origin.network
        actions = int(self.view.action_space.n)  # type: ignore[attr-defined]
        observations = self._scaled(observations)
        if hasattr(self.agent, "action_probabilities"):
            probabilities = np.asarray(self.agent.action_probabilities(observations), dtype=float)
        elif hasattr(network, "get_distribution"):
            distribution = network.get_distribution(network.obs_to_tensor(observations)[0]).distribution
            probabilities = distribution.probs.detach().cpu().numpy().astype(float)
        else:  # ε-greedy, as DQN plays when it is not deterministic
            explore = getattr(self.agent, "exploration_rate", 0.0)
            probabilities = np.full((len(observations), actions), explore / actions)
            probabilities[np.arange(len(probabilities)), network.predict(observations, deterministic=True)[0]] += (
                1 - explore
            )
        if probabilities.shape != (len(observations), actions):
            raise InputError(
                f"action_probabilities gave shape {probabilities.shape}, not {(len(observations), actions)}"
            )
        totals = probabilities.sum(axis=1, keepdims=True)
        if not (probabilities.min() >= 0 and np.abs(totals - 1).max() < 1e-3):
            raise InputError("action_probabilities gave rows that are negative or do not sum to 1")
        return probabilities / totals

    def outcomes(self, generators: Sequence[Generator]) -> Iterator[Floats]:
        """The simulator's outcome at each step, for an episode from each generator."""
        simulator = self._begun(generators)
        observations = simulator.observe()
        memory = None
        for step in range(self.station.steps):
            actions, memory = self._act(observations, memory, first=step == 0)
            observations, outcome, _ = simulator.step(actions)
            yield outcome

    def simulate(self, generators: Sequence[Generator]) -> Floats:
        """The outcomes, summed over each episode."""
        if self._takes_batches:
            at_once = _EPISODES_AT_ONCE
        else:
            at_once = 1
        batches = []
        with bar("Simulating") as update:
            for first in range(0, len(generators), at_once):
                some = generators[first : first + at_once]
                totals = np.zeros(())
                for step, outcome in enumerate(self.outcomes(some)):
                    update((first + len(some) * step / self.station.steps) / len(generators))
                    totals = totals + outcome
                batches.append(totals)
        return np.hstack(batches)


def built_in_player(policy: Policy) -> Player:
    return Player(Origin(policy), View(policy.station, policy.action_mode))
