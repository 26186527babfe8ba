"""What ``report`` returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any

from evswap_gym.ids import TASKS_BY_ID


@dataclass(frozen=True)
class Curve:
    """The gap in percent against the env steps: its mean over the runs, and its lowest and highest."""

    steps: list[int]
    mean: list[float]
    lowest: list[float]
    highest: list[float]


@dataclass(frozen=True)
class TaskResult:
    """One algorithm on one task. Each gap is a mean over the runs, and on the network it is to the bound.

    Attributes:
        algorithm: The name of the algorithm's folder.
        task: The id of a standard task, or else the name of the scenario.
        runs: The number of runs.
        gap_while_learning_percent: The learning gap of the episodes that end within the million steps of a standard
            task, or on another task that of them all.
        final_gap_percent: The same for those that end in the last tenth. It is None if no whole episode does.
        rule_gap_percent: The same for the simple rule of a standard task, and otherwise None.
        follows_the_rules: Whether there are enough runs, and each keeps the rules as far as its log can show.
        gap_while_learning_half_width: Half the width of the 95% interval by Student's t, or None for a single run.
        final_gap_half_width: The same for the final gap.
        note: Which rules are broken, if any are.
        curve: The learning curve.
        folders: The folders of the runs that are pooled here, below that of the algorithm.
        is_scored: Whether it counts in the score, which it does not if a run breaks a rule.
        env_id: The kind of env that the runs played in.
    """

    algorithm: str
    task: str
    runs: int
    gap_while_learning_percent: float | None
    final_gap_percent: float | None
    rule_gap_percent: float | None
    follows_the_rules: bool
    gap_while_learning_half_width: float | None
    final_gap_half_width: float | None
    note: str | None
    curve: Curve = field(repr=False)
    folders: str = ""
    is_scored: bool = True
    env_id: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return all but the curve, as ``evswap report --json`` does."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name != "curve"}


@dataclass(frozen=True)
class ReportSummary:
    """One algorithm on the six tasks of one action mode.

    Attributes:
        algorithm: The name of the algorithm's folder.
        action_mode: "chargers" for the six standard tasks, or "power" for their continuous twins.
        tasks: On how many of the six it has runs.
        tasks_won: On how many its final gap is below the rule's.
        score: The mean over the six of 1 - final gap / rule's gap, where a task counts as 0 if it is lost or missing,
            or has a run that breaks a rule.
        score_interval: A 95% interval of the score, or None if a task has a single run.
        follows_the_rules: Whether it does so on every task that it has runs on.
    """

    algorithm: str
    action_mode: str
    tasks: int
    tasks_won: int
    score: float
    score_interval: tuple[float, float] | None
    follows_the_rules: bool


@dataclass(frozen=True)
class Report:
    """Learning algorithms on their tasks. Iterating over it gives its ``results``.

    Attributes:
        results: An entry for each algorithm and task.
        summaries: An entry for each algorithm and action mode.
        baselines: The results of the shipped baselines, in the action modes that the algorithms have runs in.
        baseline_summaries: Their summaries.
    """

    results: list[TaskResult]
    summaries: list[ReportSummary]
    baselines: list[TaskResult]
    baseline_summaries: list[ReportSummary]

    @property
    def tasks(self) -> list[str]:
        """The tasks that have results, with the standard ones first."""
        found = [result.task for result in self.results]
        return list(dict.fromkeys([*(task for task in TASKS_BY_ID if task in found), *found]))

    def __iter__(self) -> Iterator[TaskResult]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, index: int) -> TaskResult:
        return self.results[index]
