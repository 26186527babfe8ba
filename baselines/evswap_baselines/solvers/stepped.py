"""The best that any agent can do in the env, with its step and action mode, and what looking ahead to V* does."""

from functools import lru_cache

import numpy as np

from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.states import states_of
from evswap_baselines.mdp.step_model import step_model
from evswap_baselines.running.cache import Arrays, disk_cached
from evswap_baselines.running.threads import ThreadPool
from evswap_baselines.solvers.cycles import CycleSkipper, fill_backwards
from evswap_baselines.solvers.optimum import DEFAULT_TOLERANCE, optimal_values
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.waiting import bar
from evswap_gym.loading import ScenarioLike, load_one_station
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import Station, station_of

_ROUNDING = 1e-12


def stepped_optimum(scenario: ScenarioLike = "summer", action_mode: str = "chargers") -> float:
    """Return the least expected cost that any agent can have in the env, which decides only once a step.

    Args:
        scenario: A station.
        action_mode: The env's action mode.

    Raises:
        InputError: The scenario is a network, or lacks this mode.
        TooLargeError: It is past the size limits.
    """
    return stepped_cost(station_of(load_one_station(scenario, "stepped_optimum")), action_mode)


def stepped_cost(station: Station, action_mode: str) -> float:
    """Return the stepped optimum of a station."""
    return float(_solution(station, _same_rules(action_mode))["cost"])


def stepped_actions(station: Station, action_mode: str) -> Ints:
    """Return a best action for each step, regime and state."""
    return _solution(station, _same_rules(action_mode))["actions"]


@lru_cache(maxsize=3)
def look_ahead_actions(station: Station, action_mode: str) -> Ints:
    """Return, by step, regime and state, the action with the least cost over two steps plus V* after them."""
    work = 2 * _check(station, action_mode) + work_limits.solve_work(station)
    return disk_cached(
        station, ("look-ahead", action_mode), work, lambda: _induct(station, action_mode, optimal_values(station))
    )["actions"]


def _same_rules(action_mode: str) -> str:
    if action_mode == "power":
        return "chargers"
    return action_mode


def _check(station: Station, action_mode: str) -> float:
    dispatch = Dispatch.of(station, action_mode)
    work = work_limits.stepped_work(station, dispatch, force_exact=True)
    work_limits.check_table(station, station.steps, np.min_scalar_type(len(dispatch)).itemsize)
    return work


@lru_cache(maxsize=3)
def _solution(station: Station, action_mode: str) -> Arrays:
    work = _check(station, action_mode)
    return disk_cached(station, ("stepped", action_mode), work, lambda: _induct(station, action_mode, None))


def _induct(station: Station, action_mode: str, optimal: Floats | None) -> Arrays:
    """Run the backward induction. Where V* is given, it stands for all that follows each step and the next."""
    model = step_model(station, action_mode)
    states = states_of(station)
    later = states.final_values(station)
    step = station.steps
    actions = np.empty((step, *later.shape), np.min_scalar_type(len(model.dispatch)))
    cycles = CycleSkipper(station, _ROUNDING if optimal is None else DEFAULT_TOLERANCE, later.size, enabled=True)
    label = "Solving the env's own optimum" if optimal is None else "Looking ahead"
    work = work_limits.stepped_work(station, model.dispatch, force_exact=True) / step / len(later)
    with ThreadPool(work) as pool, bar(label) as update:
        while step:
            update(1 - step / station.steps)
            step -= 1
            table = model.action_values(station.during(step), later, pool)
            actions[step] = table.argmin(axis=1)
            if optimal is not None and step + 1 < station.steps:
                table = model.action_values(station.during(step), optimal[station.first_piece[step + 1]], pool)
            later = table.min(axis=1)
            if skip := cycles.settled(int(station.first_piece[step]), later[None]):
                fill_backwards(actions, step, cycles.steps)
                later = skip.start[0]
                break
    return {"cost": np.vdot(later, states.start_distribution(station)), "actions": actions}
