"""Regimes fitted to how far actual prices have been from their forecast.

A regime is a bin of the present error, and optionally a bin of its running mean, which tells a passing spike from an
expensive day. The bins are cut at quantiles that narrow in both tails, where the money is. Each regime adds its mean
error to the forecast. Transitions are counted by hour of the day, and shrunk toward those of the whole day.
Errors may be measured against their usual size at the forecast's level, as expensive hours are the less certain.
"""

from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from scipy.special import ndtr

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.errors import InputError

LEAST_DAYS = 14
_MEMORY_HOURS = 2.0
_SHRINKAGE = 50.0
"""Transitions of the whole day that are added to each regime's count in each hour."""
_REACH = 2.6
_MEMORY_REACH = 1.5
"""The outermost cuts, as standard normal quantiles."""
_OUTLIERS = 0.05
"""The share in each tail that is clipped before it enters the running mean."""


@dataclass(frozen=True, eq=False)
class PriceHistory:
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
    cuts = np.quantile(values, ndtr(np.linspace(-reach, reach, bins - 1)))
    rounding = 1e-9 * np.abs(values).max()  # must not part errors that are equal
    return cuts[np.diff(cuts, prepend=-np.inf) > rounding] + rounding


def _running_means(errors: Floats, bounds: Floats, step_hours: float) -> Floats:
    """Return, at each step and at the one after the last, the running mean of the errors before it."""
    weight = float(-np.expm1(-step_hours / _MEMORY_HOURS))
    clipped = np.nan_to_num(np.clip(errors, *bounds)).tolist()
    return np.fromiter(accumulate(clipped, lambda mean, error: mean + weight * (error - mean), initial=0.0), float)


@dataclass(frozen=True)
class _Size:
    """The usual size of an error, over its mean size: a rising line in the forecast, with a floor."""

    slope: float = 0.0
    middle: float = 0.0

    @classmethod
    def fit(cls, forecast: Floats, errors: Floats) -> "_Size":
        """Fit the usual size of an error at each level of the forecast."""
        sizes = np.minimum(np.abs(errors), np.quantile(np.abs(errors), 0.99))
        level = forecast - forecast.mean()
        if level.std() <= 1e-6 * np.abs(forecast).max() or not sizes.any():
            return cls()
        return cls(max(0.0, float(sizes @ level / (level @ level) / sizes.mean())), float(forecast.mean()))

    def __call__(self, forecast: Floats) -> Floats:
        return np.maximum(1 + self.slope * (forecast - self.middle), 0.3)


def _errors_later(errors: Floats, regimes: Ints, hours_of_day: Ints, means: Floats, longest_lag: int) -> Floats:
    """Return the mean error at each lag after each regime. What an hour of the day adds is common to all regimes."""
    table = np.tile(means, (longest_lag + 1, 24, 1))
    for lag in range(1, longest_lag + 1):
        pairs = np.flatnonzero(np.isfinite(errors[:-lag] + errors[lag:]))
        later = errors[pairs + lag]
        counts = np.bincount(regimes[pairs], minlength=len(means))
        by_regime = (np.bincount(regimes[pairs], later, len(means)) + later.mean()) / (counts + 1)
        residuals = later - by_regime[regimes[pairs]]
        by_hour = np.bincount(hours_of_day[pairs], residuals, 24) / (
            np.bincount(hours_of_day[pairs], minlength=24) + _SHRINKAGE
        )
        table[lag] = by_regime + by_hour[:, None]
    return table


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """A Markov chain of forecast errors, fitted to the past."""

    step_hours: float
    size: _Size
    cuts: Floats
    memory_cuts: Floats
    bounds: Floats
    numbers: Ints
    """(error bins, memory bins): the regime of each. One that was never seen has that of a neighbour."""
    errors: Floats
    """(R): the mean of each regime."""
    matrices: Floats
    """The transition matrix for each hour of the day, of shape (24, R, R)."""
    errors_later: Floats
    """The mean error some steps after each regime, by that lag and the regime's hour, of shape (lags, 24, R)."""

    @classmethod
    def fit(
        cls, past: PriceHistory, bins: int, memory_bins: int = 1, relative: bool = False, longest_lag: int = 0
    ) -> "ErrorModel":
        """Fit the chain. With ``relative``, errors are measured against their usual size at the forecast's level."""
        known = np.isfinite(past.errors)
        if (days := known.sum() * past.step_hours / 24) < LEAST_DAYS - 1e-9:
            raise InputError(
                f"too little history: the forecast and the actual prices overlap for {days:.3g} days before start, "
                f"and a fit needs {LEAST_DAYS}. Set a later start, or give files that begin earlier"
            )
        size = _Size()
        if relative:
            size = _Size.fit(past.forecast[known], past.errors[known])
        errors = past.errors / size(past.forecast)
        bounds = np.quantile(errors[known], [_OUTLIERS, 1 - _OUTLIERS])
        memory = _running_means(errors, bounds, past.step_hours)[:-1]
        cuts = _cuts(errors[known], bins, _REACH)
        memory_cuts = _cuts(memory[known], memory_bins, _MEMORY_REACH)
        shape = len(cuts) + 1, len(memory_cuts) + 1
        cells = np.searchsorted(cuts, errors) * shape[1] + np.searchsorted(memory_cuts, memory)
        seen = np.unique(cells[known])
        rows, columns = np.indices(shape)[..., None]
        numbers = (np.abs(rows - seen // shape[1]) * shape[1] + np.abs(columns - seen % shape[1])).argmin(axis=-1)
        regimes = numbers.ravel()[cells]
        pairs = np.flatnonzero(known[:-1] & known[1:])
        counts = np.zeros((24, len(seen), len(seen)))
        np.add.at(counts, (past.hours_of_day[pairs + 1], regimes[pairs], regimes[pairs + 1]), 1)
        all_day = counts.sum(axis=0)
        all_day += ~all_day.any(axis=1, keepdims=True) * np.bincount(regimes[known])  # seen only before a gap
        counts += _SHRINKAGE * all_day / all_day.sum(axis=1, keepdims=True)
        means = np.bincount(regimes[known], errors[known]) / np.bincount(regimes[known])
        matrices = counts / counts.sum(axis=2, keepdims=True)
        errors_later = _errors_later(errors, regimes, past.hours_of_day, means, longest_lag)
        return cls(past.step_hours, size, cuts, memory_cuts, bounds, numbers, means, matrices, errors_later)

    def memory_bins(self, forecast: Floats, actual: Floats) -> Ints:
        """Return the bin of the earlier errors' running mean, at each step and at the one after the last."""
        errors = (actual - forecast) / self.size(forecast)
        return np.searchsorted(self.memory_cuts, _running_means(errors, self.bounds, self.step_hours))

    def regimes_of(self, forecast: Floats, actual: Floats, memory_bins: Ints) -> Ints:
        """Return the regime of each step, from its error and its memory bin."""
        return self.numbers[np.searchsorted(self.cuts, (actual - forecast) / self.size(forecast)), memory_bins]

    def prices(self, forecast: Floats, lags: Ints, hours_of_day: Ints) -> Floats:
        """Return the expected price (forecasts, R), given the regime seen ``lags`` steps earlier at these hours."""
        return forecast[:, None] + self.size(forecast)[:, None] * self.errors_later[lags, hours_of_day]

    def table(self, past: PriceHistory, hour_of_day: int) -> dict[str, Any]:
        """Return the ``[regimes]`` of a scenario that begins at this hour, where ``past`` ends.

        Not for a relative fit.
        """
        regimes = self.regimes_of(past.forecast, past.actual, self.memory_bins(past.forecast, past.actual)[:-1])
        last = regimes[np.isfinite(past.errors)][-1]
        return {
            "transition_by_hour": self.matrices.tolist(),
            "every_hours": self.step_hours,
            "initial": self.matrices[hour_of_day, last].tolist(),
            "price_add": self.errors.tolist(),
            "names": [f"{place + 1}: {error:+.3g}" for place, error in enumerate(self.errors)],
        }
