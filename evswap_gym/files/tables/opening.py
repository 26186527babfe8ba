"""From the ``file`` or ``series`` key to one table."""

import glob
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from evswap_gym.base.text import check_size, decode, read_bytes
from evswap_gym.errors import InputError, blaming, listing
from evswap_gym.files.tables.cells import Grid, text_grid, workbook_grids
from evswap_gym.files.tables.header import split_header
from evswap_gym.files.tables.keys import FileKeys, ask
from evswap_gym.files.tables.records import json_table, parse_json
from evswap_gym.files.tables.table import Table, nearest_name

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".json", ".jsonl")


def find_files(keys: FileKeys, folder: Path) -> list[Path]:
    """The files named: each entry is a file, a folder of them, or a glob pattern."""
    if bool(keys.file) == (keys.series is not None):
        raise InputError("give a file or, in Python, a series, but not both")
    paths: list[Path] = []
    for name in keys.file:
        path = folder / Path(name).expanduser()
        if not path.exists() and "\\" in name:  # written on Windows
            name = name.replace("\\", "/")
            path = folder / name
        if path.is_dir():
            found = [each for each in path.iterdir() if each.suffix.lower() in _SUFFIXES and each.name[0] not in ".~"]
        elif not path.exists() and glob.has_magic(name):
            pattern = str(Path(name).expanduser())  # may be absolute, which Path.glob refuses
            found = [folder / each for each in glob.glob(pattern, root_dir=folder, recursive=True)]  # noqa: PTH207
        else:
            found = [path]
        if not found:
            raise InputError(f"no data file matches {path}")
        paths += sorted(found)
    if len(paths) > 1:
        check_size("this set of files", sum(path.stat().st_size for path in paths if path.is_file()))
    return list(dict.fromkeys(paths))


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(\{|\[\s*[-\[\]{"\d])', text))


@contextmanager
def opened(keys: FileKeys, folder: Path) -> Iterator[Table]:
    """The rows that ``where`` selects. An error raised in the block is blamed on the file."""
    paths = find_files(keys, folder)
    tables = [_read(path, keys) for path in paths] or [_from_series(keys.series)]
    first = tables[0]
    for other in tables[1:]:
        if set(other.columns) != set(first.columns):
            odd = sorted(set(other.columns) ^ set(first.columns))
            raise InputError(f"{first.name} and {other.name} have different columns: only one has {listing(odd)}")
    name = first.name + (f" and {len(tables) - 1} more" if len(tables) > 1 else "")
    cells = pd.concat([table.cells for table in tables], keys=[table.name for table in tables])
    titles = list(dict.fromkeys(title for table in tables for title in table.titles))
    with blaming(name):
        if not len(cells):
            raise InputError("it has no rows of data")
        yield replace(first, name=name, cells=cells, titles=titles, decimal=keys.decimal).where(keys.where)


def _read(path: Path, keys: FileKeys) -> Table:
    raw = read_bytes(path)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old .xls workbook, or has a password; save it as .xlsx or CSV")
    if raw.startswith(b"PK\x03\x04"):
        sheets = workbook_grids(raw, path)
        with blaming(path):
            return _pick_sheet(sheets, path, keys.sheet)
    text = decode(raw, path, keys.encoding)
    if is_json(text):
        return Table(str(path), *json_table(parse_json(text, path), path), usual_decimal=".")
    grid = text_grid(text, path)
    with blaming(path):
        return _from_grid(grid, path)


def _from_grid(grid: Grid, path: Path) -> Table:
    return Table(str(path), *split_header(grid.cells), usual_decimal=grid.decimal)


def _pick_sheet(sheets: dict[str, Grid], path: Path, wanted: str | None) -> Table:
    if wanted is not None or len(sheets) == 1:
        return _from_grid(sheets[nearest_name(wanted or next(iter(sheets)), list(sheets), "sheet")], path)
    tables = {}
    for name, grid in sheets.items():
        with suppress(InputError):  # a cover sheet, or notes
            tables[name] = _from_grid(grid, path)
    tables = {name: table for name, table in tables.items() if len(table) > 2} or tables
    if len(tables) != 1:
        raise ask(f"{len(tables)} sheets hold a table", "sheet", tables or sheets)
    return next(iter(tables.values()))


def _from_series(series: Any) -> Table:
    if not isinstance(series, pd.Series):
        raise InputError(f"series must be a pandas Series, not {type(series).__name__}")
    index = series.index.to_timestamp() if isinstance(series.index, pd.PeriodIndex) else series.index
    name = "value" if series.name is None else str(series.name)
    if pd.api.types.is_timedelta64_dtype(series):
        series, name = series.dt.total_seconds() / 3600, "hours"
    columns = {"index": index.astype(str)} if not pd.api.types.is_numeric_dtype(index) else {}
    if getattr(getattr(index, "tz", None), "key", None):
        columns["timezone"] = index.tz.key
    cells = pd.DataFrame(columns | {name: series.astype(str).to_numpy()}, dtype=object).fillna("")
    return Table("the series", cells.set_axis(range(1, len(cells) + 1)), [], usual_decimal=".")
