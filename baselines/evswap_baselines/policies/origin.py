"""What an agent tells of itself: where it was trained, and whether it is a plain Stable-Baselines3 network.

Stable-Baselines3 is never imported here. Its objects are known by the modules of their classes and methods.
"""

import inspect
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from evswap_baselines.policies.layers import Layers, layers_of
from evswap_baselines.policies.view import FamilyView, View
from evswap_gym import DataWarning, InputError, Scenario
from evswap_gym.base.limits import MAX_MASK_PHASES
from evswap_gym.errors import listing
from evswap_gym.families import outlook
from evswap_gym.simulation.dispatch import ACTION_MODES
from evswap_gym.simulation.observation import could_be_seen, observer_of
from evswap_gym.simulation.station import Station

_LIBRARIES = ("stable_baselines3", "sb3_contrib", "evswap_agents")


def _is_a_librarys(owner: Any, method: str) -> bool:
    function = getattr(type(owner), method, None)
    overridden = method in getattr(owner, "__dict__", ())
    return not overridden and str(getattr(function, "__module__", "")).partition(".")[0] in _LIBRARIES


def other_inputs(space: Any, last_seen: Any) -> str | None:
    """What shows that a model was trained on other observations than the env's own, if anything does."""
    if not (isinstance(space, spaces.Box) and np.all(space.low == -1) and np.all(space.high == 1)):
        return f"its observation space is {space}, and the env's is a Box from -1 to 1"
    if (
        isinstance(last_seen, np.ndarray)
        and last_seen.ndim == 2
        and not (could_be_seen(last_seen) or outlook.could_be_seen(last_seen))
    ):
        return "the last observations that it saw are none that the env gives"
    return None


@dataclass(frozen=True, eq=False)
class Origin:
    agent: Any

    @cached_property
    def _is_a_model(self) -> bool:
        return any(kind.__module__ == "stable_baselines3.common.base_class" for kind in type(self.agent).__mro__)

    @cached_property
    def network(self) -> Any:
        """The network, if ``predict`` is Stable-Baselines3's own all the way down to it. It then has no secrets."""
        if _is_a_librarys(self.agent, "predict"):
            network = getattr(self.agent, "policy", self.agent)
        else:
            network = None
        if _is_a_librarys(network, "predict") and _is_a_librarys(network, "_predict"):
            return network
        return None

    @cached_property
    def layers(self) -> Layers | None:
        """The env of a Stable-Baselines3 model, if it has one of ours."""
        if self._is_a_model:
            env = self.agent.get_env()
        else:
            env = None
        if env is None:
            return None
        return layers_of(env)

    @property
    def scenario(self) -> Scenario | None:
        own = getattr(self.agent, "scenario", None)
        if isinstance(own, Scenario):
            return own
        if self.layers:
            return self.layers.scenario
        return None

    @property
    def action_mode(self) -> str | None:
        return getattr(self.agent, "action_mode", None) or (self.layers.action_mode if self.layers else None)

    @property
    def doubt(self) -> str | None:
        """Why a model that has lost its env may not play here as it did there."""
        if self.layers is not None or not self._is_a_model:
            if _is_a_librarys(self.agent, "predict"):
                return getattr(self.agent, "doubt", None)
            return None
        if "action_masks" in inspect.signature(self.agent.predict).parameters:
            return "it may have been trained with action masks"
        return other_inputs(self.agent.observation_space, getattr(self.agent, "_last_obs", None))

    def warn(self) -> None:
        if self._is_a_model and self.doubt:
            message = f"{self.doubt}, so the score may not be that of the agent as trained. Load the model with its env"
            warnings.warn(message, DataWarning, stacklevel=2)

    def view(self, station: Station, action_mode: str) -> View:
        if self.layers is not None:
            return (FamilyView if self.layers.is_family else View)(station, action_mode)
        shape = getattr(getattr(self.agent, "observation_space", None), "shape", None)
        is_family = shape == (len(outlook.NAMES),) != (len(observer_of(station).names),)
        return (FamilyView if is_family else View)(station, action_mode)

    def fitting_mode(self, station: Station, preferred: str | None) -> str:
        """The action mode of an agent that does not record it, from its action space."""
        space = self.agent.action_space
        family = isinstance(self.view(station, "chargers"), FamilyView)
        modes = [
            mode for mode in ACTION_MODES if mode != "phases" or not (family or len(station.phases) > MAX_MASK_PHASES)
        ]
        offered = {mode: self.view(station, mode).action_space for mode in modes}
        fitting = [mode for mode in modes if same_actions(space, offered[mode])]
        if not fitting:
            spelled = ", ".join(f"{each} in {mode!r} mode" for mode, each in offered.items())
            raise InputError(f"its action space is {space}, but this scenario has {spelled}")
        if len(fitting) > 1 and (self._is_a_model or self.network is not None):
            raise InputError(
                f"its action space fits the modes {listing(fitting)}; say which with action_mode (--action-mode)"
            )
        if preferred in fitting:
            return preferred
        return fitting[0]


def same_actions(theirs: Any, ours: spaces.Space[Any]) -> bool:
    if isinstance(ours, spaces.Discrete):
        return (
            getattr(theirs, "n", None) == ours.n
            and getattr(theirs, "start", 0) == 0
            and not getattr(theirs, "shape", ())
        )
    return isinstance(theirs, spaces.Box) and theirs.shape == (1,) and (theirs.low[0], theirs.high[0]) == (-1, 1)
