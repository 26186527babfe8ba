"""Means and medians of samples, their intervals, and the search of a range by samples of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from evswap_gym.base.arrays import Floats
from evswap_gym.base.validation import check_whole

MAX_EPISODES = 1_000_000
_RESAMPLES = 10_000
_DRAWS_AT_ONCE = 5_000_000
_CHANCE = 1e-5
"""A difference is put down to chance, unless chance would give it less often than this."""


def half_width(samples: Floats, probability: float = 0.95) -> float:
    """Return half the width of the interval for the mean of two or more independent samples, by Student's t."""
    error = samples.std(ddof=1) / np.sqrt(len(samples))
    return float(stdtrit(len(samples) - 1, (1 + probability) / 2) * error)


def is_beyond_chance(luck: Floats, rare_event: float) -> bool:
    """Return whether the mean of some episodes' costs, less their costs by regret, cannot be zero.

    The episodes may lack a rare event of the size ``rare_event``, whose expected cost the regrets do count.
    """
    if len(luck) < 2:
        return False
    return bool(abs(luck.mean()) > half_width(luck, 1 - _CHANCE) - math.log(_CHANCE) * rare_event / len(luck))


@dataclass(frozen=True)
class Estimate:
    """A sample mean.

    Attributes:
        mean: The mean over the episodes.
        half_width: Half the width of its 95% confidence interval.
        episodes: The number of episodes.
    """

    mean: float
    half_width: float
    episodes: int

    @classmethod
    def of(cls, samples: Floats) -> "Estimate":
        """Estimate the mean of independent samples.

        Args:
            samples: Two or more numbers.

        Returns:
            The estimate, with an interval from Student's t distribution.
        """
        return cls(float(samples.mean()), half_width(samples), len(samples))


def check_sampling(episodes: int | None, seed: int) -> None:
    """Raise ``InputError`` for a number of episodes or a seed that is out of range."""
    if episodes is not None:
        check_whole("episodes", episodes, 2, MAX_EPISODES)
    check_whole("seed", seed, 0)


def median_interval(groups: Sequence[Floats]) -> tuple[float, float, float]:
    """Return the mean of the groups' medians, and its 95% percentile interval from resampling within each group."""
    from scipy.stats import bootstrap  # takes half a second, and few commands need it

    def mean_of_medians(*samples: Floats, axis: int = -1) -> Floats:
        return np.asarray(np.mean([np.median(sample, axis) for sample in samples], axis=0))

    samples = [np.resize(group, max(len(group), 2)) for group in groups]  # SciPy refuses a sample of one
    batch = max(1, _DRAWS_AT_ONCE // sum(map(len, samples)))
    found = bootstrap(samples, mean_of_medians, n_resamples=_RESAMPLES, batch=batch, method="percentile", rng=0)
    return float(mean_of_medians(*groups)), float(found.confidence_interval.low), float(found.confidence_interval.high)


def cheapest_place(
    costs_at: Callable[[list[int]], Sequence[float] | Floats], last: int, at_once: int, first_guess: int = 0
) -> int:
    """Return the place from 0 to ``last`` that costs least, and the lowest in a tie.

    Where there are more than ``at_once``, a spread of them is tried and then narrowed around the best.
    """
    low, best, high = 0, first_guess, last
    while True:
        tried = np.union1d(np.linspace(low, high, at_once).round().astype(int), [best]).tolist()
        rank = int(np.argmin(costs_at(tried)))
        if len(tried) > high - low:
            return int(tried[rank])
        low, best, high = tried[max(rank - 1, 0)], tried[rank], tried[min(rank + 1, len(tried) - 1)]
