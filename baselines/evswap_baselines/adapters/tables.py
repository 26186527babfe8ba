"""An agent's decisions in every step and state, and the audit that lets them be scored exactly.

A table is only a claim that the agent is a function of the step and the state. So real episodes are played through
the agent's wrappers, and must choose what the table says. A built-in policy needs no audit, and nor does a
Stable-Baselines3 network with no wrappers, whose code is known.

Nothing is assumed of what a wrapper does. The station under it is held in one state for a whole episode, which shows
what the agent sees and does at every step in that state.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from gymnasium import spaces

from evswap_baselines.adapters.adapter import PolicyAdapter, Trace
from evswap_baselines.adapters.random_streams import seeded_streams
from evswap_baselines.adapters.recording import Episodes
from evswap_baselines.mdp.forward import Decisions
from evswap_baselines.mdp.states import count_all_states, states_of
from evswap_baselines.policies.built_in import Policy
from evswap_baselines.running.progress import track
from evswap_gym import InputError
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.simulator import spawn_generators
from evswap_gym.simulation.station import Station

_ROWS_PER_CALL = 4096
"""Few enough that a network's layers stay in the processor's cache."""
_AUDIT_SEED = 2**41
"""Far from the seeds that people type, so that the audit's episodes are not those of a score."""
_BATCHED_AUDIT = 32
_SERIAL_AUDIT = 8
"""The episodes of an audit, where they are stepped together and where they are stepped one by one."""
_HELD_AT_ONCE = 64
_MOST_HELD_ROWS = 3_000_000
"""The (step, state) pairs of a table through wrappers, each of which takes a step through them."""
_MOST_DEVIATIONS = 6.0
"""How far the actions played may stray from the agent's stated probabilities, in standard deviations."""


class _NotTabularError(Exception):
    """The agent is not a function of the step and the state. The message says why."""


class PolicyTable:
    """The decisions of an agent on one station. ``why_not`` must be None before ``decisions`` is called."""

    def __init__(self, adapter: PolicyAdapter, station: Station) -> None:
        self._adapter = adapter
        self._info = adapter.info
        self._station = station
        self._rule_count = len(Dispatch.of(station, adapter.task.action_map.mode))
        self._rules: Ints | None = None
        agent = self._info.agent
        self._is_built_in = isinstance(agent, Policy) and type(agent).__module__.startswith("evswap_")
        self._is_built_in = self._is_built_in and agent.scenario == station.scenario and not adapter.stack.names

    @cached_property
    def why_not(self) -> str | None:
        """Why the agent cannot be scored exactly, or None if it can."""
        if self._is_built_in or self._info.why_not_tabular:
            return self._info.why_not_tabular
        stack = self._adapter.stack
        rows = count_all_states(self._station) * self._station.steps
        if stack.names and stack.normalize is None and rows > _MOST_HELD_ROWS:
            return f"asking the agent about every state through {self._adapter.wrapper_names} would be too slow"
        try:
            with seeded_streams(_AUDIT_SEED):
                self._tabulate()
        except _NotTabularError as cause:
            self._info.why_not_tabular = str(cause)
        return self._info.why_not_tabular

    @property
    def why_not_from_observations(self) -> str | None:
        """Why ``ask`` would not give the decisions of an agent that has passed its audit, or None if it would."""
        stack = self._adapter.stack
        if stack.names and stack.normalize is None:
            return f"it plays through {self._adapter.wrapper_names}; apply that inside its predict"
        if self._rules is None and not self._is_built_in:
            return "it samples its actions"
        return None

    def decisions(self) -> Iterator[Decisions]:
        """Yield the decisions of each step."""
        if self._is_built_in:
            yield from map(self._info.agent.everywhere, range(self._station.steps))
        elif self._rules is not None:
            yield from self._rules.reshape(self._station.steps, len(self._station.regimes), -1)
        else:
            for probabilities in self._probabilities_by_step():
                yield probabilities.reshape(len(self._station.regimes), -1, self._rule_count).swapaxes(1, 2)

    def _tabulate(self) -> None:
        """Set ``_rules``, or leave it None for a policy that is scored by its probabilities."""
        adapter = self._adapter
        is_wrapped = bool(adapter.stack.names) and adapter.stack.normalize is None
        is_known_network = self._info.sb3_policy is not None
        if is_known_network:
            self._check_known_network(is_wrapped)
            if not adapter.deterministic:
                return
            if not adapter.stack.names:
                self._rules = self.ask(range(self._station.steps))
                return
        try:
            episodes, trace = self._play_freely()
            if is_wrapped:
                self._rules = self._hold_every_state(episodes, np.array(trace.inputs))
            else:
                self._audit_answers(episodes)
        except (_NotTabularError, InputError):
            raise
        except Exception as error:  # a real fault comes up again in the episodes of the score
            raise _NotTabularError(
                f"the policy seems to have memory, as it fails when asked out of turn ({type(error).__name__}: {error})"
            ) from None

    def _check_known_network(self, is_wrapped: bool) -> None:
        if hasattr(self._info.sb3_policy, "lstm_actor"):
            raise _NotTabularError("the policy has memory")
        if self._adapter.deterministic:
            return
        if is_wrapped:
            raise _NotTabularError(f"the policy samples its actions behind {self._adapter.wrapper_names}")
        if not self._has_discrete_actions:
            raise _NotTabularError("the policy samples continuous actions")

    @property
    def _has_discrete_actions(self) -> bool:
        return isinstance(self._adapter.task.action_map.space(), spaces.Discrete)

    def _play_freely(self) -> tuple[Episodes, Trace]:
        adapter = self._adapter
        trace = Trace()
        count = _SERIAL_AUDIT
        if adapter.takes_batches and not adapter.stack.names:
            count = _BATCHED_AUDIT
        episodes = adapter.play(spawn_generators(_AUDIT_SEED, count), keep_steps=True, trace=trace)
        if trace.has_memory:
            raise _NotTabularError("the policy has memory")
        if not trace.decides_every_step:
            raise _NotTabularError(f"the agent does not decide at every step behind {adapter.wrapper_names}")
        if trace.wrappers_draw:
            raise _NotTabularError(f"what the agent sees or does behind {adapter.wrapper_names} is random")
        return episodes, trace

    def _audit_answers(self, episodes: Episodes) -> None:
        """Hold real episodes against the agent's answers, or else against its stated probabilities."""
        has_probabilities = hasattr(self._info.agent, "action_probabilities") and self._has_discrete_actions
        if self._adapter.deterministic or not has_probabilities:
            rules = self.ask(range(self._station.steps))
            if _agrees(rules, episodes, episodes.rules[..., 0]):
                self._rules = rules
                return
        if not has_probabilities:
            raise _NotTabularError(
                "real episodes do not choose the actions in the policy's table: it has memory, or is random and has "
                "no action_probabilities method"
            )
        if not self._follows_its_probabilities(episodes):
            raise _NotTabularError("real episodes do not choose actions with the policy's action_probabilities")

    def _hold_every_state(self, episodes: Episodes, inputs: Ints) -> Ints:
        """Return the rules (steps, states) through the wrappers, checked against episodes that ran freely."""
        adapter = self._adapter
        failure = _NotTabularError(
            f"what the agent sees or does behind {adapter.wrapper_names} depends on more than the step and the state"
        )
        count = count_all_states(self._station)
        all_inputs = np.zeros((self._station.steps, count), np.uint64)
        np.put_along_axis(all_inputs, episodes.states[..., 0], inputs, axis=1)
        if not _agrees(all_inputs, episodes, inputs):  # the episodes contradict each other, so no table is needed
            raise failure
        rules = np.empty(all_inputs.shape, np.int16)
        at_once = max(_HELD_AT_ONCE, adapter.stack.width or 0)
        for first in track(range(0, count, at_once), "Asking the agent through its wrappers"):
            held = np.arange(first, min(first + at_once, count))
            trace = Trace()
            played = adapter.play(spawn_generators(_AUDIT_SEED + 1, len(held)), True, held, trace)
            if trace.has_memory or not trace.decides_every_step:
                raise failure
            rules[:, held] = played.rules[..., 0]
            all_inputs[:, held] = trace.inputs
        if not (_agrees(all_inputs, episodes, inputs) and _agrees(rules, episodes, episodes.rules[..., 0])):
            raise failure
        return rules

    def _batches(self, steps: range) -> Iterator[tuple[list[Floats], Ints]]:
        """Yield the observations of whole steps, cut into parts for the agent, with the number depleted in each row."""
        station = self._station
        states = states_of(station)
        steps_at_once = max(1, _ROWS_PER_CALL // count_all_states(station))
        for first in range(0, len(steps), steps_at_once):
            some = np.array(steps[first : first + steps_at_once])
            rows = self._adapter.task.encoder.observe_states(station, some, states.counts)
            if self._adapter.stack.normalize is not None:
                rows = self._adapter.stack.normalize(rows)
            yield np.array_split(rows, -(-len(rows) // _ROWS_PER_CALL)), np.resize(states.depleted, len(rows))

    def _rules_of(self, actions: Ints | Floats, depleted: Ints) -> Ints:
        station = self._station
        return self._adapter.task.action_map.rules(actions, 0, depleted, station.batteries, station.chargers)

    def ask(self, steps: range) -> Ints:
        """Return the rules (steps, states) that the agent answers with."""
        adapter = self._adapter
        rules = []
        for parts, depleted in self._batches(steps):
            answers = [adapter.act(adapter.trial_predictor, part, np.zeros(len(part), bool))[0] for part in parts]
            actions = np.concatenate([answer.ravel() for answer in answers])
            if len(actions) != len(depleted):
                raise InputError(f"predict gave {len(actions)} actions for {len(depleted)} observations")
            rules.append(self._rules_of(actions, depleted).astype(np.int16))
        return np.concatenate(rules).reshape(len(steps), -1)

    def _probabilities_by_step(self) -> Iterator[Floats]:
        """Yield each step's probabilities (states, rules). Several actions may choose the same rule."""
        for parts, depleted in self._batches(range(self._station.steps)):
            by_action = np.concatenate([self._action_probabilities(part) for part in parts])
            by_rule = np.zeros((len(depleted), self._rule_count))
            rows = np.arange(len(depleted))
            for action, column in enumerate(by_action.T):
                by_rule[rows, self._rules_of(np.full(len(rows), action), depleted)] += column
            yield from by_rule.reshape(-1, count_all_states(self._station), self._rule_count)

    def _action_probabilities(self, observations: Floats) -> Floats:
        agent = self._info.trial_agent
        network = self._info.sb3_policy
        shape = len(observations), self._adapter.task.action_map.count
        if hasattr(agent, "action_probabilities"):
            probabilities = np.asarray(agent.action_probabilities(observations), dtype=float)
        elif hasattr(network, "get_distribution"):
            distribution = network.get_distribution(network.obs_to_tensor(observations)[0]).distribution
            probabilities = distribution.probs.detach().cpu().numpy().astype(float)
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

    def _follows_its_probabilities(self, episodes: Episodes) -> bool:
        """Test how often each rule was played, and how likely the played rules were, against what is expected."""
        surplus = np.zeros(self._rule_count + 1)
        variance = np.zeros(self._rule_count + 1)
        steps = zip(self._probabilities_by_step(), episodes.states[..., 0], episodes.rules[..., 0], strict=True)
        for table, states, rules in steps:
            probabilities = table[states]
            of_played = probabilities[np.arange(len(rules)), rules]
            if not of_played.all():
                return False
            squares = (probabilities**2).sum(axis=1)
            surplus[:-1] += np.bincount(rules, minlength=self._rule_count) - probabilities.sum(axis=0)
            variance[:-1] += (probabilities * (1 - probabilities)).sum(axis=0)
            surplus[-1] += (of_played - squares).sum()
            variance[-1] += ((probabilities**3).sum(axis=1) - squares**2).sum()
        return bool(np.all(np.abs(surplus) <= _MOST_DEVIATIONS * np.sqrt(variance + 1)))


def _agrees(table: Ints, episodes: Episodes, played: Ints) -> bool:
    """Return whether a table (steps, states) holds what was played (steps, episodes) in the episodes' states."""
    return np.array_equal(np.take_along_axis(table, episodes.states[..., 0].astype(np.intp), axis=1), played)
