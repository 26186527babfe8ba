"""Finding the silences of a log that chance does not explain. A logger that is off looks like a station with no cars.

A silence is judged by the cars that the log's own pattern expects in it. Demand profiles and replays share this rule.
"""

from dataclasses import dataclass

import numpy as np

from evswap_gym.base.arrays import Floats
from evswap_gym.files.times import zones
from evswap_gym.files.times.moments import DAY, HOUR

CELL = 300
"""Seconds. Arrivals are counted in cells of this length."""
_FALSE_ALARMS = 1e-4
"""About the probability that a log of Poisson arrivals has a silence that is taken for a gap."""
_FEWEST_IN_A_SILENT_DAY = 8.0
_FEWEST_TO_JUDGE_BUNCHING = 200


@dataclass(frozen=True)
class Gap:
    """A silence that chance does not explain.

    Attributes:
        cells: Its cells.
        words: When it was, and how many cars were to be expected.
        may_be_weekly: Whether the log is too short to show that cars come at that time in other weeks.
    """

    cells: slice
    words: str
    may_be_weekly: bool


def find_gaps(wall: Floats, arrivals: Floats, seconds: Floats, shortest_hours: float = 2.0) -> list[Gap]:
    """Return the gaps of a log. A silence that comes each week, such as a closed Sunday, is none.

    Args:
        wall: The start of each cell on the wall clock.
        arrivals: The cars in each cell.
        seconds: How much of each cell is thought to have been observed.
        shortest_hours: A shorter silence is never a gap.
    """
    is_quiet = arrivals < 1e-9
    firsts, ends = np.flatnonzero(np.diff(is_quiet, prepend=False, append=False)).reshape(-1, 2).T

    def in_each_silence(values: Floats) -> Floats:
        totals = np.append(0.0, np.cumsum(values))
        return np.asarray(totals[ends] - totals[firsts])

    days = (wall // DAY - wall[0] // DAY).astype(int)
    observed = seconds / CELL
    of_the_day = (wall % DAY // CELL).astype(int)
    of_the_week = (wall % (7 * DAY) // CELL).astype(int)
    on_days_with_cars = np.bincount(of_the_day, observed * (np.bincount(days, arrivals) > 0)[days])
    by_day = observed * (np.bincount(of_the_day, arrivals) / np.maximum(on_days_with_cars, 1))[of_the_day]
    other_weeks = np.bincount(of_the_week, observed)[of_the_week] - observed
    by_week = observed * np.bincount(of_the_week, arrivals)[of_the_week] / np.maximum(other_weeks, 1)
    expected = in_each_silence(by_day)
    seen_in_other_weeks = in_each_silence(by_week)
    hours = in_each_silence(seconds) / HOUR
    # A quiet day, such as a Saturday, has longer silences.
    busyness = np.bincount(days, arrivals) / np.maximum(np.bincount(days, by_day), 1e-9)
    silent_share = expected / np.maximum(np.bincount(days, by_day)[days[firsts]], 1e-9)
    busyness = np.minimum(busyness[days[firsts]] / np.maximum(1 - silent_share, 0.05), 1)
    expected = np.where(hours < 24, expected * busyness, expected)
    unseen = in_each_silence(by_day * (other_weeks < 0.5))
    likely = np.minimum(expected, seen_in_other_weeks + unseen)
    enough = np.where(hours < 24, np.log((len(firsts) + 1) / _FALSE_ALARMS), _FEWEST_IN_A_SILENT_DAY)
    enough *= _bunching(likely)
    gaps = []
    for place in np.flatnonzero((likely > enough) & (hours >= shortest_hours)):
        begin = zones.label(wall[firsts[place]], None)
        end = zones.label(wall[ends[place] - 1] + CELL, None)
        words = f"no arrival from {begin} to {end}, when about {expected[place]:,.0f} were to be expected"
        gaps.append(Gap(slice(firsts[place], ends[place]), words, bool(unseen[place] > enough[place])))
    return gaps


def _bunching(expected: Floats) -> float:
    """Return how many times longer the usual long silences are than under Poisson arrivals, whose tail is exp(-x)."""
    if len(expected) < _FEWEST_TO_JUDGE_BUNCHING:
        return 1.0
    low, high = np.quantile(expected, [0.8, 0.98])
    return max(1.0, float(high - low) / np.log(10))
