"""What a policy's cost is measured against: a station's two optima, or a network's bound and its optimum."""

from abc import ABC, abstractmethod
from functools import cached_property

from evswap_baselines.mdp.work_limits import why_too_slow
from evswap_baselines.networks.bound import Bound, bound_of
from evswap_baselines.networks.joint import joint_optimum, why_no_optimum
from evswap_baselines.solvers.optimum import DEFAULT_TOLERANCE, optimal_values, optimum_of
from evswap_baselines.solvers.regrets import RegretTable, regret_table
from evswap_baselines.solvers.stepped import stepped_cost
from evswap_gym import Network, Scenario, TooLargeError
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.networks.feeder import Feeder, feeder_of
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import Station, station_of

Gaps = dict[str, float | None]
"""Gaps under the names that ``Score`` has for them."""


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


def _gaps(cost: float, optimal: float | None, stepped: float | None, scale: float) -> Gaps:
    gap, gap_percent = _excess(cost, optimal, scale)
    learning_gap, learning_gap_percent = _excess(cost, stepped, scale)
    return {
        "gap": gap,
        "gap_percent": gap_percent,
        "learning_gap": learning_gap,
        "learning_gap_percent": learning_gap_percent,
    }


class Optima(ABC):
    """Each figure is computed when it is first needed, and is None if it is past the size limits."""

    stations: tuple[Station, ...]

    def __deepcopy__(self, memo: object) -> "Optima":
        return self

    @property
    @abstractmethod
    def optimal_cost(self) -> float | None: ...

    @property
    @abstractmethod
    def stepped_optimum(self) -> float | None: ...

    @property
    def lower_bound(self) -> float | None:
        return None

    @property
    @abstractmethod
    def regret_table(self) -> RegretTable | Bound | None:
        """The regrets, whose sum over an episode is on average the cost above ``regret_base``."""

    @property
    @abstractmethod
    def regret_base(self) -> float | None: ...

    @abstractmethod
    def gaps(self, cost: float) -> Gaps:
        """Return the gaps of a policy that has this expected cost."""

    @abstractmethod
    def gaps_from(self, step: int, states: Ints, regret: float) -> Gaps:
        """Return the gaps of an episode that began at another step or state, and has this sum of regrets."""

    @abstractmethod
    def notes(self) -> list[str]:
        """Return a sentence on each gap that is missing, or is not to the optimum."""

    def _scale(self, cost: float) -> float:
        """Return what percentages are of: the size of this cost, or zero if it is about zero."""
        if abs(cost) > 1e-6 * max(station.money_scale for station in self.stations):
            return abs(cost)
        return 0.0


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

    @cached_property
    def optimal_cost(self) -> float | None:
        if self._totals is None:
            return None
        optimal = self._totals[0]
        stepped = self.stepped_optimum
        if stepped is not None and 0 < optimal - stepped < DEFAULT_TOLERANCE * abs(optimal):
            return stepped  # the two are equal, and this one has no integration error
        return optimal

    @cached_property
    def stepped_optimum(self) -> float | None:
        if self.why_too_slow and not self._force_exact:
            return None
        return stepped_cost(self.station, self._action_mode)

    @cached_property
    def regret_table(self) -> RegretTable | None:
        if self.why_too_slow:
            return None
        return regret_table(self.station, self._action_mode)

    @property
    def regret_base(self) -> float | None:
        return self.stepped_optimum

    @cached_property
    def _percent_scale(self) -> float:
        if self._totals is None or self.optimal_cost is None:
            return 0.0
        lost_demand_cost = self.station.penalty * self._totals[1]
        turnover = abs(self.optimal_cost - lost_demand_cost) + lost_demand_cost
        if abs(self.optimal_cost) <= 1e-3 * turnover:  # negative prices have cancelled the other costs
            return 0.0
        return self._scale(self.optimal_cost)

    def gaps(self, cost: float) -> Gaps:
        return _gaps(cost, self.optimal_cost, self.stepped_optimum, self._percent_scale)

    @cached_property
    def _optimal_values(self) -> Floats | None:
        try:
            return optimal_values(self.station)
        except TooLargeError:
            return None

    def gaps_from(self, step: int, states: Ints, regret: float) -> Gaps:
        assert self.regret_table is not None
        stepped = float(self.regret_table.values[step, states[0]])
        if self._optimal_values is None:
            return _gaps(stepped + regret, None, stepped, 0.0)
        optimal = min(float(self._optimal_values[self.station.first_piece[step]].flat[states[0]]), stepped)
        return _gaps(stepped + regret, optimal, stepped, self._scale(optimal))

    def notes(self) -> list[str]:
        if self.optimal_cost is None:
            return ["The optimum is past the size limits, so there is no gap."]
        if not self._percent_scale:
            return ["The optimal cost is about zero, so gaps are in money alone."]
        return []


class NetworkOptima(Optima):
    """The Lagrangian bound, and the exact optimum of a small network, which is that of the env's own steps."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        self.stations = feeder.stations

    @cached_property
    def optimal_cost(self) -> float | None:
        if why_no_optimum(self.feeder):
            return None
        return joint_optimum(self.feeder).cost

    @property
    def stepped_optimum(self) -> float | None:
        return self.optimal_cost

    @cached_property
    def regret_table(self) -> Bound | None:
        try:
            return bound_of(self.feeder)
        except TooLargeError:
            return None

    @property
    def lower_bound(self) -> float | None:
        if self.regret_table is None:
            return None
        return self.regret_table.value

    @property
    def regret_base(self) -> float | None:
        return self.lower_bound

    def _bound_gap(self, cost: float, bound: float | None) -> Gaps:
        return {"bound_gap_percent": _excess(cost, bound, self._scale(bound or 0.0))[1]}

    def gaps(self, cost: float) -> Gaps:
        optimal = self.optimal_cost
        return _gaps(cost, optimal, optimal, self._scale(optimal or 0.0)) | self._bound_gap(cost, self.lower_bound)

    def gaps_from(self, step: int, states: Ints, regret: float) -> Gaps:
        assert self.regret_table is not None
        bound = self.regret_table.value_from(step, states)
        return self._bound_gap(bound + regret, bound)

    def notes(self) -> list[str]:
        if self.lower_bound is None:
            return ["The bound is past the size limits, so there is no gap."]
        if self.optimal_cost is None:
            return ["The optimum is unknown. The gap is to a lower bound, so the true gap is at most that."]
        return []


def optima_of(scenario: Scenario | Network, action_mode: str, force_exact: bool = False) -> Optima:
    """Return the optima of a station or a network."""
    if isinstance(scenario, Network):
        return NetworkOptima(feeder_of(scenario))
    return StationOptima(station_of(scenario), action_mode, force_exact)
