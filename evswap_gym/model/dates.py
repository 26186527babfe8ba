"""A scenario's ``start`` as people type it. A spelling that could mean two days is refused."""

import re
import reprlib
from contextlib import suppress
from datetime import date, datetime, time
from typing import Any

from evswap_gym.errors import InputError

_DAY_FORMATS = ("%Y/%m/%d", "%Y.%m.%d", "%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y")
_NAMED_FORMATS = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d-%b-%Y")
_DAY_AND_TIME = re.compile(r"(?P<day>.*?)(?:[ T](?P<time>\d\d?:\d\d.*))?")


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
