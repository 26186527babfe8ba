"""Which clock a table's stamps are on. Prices, limits, demand and logs all ask ``clock_of_table``."""

import re
from dataclasses import dataclass

import numpy as np

from evswap_gym.base.arrays import Bools, Floats
from evswap_gym.errors import InputError
from evswap_gym.files.tables.keys import key
from evswap_gym.files.tables.numerals import tidy
from evswap_gym.files.tables.table import Table
from evswap_gym.files.tables.vocabulary import words
from evswap_gym.files.times.moments import DAY
from evswap_gym.files.times.stamps import Stamps
from evswap_gym.files.times.zones import (
    CHANGING_ZONES,
    LABELS,
    has_offsets,
    iana_names,
    is_offset,
    to_instants,
    to_wall,
    winter_offset,
    zone_of_offsets,
    zones_with,
)

AS_GIVEN = "as given"
FROM_THE_FILE = "from the file"
OF_OFFSETS = "the offsets in the file"
OF_THE_STATION = "the station's"
GUESSED = "a guess, as its clocks change when the file's do"
NO_ZONE = "none stated, so the clock never changes"

_STANDARD_TIMES = {
    "UTC-5": r"\bEST\b|(?i:eastern standard time)",
    "UTC-6": r"\bCST\b|(?i:central standard time)",
    "UTC-7": r"\bMST\b|(?i:mountain standard time)",
    "UTC-8": r"\bPST\b|(?i:pacific standard time)",
    "UTC+10": r"\bAEST\b|(?i:eastern standard time)",
}
"""These labels stand for other zones too, so each counts only at a station whose winter time it is."""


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
        for zone in zones_with(seen, offset):
            if not has_offsets(zone, needed, offset):
                raise InputError(
                    f"its stamps are in UTC, and another file gives only the offset {self.zone}, which in {zone} does "
                    f"not hold on these dates; set the scenario's {key('timezone')} to the station's zone"
                )
        return self.zone


@dataclass(frozen=True)
class TableClock:
    """How a table's stamps become instants.

    Attributes:
        zone: The station's zone, if anything shows it.
        source: Where that comes from, in words.
        stamps_zone: The zone of the stamps that have no offset of their own.
        standard_time: The fixed offset that a label such as "EST" names. Exporters also use such labels for the local
            clock, so a table of intervals is tried both ways.
    """

    zone: str | None
    source: str
    stamps_zone: str | None
    standard_time: str | None

    def instants(self, stamps: Stamps, second_time: bool = False) -> Floats:
        """Return the instant of each row of a log, whose rows need not be regular or distinct.

        ``second_time`` settles a time that comes twice. With no zone, the rows keep their wall-clock times.
        """
        wall = stamps.moments.wall
        if self.zone is None:
            return wall
        offset = stamps.moments.offset
        by_zone = to_instants(wall, self.standard_time or self.stamps_zone, second_time, "shift_forward")
        return np.where(np.isnan(offset), by_zone, wall - offset)

    def instants_in_order(self, stamps: Stamps) -> Floats:
        """Do the same, and settle each time that comes twice by the order of the rows.

        In a log that is in order, the clocks have gone back where the time jumps back. Otherwise it is the first time.
        """
        first = self.instants(stamps)
        second = self.instants(stamps, second_time=True)
        rows = np.flatnonzero(second > first)
        if np.nansum(np.sign(np.diff(first))) < 0:
            rows = rows[::-1]
        for month in np.unique(first[rows] // (30 * DAY)):
            own = rows[first[rows] // (30 * DAY) == month]
            jumps = np.flatnonzero(np.diff(first[own]) < 0)
            if len(jumps) == 1:
                first[own[jumps[0] + 1 :]] = second[own[jumps[0] + 1 :]]
        return first


def clock_of_table(
    table: Table, stamps: Stamps, own: str | None, station: LocalZone | None = None, rows: Bools | bool = True
) -> TableClock:
    """Settle a table's clock.

    The station's zone is the first that is known of these:

    1. the scenario's ``timezone``, or else the file's;
    2. a column of the table that names a zone;
    3. the zone that the stamps are written in, unless that is UTC, which says nothing of where the station is;
    4. the zone of another file of the scenario.

    A stamp is read by its own offset, or else by its header, or else in the file's zone, or else in the station's.

    Args:
        table: The table.
        stamps: Its times.
        own: The file's ``timezone`` key.
        station: What the scenario and its other files say of the station's clock.
        rows: The rows that count.
    """
    station = station or LocalZone()
    stated = stated_zone(table, stamps)
    written, written_source = _written_zone(stamps, stated, rows)
    if station.given and station.zone:
        zone, source = station.zone, AS_GIVEN
    elif own:
        zone, source = own, AS_GIVEN
    elif site := _site_zone(table):
        zone, source = site, FROM_THE_FILE
    elif written == "UTC" and station.zone:
        wall = stamps.moments.wall
        zone, source = station.zone_for(float(np.nanmin(wall)), float(np.nanmax(wall))) or written, OF_THE_STATION
    elif written:
        zone, source = written, written_source
    elif station.zone and not station.seen_at:
        zone, source = station.zone, OF_THE_STATION
    else:
        return TableClock(None, NO_ZONE, None, None)
    assumed = own or zone
    if stated:
        return TableClock(zone, source, _zone_of_stamps(stated, assumed), None)
    return TableClock(zone, source, assumed, _standard_time(table, stamps, assumed))


def _written_zone(stamps: Stamps, stated: str | None, rows: Bools | bool) -> tuple[str | None, str]:
    """Return the zone that the stamps are written in, and how that shows. A few stray offsets show nothing."""
    moments = stamps.moments
    counted = np.isfinite(moments.wall) & rows
    offsets = np.where(counted, moments.offset, np.nan)
    if np.isfinite(offsets).sum() > counted.sum() / 2:
        return zone_of_offsets(moments.wall - offsets, offsets), OF_OFFSETS
    return stated, FROM_THE_FILE


def _zone_of_stamps(stated: str, given: str) -> str:
    """Return the zone of stamps whose header states one.

    "CET" often means winter time all year, so the user's offset wins if it is that zone's winter time.
    """
    if stated in CHANGING_ZONES and is_offset(given) and winter_offset(stated) == winter_offset(given):
        return given
    return stated


def _zone_named(text: str) -> str | None:
    if iana := [name for name in re.findall(r"[A-Z]\w+(?:/[\w+-]*\w)+", text) if name in iana_names()]:
        return iana[0]
    signed = re.sub(r"(?<=[CT(]) ?([+-]) ?", r"\1", re.sub("[−–]", "-", tidy(text)))
    if offset := re.search(r"(?:UTC|GMT|\((?=[+-]\d\d:?\d\d\)))([+-]\d+(?:[:.,]\d+)?)", signed):
        hours, mark, fraction = offset[1].replace(",", ".").partition(".")
        if mark:  # 5.5 and 5.30 both mean half past
            return f"UTC{hours}:{ {'5': '30', '50': '30', '75': '45', '0': '00'}.get(fraction, fraction) }"
        return f"UTC{hours}"
    found = set(words(text).split())
    return next((zone for zone, labels in LABELS.items() if found & set(labels.split())), None)


def _texts_on_times(table: Table, stamps: Stamps) -> list[str]:
    about_times = r"zone|standard time|times? (are|in)|hours\S* (are|in)|pvgis"
    return [*stamps.columns, *(title for title in table.titles if re.search(about_times, title, re.I))]


def stated_zone(table: Table, stamps: Stamps) -> str | None:
    """Return the zone of the stamps, if their header or a title about times gives it."""
    return next(filter(None, map(_zone_named, _texts_on_times(table, stamps))), None)


def _standard_time(table: Table, stamps: Stamps, local: str) -> str | None:
    """Return the fixed offset of stamps that are said to keep the local zone's winter time, as "EST" does."""
    text = " ".join(_texts_on_times(table, stamps))
    said = (offset for offset, label in _STANDARD_TIMES.items() if re.search(label, text))
    return next((offset for offset in said if winter_offset(offset) == winter_offset(local)), None)


def _site_zone(table: Table) -> str | None:
    """Return the local zone, if a column gives it. The stamps may be in UTC all the same."""
    for name in table.columns:
        if re.search(r"time ?zone|zeitzone|\btz\b", words(name)):
            zones = set(filter(None, map(_zone_named, table.distinct(name)[:50])))
            if len(zones) == 1:
                return zones.pop()
    return None
