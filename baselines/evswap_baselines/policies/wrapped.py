"""Playing a model through copies of the wrappers that it was trained behind.

Nothing is assumed of what a wrapper does. The station under each copy is held in one state for a whole episode,
which gives what the model sees, and the order that comes out, at every step and state. That table is then held
against episodes that run freely. If they agree, the agent is a function of step and state, and is scored exactly.
"""

import copy
import pickle
import random
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from evswap_baselines.mdp.states import count_all_states, states_of
from evswap_baselines.policies.player import Player
from evswap_baselines.policies.view import View
from evswap_baselines.running.progress import track
from evswap_gym import InputError
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.simulation.simulator import spawn_generators

_LANES = 64
_TRIAL_EPISODES = 8
_MOST_ROWS = 3_000_000
"""Of a table, each of which takes a step through the wrappers."""

_Place = tuple[int, int, tuple[int, ...]]
"""A step, a regime, and the batteries in each phase."""
_Record = list[tuple[_Place, int, tuple[int, ...]]]
"""For each of the agent's decisions: where it was, a hash of what it saw, and the rules that reached the station."""


class _Puppet:
    """Stands in for an env's simulator. It plays one given episode, and notes the orders that reach it."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._simulator = view.simulator(1)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._simulator, name)

    def prepare(self, generator: Generator, held: tuple[int, Ints] | None) -> None:
        self._generator = generator
        self._held = held
        self.is_over = False
        self.totals = self._simulator.blank_outcome()
        self.rules = list[int]()

    @property
    def where(self) -> _Place:
        simulator = self._simulator
        return int(simulator.steps[0]), int(simulator.regimes[0]), tuple(simulator.phase_counts[0].tolist())

    def reset(self, copies: Ints, generators: Any, options: Any = None) -> None:
        """A score is of the scenario's own start, whatever options a wrapper sets."""
        self._simulator.reset(copies, [self._generator])
        if self._held is not None:
            self._simulator.place(0, *self._held)

    def step_one(self, action: Any) -> tuple[Floats, float, bool, dict[str, Any]]:
        simulator = self._simulator
        depleted = self._simulator.phase_counts.sum(axis=1)
        if self.is_over:
            simulator.watchers[:] = []
        else:
            simulator.watchers[:] = [self._add_up]
        observation, reward, finished, info = simulator.step_one(action)
        self.rules.append(self._view.rules(action, depleted).item())
        self.is_over |= finished
        if self._held is not None:
            simulator.place(0, *self._held)
            state = {"depleted": int(self._held[1].sum()), "phase_counts": self._held[1].astype(np.int64)}
            observation = simulator.observe()[0]
            info = info | state | ({"regime": self._held[0]} if "regime" in info else {})
        return observation, reward, finished, info

    def _add_up(self, before: Ints, outcome: Floats) -> None:
        self.totals += outcome


def _joined(parts: Sequence[Any]) -> Any:
    if isinstance(parts[0], dict):
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    return np.concatenate(parts)


def _random_states(envs: Sequence[Any]) -> bytes:
    """Of the streams that a wrapper would usually draw from. This finds even one that rarely acts on its draws."""
    own = [env.unwrapped.envs[0].unwrapped.np_random for env in envs]
    return pickle.dumps((own, np.random.get_state(), random.getstate()))


class WrappedPlayer(Player):
    usual_episodes = 512
    _remembers = _draws = False

    @property
    def _wrappers(self) -> str:
        assert self.origin.layers is not None
        return ", ".join(self.origin.layers.names)

    def _check_spaces(self) -> None:
        assert self.origin.layers is not None
        self._check_fit(*self.origin.layers.spaces)

    def _play(
        self,
        generators: Sequence[Generator],
        held: Sequence[tuple[int, Ints]] | None = None,
        choose: Callable[[int], Any] | None = None,
        seed: int = 0,
        recording: bool = True,
    ) -> tuple[list[_Record], Floats]:
        """An episode for each generator. ``choose`` stands in for the agent; ``seed`` is for the wrappers' draws."""
        layers = self.origin.layers
        count = len(generators)
        assert layers is not None
        if layers.shared.names:
            width = layers.lanes
        else:
            width = count
        puppets = [_Puppet(self.view) for _ in range(-(-count // width) * width)]
        for lane, puppet in enumerate(puppets):
            puppet.prepare(generators[lane] if lane < count else np.random.default_rng(0), held and held[lane % count])  # type: ignore[arg-type]
        try:
            envs = [layers.build(puppets[at : at + width], seed + at) for at in range(0, len(puppets), width)]
            if choose:
                before = _random_states(envs)
            else:
                before = None
            records = self._run(envs, puppets, choose, recording)
            self._draws |= before is not None and _random_states(envs) != before
        except InputError:
            raise
        except Exception as error:  # the user's own code runs here
            raise InputError(f"it cannot be played through {self._wrappers}: {type(error).__name__}: {error}") from None
        return records[:count], np.hstack([puppet.totals for puppet in puppets[:count]])

    def _run(
        self, envs: list[Any], puppets: list[_Puppet], choose: Callable[[int], Any] | None, recording: bool
    ) -> list[_Record]:
        records: list[_Record] = [[] for _ in puppets]
        seen = _joined([env.reset() for env in envs])
        memory = None
        starts = np.ones(len(puppets), bool)
        for _ in range(100 * self.station.steps):
            playing = [lane for lane, puppet in enumerate(puppets) if not puppet.is_over]
            if not playing:
                return records
            masks = self._masks(envs)
            if choose:
                actions, memory = (choose(len(puppets)), None)
            else:
                actions, memory = self._predict(seen, memory, starts, **masks)
            self._remembers |= memory is not None
            inputs = [*(seen.values() if isinstance(seen, dict) else [seen]), *masks.values()]
            before = [
                (puppets[lane].where, hash(tuple(each[lane].tobytes() for each in inputs)))
                for lane in playing
                if recording
            ]
            stepped = [env.step(some) for env, some in zip(envs, np.split(np.asarray(actions), len(envs)), strict=True)]
            seen = _joined([each[0] for each in stepped])
            starts = np.concatenate([each[2] for each in stepped])
            if any(starts[lane] and not puppets[lane].is_over for lane in playing):
                raise InputError(f"an episode ends before the horizon behind {self._wrappers}, so it has no whole cost")
            for lane, facts in zip(playing if recording else (), before, strict=True):
                records[lane].append((*facts, tuple(puppets[lane].rules)))
            for puppet in puppets:
                puppet.rules.clear()
        raise InputError(f"an episode never reaches the horizon behind {self._wrappers}")

    def _masks(self, envs: list[Any]) -> dict[str, Any]:
        if "action_masks" in self._parameters:
            try:
                return {"action_masks": np.stack([mask for env in envs for mask in env.env_method("action_masks")])}
            except AttributeError:
                pass
        return {}

    def _at_random(self) -> Callable[[int], Any]:
        space = copy.deepcopy(self.agent.action_space)
        space.seed(0)
        return lambda count: np.array([space.sample() for _ in range(count)])

    @cached_property
    def _table(self) -> Ints | str:
        """The rule at each step, regime and state, or why there is no such table."""
        station = self.station
        irregular = f"what the agent sees or does behind {self._wrappers} "
        if not self.deterministic:
            return f"the policy samples its actions behind {self._wrappers}"
        if count_all_states(station) * station.steps > _MOST_ROWS:
            return f"asking the agent about every state through {self._wrappers} would be too slow"
        own = self._play(spawn_generators(1, _TRIAL_EPISODES))[0]
        if self._remembers:
            return "the policy has memory"
        once, again = (self._play(spawn_generators(2, 2), choose=self._at_random(), seed=seed)[0] for seed in (1, 9999))
        if any(len(rules) != 1 for record in own + once for _, _, rules in record):
            return f"the agent does not decide at every step behind {self._wrappers}"
        if self._draws or once != again:
            return irregular + "is random"
        sights = {place: sight for record in own + once for place, sight, _ in record}
        orders = {place: rules for record in own for place, _, rules in record}

        def agree(records: list[_Record], with_orders: bool) -> bool:
            rows = (row for record in records for row in record)
            return all(
                sights.get(place, sight) == sight
                and len(rules) == 1
                and (not with_orders or orders.get(place, rules) == rules)
                for place, sight, rules in rows
            )

        if not (agree(own, True) and agree(once, False)):
            return irregular + "depends on more than the step and the state"
        held = [(regime, counts) for regime in range(len(station.regimes)) for counts in states_of(station).counts]
        table = []
        at_once = max(_LANES, self.origin.layers.lanes if self.origin.layers else 1)
        for first in track(range(0, len(held), at_once), "Asking the agent through its wrappers"):
            some = held[first : first + at_once]
            records = self._play(spawn_generators(3, len(some)), some)[0]
            if not agree(records, True) or any(len(record) != station.steps for record in records):
                return irregular + "depends on more than the step and the state"
            table += [np.array([rules[0] for _, _, rules in record]) for record in records]
        return np.array(table).T.reshape(station.steps, len(station.regimes), -1)

    @property
    def obstacle(self) -> str | None:
        if isinstance(self._table, str):
            return self._table
        return None

    def decisions(self) -> Iterator[Ints | Floats]:
        assert not isinstance(self._table, str)
        yield from self._table

    def simulate(self, generators: Sequence[Generator]) -> Floats:
        at_once = max(4 * _LANES, self.origin.layers.lanes if self.origin.layers else 1)
        firsts = track(range(0, len(generators), at_once), "Simulating through the wrappers")
        return np.hstack([self._play(generators[at : at + at_once], seed=at, recording=False)[1] for at in firsts])
