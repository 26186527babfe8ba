"""The depleted batteries of the reference simulator, kept in order so that an event costs the same at any size."""

import math
from bisect import bisect_left, insort
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

from evswap_gym.model.piecewise import SAME_TIME


@dataclass
class Stage:
    """A part of one battery's charge, which lasts ``hours`` on a charger."""

    hours: float
    expected_hours_left: float | None = None
    """What the operator expects the whole charge still to take, if the true time is not known."""


Charge = list[Stage]
"""The stages that a depleted battery has yet to go through. Either all in a rack have an expected time, or none has."""


class _Entry(NamedTuple):
    """A battery in a sorted list. Its number breaks a tie, in favour of the one that came first."""

    key: float
    number: int
    charge: Charge


class Rack:
    """Batteries that charge or pause. Those with the least time left, as far as the operator knows, charge first."""

    def __init__(self) -> None:
        self._now = 0.0
        self._numbers = count()
        self._paused: list[_Entry] = []
        """By the time left."""
        self._charging: list[_Entry] = []
        """By the expected time left, or where the true time is known, by when the charge will end."""
        self._stage_ends: list[_Entry] = []
        """The same batteries, by when their present stage will end."""
        self._entries: dict[int, tuple[_Entry, _Entry]] = {}
        """Those two entries of each battery that charges."""

    def __len__(self) -> int:
        return len(self._paused) + len(self._charging)

    def add(self, charge: Charge, number: int | None = None) -> None:
        """Take a depleted battery, which does not charge yet."""
        hours_left = charge[0].expected_hours_left or sum(stage.hours for stage in charge)
        insort(self._paused, _Entry(hours_left, next(self._numbers) if number is None else number, charge))

    def _time_left(self, charging: _Entry) -> float:
        return charging.charge[0].expected_hours_left or charging.key - self._now

    def hours_left(self) -> list[float]:
        """Return the time that each battery has left, as far as the operator knows."""
        return [*map(self._time_left, self._charging), *(entry.key for entry in self._paused)]

    def _start(self) -> None:
        hours_left, number, charge = self._paused.pop(0)
        by_priority = _Entry(charge[0].expected_hours_left or self._now + hours_left, number, charge)
        by_stage_end = _Entry(self._now + charge[0].hours, number, charge)
        insort(self._charging, by_priority)
        insort(self._stage_ends, by_stage_end)
        self._entries[number] = by_priority, by_stage_end

    def _stop(self, number: int) -> None:
        """Take a battery off its charger. It pauses, unless it is ready."""
        by_priority, by_stage_end = self._entries.pop(number)
        del self._charging[bisect_left(self._charging, by_priority)]
        del self._stage_ends[bisect_left(self._stage_ends, by_stage_end)]
        charge = by_priority.charge
        charge[0].hours = by_stage_end.key - self._now
        if charge[0].hours <= SAME_TIME:
            charge.pop(0)
        if charge:
            self.add(charge, number)

    def charge_the_first(self, most: int) -> int:
        """Let the batteries with the least time left charge, up to this many. Return how many do."""
        charging = self._charging
        paused = self._paused
        while len(charging) > most:
            self._stop(charging[-1].number)
        while paused and len(charging) < most:
            self._start()
        while paused and charging and paused[0].key < self._time_left(charging[-1]) - SAME_TIME:
            self._stop(charging[-1].number)
            self._start()
        return len(charging)

    @property
    def next_finish(self) -> float:
        """When the next stage ends, if nothing changes."""
        return self._stage_ends[0].key if self._stage_ends else math.inf

    def advance_to(self, hours: float) -> None:
        """Let time pass, up to ``next_finish`` at the most."""
        self._now = hours
        while self.next_finish <= hours + SAME_TIME:
            self._stop(self._stage_ends[0].number)
