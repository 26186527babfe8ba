"""How big an exact computation would be, counted before anything is allocated.

Work is counted in visits to one transition of one state, which take about a nanosecond each.
"""

from math import comb

import numpy as np

from evswap_baselines.mdp.states import count_all_states
from evswap_gym.errors import TooLargeError
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import NO_DRAW, Station

MAX_STATES = 3_000_000
MAX_TABLE_BYTES = 1_500_000_000
"""For any one table."""
MAX_SOLVE_WORK = 2e11
MAX_JOB_WORK = 10 * MAX_SOLVE_WORK
"""For a job of many solves."""
MAX_SCORE_WORK = 2e10
"""Past this, scoring simulates unless it is told to be exact."""
MAX_SCORE_ROWS = 1e8
"""The same, for the (step, state) pairs at which a policy must be asked."""
MAX_MAP_ROWS = 1e7
"""For a regret map, which keeps several numbers for each (step, state)."""

_ADVICE = (
    "Use fewer batteries or phases, a shorter horizon or longer steps. "
    "Simulation (evaluate) and training work at any size."
)


def _amount(number: float) -> str:
    digits = str(int(number))
    if len(digits) < 16:
        return f"{int(number):,}"
    return f"{digits[0]}.{digits[1]}e{len(digits) - 1}"


def _require(station: Station, what: str, needed: float, limit: float) -> None:
    if needed > limit:
        need = "" if what == "states" else f", and needs {_amount(needed)} {what}"
        raise TooLargeError(
            f"this station has {_amount(count_all_states(station))} states{need}; "
            f"the limit for an exact answer is {_amount(limit)}. {_ADVICE}"
        )


def check_table(station: Station, rows: int, bytes_each: int) -> None:
    """Refuse a table that has ``rows`` entries for every state in every regime, if it is too big."""
    _require(station, "bytes for one table", count_all_states(station) * int(rows) * bytes_each, MAX_TABLE_BYTES)


def check_work(station: Station, work: float) -> None:
    """Refuse a job of many solves if it is too long, even for people who expect a wait."""
    _require(station, "units of work", work, MAX_JOB_WORK)


def _check_states(station: Station) -> int:
    states = count_all_states(station)
    _require(station, "states", states, MAX_STATES)
    check_table(station, len(station.phases), 2)
    return states


def top_charging_rate(station: Station) -> float:
    """Return the highest rate at which the station's batteries can leave their phases."""
    return min(station.batteries, station.chargers) * float(station.phases.leave_rates.max())


def _transitions(station: Station) -> int:
    transitions = np.count_nonzero(station.phases.move_rates) + np.count_nonzero(station.phases.initial)
    check_table(station, int(transitions), 8)
    return int(transitions)


def _top_events(station: Station) -> float:
    arrivals = station.demand.integral(station.step_edges[-1:])[0] * station.regimes.demand_scale.max()
    return float(arrivals) + top_charging_rate(station) * station.horizon_hours


def grid_outcomes(station: Station) -> int:
    """Return a bound on the (state, choice, outcome) triples: each depleted battery idles or meets one fate."""
    fates = np.count_nonzero(station.phases.step_probabilities(station.scenario.step_hours))
    return comb(station.batteries + len(station.phases) + int(fates), station.batteries)


def _grid_arrivals(station: Station) -> int:
    entries = comb(station.batteries + len(station.phases) + 1, station.batteries)
    _require(station, "bytes for one table", 16 * entries, MAX_TABLE_BYTES)
    return entries


def solve_work(station: Station) -> float:
    """Return the work to find the optimum. Raises ``TooLargeError`` past the limits."""
    states = _check_states(station)
    if station.on_grid:
        outcomes = grid_outcomes(station)
        _require(station, "bytes for its transitions", 16 * outcomes, MAX_TABLE_BYTES)
        work = float(len(station.regimes) * station.steps * (outcomes + 2 * _grid_arrivals(station)))
    else:
        sweeps = 10 * (_top_events(station) / 6 + len(station.allowed))
        work = sweeps * states * (_transitions(station) + len(station.phases) ** 2 / 8)
    work += states * len(station.regimes) * np.count_nonzero(station.step_draws != NO_DRAW)
    _require(station, "units of work", work, MAX_SOLVE_WORK)
    return work


def stepped_work(station: Station, dispatch: Dispatch, force_exact: bool) -> float:
    """Return the work of one pass over the env's steps and actions. Raises ``TooLargeError`` past the limits."""
    check_one_step(station, dispatch)
    states = count_all_states(station)
    if station.on_grid:
        outcomes = _stepped_outcomes(station, dispatch)
        work = float(len(station.regimes) * station.steps * (outcomes + 2 * _grid_arrivals(station)))
    else:
        events = _top_events(station)
        pieces = len(station.allowed)
        terms = events + 7 * (events * pieces) ** 0.5 + 4 * pieces
        work = terms * states * len(dispatch) * _transitions(station) / (2 if len(station.phases) > 1 else 8)
    _require(station, "units of work", work, MAX_SOLVE_WORK if force_exact else MAX_SCORE_WORK)
    if not force_exact:
        _require(station, "decisions to be scored", states * station.steps, MAX_SCORE_ROWS)
    return work


def check_one_step(station: Station, dispatch: Dispatch) -> None:
    """Refuse a station whose model of one step would not fit in memory."""
    _check_states(station)
    check_table(station, len(dispatch) * (1 if station.on_grid else len(station.phases) + 1), 8)
    if station.on_grid:
        _require(station, "bytes for its transitions", 16 * _stepped_outcomes(station, dispatch), MAX_TABLE_BYTES)


def _stepped_outcomes(station: Station, dispatch: Dispatch) -> int:
    """On a grid each (state, action) is one choice, with at most as many outcomes as the choices have together."""
    probabilities = station.phases.step_probabilities(station.scenario.step_hours)
    if np.all(probabilities.max(axis=1) == 1):
        return len(dispatch) * count_all_states(station)
    charging_all = comb(station.batteries + int(np.count_nonzero(probabilities)), station.batteries)
    return len(dispatch) * charging_all


def check_map(station: Station) -> None:
    """Refuse a regret map that would be too large."""
    _require(station, "(step, state) pairs", count_all_states(station) * station.steps, MAX_MAP_ROWS)


def why_too_slow(station: Station, dispatch: Dispatch) -> str | None:
    """Return why scoring on this station simulates unless it is told not to, if so."""
    try:
        stepped_work(station, dispatch, force_exact=False)
    except TooLargeError as error:
        return f"exact scoring would be too slow: {str(error).partition(';')[0]}"
    return None
