"""What is known of an agent: what it or its user declares, and what its env or its run folder says.

Stable-Baselines3 is never imported here. Its objects are known by the modules of their classes and methods.
"""

import copy
import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from evswap_baselines.adapters.stacks import CopiedStack, FunctionStack, Stack, Wrapper, stack_of
from evswap_gym import InputError, Network, Scenario
from evswap_gym.families import encoder as family_encoder
from evswap_gym.networks import encoder as network_encoder
from evswap_gym.simulation import encoder as station_encoder
from evswap_gym.tasks import checked_env_id

_LIBRARIES = ("stable_baselines3", "sb3_contrib", "evswap_agents")


def _is_library_method(owner: Any, method: str) -> bool:
    """Return whether the method is Stable-Baselines3's own or ours, and is not overridden."""
    function = getattr(type(owner), method, None)
    overridden = method in getattr(owner, "__dict__", ())
    return not overridden and str(getattr(function, "__module__", "")).partition(".")[0] in _LIBRARIES


def sign_of_other_inputs(space: Any, last_seen: Any) -> str | None:
    """Return what shows that a model was trained on other observations than an env's own, if anything does."""
    if not (isinstance(space, spaces.Box) and np.all(space.low == -1) and np.all(space.high == 1)):
        return f"its observation space is {space}, and the env's is a Box from -1 to 1"
    if not isinstance(last_seen, np.ndarray) or last_seen.ndim != 2:
        return None
    if any(encoder.could_be_seen(last_seen) for encoder in (station_encoder, family_encoder, network_encoder)):
        return None
    return "the last observations that it saw are none that the env gives"


class AgentInfo:
    """An agent under its name. The agent of a built-in policy is that policy's name, until the scenario is known."""

    def __init__(self, name: str, agent: Any, wrapper: Wrapper | None = None) -> None:
        self.name = name
        self.agent = agent
        self.wrapper = wrapper
        self.takes_batches: bool | None = None
        """Whether ``predict`` takes a batch of observations, once that has been tried."""
        self.why_not_tabular: str | None = None
        """Set once an audit has failed, so that the other stations of a suite need none."""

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

    @cached_property
    def trial_agent(self) -> Any:
        """A copy for probes and audits, so that they leave no trace in any memory that the agent keeps itself."""
        if self.is_a_model or self.sb3_policy is not None:
            return self.agent
        try:
            return copy.deepcopy(self.agent)
        except Exception:  # whatever a user's attribute raises
            return self.agent

    @cached_property
    def model_stack(self) -> CopiedStack | None:
        """The env of a Stable-Baselines3 model, if it has one of ours."""
        if not self.is_a_model or self.agent.get_env() is None:
            return None
        return stack_of(self.agent.get_env())

    @cached_property
    def stack(self) -> Stack:
        """What it plays through."""
        if self.wrapper is not None:
            return FunctionStack(self.wrapper)
        if self.model_stack is None:
            return Stack()
        self._of_its_envs("wrapper_names", "wrappers", "wrapper")
        return self.model_stack

    def _of_its_envs(self, attribute: str, plural: str, argument: str) -> Any:
        """Return what all the model's envs have in common, or None if it has none. Refuse envs that differ."""
        if self.model_stack is None:
            return None
        first, *others = (getattr(env, attribute) for env in self.model_stack.envs)
        if any(other != first for other in others):
            raise InputError(f"its envs have different {plural}; say which to score it with by giving {argument}")
        return first

    @property
    def scenario(self) -> Scenario | Network | None:
        """The scenario that it was made for, if that is known."""
        declared = getattr(self.agent, "scenario", None)
        if isinstance(declared, Scenario | Network):
            return declared
        scenario: Scenario | Network | None = self._of_its_envs("scenario", "scenarios", "scenario")
        return scenario

    @property
    def known_scenarios(self) -> list[Scenario | Network]:
        """Every scenario that it is known to be made for."""
        known = [getattr(self.agent, "scenario", None)]
        if self.model_stack is not None:
            known += [env.scenario for env in self.model_stack.envs]
        return [each for each in known if isinstance(each, Scenario | Network)]

    @property
    def action_mode(self) -> str | None:
        """The action mode that it was made for, if that is known."""
        declared = getattr(self.agent, "action_mode", None)
        mode: str | None = declared or self._of_its_envs("action_mode", "action modes", "a model of one mode")
        return mode

    @property
    def env_id(self) -> str | None:
        """The env whose observations and actions it uses, if that is known."""
        if declared := getattr(self.agent, "env_id", None):
            return checked_env_id(declared)
        env_id: str | None = self._of_its_envs("env_id", "ids", "a model of one env")
        return env_id

    @property
    def warning(self) -> str | None:
        """Why an agent that has lost its env may not play here as it did there."""
        if self.wrapper is not None or self.model_stack is not None:
            return None
        if not self.is_a_model:
            if _is_library_method(self.agent, "predict"):
                return getattr(self.agent, "warning", None)
            return None
        if "action_masks" in inspect.signature(self.agent.predict).parameters:
            return "it may have been trained with action masks"
        return sign_of_other_inputs(self.agent.observation_space, getattr(self.agent, "_last_obs", None))


def predict_of(agent: Any) -> Callable[..., Any]:
    """Return an agent's ``predict``, or the agent itself if it is a plain function."""
    if inspect.isclass(agent):
        raise InputError(f"{agent.__name__} is a class; give an instance of it")
    predict: Callable[..., Any] = getattr(agent, "predict", agent)
    if not callable(predict):
        raise InputError(f"{type(agent).__name__} has no predict method, and is not a function")
    return predict
