"""From the ``file`` or ``series`` key to one table."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from evswap_gym.base.input_files import check_size, decode, files_named, read_bytes
from evswap_gym.base.waiting import waiting
from evswap_gym.errors import InputError, error_context, listing
from evswap_gym.files.tables.cells import Grid, text_grid
from evswap_gym.files.tables.header import split_header
from evswap_gym.files.tables.keys import FileKeys, key
from evswap_gym.files.tables.numerals import tidy
from evswap_gym.files.tables.records import json_table, parse_json
from evswap_gym.files.tables.spellings import MONTHS
from evswap_gym.files.tables.table import Table, nearest_name
from evswap_gym.files.tables.workbooks import is_workbook, workbook_grids
from evswap_gym.model.clock import parse_timezone

_FORECAST = re.compile(r"^\W*(forecast|predict|pre-?dispatch|progno[sz]|pr[eé]vi[sz]|projected|预测|予測|예측)", re.I)
_MOST_ROW_KINDS = 6


def find_files(keys: FileKeys, folder: Path) -> list[Path]:
    """Return the files that the keys name. Each entry is a file, a folder of them, or a glob pattern."""
    if keys.timezone:
        parse_timezone(keys.timezone)  # a mistake in it is named before any file is read
    if bool(keys.file) == (keys.series is not None):
        raise InputError("give a file or, in Python, a series, but not both")
    paths = list(dict.fromkeys(path for name in keys.file for path in _files_named(name, folder)))
    # While a workbook is open, a spreadsheet program keeps a lock file beside it.
    paths = [path for path in paths if not path.name.startswith(("~$", ".~lock"))] or paths
    if len(paths) > 1:
        check_size("this set of files", sum(path.stat().st_size for path in paths if path.is_file()))
    return paths


def _files_named(name: str, folder: Path) -> list[Path]:
    if not name.strip():
        raise InputError("the name of the file is empty")
    found = files_named(name, folder)
    if not found:
        raise InputError(f"no data file matches {folder / name}; file also takes a pattern, such as 'logs/*.dat'")
    return found


def is_json(text: str) -> bool:
    """Return whether a text begins as JSON does."""
    return bool(re.match(r'\s*(\{|\[\s*[-\[\]{"\d])', text))


@contextmanager
def opened(keys: FileKeys, folder: Path) -> Iterator[Table]:
    """Open the rows that ``where`` selects. An error that is raised in the block gets the file's name."""
    paths = find_files(keys, folder)
    with waiting(f"Reading {paths[0] if paths else 'the series'}"):
        table = _joined(paths, keys)
        with error_context(table.name):
            if not len(table):
                raise InputError("it has no rows of data")
            chosen = table.where(keys.where)
            _check_no_forecasts_among(chosen, keys)
            yield chosen


def _check_no_forecasts_among(table: Table, keys: FileKeys) -> None:
    """Refuse rows of which a column calls only some a forecast, unless ``where`` has chosen them by that column."""
    chosen_by = [table.find(name) for name in keys.where]
    for name in table.columns:
        if name in chosen_by or table.kind(name) != "text":
            continue
        labels = table.cells[name].unique()
        if len(labels) <= _MOST_ROW_KINDS and 0 < sum(bool(_FORECAST.search(text)) for text in labels) < len(labels):
            raise InputError(
                f"it has both forecast and other rows; choose with {key('where')}: {name} is one of {listing(labels)}"
            )


def _joined(paths: list[Path], keys: FileKeys) -> Table:
    tables = [table for path in paths for table in _read(path, keys)] or [_from_series(keys.series)]
    first = tables[0]
    for other in tables[1:]:
        if set(other.columns) != set(first.columns):
            odd = sorted(set(other.columns) ^ set(first.columns))
            raise InputError(
                f"{first.name} and {other.name} have different columns: only one has {listing(odd)}; name alike ones "
                f"in file or {key('sheet')}"
            )
    name = first.name + (f" and {len(tables) - 1} more" if len(tables) > 1 else "")
    cells = pd.concat([table.cells for table in tables], keys=[table.name for table in tables])
    titles = list(dict.fromkeys(title for table in tables for title in table.titles))
    return replace(first, name=name, cells=cells, titles=titles, decimal=keys.decimal)


def _read(path: Path, keys: FileKeys) -> list[Table]:
    raw = read_bytes(path)
    if is_workbook(raw):
        sheets = workbook_grids(raw, path, partial(_sheets_to_read, path, keys))
        with error_context(path):
            return _from_sheets(sheets, path, keys)
    text = decode(raw, path, keys.encoding)
    del raw
    if is_json(text):
        cells, titles = json_table(parse_json(text, path), path)
        if keys.header_row:
            return [_from_grid(Grid(cells, "."), str(path), keys)]
        return [Table(str(path), cells.loc[keys.first_row : keys.last_row], titles, usual_decimal=".")]
    grid = text_grid(text, path, keys.last_row)
    del text
    with error_context(path):
        return [_from_grid(grid, str(path), keys)]


def _sheets_to_read(path: Path, keys: FileKeys, names: list[str]) -> list[str]:
    if not keys.sheet or "*" in keys.sheet:
        return names
    with error_context(path):
        return [nearest_name(each, names, "sheet") for each in keys.sheet]


def _from_grid(grid: Grid, name: str, keys: FileKeys) -> Table:
    return Table(name, *split_header(grid.cells, keys), usual_decimal=grid.decimal)


def _names_a_time(sheet: str) -> bool:
    """Return whether a sheet has a name such as "Jan", "2025-03", "Mar 2025", "Q1" or "3月"."""
    parts = re.findall(r"[^\W\d_]+|\d+", tidy(sheet).lower())
    return bool(parts) and all(part in MONTHS or part.isdigit() or part in ("q", *"年月日년월일") for part in parts)


def _from_sheets(sheets: dict[str, Grid], path: Path, keys: FileKeys) -> list[Table]:
    """Return the sheets asked for; or the only one with a table; or all that have one, if they are a run of months."""
    chosen = list(dict.fromkeys(nearest_name(each, list(sheets), "sheet") for each in keys.sheet if each != "*"))
    if (chosen and "*" not in keys.sheet) or len(sheets) == 1:
        return [
            _from_grid(sheets[name], f"{path}, sheet {name}" if len(chosen) > 1 else str(path), keys)
            for name in chosen or sheets
        ]
    tables = {}
    faults = {}
    for name, grid in sheets.items():
        try:
            tables[name] = _from_grid(grid, f"{path}, sheet {name}", keys)
        except InputError as error:  # a cover sheet, or notes
            faults[name] = error
    tables = {name: table for name, table in tables.items() if len(table) > 2 or _names_a_time(name)} or tables
    if len(tables) == 1 and not any(_names_a_time(name) and len(sheets[name].cells) > 2 for name in faults):
        return [replace(table, name=str(path)) for table in tables.values()]
    if not tables or not ("*" in keys.sheet or all(map(_names_a_time, tables))):
        raise InputError(
            f"{len(tables)} sheets hold a table; set {key('sheet')} to one or more of {listing(tables or sheets)}, "
            "or to '*' for all"
        )
    for name, fault in faults.items():
        if _names_a_time(name) and len(sheets[name].cells) > 2:
            raise InputError(f"sheet {name}: {fault}; {key('sheet')} chooses the others")
    return list(tables.values())


def _from_series(series: Any) -> Table:
    if not isinstance(series, pd.Series):
        raise InputError(f"series must be a pandas Series, not {type(series).__name__}")
    if isinstance(series.index, pd.PeriodIndex):
        series = series.to_timestamp()
    if pd.api.types.is_timedelta64_dtype(series):
        series = (series.dt.total_seconds() / 3600).rename("hours")
    if series.name is None:
        series = series.rename("value")
    index = series.index
    columns = {}
    if not pd.api.types.is_numeric_dtype(index):
        columns["index"] = index.astype(str)
    if getattr(getattr(index, "tz", None), "key", None):
        columns["timezone"] = index.tz.key
    cells = pd.DataFrame(columns | {str(series.name): series.astype(str).to_numpy()}, dtype=object).fillna("")
    return Table("the series", cells.set_axis(range(1, len(cells) + 1)), [], usual_decimal=".")
