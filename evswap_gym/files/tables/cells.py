"""A CSV, TSV or xlsx file as grids of text, before anything is known about its header."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from evswap_gym.base.text import check_size
from evswap_gym.errors import InputError
from evswap_gym.files.tables.header import kind_of

_SEPARATORS = "\t;|,"
"""In a tie the first wins. A comma may be a decimal mark, so it is last."""
_SAMPLE_LINES = 300


@dataclass(frozen=True)
class Grid:
    """``cells`` is indexed by row number, from 1. ``decimal`` is the mark to expect, if the format has one."""

    cells: pd.DataFrame
    decimal: str | None


def text_grid(text: str, path: Path) -> Grid:
    if text.lstrip().startswith("<"):
        raise InputError(f"{path} is HTML or XML; export it as CSV, xlsx or JSON")
    declared = re.match(r'"?sep=(.)"?[^\w\n]*\n', text)
    text = "\n" + text[declared.end() :] if declared else text
    lines = [line for line in text[:1_000_000].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES] if line.strip()]
    if not lines:
        raise InputError(f"{path} is empty")
    try:
        separator = declared[1] if declared else _separator(lines)
        width = max(map(len, csv.reader(lines, delimiter=separator, skipinitialspace=True)))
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
        raise InputError(f"{path} is not a regular table: {str(error).rpartition('error: ')[2].strip()}") from None
    cells.index += 1
    return Grid(cells, "." if separator == "," else None)


def _separator(lines: list[str]) -> str:
    """Of the separators that split most lines alike, the one that gives most dates and numbers."""
    body = lines[len(lines) // 2 :]
    if all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in body) and "," not in lines[0]:
        return ";"  # one column, with decimal commas
    rows = {each: list(csv.reader(body, delimiter=each, skipinitialspace=True)) for each in _SEPARATORS}
    alike = {each: max(Counter(len(row) for row in rows[each] if len(row) > 1).values(), default=0) for each in rows}
    return max(
        (each for each in rows if alike[each] >= 0.8 * max(alike.values())),
        key=lambda each: sum(kind_of(cell) in ("time", "number") for row in rows[each][:20] for cell in row),
    )


def workbook_grids(raw: bytes, path: Path) -> dict[str, Grid]:
    """A grid for each sheet."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            check_size(f"{path}, unpacked,", sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not change values
            grids = {}
            for sheet in openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some exporters state them wrongly
                rows = [[as_text(value) for value in row] for row in sheet.iter_rows(values_only=True)]
                grids[sheet.title] = Grid(pd.DataFrame(rows, range(1, len(rows) + 1), dtype=object).fillna(""), ".")
            return grids
    except InputError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own
        raise InputError(f"{path} is damaged, or is an archive and not an xlsx workbook ({error})") from None


def as_text(value: Any) -> str:
    """A typed value, spelled so that it cannot be misread."""
    if value is None:
        return ""
    if isinstance(value, datetime):
        return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds())), 60)
        return f"{'-' * (value < timedelta(0))}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)
