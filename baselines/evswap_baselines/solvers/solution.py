"""What ``solve`` returns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from evswap_baselines.mdp.states import States, states_of
from evswap_baselines.running.cache import Arrays
from evswap_gym import InputError, Scenario
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.model.piecewise import SAME_TIME, Piecewise
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import Station


@dataclass(frozen=True)
class Period:
    """From ``start_hours`` to ``end_hours``, charge when at least ``threshold`` batteries are depleted."""

    start_hours: float
    end_hours: float
    threshold: int


def served_share(station: Station, lost_swaps: float) -> float:
    arrivals = station.expected_arrivals
    return float(np.clip(1 - lost_swaps / arrivals, 0, 1)) if arrivals else 1.0


@dataclass(frozen=True, eq=False)
class Solution(ABC):
    """The optimum of a scenario. Costs are expected values over the whole horizon.

    Arrays over states follow the rows of ``states``. With exponential charging, entry i is the state
    with i batteries depleted.
    """

    station: Station = field(repr=False)
    arrays: Arrays = field(repr=False)
    optimal_cost: float
    charging_cost: float
    lost_demand_cost: float
    served_share: float

    @property
    def scenario(self) -> Scenario:
        return self.station.scenario

    @property
    def horizon_hours(self) -> float:
        """The scenario's horizon, rounded down to whole steps on a grid."""
        return self.station.horizon_hours

    @property
    def states(self) -> Ints:
        """(states, J): the depleted batteries in each phase."""
        return self._states.counts.copy()

    @property
    def _states(self) -> States:
        return states_of(self.station)

    @abstractmethod
    def value(self, time_hours: float) -> Floats:
        """V(t, x), the least expected cost from this time on, for every state."""

    def marginal_costs(self, time_hours: float) -> Floats:
        """Δ_i(t) = V(t, i) - V(t, i - 1) for i = 1 to N. Exponential charging only."""
        if len(self.station.phases) > 1:
            raise InputError("marginal costs by number depleted need exponential charging; use value()")
        return np.diff(self.value(time_hours))

    def threshold(self, time_hours: float) -> int:
        """The fewest depleted batteries at which the optimum charges; N + 1 is shutdown.

        With several phases this is the projected threshold of section 6.3.1, which holds for a whole step.
        """
        return int(self.thresholds.at(np.array([self._checked(time_hours)]))[0])

    @cached_property
    def schedule(self) -> tuple[Period, ...]:
        """The threshold over the horizon, with the times at which it switches."""
        edges, values = self.thresholds.edges.tolist(), self.thresholds.values.tolist()
        return tuple(Period(edges[k], edges[k + 1], int(value)) for k, value in enumerate(values))

    @cached_property
    def thresholds(self) -> Piecewise:
        return Piecewise.from_starts(self.station.step_edges[:-1], self.arrays["thresholds"], self.horizon_hours)

    @abstractmethod
    def charges(self, step: int) -> Bools:
        """Whether the optimum charges in each state, at the start of a step."""

    @abstractmethod
    def actions(self, step: int, dispatch: Dispatch, states: Ints | slice) -> Ints:
        """The actions that come closest to the optimum's decision at the start of a step."""

    def _checked(self, time_hours: float) -> float:
        if not -SAME_TIME <= time_hours <= self.horizon_hours + SAME_TIME:
            raise InputError(f"time {time_hours:g} lies outside the horizon, 0 to {self.horizon_hours:g} h")
        return min(max(time_hours, 0.0), self.horizon_hours)

    def kept_values(self) -> Floats:
        if "values" not in self.arrays:
            raise InputError("V was not kept for a station of this size; solve with keep_values=True")
        values: Floats = self.arrays["values"]
        return values


def totals(station: Station, cost: float, lost_swaps: float) -> tuple[float, float, float, float]:
    """The public fields of a ``Solution``, in order."""
    lost_cost = station.penalty * lost_swaps
    return cost, cost - lost_cost, lost_cost, served_share(station, lost_swaps)


def lowest_level(states: States, charges: Bools) -> int:
    """The fewest depleted batteries among the states marked, or N + 1."""
    first = int(charges.argmax())
    return int(states.depleted[first]) if charges[first] else states.batteries + 1
