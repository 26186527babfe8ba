"""What a quantity is expected to be over a window of later steps, given the present regime."""

from functools import lru_cache

import numpy as np

from evswap_gym.base.arrays import Floats
from evswap_gym.simulation.station import NO_DRAW, Station

_STEP_BY_STEP = 100
"""Up to this many steps ahead, it is faster to go one step at a time than to multiply the matrices."""


def changes_ahead(station: Station, in_step: Floats, windows: Floats) -> list[Floats]:
    """Return what the regime's draws add to the expected sum of a quantity over windows ahead of each step.

    The work grows with the number of steps, and not with the windows' lengths.

    Args:
        station: The station, whose chain of regimes is used.
        in_step: The quantity in each step and regime, of shape (steps, R). Past the horizon it is zero.
        windows: Each window's start and end, in steps from the end of the present step. A window that covers part
            of a step takes that share of it.

    Returns:
        For each window an array of shape (steps, R): the expected sum, less the sum if the regime were to stay.
    """
    steps, regimes = in_step.shape
    expected_rest = np.zeros((steps + 1, regimes))
    for step in reversed(range(steps)):
        expected_rest[step] = in_step[step] + _transition(station, step, expected_rest[step + 1])
    unchanged_rest = np.vstack([np.cumsum(in_step[::-1], axis=0)[::-1], np.zeros(regimes)])

    @lru_cache(maxsize=2)  # neighbouring windows share an edge
    def change_from(distance: int) -> Floats:
        """Return the change in the sum from this many steps later up to the horizon."""
        later = np.minimum(np.arange(steps) + distance, steps)
        return _expected_later(station, expected_rest, distance) - unchanged_rest[later]

    def change_after(edge: float) -> Floats:
        whole, share = divmod(min(edge, steps), 1)
        change = change_from(int(whole) + 1)
        if share:
            return (1 - share) * change + share * change_from(int(whole) + 2)
        return change

    return [change_after(start) - change_after(end) for start, end in windows.tolist()]


def _transition(station: Station, step: int, later: Floats) -> Floats:
    """Apply the draw at the end of a step to values that hold after it."""
    draw = station.step_draws[step]
    if draw == NO_DRAW:
        return later
    return station.regimes.matrices[draw] @ later


def _expected_later(station: Station, values: Floats, distance: int) -> Floats:
    """Return the mean of ``values`` (steps + 1, R) at ``distance`` steps after each step, given its regime."""
    steps = station.steps
    if distance <= _STEP_BY_STEP:
        for _ in range(distance):
            values = np.pad(station.expected_next(values[1:]), ((0, 1), (0, 0)))
        return values[:-1]
    identity = np.eye(values.shape[1])
    expected = np.zeros((steps, values.shape[1]))
    # A product of `distance` matrices spans one multiple of `distance`. Its two halves each grow one matrix at a time.
    for pivot in range(distance, steps, distance):
        at_pivot = []
        product: Floats = identity
        for step in range(pivot, min(pivot + distance, steps)):
            at_pivot.append(product @ values[step])
            product = product @ _transition(station, step, identity)
        product = identity
        for offset in reversed(range(distance)):
            step = pivot - distance + offset
            product = _transition(station, step, product)
            if offset < len(at_pivot):
                expected[step] = product @ at_pivot[offset]
    return expected
