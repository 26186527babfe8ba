"""From the policies that a user hands in to their adapters: each one's name, scenario, env id and action mode.

Nothing is inferred from an equal shape. A shape can only rule a meaning out, and if two are left the call is refused.
"""

import contextlib
import os
import warnings
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
from gymnasium import spaces

from evswap_baselines.adapters.agent_info import AgentInfo
from evswap_baselines.adapters.stacks import Wrapper
from evswap_gym import DataWarning, InputError, Network, Scenario, load_scenario, network_names, scenario_names
from evswap_gym.errors import error_context, listing
from evswap_gym.families.encoder import NAMES as FAMILY_NAMES
from evswap_gym.families.family import why_not_in_a_family
from evswap_gym.loading import ScenarioLike
from evswap_gym.simulation.dispatch import ACTION_MODES
from evswap_gym.simulation.encoder import encoder_of
from evswap_gym.simulation.simulator import Simulator
from evswap_gym.simulation.station import station_of
from evswap_gym.simulation.task import FAMILY_ENV, NETWORK_ENV, STATION_ENV, Task
from evswap_gym.tasks import DEFAULT_MODES, checked_env_id, make_task

Policies = Iterable[Any] | Mapping[str, Any] | Any
"""Several policies, a mapping that names them, or a single one."""


def describe_agents(policies: Policies, wrapper: Wrapper | None = None) -> list[AgentInfo]:
    """Return what is known of each policy, under the name that the results will use."""
    if isinstance(policies, Mapping):
        named = list(policies.items())
    elif isinstance(policies, str) or hasattr(policies, "predict") or not isinstance(policies, Iterable):
        named = [(_name_of(policies), policies)]
    else:
        named = [(_name_of(policy), policy) for policy in policies]
    if not named:
        raise InputError("there is no policy to score")
    agents = [AgentInfo(str(name), policy, wrapper) for name, policy in named]
    for info in agents:
        with error_context(info.name):
            if info.is_a_model and info.warning:
                warnings.warn(
                    f"{info.warning}, so the score may not be that of the agent as trained. "
                    "Load the model with its env, or give wrapper",
                    DataWarning,
                    stacklevel=3,
                )
    return agents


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


def resolve_scenario(agents: list[AgentInfo], scenario: ScenarioLike | None) -> tuple[str, Scenario | Network]:
    """Return a label and the scenario: the one given, or else the first that an agent knows, or else "summer"."""
    for info in agents:
        if scenario is None:
            with error_context(info.name):
                scenario = info.scenario
    if scenario is None:
        scenario = "summer"
    loaded = load_scenario(scenario)
    if isinstance(scenario, str | os.PathLike):
        return os.fspath(scenario), loaded
    return built_in_name(loaded), loaded


def resolve_tasks(
    agents: list[AgentInfo], scenario: Scenario | Network, action_mode: str | None, env_id: str | None, in_suite: bool
) -> list[Task]:
    """Return the task that each agent plays on this scenario.

    ``env_id`` is for the agents that do not know their own. Built-in policies take the action mode of the first agent.
    """
    if action_mode:
        make_task(scenario, action_mode)
    own = [info for info in agents if not isinstance(info.agent, str)]
    if env_id is not None:
        env_id = checked_env_id(env_id)
        if own and all(info.env_id not in (None, env_id) for info in own):
            raise InputError(f"{own[0].name}: it is made for {own[0].env_id}, but env_id is {env_id}")
    first_declared = next((info.action_mode for info in own if info.action_mode), None)
    tasks = {}
    for info in own:
        with error_context(info.name):
            its_id = info.env_id or env_id or _only_env_id(info, scenario, in_suite)
            mode = action_mode or info.action_mode or _only_mode(info, scenario, its_id, first_declared)
            if info.action_mode not in (None, mode):
                raise InputError(f"it acts in {info.action_mode!r} mode, not {mode!r}")
            tasks[info] = make_task(scenario, mode, its_id)
            _check_fit(info, tasks[info])
    first_mode = next((task.action_map.mode for task in tasks.values()), action_mode)
    return [tasks.get(info) or make_task(scenario, first_mode) for info in agents]


def _only_env_id(info: AgentInfo, scenario: Scenario | Network, in_suite: bool) -> str:
    """Return the env id of an agent that has none. On one scenario the default is that scenario's own env."""
    if isinstance(scenario, Network):
        return NETWORK_ENV
    shape = getattr(getattr(info.agent, "observation_space", None), "shape", None)
    possible = [STATION_ENV]
    if shape is not None and info.wrapper is None:
        widths = {STATION_ENV: len(encoder_of(station_of(scenario)).names), FAMILY_ENV: len(FAMILY_NAMES)}
        possible = [env_id for env_id, width in widths.items() if tuple(shape) == (width,)] or possible
    elif in_suite:
        possible.append(FAMILY_ENV)
    if len(possible) > 1 and (in_suite or not why_not_in_a_family(scenario)):
        raise InputError(
            f"it could be made for the observations and actions of {STATION_ENV} or of {FAMILY_ENV}; "
            "say which with env_id (--env-id), or give it an env_id attribute"
        )
    return possible[0]


def _only_mode(info: AgentInfo, scenario: Scenario | Network, env_id: str, first_declared: str | None) -> str:
    """Return the action mode of an agent that has none: the only one that fits its action space, or the default."""
    advice = "say which with action_mode (--action-mode), or give it an action_mode attribute"
    space = getattr(info.agent, "action_space", None)
    if space is None:
        default = DEFAULT_MODES[env_id]
        if first_declared not in (None, default):
            raise InputError(
                f"it could act in its env's default mode, {default!r}, or like the first agent in "
                f"{first_declared!r}; {advice}"
            )
        return default
    make_task(scenario, env_id=env_id)  # raises if the env cannot play this scenario in any mode
    offered = {}
    for mode in ACTION_MODES:
        with contextlib.suppress(Exception):  # the env lacks the mode, or the user's wrapper refuses it
            offered[mode] = _spaces_for_agent(info, make_task(scenario, mode, env_id))[1]
    fitting = [mode for mode in offered if _same_actions(space, offered[mode])]
    if len(fitting) > 1:
        raise InputError(f"its action space fits the modes {listing(fitting)}; {advice}")
    if not fitting and offered:
        spelled = ", ".join(f"{each} in {mode!r} mode" for mode, each in offered.items())
        raise InputError(f"its action space is {space}, but this scenario has {spelled}")
    return next(iter(fitting), DEFAULT_MODES[env_id])


def _spaces_for_agent(info: AgentInfo, task: Task) -> tuple[Any, Any]:
    """Return the observation space and the action space of the bare env, or of what ``wrapper`` makes of it."""
    if info.wrapper is None:
        return task.encoder.space(), task.action_map.space()
    (env,) = info.stack.build([Simulator(task, 1)], [0])
    return env.observation_space, env.action_space


def _check_fit(info: AgentInfo, task: Task) -> None:
    """Refuse an agent whose observations or actions are not those of the task."""
    observation_space, action_space = _spaces_for_agent(info, task)
    own_observations = getattr(info.agent, "observation_space", None)
    own_actions = getattr(info.agent, "action_space", None)
    if info.wrapper is None and info.model_stack is not None:
        own_observations, own_actions = info.model_stack.envs[0].spaces
    shape = getattr(own_observations, "shape", observation_space.shape)
    if (shape and tuple(shape)) != observation_space.shape:
        raise InputError(
            f"its observations have shape {shape}, but this scenario's have shape {observation_space.shape}"
        )
    if own_actions is not None and not _same_actions(own_actions, action_space):
        raise InputError(
            f"its action space is {own_actions}, but this scenario's in {task.action_map.mode!r} mode is {action_space}"
        )
    known = [encoder_of(station_of(each)).names for each in info.known_scenarios if isinstance(each, Scenario)]
    if task.env_id == STATION_ENV and known and task.encoder.names not in known and info.wrapper is None:
        own = [name for name in known[0] if name not in task.encoder.names]
        other = [name for name in task.encoder.names if name not in known[0]]
        raise InputError(
            f"the observations of its own scenario mean something else: they have {listing(own) or 'nothing'} "
            f"where this scenario's have {listing(other) or 'nothing'}"
        )


def _same_actions(theirs: Any, ours: spaces.Space[Any]) -> bool:
    if isinstance(ours, spaces.Discrete):
        is_scalar = not getattr(theirs, "shape", ())
        return is_scalar and getattr(theirs, "n", None) == ours.n and getattr(theirs, "start", 0) == ours.start
    if isinstance(ours, spaces.Box):
        same_shape = isinstance(theirs, spaces.Box) and theirs.shape == ours.shape
        return same_shape and np.allclose([theirs.low, theirs.high], [ours.low, ours.high])
    return bool(theirs == ours)
