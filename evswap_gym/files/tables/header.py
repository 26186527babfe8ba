"""Telling a grid's header, titles and footer from its data."""

import re
from collections import Counter
from functools import lru_cache

import pandas as pd

from evswap_gym.errors import InputError
from evswap_gym.files.tables.numerals import is_blank, possible_marks, tidy
from evswap_gym.files.tables.spellings import shape_of, spelling_of

_TOP_ROWS = 200
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|avg|mean|min|max|minimum|maximum)\b:?", re.I)
_UNIT = re.compile(r"[(\[].*[)\]]|.{0,8}(/ ?|per )[km]wh|[km]?wh?|%|h|min|s|utc|h+:mm(:ss)?|(yyyy|dd|mm)\W.*", re.I)


@lru_cache(maxsize=65_536)
def kind_of(text: str) -> str:
    """ "blank", "time", "number" or "text"."""
    if is_blank(text):
        return "blank"
    if spelling_of(shape_of(tidy(text))) or re.fullmatch(r"-?\d+:\d\d(:\d\d(\.\d+)?)?", text.strip()):
        return "time"
    return "number" if possible_marks(text) else "text"


def usual_kind(texts: list[str]) -> str:
    kinds = Counter(kind for kind in map(kind_of, texts) if kind != "blank")
    return kinds.most_common(1)[0][0] if kinds else "blank"


def split_header(cells: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The data under its column names, and the text above it. Without a header, columns are 1, 2, ..."""
    cells = cells[(cells.to_numpy() != "").any(axis=1)]
    cells = cells.loc[:, (cells.to_numpy() != "").any(axis=0)]
    rows = [[tidy(text) for text in row] for row in cells.head(_TOP_ROWS).to_numpy().tolist()]
    usual = [usual_kind(list(column)) for column in zip(*rows[len(rows) // 2 :], strict=True)]
    if not {"time", "number"} & set(usual):
        raise InputError("it has no rows of dates or numbers")
    fits = [_fits(row, usual) for row in rows]
    settled = next((index for index in range(len(rows)) if all(fits[index : index + 3])), len(rows))
    headings = [index for index in range(settled) if _is_heading(rows[index], usual)]
    if len(usual) > 2 and all(sum(map(bool, rows[index])) == 1 for index in headings):
        headings = []  # a title alone
    if not headings:
        first = settled if all(sum(map(bool, row)) == 1 < len(usual) for row in rows[:settled]) else 0
        numbered = cells.iloc[first:].set_axis([str(place + 1) for place in range(len(usual))], axis=1)
        return _without_footer(numbered, usual), [" ".join(filter(None, row)) for row in rows[:first]]
    naming = [index for index in headings if not all(map(_UNIT.fullmatch, filter(None, rows[index])))] or headings
    main = max(reversed(naming), key=lambda index: sum(map(bool, rows[index])))
    last = main
    while last + 1 in headings:
        last += 1
    names = [" ".join(filter(None, parts)) for parts in zip(*rows[main : last + 1], strict=True)]
    if len(set(names)) < len(names) and main and sum(map(bool, rows[main - 1])) > 1:
        groups = pd.Series([text or None for text in rows[main - 1]]).ffill().fillna("")
        names = [f"{group} {name}".strip() for group, name in zip(groups, names, strict=True)]
    if not names[-1] and usual[-1] == "number":
        raise InputError("its rows have more numbers than its header has names; are decimal commas left unquoted?")
    while last + 1 < settled and all(map(is_blank, rows[last + 1])):  # a row of dashes for units
        last += 1
    body = cells.iloc[last + 1 :]
    body = body[(body.to_numpy()[:, :2] != cells.to_numpy()[main, :2]).any(axis=1)]  # files joined with their headers
    titles = [" ".join(filter(None, row)) for row in rows[:main]]
    return _without_footer(body.set_axis(_distinct(names), axis=1), usual), titles


def _differences(row: list[str], usual: list[str]) -> list[tuple[str, str]]:
    """The expected and the actual kind of each filled cell in a column of times or numbers."""
    pairs = zip(usual, map(kind_of, row), strict=True)
    return [(expected, kind) for expected, kind in pairs if expected in ("time", "number") and kind != "blank"]


def _fits(row: list[str], usual: list[str]) -> bool:
    pairs = _differences(row, usual)
    full = 2 * sum(map(bool, row)) >= sum(kind != "blank" for kind in usual)
    return full and bool(pairs) and all(expected == kind for expected, kind in pairs)


def _is_heading(row: list[str], usual: list[str]) -> bool:
    """Text stands where the times go. Its other cells may be numbers: hours, in a table of days by hours."""
    pairs = _differences(row, usual)
    if ("time", "time") in pairs or not pairs:
        return False
    return ("time", "text") in pairs or 2 * sum(expected != kind for expected, kind in pairs) > len(pairs)


def _without_footer(body: pd.DataFrame, usual: list[str]) -> pd.DataFrame:
    """Without totals and footnotes at the end."""
    end = len(body)
    while end:
        row = [tidy(text) for text in body.iloc[end - 1]]
        filled, pairs = list(filter(None, row)), _differences(row, usual)
        note = len(filled) < len(usual) and not any(expected == kind for expected, kind in pairs)
        if filled and not note and (("time", "time") in pairs or not any(map(_SUMMARY.match, filled))):
            break
        end -= 1
    return body.iloc[:end]


def _distinct(names: list[str]) -> list[str]:
    named = [name or str(place + 1) for place, name in enumerate(names)]
    return [
        f"{name} ({named[:place].count(name) + 1})" if name in named[:place] else name
        for place, name in enumerate(named)
    ]
