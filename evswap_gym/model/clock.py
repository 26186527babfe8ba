"""The station's wall clock, and its ``start`` as people type it. A spelling that could mean two days is refused.

Model time is elapsed hours, while tariffs and habits follow the clock.
"""

import re
import reprlib
from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.errors import InputError, unknown

_DAY_FORMATS = ("%Y/%m/%d", "%Y.%m.%d", "%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y")
_NAMED_FORMATS = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d-%b-%Y")
_DAY_AND_TIME = re.compile(r"(?P<day>.*?)(?:[ T](?P<time>\d\d?:\d\d.*))?")
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
HOUR = timedelta(hours=1)


def parse_start(value: Any) -> datetime:
    """Return a date or a time as a plain ``datetime``, or raise ``ValueError``."""
    moment = value
    if isinstance(value, str):
        moment = _from_text(value.strip())
    if not isinstance(moment, date) or not 1900 <= moment.year <= 2200:
        raise ValueError(f'must be a date and time such as "2024-03-29 06:00", not {reprlib.repr(value)}')
    # Going through text keeps a UTC offset, and sheds any zone or subclass that came with the value.
    return datetime.fromisoformat(moment.isoformat())


def zone_of_start(value: Any) -> str | None:
    """Return the name of the zone that a ``datetime`` carries, unless it has a fixed offset or no zone."""
    zone = getattr(value, "tzinfo", None)
    if zone is None or zone.utcoffset(None) is not None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # of zoneinfo, or of pytz
    if name is None:
        raise InputError(f'the zone of start, {zone}, has no name; give it as timezone, such as "Europe/Berlin"')
    return str(name)


def _from_text(text: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    parts = _DAY_AND_TIME.fullmatch(" ".join(text.replace(",", " ").split()))
    assert parts is not None
    days = set()
    for pattern in (*_DAY_FORMATS, *_NAMED_FORMATS):
        with suppress(ValueError):
            days.add(datetime.strptime(parts["day"], pattern).date())
    if len(days) > 1:
        raise ValueError(f"{text!r} could be {' or '.join(map(str, sorted(days)))}; write it in that form")
    with suppress(ValueError, KeyError):
        clock = re.sub(r"^(?=\d:)", "0", parts["time"] or "00:00")
        return datetime.combine(days.pop(), time.fromisoformat(clock))
    return None


class GuessedZone(str):
    """The name of a zone that nobody gave. Its clock fits a file's, and other zones' may fit as well."""


def parse_timezone(name: str) -> tzinfo:
    """Parse an IANA name such as Europe/Berlin, or a fixed offset such as UTC+10 or +05:30."""
    if offset := re.fullmatch(r"(?:UTC|GMT)?\s*([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?", name):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        error = unknown("timezone", name, available_timezones())
        if "did you mean" in str(error):
            raise error from None
        raise InputError(f"unknown timezone {name!r}; give a name like 'Europe/Berlin', or 'UTC+10'") from None


def localize(start: datetime, zone: tzinfo | None) -> datetime:
    """Return ``start`` as an instant in ``zone``. Without a zone the clock never changes."""
    if start.tzinfo is not None:
        return start.astimezone(zone or start.tzinfo)
    local = start.replace(tzinfo=zone or UTC)
    first = local.utcoffset()
    second = local.replace(fold=1).utcoffset()
    if first is not None and second is not None and first != second:
        if first < second:
            raise InputError(f"start {start} does not exist in {zone}: the clocks go forward then")
        raise InputError(f"start {start} comes twice in {zone}; add the UTC offset, as in {local.isoformat()}")
    return local


@dataclass(frozen=True, eq=False)
class Clock:
    """Maps elapsed hours to wall hours, which count from 00:00 on the first week's Monday.

    Between ``edges[k]`` and ``edges[k + 1]`` the wall clock reads elapsed hours + ``shifts[k]``.
    """

    start: datetime | None
    edges: Floats
    shifts: Floats

    @classmethod
    def over(cls, horizon_hours: float, start: datetime | None, zone_name: str | None) -> "Clock":
        """Return the clock of a horizon. Without a start, it begins on a Monday at 00:00."""
        if start is None:
            return cls(None, np.array([0.0, horizon_hours]), np.zeros(1))
        return cls.at(localize(start, parse_timezone(zone_name) if zone_name else None), horizon_hours)

    @classmethod
    def at(cls, first: datetime, horizon_hours: float) -> "Clock":
        """Return the clock of a horizon that begins at an instant with a zone."""
        monday = datetime(first.year, first.month, first.day) - timedelta(days=first.weekday())

        def shift(second: int) -> timedelta:
            elapsed = timedelta(seconds=second)
            return _later(first, elapsed).replace(tzinfo=None) - monday - elapsed

        edges = [0.0]
        shifts = [shift(0)]
        for before in range(0, int(horizon_hours * 3600), 86_400):
            after = before + 86_400
            if shift(after) == shifts[-1]:
                continue
            after = bisect_left(range(after), True, before, key=lambda second: shift(second) != shifts[-1])
            if after / 3600 < horizon_hours:
                edges.append(after / 3600)
                shifts.append(shift(after))
        return cls(first, np.array([*edges, horizon_hours]), np.array([each / HOUR for each in shifts]))

    @property
    def horizon_hours(self) -> float:
        return float(self.edges[-1])

    def between(self, first_hours: float, last_hours: float) -> "Clock":
        """Return the same wall clock over another stretch of elapsed time, which may begin before the start."""
        assert self.start is not None
        return Clock.at(_later(self.start, timedelta(hours=first_hours)), last_hours - first_hours)

    def wall_hours(self, hours: Floats) -> Floats:
        """Turn elapsed hours into wall hours."""
        return hours + self.shifts[np.searchsorted(self.edges[1:-1], hours + 1e-9)]

    def hours_of_day(self, hours: Floats) -> Ints:
        """Return the hour that the clock shows, 0 to 23."""
        return np.floor(self.wall_hours(hours) + 1e-6).astype(np.int64) % 24

    def months(self) -> tuple[list[str], Floats]:
        """Return the calendar months that the horizon touches, as "2025-07", and their edges in elapsed hours."""
        if self.start is None:
            raise InputError("calendar months need a start")
        names = []
        edges = [0.0]
        year = self.start.year
        month = self.start.month
        while edges[-1] < self.horizon_hours - 1e-9:
            names.append(f"{year}-{month:02}")
            year = year + month // 12
            month = month % 12 + 1
            edges.append((datetime(year, month, 1, tzinfo=self.start.tzinfo).astimezone(UTC) - self.start) / HOUR)
        return names, np.array([*edges[:-1], self.horizon_hours])

    def midnights(self) -> list[float]:
        """Return the elapsed hours at which a local day begins."""
        found: dict[float, float] = {}
        for begin, end, shift in zip(self.edges[:-1], self.edges[1:], self.shifts, strict=True):
            for wall in np.arange(np.ceil((begin + shift) / 24 - 1e-9) * 24, end + shift, 24):
                found.setdefault(wall, float(wall - shift))
        return list(found.values())

    def moment(self, hours: float) -> datetime:
        """Return the local time after so many elapsed hours, to the minute."""
        assert self.start is not None
        return _later(self.start, timedelta(minutes=round(hours * 60)))

    def label(self, hours: float) -> str:
        """Return the time as a person would say it: "day 2 15:00", or a date where there is one."""
        if self.start is not None:
            return self.moment(hours).strftime("%Y-%m-%d %H:%M")
        day, minute = divmod(round(hours * 60), 1440)
        return f"day {day + 1} {minute // 60:02}:{minute % 60:02}"


def _later(start: datetime, elapsed: timedelta) -> datetime:
    # Through UTC, because adding to a zoned datetime moves the wall clock, not the instant.
    return (start.astimezone(UTC) + elapsed).astimezone(start.tzinfo)
