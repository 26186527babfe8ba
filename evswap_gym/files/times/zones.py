"""Time zones: what a table says of its own, and turning wall-clock times into instants."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from evswap_gym.base.arrays import Bools, Floats
from evswap_gym.errors import InputError
from evswap_gym.files.tables.keys import key
from evswap_gym.files.tables.numerals import tidy
from evswap_gym.files.tables.table import Table
from evswap_gym.files.tables.vocabulary import words
from evswap_gym.files.times.moments import HOUR
from evswap_gym.files.times.stamps import Stamps
from evswap_gym.model.clock import parse_timezone

_BY_LABEL = {
    "Europe/Berlin": "cet cest mez mesz",
    "Europe/Helsinki": "eet eest",
    "Europe/London": "bst",
    "America/New_York": "ept edt",
    "America/Chicago": "cpt cdt",
    "America/Denver": "mpt mdt",
    "America/Los_Angeles": "ppt pdt",
    "Australia/Sydney": "aedt",
    "Australia/Adelaide": "acdt",
    "Pacific/Auckland": "nzdt",
    "UTC": "utc gmt",
}
CHANGING_ZONES = tuple(zone for zone in _BY_LABEL if zone != "UTC")
"""One zone for each usual pattern of clock changes."""
_STANDARD_TIMES = {
    "UTC-5": r"\bEST\b|(?i:eastern standard time)",
    "UTC-6": r"\bCST\b|(?i:central standard time)",
    "UTC-7": r"\bMST\b|(?i:mountain standard time)",
    "UTC-8": r"\bPST\b|(?i:pacific standard time)",
    "UTC+10": r"\bAEST\b|(?i:eastern standard time)",
}
"""These labels stand for other zones too, so each counts only at a station whose winter time it is."""
_iana_names = cache(available_timezones)


def _zone_named(text: str) -> str | None:
    if iana := [name for name in re.findall(r"[A-Z]\w+(?:/[\w+-]*\w)+", text) if name in _iana_names()]:
        return iana[0]
    if offset := re.search(r"(?:UTC|GMT) ?[+-]\d\d?(?::?[0-5]\d)?", re.sub(r"(?<=[CT]) ?([+-]) ", r"\1", tidy(text))):
        return offset[0]
    found = set(words(text).split())
    return next((zone for zone, labels in _BY_LABEL.items() if found & set(labels.split())), None)


def _texts_on_times(table: Table, stamps: Stamps) -> list[str]:
    about_times = r"zone|standard time|times? (are|in)|hours\S* (are|in)"
    return [*stamps.columns, *(title for title in table.titles if re.search(about_times, title, re.I))]


def stated_zone(table: Table, stamps: Stamps) -> str | None:
    """Return the zone of the stamps, if their header or a title about times gives it."""
    return next(filter(None, map(_zone_named, _texts_on_times(table, stamps))), None)


def _winter_offset(zone: str | None) -> float:
    seasons = np.array([20_103, 20_284]) * 24.0 * HOUR  # January and July
    return float((to_wall(seasons, zone) - seasons).min())


def standard_time(table: Table, stamps: Stamps, local: str | None) -> str | None:
    """Return the fixed offset of stamps that are said to keep the local zone's winter time, as "EST" does."""
    if local is None or stated_zone(table, stamps):
        return None
    text = " ".join(_texts_on_times(table, stamps))
    said = (offset for offset, label in _STANDARD_TIMES.items() if re.search(label, text))
    return next((offset for offset in said if _winter_offset(offset) == _winter_offset(local)), None)


def site_zone(table: Table) -> str | None:
    """Return the local zone, if a column gives it. The stamps may be in UTC all the same."""
    for name in table.columns:
        if re.search(r"time ?zone|zeitzone|\btz\b", words(name)):
            zones = set(filter(None, map(_zone_named, table.distinct(name)[:50])))
            if len(zones) == 1:
                return zones.pop()
    return None


@dataclass(frozen=True, eq=False)
class LocalZone:
    """What is known of the station's clock. ``zone`` was ``given`` by the user, or comes from another file."""

    zone: str | None = None
    given: bool = False
    seen_at: tuple[float, float] | None = None
    """Set where ``zone`` is a bare offset: the stretch of time in which it was seen."""

    def zone_for(self, first: float, last: float) -> str | None:
        """Return the zone for another stretch of time.

        An offset is not a zone. It holds in another stretch only if every zone that had it then still has it.
        """
        if self.zone is None or self.seen_at is None or self.seen_at[0] <= first <= last <= self.seen_at[1]:
            return self.zone
        seen = np.linspace(*self.seen_at, 13)
        needed = np.linspace(first, last, 13)
        offset = np.full(13, (to_wall(seen, self.zone) - seen)[0])
        for zone in _zones_with(seen, offset):
            if not _has_offsets(zone, needed, offset):
                raise InputError(
                    f"its stamps are in UTC, and another file gives only the offset {self.zone}, which in {zone} does "
                    f"not hold on these dates; set the scenario's {key('timezone')} to the station's zone"
                )
        return self.zone


def is_offset(zone: str | None) -> bool:
    """Return whether a zone is a fixed offset, such as UTC+10."""
    return zone is not None and bool(re.search(r"[+-]\d", zone))


def _has_offsets(zone: str, instants: Floats, offsets: Floats) -> bool:
    clock = parse_timezone(zone)
    pairs = zip(instants.tolist(), offsets.tolist(), strict=True)
    return all(datetime.fromtimestamp(at, clock).utcoffset() == timedelta(seconds=offset) for at, offset in pairs)


def _zones_with(instants: Floats, offsets: Floats) -> Iterator[str]:
    places = sorted(name for name in _iana_names() if "/" in name and not name.startswith(("Antarctica", "Etc")))
    return (zone for zone in (*CHANGING_ZONES, *places) if _has_offsets(zone, instants, offsets))


def zone_of_offsets(instants: Floats, offsets: Floats) -> str | None:
    """Return a zone whose clock shows what the stamps show, offsets and all.

    One offset throughout gives just that.
    """
    known = np.flatnonzero(np.isfinite(instants + offsets))
    if not len(known):
        return None
    if np.ptp(offsets[known]):
        known = known[np.argsort(instants[known], kind="stable")]
        changes = np.flatnonzero(np.diff(offsets[known]))[:200]
        sample = known[np.concatenate([changes, changes + 1, np.linspace(0, len(known) - 1, 50).astype(int)])]
        return next(_zones_with(instants[sample], offsets[sample]), None)
    offset = offsets[known[0]]
    hours, minutes = divmod(int(abs(offset)) // 60, 60)
    if offset:
        return f"UTC{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"
    return "UTC"


def _index(seconds: Floats) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.nan_to_num(seconds).astype(np.int64).astype("datetime64[s]"))


def _seconds(index: pd.DatetimeIndex, like: Floats) -> Floats:
    return np.where(index.isna() | np.isnan(like), np.nan, index.as_unit("s").asi8)


def to_instants(wall: Floats, zone: str | None, second_time: Bools | bool = False, skipped: str = "NaT") -> Floats:
    """Turn wall-clock times into seconds from 1970 in UTC.

    ``second_time`` settles a time that comes twice. One that never comes is NaN, or with ``skipped="shift_forward"``
    the moment of the change. With no zone the clock never changes.
    """
    if zone is None:
        return wall
    summer = ~np.broadcast_to(second_time, len(wall))
    return _seconds(_index(wall).tz_localize(parse_timezone(zone), ambiguous=summer, nonexistent=skipped), wall)


def to_wall(instants: Floats, zone: str | None) -> Floats:
    """Turn seconds from 1970 in UTC into wall-clock times."""
    if zone is None:
        return instants
    return _seconds(_index(instants).tz_localize("UTC").tz_convert(parse_timezone(zone)).tz_localize(None), instants)


def zone_of_stamps(stated: str | None, given: str | None) -> str | None:
    """Return the zone that the file states, or else the user's.

    "CET" often means winter time all year, so the user's offset wins if it is that zone's winter time.
    """
    if stated in CHANGING_ZONES and is_offset(given) and _winter_offset(stated) == _winter_offset(given):
        return given
    return stated or given


def event_instants(table: Table, stamps: Stamps, given: str | None, second_time: bool = False) -> Floats:
    """Return the instant of each row of a log, whose rows need not be regular or distinct."""
    wall = stamps.moments.wall
    offset = stamps.moments.offset
    zone = standard_time(table, stamps, given) or zone_of_stamps(stated_zone(table, stamps), given)
    return np.where(np.isnan(offset), to_instants(wall, zone, second_time, "shift_forward"), wall - offset)


def label(instant: float, zone: str | None) -> str:
    """Return an instant as the clock shows it, with the offset where that time comes twice."""
    wall = to_wall(np.array([instant]), zone)
    text = str(pd.Timestamp(wall[0], unit="s").strftime("%Y-%m-%d %H:%M:%S")).removesuffix(":00")
    twice = to_instants(wall, zone)[0] != to_instants(wall, zone, True)[0]
    if twice:
        return f"{text}{(zone_of_offsets(np.array([instant]), wall - instant) or '')[3:] or '+00:00'}"
    return text
