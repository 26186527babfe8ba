"""Time zones: what a table says of its own, and turning wall-clock times into instants."""

import re
from functools import cache
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from evswap_gym.base.arrays import Bools, Floats
from evswap_gym.files.tables.table import Table, words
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
_iana_names = cache(available_timezones)


def _zone_named(text: str) -> str | None:
    if offset := re.search(r"(?:UTC|GMT) ?[+-]\d\d?(?::\d\d)?", text):
        return offset[0]
    if iana := [name for name in re.findall(r"[A-Z]\w+/\w+(?:/\w+)?", text) if name in _iana_names()]:
        return iana[0]
    found = set(words(text).split())
    return next((zone for zone, labels in _BY_LABEL.items() if found & set(labels.split())), None)


def stated_zone(table: Table, stamps: Stamps) -> str | None:
    """The zone of the stamps, if their header or a title about times gives it."""
    titles = [title for title in table.titles if re.search(r"zone|times? (are )?in|hours (are )?in", title, re.I)]
    return next(filter(None, map(_zone_named, [*stamps.columns, *titles])), None)


def site_zone(table: Table) -> str | None:
    """The local zone, if a column gives it. The stamps may be in UTC all the same."""
    for name in table.columns:
        if re.search(r"time ?zone|zeitzone|\btz\b", words(name)):
            zones = set(filter(None, map(_zone_named, table.distinct(name)[:50])))
            if len(zones) == 1:
                return zones.pop()
    return None


def zone_of_offsets(instants: Floats, offsets: Floats) -> str | None:
    """A zone whose clock shows what the stamps show, offsets and all."""
    known = np.flatnonzero(np.isfinite(instants + offsets))
    if not len(known):
        return None
    known = known[:: max(1, len(known) // 5000)]
    instants, offsets = instants[known], offsets[known]
    for zone in CHANGING_ZONES if np.ptp(offsets) else ():
        if np.array_equal(to_wall(instants, zone) - instants, offsets):
            return zone
    hours, minutes = divmod(int(abs(offsets[0])) // 60, 60)
    return f"UTC{'-' if offsets[0] < 0 else '+'}{hours:02}:{minutes:02}" if offsets[0] else "UTC"


def _index(seconds: Floats) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.nan_to_num(seconds).astype(np.int64).astype("datetime64[s]"))


def _seconds(index: pd.DatetimeIndex, like: Floats) -> Floats:
    return np.where(index.isna() | np.isnan(like), np.nan, index.as_unit("s").asi8)


def to_instants(wall: Floats, zone: str | None, second_time: Bools | bool = False, skipped: str = "NaT") -> Floats:
    """Seconds from 1970 in UTC. ``second_time`` settles a time that comes twice. One that never comes is
    NaN, or with ``skipped="shift_forward"`` the moment of the change. No zone means no changes."""
    if zone is None:
        return wall
    summer = ~np.broadcast_to(second_time, len(wall))
    return _seconds(_index(wall).tz_localize(parse_timezone(zone), ambiguous=summer, nonexistent=skipped), wall)


def to_wall(instants: Floats, zone: str | None) -> Floats:
    if zone is None:
        return instants
    return _seconds(_index(instants).tz_localize("UTC").tz_convert(parse_timezone(zone)).tz_localize(None), instants)


def zone_of_stamps(stated: str | None, given: str | None) -> str | None:
    """What the file states holds. But "CET" often means winter time all year, which the user may say."""
    if stated in CHANGING_ZONES and given and re.search(r"[+-]\d", given):
        seasons = np.array([20_103, 20_284]) * 24.0 * HOUR  # January and July
        if (to_wall(seasons, stated) - seasons).min() == (to_wall(seasons, given) - seasons)[0]:
            return given
    return stated or given


def event_instants(table: Table, stamps: Stamps, given: str | None, second_time: bool = False) -> Floats:
    """For a log, whose rows need not be regular or distinct."""
    wall, offset = stamps.moments.wall, stamps.moments.offset
    zone = zone_of_stamps(stated_zone(table, stamps), given)
    return np.where(np.isnan(offset), to_instants(wall, zone, second_time, "shift_forward"), wall - offset)


def label(instant: float, zone: str | None) -> str:
    """As the clock shows it, with the offset where that time comes twice."""
    wall = to_wall(np.array([instant]), zone)
    text = str(pd.Timestamp(wall[0], unit="s").strftime("%Y-%m-%d %H:%M"))
    twice = to_instants(wall, zone)[0] != to_instants(wall, zone, True)[0]
    return f"{text}{(zone_of_offsets(np.array([instant]), wall - instant) or '')[3:] or '+00:00'}" if twice else text
