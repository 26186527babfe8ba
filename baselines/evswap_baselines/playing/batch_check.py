"""Playing a score's episodes: side by side if that agrees with the plain loop, and else in that loop."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from evswap_baselines.adapters.batching import are_equal
from evswap_baselines.adapters.user_state import stream_states
from evswap_baselines.playing.batches import SideBySide, play_without_wrappers
from evswap_baselines.playing.checks import Checks, Findings
from evswap_baselines.playing.evidence import DisagreementError, Evidence
from evswap_baselines.playing.player import episode_seeds
from evswap_baselines.playing.recording import Episodes

Report = Callable[[float], None]
"""Is told the share of the work that is done."""

_IN_ONE_SIMULATOR = 1024
_SIDE_BY_SIDE = 64
"""The episodes that are played at once, where they share a simulator and where each has its own."""
_NUMBERS_AT_ONCE = 25_000_000
"""The most numbers that are kept of the steps of one batch of episodes."""


class EpisodePlayer:
    """Plays episodes by the faster of the two paths that the checks allow."""

    def __init__(self, checks: Checks) -> None:
        self._checks = checks
        self._player = checks.player
        self._is_wrapped = checks.player.info.wrappers.are_opaque
        self.is_a_sampling_network = checks.player.info.is_known_code and not checks.player.deterministic
        """For one of those the greedy play is checked here, and the caller compares the regrets."""

    @property
    def takes_batches(self) -> bool:
        """Whether episodes may be played side by side."""
        findings = self._checks.findings
        if self._checks.are_needless:
            return True
        if findings.takes_batches is None or (findings.takes_batches and self._checks.are_due):
            findings.takes_batches = self._batches_agree
        return findings.takes_batches

    def give_up_batches(self) -> None:
        """Play the plain loop from now on."""
        self._checks.findings.takes_batches = False

    @cached_property
    def _batches_agree(self) -> bool:
        checks = self._checks
        evidence = checks.evidence
        if self.is_a_sampling_network:
            greedy = replace(self._player, deterministic=True)
            return EpisodePlayer(replace(checks, player=greedy, findings=Findings())).takes_batches
        # Copies of a generator would give each episode the same draws.
        if evidence.agent_draws_its_own or evidence.draws.from_own_generators:
            return False
        with checks.playing():
            if not (evidence.has_state or evidence.repeats_itself):
                return False
        with checks.playing():
            try:
                self._play_batch(self._new_envs(), evidence.seeds, lambda share: None, evidence)
            except Exception:  # the user's own code runs here, and a real fault comes up again in the plain loop
                return False
            # A draw that the rows of a batch share would tie their episodes together.
            return not evidence.draws.from_global_streams or stream_states() == evidence.draws.global_after

    def _new_envs(self) -> SideBySide | None:
        return SideBySide(self._player) if self._is_wrapped else None

    def _play_batch(
        self,
        envs: SideBySide | None,
        seeds: Sequence[int],
        report: Report,
        evidence: Evidence | None,
        keep_steps: bool = True,
    ) -> Episodes:
        """Play side by side. Raise ``DisagreementError`` unless the first episodes are those of any ``evidence``."""

        def watch(decision: int, inputs: list[Any]) -> None:
            report(min(decision / self._checks.stations[0].steps, 1))
            for given, own in zip(inputs, evidence.inputs if evidence else [], strict=False):
                if decision < len(own) and not are_equal(given, own[decision]):
                    raise DisagreementError

        if envs is None:
            played = play_without_wrappers(self._player, seeds, keep_steps, report)
        else:
            played = envs.play(seeds, watch)
        if evidence and not played[: len(evidence.seeds)].are_the_same_as(evidence.episodes[: len(seeds)]):
            raise DisagreementError
        return played

    def _batch_size(self, episodes: int, keep_steps: bool) -> int:
        stations = self._checks.stations
        numbers_per_station = 100
        if keep_steps or self._is_wrapped:
            numbers_per_station += stations[0].steps * (len(stations[0].phases) + 2)
        most = _SIDE_BY_SIDE if self._is_wrapped else _IN_ONE_SIMULATOR
        most = max(1, min(most, _NUMBERS_AT_ONCE // (len(stations) * numbers_per_station)))
        batches = -(-episodes // most)
        return -(-episodes // batches)

    def play(self, episodes: int, keep_steps: bool, report: Report) -> Iterator[Episodes]:
        """Yield the score's episodes, in parts. Call it in the context of ``playing``.

        Raises:
            DisagreementError: A batch of the full width does not play as the plain loop does, so batches are given up.
        """
        seeds = episode_seeds(self._checks.seed, episodes)
        if not self.takes_batches:
            for done, played in enumerate(self._player.play_plainly(seeds)):
                report(done / episodes)
                yield played
            return
        evidence = self._checks.evidence_so_far
        if evidence and (self.is_a_sampling_network or evidence.draws.from_global_streams):
            evidence = None  # a wider batch gets other draws
        keep_steps = keep_steps or evidence is not None
        at_once = self._batch_size(episodes, keep_steps)
        envs = self._new_envs()
        for first in range(0, episodes, at_once):
            batch = seeds[first : first + at_once]

            def report_within(share: float, first: int = first, count: int = len(batch)) -> None:
                report((first + share * count) / episodes)

            try:
                played = self._play_batch(envs, batch, report_within, None if first else evidence, keep_steps)
            except Exception as error:  # the user's own code runs here, as above
                if self._checks.are_needless:
                    raise
                self.give_up_batches()
                raise DisagreementError from error
            yield played
