"""The env as a finite-horizon MDP: one step backwards for values, or forwards for probabilities."""

from abc import ABC, abstractmethod
from functools import lru_cache, partial
from typing import Any

import numpy as np

from evswap_baselines.mdp import grid_kernels, uniformization
from evswap_baselines.mdp.grid_choices import arrivals_of, choices_of, poisson_table, step_cost
from evswap_baselines.mdp.states import chain_of, count_all_states, count_states, states_of
from evswap_baselines.mdp.work_limits import top_charging_rate
from evswap_baselines.running.threads import ThreadPool
from evswap_gym.base.arrays import Bools, Floats
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import ALLOWED, ARRIVAL_RATE, HOURS, Station, Timetable

_WORK_PER_CALL = 2e8
"""A fifth of a second or so. Ctrl-C is heard between calls."""
_HUGE = 2.0**200
"""A value beside which any step's cost is lost in rounding."""


def by_action(q_values: Floats) -> Floats:
    """Turn an array of shape (R, A, states) into one of shape (A, S), where S counts the states of all regimes."""
    return q_values.swapaxes(0, 1).reshape(q_values.shape[1], -1)


class StepModel(ABC):
    """A step is given as its part of a timetable, which need not be the station's own."""

    steps_at_once = 1
    """How many steps with no draw between them ``propagate`` may be given as one, under a single order."""

    def __init__(self, station: Station, dispatch: Dispatch) -> None:
        self.station = station
        self.dispatch = dispatch

    def action_values(
        self, step: Timetable, later: Floats, pool: ThreadPool | None = None, needed: Bools | None = None
    ) -> Floats:
        """Q (R, actions, states): the expected cost of the step, plus ``later`` (R, states) after it and its draw.

        With ``needed`` (actions), the rows of the other actions may hold any finite numbers.
        """
        table = np.empty((len(later), len(self.dispatch), later.shape[1]))
        table[:] = step.before_draw(-1, later)[:, None]
        for regime in range(len(later)):
            self._backup(table[regime], np.ascontiguousarray(step.pieces[:, regime]), pool, needed)
        return table

    def costs(self, step: Timetable) -> Floats:
        """Return the expected cost of the step, of shape (A, S)."""
        return by_action(self.action_values(step, np.zeros((len(self.station.regimes), count_states(self.station)))))

    def transitions(self, step: Timetable) -> Floats:
        """Return the probability of each next state, after any draw of the regime, of shape (A, S, S)."""
        states = count_all_states(self.station)
        indicators = np.eye(states).reshape(states, len(self.station.regimes), -1)
        by_next_state = np.empty((states, len(self.dispatch), states))

        def fill(first: int, end: int) -> None:
            for state in range(first, end):
                column = by_action(self.action_values(step, _HUGE * indicators[state])) / _HUGE
                by_next_state[state] = np.where(column > 1e-30, column, 0.0)

        with ThreadPool(by_next_state.size) as pool:
            pool.run_ranges(fill, pool.even_bounds(states))
        return np.ascontiguousarray(by_next_state.transpose(1, 2, 0))

    def propagate(self, step: Timetable, mass: Floats) -> tuple[Floats, Floats]:
        """Carry the probabilities (R, actions, states) through a step. The array is overwritten.

        Return the probabilities (R, states) at the next step's start, and the expected charger-hours, charging cost
        and lost swaps.
        """
        totals = np.zeros(3)
        after = np.empty((len(mass), mass.shape[2]))
        for regime in range(len(mass)):
            after[regime] = self._propagate(mass[regime], np.ascontiguousarray(step.pieces[:, regime]), totals)
        return step.after_draw(-1, after), totals

    @abstractmethod
    def _backup(self, table: Floats, pieces: Floats, pool: ThreadPool | None, needed: Bools | None) -> None: ...

    @abstractmethod
    def _propagate(self, mass: Floats, pieces: Floats, totals: Floats) -> Floats: ...


class _Continuous(StepModel):
    def __init__(self, station: Station, dispatch: Dispatch) -> None:
        super().__init__(station, dispatch)
        self._chain = chain_of(station)
        self._movers = np.tile(self._chain.waiting, (len(dispatch), 1, 1))
        for action, movers in enumerate(self._movers):
            movers[:-1] = dispatch.allocate(states_of(station).counts, action, station.chargers).T
        self._fastest = station.timetable.pieces[..., ARRIVAL_RATE].max() + top_charging_rate(station)
        ticks = self._fastest * min(station.scenario.step_hours, station.horizon_hours)
        work = (ticks + 20 * np.diff(station.first_piece).max()) * self._chain.successors.size
        self._at_once = max(1, int(_WORK_PER_CALL / work))
        self.steps_at_once = self._at_once
        self._is_short = ticks <= uniformization.MOST_TICKS and work <= _WORK_PER_CALL

    def _calls(self, pieces: Floats) -> list[tuple[int, int, Floats]]:
        """Ranges of actions, each with runs of pieces in time order that are short enough for one call."""
        runs = [pieces]
        actions = len(self._movers)
        if not self._is_short:
            ticks = np.clip(_WORK_PER_CALL / self._chain.successors.size, 1, uniformization.MOST_TICKS)
            parts = np.ceil(pieces[:, HOURS] * self._fastest / ticks).astype(int)
            cut = np.repeat(pieces, parts, axis=0)
            cut[:, HOURS] /= np.repeat(parts, parts)
            work = len(cut) * (ticks + 20) * self._chain.successors.size
            runs = np.array_split(cut, min(len(cut), int(work / _WORK_PER_CALL) + 1))
        return [(at, min(at + self._at_once, actions), run) for at in range(0, actions, self._at_once) for run in runs]

    def _backup(self, table: Floats, pieces: Floats, pool: ThreadPool | None, needed: Bools | None) -> None:
        is_line = len(self.station.phases) == 1
        penalty = float(self.station.penalty)
        carry: Any = uniformization.backup_one_phase if is_line else uniformization.backup_values
        moves = self._chain.weights[0] if is_line else self._chain
        calls = self._calls(pieces)
        if needed is not None and not is_line and not needed.all():  # with one phase, a call costs more than it saves
            calls = [(at, at + 1, run) for first, end, run in calls for at in range(first, end) if needed[at]]
        for first, end, run in reversed(calls):
            if pool is None or pool.size == 1 or end - first == 1:
                carry(first, end, table, run, moves, self._movers, penalty)
            else:
                bounds = [first + each for each in pool.even_bounds(end - first)]
                pool.run_ranges(carry, bounds, table, run, moves, self._movers, penalty)

    def _propagate(self, mass: Floats, pieces: Floats, totals: Floats) -> Floats:
        for first, end, run in self._calls(pieces):
            uniformization.propagate_distribution(first, end, mass, run, self._chain, self._movers, totals)
        return mass.sum(axis=0)


class _Grid(StepModel):
    def __init__(self, station: Station, dispatch: Dispatch) -> None:
        super().__init__(station, dispatch)
        self._arrivals = arrivals_of(station)
        self._choices = lru_cache(maxsize=4)(partial(choices_of, station, self._arrivals, dispatch))

    def _backup(self, table: Floats, pieces: Floats, pool: ThreadPool | None, needed: Bools | None) -> None:
        (piece,) = pieces
        station = self.station
        middle = np.empty(self._arrivals.midpoint_starts[-1])
        grid_kernels.midpoint_values(middle, table[0], self._arrivals, poisson_table(station, piece), station.penalty)
        table[:] = grid_kernels.action_values(middle, self._choices(int(piece[ALLOWED])), step_cost(piece))

    def _propagate(self, mass: Floats, pieces: Floats, totals: Floats) -> Floats:
        (piece,) = pieces
        middle = np.empty(self._arrivals.midpoint_starts[-1])
        running = grid_kernels.after_charging(middle, mass, self._choices(int(piece[ALLOWED])))
        after, lost = grid_kernels.after_arrivals(middle, self._arrivals, poisson_table(self.station, piece))
        totals += running * piece[HOURS], running * step_cost(piece), lost
        return after


@lru_cache(maxsize=2)
def step_model(station: Station, action_mode: str) -> StepModel:
    """Allocates: check the size first."""
    return (_Grid if station.on_grid else _Continuous)(station, Dispatch.of(station, action_mode))
