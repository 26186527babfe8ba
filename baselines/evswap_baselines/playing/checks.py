"""What the checks of the faster paths share: the plain loop's evidence, and what is known of the agent so far."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from evswap_baselines.playing.evidence import Evidence
from evswap_baselines.playing.player import Player, episode_seeds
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


@dataclass
class Findings:
    """What checks have shown of an agent. A suite's other stations, and a run's other scorings, go by them.

    A path that has failed once is not tried again.
    """

    failed_tables: int = 0
    """How many of the ways to make a table have failed."""
    has_a_table: bool = False
    why_no_table: str | None = None
    has_idle_draws: bool = False
    takes_batches: bool | None = None
    may_lapse: bool | None = None


@dataclass(frozen=True, eq=False)
class Checks:
    """The checks of one player.

    Attributes:
        player: The agent and its scenario.
        stations: The stations that play in each episode.
        seed: Fixes the episodes of the checks, which are the first of the score's own.
        playing: Gives the context in which the user's code runs.
        findings: What is known of the agent so far. The checks add to it.
        are_due: Whether to check a path here, even if it has passed elsewhere.
    """

    player: Player
    stations: Sequence[Station]
    seed: int
    playing: Callable[[], AbstractContextManager[Any]]
    findings: Findings
    are_due: bool = True

    @cached_property
    def are_needless(self) -> bool:
        """Whether it is a built-in policy on its own scenario, with no wrappers."""
        info = self.player.info
        return info.is_built_in and not info.wrappers.names and info.agent.scenario == self.player.place.scenario

    @property
    def has_only_known_code(self) -> bool:
        """Whether it is a library's neural network whose wrappers at most normalise."""
        return self.player.info.is_known_code and not self.player.info.wrappers.are_opaque

    @cached_property
    def evidence(self) -> Evidence:
        """The first episodes of the plain loop."""
        count = int(np.clip(_CHECKED_STEPS // self.stations[0].steps, _FEWEST_EPISODES, _MOST_EPISODES))
        if self.has_only_known_code:
            count = _EPISODES_OF_KNOWN_CODE
        with self.playing():
            return Evidence(self.player, episode_seeds(self.seed, count))

    @property
    def evidence_so_far(self) -> Evidence | None:
        """The same, if they have been played."""
        return vars(self).get("evidence")

    @cached_property
    def may_lapse(self) -> bool:
        """Whether a rare mistake could last: the agent's own code has memory or is random, or its wrappers are."""
        findings = self.findings
        if self.are_needless:
            return False
        if self.are_due or findings.may_lapse is None:
            evidence = self.evidence
            with self.playing():
                is_steady = self.player.info.is_known_code or (evidence.repeats_itself and not evidence.agent_may_draw)
                findings.may_lapse = findings.may_lapse or evidence.wrappers_draw or not is_steady
        return findings.may_lapse
