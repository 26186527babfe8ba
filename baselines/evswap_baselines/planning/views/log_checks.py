"""Whether logged cars come as Poisson arrivals would."""

import numpy as np

from evswap_baselines.planning.station.course import Course
from evswap_gym.base.arrays import Floats

_FEWEST_FOR_BUNCHING = 40


def bunching(hours: Floats, course: Course) -> str | None:
    """Return a sentence if the cars come in bunches, or more evenly, than Poisson arrivals could by chance.

    The counts of neighbouring stretches with equal expected demand are compared, so a demand profile that is only a
    little off does not pass for bunching.
    """
    total = course.expected_cars
    if not total or len(hours) < _FEWEST_FOR_BUNCHING:
        return None
    # A stretch has about as many cars as come in one charging time, which is what the stock must absorb.
    cars_in_a_stretch = max(len(hours) / course.total_hours * course.built.mean_hours / 2, 2.0)
    pairs = max(int(len(hours) / cars_in_a_stretch / 2), 1)
    counts = np.histogram(course.demand.integral(hours), 2 * pairs, (0, total))[0].reshape(pairs, 2)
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
