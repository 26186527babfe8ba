"""A column of durations: numbers with a unit, 1:28:11, or "1h 28m" and its ISO form PT1H28M."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from evswap_gym.base.arrays import Floats
from evswap_gym.errors import InputError
from evswap_gym.files.tables import numerals
from evswap_gym.files.tables.keys import ask, key
from evswap_gym.files.tables.table import Table
from evswap_gym.files.tables.vocabulary import words

_UNITS = {
    "days": r"d|days?|tage",
    "hours": r"h|hrs?|hours?|std|stunden",
    "minutes": r"mins?|minutes?|minuten",
    "seconds": r"s|secs?|seconds?|sekunden",
    "milliseconds": r"ms|msecs?|millis|milliseconds?",
}
_HOURS_IN = {"days": 24.0, "hours": 1.0, "minutes": 1 / 60, "seconds": 1 / 3600, "milliseconds": 1 / 3.6e6}
_CLOCK_FACE = re.compile(r"(-)?(?:(\d+)(?: days?,? |d ?|\.))?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_PARTS = {_UNITS["days"]: 24.0, _UNITS["hours"]: 1.0, f"m|{_UNITS['minutes']}": 1 / 60, _UNITS["seconds"]: 1 / 3600}
# In the ISO form, an M that no T comes before counts months.
_IN_PARTS = re.compile(
    r"(?=.*\d)(?:p(?=t|\d+d))?" + "".join(rf"t?(?:(\d+(?:[.,]\d+)?) ?(?:{unit}),? ?)?" for unit in _PARTS), re.I
)


def unit_named(text: str) -> str | None:
    """Return the unit of time that a text names, if it names one."""
    found = [unit for unit, spellings in _UNITS.items() if re.search(rf"\b({spellings})\b", words(text))]
    if len(found) > 1 and "days" in found:  # as in "hours a day"
        found.remove("days")
    if len(found) == 1:
        return found[0]
    return None


def holds_spans(table: Table, column: str) -> bool:
    """Return whether the cells are durations in a form that is not a plain number."""
    return _is_clock_face(table, column) or _is_in_parts(table, column)


def _is_in_parts(table: Table, column: str) -> bool:
    matches = [_IN_PARTS.fullmatch(numerals.tidy(text)) for text in table.sample(column)]
    found = [match for match in matches if match]
    several = any(match[0][0] in "pP" or sum(map(bool, match.groups())) > 1 for match in found)
    return several and 2 * len(found) > len(matches)


def _is_clock_face(table: Table, column: str) -> bool:
    sample = table.sample(column)
    return 2 * sum(bool(_CLOCK_FACE.fullmatch(numerals.tidy(text))) for text in sample) > len(sample)


def written(table: Table, column: str, given: str | None) -> tuple[Floats, str]:
    """Return the hours in a column of durations, and how they are written."""
    unit = given and unit_named(given)
    if given and not unit and not re.fullmatch(r"h+:mm(:ss)?", given):
        raise ask(f"{given!r} is not a unit of time", "unit", _UNITS)
    if _is_clock_face(table, column):
        pairs_are_minutes = unit in ("minutes", "seconds") or bool(re.search(r"(?<!h )mm ss", words(column)))
        return _clock_faces(table, column, pairs_are_minutes)
    if _is_in_parts(table, column):
        return _hours(table, column, _sum_of_parts, "1h 28m"), "the units written in it"
    if table.kind(column) == "time":
        raise InputError(f"column {column!r} holds dates; name it as {key('start_column')} or {key('end_column')}")
    in_cells = {unit_named(numerals.unit_in(text)) for text in table.distinct(column)} - {None}
    if len(in_cells) > 1:
        raise InputError(f"column {column!r} mixes units of time")
    if in_cells:
        stated = in_cells.pop()
    elif re.search(r"\b(h+|mm) (mm|ss)\b", words(column)):  # a spreadsheet keeps such times as fractions of a day
        stated = None
    else:
        stated = unit_named(column)
    if unit and stated and unit != stated:
        raise InputError(f"unit is {given!r}, but column {column!r} is in {stated}")
    chosen = unit or stated
    if not chosen:
        raise ask(f"the file does not give the unit of {column!r}", "unit", _UNITS)
    return table.numbers(column) * _HOURS_IN[chosen], chosen


def _sum_of_parts(text: str) -> float | None:
    match = _IN_PARTS.fullmatch(text)
    if not match:
        return None
    return sum(_number(part) * hours for part, hours in zip(match.groups(), _PARTS.values(), strict=True))


def _clock_faces(table: Table, column: str, pairs_are_minutes: bool) -> tuple[Floats, str]:
    def read(text: str) -> float | None:
        match = _CLOCK_FACE.fullmatch(text)
        if not match:
            return None
        days, first, second, third = map(_number, match.groups()[1:])
        size = (first + second / 60 + third / 3600) / (60 if pairs_are_minutes and not match[5] else 1)
        return (24 * days + size) * (-1 if match[1] else 1)

    if any(text.count(":") == 2 for text in table.sample(column)):
        form = "h:mm:ss"
    elif pairs_are_minutes:
        form = "mm:ss"
    else:
        form = "h:mm"
    return _hours(table, column, read, "1:28:11"), form


def _number(part: str | None) -> float:
    return float((part or "0").replace(",", "."))


def _hours(table: Table, column: str, read: Callable[[str], float | None], example: str) -> Floats:
    """Return each cell's duration in hours, with NaN for a blank."""
    codes, texts = pd.factorize(table.cells[column].to_numpy())
    hours = np.full(len(texts), np.nan)
    for index, text in enumerate(texts):
        found: float | None = 0.0
        if text.strip() != "0":
            found = read(numerals.tidy(text))
        if found is not None:
            hours[index] = found
        elif not numerals.is_blank(text):
            raise table.fault(column, codes == index, f"is not a duration such as {example}")
    return hours[codes]
