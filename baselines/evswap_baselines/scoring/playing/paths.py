"""Choosing how an agent plays: side by side if that agrees with the plain loop, and otherwise in that loop."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from evswap_baselines.scoring.agent.batching import are_equal
from evswap_baselines.scoring.agent.fingerprint import StateWatch
from evswap_baselines.scoring.agent.guest import Guest
from evswap_baselines.scoring.playing.batches import SideBySide, play_without_wrappers
from evswap_baselines.scoring.playing.evidence import DisagreementError, Evidence, HasMemoryError
from evswap_baselines.scoring.playing.plain_loop import PlainLoop, Player, episode_seeds
from evswap_baselines.scoring.playing.recording import Episodes
from evswap_gym.base.waiting import bar, track
from evswap_gym.simulation.station import Station

TABLE = "table"
HELD_STATES = "held states"
BATCHES = "batches"
PLAIN_LOOP = "plain loop"
PATHS = (TABLE, HELD_STATES, BATCHES, PLAIN_LOOP)
"""What ``Score.path`` can be, from the fastest to the slowest."""

_CHECKED_STEPS = 4000
_FEWEST_EPISODES = 4
_MOST_EPISODES = 16
_EPISODES_OF_KNOWN_CODE = 2
"""A library's neural network with no wrappers has few ways to surprise, and is slow on single observations."""
_IN_ONE_SIMULATOR = 1024
_SIDE_BY_SIDE = 64
"""The episodes that are played at once, where they share a simulator and where each has its own."""
_NUMBERS_AT_ONCE = 25_000_000
"""The most numbers that are kept of the steps of one batch of episodes."""


@dataclass
class Findings:
    """What checks have shown of an agent. A suite's other stations, and a run's other scorings, go by them.

    A path that has failed once is not tried again.
    """

    failed_tables: int = 0
    """How many of the ways to make a table have failed."""
    has_a_table: bool = False
    why_no_table: str | None = None
    takes_batches: bool | None = None
    may_lapse: bool = False
    """Whether a rare mistake could last: the agent's own code has memory or is random, or its wrappers are random."""

    def note_hidden_memory(self) -> None:
        """Leave only the plain loop to an agent whose state has changed where the first episodes did not show it."""
        self.takes_batches = False
        self.may_lapse = True


@dataclass(frozen=True, eq=False)
class Paths:
    """The ways in which one agent can play one scenario.

    Attributes:
        player: The agent and its scenario.
        stations: The stations that play in each episode.
        seed: Fixes the episodes.
        guest: Gives the context in which the user's code runs.
        findings: What is known of the agent so far. The checks add to it.
        is_checked: Whether to check a path here, even if it has passed elsewhere.
    """

    player: Player
    stations: Sequence[Station]
    seed: int
    guest: Guest
    findings: Findings
    is_checked: bool

    @cached_property
    def need_no_check(self) -> bool:
        """Whether it is a built-in policy on its own scenario, with no wrappers."""
        info = self.player.info
        return info.is_built_in and not info.wrappers.names and info.agent.scenario == self.player.place.scenario

    @property
    def is_a_sampling_network(self) -> bool:
        """Whether it is a library's neural network that samples. Each row of a batch then has draws of its own."""
        return self.player.info.is_known_code and not self.player.deterministic

    @cached_property
    def evidence(self) -> Evidence:
        """The first episodes of the plain loop."""
        count = int(np.clip(_CHECKED_STEPS // self.stations[0].steps, _FEWEST_EPISODES, _MOST_EPISODES))
        if self.player.info.has_only_known_code:
            count = _EPISODES_OF_KNOWN_CODE
        with self.guest.playing():
            return Evidence(self.player, episode_seeds(self.seed, count))

    @property
    def evidence_so_far(self) -> Evidence | None:
        """The same, if they have been played."""
        return vars(self).get("evidence")

    @contextmanager
    def asking_out_of_turn(self) -> Iterator[None]:
        """Run a faster path in this block. It fails if that changes the agent, as one that notes rare states does."""
        with self.guest.playing():
            watch = StateWatch(self.player.info.spare)
            yield
            watch.look()
        if watch.why_not_fixed:
            raise HasMemoryError("the policy has memory: its state changes in some states of the station")

    @property
    def takes_batches(self) -> bool:
        """Whether episodes may be played side by side."""
        findings = self.findings
        if self.need_no_check:
            return True
        if findings.takes_batches is None or (findings.takes_batches and self.is_checked):
            findings.takes_batches = self._batches_agree
        return findings.takes_batches

    @cached_property
    def _batches_agree(self) -> bool:
        evidence = self.evidence
        wrappers_share_nothing = evidence.shared_by_wrappers.look()
        is_fixed = evidence.agent.look() and wrappers_share_nothing
        if self.is_a_sampling_network and not evidence.agent.why_not_fixed and wrappers_share_nothing:
            return replace(self, player=replace(self.player, deterministic=True)).takes_batches
        # Copies of a generator would give each episode the same draws, and a batch would share those of a global one.
        draws = evidence.draws_globally or evidence.wrappers.has_drawn or evidence.agent.has_drawn
        agrees = is_fixed and not draws
        if agrees:
            try:
                with self.asking_out_of_turn():
                    self._play_batch(self._new_envs(), evidence.seeds, evidence)
            except Exception:  # the user's own code runs here, and a real fault comes up again in the plain loop
                agrees = False
        has_own_memory = not self.player.info.is_known_code and (evidence.loop.actor.has_state or not agrees)
        self.findings.may_lapse |= draws or evidence.draws_from_the_env or has_own_memory or not is_fixed
        return agrees

    def _new_envs(self) -> SideBySide | None:
        return SideBySide(self.player) if self.player.info.wrappers.are_opaque else None

    def _play_batch(
        self,
        envs: SideBySide | None,
        seeds: Sequence[int],
        evidence: Evidence | None,
        keep_steps: bool = True,
        report: Callable[[float], None] = lambda share: None,
    ) -> Episodes:
        """Play side by side. Raise ``DisagreementError`` unless the first episodes are those of any ``evidence``."""

        def watch(decision: int, inputs: list[Any]) -> None:
            report(min(decision / self.stations[0].steps, 1))
            for given, own in zip(inputs, evidence.inputs if evidence else [], strict=False):
                if decision < len(own) and not are_equal(given, own[decision]):
                    raise DisagreementError

        if envs is None:
            played = play_without_wrappers(self.player, seeds, keep_steps, report)
        else:
            played = envs.play(seeds, watch)
        if evidence and not played[: len(evidence.seeds)].are_the_same_as(evidence.episodes[: len(seeds)]):
            raise DisagreementError
        return played

    def _batch_size(self, episodes: int, keep_steps: bool) -> int:
        stations = self.stations
        is_wrapped = self.player.info.wrappers.are_opaque
        numbers_per_station = 100
        if keep_steps or is_wrapped:
            numbers_per_station += stations[0].steps * (len(stations[0].phases) + 2)
        most = _SIDE_BY_SIDE if is_wrapped else _IN_ONE_SIMULATOR
        most = max(1, min(most, _NUMBERS_AT_ONCE // (len(stations) * numbers_per_station)))
        batches = -(-episodes // most)
        return -(-episodes // batches)

    def play(self, episodes: int, keep_steps: bool, reduce: Callable[[Episodes], Any]) -> list[Any]:
        """Play the score's episodes by the fastest path that agrees, and return what ``reduce`` makes of each part."""
        seeds = episode_seeds(self.seed, episodes)
        if self.takes_batches:
            try:
                with self.asking_out_of_turn():
                    return [reduce(played) for played in self._in_batches(seeds, keep_steps)]
            except DisagreementError:
                self.findings.takes_batches = False
                self.findings.may_lapse |= not self.player.info.has_only_known_code
        evidence = self.evidence_so_far
        with self.guest.playing():
            if evidence is None:
                loop = PlainLoop(self.player, seeds[0])
                return [reduce(loop.play(seed)) for seed in track(seeds, "Simulating")]
            # An agent with memory has lived through the first episodes, so they count, and it goes on from there.
            later = track(seeds[len(evidence.seeds) :], "Simulating")
            return [reduce(evidence.episodes[:episodes]), *(reduce(evidence.loop.play(seed)) for seed in later)]

    def _in_batches(self, seeds: list[int], keep_steps: bool) -> Iterator[Episodes]:
        evidence = None if self.is_a_sampling_network else self.evidence_so_far
        keep_steps = keep_steps or evidence is not None
        at_once = self._batch_size(len(seeds), keep_steps)
        envs = self._new_envs()
        with bar("Simulating") as update:
            for first in range(0, len(seeds), at_once):
                batch = seeds[first : first + at_once]

                def report(share: float, first: int = first, count: int = len(batch)) -> None:
                    update((first + share * count) / len(seeds))

                try:
                    played = self._play_batch(envs, batch, None if first else evidence, keep_steps, report)
                except Exception as error:  # the user's own code runs here, as above
                    if self.need_no_check:
                        raise
                    raise DisagreementError from error
                yield played
