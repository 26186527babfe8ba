"""The compiled simulator of a built station under a table of targets.

``evswap_gym/simulation/reference.py`` states the same dynamics in plain Python, and the tests hold this against it.
Nothing here is random, so every table that the search tries meets the same cars.

Cars are served in order and have one patience, so the queue is always a run of neighbours in the list of arrivals.
"""

import math
from typing import NamedTuple

import numpy as np

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.jit import kernel
from evswap_gym.model.piecewise import SAME_TIME

DEPLETED, FIRST_WAITING, NEXT_ARRIVAL = range(3)
"""The columns of ``States.counts``. The last two are places in the list of cars."""
BAY_FREE_AT, HOURS_IN_BAY = range(2)
"""The columns of ``States.bay``. An empty bay is free at infinity, and holds 0 hours of charging."""
CHARGING_COST, CHARGER_HOURS, PENALTIES, HOURS_OWED, WAITING = range(5)
"""The columns of the totals. The last two describe the end: the charging still to do, and the cars in the queue."""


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


class Pieces(NamedTuple):
    """Stretches of time in which nothing but the station's state changes."""

    edges: Floats
    charger_cost: Floats
    allowed: Ints
    penalty: Floats
    block: Ints
    """The piece's place in the table of targets."""


@kernel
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


@kernel
def advance(
    cars: Cars, states: States, pieces: Pieces, targets: Ints, first: int, end: int, keep: bool, swap_starts: Floats
) -> Floats:
    """Play every episode from the start of the piece ``first`` up to that of ``end``, and return its totals.

    With ``keep`` the states move on too. ``swap_starts`` gets the time at which each car is served, unless it is empty.
    """
    episodes, batteries = states.hours_left.shape
    totals = np.zeros((episodes, 5))
    left = np.empty(batteries)
    arrivals = cars.arrival_hours
    for episode in range(episodes):
        depleted, waiting, coming = states.counts[episode]
        bay_free_at, hours_in_bay = states.bay[episode]
        for place in range(depleted):
            left[place] = states.hours_left[episode, place]
        now = pieces.edges[first]
        cost = all_charger_hours = penalties = 0.0
        for piece in range(first, end):
            piece_end = pieces.edges[piece + 1]
            target = targets[pieces.block[piece]]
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
                    if len(swap_starts):
                        swap_starts[waiting] = now
                    waiting += 1
                while waiting < coming and arrivals[waiting] + cars.patience_hours <= now:
                    penalties += pieces.penalty[piece]
                    waiting += 1

                ready = batteries - depleted - (bay_free_at < math.inf)
                charging = max(min(target + coming - waiting - ready, depleted, pieces.allowed[piece]), 0)

                # Time passes until the next event.
                then = min(piece_end, arrivals[coming], bay_free_at)
                if waiting < coming:
                    then = min(then, arrivals[waiting] + cars.patience_hours)
                if charging:
                    then = min(then, now + left[depleted - 1])
                    on_chargers = left[depleted - charging : depleted]
                    for place in range(charging):
                        on_chargers[place] -= then - now
                    charger_hours += charging * (then - now)
                    while charging and left[depleted - 1] <= SAME_TIME:
                        depleted -= 1
                        charging -= 1
                now = then
            cost += charger_hours * pieces.charger_cost[piece]
            all_charger_hours += charger_hours
        owed = hours_in_bay
        for place in range(depleted):
            owed += left[place]
        totals[episode, CHARGING_COST] = cost
        totals[episode, CHARGER_HOURS] = all_charger_hours
        totals[episode, PENALTIES] = penalties
        totals[episode, HOURS_OWED] = owed
        totals[episode, WAITING] = coming - waiting
        if keep:
            for place in range(depleted):
                states.hours_left[episode, place] = left[place]
            states.counts[episode, DEPLETED] = depleted
            states.counts[episode, FIRST_WAITING] = waiting
            states.counts[episode, NEXT_ARRIVAL] = coming
            states.bay[episode, BAY_FREE_AT] = bay_free_at
            states.bay[episode, HOURS_IN_BAY] = hours_in_bay
    return totals
