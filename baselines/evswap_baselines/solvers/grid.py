"""The optimum under grid dispatch, over any choice of batteries: section 6.3.3 of the paper."""

from dataclasses import dataclass

import numpy as np

from evswap_baselines.mdp import grid_kernels, work_limits
from evswap_baselines.mdp.grid_choices import arrivals_of, choices_of, poisson_table, step_cost
from evswap_baselines.mdp.states import states_of
from evswap_baselines.running.cache import Arrays
from evswap_baselines.running.crew import Crew
from evswap_baselines.running.progress import track
from evswap_baselines.solvers.solution import Solution, lowest_level
from evswap_gym import InputError
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import Station


def _number_type(station: Station) -> np.dtype:
    return np.min_scalar_type(min(station.chargers, station.batteries))


def check_memory(station: Station, keep_values: bool, keep_policy: bool) -> None:
    work_limits.check_table(station, station.steps * keep_policy, _number_type(station).itemsize)
    work_limits.check_table(station, (station.steps + 1) * keep_values, 8)


def compute(station: Station, keep_values: bool, keep_policy: bool) -> Arrays:
    """Backward induction over the steps."""
    states, arrivals = states_of(station), arrivals_of(station)
    choices = choices_of(station, arrivals, None)
    values, middle = np.zeros((2, len(states))), np.empty((2, arrivals.midpoint_starts[-1]))
    used, thresholds = np.empty(len(states), np.int16), np.empty(station.steps, np.int64)
    history = np.zeros(((station.steps + 1) * keep_values, len(states)))
    policy = np.zeros((station.steps * keep_policy, len(states)), _number_type(station))
    with Crew(len(choices.midpoints)) as crew:
        bounds = np.searchsorted(choices.choice_starts, crew.even_bounds(len(choices.chargers))).tolist()
        for step in track(range(station.steps)[::-1], "Solving backwards over the grid"):
            poisson = poisson_table(station, step)
            for row, charge in enumerate((float(station.penalty), 1.0)):
                grid_kernels.midpoint_values(middle[row], values[row], arrivals, poisson, charge)
            crew.share(grid_kernels.choose, bounds, values, used, middle, choices, step_cost(station, step))
            thresholds[step] = lowest_level(states, used > 0)
            if keep_values:
                history[step] = values[0]
            if keep_policy:
                policy[step] = used
    cost, lost_swaps = values @ states.start_distribution(station)
    arrays = {"cost": cost, "lost_swaps": lost_swaps, "thresholds": thresholds}
    return arrays | ({"values": history} if keep_values else {}) | ({"chargers": policy} if keep_policy else {})


@dataclass(frozen=True, eq=False)
class GridSolution(Solution):
    """Here the threshold is the lowest level at which any state charges, reachable or not."""

    def value(self, time_hours: float) -> Floats:
        step = self._checked(time_hours) / self.scenario.step_hours
        if abs(step - round(step)) > 1e-6:
            raise InputError(f"on a grid V exists at multiples of {self.scenario.step_hours:g} h only")
        return self.kept_values()[round(step)].copy()

    def chargers(self, step: int) -> Ints:
        chargers: Ints = self.arrays["chargers"][step]
        return chargers

    def charges(self, step: int) -> Bools:
        return self.chargers(step) > 0

    def actions(self, step: int, dispatch: Dispatch, states: Ints | slice) -> Ints:
        return actions_for_chargers(self.chargers(step)[states], self._states.counts, states, dispatch)


def actions_for_chargers(chargers: Ints, counts: Ints, states: Ints | slice, dispatch: Dispatch) -> Ints:
    """The actions closest to running this many chargers, least time left first."""
    if dispatch.mode == "chargers":
        return chargers
    if dispatch.mode == "threshold":
        return np.where(chargers > 0, dispatch.on, dispatch.off)
    queue = counts[states][:, dispatch.priority]
    return ((np.cumsum(queue, axis=1) - queue < chargers[:, None]) << dispatch.priority).sum(axis=1)
