"""An agent on one scenario, with all that it takes to make its env and let it act."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np

from evswap_baselines.adapters.agent_info import AgentInfo
from evswap_baselines.playing.plain_loop import plain_loop
from evswap_baselines.playing.recording import Episodes, UnplayableError
from evswap_gym import Family, InputError, Network, Scenario, load_family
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

    def _env_arguments(self, whole_suite: bool) -> dict[str, Any]:
        if whole_suite and self.is_in_a_family:
            return {"family": self.place.suite, "action_mode": self.action_mode}
        return {**self._alone, "action_mode": self.action_mode}

    def make_bare_env(self, whole_suite: bool = False) -> Any:
        """Return a new env. The faster paths take one of this scenario alone."""
        return gymnasium.make(self.env_id, **self._env_arguments(whole_suite)).unwrapped

    def actor(self, on_a_copy: bool = False) -> Any:
        """Return a new way to call the agent."""
        return self.info.actor(self.deterministic, on_a_copy)

    def play_plainly(
        self,
        seeds: Sequence[int],
        begin_acting: Callable[[Any], Callable[[Any], Any]] | None = None,
        watch_env: Callable[[Any, Any], None] | None = None,
    ) -> Iterator[Episodes]:
        """Yield the episodes of the plain loop.

        A check gives ``begin_acting`` to watch the agent, and ``watch_env`` to be shown the bare and the wrapped env.
        """

        def wrapper(bare: Any) -> Any:
            # The right episodes play also behind a wrapper that passes on no seed or no options.
            bare.np_random = np.random.default_rng(seeds[0])
            bare.simulator.fixed_options = self.reset_arguments.get("options", {})
            env = self.info.wrappers(bare)
            if watch_env is not None:
                watch_env(bare, env)
            return env

        arguments = self._env_arguments(whole_suite=True)
        begin_acting = begin_acting or self._acting()
        try:
            yield from plain_loop(self.env_id, arguments, wrapper, begin_acting, seeds, self.reset_arguments)
        except UnplayableError as error:
            raise InputError(str(error).format(wrappers=self.info.wrappers)) from None

    def _acting(self) -> Callable[[Any], Callable[[Any], Any]]:
        actor = self.actor()

        def begin_acting(env: Any) -> Callable[[Any], Any]:
            actor.begin(env.action_space)
            return lambda observation: actor.act(observation, actor.masks_in(env))

        return begin_acting
