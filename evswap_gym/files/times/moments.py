"""A column of dates or times as numbers, exactly as written: no time zone is applied here."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.errors import InputError
from evswap_gym.files.tables.keys import key
from evswap_gym.files.tables.numerals import is_blank, tidy
from evswap_gym.files.tables.spellings import AFTERNOON, MONTHS, OFFSET_HOURS, shape_of, spelling_of
from evswap_gym.files.tables.table import Table

DAY = 86_400
HOUR = 3_600
_SERIAL_OF_1970 = 25_569
_Fields = dict[str, Floats]


@dataclass(frozen=True)
class Moments:
    """Arrays with an entry for each row, in seconds, and NaN where the cell does not say."""

    date: Floats
    """The day's midnight, from 1970."""
    time: Floats
    offset: Floats
    """From UTC."""
    end: "Moments | None" = None
    """Where the cells are ranges."""

    @property
    def wall(self) -> Floats:
        return self.date + np.nan_to_num(self.time)

    @property
    def gaps(self) -> Floats:
        """The time from each distinct moment to the next."""
        return np.diff(np.unique(self.wall[np.isfinite(self.wall)]))

    @property
    def has_date(self) -> bool:
        return bool(np.isfinite(self.date).any())

    @property
    def has_time(self) -> bool:
        """A time that is always midnight, or any other one, is padding beside a date."""
        times = self.time[np.isfinite(self.time)]
        return bool(len(times)) and (
            not self.has_date or times.min() < times.max() or (len(times) < 3 and times[0] > 0)
        )


def read_moments(table: Table, column: str, date_order: str | None, is_log: bool = False) -> Moments:
    """Read a column of dates or times.

    In a log, a date that is real only with its day and month the other way round counts as missing.
    """
    if table.kind(column) == "number":
        return _from_numbers(table, column)
    codes, texts = pd.factorize(table.cells[column].to_numpy())
    shape_codes, shapes = _shapes(texts)
    if any(shape != tidy(shape) for shape in shapes):
        texts = np.array([tidy(text) for text in texts], dtype=object)
        shape_codes, shapes = _shapes(texts)
    starts: _Fields = defaultdict(lambda: np.full(len(texts), np.nan))
    ends: _Fields = defaultdict(lambda: np.full(len(texts), np.nan))
    for code, shape in enumerate(shapes):
        members = np.flatnonzero(shape_codes == code)
        spelling = spelling_of(shape)
        if spelling is not None:
            digits = texts[members].astype(f"U{len(shape)}").view(np.int32).reshape(len(members), -1)
            digits = digits.astype(np.uint8) - np.uint8(ord("0"))
            for fields, match in ((starts, spelling.start), (ends, spelling.end)):
                if match:
                    for name, values in _fields(match, digits).items():
                        fields[name][members] = values
        elif not is_blank(shape):
            raise table.bad_cell(column, codes == members[0], "is not a date or a time")
    order = date_order or _date_order(starts, table, column)

    def by_row(fields: _Fields) -> Moments:
        date = _dates(fields, order)
        time = _times(fields)
        impossible = np.isfinite(fields["year"]) & np.isnan(date) | np.isfinite(fields["hour"]) & np.isnan(time)
        if is_log and order != "ymd" and date_order is None:
            impossible &= ~(np.isnan(date) & np.isfinite(_dates(fields, "mdy" if order == "dmy" else "dmy")))
        if impossible.any():
            raise table.bad_cell(column, impossible[codes], "is not a real date or time", "date_order")
        return Moments(date[codes], time[codes], fields["offset"][codes])

    moments = replace(by_row(starts), end=by_row(ends) if ends else None)
    if len(np.unique(moments.offset[moments.offset <= 0])) > 4:  # "1 May 2024 07:00-08:00" is a range
        unknown = np.full(len(codes), np.nan)
        return replace(moments, offset=unknown, end=Moments(unknown, -moments.offset, unknown))
    return moments


def _shapes(texts: Any) -> tuple[Ints, list[str]]:
    """Return the number of each text's shape, and the shapes."""
    numbers: dict[str, int] = {}
    codes = (numbers.setdefault(shape_of(text), len(numbers)) for text in texts)
    return np.fromiter(codes, np.int32, len(texts)), list(numbers)


def _fields(match: re.Match[str], digits: Ints) -> dict[str, Floats | float]:
    found = {name: text for name, text in match.groupdict().items() if text}
    fields: dict[str, Floats | float] = {
        name: digits[:, slice(*match.span(name))] @ 10.0 ** np.arange(len(text))[::-1]
        for name, text in found.items()
        if text[0] == "0"
    }
    if "name" in found:
        fields["month"] = MONTHS[found["name"]]
    if "minguo" in found:
        fields["year"] = fields["minguo"] + 1911
    if half := found.get("half", found.get("early_half")):
        hour = fields["hour"]
        is_afternoon = half in AFTERNOON
        # 18:00 AM gets an hour that no day has.
        fields["hour"] = np.where(hour > (23 if is_afternoon else 12), 99, hour % 12 + 12 * is_afternoon)
    if "mark" in found:
        fields["dotted"] = found["mark"] == "."
    if "zone" in found:
        fields["offset"] = OFFSET_HOURS[found["zone"]] * HOUR
    if "sign" in found:
        size = fields["offset_hour"] * HOUR + fields.get("offset_minute", 0) * 60
        fields["offset"] = size if found["sign"] == "+" else -size
    return fields


def midnights(year: Floats, month: Floats, day: Floats) -> Floats:
    """Return each date in seconds from 1970, or NaN where there is no such date."""
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    months = np.nan_to_num((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    first, following = (
        each.astype("datetime64[D]").astype(float) for each in (months, months + np.timedelta64(1, "M"))
    )
    real = (year >= 1900) & (year <= 2200) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(real, (first + day - 1) * DAY, np.nan)


def swapped(dates: Floats) -> Floats:
    """Return the dates with day and month exchanged, or NaN where that is no date."""
    day = pd.to_datetime(dates, unit="s")
    return midnights(*(part.to_numpy(float) for part in (day.year, day.day, day.month)))


def _dates(fields: _Fields, order: str) -> Floats:
    written = dict(zip(order, (fields["first"], fields["second"], fields["year"]), strict=True))
    named = (fields[name] for name in ("year", "month", "day"))
    return midnights(
        *(np.where(np.isnan(fields["first"]), own, written[part]) for part, own in zip("ymd", named, strict=True))
    )


def _times(fields: _Fields) -> Floats:
    minute = np.nan_to_num(fields["minute"])
    second = np.nan_to_num(fields["second_of"])
    time = fields["hour"] * HOUR + minute * 60 + second
    return np.where((minute < 60) & (second < 61) & (time <= DAY), time, np.nan)


def _date_order(fields: _Fields, table: Table, column: str) -> str:
    """Return whether 01/02/2024 has its day or its month first, from whatever can show it."""
    first = fields["first"]
    second = fields["second"]
    if (first > 12).any() and (second > 12).sum() > (first > 12).sum():
        return "mdy"
    if (first > 12).any() or np.isnan(first).all() or np.nanmin(fields["dotted"]):
        return "dmy"
    if (second > 12).any():
        return "mdy"
    readings = {order: _dates(fields, order) for order in ("dmy", "mdy")}
    if np.array_equal(readings["dmy"], readings["mdy"], equal_nan=True):
        return "dmy"
    days = {order: np.unique(dates[np.isfinite(dates)]) for order, dates in readings.items()}
    if not all(map(len, days.values())):
        return "dmy"  # no real date either way, which is reported by its row
    firsts = {order: pd.Timestamp(each[0], unit="s") for order, each in days.items()}
    close = [order for order, each in days.items() if len(each) > 1 and np.ptp(each) < 2 * DAY * len(each)]
    named = [order for order, day in firsts.items() if re.search(day.strftime("%Y[-_.]?%m[-_.]?%d"), table.name)]
    for fitting in (close, named):
        if len(fitting) == 1:
            return fitting[0]
    raise InputError(
        f"day and month cannot be told apart in column {column!r}; set {key('date_order')} to "
        + " or ".join(f"{order!r} (it starts on {day.day} {day:%B %Y})" for order, day in firsts.items())
    )


def number_form(values: Floats) -> str | None:
    """Return how numbers could be times: "compact" (20240131), "serial" (a spreadsheet's), or "epoch"."""
    values = values[np.isfinite(values)]
    if not len(values):
        return None
    ranges = [("serial", 25e3, 75e3)]
    ranges += [("compact", 1.97e7 * scale, 2.1e7 * scale) for scale in (1, 1e4, 1e6)]
    ranges += [("epoch", 6e8 * scale, 4e9 * scale) for scale in (1, 1e3, 1e6, 1e9)]
    return next((form for form, low, high in ranges if low <= values.min() and values.max() <= high), None)


def _from_numbers(table: Table, column: str) -> Moments:
    values = table.numbers(column)
    form = number_form(values)
    unknown = np.full(len(values), np.nan)
    size = np.nanmax(values, initial=1.0)
    if form == "compact":
        date, clock = np.divmod(values, 10 ** (np.floor(np.log10(size)) - 7))
        clock = clock * (100 if size < 1e13 else 1)
        dates = midnights(date // 10_000, date // 100 % 100, date % 100)
        if (np.isnan(dates) & np.isfinite(values)).any():
            raise table.fault(column, np.isnan(dates) & np.isfinite(values), "is not a real date")
        return Moments(dates, clock // 10_000 * HOUR + clock // 100 % 100 * 60 + clock % 100, unknown)
    if form == "epoch":
        seconds = np.round(values / 1000 ** np.floor(np.log10(size / 6e8) / 3))
        return Moments(seconds - seconds % DAY, seconds % DAY, values * 0)
    if form == "serial":
        seconds = np.round((values - _SERIAL_OF_1970) * DAY)
        minutes = np.round(seconds / 60) * 60
        if np.nanmax(np.abs(seconds - minutes)) <= 5:  # lost to few decimals
            seconds = minutes
        return Moments(seconds - seconds % DAY, seconds % DAY, unknown)
    raise InputError(
        f"column {column!r} holds numbers that are not dates or times; set {key('time_column')} to those that are"
    )
