"""Playing whole episodes of a task with any agent, through its wrappers."""

import copy
import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.random import Generator

from evswap_baselines.adapters.agent_info import AgentInfo, predict_of
from evswap_baselines.adapters.random_streams import stream_states
from evswap_baselines.adapters.recording import Episodes, RecordingSimulator
from evswap_gym import InputError
from evswap_gym.base.arrays import Bools, Ints
from evswap_gym.simulation.simulator import spawn_generators
from evswap_gym.simulation.task import Task

_SB3_KEYWORDS = ("state", "episode_start", "deterministic")


def _map_rows(function: Callable[..., Any], *batches: Any) -> Any:
    """Apply a function to batches of observations, which may be arrays, or dicts or tuples of them."""
    if isinstance(batches[0], dict):
        return {key: _map_rows(function, *(batch[key] for batch in batches)) for key in batches[0]}
    if isinstance(batches[0], tuple):
        return tuple(_map_rows(function, *parts) for parts in zip(*batches, strict=True))
    return function(*batches)


def _rows(batch: Any, rows: Any) -> Any:
    return _map_rows(lambda array: array[rows], batch)


def _hashes(batch: Any) -> Ints:
    """Return a number for each row that changes with any entry of it."""
    columns: list[Any] = []
    _map_rows(lambda array: columns.append(np.reshape(array, (len(array), -1))), batch)
    bits = (np.hstack(columns).astype(float) + 0.0).view(np.uint64)
    weights = (2 * np.arange(bits.shape[1], dtype=np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    hashes: Ints = ((bits ^ (bits >> np.uint64(29))) * weights).sum(axis=1)
    return hashes


@dataclass
class Trace:
    """What an audit wants to know of some episodes, beyond their states and rules."""

    inputs: list[Ints] = field(default_factory=list)
    """For each of the agent's decisions, a hash of what it was given in each episode."""
    has_memory: bool = False
    decides_every_step: bool = True
    wrappers_draw: bool = False


class Predictor:
    """Calls a ``predict`` that may take batches or single observations, and may lack SB3's keywords."""

    def __init__(self, agent: Any, deterministic: bool) -> None:
        self._predict = predict_of(agent)
        self._deterministic = deterministic
        try:
            parameters = inspect.signature(self._predict).parameters
        except ValueError:  # a function written in C
            parameters = inspect.Signature().parameters
        takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
        takes_any = takes_any and hasattr(agent, "predict")
        self._keywords = [key for key in _SB3_KEYWORDS if takes_any or key in parameters]
        self.takes_masks = "action_masks" in parameters

    def __call__(self, observations: Any, memory: Any, starts: Bools, masks: Any = None) -> tuple[Any, Any]:
        """Return the actions and the new memory."""
        given = dict(zip(_SB3_KEYWORDS, (memory, starts, self._deterministic), strict=True))
        keywords = {key: given[key] for key in self._keywords}
        if masks is not None:
            keywords["action_masks"] = masks
        answer = self._predict(observations, **keywords)
        if isinstance(answer, tuple) and len(answer) == 2:
            return answer
        return answer, None


class PolicyAdapter:
    """An agent on a task whose envs all have the same stations."""

    def __init__(self, info: AgentInfo, task: Task, deterministic: bool = True) -> None:
        self.info = info
        self.task = task
        self.deterministic = deterministic
        self.stack = info.stack
        self._exploration_rate = 0.0
        if not deterministic and info.is_a_model and info.sb3_policy is not None:
            self._exploration_rate = getattr(info.agent, "exploration_rate", 0.0)
        # DQN's own predict explores in all rows of a batch or in none, which would tie the episodes together.
        self._predictor = Predictor(info.agent, deterministic or self._exploration_rate > 0)

    @cached_property
    def trial_predictor(self) -> Predictor:
        """Asks the agent's copy for probes and audits."""
        return Predictor(self.info.trial_agent, self.deterministic)

    @property
    def takes_batches(self) -> bool:
        """Whether ``predict`` gives an action for each row of a batch."""
        if self.info.takes_batches is None:
            self.info.takes_batches = self.info.sb3_policy is not None or self._tries_a_batch()
        return self.info.takes_batches

    def _tries_a_batch(self) -> bool:
        # Two rows cannot be mistaken for the entries of one observation.
        with self._wrapper_errors():
            envs, _ = self._build(spawn_generators(0, 2), keep_steps=False, held_states=None)
            observations = _rows(_join([env.reset() for env in envs]), slice(2))
        try:
            actions = self.trial_predictor(observations, None, np.ones(2, bool), self._masks(envs, 2))[0]
            return np.size(actions) == 2 * np.prod(envs[0].action_space.shape)
        except Exception:  # a real fault comes up again when it is given one observation
            return False

    def act(
        self, predictor: Predictor, observations: Any, starts: Bools, memory: Any = None, masks: Any = None
    ) -> tuple[Any, Any]:
        """Return an action for each row, and the new memory. Without batches, memory works for one row only."""
        count = len(starts)
        if self.takes_batches:
            actions, memory = predictor(observations, memory, starts, masks)
        else:
            answers = [
                predictor(_rows(observations, row), memory, starts[[row]], None if masks is None else masks[row])
                for row in range(count)
            ]
            actions = [np.asarray(action) for action, _ in answers]
            memory = answers[-1][1]
        actions = np.asarray(actions)
        if self._exploration_rate:
            explores = np.random.random(count) < self._exploration_rate
            actions = np.where(explores, np.random.randint(self.info.agent.action_space.n, size=count), actions)
        return actions, memory

    def play(
        self,
        generators: Sequence[Generator],
        keep_steps: bool = False,
        held_states: Ints | None = None,
        trace: Trace | None = None,
        report: Callable[[int], None] | None = None,
    ) -> Episodes:
        """Play an episode for each generator, side by side.

        Args:
            generators: They fix the arrivals, the charging times and the regimes.
            keep_steps: Whether to keep each step's states and rules.
            held_states: A state's number for each episode, into which it is put back after every step.
            trace: Receives what an audit needs. The agent's trial copy then plays.
            report: Is told the number of each decision, for a progress bar.
        """
        predictor = self._predictor if trace is None else self.trial_predictor
        count = len(generators)
        with self._wrapper_errors():
            envs, simulators = self._build(generators, keep_steps, held_states)
            stream_before = _wrapper_streams(envs) if trace else None
            observations = _join([env.reset() for env in envs])
        if not all(simulator.has_begun for simulator in simulators):
            raise InputError(
                f"{self.wrapper_names} replaces the env underneath at a reset, so the scenario to score never plays; "
                "give wrapper, a function that wraps a bare env without that layer"
            )
        starts = np.ones(count, bool)
        memory = None
        with self._fresh_noise(count) as resample_noise:
            for decision in range(100 * simulators[0].last_steps.item(0)):
                if all(simulator.is_over for simulator in simulators):
                    break
                if report is not None:
                    report(decision)
                resample_noise(decision)
                seen = _rows(observations, slice(count))
                masks = self._masks(envs, count)
                if trace is not None:
                    trace.inputs.append(_hashes(seen if masks is None else (seen, masks)))
                    trace.decides_every_step &= all(each.steps.item(0) == decision for each in simulators)
                actions, memory = self.act(predictor, seen, starts, memory, masks)
                observations = self._step(envs, simulators, actions, count)
                starts = np.zeros(count, bool)
                if trace is not None and memory is not None:
                    trace.has_memory = True
                    break
            else:
                raise InputError(f"an episode never reaches the horizon behind {self.wrapper_names}")
        if trace is not None:
            trace.decides_every_step &= len(trace.inputs) == simulators[0].last_steps.item(0)
            trace.wrappers_draw = bool(self.stack.names) and _wrapper_streams(envs) != stream_before
        return Episodes.join([simulator.episodes() for simulator in simulators], count)

    @property
    def wrapper_names(self) -> str:
        """The wrappers that may change what the agent sees or does."""
        return ", ".join(self.stack.names)

    @contextmanager
    def _wrapper_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # the user's own code runs here
            if not self.stack.names:
                raise
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"it cannot be played through {self.wrapper_names}: {cause}") from error

    def _build(
        self, generators: Sequence[Generator], keep_steps: bool, held_states: Ints | None
    ) -> tuple[list[Any], list[RecordingSimulator]]:
        """Return vector envs for these episodes, and their simulators. Spare envs fill a stack of fixed width."""
        width = self.stack.width or len(generators)
        spare = -len(generators) % width
        generators = [*generators, *[np.random.default_rng(0)] * spare]
        if held_states is not None:
            held_states = np.pad(held_states, (0, spare))
        per_simulator = width if self.stack.is_native else 1
        simulators = []
        for first in range(0, len(generators), per_simulator):
            own = slice(first, first + per_simulator)
            held = None if held_states is None else held_states[own]
            simulators.append(RecordingSimulator(self.task, generators[own], keep_steps, held))
        # The wrappers' own streams come from the global one, which the scorer has seeded.
        seeds = np.random.randint(2**31, size=len(simulators)).tolist()
        per_stack = width // per_simulator
        envs = []
        for first in range(0, len(simulators), per_stack):
            own = slice(first, first + per_stack)
            envs += self.stack.build(simulators[own], seeds[own])
        return envs, simulators

    def _step(self, envs: list[Any], simulators: list[RecordingSimulator], actions: Any, count: int) -> Any:
        shape = envs[0].action_space.shape
        if actions.size != count * np.prod(shape):
            raise InputError(f"predict gave {actions.size} actions for {count} observations")
        actions = actions.reshape(count, *shape)
        width = envs[0].num_envs
        if count < len(envs) * width:
            actions = actions[np.arange(len(envs) * width) % count]
        with self._wrapper_errors():
            results = [env.step(actions[place * width : (place + 1) * width]) for place, env in enumerate(envs)]
        dones = np.concatenate([result[2] for result in results])
        if dones.any() and not all(simulators[env // simulators[0].num_envs].is_over for env in np.flatnonzero(dones)):
            raise InputError(f"an episode ends before the horizon behind {self.wrapper_names}, so it has no whole cost")
        return _join([result[0] for result in results])

    def _masks(self, envs: list[Any], count: int) -> Any:
        """Return the action masks, if the agent takes them and its env has them."""
        if not self._predictor.takes_masks:
            return None
        try:
            return np.stack([mask for env in envs for mask in env.env_method("action_masks")])[:count]
        except AttributeError:
            return None

    @contextmanager
    def _fresh_noise(self, count: int) -> Iterator[Callable[[int], None]]:
        """Give each episode of a sampling gSDE policy noise of its own, and put the policy's noise back afterwards."""
        policy = getattr(self.info.agent, "policy", self.info.agent)
        actor = getattr(policy, "actor", policy)
        if self.deterministic or not getattr(actor, "use_sde", False):
            yield lambda decision: None
            return
        every = getattr(self.info.agent, "sde_sample_freq", -1)
        original = actor.action_dist
        actor.action_dist = copy.copy(original)
        try:
            yield partial(_resample_noise, actor, count, every)
        finally:
            actor.action_dist = original


def _resample_noise(actor: Any, count: int, every: int, decision: int) -> None:
    if decision == 0 or (every > 0 and decision % every == 0):
        actor.reset_noise(count)


def _join(batches: Sequence[Any]) -> Any:
    if len(batches) == 1:
        return batches[0]
    return _map_rows(lambda *arrays: np.concatenate(arrays), *batches)


def _wrapper_streams(envs: Sequence[Any]) -> tuple[Any, ...]:
    """Return the states of the streams that wrappers usually draw from. This shows even a draw that is rarely used."""
    bare = [single.unwrapped for env in envs for single in getattr(env.unwrapped, "envs", ())]
    return stream_states(), [each.np_random.bit_generator.state for each in bare]
