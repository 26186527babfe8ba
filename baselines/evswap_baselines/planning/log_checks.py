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
_FEWEST_FOR_BUNCHING = 40


def check_coverage(log: "ArrivalLog", station: Station) -> None:
    """Raise ``InputError`` if the horizon has a day before the log's first or after its last."""
    first, last = log.days
    begin = station.clock.label(0)
    end = station.clock.label(station.horizon_hours - 1 / 60)
    if begin[:10] < first or end[:10] > last:
        raise InputError(
            f"{log.name} has arrivals from {first} to {last}, but the scenario runs from {begin} to "
            f"{station.clock.label(station.horizon_hours)}; change start or horizon_hours, or move the log with "
            "shift_weeks (--shift-weeks)"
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


def bunching(hours: Floats, station: Station) -> str | None:
    """Return a sentence if the cars come in bunches, or more evenly, than Poisson arrivals could by chance.

    The counts of neighbouring stretches with equal expected demand are compared, so a demand profile that is only a
    little off does not pass for bunching.
    """
    total = station.expected_arrivals
    if not total or len(hours) < _FEWEST_FOR_BUNCHING:
        return None
    # A stretch has about as many cars as come in one charging time, which is what the stock must absorb.
    cars_in_a_stretch = max(len(hours) / station.horizon_hours * station.phases.mean_hours / 2, 2.0)
    pairs = max(int(len(hours) / cars_in_a_stretch / 2), 1)
    counts = np.histogram(station.demand.integral(hours), 2 * pairs, (0, total))[0].reshape(pairs, 2)
    counts = counts[counts.sum(axis=1) > 0]
    dispersion = float(np.mean(np.diff(counts, axis=1)[:, 0] ** 2 / counts.sum(axis=1)))
    if abs(dispersion - 1) < 3 * np.sqrt(2 / len(counts)):
        return None
    if dispersion > 1:
        return (
            f"The cars come in bunches: their counts vary {dispersion:.1f} times as much as Poisson arrivals, which "
            "every prediction assumes, so more are lost."
        )
    return "The cars come more evenly than Poisson arrivals, which every prediction assumes, so fewer are lost."
