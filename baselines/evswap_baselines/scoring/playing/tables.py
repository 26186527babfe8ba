"""An agent's decisions in every step and state of one station, from which its cost follows exactly.

A table is only a claim that the agent is a function of the step and the state. ``table_path.py`` holds it against the
plain loop.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from evswap_baselines.mdp.states import count_all_states, states_of
from evswap_baselines.scoring.agent.batching import are_equal, as_array
from evswap_baselines.scoring.playing.batches import SideBySide
from evswap_baselines.scoring.playing.evidence import DisagreementError, Evidence
from evswap_baselines.scoring.playing.plain_loop import Player, episode_seeds
from evswap_baselines.scoring.playing.recording import Episodes
from evswap_gym import InputError
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.waiting import track
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import Station
from evswap_gym.simulation.task import Task

_ROWS_PER_CALL = 4096
"""Few enough that a network's layers stay in the processor's cache."""
_HELD_AT_ONCE = 64
_MOST_DEVIATIONS = 6.0
"""How far the actions played may stray from the agent's stated probabilities, in standard deviations."""


class RuleTable:
    """The rule for each step and state, of shape (steps, states)."""

    def __init__(self, station: Station, rules: Ints) -> None:
        self._station = station
        self._rules = rules

    def everywhere(self, step: int) -> Ints:
        """Return the rule in each state, of shape (R, states)."""
        return self._rules[step].reshape(len(self._station.regimes), -1)

    def departures(self, episodes: Episodes) -> set[tuple[int, int]]:
        """Return each step and state in which the episodes chose another rule."""
        states = episodes.states[..., 0]
        rows, steps = np.nonzero(self._rules[np.arange(len(self._rules)), states] != episodes.rules[..., 0])
        return set(zip(steps.tolist(), states[rows, steps].tolist(), strict=True))

    def agrees_with(self, episodes: Episodes, ties: int) -> bool:
        """Return whether the episodes chose what the table says, with at most ``ties`` departures."""
        return len(self.departures(episodes)) <= ties


def _observations(player: Player, task: Task, station: Station, steps: range) -> Iterator[Floats]:
    """Yield what the agent sees in each of these steps and in each state, cut into batches."""
    steps_at_once = max(1, _ROWS_PER_CALL // count_all_states(station))
    normalize = player.info.wrappers.normalize
    for first in range(0, len(steps), steps_at_once):
        some = np.array(steps[first : first + steps_at_once])
        rows = task.encoder.observe_states(station, some, states_of(station).counts)
        if normalize is not None:
            rows = normalize(rows)
        yield from np.array_split(rows, -(-len(rows) // _ROWS_PER_CALL))


def _rules_of(task: Task, station: Station, actions: Any) -> Ints:
    """Return the rules of the actions that are chosen in each state, step after step."""
    depleted = np.resize(states_of(station).depleted, len(actions))
    return task.action_map.rules(actions, 0, depleted, station.batteries, station.chargers)


def ask_everywhere(player: Player, task: Task, station: Station, steps: range, in_batches: bool) -> Ints:
    """Return the rules (steps, states) that a copy of the agent answers the task's observations with."""
    actor = player.info.actor(player.deterministic, on_a_copy=True)
    answers = []
    for rows in _observations(player, task, station, steps):
        actor.begin(task.action_map.space(), decisions=1)
        if in_batches:
            answers.append(actor.act_on_batch(rows, None, len(rows)).ravel())
        else:
            answers.append(np.ravel([actor.act(row) for row in rows]))
    return _rules_of(task, station, np.concatenate(answers)).astype(np.int16).reshape(len(steps), -1)


def hold_every_state(player: Player, station: Station, in_batches: bool, evidence: Evidence | None) -> Ints:
    """Return the rules (steps, states) that reach the bare env through the wrappers, of which nothing is assumed.

    Raises:
        DisagreementError: In some step and state, the agent is not given what it was given there in ``evidence``.
    """
    count = count_all_states(station)
    rules = np.empty((station.steps, count), np.int16)
    envs = SideBySide(player, holds_states=True)
    held = range(0)
    differs = DisagreementError(
        f"what the agent sees behind {player.info.wrappers} depends on more than the step and the state"
    )

    def compare_inputs(decision: int, inputs: list[Any]) -> None:
        if decision >= station.steps:
            raise differs
        if evidence is not None:
            for state, own in zip(evidence.episodes.states[:, decision, 0].tolist(), evidence.inputs, strict=True):
                if state in held and not are_equal(inputs[state - held.start], own[decision]):
                    raise differs

    for first in track(range(0, count, _HELD_AT_ONCE), "Asking the agent through its wrappers"):
        held = range(first, min(first + _HELD_AT_ONCE, count))
        played = envs.play(episode_seeds(first, len(held)), compare_inputs, held, in_batches)
        if not played.has_usual_start.all():
            raise differs
        rules[:, held] = played.rules[..., 0].T
    return rules


class ProbabilityTable:
    """The probabilities that an agent states for its actions. They are asked for step by step, as they may be many."""

    def __init__(self, player: Player, station: Station, in_batches: bool) -> None:
        self._player = player
        self._station = station
        self._in_batches = in_batches
        self._agent = player.info.spare
        self._rule_count = len(Dispatch.of(station, player.action_mode))
        self._states = np.arange(count_all_states(station))
        actions = range(player.task.action_map.count)
        self._rules = [_rules_of(player.task, station, np.full(len(self._states), action)) for action in actions]

    def _stated(self, observations: Floats) -> Floats:
        """Return the probability of each action, of shape (rows, actions)."""
        agent = self._agent
        network = self._player.info.sb3_policy
        shape = len(observations), len(self._rules)
        if hasattr(agent, "action_probabilities"):
            probabilities = as_array(agent.action_probabilities(observations)).astype(float)
        elif hasattr(network, "get_distribution"):
            distribution = network.get_distribution(network.obs_to_tensor(observations)[0]).distribution
            probabilities = as_array(distribution.probs).astype(float)
        else:  # ε-greedy, as DQN plays when it is not deterministic
            exploration_rate = getattr(agent, "exploration_rate", 0.0)
            probabilities = np.full(shape, exploration_rate / shape[1])
            greedy = network.predict(observations, deterministic=True)[0]
            probabilities[np.arange(len(greedy)), greedy] += 1 - exploration_rate
        if probabilities.shape != shape:
            raise InputError(f"action_probabilities gave shape {probabilities.shape}, not {shape}")
        totals = probabilities.sum(axis=1, keepdims=True)
        if not (probabilities.min() >= 0 and np.abs(totals - 1).max() < 1e-3):
            raise InputError("action_probabilities gave rows that are negative or do not sum to 1")
        return probabilities / totals

    def _batches(self, step: int) -> list[Floats]:
        return list(_observations(self._player, self._player.task, self._station, range(step, step + 1)))

    def _by_action(self, step: int) -> Floats:
        batches = self._batches(step)
        if not self._in_batches:
            batches = [row[None] for batch in batches for row in batch]
        return np.concatenate([self._stated(batch) for batch in batches])

    def _by_rule(self, by_action: Floats) -> Floats:
        """Return the probabilities (states, rules). Several actions may choose the same rule."""
        by_rule = np.zeros((len(self._states), self._rule_count))
        for rules, column in zip(self._rules, by_action.T, strict=True):
            by_rule[self._states, rules] += column
        return by_rule

    def everywhere(self, step: int) -> Floats:
        """Return the probability of each rule, of shape (R, rules, states)."""
        by_rule = self._by_rule(self._by_action(step))
        return by_rule.reshape(len(self._station.regimes), -1, self._rule_count).swapaxes(1, 2)

    def agrees_with(self, episodes: Episodes, ties: int) -> bool:
        """Test how often each rule was played, and how likely the played rules were, against what is expected.

        A state's probabilities must also be the same whether it is asked about alone or in a batch.
        """
        surplus = np.zeros(self._rule_count + 1)
        variance = np.zeros(self._rule_count + 1)
        for step, (states, rules) in enumerate(zip(episodes.states.T[0], episodes.rules.T[0], strict=True)):
            by_action = self._by_action(step)
            alone = self._stated(np.concatenate(self._batches(step))[states[:1]])
            probabilities = self._by_rule(by_action)[states]
            of_played = probabilities[np.arange(len(rules)), rules]
            if not of_played.all() or not np.allclose(alone, by_action[states[:1]], atol=1e-4):
                return False
            squares = (probabilities**2).sum(axis=1)
            surplus[:-1] += np.bincount(rules, minlength=self._rule_count) - probabilities.sum(axis=0)
            variance[:-1] += (probabilities * (1 - probabilities)).sum(axis=0)
            surplus[-1] += (of_played - squares).sum()
            variance[-1] += ((probabilities**3).sum(axis=1) - squares**2).sum()
        return bool(np.all(np.abs(surplus) <= _MOST_DEVIATIONS * np.sqrt(variance + 1)))
