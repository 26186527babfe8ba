"""Results as CSV files."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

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
