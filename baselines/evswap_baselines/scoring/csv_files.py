"""Results as CSV files."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from evswap_baselines.scoring.results import Score
from evswap_baselines.solvers.solution import Solution
from evswap_gym.base import atomic


def write_csv(path: str | Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write a line for each row. Text that a spreadsheet would run as a formula is marked as text."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
    atomic.write(path, text.getvalue())


def _cell(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    if isinstance(value, float):
        return f"{value:.10g}"
    return value


def schedule_rows(solution: Solution) -> list[dict[str, Any]]:
    """Return the threshold schedule, with each period's start on the station's clock."""
    station = solution.solved.station
    rows = []
    for period in solution.schedule:
        row = {
            "start": station.clock.label(period.start_hours),
            "end": station.clock.label(period.end_hours),
            **vars(period),
        }
        named = {"regime": row.pop("regime"), "regime_name": station.regimes.names[period.regime]}
        rows.append(row | named if len(station.regimes) > 1 else row)
    return rows


def score_rows(scores: Sequence[Score]) -> list[dict[str, Any]]:
    """Return the scores as rows, with each estimate spread over columns."""
    rows = [dict(vars(score)) for score in scores]
    for row in rows:
        for key in ("simulated_cost", "paired_difference"):
            if estimate := row.pop(key):
                row |= {key: estimate.mean, f"{key}_half_width": estimate.half_width, "episodes": estimate.episodes}
    return rows
