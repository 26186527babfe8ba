"""Tables with a column for each time of day or for each day, and those whose only date is in a header or a title."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from evswap_gym.errors import InputError, listing
from evswap_gym.files.tables.header import CELL_BREAK, NOTE, kind_of
from evswap_gym.files.tables.keys import TimedKeys, ask, key
from evswap_gym.files.tables.spellings import MONTHS
from evswap_gym.files.tables.table import Table
from evswap_gym.files.tables.vocabulary import words
from evswap_gym.files.times.moments import number_form, read_moments
from evswap_gym.files.times.stamps import SLOT_NAME, Stamps, TimeColumns
from evswap_gym.model.clock import WEEKDAYS

FROM_THE_HEADER = " (in the header)"
_SLOT_LABEL = re.compile(r"(\D{0,30})(\d{1,3}[a-z]?)[时時点시]?", re.I)
_DATE = re.compile(r"\d{4}[-/.年년] ?\d\d?[-/.月월] ?\d\d?[日일]?|\d\d?[-/. ](?:\d\d?|[^\W\d]{3,9})[-/. ]\d{4}")
_OF_THE_FILE = re.compile(r"emis|issue|publi|creat|generat|print|export|download|updat|\d:\d\d", re.I)
_WITHOUT_YEAR = re.compile(
    r"(?:(?P<weekday>[^\W\d]{2,10})\W+)??(?P<first>\d\d?|[^\W\d]{3,9})[-/. ]+(?P<second>\d\d?|[^\W\d]{3,9})\.?"
)


def _across(table: Table) -> tuple[str, dict[str, str]]:
    """Return what the headers are, and the time or slot that each stands for."""
    plain = {name: re.sub(r" \(\d\)$", "", name) for name in table.columns}
    epochs = {name for name in plain if name.isascii() and name.isdigit() and number_form(np.array([float(name)]))}
    times = {name: text for name, text in plain.items() if kind_of(text) == "time" or name in epochs}
    if len(times) > 1:
        return "time", times
    slots = {
        name: _SLOT_LABEL.fullmatch(text) for name, text in plain.items() if table.kind(name) in ("number", "blank")
    }
    prefixes = [match[1] for match in slots.values() if match]
    usual = max(prefixes, key=prefixes.count, default="")
    found = {name: match[2] for name, match in slots.items() if match and match[1] == usual}
    if table.columns == [str(place + 1) for place in range(len(table.columns))]:  # no header: these are places
        dated = TimeColumns(table, None).names
        found = {name: str(slot) for slot, name in enumerate((name for name in found if name not in dated), 1)}
        return "slot", found if dated and len(found) in (24, 48, 96, 288) else {}
    return "slot", found if len(found) >= 23 else {}


def unfolded(table: Table, keys: TimedKeys) -> Table:
    """Turn a table of days or areas by times, either way round, into one with a row for each cell."""
    name, across = _across(table)
    if not across or (keys.time_runs == "down" and name == "slot"):
        return table
    return _stacked(table, keys, name, across)


def _stacked(table: Table, keys: TimedKeys, name: str, across: dict[str, str]) -> Table:
    """Put the columns ``across`` under each other as "value", beside a column of what their headers stand for."""
    dated = TimeColumns(table, keys.date_order).names
    slots = [each for each in table.columns if SLOT_NAME.search(words(each)) or words(each) in ("year", "month", "day")]
    others = [each for each in table.columns if each not in across]
    kept = [each for each in others if table.kind(each) != "number" or each in dated + slots]
    cells = table.cells[kept].iloc[np.repeat(np.arange(len(table)), len(across))]
    spread = {
        name + FROM_THE_HEADER: np.tile(list(across.values()), len(table)),
        "value": table.cells[list(across)].to_numpy().ravel(),
    }
    cells = cells.assign(**{column: pd.Series(texts, cells.index, object) for column, texts in spread.items()})
    return replace(table, cells=cells, titles=[*table.titles, *kept])


def dated_times(table: Table, keys: TimedKeys, what: str, needs_date: bool) -> tuple[TimeColumns, Stamps]:
    """Find the table's times. Where they lack a date, take the one that is given, or in a header, or in a title."""
    times = TimeColumns(table, keys.date_order)
    stamps = times.starts(keys.time_column, "time_column", what)
    if stamps.moments.has_date:
        if keys.date:
            raise InputError(f"{listing(stamps.columns)} gives the dates, so {key('date')} must not")
        return times, stamps
    if not (keys.date or needs_date):
        return times, stamps
    dated, column = _with_dates(table, keys, stamps)
    times = replace(times, table=dated)
    return times, times.starts((column, stamps.columns[-1]), "time_column", what)


def _with_dates(table: Table, keys: TimedKeys, stamps: Stamps) -> tuple[Table, str]:
    """Return the table with a column of dates, and that column's name."""
    by_column = dates_in_headers(table, keys)
    if keys.column:
        chosen = table.find(keys.column)
        by_column = {name: text for name, text in by_column.items() if name == chosen} or by_column
    days = set(by_column.values())
    if len(days) > 1 and (keys.column or len(days) < len(by_column)):
        raise ask("the columns are for different days", "column", by_column)
    if len(days) > 1:
        return _stacked(table, keys, "date", by_column), "date" + FROM_THE_HEADER
    sources = {
        "date (as given)": keys.date,
        "date" + FROM_THE_HEADER: next(iter(days), None),
        "date (in the title)": date_in_titles(table),
    }
    for column, day in sources.items():
        if day:
            cells = table.cells.assign(**{column: pd.Series(str(day), table.cells.index, object)})
            return replace(table, cells=cells), column
    raise InputError(
        f"{listing(stamps.columns)} has no dates. For one day's prices, set {key('date')}, such as 2025-06-16; if the "
        f"dates are in a column, name it and the time in {key('time_column')}; a tariff that repeats each day goes "
        "into the scenario, as daily = {...}"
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
