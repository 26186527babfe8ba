"""What a policy's cost is measured against: a station's two optima, or a network's bound and its optimum."""

import statistics
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from evswap_baselines.mdp.states import states_of
from evswap_baselines.mdp.work_limits import stepped_work, why_too_slow
from evswap_baselines.networks.bound import Bound, bound_of
from evswap_baselines.networks.joint import joint_optimum, joint_values, why_no_optimum
from evswap_baselines.solvers.optimum import DEFAULT_TOLERANCE, optimal_values, optimum_of
from evswap_baselines.solvers.regrets import RegretTable, regret_table
from evswap_baselines.solvers.stepped import stepped_cost
from evswap_gym import Network, Scenario, TooLargeError
from evswap_gym.base.arrays import Floats, Ints, NeverCopied
from evswap_gym.networks.feeder import Feeder, feeder_of
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import Station, station_of


@dataclass(frozen=True)
class Gaps:
    """A cost's gaps. ``Score`` has the same fields, and describes them."""

    gap: float | None
    gap_percent: float | None
    learning_gap: float | None
    learning_gap_percent: float | None
    bound_gap_percent: float | None


def _excess(cost: float, best: float | None, scale: float) -> tuple[float | None, float | None]:
    """Return by how much a cost exceeds the best, in money and in percent of ``scale``."""
    if best is None:
        return None, None
    money = cost - best
    if abs(money) < 1e-11 * abs(best):
        money = 0.0
    if not scale:
        return money, None
    return money, 100 * money / scale


@dataclass(frozen=True)
class Optimum:
    """The least expected costs from one start. A figure that is past the size limits is None."""

    optimal_cost: float | None
    stepped_optimum: float | None
    lower_bound: float | None = None
    about_zero: float = 0.0
    """A cost up to this size is too small to take percentages of."""

    @classmethod
    def mean_of(cls, optima: Sequence["Optimum"]) -> "Optimum":
        """Return the optimum of an episode whose start is drawn from these."""
        columns = zip(*(vars(each).values() for each in optima), strict=True)
        means: list[Any] = [None if None in column else statistics.fmean(column) for column in columns]
        return cls(*means)

    @property
    def regret_base(self) -> float | None:
        """The cost to which an episode's regrets add."""
        if self.lower_bound is None:
            return self.stepped_optimum
        return self.lower_bound

    @property
    def yardstick(self) -> float | None:
        """The cost of which the summed regrets are given as a percentage."""
        if self.lower_bound is None:
            return self.optimal_cost
        return self.lower_bound

    def scale_of(self, cost: float | None) -> float:
        """Return what percentages of a cost are of: its size, or zero if it is about zero."""
        if cost is None or abs(cost) <= self.about_zero:
            return 0.0
        return abs(cost)

    def gaps(self, cost: float) -> Gaps:
        """Return the gaps of a policy that has this expected cost."""
        scale = self.scale_of(self.optimal_cost)
        return Gaps(
            *_excess(cost, self.optimal_cost, scale),
            *_excess(cost, self.stepped_optimum, scale),
            bound_gap_percent=_excess(cost, self.lower_bound, self.scale_of(self.lower_bound))[1],
        )


class Optima(NeverCopied, ABC):
    """The optima of one scenario. Each figure is computed when it is first needed."""

    stations: tuple[Station, ...]

    @property
    @abstractmethod
    def from_start(self) -> Optimum:
        """The optimum from the scenario's own start."""

    @abstractmethod
    def from_state(self, step: int, states: Ints) -> Optimum:
        """Return the optimum from another start, given the number of each station's state. It needs the regrets."""

    @property
    @abstractmethod
    def regret_table(self) -> RegretTable | Bound | None:
        """The regrets, whose sum over an episode is on average the cost above ``Optimum.regret_base``."""

    @property
    @abstractmethod
    def gap_names(self) -> tuple[str, ...]:
        """The gaps in percent that an episode reports, wherever it starts."""

    @property
    @abstractmethod
    def why_no_table(self) -> str | None:
        """Why a user's policy cannot be scored exactly here, from a table of its actions, or None if it can."""

    @abstractmethod
    def notes(self) -> list[str]:
        """Return a sentence on each gap that is missing, or is not to the optimum."""

    @property
    def _about_zero(self) -> float:
        return 1e-6 * max(station.battery_value for station in self.stations)


class StationOptima(Optima):
    """V* in continuous time, and the stepped optimum of an action mode."""

    def __init__(self, station: Station, action_mode: str, force_exact: bool = False) -> None:
        self.station = station
        self.stations = (station,)
        self.why_too_slow = why_too_slow(station, Dispatch.of(station, action_mode))
        self._action_mode = action_mode
        self._force_exact = force_exact

    @cached_property
    def _totals(self) -> tuple[float, float] | None:
        try:
            return optimum_of(self.station).totals
        except TooLargeError:
            return None

    @property
    def why_no_table(self) -> str | None:
        if self._force_exact:
            stepped_work(self.station, Dispatch.of(self.station, self._action_mode), force_exact=True)
            return None
        return self.why_too_slow

    @property
    def gap_names(self) -> tuple[str, ...]:
        return "gap_percent", "learning_gap_percent"

    def _stepped_optimum(self) -> float | None:
        if table := vars(self).get("regret_table"):  # its induction is done, and need not be done again
            return float(table.values[0] @ states_of(self.station).start_distribution(self.station).ravel())
        if self.why_no_table:
            return None
        return stepped_cost(self.station, self._action_mode)

    @cached_property
    def from_start(self) -> Optimum:
        stepped = self._stepped_optimum()
        if self._totals is None:
            return Optimum(None, stepped)
        optimal, lost_swaps = self._totals
        if stepped is not None and 0 < optimal - stepped < DEFAULT_TOLERANCE * abs(optimal):
            optimal = stepped  # the two are equal, and this one has no integration error
        # Negative prices may have cancelled the other costs.
        lost_demand_cost = self.station.penalty * lost_swaps
        turnover = abs(optimal - lost_demand_cost) + lost_demand_cost
        return Optimum(optimal, stepped, about_zero=max(self._about_zero, 1e-3 * turnover))

    @cached_property
    def regret_table(self) -> RegretTable | None:
        if self.why_too_slow:
            return None
        return regret_table(self.station, self._action_mode)

    @cached_property
    def _optimal_values(self) -> Floats | None:
        try:
            return optimal_values(self.station)
        except TooLargeError:
            return None

    def from_state(self, step: int, states: Ints) -> Optimum:
        assert self.regret_table is not None
        stepped = float(self.regret_table.values[step, states[0]])
        if self._optimal_values is None:
            return Optimum(None, stepped)
        optimal = min(float(self._optimal_values[self.station.first_piece[step]].flat[states[0]]), stepped)
        return Optimum(optimal, stepped, about_zero=self._about_zero)

    def notes(self) -> list[str]:
        optimum = self.from_start
        if optimum.optimal_cost is None:
            return ["The optimum is past the size limits, so there is no gap."]
        if not optimum.scale_of(optimum.optimal_cost):
            return ["The optimal cost is about zero, so gaps are in money alone."]
        return []


class NetworkOptima(Optima):
    """The Lagrangian bound, and the exact optimum of a small network, which is that of the env's own steps."""

    why_no_table = "the stations of a network affect each other"

    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        self.stations = feeder.stations
        self._has_an_optimum = why_no_optimum(feeder) is None

    @property
    def gap_names(self) -> tuple[str, ...]:
        if self._has_an_optimum:
            return "gap_percent", "learning_gap_percent", "bound_gap_percent"
        return ("bound_gap_percent",)

    @cached_property
    def regret_table(self) -> Bound | None:
        try:
            return bound_of(self.feeder)
        except TooLargeError:
            return None

    @cached_property
    def from_start(self) -> Optimum:
        optimal = None
        if self._has_an_optimum:
            optimal = joint_optimum(self.feeder).cost
        bound = None
        if self.regret_table is not None:
            bound = self.regret_table.value
        return Optimum(optimal, optimal, bound, self._about_zero)

    def from_state(self, step: int, states: Ints) -> Optimum:
        assert self.regret_table is not None
        optimal = None
        if self._has_an_optimum:
            optimal = float(joint_values(self.feeder)[step, *states])
        return Optimum(optimal, optimal, self.regret_table.value_from(step, states), self._about_zero)

    def notes(self) -> list[str]:
        if self.regret_table is None:
            return ["The bound is past the size limits, so there is no gap."]
        if not self._has_an_optimum:
            return ["The optimum is unknown. The gap is to a lower bound, so the true gap is at most that."]
        return []


def optima_of(scenario: Scenario | Network, action_mode: str, force_exact: bool = False) -> Optima:
    """Return the optima of a station or a network."""
    if isinstance(scenario, Network):
        return NetworkOptima(feeder_of(scenario))
    return StationOptima(station_of(scenario), action_mode, force_exact)
