"""Time zones: their names and offsets, and turning wall-clock times into instants."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import cache
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from evswap_gym.base.arrays import Bools, Floats
from evswap_gym.model.clock import GuessedZone, parse_timezone

LABELS = {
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
    "UTC": "utc gmt pvgis",  # that service's files do not say that they are in UTC
}
"""What headers call the zones."""
CHANGING_ZONES = tuple(zone for zone in LABELS if zone != "UTC")
"""One zone for each usual pattern of clock changes."""
iana_names = cache(available_timezones)


def is_offset(zone: str | None) -> bool:
    """Return whether a zone is a fixed offset, such as UTC+10."""
    return zone is not None and bool(re.search(r"[+-]\d", zone))


def has_offsets(zone: str, instants: Floats, offsets: Floats) -> bool:
    """Return whether a zone is so many seconds ahead of UTC at each of these instants."""
    clock = parse_timezone(zone)
    pairs = zip(instants.tolist(), offsets.tolist(), strict=True)
    return all(datetime.fromtimestamp(at, clock).utcoffset() == timedelta(seconds=offset) for at, offset in pairs)


def zones_with(instants: Floats, offsets: Floats) -> Iterator[str]:
    """Yield the zones that have these offsets at these instants, the best known first."""
    places = sorted(name for name in iana_names() if "/" in name and not name.startswith(("Antarctica", "Etc")))
    return (zone for zone in (*CHANGING_ZONES, *places) if has_offsets(zone, instants, offsets))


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
        fitting = next(zones_with(instants[sample], offsets[sample]), None)
        return GuessedZone(fitting) if fitting else None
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


def winter_offset(zone: str | None) -> float:
    """Return how many seconds a zone's standard time is ahead of UTC."""
    seasons = np.array([20_103, 20_284]) * 86_400.0  # January and July
    return float((to_wall(seasons, zone) - seasons).min())


def label(instant: float, zone: str | None) -> str:
    """Return an instant as the clock shows it, with the offset where that time comes twice."""
    wall = to_wall(np.array([instant]), zone)
    text = str(pd.Timestamp(wall[0], unit="s").strftime("%Y-%m-%d %H:%M:%S")).removesuffix(":00")
    twice = to_instants(wall, zone)[0] != to_instants(wall, zone, True)[0]
    if twice:
        return f"{text}{(zone_of_offsets(np.array([instant]), wall - instant) or '')[3:] or '+00:00'}"
    return text
