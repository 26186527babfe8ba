"""A workbook as grids of text. A sheet is read as a full rectangle, so its extent is checked first."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
from python_calamine import CalamineWorkbook

from evswap_gym.base.input_files import check_size
from evswap_gym.base.limits import MAX_WORKBOOK_CELLS
from evswap_gym.errors import InputError, TooLargeError
from evswap_gym.files.tables.cells import Grid, as_text

_ALWAYS_READ = 3_000_000
"""Sheets of up to this many cells are read however few are filled."""
_CELLS_PER_FILLED = 20
_Extent = tuple[int, int, int]
"""The last row and the last column of a sheet that hold a value, and the number of filled cells."""


def is_workbook(raw: bytes) -> bool:
    """Return whether a file begins as a workbook does."""
    return raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def workbook_grids(raw: bytes, path: Path, choose: Callable[[list[str]], list[str]]) -> dict[str, Grid]:
    """Return grids of an xlsx, xls, xlsb or ods workbook. ``choose`` picks the sheets to read from all their names."""
    try:
        if raw.startswith(b"PK"):
            _check_extents(list(_packed_extents(raw, path, choose)), path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        grids = {}
        for name in choose(book.sheet_names):
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            if rows:
                _check_extents([(len(rows), len(rows[0]), sum(len(row) - row.count("") for row in rows))], path)
            texts = [[as_text(value) for value in row] for row in rows]
            grids[name] = Grid(pd.DataFrame(texts, range(1, len(rows) + 1), dtype=object).fillna(""), ".")
        return grids
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # zipfile and calamine each have their own, and a panic is no Exception
        raise InputError(f"{path} is damaged, has a password, or is an archive and not a workbook ({error})") from None


def _check_extents(extents: list[_Extent], path: Path) -> None:
    cells = sum(rows * columns for rows, columns, _ in extents)
    filled = sum(count for _, _, count in extents)
    if cells > max(_ALWAYS_READ, _CELLS_PER_FILLED * filled):
        rows, columns, _ = max(extents, key=lambda extent: extent[0] * extent[1])
        raise TooLargeError(
            f"{path} has only {filled:,} filled cells, but a sheet reaches to row {rows:,} and column {columns:,}; "
            "delete the stray cells out there, or export the table as CSV"
        )
    if cells > MAX_WORKBOOK_CELLS:
        raise TooLargeError(f"{path} has {cells:,} cells, and the limit is {MAX_WORKBOOK_CELLS:,}; export it as CSV")


def _sheet_files(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return the name of the file that holds each sheet of an xlsx workbook."""
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
        return {}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "").rpartition("/")[2] for link in links}
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet")
    return {
        sheet.get("name", ""): targets.get(link, "")
        for sheet in sheets
        for attribute, link in sheet.items()
        if attribute.endswith("}id")
    }


def _packed_extents(raw: bytes, path: Path, choose: Callable[[list[str]], list[str]]) -> Iterator[_Extent]:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_size(f"{path}, unpacked,", sum(member.file_size for member in archive.infolist()))
        files = _sheet_files(archive)
        unread = set(files.values()) - {files[sheet] for sheet in choose(list(files))} if files else set()
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml") and name.rpartition("/")[2] not in unread:
                yield _xlsx_extent(archive.read(name))
            elif name == "content.xml":
                yield from map(_ods_extent, re.split(rb"<\w+:table[ >]", archive.read(name))[1:])


def _xlsx_extent(sheet: bytes) -> _Extent:
    last_row = 0
    filled = 0
    column_names = set()
    for cell in re.finditer(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)(\d+)"[^>/]*>', sheet):
        column_names.add(cell[1])
        last_row = max(last_row, int(cell[2]))
        filled += 1
    last_column = 0
    for letter in max(column_names, key=lambda name: (len(name), name), default=b""):
        last_column = 26 * last_column + letter - ord("A") + 1
    return last_row, last_column, filled


def _ods_extent(sheet: bytes) -> _Extent:
    row = column = last_row = last_column = filled = 0
    for element in re.finditer(rb"<\w+:(?:covered-)?table-(row|cell)(?![\w-])([^>]*)>", sheet):
        repeated = re.search(rb'-repeated="(\d+)"', element[2])
        count = int(repeated[1]) if repeated else 1
        if element[1] == b"row":
            row += count
            column = 0
            continue
        column += count
        if b"value" in element[2]:
            last_row = row
            last_column = max(last_column, column)
            filled += 1
    return last_row, last_column, filled
