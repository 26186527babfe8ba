"""The optimum under grid dispatch, over any choice of batteries: section 6.3.3 of the paper."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from evswap_baselines.mdp import grid_kernels, work_limits
from evswap_baselines.mdp.grid_choices import arrivals_of, choices_of, poisson_table, step_cost
from evswap_baselines.mdp.states import states_of
from evswap_baselines.running.cache import Arrays
from evswap_baselines.running.threads import ThreadPool
from evswap_baselines.solvers.value_tables import COST, ValueTables, final_rows, lowest_level
from evswap_gym import InputError
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.base.waiting import track
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import ALLOWED, NO_DRAW, Station, Timetable


def _number_type(station: Station) -> np.dtype:
    return np.min_scalar_type(min(station.chargers, station.batteries))


def check_memory(station: Station, keep_values: bool, keep_policy: bool) -> None:
    """Refuse a station whose tables would be too large."""
    work_limits.check_table(station, station.steps * keep_policy, _number_type(station).itemsize)
    work_limits.check_table(station, (station.steps + 1) * keep_values, 8)


class Induction:
    """Goes backwards over the steps of grid dispatch, for any timetable of its station."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._arrivals = arrivals_of(station)
        self._choices = choices_of(station, self._arrivals, None, station.chargers)

    def steps_back(self, timetable: Timetable, values: Floats) -> Iterator[tuple[int, Ints]]:
        """Works on ``values`` (R, 2, states) in place. Yields each step, with the chargers (R, states) to run in it."""
        station = self._station
        arrivals = self._arrivals
        choices = self._choices
        middle = np.empty((2, arrivals.midpoint_starts[-1]))
        used = np.empty(values[:, 0].shape, np.int16)
        with ThreadPool(len(choices.midpoints)) as pool:
            bounds = np.searchsorted(choices.choice_starts, pool.even_bounds(len(choices.chargers))).tolist()
            for step in track(range(len(timetable.draws))[::-1], "Solving backwards over the grid"):
                if timetable.draws[step] != NO_DRAW:
                    values[:] = timetable.before_draw(step, values.reshape(len(values), -1)).reshape(values.shape)
                for own, piece, chargers in zip(values, timetable.pieces[step], used, strict=True):
                    poisson = poisson_table(station, piece)
                    for row, charge in enumerate((float(station.penalty), 1.0)):
                        grid_kernels.midpoint_values(middle[row], own[row], arrivals, poisson, charge)
                    arguments = own, chargers, middle, choices, step_cost(piece), int(piece[ALLOWED])
                    pool.run_ranges(grid_kernels.choose, bounds, *arguments)
                yield step, used

    def backup(self, timetable: Timetable, values: Floats, kept: Floats) -> None:
        """Fill ``kept`` (steps, R, states) with V at the start of each step, given ``values`` (1, R, states) after."""
        by_regime = np.stack([values[COST], values[COST]], axis=1)
        for step, _ in self.steps_back(timetable, by_regime):
            kept[step] = by_regime[:, COST]


def compute(station: Station, keep_values: bool, keep_policy: bool, after: Arrays | None = None) -> Arrays:
    """Backward induction over the steps. ``after`` is the solution of a horizon that follows this one."""
    states = states_of(station)
    values = np.stack(list(after["start"] if after else final_rows(station)), axis=1)
    thresholds = np.empty((station.steps, len(values)), np.int64)
    history = np.empty(((station.steps + 1) * keep_values, len(values), len(states)))
    policy = np.zeros((station.steps * keep_policy, len(values), len(states)), _number_type(station))
    history[-1:] = values[:, COST]
    for step, used in Induction(station).steps_back(station.timetable, values):
        thresholds[step] = [lowest_level(states, each > 0) for each in used]
        history[step : step + 1] = values[:, COST]
        policy[step : step + 1] = used
    arrays = {"start": values.swapaxes(0, 1), "thresholds": thresholds}
    return arrays | ({"values": history} if keep_values else {}) | ({"chargers": policy} if keep_policy else {})


@dataclass(frozen=True, eq=False)
class GridTables(ValueTables):
    """Here the threshold is the lowest level at which any state charges, reachable or not."""

    def value(self, time_hours: float) -> Floats:
        step = time_hours / self.station.scenario.step_hours
        if abs(step - round(step)) > 1e-6:
            raise InputError(f"on a grid V exists at multiples of {self.station.scenario.step_hours:g} h only")
        return self.kept_values()[round(step)]

    def charges(self, step: int) -> Bools:
        return self.arrays["chargers"][step] > 0

    def actions(self, step: int, regime: int, dispatch: Dispatch, states: Ints | slice) -> Ints:
        return actions_for_chargers(self.arrays["chargers"][step, regime, states], self.states.counts, states, dispatch)


def actions_for_chargers(chargers: Ints, counts: Ints, states: Ints | slice, dispatch: Dispatch) -> Ints:
    """Return the actions closest to running this many chargers, least time left first."""
    if dispatch.mode in ("chargers", "power"):
        return chargers
    if dispatch.mode == "threshold":
        return np.where(chargers > 0, dispatch.on, dispatch.off)
    queue = counts[states][:, dispatch.priority]
    return ((np.cumsum(queue, axis=1) - queue < chargers[:, None]) << dispatch.priority).sum(axis=1)
