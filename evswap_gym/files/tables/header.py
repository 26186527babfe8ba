"""Telling a grid's header, titles and footer from its data."""

import re
from collections import Counter
from functools import lru_cache

import numpy as np
import pandas as pd

from evswap_gym.errors import InputError
from evswap_gym.files.tables.keys import FileKeys, key
from evswap_gym.files.tables.numerals import is_blank, possible_marks, tidy
from evswap_gym.files.tables.spellings import shape_of, spelling_of
from evswap_gym.files.tables.vocabulary import words

CELL_BREAK = " ; "
NOTE = "below: "
"""In the text around a table: what stands between two cells, and before a line from under the table."""
_TOP_ROWS = 200
_SUMMARY = re.compile(
    r"((grand|sub|daily|day|weighted) ?)?(totals?|sum|summary|summe|gesamt|average|avg|mean|min|max|minimum|maximum)\b"
)
_BY_HAND = f"{key('header_row')}, {key('first_row')} and {key('last_row')} say where the table is"
_UNIT = re.compile(r"[(\[].*[)\]]|.{0,8}(/ ?|per )[km]wh|[km]?wh?|%|h|min|s|utc|h+:mm(:ss)?|(yyyy|dd|mm)\W.*", re.I)


@lru_cache(maxsize=65_536)
def kind_of(text: str) -> str:
    """Return what a cell holds: "blank", "time", "number" or "text"."""
    if is_blank(text):
        return "blank"
    if spelling_of(shape_of(tidy(text))) or re.fullmatch(r"-?\d+:\d\d(:\d\d(\.\d+)?)?", text.strip()):
        return "time"
    if possible_marks(text):
        return "number"
    return "text"


def usual_kind(texts: list[str]) -> str:
    """Return the commonest kind among the cells that are not blank."""
    kinds = Counter(kind for kind in map(kind_of, texts) if kind != "blank")
    if kinds:
        return kinds.most_common(1)[0][0]
    return "blank"


def split_header(grid: pd.DataFrame, keys: FileKeys) -> tuple[pd.DataFrame, list[str]]:
    """Return the data under its column names, and the text around it. Without a header, columns are 1, 2, ..."""
    cells = _filled(grid.loc[: keys.last_row])
    by_hand = keys.header_row is not None or keys.first_row is not None
    start = keys.first_row or (keys.header_row or 0) + 1
    if keys.header_row and (keys.header_row not in cells.index or keys.header_row >= start):
        raise InputError(f"{key('header_row')} is {keys.header_row}, but that row is empty, or is not above the data")
    if keys.time_runs == "across":
        above = cells.loc[: (keys.header_row or _first_full_row(cells)) - 1]
        if keys.header_row:
            rows = cells.loc[[keys.header_row, *cells.loc[start:].index]]
        else:
            rows = cells.iloc[len(above) :]
        turned = _filled(rows).T.set_axis(range(1, _filled(rows).shape[1] + 1))
        body, titles = split_header(turned, FileKeys(header_row=1))
        return body, [*_lines(above), *titles]
    top = _tidied(cells.loc[start:].head(_TOP_ROWS))
    usual = _usual_kinds(top, has_header=not by_hand)
    if not {"time", "number"} & set(usual):
        raise InputError(f"it has no rows of dates or numbers. If it has, {_BY_HAND}")
    names: list[str] = []
    main = first = len(cells.loc[: start - 1])
    if keys.header_row is None:
        above = cells.loc[: start - 1].tail(_TOP_ROWS)
        skipped = first - len(above)
        names, main, below = _find_header([*_tidied(above), *top], usual)
        main += skipped
        first = max(below + skipped, first)
    elif keys.header_row:
        main = cells.index.get_loc(keys.header_row)
        names = _tidied(cells.iloc[[main]])[0]
    body = cells.iloc[first:]
    if names:  # files may have been joined with their headers
        body = body[(body.to_numpy()[:, :2] != cells.to_numpy()[main, :2]).any(axis=1)]
    end = len(body)
    if not keys.last_row:
        end = _end_of_data(body, usual)
    titles = [*_lines(cells.iloc[:main]), *(NOTE + line for line in _lines(body.iloc[end:]))]
    body = _without_subtotals(body.iloc[:end], usual)
    used = np.array([bool(names and names[place]) or kind != "blank" for place, kind in enumerate(usual)])
    used[~used] = (body.to_numpy()[:, ~used] != "").any(axis=0)
    if names and not names[-1] and usual[-1] == "number" and not by_hand:
        raise InputError(
            "its rows have more numbers than its header has names; are decimal commas left unquoted? "
            f"If the header is only short or misjudged, {_BY_HAND}"
        )
    labels = _distinct([each for each, kept in zip(names or [""] * len(usual), used, strict=True) if kept])
    return body.loc[:, used].set_axis(labels, axis=1), titles


def _usual_kinds(rows: list[list[str]], has_header: bool) -> list[str]:
    """Return each column's kind, judged away from the top of the table. Titles and notes fill few cells."""
    filled = [sum(map(bool, row)) for row in rows]
    least = min(2, max(filled, default=0))
    full = [row for row, count in zip(rows, filled, strict=True) if count >= least]
    first = max(len(full) // 3, has_header and len(full) > 1)
    return [usual_kind(list(column)) for column in zip(*full[first:], strict=True)]


def _filled(cells: pd.DataFrame) -> pd.DataFrame:
    filled = cells.to_numpy() != ""
    return cells.loc[filled.any(axis=1), filled.any(axis=0)]


def _tidied(cells: pd.DataFrame) -> list[list[str]]:
    return [[tidy(text) for text in row] for row in cells.to_numpy().tolist()]


def _lines(cells: pd.DataFrame) -> list[str]:
    return [CELL_BREAK.join(filter(None, row)) for row in _tidied(cells.head(_TOP_ROWS))]


def _first_full_row(cells: pd.DataFrame) -> int:
    filled = (cells.head(_TOP_ROWS).to_numpy() != "").sum(axis=1)
    if len(filled):
        return int(cells.index[np.argmax(2 * filled > filled.max())])
    return 1


def _ruler(rows: list[list[str]]) -> int | None:
    """Return the first full row, if it is a day's slots or a run of epoch times: a header, though it is all numbers."""
    first = next((index for index, row in enumerate(rows) if sum(map(bool, row)) >= 23), None)
    if first is None or "time" in map(kind_of, rows[first]):
        return None
    epochs = [int(text) for text in rows[first] if re.fullmatch(r"1[0-9]{9}(000)?", text)]
    if len(epochs) >= 23 and np.diff(epochs).min() > 0:
        return first
    slots = [int(found[1]) for text in rows[first] if (found := re.fullmatch(r"([0-9]{1,3})[^\W\d]?", text))]
    if len(slots) >= 23 and slots[0] in (0, 1) and set(np.diff(slots)) <= {0, 1} and slots[-1] >= 22:
        return first
    return None


def _find_header(rows: list[list[str]], usual: list[str]) -> tuple[list[str], int, int]:
    """Return the names, if there are any; the row at which the titles end; and the first row of data."""
    if (ruler := _ruler(rows)) is not None:
        names = [name or "row" * (kind == "text") for name, kind in zip(rows[ruler], usual, strict=True)]
        return names, ruler, ruler + 1
    fits = [_fits(row, usual) for row in rows]
    runs = (index for length in (3, 1) for index in range(len(rows)) if all(fits[index : index + length]))
    settled = next(runs, len(rows))
    headings = [index for index in range(settled) if _is_heading(rows[index], usual)]
    if not headings or (
        sum(kind != "blank" for kind in usual) > 2 and all(sum(map(bool, rows[index])) == 1 for index in headings)
    ):
        if all(sum(map(bool, row)) == 1 < len(usual) for row in rows[:settled]):
            return [], settled, settled
        return [], 0, 0
    naming = [index for index in headings if not all(map(_UNIT.fullmatch, filter(None, rows[index])))] or headings
    main = last = max(reversed(naming), key=lambda index: sum(map(bool, rows[index])))
    while last + 1 in headings:
        last += 1
    names = [" ".join(filter(None, parts)) for parts in zip(*rows[main : last + 1], strict=True)]
    if len(set(filter(None, names))) < sum(map(bool, names)) and main and sum(map(bool, rows[main - 1])) > 1:
        groups = pd.Series([text or None for text in rows[main - 1]]).ffill().fillna("")
        names = [f"{group} {name}".strip() for group, name in zip(groups, names, strict=True)]
    while last + 1 < settled and all(map(is_blank, rows[last + 1])):  # a row of dashes for units
        last += 1
    return names, main, last + 1


def _differences(row: list[str], usual: list[str]) -> list[tuple[str, str]]:
    """Return the expected and the actual kind of each filled cell in a column of times or numbers."""
    pairs = zip(usual, map(kind_of, row), strict=True)
    return [(expected, kind) for expected, kind in pairs if expected in ("time", "number") and kind != "blank"]


def _fits(row: list[str], usual: list[str]) -> bool:
    pairs = _differences(row, usual)
    full = 2 * sum(map(bool, row)) >= sum(kind != "blank" for kind in usual)
    return full and bool(pairs) and all(expected == kind for expected, kind in pairs)


def _is_heading(row: list[str], usual: list[str]) -> bool:
    """Return whether text stands where the times go. In a table of days by hours, the other cells are numbers."""
    pairs = _differences(row, usual)
    if ("time", "time") in pairs or not pairs:
        return False
    return ("time", "text") in pairs or 2 * sum(expected != kind for expected, kind in pairs) > len(pairs)


def _is_summary(text: str) -> bool:
    return kind_of(text) == "text" and bool(_SUMMARY.match(words(text)))


def _end_of_data(body: pd.DataFrame, usual: list[str]) -> int:
    """Return where totals, notes or another table begin.

    Rows of data are known by how their times are written.
    """
    timed = [place for place, kind in enumerate(usual) if kind == "time"]
    head = _tidied(body.head(_TOP_ROWS))
    tail = _tidied(body.tail(_TOP_ROWS))

    def form(row: list[str]) -> tuple[str, ...]:
        return tuple(re.sub(r"0+", "0", re.sub(r"[^\W\d]+", "a", shape_of(row[place]))) for place in timed)

    forms = {form(row) for row in head[: max(1, len(head) // 2)] if _fits(row, usual)}
    labels = {text for row in head[: len(head) // 2] for text in row}

    def is_data(row: list[str], strictly: bool) -> bool:
        pairs = _differences(row, usual)
        if any(_is_summary(text) and text not in labels for text in row) and (not timed or not _fits(row, usual)):
            return False
        if strictly:
            return _fits(row, usual) and form(row) in forms and sum(map(bool, row)) >= least
        is_like_data = len(list(filter(None, row))) >= len(usual) or any(a == b for a, b in pairs)
        return ("time", "time") in pairs or (bool(pairs) and is_like_data and not any(map(_is_summary, row)))

    least = min((sum(map(bool, row)) for row in head[: max(1, len(head) // 2)] if _fits(row, usual)), default=0)
    last = max((index for index, row in enumerate(tail) if is_data(row, True)), default=-1)
    headings = (index for index in range(last + 1, len(tail)) if set(map(kind_of, tail[index])) - {"blank"} == {"text"})
    end = heading = len(tail)
    if last >= 0:
        end = heading = next(headings, len(tail))
    while end > last + 1 and not is_data(tail[end - 1], False):
        end -= 1
    if any(is_data(row, False) for row in tail[heading:]):
        raise InputError(
            f"the rows from {body.index[end - len(tail)]} on may be more data, or another table; set "
            f"{key('last_row')} to the last row that counts, such as {body.index[end - len(tail) - 1]}"
        )
    return len(body) - len(tail) + end


def _without_subtotals(body: pd.DataFrame, usual: list[str]) -> pd.DataFrame:
    """Drop rows such as a day's average, which have a word where their time or slot would be."""
    for place, kind in enumerate(usual):
        column = body.iloc[:, place]
        if kind in ("time", "number") and (found := list(filter(_is_summary, column.head(2 * _TOP_ROWS).unique()))):
            body = body[~column.isin(found)]
    return body


def _distinct(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    distinct = []
    for place, given in enumerate(names):
        seen[name := given or str(place + 1)] += 1
        distinct.append(f"{name} ({seen[name]})" if seen[name] > 1 else name)
    return distinct
