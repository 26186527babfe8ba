"""Reading the logs of one training run, and holding the run against the rules of the standard tasks."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from evswap_baselines.gaps.episode_log import COLUMNS, Header, identity_of, logs_in
from evswap_baselines.scoring.estimates import is_beyond_chance
from evswap_gym import InputError
from evswap_gym.base.arrays import Bools, Floats
from evswap_gym.errors import warn
from evswap_gym.ids import TASKS_BY_ID

RUN_STEPS = 1_000_000
MOST_ENVS = 64
FEWEST_RUNS = 3
_FEWEST_STEPS = 0.95 * RUN_STEPS
"""The episodes that are unfinished at the end of a run are missing from its log."""
_MOST_STEPS_CUT_SHORT = 1000
"""A library's checker resets an env after a few steps, which is not held against a run."""
_STEPS, _END_TIME, _COST, _OPTIMUM, _REGRET_BASE, _REGRET, _USUAL_START, _COMPLETE = range(len(COLUMNS))


def _read_episodes(path: Path) -> Floats:
    """Return a row for each episode of a log."""
    *lines, unfinished = path.read_bytes().split(b"\n")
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
    """One run of a standard task.

    Attributes:
        folder: Where its logs lie.
        task: The task's id.
        episodes: A row for each episode that ended within the budget, in the order in which they ended.
        most_envs: The most envs that played at once within the budget.
    """

    folder: Path
    task: str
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

    def gap_percent(self, first_step: float = 0, last_step: float = RUN_STEPS) -> float | None:
        """Return the summed regrets over the summed optimal costs of the episodes that end between these steps."""
        episodes = self._between(first_step, last_step)
        if not episodes[:, _OPTIMUM].any():
            return None
        return float(100 * episodes[:, _REGRET].sum() / abs(episodes[:, _OPTIMUM].sum()))

    @property
    def start_of_last_tenth(self) -> float:
        """Where the last tenth begins: of the budget, or of the run's own steps if it is too short for the rules."""
        return 0.9 * (RUN_STEPS if self.steps >= _FEWEST_STEPS else self.steps)

    def _has_unexplained_costs(self, first_step: float) -> bool:
        episodes = self._between(first_step, RUN_STEPS)
        luck = episodes[:, _COST] - episodes[:, _REGRET_BASE] - episodes[:, _REGRET]
        return is_beyond_chance(luck, rare_event=float(np.abs(luck).max(initial=0)))

    def broken_rules(self) -> list[str]:
        """Return a phrase for each rule that the run breaks."""
        episodes = self.episodes
        broken = []
        if self.steps < _FEWEST_STEPS:
            broken.append(f"has {self.steps:,} steps in whole episodes, under 95% of {RUN_STEPS:,}")
        if self.most_envs > MOST_ENVS:
            broken.append(f"has too many envs at once, {self.most_envs} where {MOST_ENVS} are allowed")
        if elsewhere := np.count_nonzero(episodes[:, _USUAL_START] == 0):
            broken.append(f"has changed episodes: {elsewhere:,} do not begin at the usual start")
        cut_short = episodes[episodes[:, _COMPLETE] == 0, _STEPS]
        if cut_short.sum() > _MOST_STEPS_CUT_SHORT:
            broken.append(f"has changed episodes: {len(cut_short):,} are cut short before the horizon")
        if self._has_unexplained_costs(0) or self._has_unexplained_costs(self.start_of_last_tenth):
            broken.append(
                "has costs that its regrets cannot explain by chance, as when a learner sees the env's future or "
                "replays the same seeds"
            )
        return broken


def _standard_task(folder: Path, headers: list[Header]) -> str:
    header = headers[0]
    if any(other.identity != header.identity for other in headers):
        raise InputError(f"{folder} holds logs of different tasks, and one folder must be one run")
    if header.task in TASKS_BY_ID and header.identity != identity_of(header.task):
        raise InputError(f"{folder} was played on a changed scenario, which is not that of {header.task}")
    task = header.identity.standard_task
    if task is None:
        raise InputError(
            f"{folder} was played in {header.env_id} in {header.action_mode!r} mode, on a changed scenario or in "
            "another mode than any standard task's"
        )
    return task


def _most_envs(headers: list[Header], logs: list[Floats], end_time: float) -> int:
    """Return the most envs that played at once up to this time. A writer plays until its last episode ends."""
    starts = np.array([header.start_time for header in headers])
    ends = np.array([log[:, _END_TIME].max(initial=start) for log, start in zip(logs, starts, strict=True)])
    counts = np.array([header.num_envs for header in headers])
    moments = starts[starts <= max(end_time, starts.min())]
    return int(max(counts[(starts <= moment) & (moment <= ends)].sum() for moment in moments))


def read_run(folder: Path) -> Run:
    """Read the logs that lie in a folder, or raise ``InputError`` if they are not those of a standard task."""
    paths = logs_in(folder)
    headers = [Header.read(path) for path in paths]
    task = _standard_task(folder, headers)
    logs = [_read_episodes(path) for path in paths]
    episodes = np.concatenate(logs)
    if not len(episodes):
        raise InputError(f"{folder} has no finished episode yet")
    if len({header.program for header in headers}) > 1:
        warn(f"{folder} was written by several programs, and is taken as one run")
    episodes = episodes[np.argsort(episodes[:, _END_TIME], kind="stable")]
    steps_so_far = episodes[:, _STEPS].cumsum()
    if steps_so_far[-1] > 1.1 * RUN_STEPS:
        warn(f"{folder} has {steps_so_far[-1]:,.0f} steps, of which only the first {RUN_STEPS:,} count")
    episodes = episodes[steps_so_far <= RUN_STEPS]
    return Run(folder, task, episodes, _most_envs(headers, logs, episodes[:, _END_TIME].max(initial=0)))
