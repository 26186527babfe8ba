"""Skipping the days or weeks of a repeating timetable over which only the level of V still changes.

The solver's map from V at a cycle's end to V at its start keeps order and commutes with adding a constant.
So if one cycle adds between g - ε and g + ε in every state, each earlier cycle does too, and taking g for k
of them errs by k ε at most. That holds wherever in the day the cycle begins.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from evswap_gym.base.arrays import Floats
from evswap_gym.simulation.station import Station

_SHARES = np.array([0.1, 10.0])
"""Of the tolerance, that skipping may cost in V and in the lost swaps. Those are as accurate as the switching
times, which is less than V is."""
_WITHIN_A_CYCLE = 1e-3
"""A check between whole cycles saves only part of one, so it may cost only this share of that."""
_MOST_CHECKS = 24
_MOST_KEPT_VALUES = 12_000_000
"""Each check in a cycle keeps V until the next cycle."""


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


@dataclass(frozen=True)
class Skip:
    """All that is left of a solve: what each row gains in a cycle, and the rows at time 0."""

    gain: Floats
    start: Floats


def fill_backwards(table: Any, first: int, cycle: int, gain: float | None = None) -> None:
    """Give each row before ``first`` that of one cycle later, plus the gain."""
    for end in range(first, 0, -cycle):
        begin = max(0, end - cycle)
        table[begin:end] = table[begin + cycle : end + cycle]
        if gain is not None:
            table[begin:end] += gain


class CycleSkipper:
    """Follows a solve backwards, and compares V at some times of the cycle with V one cycle later.

    Args:
        station: The station.
        tolerance: The solve's relative tolerance.
        size: The entries of V, in all its rows.
        enabled: Whether to skip at all.
    """

    def __init__(self, station: Station, tolerance: float, size: int, enabled: bool) -> None:
        self.pieces = _cycle_pieces(station) if enabled else 0
        self.steps = int(np.searchsorted(station.first_piece, self.pieces))
        checks = int(np.clip(_MOST_KEPT_VALUES // size, 1, _MOST_CHECKS))
        self._total = len(station.allowed)
        self._stops = np.zeros(1, np.int64)
        if self.pieces:
            last_start = self._total % self.pieces
            within = {*station.first_piece[self.steps * np.arange(checks) // checks].tolist(), last_start}
            self._stops = np.flatnonzero(np.isin(np.arange(self._total) % self.pieces, list(within)))
        self._tolerance = tolerance
        self._later: dict[int, Floats] = {}

    def next_stop(self, end: int) -> int:
        """Return the piece before ``end`` at which to check next whether the cycles have settled."""
        return int(self._stops[np.searchsorted(self._stops, end) - 1])

    def settled(self, piece: int, values: Floats) -> Skip | None:
        """Take V (rows, R, states) at the start of a piece. Return the rest of the solve, if it may be skipped."""
        if not piece or self.next_stop(piece + 1) != piece:
            return None
        later = self._later.pop(piece + self.pieces, None)
        self._later[piece] = values
        if later is None:
            return None
        left = -(-piece // self.pieces)
        gains = values - later
        low = gains.min(axis=(1, 2))
        high = gains.max(axis=(1, 2))
        gain = (low + high) / 2
        start = self._later[left * self.pieces] + left * gain[:, None, None]
        allowed = _SHARES[: len(values)] * self._tolerance * np.abs(start).min(axis=(1, 2))
        if (self._total - piece) % self.pieces:
            allowed *= _WITHIN_A_CYCLE
        if np.all(left * (high - low) / 2 <= allowed):
            return Skip(gain, start)
        return None
