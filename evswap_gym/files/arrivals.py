"""The times at which cars really came, on a station's clock."""

from dataclasses import dataclass
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from evswap_gym.base.arrays import Floats
from evswap_gym.errors import InputError
from evswap_gym.files.logs.counters import kind_of_rows
from evswap_gym.files.logs.tallies import DemandKeys, arrival_instants
from evswap_gym.files.tables.keys import key
from evswap_gym.files.tables.opening import opened
from evswap_gym.files.times import zones
from evswap_gym.files.times.clocks import LocalZone
from evswap_gym.files.times.moments import DAY, HOUR
from evswap_gym.files.times.wide import dated_times
from evswap_gym.model.clock import Clock, parse_timezone

_OF_A_PROFILE = ("profile", "every_minutes", "since", "until", "daily_total", "scale")


@dataclass(frozen=True, eq=False)
class ArrivalLog:
    """Sorted times in seconds from 1970: in UTC if there is a zone, and otherwise on the wall clock."""

    name: str
    instants: Floats
    zone: str | None

    @property
    def days(self) -> tuple[str, str]:
        """The first day of the log and its last, as "2022-06-01"."""
        return zones.label(self.instants[0], self.zone)[:10], zones.label(self.instants[-1], self.zone)[:10]

    @property
    def hours_of_day(self) -> Floats:
        """The local time of day of each arrival."""
        return zones.to_wall(self.instants, self.zone) % DAY / HOUR

    def shifted(self, days: int) -> "ArrivalLog":
        """Return the log so many days later, with each car at the same time on the clock."""
        if not days:
            return self
        moved = self.instants + days * DAY
        clock_change = zones.to_wall(moved, self.zone) - zones.to_wall(self.instants, self.zone) - days * DAY
        return ArrivalLog(self.name, np.sort(moved - clock_change), self.zone)

    def hours_on(self, clock: Clock, has_zone: bool) -> Floats:
        """Return each arrival in hours from a clock's start. A clock with no zone shows the log's local time."""
        assert clock.start is not None
        if has_zone:
            return (self.instants - clock.start.timestamp()) / HOUR
        return np.sort(zones.to_wall(self.instants, self.zone) - clock.start.replace(tzinfo=UTC).timestamp()) / HOUR


def read_arrivals(source: Any, station_zone: str | None, **keys: Any) -> ArrivalLog:
    """Read a log that has a row for each arrival. The keys are those of ``read_demand`` that say how to read it."""
    for name in _OF_A_PROFILE:
        if name in keys:
            raise InputError(f"{name} shapes a demand profile, and a replay takes each arrival as it came")
    parsed = DemandKeys.parse(keys | {"series" if hasattr(source, "to_frame") else "file": source})
    if parsed.timezone:
        parse_timezone(parsed.timezone)
    with opened(parsed, Path()) as table:
        times, stamps = dated_times(table, parsed, "the arrival time", needs_date=False)
        if not stamps.moments.has_date:
            raise InputError(f"a replay needs the date of each arrival; for a log of one day, set {key('date')}")
        column = kind_of_rows(times, stamps, parsed.column, parsed.counts)[1]
        if column is not None:
            raise InputError(
                f"column {column!r} counts arrivals, and a replay needs the time of each; "
                f"if each row is one arrival, set {key('counts')} to 'rows'"
            )
        instants, zone = arrival_instants(times.table, stamps, parsed, LocalZone(station_zone, bool(station_zone)))
    return ArrivalLog(table.name, np.sort(instants[np.isfinite(instants)]), zone)
