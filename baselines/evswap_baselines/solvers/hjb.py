"""The optimum under continuous dispatch: sections 2 and 5 of the paper."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.states import Chain, chain_of, count_states, states_of
from evswap_baselines.running.cache import Arrays
from evswap_baselines.running.threads import ThreadPool
from evswap_baselines.solvers import hjb_kernels
from evswap_baselines.solvers.cycles import CycleSkipper, fill_backwards
from evswap_baselines.solvers.switching import switching_times
from evswap_baselines.solvers.value_tables import COST, ValueTables, final_rows, lowest_level
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.base.waiting import bar
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import ALLOWED, CHARGER_COST, HOURS, NO_DRAW, Station, Timetable

_ERROR_GROWTH = 30.0
"""A step may err by tolerance × the value of a battery. Errors in the fast modes die out instead of adding
up: on random stations that of V* stays below this many times that of a step."""
_MOST_TIGHTENING = 1e-3
_WITH_DRAWS = 5.0
"""Each draw stirs up the fast modes, which makes steps short. So with regimes the first try is this much looser."""
_VALUES_PER_CALL = 400_000
_WORK_PER_CALL = 2e8


def _tie(station: Station, values: Floats) -> float:
    """Return how close R_j and e can come before rounding decides between them."""
    return float(1e-14 * (np.abs(values).max() + station.money_scale) * station.phases.leave_rates.max()) * 10


class Integrator:
    """Goes backwards in time under continuous dispatch. Each of its steps may err by ``tolerance`` × ``scale``."""

    def __init__(self, station: Station, tolerance: float, scale: float | None = None) -> None:
        self.chain = chain_of(station) if len(station.phases) > 1 else None
        # Next to free power sets no scale either: the cost is then that of lost swaps.
        self.scale = scale or max(station.battery_value, 1e-3 * station.money_scale)
        self.allowed_error = max(max(tolerance, 1e-13) * self.scale, 1e-300)
        self._station = station
        self._hours = np.inf

    def backup(self, timetable: Timetable, values: Floats, kept: Floats) -> Floats:
        """Turn ``values`` (1 or 2, R, states) after any timetable of the station into those at its start.

        ``kept`` (pieces, R, states) receives V at the start of each piece.
        """
        station = self._station
        size = values[0].size
        work = size * (2 if self.chain is None else len(self.chain.sources) + len(station.phases) ** 2 / 8)
        rows = np.zeros((len(values) if self.chain is None else 2, size))
        rows[: len(values)] = values.reshape(len(values), size)
        rates = float(station.phases.leave_rates.max()), work_limits.top_charging_rate(station)
        budget = 1 + int(_WORK_PER_CALL / (10 * work + 200))
        constants = hjb_kernels.Constants(float(station.penalty), *rates, self.allowed_error, budget)
        flat = kept.reshape(len(kept), size)
        self._hours = hjb_kernels.integrate(rows, flat, timetable, self.chain, constants, self._hours)
        return rows[: len(values)].reshape(values.shape)


def check_memory(station: Station, keep_values: bool) -> None:
    """Refuse a station whose tables would be too large."""
    work_limits.check_table(station, 2 * station.steps, _mask_type(station).itemsize)
    if keep_values:
        work_limits.check_table(station, len(station.allowed) + 1, 8)


def _mask_type(station: Station) -> np.dtype:
    return np.min_scalar_type(2 ** len(station.phases) - 1)


def compute(station: Station, tolerance: float, keep_values: bool, after: Arrays | None = None) -> Arrays:
    """Solve the HJB equations. ``after`` is the solution of a horizon that follows this one.

    Where the optimal cost is that of only a few batteries, it is solved again with smaller errors in each step.
    """
    integrator = Integrator(station, tolerance, float(after["scale"]) if after else None)
    if len(station.regimes) > 1 and not after:
        integrator = Integrator(station, tolerance, _WITH_DRAWS * integrator.scale)
    arrays = _backwards(station, integrator, tolerance, keep_values, after)
    needed = abs(ContinuousTables(station, arrays).totals[0]) / _ERROR_GROWTH
    if after or not 0 < needed < integrator.scale:
        return arrays
    integrator = Integrator(station, tolerance, max(needed, _MOST_TIGHTENING * station.battery_value))
    return _backwards(station, integrator, tolerance, keep_values, None)


def _backwards(
    station: Station, integrator: Integrator, tolerance: float, keep_values: bool, after: Arrays | None
) -> Arrays:
    """Integrate from the horizon back to 0, a batch of pieces at a time."""
    timetable = station.timetable
    values = after["start"] if after else final_rows(station)
    pieces = len(timetable.draws)
    shape = values.shape[1:]
    history = np.empty((pieces + 1 if keep_values else 0, *shape))
    history[-1:] = values[COST]
    marks = _PhaseMasks(station, after) if integrator.chain else None
    cycles = CycleSkipper(station, tolerance, values.size, enabled=marks is not None)
    batch = max(1, _VALUES_PER_CALL // values[0].size)
    end = pieces
    with bar("Solving the HJB equations") as update:
        while end:
            update(1 - end / pieces)
            first = max(end - batch, cycles.next_stop(end))
            if keep_values:
                kept = history[first:end]
            else:
                kept = np.empty((end - first, *shape))
            values = integrator.backup(timetable.part(first, end), values, kept)
            end = first
            if marks is not None:
                marks.mark(first, kept)
                if skip := cycles.settled(end, values):
                    marks.repeat_before(end, cycles.steps)
                    if keep_values:
                        fill_backwards(history, end, cycles.pieces, skip.gain[COST])
                    values = skip.start
                    break
    arrays: Arrays = {"start": values, "tolerance": tolerance, "scale": integrator.scale, "repeats": after is not None}
    if marks is not None:
        arrays |= marks.arrays()
    if keep_values:
        arrays["values"] = history
    return arrays


class _PhaseMasks:
    """With several phases: the phases that are worth charging, and charged, at the start of each step."""

    def __init__(self, station: Station, after: Arrays | None) -> None:
        shape = len(station.regimes), count_states(station)
        self._station = station
        self._repeats = after is not None
        self._masks = np.zeros((2, station.steps, *shape), _mask_type(station))
        self._later = (after["profitable"][0] if after else np.zeros(shape)).astype(np.uint64)

    def _steps(self, first: int, count: int) -> slice:
        return slice(*np.searchsorted(self._station.first_piece, [first, first + count]))

    def mark(self, first: int, kept: Floats) -> None:
        """Mark the steps that begin in the pieces from ``first`` on. ``kept`` has V at the start of those pieces."""
        station = self._station
        steps = self._steps(first, len(kept))
        chain = chain_of(self._station)
        starts = station.first_piece[steps]
        states = kept.shape[2]
        tie = _tie(station, kept[0])
        with ThreadPool(states * len(chain.sources)) as pool:
            if len(starts):
                for regime in range(kept.shape[1]):
                    found = np.zeros((2, len(starts), states), np.uint64)
                    pieces = station.timetable.pieces[starts, regime]
                    costs, allowed = pieces.T[[CHARGER_COST, ALLOWED]]
                    arguments = kept[starts - first, regime], chain, costs, allowed, tie, self._later[regime]
                    pool.run_ranges(hjb_kernels.mark_phases, pool.even_bounds(states), found, *arguments)
                    self._masks[:, steps, regime] = found
                    self._later[regime] = found[0, 0]

    def repeat_before(self, piece: int, cycle_steps: int) -> None:
        """Give each step before this piece the marks of one cycle later."""
        for masks in self._masks:
            fill_backwards(masks, self._steps(piece, 0).start, cycle_steps)

    def arrays(self) -> Arrays:
        """Return the marks and the thresholds, as the solution stores them."""
        active = _activation(self._station, self._masks[1], self._repeats)
        return {"profitable": self._masks[0].copy(), "activation": active, "thresholds": _lowest(active)}


def _lowest(active: Bools) -> Ints:
    return np.where(active.any(axis=-1), active.argmax(axis=-1), active.shape[-1])


def _activation(station: Station, charged: Ints, repeats: bool) -> Bools:
    """Return the levels that have a charged state of positive probability (section 6.3.1), by step and regime.

    In continuous time a state that could once be reached keeps a positive probability for ever, so this needs no
    probabilities, and no cutoff for tiny ones. A threshold stands for its whole step, so the states that can be
    reached during the step count. So do those of all regimes, and where the horizon repeats, those that its earlier
    rounds could reach.
    """
    states = states_of(station)
    chain = chain_of(station)
    reached: Any = states.start_distribution(station).any(axis=0)
    arrivals = np.diff(station.demand.integral(station.step_edges)) * station.regimes.demand_scale.max() > 0
    if repeats:
        reached = states.depleted == 0  # the long run does not depend on the start
    active = np.empty((*charged.shape[:2], station.batteries + 1), bool)
    exit_states, exit_places = _exits(reached, chain)
    while True:
        reached_before = reached.sum()
        for step, masks in enumerate(charged):
            in_any = np.bitwise_or.reduce(masks)
            is_charged = (in_any[exit_states].astype(np.uint64) >> exit_places) & np.uint64(1) > 0
            if np.where(exit_places == len(station.phases), arrivals[step], is_charged).any():
                hjb_kernels.spread(reached.view(np.int8), in_any.astype(np.uint64), arrivals[step], chain)
                exit_states, exit_places = _exits(reached, chain)
            active[step] = np.logical_or.reduceat(reached & (masks > 0), states.level_starts[:-1], axis=-1)
        if not repeats or reached.sum() == reached_before:
            return active


def _exits(reached: Bools, chain: Chain) -> tuple[Ints, Ints]:
    """Return the state and the place of each move that leads out of the reached states."""
    moves, states = np.nonzero(reached & ~reached[chain.successors])
    return states, chain.sources[moves].astype(np.uint64)


@dataclass(frozen=True, eq=False)
class ContinuousTables(ValueTables):
    """The solution under continuous dispatch."""

    def value(self, time_hours: float) -> Floats:
        edges = self.station.demand.edges
        piece = int(np.searchsorted(edges, time_hours))
        if edges[piece] == time_hours:
            return self.kept_values()[piece]
        return self._values_within(piece - 1, np.array([time_hours, edges[piece]]))[0]

    def _values_within(self, piece: int, times: Floats, regimes: slice = slice(None)) -> Floats:
        """Return V (times, regimes, states) at rising ``times``, the last of which is the end of the piece."""
        timetable = self.station.timetable
        end = timetable.before_draw(piece, self.kept_values()[piece + 1])[regimes]
        parts = np.tile(timetable.pieces[piece, regimes], (len(times) - 1, 1, 1))
        kept = np.tile(end, (len(times), 1, 1))
        parts[..., HOURS] = np.diff(times)[:, None]
        integrator = Integrator(self.station, float(self.arrays["tolerance"]), float(self.arrays["scale"]))
        integrator.backup(Timetable(parts, np.full(len(parts), NO_DRAW), timetable.matrices), end[None], kept[:-1])
        return kept

    def allocation(self, time_hours: float, regime: int) -> Ints:
        station = self.station
        values = self.value(time_hours)[regime]
        piece = station.timetable.pieces[np.searchsorted(station.demand.edges[1:-1], time_hours, "right"), regime]
        arguments = chain_of(station), piece[CHARGER_COST], int(piece[ALLOWED]), 0, len(values)
        return hjb_kernels.rank_phases(values, *arguments)[1].T.astype(np.int64)

    @cached_property
    def thresholds(self) -> list[Piecewise]:
        if not self.is_a_threshold:
            return super().thresholds
        station = self.station
        values = self.kept_values()
        tie = _tie(self.station, self.kept_values())
        ends = values[1:].copy()
        ends[station.first_piece[1:] - 1] = station.expected_next(values[station.first_piece[1:]])

        def of_regime(regime: int) -> Piecewise:
            def within(piece: int, times: Floats) -> Floats:
                return self._values_within(piece, times, slice(regime, regime + 1))[:, 0]

            sides = values[:-1, regime], ends[:, regime]
            return switching_times(station, regime, sides, within, tie, bool(self.arrays["repeats"]))

        return [of_regime(regime) for regime in range(len(station.regimes))]

    @cached_property
    def _profitable(self) -> Ints:
        """(steps, R, states): a bit for each phase that is worth charging. A tie keeps the later decision."""
        station = self.station
        starts = self.station.first_piece[:-1]
        if len(station.phases) > 1:
            return self.arrays["profitable"]
        values = self.kept_values()
        costs = station.timetable.pieces[starts, :, CHARGER_COST, None]
        gains = (station.phases.leave_rates[0] * np.diff(values[starts], prepend=np.inf) - costs)[::-1]
        decided = np.where(np.abs(gains) > _tie(station, values), np.arange(len(gains))[:, None, None], 0)
        gains = np.take_along_axis(gains, np.maximum.accumulate(decided), axis=0)
        return (gains[::-1] > _tie(station, values)).astype(np.uint8)

    def step_thresholds(self) -> Ints:
        if len(self.station.phases) > 1:
            return super().step_thresholds()
        return _lowest((self._profitable > 0) & (self.station.allowed[self.station.first_piece[:-1], None, None] > 0))

    def charges(self, step: int) -> Bools:
        return (self._profitable[step] > 0) & (self.station.allowed[self.station.first_piece[step]] > 0)

    @cached_property
    def _nearest_with_phase(self) -> Ints:
        """(J, states): the state itself if it has a battery in the phase, or a neighbour that does."""
        states = self.states
        phases = len(self.station.phases)
        nearest = []
        for phase in range(phases):
            counts = states.counts.copy()
            lacking = np.flatnonzero(counts[:, phase] == 0)
            full = lacking[states.depleted[lacking] == states.batteries]
            counts[full, counts[full].argmax(axis=1)] -= 1
            counts[lacking, phase] = 1
            nearest.append(states.number(counts))
        return np.array(nearest)

    def actions(self, step: int, regime: int, dispatch: Dispatch, states: Ints | slice) -> Ints:
        # An order stands for a whole step, so it must also cover batteries that are yet to come.
        profitable = self._profitable[step, regime]
        counts = self.states.counts[states]
        phases = np.arange(counts.shape[1], dtype=profitable.dtype)[:, None]
        wanted = ((profitable[self._nearest_with_phase[:, states]] >> phases) & 1).astype(np.int64)
        if dispatch.mode == "phases":
            return (wanted << phases.astype(np.int64)).sum(axis=0)
        depleted = self.states.depleted[states]
        number = (wanted * counts.T).sum(axis=0)
        if dispatch.mode != "threshold":
            return np.where((number == depleted) & wanted.any(axis=0), dispatch.on, np.minimum(number, dispatch.on))
        below = lowest_level(self.states, profitable > 0) - 1
        return np.where(number > 0, below, np.maximum(below, depleted))
