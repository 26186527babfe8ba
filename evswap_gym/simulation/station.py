"""A scenario laid out as arrays: what the simulator and the exact solvers both read."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from evswap_gym.base.arrays import Floats, Ints, NeverCopied
from evswap_gym.model.charging import Phases
from evswap_gym.model.clock import Clock
from evswap_gym.model.piecewise import SAME_TIME, Piecewise
from evswap_gym.model.regimes import SINGLE_REGIME, RegimeChain
from evswap_gym.model.scenario import Scenario

HOURS, ARRIVAL_RATE, CHARGER_COST, ALLOWED = range(4)
"""The entries of a piece: its length, λ, e, and the most chargers that may run."""
NO_DRAW = -1


class Timetable(NamedTuple):
    """All that changes over time, for a stretch of P pieces and R regimes."""

    pieces: Floats
    """(P, R, 4)."""
    draws: Ints
    """(P): the matrix by which the regime is drawn at each piece's end, or NO_DRAW."""
    matrices: Floats

    def part(self, first: int, end: int) -> "Timetable":
        """Return the pieces from ``first`` up to ``end``."""
        return Timetable(self.pieces[first:end], self.draws[first:end], self.matrices)

    def before_draw(self, piece: int, values: Floats) -> Floats:
        """Return the mean at a piece's end of ``values`` (R, states), which hold after its draw."""
        draw = self.draws[piece]
        if draw == NO_DRAW:
            return values
        return self.matrices[draw] @ values

    def after_draw(self, piece: int, probabilities: Floats) -> Floats:
        """Return the probabilities (R, states) after the draw at a piece's end."""
        draw = self.draws[piece]
        if draw == NO_DRAW:
            return probabilities
        return self.matrices[draw].T @ probabilities


@dataclass(frozen=True, eq=False)
class Station(NeverCopied):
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
    """λ(t), swaps per hour, on the pieces, before a regime moves it."""
    charger_cost: Piecewise
    """e(t), money per active charger-hour, likewise."""
    allowed: Floats
    """The most chargers that may run in each piece: K, or what the power limit leaves."""
    regimes: RegimeChain
    known_charger_cost: Floats | None = None
    """What a policy takes e to be in each step, if a backtest does not show it the true value."""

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

    @property
    def limit(self) -> Piecewise:
        return Piecewise(self.demand.edges, self.allowed)

    @property
    def is_limited(self) -> bool:
        return bool(self.allowed.min() < self.chargers)

    @cached_property
    def final_costs(self) -> Floats:
        """(J): what a depleted battery in each phase costs at the horizon."""
        return self.scenario.final_charge_cost * self.phases.hours_left / self.phases.mean_hours

    def draws_at(self, steps: Ints) -> Ints:
        """Return the matrix by which the regime is drawn at the start of each of these steps, or NO_DRAW."""
        if self.scenario.regimes is None or len(self.regimes) == 1:
            return np.full(len(steps), NO_DRAW)
        due = steps % self.scenario.regimes.steps_between_draws(self.scenario.step_hours) == 0
        return np.where(due, self.clock.hours_of_day(self.step_edges[steps]) % len(self.regimes.matrices), NO_DRAW)

    @cached_property
    def timetable(self) -> Timetable:
        regimes = self.regimes
        draws = np.full(len(self.allowed), NO_DRAW)
        pieces = np.empty((len(draws), len(regimes), 4))
        pieces[..., HOURS] = np.diff(self.demand.edges)[:, None]
        pieces[..., ALLOWED] = self.allowed[:, None]
        pieces[..., ARRIVAL_RATE] = self.demand.values[:, None] * regimes.demand_scale
        pieces[..., CHARGER_COST] = self._in_regimes(self.charger_cost.values)
        draws[self.first_piece[1:-1] - 1] = self.draws_at(np.arange(1, self.steps))
        return Timetable(pieces, draws, regimes.matrices)

    def _in_regimes(self, charger_cost: Floats) -> Floats:
        return charger_cost[:, None] * self.regimes.price_scale + self.regimes.price_add * self.scenario.charger_kw

    @property
    def step_spans(self) -> Ints:
        """Each step's first piece and the end of its pieces, of shape (steps + 1, 2). The horizon has none."""
        return np.column_stack([self.first_piece, np.append(self.first_piece[1:], self.first_piece[-1])])

    def during(self, step: int) -> Timetable:
        """Return the timetable of one step."""
        return self.timetable.part(self.first_piece[step], self.first_piece[step + 1])

    @cached_property
    def step_draws(self) -> Ints:
        """(steps): the draw at the end of each step."""
        return self.timetable.draws[self.first_piece[1:] - 1]

    def expected_next(self, table: Floats) -> Floats:
        """Return the mean of a table (steps, R, ...) of what holds after each step, given the step's regime."""
        means = table.copy()
        for draw in np.unique(self.step_draws[self.step_draws != NO_DRAW]):
            rows = np.moveaxis(table[self.step_draws == draw], 1, -1)
            means[self.step_draws == draw] = np.moveaxis(rows @ self.regimes.matrices[draw].T, -1, 1)
        return means

    @cached_property
    def regime_probabilities(self) -> Floats:
        """(steps, R): the probability of each regime in each step."""
        probabilities = np.tile(self.regimes.initial, (self.steps, 1))
        if len(self.regimes) == 1:
            return probabilities
        for step in range(1, self.steps):
            probabilities[step] = self.timetable.after_draw(self.first_piece[step] - 1, probabilities[step - 1])
        return probabilities

    @cached_property
    def step_charger_cost(self) -> Floats:
        """(steps, R): the mean of e over each step."""
        return self._in_regimes(self.charger_cost.means(self.step_edges[:-1], self.step_edges[1:]))

    @property
    def observed_charger_cost(self) -> Floats:
        """The e that a policy sees in each step and regime, of shape (steps, R)."""
        if self.known_charger_cost is None:
            return self.step_charger_cost
        return self.known_charger_cost[:, None]

    @cached_property
    def expected_arrivals(self) -> float:
        if self.scenario.regimes is None:
            return float(self.demand.integral(self.step_edges[-1:])[0])
        return float(
            np.diff(self.demand.integral(self.step_edges)) @ self.regime_probabilities @ self.regimes.demand_scale
        )

    @cached_property
    def highest_charge_cost(self) -> float:
        charge = float(np.abs(self.timetable.pieces[..., CHARGER_COST]).max()) * self.phases.mean_hours
        return max(charge, self.scenario.final_charge_cost)

    @property
    def money_scale(self) -> float:
        """About what one ready battery can be worth: the penalty, or a charge where that is zero."""
        return self.penalty or self.highest_charge_cost or 1.0

    @property
    def battery_value(self) -> float:
        """About what a ready battery is usually worth: no more than a charge, however high the penalty is."""
        return min(self.money_scale, self.highest_charge_cost or np.inf)


@lru_cache(maxsize=16)
def station_of(scenario: Scenario) -> Station:
    """Return a scenario laid out as arrays. The latest ones are kept."""
    clock = scenario.clock()
    step = scenario.step_hours
    horizon = scenario.horizon_hours
    demand = scenario.demand.tabulate(clock)
    price = scenario.price.tabulate(clock)
    limit = Piecewise(np.array([0.0, horizon]), np.array([np.inf]))
    if scenario.power_limit:
        limit = scenario.power_limit.tabulate(clock)
    if scenario.dispatch == "grid":
        step_edges = edges = np.arange(int(horizon / step + 1e-9) + 1) * step
    else:
        step_edges = np.append(np.arange(max(1, np.ceil(horizon / step - 1e-9))) * step, horizon)
        edges = _with_jumps(step_edges, np.unique(np.concatenate([demand.edges, price.edges, limit.edges])))
    most = np.minimum(limit.lowest(edges), scenario.chargers * scenario.charger_kw)
    return Station(
        scenario=scenario,
        clock=clock,
        phases=scenario.charging.to_phases(step),
        step_edges=step_edges,
        first_piece=np.searchsorted(edges, step_edges),
        demand=Piecewise(edges, demand.means(edges[:-1], edges[1:])),
        charger_cost=Piecewise(edges, scenario.charger_kw * price.means(edges[:-1], edges[1:])),
        allowed=np.floor(most / scenario.charger_kw + 1e-9),  # 0.3 / 0.1 is three chargers
        regimes=scenario.regimes.chain() if scenario.regimes else SINGLE_REGIME,
    )


def _with_jumps(step_edges: Floats, jumps: Floats) -> Floats:
    """Return the step edges, and the jumps that do not fall on one or on each other."""
    jumps = jumps[np.diff(jumps, prepend=-1.0) > SAME_TIME]
    apart = np.searchsorted(step_edges, jumps - SAME_TIME) == np.searchsorted(step_edges, jumps + SAME_TIME)
    return np.union1d(step_edges, jumps[apart])
