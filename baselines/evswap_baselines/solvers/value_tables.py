"""A solved station, as the policies and the pictures read it. Users get it wrapped in a ``Solution``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evswap_baselines.mdp.states import States, states_of
from evswap_baselines.running.cache import Arrays
from evswap_gym import InputError
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import Station

COST, LOST = range(2)
"""The rows that a solver carries: V, and the expected lost swaps under the decisions that V makes."""


def final_rows(station: Station) -> Floats:
    """Return the cost and the lost swaps at the horizon, of shape (2, R, states)."""
    final = states_of(station).final_values(station)
    return np.array([final, np.zeros_like(final)])


def served_share(arrivals: float, lost_swaps: float) -> float:
    """Return the share of the expected arrivals that are not lost."""
    return float(np.clip(1 - lost_swaps / arrivals, 0, 1)) if arrivals else 1.0


def lowest_level(states: States, charges: Bools) -> int:
    """Return the fewest depleted batteries among the states marked, or N + 1."""
    first = int(charges.argmax())
    if charges[first]:
        return int(states.depleted[first])
    return states.batteries + 1


@dataclass(frozen=True, eq=False)
class ValueTables(ABC):
    """``arrays["start"]`` has both rows at time 0, and ``arrays["values"]``, if it was kept, V at each piece's edge."""

    station: Station
    arrays: Arrays

    @property
    def states(self) -> States:
        return states_of(self.station)

    @cached_property
    def totals(self) -> tuple[float, float]:
        """The expected cost and lost swaps."""
        cost, lost_swaps = (self.arrays["start"] * self.states.start_distribution(self.station)).sum(axis=(1, 2))
        return float(cost), float(lost_swaps)

    @property
    def is_a_threshold(self) -> bool:
        """Whether the threshold is the whole policy. V is convex only if a battery never costs more than a swap."""
        return len(self.station.phases) == 1 and self.station.scenario.final_charge_cost <= self.station.penalty

    @cached_property
    def thresholds(self) -> list[Piecewise]:
        """For each regime."""
        starts = self.station.step_edges[:-1]
        horizon = self.station.horizon_hours
        return [Piecewise.from_starts(starts, each, horizon) for each in self.step_thresholds().T]

    def step_thresholds(self) -> Ints:
        """Return the threshold of each step and regime."""
        return self.arrays["thresholds"]

    def kept_values(self) -> Floats:
        """Return V at the start of each piece and at the horizon, of shape (pieces + 1, R, states)."""
        if "values" not in self.arrays:
            raise InputError("V was not kept for a station of this size; solve with keep_values=True")
        return self.arrays["values"]

    @abstractmethod
    def value(self, time_hours: float) -> Floats:
        """Return V at a time, of shape (R, states). At the time of a draw, this is V after it."""

    def allocation(self, time_hours: float, regime: int) -> Ints:
        """Return the chargers that the optimum gives to each phase in each state."""
        raise InputError("the ranking policy is for continuous dispatch; on a grid, play make_policy('hjb-instant')")

    @abstractmethod
    def charges(self, step: int) -> Bools:
        """Return whether the optimum charges at the start of a step, of shape (R, states)."""

    @abstractmethod
    def actions(self, step: int, regime: int, dispatch: Dispatch, states: Ints | slice) -> Ints:
        """Return the rules that come closest to the optimum's decision at the start of a step."""
