"""The optimum under continuous dispatch: sections 2 and 5 of the paper."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.chain import chain_of
from evswap_baselines.mdp.states import count_states, states_of
from evswap_baselines.running.cache import Arrays
from evswap_baselines.running.crew import Crew
from evswap_baselines.running.progress import track
from evswap_baselines.solvers import hjb_kernels
from evswap_baselines.solvers.solution import Solution, lowest_level
from evswap_baselines.solvers.switching import switching_times
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import Station

_ERROR_GROWTH = 30.0
"""A step may err by tolerance × the value of a battery. Errors in the fast modes die out instead of adding
up: on random stations that of V* stays below this many times that of a step."""
_MOST_TIGHTENING = 1e-3
_VALUES_PER_CALL = 400_000


def _constants(station: Station, tolerance: float) -> tuple[float, float, float, float]:
    allowed_error = max(tolerance, 1e-13) * _battery_value(station)
    return float(station.penalty), float(station.chargers), work_limits.top_charging_rate(station), allowed_error


def _battery_value(station: Station) -> float:
    """The size of a typical marginal cost. A huge penalty is rarely paid, so it does not set the scale."""
    charge = float(np.abs(station.charger_cost.values).max()) * station.phases.mean_hours
    return min(station.money_scale, charge or np.inf)


def _tie(station: Station, values: Floats) -> float:
    """How close R_j and e can come before rounding decides between them."""
    return float(1e-14 * (np.abs(values).max() + station.money_scale) * station.phases.leave_rates.max()) * 10


def check_memory(station: Station, keep_values: bool) -> None:
    work_limits.check_table(station, 2 * station.steps, _mask_type(station).itemsize)
    if keep_values:
        work_limits.check_table(station, len(station.pieces) + 1, 8)


def _mask_type(station: Station) -> np.dtype:
    return np.min_scalar_type(2 ** len(station.phases) - 1)


def compute(station: Station, tolerance: float, keep_values: bool) -> Arrays:
    """An optimum that is worth only a few batteries is solved again, with smaller errors in each step."""
    arrays = _backwards(station, tolerance, keep_values)
    share = abs(float(arrays["cost"])) / (_ERROR_GROWTH * _battery_value(station))
    return _backwards(station, tolerance * max(share, _MOST_TIGHTENING), keep_values) if 0 < share < 1 else arrays


def _backwards(station: Station, tolerance: float, keep_values: bool) -> Arrays:
    """Integrate from the horizon back to 0, a batch of pieces at a time."""
    chain, states, pieces = chain_of(station), count_states(station), station.pieces
    constants, batch = _constants(station, tolerance), max(1, _VALUES_PER_CALL // states)
    values, hours = np.zeros((2, states)), np.inf
    history = np.zeros((len(pieces) + 1 if keep_values else 0, states))
    masks = np.zeros((2, station.steps, states), _mask_type(station))
    later = np.zeros(states, np.uint64)
    with Crew(states * len(chain.sources)) as crew:
        for end in track(range(len(pieces), 0, -batch), "Solving the HJB equations"):
            first = max(0, end - batch)
            kept = history[first:end] if keep_values else np.empty((end - first, states))
            hours = hjb_kernels.integrate(crew, values, kept, pieces[first:end], chain, constants, hours)
            steps = slice(*np.searchsorted(station.first_piece, [first, end]))
            starts = station.first_piece[steps]
            if len(starts):
                found, tie = np.zeros((2, len(starts), states), np.uint64), _tie(station, kept[0])
                arguments = found, kept[starts - first], chain, pieces[starts, 2], station.chargers, tie, later
                crew.share(hjb_kernels.mark_phases, crew.even_bounds(states), *arguments)
                masks[:, steps], later = found, found[0, 0]
    cost, lost_swaps = values @ states_of(station).start_distribution(station)
    arrays = {"cost": cost, "lost_swaps": lost_swaps, "tolerance": tolerance, "worth": masks[0].copy()}
    active = arrays["activation"] = _activation(station, masks[1])
    arrays["thresholds"] = np.where(active.any(axis=1), active.argmax(axis=1), station.batteries + 1)
    return arrays | ({"values": history} if keep_values else {})


def _activation(station: Station, charged: Ints) -> Bools:
    """Section 6.3.1, (steps, N + 1): the levels with a state that has positive probability and is charged.

    In continuous time a state that could once be reached keeps a positive probability for ever, so
    this needs no probabilities, and no cutoff for tiny ones. A threshold stands for its whole step, so
    the states that can be reached during the step count. One phase has a threshold in all states.
    """
    if len(station.phases) == 1:
        return charged > 0
    states = states_of(station)
    reached = states.start_distribution(station) > 0
    arrivals = np.diff(station.demand.integral(station.step_edges)) > 0
    active = np.empty((station.steps, station.batteries + 1), bool)
    for step, masks in enumerate(charged):
        if not reached.all():
            hjb_kernels.spread(reached.view(np.int8), masks.astype(np.uint64), arrivals[step], chain_of(station))
        active[step] = states.by_level(reached & (masks > 0)) > 0
    return active


@dataclass(frozen=True, eq=False)
class ContinuousSolution(Solution):
    def value(self, time_hours: float) -> Floats:
        edges, time_hours = self.station.demand.edges, self._checked(time_hours)
        piece = int(np.searchsorted(edges, time_hours))
        if edges[piece] == time_hours:
            return self.kept_values()[piece].copy()
        return self._values_within(piece - 1, np.array([time_hours, edges[piece]]))[0]

    def _values_within(self, piece: int, times: Floats) -> Floats:
        """V at rising ``times``, the last of which is the end of the piece."""
        station, end = self.station, self.kept_values()[piece + 1]
        parts = np.tile(station.pieces[piece], (len(times) - 1, 1))
        parts[:, 0] = np.diff(times)
        values, kept = np.array([end, np.zeros_like(end)]), np.tile(end, (len(times), 1))
        constants = _constants(station, float(self.arrays["tolerance"]))
        hjb_kernels.integrate(Crew(0), values, kept, parts, chain_of(station), constants, np.inf)
        return kept

    def allocation(self, time_hours: float) -> Ints:
        """(states, J): the chargers that the ranking policy of Proposition 4 gives to each phase."""
        station, values = self.station, self.value(time_hours)
        cost = station.charger_cost.at(np.array([time_hours]))[0]
        _, active = hjb_kernels.rank_phases(values, chain_of(station), cost, station.chargers, 0, len(values))
        return active.T.astype(np.int64)

    @cached_property
    def thresholds(self) -> Piecewise:
        if len(self.station.phases) > 1:
            return super().thresholds
        values = self.kept_values()
        return switching_times(self.station, values, self._values_within, _tie(self.station, values))

    def charges(self, step: int) -> Bools:
        charges: Bools = self.arrays["worth"][step] > 0
        return charges

    @cached_property
    def _nearest_with_phase(self) -> Ints:
        """(J, states): the state itself if it has a battery in the phase, or a neighbour that does."""
        states, phases = self._states, len(self.station.phases)
        nearest = []
        for phase in range(phases):
            counts = states.counts.copy()
            lacking = np.flatnonzero(counts[:, phase] == 0)
            full = lacking[states.depleted[lacking] == states.batteries]
            counts[full, counts[full].argmax(axis=1)] -= 1
            counts[lacking, phase] = 1
            nearest.append(states.number(counts))
        return np.array(nearest)

    def actions(self, step: int, dispatch: Dispatch, states: Ints | slice) -> Ints:
        # An order stands for a whole step, so it must also cover batteries that are yet to come.
        worth, counts = self.arrays["worth"][step], self._states.counts[states]
        phases = np.arange(counts.shape[1], dtype=worth.dtype)[:, None]
        wanted = ((worth[self._nearest_with_phase[:, states]] >> phases) & 1).astype(np.int64)
        if dispatch.mode == "phases":
            return (wanted << phases.astype(np.int64)).sum(axis=0)
        depleted, number = self._states.depleted[states], (wanted * counts.T).sum(axis=0)
        if dispatch.mode == "chargers":
            return np.where((number == depleted) & wanted.any(axis=0), dispatch.on, np.minimum(number, dispatch.on))
        below = lowest_level(self._states, worth > 0) - 1
        return np.where(number > 0, below, np.maximum(below, depleted))
