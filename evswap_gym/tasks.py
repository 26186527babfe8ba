"""The three kinds of task, by the id of their env."""

from typing import Any

from evswap_gym.errors import InputError, UnexpectedKeywordError, unknown
from evswap_gym.families.family import Family, family_of_one, load_family
from evswap_gym.families.layout import family_task
from evswap_gym.ids import DEFAULT_MODES, FAMILY_ENV, NETWORK_ENV, STATION_ENV, StandardTask
from evswap_gym.loading import ScenarioLike, as_in_the_paper, load_one_station, load_scenario
from evswap_gym.model.network import Network
from evswap_gym.model.scenario import Scenario
from evswap_gym.networks.feeder import feeder_of
from evswap_gym.networks.layout import network_task
from evswap_gym.simulation.one_station import station_task
from evswap_gym.simulation.station import station_of
from evswap_gym.simulation.task import Task

Stations = Scenario | Family | Network
"""The stations of a task, as they are loaded."""

_ENV_IDS = {Scenario: STATION_ENV, Family: FAMILY_ENV, Network: NETWORK_ENV}


def stations_of(task: StandardTask) -> Stations:
    """Return the stations that a standard task's episodes are played on."""
    if task.kind == FAMILY_ENV:
        return load_family(task.stations)
    return load_scenario(task.stations)


def env_id_of(stations: Stations) -> str:
    """Return the id of the env that plays these stations."""
    return next(env_id for kind, env_id in _ENV_IDS.items() if isinstance(stations, kind))


def make_task(stations: Stations, action_mode: str | None = None, env_id: str | None = None) -> Task:
    """Return the task that plays these stations, by default in their own env and its default action mode.

    With the family's ``env_id``, a single station is played as a family of one.
    """
    if env_id == FAMILY_ENV and isinstance(stations, Scenario):
        stations = family_of_one(stations)
    own_id = env_id_of(stations)
    if env_id not in (None, own_id):
        raise InputError(f"it is made for {env_id}, but this scenario is one of {own_id}")
    mode = action_mode or DEFAULT_MODES[own_id]
    if isinstance(stations, Family):
        return family_task(stations, mode)
    if isinstance(stations, Network):
        return network_task(feeder_of(stations), mode)
    return station_task(station_of(stations), mode)


def load_for_env(env_id: str, scenario: ScenarioLike, overrides: dict[str, Any]) -> Scenario | Network:
    """Load the scenario that an env is given, and refuse one that belongs to another env."""
    for key in overrides:
        if key not in Scenario.model_fields and key != "stations":
            advice = unknown("key", key, Scenario.model_fields)
            raise UnexpectedKeywordError(f"{env_id} got an unexpected keyword argument {key!r}: {advice}")
    if env_id == STATION_ENV:
        return load_one_station(scenario, env_id, **overrides)
    loaded = as_in_the_paper(load_scenario(scenario, **overrides))
    if not isinstance(loaded, Network):
        raise InputError(f"{env_id} needs a network, with a [[stations]] table for each; one station is {STATION_ENV}")
    return loaded
