"""The times at which cars really came, on a station's clock."""

from dataclasses import dataclass, replace
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from evswap_gym.base.arrays import Floats
from evswap_gym.errors import InputError
from evswap_gym.files.logs.counters import kind_of_rows
from evswap_gym.files.logs.silences import CELL, find_gaps
from evswap_gym.files.logs.tallies import DemandKeys, arrival_instants, in_cells
from evswap_gym.files.tables.keys import key
from evswap_gym.files.tables.opening import opened
from evswap_gym.files.times import zones
from evswap_gym.files.times.clocks import LocalZone
from evswap_gym.files.times.moments import DAY, HOUR
from evswap_gym.files.times.wide import dated_times
from evswap_gym.model.clock import Clock

_OF_A_PROFILE = ("profile", "every_minutes", "since", "until", "daily_total", "scale")


@dataclass(frozen=True, eq=False)
class ArrivalLog:
    """Sorted times in seconds from 1970: in UTC if there is a zone, and otherwise on the wall clock."""

    name: str
    instants: Floats
    zone: str | None
    unsettled: Floats
    """The arrivals in an hour that comes twice, where the log does not show in which of the two."""

    @property
    def days(self) -> tuple[str, str]:
        """The first day of the log and its last, as "2022-06-01"."""
        return zones.label(self.instants[0], self.zone)[:10], zones.label(self.instants[-1], self.zone)[:10]

    def shifted(self, days: int) -> "ArrivalLog":
        """Return the log so many days later, with each car at the same time on the clock."""
        if not days:
            return self
        moved = self.instants + days * DAY
        clock_change = zones.to_wall(moved, self.zone) - zones.to_wall(self.instants, self.zone) - days * DAY
        return replace(self, instants=np.sort(moved - clock_change), unsettled=np.zeros(0))

    def _on(self, clock: Clock, has_zone: bool, instants: Floats) -> Floats:
        assert clock.start is not None
        if has_zone:
            return (instants - clock.start.timestamp()) / HOUR
        return np.sort(zones.to_wall(instants, self.zone) - clock.start.replace(tzinfo=UTC).timestamp()) / HOUR

    def hours_on(self, clock: Clock, has_zone: bool, allow_gaps: bool) -> Floats:
        """Return each arrival within a clock's horizon, in hours from its start.

        A clock with no zone shows the log's local time.

        Raises:
            InputError: The log does not cover the horizon, or has a gap in it that is not allowed.
        """
        first, last = self.days
        horizon = clock.horizon_hours
        if clock.label(0)[:10] < first or clock.label(horizon - 1 / 60)[:10] > last:
            raise InputError(
                f"{self.name} has arrivals from {first} to {last}, but the scenario runs from {clock.label(0)} to "
                f"{clock.label(horizon)}; change start or horizon_hours, or move the log with {key('shift_weeks')}"
            )
        if not allow_gaps:
            self._check_no_gaps(clock, has_zone)
        hours = self._on(clock, has_zone, self.instants)
        return hours[(hours >= 0) & (hours < horizon)]

    def _check_no_gaps(self, clock: Clock, has_zone: bool) -> None:
        assert clock.start is not None
        begin = clock.start.replace(tzinfo=UTC).timestamp()
        tally = in_cells(self.instants, np.ones(len(self.instants)), self.zone, DemandKeys(), "")
        for gap in find_gaps(tally.wall, tally.arrivals, tally.seconds):
            silent_hours = (tally.wall[gap.cells] - begin) / HOUR
            if ((silent_hours >= 0) & (silent_hours < clock.horizon_hours)).sum() * CELL > HOUR:
                raise InputError(
                    f"{self.name} has a gap: {gap.words}. Choose another start or horizon_hours, or if nobody came "
                    f"then, set {key('allow_gaps')}"
                )
        unsettled = self._on(clock, has_zone, self.unsettled)
        if has_zone and ((unsettled >= 0) & (unsettled < clock.horizon_hours)).any():
            raise InputError(
                f"{self.name} does not show in which of the two hours the car at "
                f"{zones.label(self.unsettled[0], self.zone)[:16]} came, as the clocks went back. Give its times with "
                f"offsets, or set {key('allow_gaps')} to take it that nobody came in the second"
            )


def read_arrivals(source: Any, station_zone: str | None, **keys: Any) -> ArrivalLog:
    """Read a log that has a row for each arrival. The keys are those of ``read_demand`` that say how to read it."""
    for name in _OF_A_PROFILE:
        if name in keys:
            raise InputError(f"{name} shapes a demand profile, and a replay takes each arrival as it came")
    parsed = DemandKeys.of(source, keys)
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
        instants, clock = arrival_instants(times.table, stamps, parsed, LocalZone(station_zone, bool(station_zone)))
        if clock.zone == "UTC" and not (station_zone or parsed.timezone):
            raise InputError(
                "its times are in UTC, and nothing says where the station is; set the scenario's timezone, such as "
                '"Europe/Berlin"'
            )
    # In an hour that comes twice, the order of the rows has settled some arrivals as the second time, or none.
    is_first = clock.instants(stamps, second_time=True) > instants
    seconds = instants[instants > clock.instants(stamps)]
    unsettled = [at for at in instants[is_first] if not np.any(np.abs(seconds - at) < DAY)]
    return ArrivalLog(table.name, np.sort(instants[np.isfinite(instants)]), clock.zone, np.array(unsettled))
