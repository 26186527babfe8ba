"""Strategies that are made again whenever a forecast comes out, and know nothing that is not out yet."""

import numpy as np

from evswap_baselines.backtesting.knowledge import Knowledge
from evswap_baselines.solvers.grid import Induction
from evswap_baselines.solvers.hjb import Integrator
from evswap_baselines.solvers.value_tables import COST, final_rows
from evswap_gym.base.arrays import Floats
from evswap_gym.model.forecast_errors import ErrorModel
from evswap_gym.simulation.station import CHARGER_COST, NO_DRAW, Station, Timetable

_TOLERANCE = 1e-3
"""The tolerance of a strategy's V. It only ranks actions, and what they cost is then computed exactly."""


class Planner:
    """Finds V for the steps until the next forecast. It looks to the end of what is out, and over one more day.

    ``station`` gives all but the prices. The regime is that of the latest price that is known, and its price is what
    followed such a price in the past.
    """

    def __init__(self, station: Station, knowledge: Knowledge) -> None:
        self._station = station
        self._knowledge = knowledge
        self._bellman = Induction(station) if station.on_grid else Integrator(station, _TOLERANCE)

    def values(self, steps: range, model: ErrorModel | None) -> Floats:
        """Return V at the end of each step, as expected from each regime during it, of shape (steps, R, states).

        Without an error model, the forecast is taken as certain.
        """
        station = self._station
        until = self._knowledge.until[steps.start]
        end = min(max(int(np.searchsorted(station.step_edges, until + 24)), steps.stop), station.steps)
        timetable = self._timetable(steps.start, end, until, model)
        final = np.repeat(final_rows(station)[[COST]], timetable.pieces.shape[1], axis=1)
        kept = np.repeat(final, len(timetable.draws) + 1, axis=0)
        self._bellman.backup(timetable, final, kept[:-1])
        ends = station.first_piece[steps.start + 1 : steps.stop + 1] - station.first_piece[steps.start]
        return np.array([timetable.before_draw(piece - 1, kept[piece]) for piece in ends])

    def _timetable(self, first: int, end: int, until: float, model: ErrorModel | None) -> Timetable:
        station = self._station
        knowledge = self._knowledge
        first_piece = station.first_piece[first : end + 1]
        known = station.timetable.part(first_piece[0], first_piece[-1])
        prices = knowledge.forecast_as_known(station.demand.edges[first_piece[0] : first_piece[-1] + 1], until)[:, None]
        draws = known.draws.copy()
        matrices = known.matrices
        if model is not None:
            steps = np.arange(first, end)
            blocks = knowledge.latest_blocks(steps)
            lags = knowledge.lags(steps)
            # The hour in which the newly known block began chooses the matrix.
            hours_before = (steps - blocks * knowledge.steps_per_block) * station.scenario.step_hours
            hours = np.floor(station.clock.wall_hours(station.step_edges[steps]) - hours_before + 1e-6).astype(int) % 24
            draws[first_piece[1:-1] - first_piece[0] - 1] = np.where(np.diff(blocks) > 0, hours[1:], NO_DRAW)
            pieces_per_step = np.diff(first_piece)
            prices = model.prices(prices[:, 0], lags.repeat(pieces_per_step), hours.repeat(pieces_per_step))
            matrices = model.matrices
        pieces = np.repeat(known.pieces, prices.shape[1], axis=1)
        pieces[..., CHARGER_COST] = prices * station.scenario.charger_kw
        return Timetable(pieces, draws, matrices)
