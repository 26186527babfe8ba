"""Regimes fitted to how far actual prices have been from their forecast.

A regime is a bin of the present error, and optionally a bin of its running mean, which tells a passing spike from a
dear day. The bins are cut at quantiles that narrow in both tails, where the money is. Each regime adds its mean
error to the forecast. Transitions are counted by hour of the day, and shrunk toward those of the whole day.
"""

from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from scipy.special import ndtr

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.errors import InputError

LEAST_DAYS = 14
_MEMORY_HOURS = 3.0
_SHRINKAGE = 20.0
"""Transitions of the whole day that are added to each regime's count in each hour."""
_REACH, _MEMORY_REACH = 2.6, 1.5
"""The outermost cuts, as standard normal quantiles."""
_OUTLIERS = 0.01
"""The share in each tail that is clipped before it enters the running mean."""


@dataclass(frozen=True, eq=False)
class Past:
    """Prices over equal steps, oldest first, with NaN where one is not known."""

    forecast: Floats
    actual: Floats
    hours_of_day: Ints
    step_hours: float

    @property
    def errors(self) -> Floats:
        return self.actual - self.forecast


def _cuts(values: Floats, bins: int, reach: float) -> Floats:
    reach = min(reach, 0.25 * bins) * (bins > 2)
    return np.unique(np.quantile(values, ndtr(np.linspace(-reach, reach, bins - 1))))


def _running_means(errors: Floats, bounds: Floats, step_hours: float) -> Floats:
    """At each step, of the errors before it. There is one entry more, for the step after the last."""
    weight, clipped = float(-np.expm1(-step_hours / _MEMORY_HOURS)), np.nan_to_num(np.clip(errors, *bounds)).tolist()
    return np.fromiter(accumulate(clipped, lambda mean, error: mean + weight * (error - mean), initial=0.0), float)


@dataclass(frozen=True, eq=False)
class ErrorModel:
    step_hours: float
    cuts: Floats
    memory_cuts: Floats
    bounds: Floats
    numbers: Ints
    """(error bins, memory bins): the regime of each. One that was never seen has that of a neighbour."""
    errors: Floats
    """(R): the mean of each regime."""
    matrices: Floats
    """(24, R, R)."""

    @classmethod
    def fit(cls, past: Past, bins: int, memory_bins: int = 1) -> "ErrorModel":
        errors = past.errors
        known = np.isfinite(errors)
        if (days := known.sum() * past.step_hours / 24) < LEAST_DAYS - 1e-9:
            raise InputError(
                f"too little history: the forecast and the actual prices overlap for {days:.3g} days before start, "
                f"and a fit needs {LEAST_DAYS}. Set a later start, or give files that begin earlier"
            )
        bounds = np.quantile(errors[known], [_OUTLIERS, 1 - _OUTLIERS])
        memory = _running_means(errors, bounds, past.step_hours)[:-1]
        cuts, memory_cuts = _cuts(errors[known], bins, _REACH), _cuts(memory[known], memory_bins, _MEMORY_REACH)
        shape = len(cuts) + 1, len(memory_cuts) + 1
        cells = np.searchsorted(cuts, errors) * shape[1] + np.searchsorted(memory_cuts, memory)
        seen = np.unique(cells[known])
        rows, columns = np.indices(shape)[..., None]
        numbers = (np.abs(rows - seen // shape[1]) * shape[1] + np.abs(columns - seen % shape[1])).argmin(axis=-1)
        regimes, pairs = numbers.ravel()[cells], np.flatnonzero(known[:-1] & known[1:])
        counts = np.zeros((24, len(seen), len(seen)))
        np.add.at(counts, (past.hours_of_day[pairs + 1], regimes[pairs], regimes[pairs + 1]), 1)
        all_day = counts.sum(axis=0)
        all_day += ~all_day.any(axis=1, keepdims=True) * np.bincount(regimes[known])  # seen only before a gap
        counts += _SHRINKAGE * all_day / all_day.sum(axis=1, keepdims=True)
        means = np.bincount(regimes[known], errors[known]) / np.bincount(regimes[known])
        return cls(past.step_hours, cuts, memory_cuts, bounds, numbers, means, counts / counts.sum(2, keepdims=True))

    def memory_bins(self, errors: Floats) -> Ints:
        """At each step of a series of errors, and at the step after it."""
        return np.searchsorted(self.memory_cuts, _running_means(errors, self.bounds, self.step_hours))

    def regimes_of(self, errors: Floats, memory_bins: Ints) -> Ints:
        return self.numbers[np.searchsorted(self.cuts, errors), memory_bins]

    def table(self, past: Past, hour_of_day: int) -> dict[str, Any]:
        """The ``[regimes]`` of a scenario that begins at this hour, where ``past`` ends."""
        errors = np.nan_to_num(past.errors, nan=float(np.nanmedian(past.errors)))
        last = self.regimes_of(errors[-1:], self.memory_bins(errors[:-1])[-1:])[0]
        return {
            "transition_by_hour": self.matrices.tolist(),
            "every_hours": self.step_hours,
            "initial": self.matrices[hour_of_day, last].tolist(),
            "price_add": self.errors.tolist(),
            "names": [f"{place + 1}: {error:+.3g}" for place, error in enumerate(self.errors)],
        }
