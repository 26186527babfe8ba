"""A horizon that repeats for ever, by relative value iteration: each round's V at 0 is the next one's at the end."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from evswap_baselines.mdp.states import states_of
from evswap_baselines.running.cache import Arrays
from evswap_gym.base.arrays import Floats
from evswap_gym.base.waiting import bar
from evswap_gym.errors import InputError
from evswap_gym.model.scenario import Scenario
from evswap_gym.simulation.station import NO_DRAW, Station

_MOST_ROUNDS = 2000
_PLAIN_ROUNDS = 20
"""After these, each round goes half its way, which also settles where regimes take turns."""


def cycle_of_price(scenario: Scenario) -> float | None:
    """Return after how long the price repeats, or None if it is dated. A tariff's does so within each month."""
    if scenario.tariff and scenario.tariff.cycle_hours:
        return scenario.tariff.cycle_hours
    return scenario.price.cycle_hours()


def check_can_repeat(scenario: Scenario, further_cycles: Mapping[str, float | None]) -> None:
    """Refuse a horizon after which something would not start again where it began.

    Args:
        scenario: The station.
        further_cycles: After how many hours each further thing repeats: 0 for a constant, and None for a series.
    """
    horizon = scenario.horizon_hours
    cycles = {key: schedule.cycle_hours() for key, schedule in scenario.schedules.items()}
    for what, hours in {**cycles, "price": cycle_of_price(scenario), **further_cycles}.items():
        cause = f"{what} repeats"
        if hours is None:
            cause = f"{what} is a series, which can only be taken to repeat"
            hours = 24.0
        if hours and abs(horizon / hours - max(round(horizon / hours), 1)) > 1e-6:
            raise InputError(
                f"a horizon of {horizon:g} h cannot repeat: {cause} every {hours:g} h. "
                "Make horizon_hours a multiple of that"
            )
    clock = scenario.clock()
    if len(clock.shifts) > 1:
        change = clock.label(clock.edges[1])
        raise InputError(f"this horizon cannot repeat: the clocks change in it, at {change}. Choose another start")


def check_repeats(station: Station) -> None:
    """Refuse a horizon after which something would not start again where it began."""
    scenario = station.scenario
    cycles = {}
    if station.on_grid:
        cycles["the grid"] = scenario.step_hours
    if scenario.regimes is not None and len(station.regimes) > 1:
        cycles["the draw of the regimes"] = scenario.regimes.every_hours or scenario.step_hours
        if len(station.regimes.matrices) > 1:
            cycles["transition_by_hour"] = 24.0
    check_can_repeat(scenario, cycles)


def _wrap_matrix(station: Station) -> Floats:
    """Return the matrix of the draw between one horizon and the next."""
    (draw,) = station.draws_at(np.zeros(1, int))
    return np.eye(len(station.regimes)) if draw == NO_DRAW else station.regimes.matrices[draw]


def in_the_long_run(station: Station) -> Station:
    """Return the station, with the regimes that its horizons begin with in the long run."""
    across = np.eye(len(station.regimes))
    for draw in station.step_draws[station.step_draws != NO_DRAW]:
        across = across @ station.regimes.matrices[draw]
    across = (across @ _wrap_matrix(station) + np.eye(len(across))) / 2
    for _ in range(40):
        across = across @ across
        across /= across.sum(axis=1, keepdims=True)
    return replace(station, regimes=replace(station.regimes, initial=station.regimes.initial @ across))


def iterate(station: Station, first: Arrays, solve_before: Callable[[Arrays], Arrays], tolerance: float) -> Arrays:
    """Return the solution of one horizon, whose "gains" are its long-run cost and lost swaps.

    The true gain lies between the least and the most that a round adds to V, so this stops when those meet. Regimes
    that never lead to each other have gains of their own, and there it stops when none changes any more.
    """
    arrays = first
    values = first["start"]
    before = np.inf
    weights = states_of(station).start_distribution(in_the_long_run(station))
    floor = np.array([1e-3 * station.money_scale, 1e-3])
    with bar("Repeating the horizon until its cost settles") as update:
        for done in range(_MOST_ROUNDS):
            update(done / (done + 3))
            values = values - values[:, :1, :1]
            arrays = solve_before(arrays | {"start": _wrap_matrix(station) @ values})
            added = arrays["start"] - values
            gains = (added * weights).sum(axis=(1, 2))
            allowed = tolerance * np.maximum(np.abs(gains), floor) * [1, 100]
            spreads = np.ptp(added, axis=2).max(axis=1), 10 * np.abs(added - before).max(axis=(1, 2))
            if np.all((np.ptp(added, axis=(1, 2)) <= allowed) | (np.maximum(*spreads) <= allowed)):
                return arrays | {"gains": gains}
            values = values + added * (1.0 if done < _PLAIN_ROUNDS else 0.5)
            before = added
    raise InputError(
        f"the long-run cost has not settled after {_MOST_ROUNDS:,} horizons, as the station's state hardly "
        "changes in one; take a longer horizon or a looser tolerance"
    )
