"""Asking any object with ``predict`` what it does, and finding out whether that can be scored exactly."""

import inspect
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from evswap_baselines.mdp.states import states_of
from evswap_baselines.policies.built_in import Policy
from evswap_gym import InputError, Scenario
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.base.maxima import MAX_MASK_PHASES
from evswap_gym.errors import listing
from evswap_gym.simulation.dispatch import ACTION_MODES, Dispatch
from evswap_gym.simulation.observation import observer_of
from evswap_gym.simulation.simulator import Simulator, spawn_generators
from evswap_gym.simulation.station import Station, station_of

_ROWS_PER_CALL = 4096
"""Small enough that a network's layers stay in the processor's cache."""


def check_spaces(policy: Any, station: Station, dispatch: Dispatch) -> None:
    """Refuse a policy that says it was made for other spaces."""
    width = len(observer_of(station).names)
    shape = getattr(getattr(policy, "observation_space", None), "shape", (width,))
    if shape is None or tuple(shape) != (width,):
        raise InputError(f"its observations have shape {shape}, but this scenario's have shape ({width},)")
    if getattr(policy, "action_mode", None) not in (None, dispatch.mode):
        raise InputError(f"it acts in {policy.action_mode!r} mode, not {dispatch.mode!r}")
    space = getattr(policy, "action_space", None)
    if space is not None and getattr(space, "n", None) != len(dispatch):
        raise InputError(
            f"its action space is {space}, but this scenario's in {dispatch.mode!r} mode is {dispatch.space()}"
        )


def only_fitting_mode(policy: Any, scenario: Scenario) -> str:
    """The action mode of a policy that does not record it, from the size of its action space."""
    station = station_of(scenario)
    modes = ACTION_MODES if len(station.phases) <= MAX_MASK_PHASES else ACTION_MODES[:2]
    sizes = {mode: len(Dispatch.of(station, mode)) for mode in modes}
    fitting = [mode for mode in modes if sizes[mode] == policy.action_space.n]
    if len(fitting) > 1:
        raise InputError(f"its action space fits the modes {listing(fitting)}; say which with --action-mode")
    if not fitting:
        offered = ", ".join(f"{size} in {mode!r} mode" for mode, size in sizes.items())
        raise InputError(f"its action space is {policy.action_space}, but this scenario has {offered}")
    return fitting[0]


class Player:
    """A policy on a station. Its ``predict`` may take batches or single observations, and may leave
    out SB3's keywords."""

    def __init__(self, policy: Any, station: Station, action_mode: str, deterministic: bool) -> None:
        if not callable(getattr(policy, "predict", None)):
            raise InputError(f"{type(policy).__name__} has no predict method")
        self.policy, self.station, self.deterministic = policy, station, deterministic
        self.dispatch = Dispatch.of(station, action_mode)
        check_spaces(policy, station, self.dispatch)
        parameters = inspect.signature(policy.predict).parameters
        takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
        self._keywords = [key for key in ("state", "episode_start", "deterministic") if takes_any or key in parameters]
        network = getattr(policy, "policy", policy)
        self._network = network if hasattr(network, "obs_to_tensor") else None
        self._at_home = isinstance(policy, Policy) and policy.station.scenario == station.scenario

    def _predict(self, observations: Floats, memory: Any, starts: Bools) -> tuple[Any, Any]:
        given = {"state": memory, "episode_start": starts, "deterministic": self.deterministic}
        answer = self.policy.predict(observations, **{key: given[key] for key in self._keywords})
        return answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)

    @cached_property
    def takes_batches(self) -> bool:
        if self._network is not None or isinstance(self.policy, Policy):
            return True
        row = observer_of(self.station).observe(np.zeros(1, int), np.zeros((1, len(self.station.phases)), int))[0]
        try:
            # Two rows, a number that no observation's length can be mistaken for.
            return np.size(self._predict(np.repeat(row, 2, axis=0), None, np.ones(2, bool))[0]) == 2
        except Exception:  # a real fault comes up again when it is given one observation
            return False

    def act(self, observations: Floats, memory: Any = None, first: bool = False) -> tuple[Ints, Any]:
        """An action for each row. Without batches, ``memory`` is only of use with one row."""
        if self.takes_batches:
            actions, memory = self._predict(observations, memory, np.full(len(observations), first))
        else:
            answers = [self._predict(row, memory, np.full(1, first)) for row in observations]
            actions, memory = [action for action, _ in answers], answers[-1][1]
        if np.size(actions) != len(observations):
            raise InputError(f"predict gave {np.size(actions)} actions for {len(observations)} observations")
        return self.dispatch.checked(actions).ravel(), memory

    @cached_property
    def _kind(self) -> str:
        """How it behaves in play: "fixed" by the observation, "varying", or with "memory"."""
        if self._at_home:
            return "fixed"
        # A network is a pure function of its input, so one step shows whether it is recurrent.
        steps = 1 if self._network is not None else min(self.station.steps, 500)
        simulator = Simulator(self.station.scenario, self.dispatch.mode, 32 if self.takes_batches else 1)
        simulator.reset(np.arange(simulator.copies), spawn_generators(0, simulator.copies))
        seen, taken, memory = [simulator.observe()], [], None
        for step in range(steps):
            actions, memory = self.act(seen[-1].copy(), memory, first=step == 0)
            if memory is not None:
                return "memory"
            taken.append(actions)
            seen.append(simulator.step(actions)[0])
        if self._network is not None:
            return "fixed" if self.deterministic else "varying"
        order = np.random.default_rng(0).permutation(steps * simulator.copies)
        try:
            again, _ = self.act(np.concatenate(seen[:-1])[order])
        except (ValueError, IndexError):  # it has kept something of the batch's size
            return "memory"
        return "fixed" if np.array_equal(again, np.concatenate(taken)[order]) else "varying"

    @property
    def obstacle(self) -> str | None:
        """Why the policy cannot be scored exactly, if so."""
        if self._kind == "memory":
            return "the policy has memory"
        if self._kind == "varying" and self._network is None and not hasattr(self.policy, "action_probabilities"):
            return "the policy is random or has memory, and has no action_probabilities method"
        return None

    def decisions(self) -> Iterator[Ints | Floats]:
        """For each step: the action in each state, or the chance (actions, states) of each action."""
        steps, counts = self.station.steps, states_of(self.station).counts
        if self._at_home:
            yield from (self.policy.everywhere(step) for step in range(steps))
            return
        random = self._kind == "varying" or (not self.deterministic and hasattr(self.policy, "action_probabilities"))
        ask = self._probabilities if random else lambda rows: self.act(rows)[0]
        batch = max(1, _ROWS_PER_CALL // len(counts))
        for first in range(0, steps, batch):
            rows = observer_of(self.station).observe(np.arange(first, min(first + batch, steps)), counts)
            rows = rows.reshape(-1, rows.shape[-1])
            answers = np.concatenate([ask(part) for part in np.array_split(rows, -(-len(rows) // _ROWS_PER_CALL))])
            for start in range(0, len(rows), len(counts)):
                yield np.ascontiguousarray(answers[start : start + len(counts)].T)

    def _probabilities(self, observations: Floats) -> Floats:
        network, actions = self._network, len(self.dispatch)
        if hasattr(self.policy, "action_probabilities") or network is None:
            chances = np.asarray(self.policy.action_probabilities(observations), dtype=float)
        elif hasattr(network, "get_distribution"):
            distribution = network.get_distribution(network.obs_to_tensor(observations)[0]).distribution
            chances = distribution.probs.detach().cpu().numpy().astype(float)
        else:  # ε-greedy, as DQN plays when it is not deterministic
            explore = getattr(self.policy, "exploration_rate", 0.0)
            chances = np.full((len(observations), actions), explore / actions)
            chances[np.arange(len(chances)), network.predict(observations, deterministic=True)[0]] += 1 - explore
        if chances.shape != (len(observations), actions):
            raise InputError(f"action_probabilities gave shape {chances.shape}, not {(len(observations), actions)}")
        totals = chances.sum(axis=1, keepdims=True)
        if not (chances.min() >= 0 and np.abs(totals - 1).max() < 1e-3):
            raise InputError("action_probabilities gave rows that are negative or do not sum to 1")
        return chances / totals
