"""Calling an agent: for one observation as the plain loop does, or for a batch."""

import copy
import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np
from gymnasium import spaces

from evswap_baselines.adapters.batching import as_array, row_of, stacked
from evswap_baselines.adapters.user_state import left_as_found, names_in, parts_of
from evswap_gym import InputError

_SB3_KEYWORDS = ("state", "episode_start", "deterministic")


def predict_of(agent: Any) -> Callable[..., Any]:
    """Return an agent's ``predict``, or the agent itself if it is a plain function."""
    if inspect.isclass(agent):
        raise InputError(f"{agent.__name__} is a class; give an instance of it")
    predict: Callable[..., Any] = getattr(agent, "predict", agent)
    if not callable(predict):
        raise InputError(f"{type(agent).__name__} has no predict method, and is not a function")
    return predict


def copy_of(value: Any) -> Any:
    """Return a copy of an agent that has a memory of its own, or the agent itself if it cannot be copied."""
    with suppress(Exception):  # whatever a user's attribute raises
        if not isinstance(value, FunctionType):
            return copy.deepcopy(value)
        used = {name: value.__globals__[name] for name in names_in(value.__code__) if name in value.__globals__}
        used = {name: each for name, each in used.items() if not isinstance(each, ModuleType)}
        contents = [cell.cell_contents for cell in value.__closure__ or ()]
        shared = {id(each): each for each in contents if isinstance(each, ModuleType)}
        used, contents, defaults = copy.deepcopy((used, contents, value.__defaults__), shared)
        cells = tuple(map(CellType, contents))
        twin = FunctionType(value.__code__, value.__globals__ | used, value.__name__, defaults, cells)
        twin.__kwdefaults__ = value.__kwdefaults__
        vars(twin).update(vars(value))
        return twin
    return value


class Actor:
    """Calls a ``predict`` that may lack Stable-Baselines3's keywords, and carries its recurrent state along.

    Args:
        agent: An object with ``predict``, or a function.
        deterministic: Passed on to ``predict``, if it takes that.
        takes_one: Whether ``predict`` takes a single observation. With None, the first observation shows it.
        exploration_rate: The probability of a random action in place of the agent's own.
    """

    def __init__(
        self, agent: Any, deterministic: bool, takes_one: bool | None = None, exploration_rate: float = 0.0
    ) -> None:
        self.agent = agent
        self.takes_one = takes_one
        self.has_state = False
        """Whether ``predict`` has returned a recurrent state."""
        self._predict = predict_of(agent)
        self._deterministic = deterministic
        self._exploration_rate = exploration_rate
        try:
            parameters = inspect.signature(self._predict).parameters
        except ValueError:  # a function written in C
            parameters = inspect.Signature().parameters
        takes_any = hasattr(agent, "predict") and any(each.kind is each.VAR_KEYWORD for each in parameters.values())
        self._keywords = [key for key in _SB3_KEYWORDS if takes_any or key in parameters]
        self._takes_masks = "action_masks" in parameters
        policy = getattr(agent, "policy", agent)
        self._noise_source = getattr(policy, "actor", policy)
        if deterministic or getattr(self._noise_source, "use_sde", False) is not True:
            self._noise_source = None

    def masks_in(self, env: Any) -> Any:
        """Return an env's present action masks, if it has any and the agent takes them."""
        if self._takes_masks:
            with suppress(AttributeError):
                return env.get_wrapper_attr("action_masks")()
        return None

    def begin(self, action_space: spaces.Space[Any], decisions: int = 0) -> None:
        """Forget the recurrent state, as new episodes begin. With ``decisions`` they are already under way."""
        self._space = action_space
        self._state = None
        self._decisions = decisions

    def act(self, observation: Any, masks: Any = None) -> Any:
        """Return the action for one observation. An agent that cannot take one gets a batch of one."""
        if self.takes_one is None:
            self.takes_one = self._can_take_one(observation, masks)
        if self.takes_one:
            return row_of(self._actions(observation, masks, 1), 0)
        return row_of(self._actions(stacked([observation]), stacked([masks]), 1), 0)

    def act_on_batch(self, observations: Any, masks: Any, count: int) -> Any:
        """Return an action for each of ``count`` rows. That this is what ``act`` would give is only a claim."""
        return self._actions(observations, masks, count)

    def _can_take_one(self, observation: Any, masks: Any) -> bool:
        """Try the first real observation on a copy of the agent, as a call that fails may have changed its memory."""
        errors = []
        for takes_one in (True, False):
            trial = Actor(copy_of(self.agent), self._deterministic, takes_one)
            trial.begin(self._space)
            try:
                with left_as_found(parts_of(self.agent), seed=0):
                    trial.act(copy.deepcopy(observation), masks)
                return takes_one
            except Exception as error:  # the user's own code runs here
                errors.append(error)
        # Neither works on the copy. The agent itself gets the one that came further, and raises its own error.
        return not isinstance(errors[1], InputError) or isinstance(errors[0], InputError)

    def _actions(self, observations: Any, masks: Any, count: int) -> Any:
        if self._noise_source is not None:
            self._resample_noise(count)
        given = self._state, np.full(count, self._decisions == 0), self._deterministic
        keywords = {key: value for key, value in zip(_SB3_KEYWORDS, given, strict=True) if key in self._keywords}
        if masks is not None:
            keywords["action_masks"] = masks
        answer = self._predict(observations, **keywords)
        self._decisions += 1
        shape = self._space.shape
        if shape is None:  # a wrapper's Dict or Tuple space, whose actions go on as they are
            return stacked([answer])
        if isinstance(answer, tuple) and len(answer) == 2 and not (shape == (2,) and np.ndim(answer[0]) == 0):
            answer, self._state = answer
            self.has_state |= self._state is not None
        actions = as_array(answer)
        if actions.size != count * math.prod(shape):
            raise InputError(
                f"predict gave {actions.size} numbers for {count} observation{'s' if count > 1 else ''}, but an "
                f"action of {self._space} has {math.prod(shape)}"
            )
        if isinstance(answer, bool):
            actions = actions.astype(np.int64)
        if self._exploration_rate:
            explores = np.random.random(count) < self._exploration_rate
            actions = np.where(explores, np.random.randint(self.agent.action_space.n, size=count), actions)
        return actions.reshape(count, *shape)

    def _resample_noise(self, count: int) -> None:
        """Give each episode of a sampling gSDE policy noise of its own, as often as in training."""
        every = getattr(self.agent, "sde_sample_freq", -1)
        if self._decisions == 0 or (every > 0 and self._decisions % every == 0):
            self._noise_source.reset_noise(count)
