"""The figures that come with the package: each task's rule, and the baselines. ``make baselines`` measures them."""

import json
from functools import cache
from pathlib import Path
from typing import Any

from evswap_baselines.reporting.results import Curve, TaskResult

FILE = Path(__file__).with_name("baselines.json")


@cache
def _document() -> dict[str, Any]:
    return json.loads(FILE.read_text(encoding="utf-8"))


def rule_gaps() -> dict[str, float]:
    """Return the gap of each task's rule, by the task's id."""
    return dict(_document()["rule_gap_percent"])


def baseline_results() -> list[TaskResult]:
    """Return the results of the shipped baselines."""
    return [TaskResult(**keys | {"curve": Curve(**keys["curve"])}) for keys in _document()["results"]]
