"""The day of a table that has only times of day: from the headers of its columns, or else from a title."""

import re
from contextlib import suppress
from datetime import date, timedelta

import pandas as pd

from evswap_gym.errors import InputError, listing
from evswap_gym.files.tables.header import CELL_BREAK, NOTE
from evswap_gym.files.tables.keys import TimedKeys, ask, key
from evswap_gym.files.tables.spellings import MONTHS
from evswap_gym.files.tables.table import Table
from evswap_gym.files.times.moments import read_moments
from evswap_gym.model.clock import WEEKDAYS

_DATE = re.compile(r"\d{4}[-/.年년] ?\d\d?[-/.月월] ?\d\d?[日일]?|\d\d?[-/. ](?:\d\d?|[^\W\d]{3,9})[-/. ]\d{4}")
_OF_THE_FILE = re.compile(r"emis|issue|publi|creat|generat|print|export|download|updat|\d:\d\d", re.I)
_WITHOUT_YEAR = re.compile(
    r"(?:(?P<weekday>[^\W\d]{2,10})\W+)??(?P<first>\d\d?|[^\W\d]{3,9})[-/. ]+(?P<second>\d\d?|[^\W\d]{3,9})\.?"
)


def date_in_titles(table: Table) -> str | None:
    """Return the only date in the text above a table, apart from those that say when the file was made."""
    cells = [cell for title in table.titles if not title.startswith(NOTE) for cell in title.split(CELL_BREAK)]
    found = {text for cell in cells if not _OF_THE_FILE.search(cell) for text in _DATE.findall(cell)}
    if len(found) == 1 and table.cells.index.get_level_values(0).nunique() == 1:
        return str(found.pop())
    return None


def dates_in_headers(table: Table, keys: TimedKeys) -> dict[str, str]:
    """Return the date of each column of numbers that has one in its header, such as "Mon 16/06"."""
    names = [name for name in table.columns if table.kind(name) == "number"]
    whole = {name: match[0] for name in names if (match := _DATE.search(name))}
    short = {name: match for name in names if (match := _WITHOUT_YEAR.fullmatch(name)) and _could_be_a_day(match)}
    if whole or not short:
        return whole
    near = keys.date or date_in_titles(table)
    if near is None:
        raise InputError(f"the headers {listing(short)} have no year; set {key('date')} to one of those days")
    readings = []
    orders = [keys.date_order] if keys.date_order else ["dmy", "mdy"]
    for order in orders:
        with suppress(InputError, ValueError):
            reference = _parse(str(near), order)
            readings.append({name: _nearest(match, order, reference).isoformat() for name, match in short.items()})
    if not readings:
        raise InputError(f"the headers {listing(short)} are no days near {near}; set {key('date')} to one of them")
    if readings[0] != readings[-1]:
        raise ask(f"day and month cannot be told apart in {listing(short)}", "date_order", ("dmy", "mdy"))
    return readings[0]


def _could_be_a_day(match: re.Match[str]) -> bool:
    parts = [match["first"].lower(), match["second"].lower()]
    numbers = [part for part in parts if part.isdigit()]
    if len(numbers) == 1:
        return any(part in MONTHS for part in parts)
    return len(numbers) == 2 and (len("".join(numbers)) == 4 or _weekday(match) is not None)


def _weekday(match: re.Match[str]) -> int | None:
    name = (match["weekday"] or "")[:3].title()
    if name in WEEKDAYS:
        return WEEKDAYS.index(name)
    return None


def _parse(text: str, order: str) -> date:
    cells = pd.DataFrame({"date": [text]}, pd.MultiIndex.from_tuples([("", 1)]), dtype=object)
    seconds = read_moments(Table("", cells, []), "date", order).date[0]
    return date(1970, 1, 1) + timedelta(seconds=seconds)


def _nearest(match: re.Match[str], order: str, reference: date) -> date:
    """Return the header's day in the year that puts it nearest to the reference, or raise ``ValueError``."""
    day = match["first"].lower()
    month = match["second"].lower()
    if day in MONTHS or (order != "dmy" and month not in MONTHS):
        day, month = month, day
    candidates = []
    for year in range(reference.year - 1, reference.year + 2):
        with suppress(ValueError):
            candidates.append(date(year, int(MONTHS.get(month, month)), int(day)))
    found = min(candidates, key=lambda candidate: abs(candidate - reference))
    if _weekday(match) not in (None, found.weekday()):
        raise ValueError("the day of the week does not fit")
    return found
