"""The best that any agent can do in the env, with its step and action mode, by backward induction."""

from functools import lru_cache

import numpy as np

from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.states import states_of
from evswap_baselines.mdp.step_model import step_model
from evswap_baselines.running.cache import Arrays, remembered
from evswap_baselines.running.progress import track
from evswap_gym import load_scenario
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.loading import ScenarioLike
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import Station, station_of


def stepped_optimum(scenario: ScenarioLike = "summer", action_mode: str = "chargers") -> float:
    """The least expected cost in the env. Raises ``TooLargeError`` past the limits."""
    return stepped_cost(station_of(load_scenario(scenario)), action_mode)


def stepped_cost(station: Station, action_mode: str) -> float:
    return float(_solution(station, action_mode)["cost"])


def stepped_actions(station: Station, action_mode: str) -> Ints:
    """(steps, states): a best action."""
    actions: Ints = _solution(station, action_mode)["actions"]
    return actions


@lru_cache(maxsize=1)
def stepped_values(station: Station, action_mode: str) -> Floats:
    """(steps + 1, states): the least expected cost from each step on."""
    work_limits.check_map(station)
    values = np.zeros((station.steps + 1, len(states_of(station))))
    _induct(station, Dispatch.of(station, action_mode), values)
    return values


@lru_cache(maxsize=3)
def _solution(station: Station, action_mode: str) -> Arrays:
    dispatch = Dispatch.of(station, action_mode)
    work = work_limits.stepped_work(station, dispatch, patient=True)
    work_limits.check_table(station, station.steps, np.min_scalar_type(len(dispatch)).itemsize)
    return remembered(station, ("stepped", action_mode), work, lambda: _induct(station, dispatch, None))


def _induct(station: Station, dispatch: Dispatch, history: Floats | None) -> Arrays:
    model, states = step_model(station, dispatch.mode), states_of(station)
    values = np.zeros(len(states))
    actions = np.empty((station.steps, len(states)), np.min_scalar_type(len(dispatch)))
    for step in track(range(station.steps)[::-1], "Solving the env's own optimum"):
        table = model.action_values(step, values)
        actions[step], values = table.argmin(axis=0), table.min(axis=0)
        if history is not None:
            history[step] = values
    return {"cost": values @ states.start_distribution(station), "actions": actions}
