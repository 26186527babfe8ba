"""The task of ``EVSwap-v0``: every env is the same station, and each action is a dispatch rule."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.validation import Whole
from evswap_gym.ids import STATION_ENV
from evswap_gym.simulation import events
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.encoder import encoder_of
from evswap_gym.simulation.reset_options import StockOptions
from evswap_gym.simulation.station import NO_DRAW, Station
from evswap_gym.simulation.task import Layout, Task


def station_task(station: Station, action_mode: str) -> Task:
    """Return the task of ``EVSwap-v0`` for a station."""
    lay_out = partial(_OneStationLayout, station)
    return Task(STATION_ENV, station.scenario, lay_out, encoder_of(station), Dispatch.of(station, action_mode))


class _StationOptions(StockOptions):
    regime: Whole | str | None = None


class _OneStationLayout(Layout):
    """The timetable has a run of rows for each regime. A new regime moves a column to another run."""

    options_class = _StationOptions

    def __init__(self, station: Station, num_envs: int) -> None:
        super().__init__(num_envs, phases=len(station.phases), on_grid=station.on_grid)
        scenario = station.scenario
        self._station = station
        self._rows_per_regime = station.steps + 1
        self._draws = np.append(station.step_draws, NO_DRAW)
        self._cumulative_transitions = _cumulative(station.regimes.matrices)
        self.row_hours = np.tile(station.step_edges, len(station.regimes))
        self.shortest_step_hours = scenario.step_hours
        self.needs_finishing = scenario.regimes is not None or scenario.final_charge_cost > 0
        arrival_rate = station.timetable.pieces[..., events.ARRIVAL_RATE].max()
        event_rate = arrival_rate + station.batteries * station.phases.leave_rates.max()
        self.events_per_step = event_rate * station.step_edges[1] * len(station.phases)
        self.chargers[:] = station.chargers
        self.state[events.LAST_STEP] = station.steps
        self.state[events.BATTERIES] = station.batteries
        self.state.view(float)[events.PENALTY] = station.penalty
        self.state.view(float)[events.CHARGER_KW] = scenario.charger_kw

    def pack(self, action_mode: str, observation_tables: Sequence[Floats]) -> None:
        station = self._station
        dispatch = Dispatch.of(station, action_mode)
        pieces = station.timetable.pieces
        leave_rates = station.phases.leave_rates
        if station.on_grid:
            leave_rates = np.zeros_like(leave_rates)  # nothing moves inside a step
        self.memory = events.pack(
            station.step_spans + len(pieces) * np.arange(len(station.regimes))[:, None, None],
            pieces.transpose(1, 0, 2),
            dispatch.table,
            dispatch.priority,
            leave_rates,
            _moves(station),
            *observation_tables,
            phases=len(station.phases),
        )

    def station_in(self, column: int) -> Station:
        return self._station

    @property
    def regimes(self) -> Ints:
        return self.state[events.BASE] // self._rows_per_regime

    def reset(self, envs: Ints, generators: Sequence[Generator], options: _StationOptions) -> None:
        station = self._station
        step = options.step_among(station.step_edges[:-1])
        depleted = options.depleted_of(station.batteries, len(station.phases), station.scenario.initial_depleted)
        regime = station.regimes.number(options.regime or 0)
        self.seed(envs, generators)
        self.skip_to(envs, np.full(len(envs), step))
        if options.regime is not None:
            self.state[events.BASE, envs] = regime * self._rows_per_regime
        self.state[-1, envs] = station.batteries - depleted
        phase_counts = self.state[events.COUNTS : -1].T
        if options.phase_counts is None and depleted:
            for env in envs.tolist():
                phase_counts[env] = generators[env].multinomial(depleted, station.phases.initial)
        else:
            phase_counts[envs] = options.phase_counts or 0

    def skip_to(self, envs: Ints, steps: Ints) -> None:
        super().skip_to(envs, steps)
        if len(self._station.regimes) > 1:
            self.state[events.BASE, envs] = 0
            cumulative = _cumulative(self._station.regime_probabilities[steps, None])
            events.draw_regimes(self.state, envs, np.arange(len(envs)), cumulative)

    def place(self, columns: Ints, regimes: Ints, counts: Ints) -> None:
        super().place(columns, regimes, counts)
        self.state[events.BASE, columns] = regimes * self._rows_per_regime

    def finish_step(self, steps: Ints, rules: Ints, outcome: Floats) -> None:
        was_last = steps == self._station.steps - 1
        if was_last.any():
            final_costs = self.state[events.COUNTS : -1].T @ self._station.final_costs * was_last
            outcome[events.CHARGING_COST] += final_costs
            outcome[events.REWARD] -= final_costs
        events.draw_regimes(self.state, np.arange(self.num_envs), self._draws[steps], self._cumulative_transitions)

    def complete_info(self, info: dict[str, Any]) -> dict[str, Any]:
        if self._station.scenario.regimes is not None:
            info["regime"] = self.regimes
        return info


def _cumulative(probabilities: Floats) -> Floats:
    sums = np.cumsum(probabilities, axis=-1)
    return sums / sums[..., -1:]  # the last is 1 exactly, which no draw reaches


def _moves(station: Station) -> Floats:
    """Return a row for each move of a battery: its source, its target, and its rate or probability."""
    phases = station.phases
    if station.on_grid:
        charging = phases.step_probabilities(station.scenario.step_hours)
    else:
        charging = phases.move_rates
    weights = np.vstack([charging, np.append(phases.initial, 0.0)])
    source, target = np.nonzero(weights)
    return np.column_stack([source, target, weights[source, target]])
