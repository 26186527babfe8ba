"""From runs to an algorithm's result on a task, and from those to its score."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from evswap_baselines.reporting.results import Curve, ReportSummary, TaskResult
from evswap_baselines.reporting.runs import FEWEST_RUNS, Run
from evswap_baselines.running.sampling import half_width
from evswap_gym.ids import STANDARD_TASKS, TASKS_BY_ID

_POINTS_ON_A_CURVE = 40


def _mean_and_half_width(gaps: Sequence[float | None]) -> tuple[float | None, float | None]:
    known = np.array([gap for gap in gaps if gap is not None])
    if not len(known):
        return None, None
    if len(known) == 1:
        return float(known[0]), None
    return float(known.mean()), half_width(known)


def _curve(runs: Sequence[Run]) -> Curve:
    """Cut the steps into equal stretches. Each point stands at the end of one in which some episode ends."""
    longest = max(run.budget for run in runs)
    edges = np.linspace(0, longest, _POINTS_ON_A_CURVE + 1).round().astype(int).tolist()
    curve = Curve([], [], [], [])
    for first, last in pairwise(edges):
        gaps = [gap for run in runs if (gap := run.gap_percent(first, last)) is not None]
        if gaps:
            curve.steps.append(last)
            curve.mean.append(float(np.mean(gaps)))
            curve.lowest.append(min(gaps))
            curve.highest.append(max(gaps))
    return curve


def _broken_rules(runs: Sequence[Run]) -> list[str]:
    broken = []
    if not runs[0].header.identity.standard_task:
        broken.append("it is no standard task, so it has no score")
    elif len(runs) < FEWEST_RUNS:
        broken.append(f"too few runs, {len(runs)} where {FEWEST_RUNS} seeds are needed")
    offenders = [run for run in runs if run.broken_rules]
    if offenders:
        run = offenders[0]
        broken.append(f"the run {run.folder.name} {', and '.join(run.broken_rules)}")
    if len(offenders) > 1:
        broken.append(f"{len(offenders)} of the {len(runs)} runs break a rule")
    return broken


def task_result(
    algorithm: str, task: str, runs: Sequence[Run], folders: list[str], rule_gap_percent: float | None
) -> TaskResult:
    """Return the result of an algorithm's runs on one task."""
    while_learning, while_learning_half_width = _mean_and_half_width([run.gap_percent() for run in runs])
    final, final_half_width = _mean_and_half_width([run.gap_percent(run.start_of_last_tenth) for run in runs])
    broken = _broken_rules(runs)
    return TaskResult(
        algorithm=algorithm,
        task=task,
        runs=len(runs),
        gap_while_learning_percent=while_learning,
        final_gap_percent=final,
        rule_gap_percent=rule_gap_percent,
        follows_the_rules=not broken,
        gap_while_learning_half_width=while_learning_half_width,
        final_gap_half_width=final_half_width,
        note="; ".join(broken) or None,
        curve=_curve(runs),
        folders=", ".join(folders),
        env_id=runs[0].header.env_id,
        is_scored=task in TASKS_BY_ID and not any(run.broken_rules for run in runs),
    )


def _points(result: TaskResult, half_widths: float = 0.0) -> float:
    """Return what a task adds to the score, at its final gap plus so many half widths."""
    if result.final_gap_percent is None or not result.rule_gap_percent or not result.is_scored:
        return 0.0
    gap = result.final_gap_percent + half_widths * (result.final_gap_half_width or 0.0)
    return float(np.clip(1 - gap / result.rule_gap_percent, 0, 1)) / len(STANDARD_TASKS)


def _summary(results: Sequence[TaskResult], action_mode: str) -> ReportSummary:
    score = sum(map(_points, results))
    interval = None
    if all(result.final_gap_half_width is not None for result in results):
        # The tasks' runs are independent, so the distances to the ends of their intervals add in quadrature.
        below = math.hypot(*(_points(result) - _points(result, +1) for result in results))
        above = math.hypot(*(_points(result, -1) - _points(result) for result in results))
        interval = score - below, score + above
    return ReportSummary(
        algorithm=results[0].algorithm,
        action_mode=action_mode,
        tasks=len(results),
        tasks_won=sum(_points(result) > 0 for result in results),
        score=score,
        score_interval=interval,
        follows_the_rules=all(result.follows_the_rules for result in results),
    )


def summaries(results: Sequence[TaskResult]) -> list[ReportSummary]:
    """Return a summary for each algorithm, and one more where it has runs on the continuous twins too."""
    groups: dict[tuple[str, str], list[TaskResult]] = {}
    for result in (result for result in results if result.task in TASKS_BY_ID):
        groups.setdefault((result.algorithm, TASKS_BY_ID[result.task].action_mode), []).append(result)
    return [_summary(own, mode) for (_, mode), own in groups.items()]
