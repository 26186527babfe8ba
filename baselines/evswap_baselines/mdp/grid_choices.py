"""Listing, for each state of a grid station, the choices of batteries and where each can lead."""

import math
from typing import Any

import numpy as np
from scipy.special import gammainc, gammaln, xlogy

from evswap_baselines.mdp.grid_kernels import Arrivals, Choices
from evswap_baselines.mdp.states import states_of
from evswap_baselines.mdp.work_limits import grid_outcomes
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.jit import inlined, kernel
from evswap_gym.base.waiting import track
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import ARRIVAL_RATE, CHARGER_COST, HOURS, Station

_OUTCOMES_PER_CALL = 1_000_000


def arrivals_of(station: Station) -> Arrivals:
    """Return where arrivals can take each state within a grid step."""
    states = states_of(station)
    initial = station.phases.initial
    phases = np.flatnonzero(initial)
    with_room = states.level_starts[-2]
    return Arrivals(
        shares=initial[phases],
        successors=np.array(
            [states.after_move(len(initial), phase)[:with_room] for phase in phases.tolist()], np.uint32
        ),
        midpoint_starts=np.concatenate([[0], np.cumsum(states.level_starts[:0:-1])]),
    )


def choices_of(station: Station, arrivals: Arrivals, dispatch: Dispatch | None, allowed: int) -> Choices:
    """Return one choice for each action of ``dispatch``, or without it every choice of up to ``allowed`` batteries."""
    states = states_of(station)
    table = station.phases.step_probabilities(station.scenario.step_hours)
    sources, targets = np.nonzero(table)
    fates = np.searchsorted(sources, np.arange(len(table) + 1)), targets.copy(), table[sources, targets]
    certain = len(sources) == len(table)
    skipped = np.vstack([np.zeros_like(states.before[:1]), np.cumsum(states.before, axis=0)])
    parts: list[list[Any]] = [[], [], [], [], []]
    at_once = max(1, min(20_000, _OUTCOMES_PER_CALL * len(states) // grid_outcomes(station)))
    for first in track(range(0, len(states), at_once), "Listing the transitions"):
        counts = states.counts[first : first + at_once]
        orders = np.zeros((0, 0, 0), np.int16)
        if dispatch is not None:
            orders = np.array([dispatch.allocate(counts, action, allowed) for action in range(len(dispatch))])
        listed = _list_choices(counts, orders, allowed, fates, skipped, arrivals.midpoint_starts)
        for index, (part, array) in enumerate(zip(parts, listed, strict=True)):
            part.append(array[:0].copy() if certain and index in (2, 4) else array)
    per_state, chargers, per_choice, midpoints, probabilities = (np.concatenate(part) for part in parts)

    def starts(sizes: Ints) -> Ints:
        if len(sizes):
            return np.concatenate([[0], np.cumsum(sizes)])
        return np.zeros(0, np.int64)

    return Choices(starts(per_state), chargers, starts(per_choice), midpoints, probabilities)


@inlined
def _next_choice(chosen: Ints, counts: Ints, occupied: Ints) -> bool:
    """Count up through the subsets like an odometer. False once it has gone round."""
    for phase in occupied:
        if chosen[phase] < counts[phase]:
            chosen[phase] += 1
            return True
        chosen[phase] = 0
    return False


@inlined
def _next_outcome(meeting: Ints, fate_starts: Ints, occupied: Ints) -> bool:
    """Count up through the ways to split each phase's chosen batteries among its fates."""
    for phase in occupied:
        first = fate_starts[phase]
        for fate in range(first + 1, fate_starts[phase + 1]):
            if meeting[first] > 0:
                meeting[first] -= 1
                meeting[fate] += 1
                return True
            meeting[first] = meeting[fate]
            meeting[fate] = 0
    return False


@inlined
def _state_number(after: Ints, places: Ints, skipped: Ints) -> int:
    """Return ``States.number``, visiting only ``places``, as the suffix sum is constant between them."""
    number = suffix = 0
    for index in range(len(places) - 1, -1, -1):
        suffix += after[places[index]]
        lowest = places[index - 1] + 1 if index else 0
        number += skipped[places[index] + 1, suffix] - skipped[lowest, suffix]
    return number


@kernel
def _list_choices(
    states: Ints, orders: Ints, most: int, fates: tuple[Ints, Ints, Floats], skipped: Ints, midpoint_starts: Ints
) -> tuple[Ints, Ints, Ints, Ints, Floats]:
    """Choices per state, chargers per choice, outcomes per choice, and each outcome's midpoint and probability."""
    fate_starts, targets, fate_probabilities = fates
    phases = states.shape[1]
    batteries = len(midpoint_starts) - 2
    log_factorials = np.array([math.lgamma(count + 1) for count in range(batteries + 1)])
    log_probabilities = np.log(fate_probabilities)
    per_state = np.zeros(len(states), np.int64)
    chargers = [0][:0]
    per_choice = [0][:0]
    midpoints = [0][:0]
    probabilities = [0.0][:0]
    chosen = np.zeros(phases, np.int64)
    after = np.zeros(phases + 1, np.int64)
    meeting = np.zeros(len(targets), np.int64)
    touched = np.zeros(phases + 1, np.bool_)
    for row, counts in enumerate(states):
        occupied = np.flatnonzero(counts)
        touched[:] = False
        for phase in occupied:
            touched[phase] = True
            touched[targets[fate_starts[phase] : fate_starts[phase + 1]]] = True
        places = np.flatnonzero(touched[:phases])
        start = midpoint_starts[batteries - counts.sum()]
        more = True
        while more:
            running = 0
            for phase in occupied:
                chosen[phase] = orders[per_state[row], row, phase] if len(orders) else chosen[phase]
                meeting[fate_starts[phase]] = chosen[phase]
                running += chosen[phase]
            if running <= most:
                listed = len(midpoints)
                splits = True
                while splits:
                    log_probability = 0.0
                    for place in places:
                        after[place] = counts[place]
                    for phase in occupied:
                        after[phase] -= chosen[phase]
                        log_probability += log_factorials[chosen[phase]]
                        for fate in range(fate_starts[phase], fate_starts[phase + 1]):
                            after[targets[fate]] += meeting[fate]
                            log_probability += meeting[fate] * log_probabilities[fate] - log_factorials[meeting[fate]]
                    midpoints.append(start + _state_number(after, places, skipped))
                    probabilities.append(math.exp(log_probability))
                    splits = _next_outcome(meeting, fate_starts, occupied)
                per_state[row] += 1
                chargers.append(running)
                per_choice.append(len(midpoints) - listed)
            more = per_state[row] < len(orders) if len(orders) else _next_choice(chosen, counts, occupied)
    return (
        per_state,
        np.array(chargers).astype(np.int16),
        np.array(per_choice),
        np.array(midpoints).astype(np.uint32),
        np.array(probabilities),
    )


def poisson_table(station: Station, piece: Floats) -> Floats:
    """Return P(A = r), P(A ≥ r) and E(A - r)⁺ for the step's arrivals A, and r from 0 to N."""
    mean = piece[HOURS] * piece[ARRIVAL_RATE]
    ready = np.arange(station.batteries + 1)
    exactly = np.exp(xlogy(ready, mean) - mean - gammaln(ready + 1))
    above = gammainc(ready + 1, mean)
    at_least = np.append(1.0, above[:-1])
    return np.array([exactly, at_least, mean * at_least - ready * above])


def step_cost(piece: Floats) -> float:
    """Return what one charger costs for the whole step."""
    return float(piece[HOURS] * piece[CHARGER_COST])
