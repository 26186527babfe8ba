"""Checking that a log of arrivals covers a replay's horizon, so that no gap in it passes for hours with no demand."""

from typing import TYPE_CHECKING

import numpy as np

from evswap_gym import InputError
from evswap_gym.base.arrays import Floats
from evswap_gym.simulation.station import Station

if TYPE_CHECKING:
    from evswap_gym.files.arrivals import ArrivalLog

_FALSE_ALARMS = 1e-4
"""About the probability that a log of Poisson arrivals has a silence that is taken for a gap."""
_SHORTEST_GAP_HOURS = 2.0
_FEWEST_IN_A_SILENT_DAY = 8.0
_DAYS_FOR_A_PROFILE = 3


def check_coverage(log: "ArrivalLog", station: Station) -> None:
    """Raise ``InputError`` if the horizon has a day before the log's first or after its last."""
    first, last = log.days
    begin = station.clock.label(0)
    end = station.clock.label(station.horizon_hours - 1 / 60)
    if begin[:10] < first or end[:10] > last:
        raise InputError(
            f"{log.name} has arrivals from {first} to {last}, but the scenario runs from {begin} to "
            f"{station.clock.label(station.horizon_hours)}; change start or horizon_hours"
        )


def _expected_by_the_log(log: "ArrivalLog", hours: Floats, station: Station, edges: Floats) -> Floats:
    """Return the arrivals to be expected between each pair of edges, by the log's own mean for each hour of the day."""
    days = len(np.unique(hours // 24))
    if days < _DAYS_FOR_A_PROFILE:
        return np.full(len(edges) - 1, np.inf)
    rates = np.bincount(log.hours_of_day.astype(int), minlength=24) / days
    by_hour = np.append(0.0, np.cumsum(rates))
    whole_days, into_day = np.divmod(station.clock.wall_hours(edges), 24)
    return np.diff(whole_days * by_hour[-1] + np.interp(into_day, np.arange(25), by_hour))


def check_no_gaps(log: "ArrivalLog", hours: Floats, station: Station) -> None:
    """Raise ``InputError`` for a silence that neither the scenario's demand nor the log's daily pattern explains."""
    inside = hours[(hours >= 0) & (hours < station.horizon_hours)]
    edges = np.concatenate([[0.0], inside, [station.horizon_hours]])
    by_the_scenario = np.diff(station.demand.integral(edges))
    if len(inside) and station.expected_arrivals:
        by_the_scenario *= max(len(inside) / station.expected_arrivals, 1)
    expected = np.minimum(by_the_scenario, _expected_by_the_log(log, hours, station, edges))
    lengths = np.diff(edges)
    is_gap = (expected > np.log(len(edges) / _FALSE_ALARMS)) & (lengths >= _SHORTEST_GAP_HOURS)
    is_gap |= (expected > _FEWEST_IN_A_SILENT_DAY) & (lengths >= 24)
    if is_gap.any():
        first = int(is_gap.argmax())
        raise InputError(
            f"{log.name} has a gap: no arrival from {station.clock.label(edges[first])} to "
            f"{station.clock.label(edges[first + 1])}, when about {expected[first]:,.0f} were to be expected. Choose "
            "another start or horizon_hours, or if nobody came then, set allow_gaps (--allow-gaps)"
        )
