"""What ``solve`` returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from evswap_baselines.solvers.value_tables import ValueTables
from evswap_gym import InputError, Scenario
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.model.piecewise import SAME_TIME

Regime = int | str | None


@dataclass(frozen=True)
class ThresholdPeriod:
    """A stretch of time with one threshold.

    Attributes:
        start_hours: Its start.
        end_hours: Its end.
        threshold: Charge when at least this many batteries are depleted. N + 1 means never.
        regime: The regime in which it holds.
    """

    start_hours: float
    end_hours: float
    threshold: int
    regime: int = 0


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum of a station. Costs are expected values over the whole horizon.

    Arrays over states follow the rows of ``states``. With exponential charging, entry i is the state with i batteries
    depleted.

    Attributes:
        solved: The solver's own tables. They are no part of the stable interface.
        optimal_cost: The least expected cost.
        charging_cost: The part that is for energy, with any final cost.
        lost_demand_cost: The part that is for lost swaps.
        served_share: The share of the cars that get a battery.
        repeating_cost: With ``repeat``, the long-run cost of one horizon. The schedule and V are then the long run's.
        repeating_lost_demand_cost: Its part that is for lost swaps.
        repeating_served_share: The long-run share served.
    """

    solved: ValueTables = field(repr=False)
    optimal_cost: float
    charging_cost: float
    lost_demand_cost: float
    served_share: float
    repeating_cost: float | None = None
    repeating_lost_demand_cost: float | None = None
    repeating_served_share: float | None = None

    @property
    def scenario(self) -> Scenario:
        """The station."""
        return self.solved.station.scenario

    @property
    def horizon_hours(self) -> float:
        """The scenario's horizon, rounded down to whole steps on a grid."""
        return self.solved.station.horizon_hours

    @property
    def states(self) -> Ints:
        """The depleted batteries in each phase, of shape (states, J)."""
        return self.solved.states.counts.copy()

    def value(self, time_hours: float, regime: Regime = None) -> Floats:
        """Return V(t, x), the least expected cost from this time on, for every state.

        Args:
            time_hours: The time from the start of the horizon.
            regime: The regime's number or name. It is needed only where there are several.

        Raises:
            InputError: The time lies outside the horizon, or a regime is needed.
        """
        return self.solved.value(self._checked(time_hours))[self._number(regime)].copy()

    def marginal_costs(self, time_hours: float, regime: Regime = None) -> Floats:
        """Return Δ_i(t) = V(t, i) - V(t, i - 1) for i from 1 to N.

        Args:
            time_hours: The time from the start of the horizon.
            regime: The regime's number or name. It is needed only where there are several.

        Raises:
            InputError: The time lies outside the horizon, or a regime is needed, or charging is not exponential.
        """
        if len(self.solved.station.phases) > 1:
            raise InputError("marginal costs by number depleted need exponential charging; use value()")
        return np.diff(self.value(time_hours, regime))

    def allocation(self, time_hours: float, regime: Regime = None) -> Ints:
        """Return the chargers that the ranking policy of Proposition 4 gives to each phase, of shape (states, J).

        Args:
            time_hours: The time from the start of the horizon.
            regime: The regime's number or name. It is needed only where there are several.

        Raises:
            InputError: The time lies outside the horizon, or a regime is needed.
        """
        return self.solved.allocation(self._checked(time_hours), self._number(regime))

    def threshold(self, time_hours: float, regime: Regime = None) -> int:
        """Return the fewest depleted batteries at which the optimum charges. N + 1 means shutdown.

        With several phases this is the projected threshold of section 6.3.1, which holds for a whole step.

        Args:
            time_hours: The time from the start of the horizon.
            regime: The regime's number or name. It is needed only where there are several.

        Raises:
            InputError: The time lies outside the horizon, or a regime is needed.
        """
        return int(self.solved.thresholds[self._number(regime)].at(np.array([self._checked(time_hours)]))[0])

    @cached_property
    def schedule(self) -> tuple[ThresholdPeriod, ...]:
        """The threshold over the horizon, with the times at which it switches, for one regime after another."""
        return tuple(
            ThresholdPeriod(float(table.edges[k]), float(table.edges[k + 1]), int(value), regime)
            for regime, table in enumerate(self.solved.thresholds)
            for k, value in enumerate(table.values)
        )

    def _number(self, regime: Regime) -> int:
        regimes = self.solved.station.regimes
        if regime is None and len(regimes) > 1:
            raise InputError(f"this scenario has {len(regimes)} regimes; say which with regime=")
        return regimes.number(regime or 0)

    def _checked(self, time_hours: float) -> float:
        if not -SAME_TIME <= time_hours <= self.horizon_hours + SAME_TIME:
            raise InputError(f"time {time_hours:g} lies outside the horizon, 0 to {self.horizon_hours:g} h")
        return min(max(time_hours, 0.0), self.horizon_hours)


def schedule_rows(solution: Solution) -> list[dict[str, Any]]:
    """Return the threshold schedule, with each period's start on the station's clock."""
    station = solution.solved.station
    rows = []
    for period in solution.schedule:
        row = {
            "start": station.clock.label(period.start_hours),
            "end": station.clock.label(period.end_hours),
            **vars(period),
        }
        named = {"regime": row.pop("regime"), "regime_name": station.regimes.names[period.regime]}
        rows.append(row | named if len(station.regimes) > 1 else row)
    return rows
