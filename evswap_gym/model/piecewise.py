"""A piecewise-constant function of time: the form that every schedule is reduced to."""

from dataclasses import dataclass

import numpy as np

from evswap_gym.base.arrays import Floats

SAME_TIME = 1e-9
"""Times closer than this, in hours, differ by rounding alone."""


@dataclass(frozen=True, eq=False)
class Piecewise:
    """``values[k]`` holds from ``edges[k]`` up to ``edges[k + 1]``."""

    edges: Floats
    values: Floats

    @classmethod
    def from_starts(cls, starts: Floats, values: Floats, end: float) -> "Piecewise":
        """Cut to [0, end], and join neighbours of equal value. The first start must not be after 0."""
        first = int(np.searchsorted(starts, SAME_TIME, side="right")) - 1
        last = max(int(np.searchsorted(starts, end - SAME_TIME)), first + 1)
        starts = starts[first:last]
        values = values[first:last]
        changes = np.concatenate([[True], values[1:] != values[:-1]])
        return cls(np.concatenate([[0.0], starts[changes][1:], [end]]), values[changes])

    def at(self, hours: Floats) -> Floats:
        """Return the value at each time."""
        return self.values[np.searchsorted(self.edges[1:-1], hours, side="right")]

    def value_at(self, hours: float) -> float:
        """Return the value at one time."""
        return float(self.values[self.edges[1:-1].searchsorted(hours, side="right")])

    def lowest(self, edges: Floats) -> Floats:
        """Return the least value between each pair of rising ``edges``."""
        cut = np.union1d(edges, self.edges[self.edges < edges[-1]])
        values = np.where(np.diff(cut) > SAME_TIME, self.at((cut[:-1] + cut[1:]) / 2), np.inf)
        return np.minimum.reduceat(values, np.searchsorted(cut, edges[:-1]))

    def integral(self, hours: Floats) -> Floats:
        """Return the integral from 0 to each time. Nothing accrues after the last edge."""
        totals = np.concatenate([[0.0], np.cumsum(self.values * np.diff(self.edges))])
        return np.interp(hours, self.edges, totals)

    def means(self, starts: Floats, ends: Floats) -> Floats:
        """Return the mean over each interval, free of rounding where the value does not change in it."""
        first = np.searchsorted(self.edges[1:-1], starts + SAME_TIME)
        last = np.searchsorted(self.edges[1:-1], ends - SAME_TIME)
        mixed = (self.integral(ends) - self.integral(starts)) / np.maximum(ends - starts, SAME_TIME)
        return np.where(first >= last, self.values[first], mixed)
