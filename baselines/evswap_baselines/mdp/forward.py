"""A policy's expected cost, by carrying the distribution of the state forwards through the episode."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from evswap_baselines.mdp.states import states_of
from evswap_baselines.mdp.step_model import step_model
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.base.waiting import track
from evswap_gym.simulation.station import ALLOWED, NO_DRAW, Station, Timetable

Decisions = Ints | Floats
"""A policy in one step: the rule in each state (R, states), or the probability of each rule (R, rules, states)."""


@dataclass(frozen=True)
class Totals:
    """Expected values over an episode."""

    cost: float
    charging_cost: float
    energy_kwh: float
    lost_swaps: float


class ForwardPass:
    """The distribution of the state as an episode goes on, and the expected flows so far."""

    def __init__(self, station: Station, action_mode: str) -> None:
        self.model = step_model(station, action_mode)
        self.visits = states_of(station).start_distribution(station)
        self._station = station
        self._flows = np.zeros(3)
        self._mass = np.empty((len(self.visits), len(self.model.dispatch), self.visits.shape[1]))
        self._regimes = np.arange(len(self.visits))[:, None]
        self._states = np.arange(self.visits.shape[1])

    def advance(self, step: Timetable, decisions: Decisions) -> None:
        """Carry the probabilities through one step under these decisions, and add up its costs."""
        if decisions.ndim == 2:
            self._mass.fill(0.0)
            self._mass[self._regimes, decisions.astype(np.intp, copy=False), self._states] = self.visits
        else:
            np.multiply(decisions, self.visits[:, None], out=self._mass)
        self.visits, flows = self.model.propagate(step, self._mass)
        self._flows += flows

    @property
    def cost_so_far(self) -> float:
        return float(self._flows[1] + self._station.penalty * self._flows[2])

    def totals(self) -> Totals:
        """Return the expected totals at the horizon, with the final costs."""
        station = self._station
        charger_hours, charging_cost, lost_swaps = self._flows.tolist()
        final = float(np.vdot(self.visits, states_of(station).final_values(station)))
        return Totals(
            self.cost_so_far + final, charging_cost + final, charger_hours * station.scenario.charger_kw, lost_swaps
        )


def evaluate_decisions(
    station: Station,
    action_mode: str,
    decisions: Iterable[Decisions],
    watch: Callable[[int, Floats, Decisions], None] | None = None,
) -> Totals:
    """Return the exact totals of a policy that is given by its decisions in each step.

    ``watch`` is called with each step, the probability (R, states) of each state at its start, and the decisions.
    """
    forward = ForwardPass(station, action_mode)
    for step, in_step in zip(track(range(station.steps), "Scoring"), decisions, strict=True):
        if watch is not None:
            watch(step, forward.visits, in_step)
        forward.advance(station.during(step), in_step)
    return forward.totals()


def evaluate_on_off(station: Station, on: Bools | bool) -> Totals:
    """Score a policy that runs all chargers or none, by step and regime.

    Off is a power limit of zero, so many steps are taken at once.
    """
    forward = ForwardPass(station, smallest_mode(station))
    pieces, draws, matrices = station.timetable
    pieces = pieces.copy()
    on = np.broadcast_to(on, (station.steps, len(station.regimes)))
    pieces[..., ALLOWED] *= np.repeat(on, np.diff(station.first_piece), axis=0)
    timetable = Timetable(pieces, draws, matrices)
    always = np.full(forward.visits.shape, forward.model.dispatch.on)
    ends = np.union1d(np.flatnonzero(draws != NO_DRAW) + 1, station.first_piece[:: forward.model.steps_at_once])
    for first, end in track(list(pairwise(np.union1d(ends, [len(draws)]).tolist())), "Scoring"):
        forward.advance(timetable.part(first, end), always)
    return forward.totals()


def smallest_mode(station: Station) -> str:
    """Return the action mode with the fewest actions. Every mode has "on" and "off"."""
    fewer = len(station.phases) < 7 and 2 ** len(station.phases) <= station.chargers
    if fewer:
        return "phases"
    return "chargers"
