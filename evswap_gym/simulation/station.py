"""A scenario laid out as arrays: what the simulator and the exact solvers both read."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.model.charging import Phases
from evswap_gym.model.clock import Clock
from evswap_gym.model.piecewise import SAME_TIME, Piecewise
from evswap_gym.model.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Station:
    """Time is cut into steps, between decisions, and those into pieces on which the rates are constant.

    Step n runs over ``step_edges[n : n + 2]``, and holds the pieces from ``first_piece[n]`` up to
    ``first_piece[n + 1]``. On a grid each step is one piece, with the step's mean rates.
    """

    scenario: Scenario
    clock: Clock
    phases: Phases
    step_edges: Floats
    first_piece: Ints
    demand: Piecewise
    """λ(t), swaps per hour, on the pieces."""
    charger_cost: Piecewise
    """e(t), money per active charger-hour, on the pieces."""

    def __deepcopy__(self, memo: object) -> "Station":
        return self  # immutable, and planners copy envs often

    @property
    def batteries(self) -> int:
        return self.scenario.batteries

    @property
    def chargers(self) -> int:
        return self.scenario.chargers

    @property
    def penalty(self) -> float:
        return self.scenario.lost_swap_penalty

    @property
    def on_grid(self) -> bool:
        return self.scenario.dispatch == "grid"

    @property
    def steps(self) -> int:
        return len(self.step_edges) - 1

    @property
    def horizon_hours(self) -> float:
        """The scenario's horizon, rounded down to whole steps on a grid."""
        return float(self.step_edges[-1])

    @cached_property
    def pieces(self) -> Floats:
        """A row for each piece: its length in hours, λ and e."""
        return np.column_stack([np.diff(self.demand.edges), self.demand.values, self.charger_cost.values])

    @cached_property
    def step_charger_cost(self) -> Floats:
        """The mean of e over each step."""
        return self.charger_cost.means(self.step_edges[:-1], self.step_edges[1:])

    @cached_property
    def expected_arrivals(self) -> float:
        return float(self.demand.integral(self.step_edges[-1:])[0])

    @cached_property
    def money_scale(self) -> float:
        """About what one ready battery can be worth: the penalty, or a charge where that is zero."""
        charge = float(np.abs(self.charger_cost.values).max()) * self.phases.mean_hours
        return self.penalty or charge or 1.0


@lru_cache(maxsize=16)
def station_of(scenario: Scenario) -> Station:
    clock = scenario.clock()
    step, horizon = scenario.step_hours, scenario.horizon_hours
    demand, price = scenario.demand.tabulate(clock), scenario.price.tabulate(clock)
    if scenario.dispatch == "grid":
        step_edges = edges = np.arange(int(horizon / step + 1e-9) + 1) * step
    else:
        step_edges = np.append(np.arange(max(1, np.ceil(horizon / step - 1e-9))) * step, horizon)
        edges = _with_jumps(step_edges, np.union1d(demand.edges, price.edges))
    return Station(
        scenario=scenario,
        clock=clock,
        phases=scenario.charging.to_phases(step),
        step_edges=step_edges,
        first_piece=np.searchsorted(edges, step_edges),
        demand=Piecewise(edges, demand.means(edges[:-1], edges[1:])),
        charger_cost=Piecewise(edges, scenario.charger_kw * price.means(edges[:-1], edges[1:])),
    )


def _with_jumps(step_edges: Floats, jumps: Floats) -> Floats:
    """The step edges, and the jumps that do not fall on one or on each other."""
    jumps = jumps[np.diff(jumps, prepend=-1.0) > SAME_TIME]
    apart = np.searchsorted(step_edges, jumps - SAME_TIME) == np.searchsorted(step_edges, jumps + SAME_TIME)
    return np.union1d(step_edges, jumps[apart])
