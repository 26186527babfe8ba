"""The simulator of ``EVSwap-v0``."""

from collections.abc import Mapping, Sequence
from operator import index
from typing import Any

import numpy as np
from numpy.random import Generator

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.jit import interruptibly
from evswap_gym.base.validation import Whole
from evswap_gym.simulation import events
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.observation import observer_of
from evswap_gym.simulation.simulator import ResetOptions, Simulator
from evswap_gym.simulation.station import NO_DRAW, Station

_EVENTS_PER_CALL = 1e7
"""A step with more than this may take so long that Ctrl-C must be heard during it."""


class _StationOptions(ResetOptions):
    regime: Whole | str | None = None


class StationSimulator(Simulator):
    """Every copy is the same station. The timetable has a run of rows for each regime."""

    def __init__(self, station: Station, action_mode: str, copies: int) -> None:
        super().__init__(copies, len(station.phases), station.on_grid)
        self.station = station
        self.dispatch = Dispatch.of(station, action_mode)
        observer = observer_of(station)
        self.names = observer.names
        self.action_mode = action_mode
        self.action_space = self.dispatch.space()
        pieces = station.timetable.pieces
        regimes = len(station.regimes)
        self.row_hours = np.tile(station.step_edges, regimes)
        self.shortest_step_hours = station.scenario.step_hours
        self.memory = events.pack(
            spans_of(station) + len(pieces) * np.arange(regimes)[:, None, None],
            pieces.transpose(1, 0, 2),
            self.dispatch.rules,
            self.dispatch.priority,
            station.phases.leave_rates * (not station.on_grid),
            _moves(station),
            observer.by_depleted,
            observer.by_row,
            observer.extra_by_row,
            phases=len(station.phases),
        )
        self.state[events.LAST_STEP] = station.steps
        self.state[events.BATTERIES] = station.batteries
        self.state.view(float)[events.PENALTY] = station.penalty
        self.state.view(float)[events.CHARGER_KW] = station.scenario.charger_kw
        self._plain = station.scenario.regimes is None and not station.scenario.final_charge_cost
        fastest = pieces[..., events.ARRIVAL_RATE].max() + station.batteries * station.phases.leave_rates.max()
        self._is_slow = fastest * station.step_edges[1] * copies * len(station.phases) > _EVENTS_PER_CALL
        self._quick_actions = len(self.dispatch) * (self._plain and action_mode != "power" and not self._is_slow)
        self._shape = copies, len(self.names)
        self._prepare_one(np.empty((1, len(self.names)), np.float32))
        self._draws = np.append(station.step_draws, NO_DRAW)
        self._up_to = _running_sums(station.regimes.matrices)

    def station_in(self, copy: int) -> Station:
        return self.station

    def keys(self) -> dict[str, Any]:
        return {"scenario": self.station.scenario.to_dict()}

    @property
    def regimes(self) -> Ints:
        return self.state[events.BASE] // (self.station.steps + 1)

    def reset(self, copies: Ints, generators: Sequence[Generator], options: Mapping[str, Any] | None = None) -> None:
        station = self.station
        start = _StationOptions.parse(options or {})
        step = start.step_among(station.step_edges[:-1])
        depleted = start.depleted_of(station.batteries, len(station.phases), station.scenario.initial_depleted)
        if start.regime is None:
            regime = None
        else:
            regime = station.regimes.number(start.regime)
        drawing = [generators[copy] for copy in copies.tolist()]
        self._seed(copies, drawing)
        self.skip_to(copies, np.full(len(copies), step))
        if regime is not None:
            self.state[events.BASE, copies] = regime * (station.steps + 1)
        self.state[-1, copies] = station.batteries - depleted
        if start.phase_counts is None and depleted and drawing:
            self.phase_counts[copies] = [each.multinomial(depleted, station.phases.initial) for each in drawing]
        else:
            self.phase_counts[copies] = start.phase_counts or 0

    def skip_to(self, copies: Ints, steps: Ints) -> None:
        super().skip_to(copies, steps)
        if len(self.station.regimes) > 1:
            self.state[events.BASE, copies] = 0
            up_to = _running_sums(self.station.regime_probabilities[steps, None])
            events.draw_regimes(self.state, copies, np.arange(len(copies)), up_to)

    def place(self, copy: int, regime: int, counts: Ints) -> None:
        super().place(copy, regime, counts)
        self.state[events.BASE, copy] = regime * (self.station.steps + 1)

    def observe(self) -> Floats:
        observations = np.empty(self._shape, np.float32)
        events.observe(observations, self.state, self.memory)
        return observations

    def step_one(self, action: Any) -> tuple[Floats, float, bool, dict[str, Any]]:
        try:
            rule = index(action)
        except TypeError:
            rule = -1
        if self.watchers or not 0 <= rule < self._quick_actions:
            return self._step_one_slowly(action)
        return self._run_one(rule)

    def _advance(self, actions: Any, outcome: Floats) -> tuple[Floats, int]:
        whole = actions.dtype.kind in "iu" and self.action_mode != "power"
        if whole:
            rules = actions.astype(np.int64)
        else:
            rules = self.dispatch.checked(actions)
        observations = np.empty(self._shape, np.float32)
        if self._plain:
            steps = None
        else:
            steps = self.steps.copy()
        arguments = rules, observations, outcome, self.state, self.memory, *self._parts
        finished = (interruptibly(events.advance, *arguments) if self._is_slow else events.advance(*arguments))[0]
        if finished == events.REFUSED:
            self.dispatch.checked(actions)
        if steps is None:
            return observations, finished
        if finished:
            final = self.phase_counts @ self.station.final_costs * (steps == self.station.steps - 1)
            outcome[events.CHARGING_COST] += final
            outcome[events.REWARD] -= final
        events.draw_regimes(self.state, np.arange(self.copies), self._draws[steps], self._up_to)
        return self.observe(), finished

    def info(self, outcome: Floats) -> dict[str, Any]:
        info = super().info(outcome)
        if self.station.scenario.regimes is not None:
            info["regime"] = self.regimes
        return info


def spans_of(station: Station) -> Ints:
    """(steps + 1, 2): each step's first piece, and the end of its pieces. The horizon has none."""
    return np.column_stack([station.first_piece, np.append(station.first_piece[1:], station.first_piece[-1])])


def _running_sums(probabilities: Floats) -> Floats:
    sums = np.cumsum(probabilities, axis=-1)
    return sums / sums[..., -1:]  # the last is 1 exactly, which no draw reaches


def _moves(station: Station) -> Floats:
    phases = station.phases
    if station.on_grid:
        charging = phases.step_probabilities(station.scenario.step_hours)
    else:
        charging = phases.move_rates
    weights = np.vstack([charging, np.append(phases.initial, 0.0)])
    source, target = np.nonzero(weights)
    return np.column_stack([source, target, weights[source, target]])
