"""What is known of an agent: what it or its user declares, and what its env or its run folder says.

Stable-Baselines3 is never imported here. Its objects are known by the modules of their classes and methods.
"""

import copy
import inspect
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from evswap_baselines.scoring.agent.actor import Actor
from evswap_baselines.scoring.agent.fingerprint import Fingerprint
from evswap_baselines.scoring.agent.wrapper_copies import ModelEnv, TrainingEnv, look_at_vec_env
from evswap_baselines.scoring.agent.wrappers import Wrapper, Wrappers
from evswap_gym import InputError, Network, Scenario, load_scenario
from evswap_gym.errors import error_context
from evswap_gym.families import encoder as family_encoder
from evswap_gym.ids import StandardTask, parse_env_id
from evswap_gym.networks import encoder as network_encoder
from evswap_gym.simulation import encoder as station_encoder

_LIBRARIES = ("stable_baselines3", "sb3_contrib", "evswap_agents")
OTHER_INPUTS = "it was trained on other inputs, as under VecNormalize or an observation wrapper"
"""How a warning begins if the agent cannot be scored without its wrappers."""


def _is_library_method(owner: Any, method: str) -> bool:
    """Return whether the method is Stable-Baselines3's own or ours, and is not overridden."""
    function = getattr(type(owner), method, None)
    overridden = method in getattr(owner, "__dict__", ())
    return not overridden and str(getattr(function, "__module__", "")).partition(".")[0] in _LIBRARIES


def sign_of_other_inputs(space: Any, last_seen: Any) -> str | None:
    """Return what shows that a model was trained on other observations than an env's own, if anything does."""
    if not (isinstance(space, spaces.Box) and np.all(space.low == -1) and np.all(space.high == 1)):
        return f"{OTHER_INPUTS}: its observation space is {space}, and the env's is a Box from -1 to 1"
    if not isinstance(last_seen, np.ndarray) or last_seen.ndim != 2:
        return None
    if any(encoder.could_be_seen(last_seen) for encoder in (station_encoder, family_encoder, network_encoder)):
        return None
    return f"{OTHER_INPUTS}: the last observations that it saw are none that the env gives"


class AgentInfo:
    """An agent under its name. The agent of a built-in policy is that policy's name, until the scenario is known."""

    def __init__(self, name: str, agent: Any, wrapper: Wrapper | None = None) -> None:
        if wrapper is not None and not callable(wrapper):
            raise InputError(f"wrapper must be a function from the bare env to the wrapped env, not {wrapper!r}")
        self.name = name
        self.agent = agent
        self.wrapper = wrapper
        self._first_actor: Actor | None = None

    @cached_property
    def is_a_model(self) -> bool:
        """Whether it is a Stable-Baselines3 algorithm."""
        return any(kind.__module__ == "stable_baselines3.common.base_class" for kind in type(self.agent).__mro__)

    @cached_property
    def sb3_policy(self) -> Any:
        """The Stable-Baselines3 policy if no ``predict`` down to it is overridden, and otherwise None."""
        if not _is_library_method(self.agent, "predict"):
            return None
        policy = getattr(self.agent, "policy", self.agent)
        if _is_library_method(policy, "predict") and _is_library_method(policy, "_predict"):
            return policy
        return None

    @property
    def is_built_in(self) -> bool:
        """Whether it is one of the policies of ``make_policy``."""
        return type(self.agent).__module__.startswith("evswap_baselines.") and "predict" not in vars(self.agent)

    @property
    def is_known_code(self) -> bool:
        """Whether it is a library's network, which keeps no memory but its recurrent state."""
        return self.sb3_policy is not None

    @property
    def has_only_known_code(self) -> bool:
        """Whether it is a library's network whose wrappers at most normalise."""
        return self.is_known_code and not self.wrappers.are_opaque

    @cached_property
    def held(self) -> Fingerprint:
        """What it and its wrapper function hold."""
        return Fingerprint([self.agent, self.wrapper])

    @cached_property
    def spare(self) -> Any:
        """A copy for the faster paths, which ask out of turn. It is the agent itself where no copy can be made."""
        if not (self.is_a_model or self.is_known_code or self.is_built_in):
            with suppress(Exception):  # whatever a user's attribute raises
                return copy.deepcopy(self.agent)
        return self.agent

    def actor(self, deterministic: bool, on_a_copy: bool = False) -> Any:
        """Return a new way to call it, or its spare copy."""
        agent = self.spare if on_a_copy else self.agent
        if self.is_known_code:
            # DQN's own predict explores in all rows of a batch or in none, and draws from the model's own generator.
            exploration_rate = 0.0
            if self.is_a_model and not deterministic:
                exploration_rate = getattr(agent, "exploration_rate", 0.0)
            return Actor(agent, deterministic or exploration_rate > 0, True, exploration_rate)
        actor = Actor(agent, deterministic, self._first_actor.takes_one if self._first_actor else None)
        self._first_actor = self._first_actor or actor
        return actor

    @cached_property
    def model_env(self) -> ModelEnv | None:
        """The env of a Stable-Baselines3 model, if it has one of ours."""
        if not self.is_a_model or self.agent.get_env() is None:
            return None
        return look_at_vec_env(self.agent.get_env())

    @property
    def _training_envs(self) -> list[TrainingEnv]:
        return self.model_env.envs if self.model_env else []

    @property
    def has_a_closed_env(self) -> bool:
        """Whether it is a model whose envs lived in processes that have ended."""
        return self.model_env is not None and not self.model_env.envs

    @cached_property
    def wrappers(self) -> Wrappers:
        """What it plays through."""
        if self.wrapper is not None:
            return Wrappers(("the wrapper",), self.wrapper)
        if self.model_env is None:
            return Wrappers()
        self._in_common([env.wrapper_names for env in self._training_envs], "wrappers", "wrapper")
        return self.model_env.wrappers

    def _in_common(self, values: list[Any], plural: str, argument: str) -> Any:
        """Return the one value that is given, or None if there is none. Refuse values that differ."""
        given = [value for value in values if value is not None]
        if any(other != given[0] for other in given):
            raise InputError(f"it was made for different {plural}; say which to score it with by giving {argument}")
        return next(iter(given), None)

    def declared(self, attribute: str) -> list[Any]:
        """Return what the agent says about itself under this name."""
        value = getattr(self.agent, attribute, None)
        return [] if value is None else [value]

    @cached_property
    def _ids(self) -> list[tuple[str, StandardTask | None]]:
        return list(map(parse_env_id, [*self.declared("env_id"), *(env.env_id for env in self._training_envs)]))

    @property
    def env_id(self) -> str | None:
        """The kind of env whose observations and actions it uses, if that is known."""
        return self._in_common([kind for kind, _ in self._ids], "env ids", "an agent of one env")

    @property
    def standard_task(self) -> StandardTask | None:
        """The standard task that it was made for, if any."""
        return next((task for _, task in self._ids if task), None)

    @property
    def action_mode(self) -> str | None:
        """The action mode that it was made for, if that is known."""
        modes = [*self.declared("action_mode"), *(env.action_mode for env in self._training_envs)]
        modes += [task.action_mode for _, task in self._ids if task]
        return self._in_common(modes, "action modes", "an agent of one mode")

    @cached_property
    def known_scenarios(self) -> list[Scenario | Network]:
        """Every scenario that it is known to be made for. What it declares comes before what its envs say."""
        named = [task.stations for _, task in self._ids if task and not task.test_suite]
        with error_context("its attribute scenario"):
            declared = [load_scenario(each) for each in self.declared("scenario")]
        return declared or [env.scenario for env in self._training_envs if env.scenario] or [*map(load_scenario, named)]

    @property
    def scenario(self) -> Scenario | Network | None:
        """The scenario that it was made for, if that is known."""
        return self._in_common(self.known_scenarios, "scenarios", "scenario")

    @property
    def own_spaces(self) -> tuple[Any, Any]:
        """The observation space and the action space that it needs under any copied wrappers, as far as known."""
        if self.wrapper is None and self._training_envs:
            observation_space, action_space = self._training_envs[0].spaces
            return observation_space, action_space
        return getattr(self.agent, "observation_space", None), getattr(self.agent, "action_space", None)

    def why_actions_differ(self, offered: Any) -> str | None:
        """Return why it cannot act in this space, or None if it can."""
        own = self.own_spaces[1]
        if own is None or same_actions(own, offered):
            return None
        return f"its action space is {own}"

    def why_observations_differ(self, offered: Any) -> str | None:
        """Return why it cannot take the observations of this space, or None if it can."""
        shape = getattr(self.own_spaces[0], "shape", offered.shape)
        if (shape and tuple(shape)) == offered.shape:
            return None
        return f"its observations have shape {shape}, but this scenario's have shape {offered.shape}"

    @property
    def warning(self) -> str | None:
        """Why an agent that has lost its env may not play here as it did there."""
        if self.wrapper is not None or self._training_envs:
            return None
        if not self.is_a_model:
            if _is_library_method(self.agent, "predict"):
                return getattr(self.agent, "warning", None)
            return None
        sign = sign_of_other_inputs(self.agent.observation_space, getattr(self.agent, "_last_obs", None))
        if sign and not self.wrappers.names:
            return sign
        if self.has_a_closed_env:
            return "its env is closed, so any wrappers in the env's processes are left out"
        if "action_masks" in inspect.signature(self.agent.predict).parameters:
            return "it may have been trained with action masks"
        return None


def same_actions(theirs: Any, ours: spaces.Space[Any]) -> bool:
    """Return whether two action spaces are the same. ``theirs`` may be of any library."""
    if isinstance(ours, spaces.Discrete):
        is_scalar = not getattr(theirs, "shape", ())
        return is_scalar and getattr(theirs, "n", None) == ours.n and getattr(theirs, "start", 0) == ours.start
    if isinstance(ours, spaces.Box):
        same_shape = isinstance(theirs, spaces.Box) and theirs.shape == ours.shape
        return same_shape and np.allclose([theirs.low, theirs.high], [ours.low, ours.high])
    return bool(theirs == ours)
