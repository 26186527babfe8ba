"""A CSV file as a grid of text, before anything is known about its header."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from evswap_gym.errors import InputError
from evswap_gym.files.tables.header import kind_of
from evswap_gym.files.tables.keys import key

_SEPARATORS = "\t;|,"
"""In a tie the first wins. A comma may be a decimal mark, so it is last."""
_SAMPLE_LINES = 300


@dataclass(frozen=True)
class Grid:
    """``cells`` is indexed by row number, from 1. ``decimal`` is the mark to expect, if the format has one."""

    cells: pd.DataFrame
    decimal: str | None


def text_grid(text: str, path: Path, last_row: int | None = None) -> Grid:
    """Split a text into cells, by the separator that fits it best."""
    if text.lstrip().startswith("<"):
        raise InputError(f"{path} is HTML or XML; export it as CSV, xlsx or JSON")
    if last_row:
        text = "\n".join(text.split("\n", last_row)[:last_row])
    declared = re.match(r'"?sep=(.)"?[^\w\n]*\n', text)
    if declared:
        text = "\n" + text[declared.end() :]
    lines = [line for line in text[:1_000_000].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES] if line.strip()]
    if not lines:
        raise InputError(f"{path} is empty")
    try:
        separator = declared[1] if declared else _separator(lines)
        tail = text[-100_000:].split("\n")[1:][-_SAMPLE_LINES:]  # notes under the table may be wider than it
        width = max(map(len, csv.reader([*lines, *tail], delimiter=separator, skipinitialspace=True)))
        cells = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=separator,
            names=range(width),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except (pd.errors.ParserError, csv.Error) as error:
        raise InputError(
            f"{path} is not a regular table: {str(error).rpartition('error: ')[2].strip()}; {key('last_row')} cuts "
            "it short"
        ) from None
    cells.index += 1
    return Grid(cells, "." if separator == "," else None)


def _separator(lines: list[str]) -> str:
    """Return the separator that gives most dates and numbers, among those that split most lines alike."""
    body = lines[len(lines) // 3 :]
    if all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in body) and "," not in lines[0]:
        return ";"  # one column, with decimal commas
    rows = {each: list(csv.reader(body, delimiter=each, skipinitialspace=True)) for each in _SEPARATORS}
    alike = {each: max(Counter(len(row) for row in rows[each] if len(row) > 1).values(), default=0) for each in rows}
    return max(
        (each for each in rows if alike[each] >= 0.8 * max(alike.values())),
        key=lambda each: sum(kind_of(cell) in ("time", "number") for row in rows[each][:20] for cell in row),
    )


def as_text(value: Any) -> str:
    """Spell a typed value so that it cannot be misread."""
    if value is None:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e19:
        return str(int(value))
    if isinstance(value, date) and value.year <= 1904:  # a time of 24:00 or more, which a sheet keeps as a date
        day_zero = datetime(1904, 1, 1) if value.year == 1904 else datetime(1899, 12, 31)
        return as_text(datetime.fromisoformat(value.isoformat()) - day_zero)
    if isinstance(value, datetime):
        return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, time):
        return as_text(datetime.combine(date.min, value) - datetime.min).zfill(8)
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds())), 60)
        sign = "-" if value < timedelta(0) else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)
