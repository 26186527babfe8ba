"""The plain loop. A policy's score is the mean cost, in the bare env, of the episodes that this loop plays.

Every other path is only a faster way to the same number, and must agree with this one before it is used.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np

from evswap_baselines.scoring.agent.info import AgentInfo
from evswap_baselines.scoring.playing.recording import Episodes, Recording
from evswap_gym import Family, Network, Scenario, load_family
from evswap_gym.families.family import family_of_one
from evswap_gym.ids import FAMILY_ENV
from evswap_gym.simulation.task import Task
from evswap_gym.tasks import make_task


def episode_seeds(seed: int, count: int) -> list[int]:
    """Return the seeds of a score's episodes. Those of two scores that have different seeds hardly ever meet."""
    first = int(np.random.SeedSequence(seed).generate_state(1)[0])
    return [(first + episode) % 2**31 for episode in range(count)]


@dataclass(frozen=True)
class Place:
    """A scenario to score on. If it is a station of a suite, ``number`` says which."""

    scenario: Scenario | Network
    suite: Family | None = None
    number: int = 0
    could_be_a_family: bool = False
    """Whether it is in a suite all of whose stations ``EVSwapFamily-v0`` can play."""


@dataclass(frozen=True, eq=False)
class Player:
    """An agent in the env of one kind and action mode, on one scenario."""

    info: AgentInfo
    place: Place
    env_id: str
    action_mode: str
    deterministic: bool = True

    @cached_property
    def _alone(self) -> dict[str, Any]:
        """The stations of an env that holds this scenario and no other. A station of a suite keeps its number."""
        place = self.place
        if self.env_id != FAMILY_ENV or isinstance(place.scenario, Network):
            return {"scenario": place.scenario}
        if place.suite is None:
            return {"family": family_of_one(place.scenario)}
        return {"family": load_family(place.suite, 1, start_station=place.number - place.suite.start)}

    @cached_property
    def task(self) -> Task:
        """The task of that env."""
        return make_task(*self._alone.values(), self.action_mode, self.env_id)  # type: ignore[call-arg]

    @property
    def is_in_a_family(self) -> bool:
        """Whether the plain loop's env holds all the stations of a suite."""
        return self.env_id == FAMILY_ENV and self.place.suite is not None

    @property
    def reset_arguments(self) -> dict[str, Any]:
        """What ``reset`` is told beside the seed."""
        if self.is_in_a_family:
            return {"options": {"station": self.place.number}}
        return {}

    def make_bare_env(self, whole_suite: bool = False) -> Any:
        """Return a new env. The faster paths take one of this scenario alone."""
        stations = {"family": self.place.suite} if whole_suite and self.is_in_a_family else self._alone
        return gymnasium.make(self.env_id, **stations, action_mode=self.action_mode).unwrapped


class PlainLoop:
    """One env behind the agent's wrappers, in which the user's own agent plays episode after episode."""

    def __init__(self, player: Player, first_seed: int) -> None:
        self._reset_arguments = player.reset_arguments
        self.bare = player.make_bare_env(whole_suite=True)
        self._recording = Recording(self.bare.simulator, str(player.info.wrappers))
        # The right episodes play also behind a wrapper that passes on no seed or no options.
        self.bare.np_random = np.random.default_rng(first_seed)
        self.bare.simulator.fixed_options = player.reset_arguments.get("options", {})
        self.env = player.info.wrappers(self.bare)
        self.actor = player.info.actor(player.deterministic)

    def play(self, seed: int, watch: Callable[[Any, Any], None] | None = None) -> Episodes:
        """Return what reaches the bare env in one episode. ``watch`` is shown each observation and its masks."""
        observation, _ = self.env.reset(seed=seed, **self._reset_arguments)
        self._recording.begin()
        self.actor.begin(self.env.action_space)
        terminated = False
        while not (terminated or self._recording.is_over):
            masks = self.actor.masks_in(self.env)
            if watch is not None:
                watch(observation, masks)
            observation, _, terminated, _, _ = self.env.step(self.actor.act(observation, masks))
        return self._recording.take()
