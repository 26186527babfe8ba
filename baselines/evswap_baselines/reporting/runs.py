"""Reading the logs of one training run, and holding the run against the rules of the standard tasks."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from evswap_baselines.running.sampling import is_beyond_chance
from evswap_baselines.scoring.result.episode_log import COLUMNS, EVALUATION_ENV, Header, logs_in
from evswap_gym.base.arrays import Bools, Floats
from evswap_gym.errors import InputError, warn

RUN_STEPS = 1_000_000
MOST_ENVS = 64
FEWEST_RUNS = 3
_FEWEST_STEPS = 0.95 * RUN_STEPS
"""The episodes that are unfinished at the end of a run are missing from its log."""
_MOST_STEPS_CUT_SHORT = 1000
"""A library's checker resets an env after a few steps, which is not held against a run."""
_STEPS, _END_TIME, _COST, _OPTIMUM, _REGRET_BASE, _REGRET, _USUAL_START, _COMPLETE = range(len(COLUMNS))


def _read_episodes(path: Path, content: bytes) -> Floats:
    """Return a row for each episode of a log."""
    *lines, unfinished = content.split(b"\n")
    if unfinished.strip():
        warn(f"{path}: its last line is cut off, and is left out")
    if len(lines) < 2 or lines[1].strip().decode(errors="replace") != ",".join(COLUMNS):
        raise InputError(f"{path}: line 2 does not name the columns that RecordGap writes")
    rows = []
    for number, line in enumerate(lines[2:], 3):
        if line.strip():
            try:
                rows.append(_parse_episode(line))
            except ValueError:
                raise InputError(f"{path}: line {number} is not an episode of {len(COLUMNS)} numbers") from None
    return np.array(rows, float).reshape(-1, len(COLUMNS))


def _parse_episode(line: bytes) -> list[float]:
    row = list(map(float, line.split(b",")))
    total = sum(row)
    if len(row) != len(COLUMNS) or total - total != 0 or row[_STEPS] < 1:  # the difference is NaN if any is not finite
        raise ValueError
    return row


@dataclass(frozen=True, eq=False)
class Run:
    """One run.

    Attributes:
        folder: Where its logs lie.
        header: That of its first log.
        episodes: A row for each episode, in the order in which they ended. On a standard task, only those that ended
            within the budget are kept.
        most_envs: The most envs that played at once within the budget.
    """

    folder: Path
    header: Header
    episodes: Floats
    most_envs: int

    @cached_property
    def steps_so_far(self) -> Floats:
        """The run's step count at the end of each episode."""
        return self.episodes[:, _STEPS].cumsum()

    @property
    def steps(self) -> int:
        """The sum of its episodes' lengths."""
        return int(self.episodes[:, _STEPS].sum())

    def _between(self, first_step: float, last_step: float) -> Floats:
        """Return the complete episodes that end after the first step, and up to the last."""
        chosen: Bools = (self.steps_so_far > first_step) & (self.steps_so_far <= last_step)
        return self.episodes[chosen & (self.episodes[:, _COMPLETE] > 0)]

    def gap_percent(self, first_step: float = 0, last_step: float = math.inf) -> float | None:
        """Return the summed regrets over the summed optimal costs of the episodes that end between these steps."""
        episodes = self._between(first_step, last_step)
        if not episodes[:, _OPTIMUM].any():
            return None
        return float(100 * episodes[:, _REGRET].sum() / abs(episodes[:, _OPTIMUM].sum()))

    @property
    def start_of_last_tenth(self) -> float:
        """Where the last tenth of the budget begins."""
        return 0.9 * self.budget

    @property
    def budget(self) -> int:
        """The million steps of a standard task, or the run's own if it is too short for those or on another task."""
        if self.header.identity.standard_task and self.steps >= _FEWEST_STEPS:
            return RUN_STEPS
        return self.steps

    @cached_property
    def outcomes(self) -> set[bytes]:
        """The cost and the regret of each episode."""
        return set(map(bytes, self.episodes[:, [_COST, _REGRET]]))

    @cached_property
    def lines(self) -> set[bytes]:
        """All that is logged of each episode, with its time."""
        return set(map(bytes, self.episodes))

    def is_a_copy_of(self, other: "Run") -> bool:
        """Return whether the other run has all these episodes, or shares most of them down to their times."""
        return self.outcomes <= other.outcomes or len(self.lines & other.lines) > len(self.lines) / 2

    def _has_unexplained_costs(self, first_step: float) -> bool:
        episodes = self._between(first_step, math.inf)
        luck = episodes[:, _COST] - episodes[:, _REGRET_BASE] - episodes[:, _REGRET]
        return is_beyond_chance(luck, rare_event=float(np.abs(luck).max(initial=0)))

    @cached_property
    def broken_rules(self) -> list[str]:
        """A phrase for each rule that the run breaks. Those on the budget hold only on a standard task."""
        episodes = self.episodes
        broken = []
        is_standard = self.header.identity.standard_task is not None
        if is_standard and self.steps < _FEWEST_STEPS:
            broken.append(f"has {self.steps:,} steps in whole episodes, under 95% of {RUN_STEPS:,}")
        if is_standard and self.most_envs > MOST_ENVS:
            broken.append(f"has too many envs at once, {self.most_envs} where {MOST_ENVS} are allowed")
        if elsewhere := np.count_nonzero(episodes[:, _USUAL_START] == 0):
            broken.append(
                f"has changed episodes: {elsewhere:,} do not begin at the usual start, or are on chosen stations"
            )
        cut_short = episodes[episodes[:, _COMPLETE] == 0, _STEPS]
        if cut_short.sum() > _MOST_STEPS_CUT_SHORT:
            broken.append(f"has changed episodes: {len(cut_short):,} are cut short before the horizon")
        if self._has_unexplained_costs(0) or self._has_unexplained_costs(self.start_of_last_tenth):
            broken.append(
                "has costs that its regrets cannot explain by chance, as when a learner sees the env's future or "
                "replays the same seeds"
            )
        return broken


def _playing_at_each_start(logs: list[tuple[Header, Floats]]) -> Bools:
    """Return which writers (columns) play as each writer (rows) starts. One plays until its last episode ends."""
    starts = np.array([header.start_time for header, _ in logs])
    ends = np.array([rows[:, _END_TIME].max(initial=header.start_time) for header, rows in logs])
    return (starts <= starts[:, None]) & (starts[:, None] <= ends)


def _is_for_evaluation(header: Header, logs: list[tuple[Header, Floats]]) -> bool:
    """Return whether a writer was an evaluation env. Format 1 did not note that, but had no runs that were resumed."""
    if header.format_version > 1:
        return header.is_for_evaluation
    return any(
        other.is_under_way_after(int(rows[rows[:, _END_TIME] < header.start_time, _COMPLETE].sum()))
        for other, rows in logs
    )


def read_run(folder: Path) -> Run:
    """Read the logs that lie in a folder, or raise ``InputError`` if they are not those of one run."""
    without_copies = {path.read_bytes(): path for path in logs_in(folder)}
    found = [(Header.read(path), _read_episodes(path, content)) for content, path in without_copies.items()]
    if len({header.identity for header, _ in found}) > 1:
        raise InputError(f"{folder} holds logs of different tasks, and one folder must be one run")
    logs = [(header, rows) for header, rows in found if not _is_for_evaluation(header, found)]
    if len(logs) < len(found):
        warn(f"an env in {folder} {EVALUATION_ENV}")
    if not any(len(rows) for _, rows in logs):
        raise InputError(f"{folder} has no finished episode yet")
    headers = [header for header, _ in logs]
    playing = _playing_at_each_start(logs)
    programs = np.array([header.program for header in headers])
    if np.any(playing & (programs != programs[:, None])):
        warn(f"{folder} was written by several programs at once, and is taken as one run")
    episodes = np.concatenate([rows for _, rows in logs])
    episodes = episodes[np.argsort(episodes[:, _END_TIME], kind="stable")]
    steps_so_far = episodes[:, _STEPS].cumsum()
    if headers[0].identity.standard_task:
        if steps_so_far[-1] > 1.1 * RUN_STEPS:
            warn(f"{folder} has {steps_so_far[-1]:,.0f} steps, of which only the first {RUN_STEPS:,} count")
        episodes = episodes[steps_so_far <= RUN_STEPS]
    starts = np.array([header.start_time for header in headers])
    within_the_budget = starts <= episodes[:, _END_TIME].max(initial=starts.min())
    most_envs = (playing[within_the_budget] @ [header.num_envs for header in headers]).max()
    return Run(folder, headers[0], episodes, int(most_envs))
