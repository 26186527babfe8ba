"""The compiled simulator of a built station under a table of targets.

``evswap_gym/simulation/reference.py`` states the same dynamics in plain Python, and the tests hold this against it.
Nothing here is random, so every table that the search tries meets the same cars.

Cars are served in order and have one patience, so the queue is always a run of neighbours in the list of arrivals.
"""

import math
from typing import NamedTuple

import numpy as np

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.jit import inlined, lean_kernel
from evswap_gym.model.piecewise import SAME_TIME

DEPLETED, FIRST_WAITING, NEXT_ARRIVAL = range(3)
"""The columns of ``States.counts``. The last two are places in the list of cars."""
BAY_FREE_AT, HOURS_IN_BAY = range(2)
"""The columns of ``States.bay``. An empty bay is free at infinity, and holds 0 hours of charging."""
SERVED, WAITED_HOURS, HOURS_OWED, WAITING = range(4)
"""The columns of ``Played.totals``. The last two describe the end: the charging still to do, and the queue."""


class Cars(NamedTuple):
    """The cars of all episodes in one list. Each episode's end in one that arrives at infinity."""

    arrival_hours: Floats
    charge_hours: Floats
    patience_hours: float
    swap_hours: float


class States(NamedTuple):
    """A row for each episode."""

    hours_left: Floats
    """Of the depleted batteries, from the most to the least, so that those that charge are the last."""
    counts: Ints
    bay: Floats

    def copy(self) -> "States":
        """Return states that can move on by themselves."""
        return States(self.hours_left.copy(), self.counts.copy(), self.bay.copy())


class Orders(NamedTuple):
    """What the chargers are told in each piece of time."""

    target: Ints
    """The batteries to keep ready or charging, apart from one more for each car in the queue."""
    least: Ints
    """So many charge whatever the target, to use the sun."""
    most: Ints
    """No more than this charge."""
    threshold: Ints
    """None charges while fewer than this are depleted."""


class Played(NamedTuple):
    """What happened, with a row for each episode. All but the totals have a column for each piece."""

    charger_hours: Floats
    lost: Floats
    """By the piece in which the car came."""
    ready: Floats
    """The ready batteries at the start of the piece. It has no columns unless it was asked for."""
    totals: Floats


@inlined
def _insert(hours_left: Floats, count: int, hours: float) -> None:
    """Put a battery among the first ``count``, which are in descending order."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        if hours_left[middle] < hours:
            high = middle
        else:
            low = middle + 1
    for place in range(count, low, -1):
        hours_left[np.uint64(place)] = hours_left[np.uint64(place - 1)]  # unsigned, so that many move at once
    hours_left[low] = hours


@lean_kernel
def advance(first: int, end: int, cars: Cars, states: States, edges: Floats, orders: Orders, played: Played) -> None:
    """Move the episodes from ``first`` up to ``end`` through the pieces between ``edges``, and fill ``played`` in."""
    batteries = states.hours_left.shape[1]
    arrivals = cars.arrival_hours
    for episode in range(first, end):
        left = states.hours_left[episode]
        depleted, waiting, coming = states.counts[episode]
        bay_free_at, hours_in_bay = states.bay[episode]
        now = edges[0]
        served = waited_hours = 0.0
        for piece in range(len(edges) - 1):
            piece_end = edges[piece + 1]
            target = orders.target[piece]
            least = orders.least[piece]
            most = orders.most[piece]
            threshold = orders.threshold[piece]
            if played.ready.shape[1]:
                played.ready[episode, piece] = batteries - depleted - (bay_free_at < math.inf)
            charger_hours = 0.0
            while now < piece_end:
                # Cars arrive, swaps end and start, and cars leave if they have waited too long.
                while arrivals[coming] <= now:
                    coming += 1
                while True:
                    if bay_free_at <= now:
                        _insert(left, depleted, hours_in_bay)
                        depleted += 1
                        bay_free_at = math.inf
                        hours_in_bay = 0.0
                    if bay_free_at < math.inf or waiting == coming or depleted == batteries:
                        break
                    bay_free_at = now + cars.swap_hours
                    hours_in_bay = cars.charge_hours[waiting]
                    served += 1
                    waited_hours += now - arrivals[waiting]
                    waiting += 1
                while waiting < coming and arrivals[waiting] + cars.patience_hours <= now:
                    came_in = piece
                    while came_in and edges[came_in] > arrivals[waiting]:
                        came_in -= 1
                    played.lost[episode, came_in] += 1
                    waiting += 1

                ready = batteries - depleted - (bay_free_at < math.inf)
                charging = min(max(target + coming - waiting - ready, least), depleted, most)
                if depleted < threshold:
                    charging = 0

                # Time passes until the next event.
                then = min(piece_end, arrivals[coming], bay_free_at)
                if waiting < coming:
                    then = min(then, arrivals[waiting] + cars.patience_hours)
                if charging:
                    then = min(then, now + left[depleted - 1])
                    for place in range(depleted - charging, depleted):
                        left[np.uint64(place)] -= then - now
                    charger_hours += charging * (then - now)
                    while charging and left[depleted - 1] <= SAME_TIME:
                        depleted -= 1
                        charging -= 1
                now = then
            played.charger_hours[episode, piece] = charger_hours
        owed = hours_in_bay
        for place in range(depleted):
            owed += left[place]
        played.totals[episode, SERVED] = served
        played.totals[episode, WAITED_HOURS] = waited_hours
        played.totals[episode, HOURS_OWED] = owed
        played.totals[episode, WAITING] = coming - waiting
        states.counts[episode, DEPLETED] = depleted
        states.counts[episode, FIRST_WAITING] = waiting
        states.counts[episode, NEXT_ARRIVAL] = coming
        states.bay[episode, BAY_FREE_AT] = bay_free_at
        states.bay[episode, HOURS_IN_BAY] = hours_in_bay
