"""The figures that come with the package: each task's rule, and the baselines. ``make baselines`` measures them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import Any

from evswap_baselines.reporting.results import Curve, TaskResult
from evswap_baselines.scoring.scores import evaluate
from evswap_gym.base import atomic
from evswap_gym.ids import TASKS_BY_ID

_FILE = Path(__file__).with_name("baselines.json")
_NETWORK_EPISODES = 10_000


@cache
def _document() -> dict[str, Any]:
    return json.loads(_FILE.read_text(encoding="utf-8"))


def rule_gaps() -> dict[str, float]:
    """Return the gap of each task's rule, by the task's id."""
    return dict(_document()["rule_gap_percent"])


def baseline_results() -> list[TaskResult]:
    """Return the results of the shipped baselines."""
    return [TaskResult(**keys | {"curve": Curve(**keys["curve"])}) for keys in _document()["results"]]


def measure_rule_gap(task_id: str) -> float:
    """Score a task's rule as a run is scored: its learning gap, or on the network its gap to the bound."""
    task = TASKS_BY_ID[task_id]
    score = evaluate(task.rule, env_id=task_id)
    if score.bound_gap_percent is None:
        return float(score.learning_gap_percent or 0.0)
    return float(evaluate(task.rule, env_id=task_id, episodes=_NETWORK_EPISODES).bound_gap_percent or 0.0)


def write_shipped(rule_gaps: Mapping[str, float], results: Sequence[TaskResult]) -> None:
    """Replace the package's figures. Each result has a line of its own, with numbers of five digits."""

    def compact(value: Any) -> str:
        return json.dumps(json.loads(json.dumps(value), parse_float=lambda text: float(f"{float(text):.5g}")))

    lines = ",\n".join(compact(asdict(replace(result, folders=""))) for result in results)
    atomic.write(_FILE, f'{{"rule_gap_percent": {json.dumps(rule_gaps, indent=1)},\n"results": [\n{lines}\n]}}\n')
    _document.cache_clear()
