"""Skipping the days or weeks of a repeating timetable over which only the level of V still changes.

The solver's map from V at a cycle's end to V at its start keeps order and commutes with adding a constant.
So if one cycle adds between g - ε and g + ε in every state, each earlier cycle does too, and taking g for k
of them errs by k ε at most.
"""

from collections.abc import Iterator

import numpy as np

from evswap_gym.base.arrays import Floats
from evswap_gym.simulation.station import Station

_SHARES = np.array([0.1, 10.0])
"""Of the tolerance, that skipping may cost in V and in the lost swaps. Those are as accurate as the switching
times, which is less than V is."""


def _cycle_pieces(station: Station) -> int:
    """Return the pieces in a day or a week, if the timetable repeats after that, and else 0."""
    pieces, draws, _ = station.timetable
    for hours in (24, 168):
        steps = hours / station.scenario.step_hours
        if abs(steps - round(steps)) < 1e-9 and 0 < 3 * round(steps) <= station.steps:
            steps, count = round(steps), int(station.first_piece[round(steps)])
            if (
                np.array_equal(station.first_piece[steps:], station.first_piece[:-steps] + count)
                and np.array_equal(draws[count:-1], draws[: -count - 1])
                and np.allclose(pieces[count:], pieces[:-count], rtol=1e-10, atol=0)
            ):
                return count
    return 0


class CycleSkipper:
    """Follows a solve backwards, and looks at it after each whole cycle from the horizon."""

    def __init__(self, station: Station, tolerance: float, enabled: bool) -> None:
        if enabled:
            self.pieces = _cycle_pieces(station)
        else:
            self.pieces = 0
        self.steps = int(np.searchsorted(station.first_piece, self.pieces))
        self._total = len(station.allowed)
        self._tolerance = tolerance
        self._later: Floats | None = None

    def next_stop(self, end: int) -> int:
        """Return the piece before ``end`` at which to check next whether the cycles have settled."""
        if self.pieces:
            return max(0, end - 1 - (end - 1 - self._total) % self.pieces)
        return 0

    def settled(self, piece: int, values: Floats) -> Iterator[Floats]:
        """Yield what each row gains in a cycle, once for each cycle before ``piece`` that may be skipped."""
        if not self.pieces or (self._total - piece) % self.pieces:
            return
        later = self._later
        self._later = values
        left = piece // self.pieces
        if later is not None:
            low = (values - later).min(axis=(1, 2))
            high = (values - later).max(axis=(1, 2))
            size = np.abs(values + left * low[:, None, None]).min(axis=(1, 2))
            if np.all(left * (high - low) / 2 <= _SHARES * self._tolerance * size):
                yield from [(low + high) / 2] * left
