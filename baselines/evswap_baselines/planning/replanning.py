"""Plans that are made again whenever a forecast comes out, and know nothing that is not out yet."""

import re

import numpy as np

from evswap_baselines.solvers.optimum import backup_of
from evswap_baselines.solvers.value_tables import COST, final_rows
from evswap_gym import InputError
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.model.forecast_errors import ErrorModel
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.simulation.station import CHARGER_COST, NO_DRAW, Station, Timetable

_TOLERANCE = 1e-3
"""Of a plan's V. It only ranks orders; what they cost is then computed exactly."""


def known_until(station: Station, published: str) -> Floats:
    """(steps): the elapsed hours up to which the forecast is out at the start of each step."""
    time = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", published)
    if time is None:
        raise InputError(f'published must be a time of day such as "12:00", not {published!r}')
    clock = station.clock
    starts = station.step_edges[:-1]
    wall = np.maximum.accumulate(clock.wall_hours(starts) + 1e-6)  # an hour that comes twice takes nothing back
    last_days = wall // 24 + (wall % 24 >= int(time[1]) + int(time[2]) / 60)
    midnights = np.array([*clock.midnights(), clock.horizon_hours])
    days = (clock.wall_hours(midnights[:-1]) + 1e-6) // 24
    return midnights[np.searchsorted(days, last_days, "right")]


class Planner:
    """V for the steps until the next forecast. It plans to the end of what is out, and over a copy of its last day.

    ``station`` gives all but the prices. Without an error model, the forecast is taken as certain.
    """

    def __init__(self, station: Station, forecast: Piecewise) -> None:
        self._station = station
        self._forecast = forecast
        self._bellman = backup_of(station, _TOLERANCE)

    def values(self, steps: range, until: float, model: ErrorModel | None) -> Floats:
        """(steps, R, states): V at the end of each step, as it is expected from each regime during the step."""
        station = self._station
        end = min(max(int(np.searchsorted(station.step_edges, until + 24)), steps.stop), station.steps)
        timetable = self._timetable(steps.start, end, until, model)
        final = np.repeat(final_rows(station)[[COST]], timetable.pieces.shape[1], axis=1)
        kept = np.repeat(final, len(timetable.draws) + 1, axis=0)
        self._bellman.backup(timetable, final, kept[:-1])
        ends = station.first_piece[steps.start + 1 : steps.stop + 1] - station.first_piece[steps.start]
        return np.array([timetable.before_draw(piece - 1, kept[piece]) for piece in ends])

    def _timetable(self, first: int, end: int, until: float, model: ErrorModel | None) -> Timetable:
        station = self._station
        first_piece = self._station.first_piece[first : end + 1]
        known = station.timetable.part(first_piece[0], first_piece[-1])
        prices = self._prices(station.demand.edges[first_piece[0] : first_piece[-1] + 1], until)[:, None]
        draws = known.draws.copy()
        matrices = known.matrices
        if model is not None:
            later: Ints = np.arange(first + 1, end)
            due = later % round(model.step_hours / station.scenario.step_hours) == 0
            hours = station.clock.hours_of_day(station.step_edges[later])
            draws[first_piece[1:-1] - first_piece[0] - 1] = np.where(due, hours, NO_DRAW)
            prices = model.prices(prices[:, 0])
            matrices = model.matrices
        pieces = np.repeat(known.pieces, prices.shape[1], axis=1)
        pieces[..., CHARGER_COST] = prices * station.scenario.charger_kw
        return Timetable(pieces, draws, matrices)

    def _prices(self, edges: Floats, until: float) -> Floats:
        """The mean over each piece. After ``until`` the day before it repeats."""
        table = self._forecast
        first, end = np.searchsorted(table.edges, [min(edges[0], until - 24) + 1e-9, until - 1e-9])
        starts = table.edges[max(first - 1, 0) : end]
        values = table.values[max(first - 1, 0) : end]
        day = max(int(np.searchsorted(starts, until - 24 + 1e-9)) - 1, 0)
        copy = np.append(until, starts[day + 1 :] + 24)
        out = Piecewise(np.concatenate([starts, copy, [max(until + 24, edges[-1])]]), np.append(values, values[day:]))
        return out.means(edges[:-1], edges[1:])
