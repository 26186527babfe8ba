"""Settling what each policy is scored as: its name, its scenario, its kind of env and its action mode.

Nothing is inferred from an equal shape. A shape can only rule a meaning out, and if two are left the call is refused.
"""

import contextlib
import os
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any

from evswap_baselines.scoring.agent.info import OTHER_INPUTS, AgentInfo
from evswap_baselines.scoring.agent.team import Team, TeamInfo
from evswap_baselines.scoring.agent.wrappers import Wrapper
from evswap_gym import Network, Scenario, load_family, load_scenario, network_names, scenario_names
from evswap_gym.errors import InputError, error_context, listing, warn
from evswap_gym.families.encoder import NAMES as FAMILY_NAMES
from evswap_gym.families.family import why_not_in_a_family
from evswap_gym.ids import DEFAULT_MODES, FAMILY_ENV, NETWORK_ENV, STATION_ENV, StandardTask
from evswap_gym.loading import ScenarioLike, as_in_the_paper
from evswap_gym.networks.encoder import SHARED_NAMES, STATION_NAMES
from evswap_gym.simulation.dispatch import ACTION_MODES
from evswap_gym.simulation.encoder import encoder_of
from evswap_gym.simulation.station import station_of
from evswap_gym.tasks import Stations, make_task

Policies = Iterable[Any] | Mapping[str, Any] | Any
"""Several policies, a mapping that names them, or a single one."""
Spaces = Callable[[str], tuple[Any, Any]]
"""Gives the observation space and the action space that an agent is offered in an action mode."""


def describe_agents(policies: Policies, wrapper: Wrapper | None = None) -> list[AgentInfo]:
    """Return what is known of each policy, under the name that the results will use."""
    if isinstance(policies, Mapping):
        named = list(policies.items())
    elif isinstance(policies, str) or callable(getattr(policies, "predict", policies)):
        named = [(_name_of(policies), policies)]
    elif isinstance(policies, Iterable):
        named = [(_name_of(policy), policy) for policy in policies]
    else:
        named = [(_name_of(policies), policies)]
    if not named:
        raise InputError("there is no policy to score")
    return [_describe(str(name), policy, wrapper) for name, policy in named]


def _describe(name: str, policy: Any, wrapper: Wrapper | None) -> AgentInfo:
    if isinstance(policy, Team):
        return TeamInfo(name, policy, wrapper)
    info = AgentInfo(name, policy, wrapper)
    with error_context(name):
        if info.is_a_model and info.warning and not info.warning.startswith(OTHER_INPUTS):
            warn(
                f"{info.warning}, so the score may not be that of the agent as trained. "
                "Load the model with its env, or give wrapper"
            )
    return info


def _name_of(policy: Any) -> str:
    for name in (policy, getattr(policy, "name", None), getattr(policy, "__name__", None)):
        if isinstance(name, str):
            return name
    return type(policy).__name__


@cache
def _built_in_names(of_networks: bool) -> dict[Scenario | Network, str]:
    names = network_names() if of_networks else scenario_names()
    return {load_scenario(name): name for name in names}


def built_in_name(scenario: Scenario | Network) -> str:
    """Return the name of the built-in scenario that is equal to this one, or "custom"."""
    return _built_in_names(isinstance(scenario, Network)).get(scenario, "custom")


def resolve_scenario(
    agents: list[AgentInfo], scenario: ScenarioLike | None, task: StandardTask | None = None
) -> tuple[str, Stations]:
    """Return a label and what to score on: the scenario given, the task's, the first agent's own, or else "summer".

    For the standard task of the family, that is its test suite.
    """
    if task and scenario is not None and (task.test_suite or load_scenario(scenario) != load_scenario(task.stations)):
        raise task.conflict("the scenario")
    for info in agents:
        if scenario is None and task is None:
            with error_context(info.name):
                scenario = info.scenario
                task = info.standard_task
                if scenario is None and info.has_a_closed_env:
                    raise InputError("its env is closed, and can no longer say its scenario; give scenario")
    if scenario is None and task is not None:
        if task.test_suite:
            return task.test_suite, load_family(task.test_suite)
        scenario = task.stations
    if scenario is None:
        scenario = "summer"
    loaded = as_in_the_paper(load_scenario(scenario))
    if isinstance(scenario, str | os.PathLike):
        return os.fspath(scenario), loaded
    return built_in_name(loaded), loaded


def only_env_id(info: AgentInfo, scenario: Scenario | Network, could_be_a_family: bool) -> str:
    """Return the env id of an agent that has none. On one scenario the default is that scenario's own env."""
    if isinstance(scenario, Network):
        return NETWORK_ENV
    shape = getattr(info.own_spaces[0], "shape", None)
    possible = [STATION_ENV]
    if shape is not None and info.wrapper is None:
        widths = {STATION_ENV: len(encoder_of(station_of(scenario)).names), FAMILY_ENV: len(FAMILY_NAMES)}
        possible = [env_id for env_id, width in widths.items() if tuple(shape) == (width,)] or possible
    elif could_be_a_family:
        possible.append(FAMILY_ENV)
    if len(possible) > 1 and (could_be_a_family or not why_not_in_a_family(scenario)):
        raise InputError(
            f"it could be made for the observations and actions of {STATION_ENV} or of {FAMILY_ENV}; "
            "say which with env_id (--env-id), or give it an env_id attribute"
        )
    return possible[0]


def only_mode(info: AgentInfo, env_id: str, spaces_in: Spaces, first_declared: str | None) -> str:
    """Return the action mode of an agent that has none: the only one that fits its action space, or the default."""
    advice = "say which with action_mode (--action-mode), or give it an action_mode attribute"
    default = DEFAULT_MODES[env_id]
    if info.own_spaces[1] is None:
        if first_declared not in (None, default):
            raise InputError(
                f"it could act in its env's default mode, {default!r}, or like the first agent in "
                f"{first_declared!r}; {advice}"
            )
        return default
    offered = {}
    for mode in ACTION_MODES:
        with contextlib.suppress(Exception):  # the env lacks the mode, or the user's wrapper refuses it
            offered[mode] = spaces_in(mode)[1]
    fitting = [mode for mode, space in offered.items() if not info.why_actions_differ(space)]
    if len(fitting) > 1:
        raise InputError(f"its action space fits the modes {listing(fitting)}; {advice}")
    if not fitting and offered:
        _check_is_not_for_one_station(info, env_id, spaces_in(next(iter(offered)))[0])
        spelled = ", ".join(f"{each} in {mode!r} mode" for mode, each in offered.items())
        raise InputError(f"its action space is {info.own_spaces[1]}, but this scenario has {spelled}")
    return next(iter(fitting), default)


def _check_is_not_for_one_station(info: AgentInfo, env_id: str, offered: Any) -> None:
    sees_one_station = getattr(info.own_spaces[0], "shape", None) == (len(SHARED_NAMES) + len(STATION_NAMES),)
    if env_id == NETWORK_ENV and sees_one_station and info.why_observations_differ(offered):
        raise InputError("it takes the observations of one agent of parallel_env; score it as Team(policy)")


def check_fit(info: AgentInfo, scenario: Scenario | Network, env_id: str, mode: str, spaces_in: Spaces) -> None:
    """Refuse an agent whose observations or actions are not those of the env that it is to play in."""
    if info.action_mode not in (None, mode):
        raise InputError(f"it acts in {info.action_mode!r} mode, not {mode!r}")
    names = make_task(scenario, mode, env_id).encoder.names
    observation_space, action_space = spaces_in(mode)
    _check_is_not_for_one_station(info, env_id, observation_space)
    if cause := info.why_observations_differ(observation_space):
        raise InputError(cause)
    if cause := info.why_actions_differ(action_space):
        raise InputError(f"{cause}, but this scenario's in {mode!r} mode is {action_space}")
    if info.wrapper is not None:
        return
    if info.warning and info.warning.startswith(OTHER_INPUTS):
        raise InputError(
            f"{info.warning}. A saved model holds no wrappers, so score it in Python: load it with its env, as in "
            "evaluate(PPO.load(path, env=VecNormalize.load(statistics, envs))), or give evaluate a wrapper"
        )
    known = [encoder_of(station_of(each)).names for each in info.known_scenarios if isinstance(each, Scenario)]
    if env_id == STATION_ENV and known and names not in known:
        own = [name for name in known[0] if name not in names]
        other = [name for name in names if name not in known[0]]
        raise InputError(
            f"the observations of its own scenario mean something else: they have {listing(own) or 'nothing'} "
            f"where this scenario's have {listing(other) or 'nothing'}"
        )
