"""Calling an agent: for one observation as the plain loop does, or for a batch."""

import copy
import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from gymnasium import spaces

from evswap_baselines.scoring.agent.batching import as_array, row_of, stacked
from evswap_baselines.scoring.agent.fingerprint import Fingerprint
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


def _reset_of(agent: Any) -> Callable[[], Any] | None:
    """Return an agent's ``reset`` method, if it has one that needs no arguments."""
    with suppress(AttributeError, TypeError, ValueError):
        inspect.signature(agent.reset).bind()
        return agent.reset
    return None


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
        self._owner = agent.__self__ if inspect.ismethod(agent) else agent
        self._reset = _reset_of(self._owner)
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
        """Forget the recurrent state, and reset the agent. With ``decisions``, the episodes are already under way."""
        self._space = action_space
        self._state = None
        self._decisions = decisions
        if self._reset is not None and not decisions:
            self._reset()

    def act(self, observation: Any, masks: Any = None) -> Any:
        """Return the action for one observation. An agent that cannot take one gets a batch of one."""
        if self.takes_one is None:
            return self._first_action(observation, masks)
        if self.takes_one:
            return row_of(self._actions(observation, masks, 1), 0)
        return row_of(self._actions(stacked([observation]), stacked([masks]), 1), 0)

    def act_on_batch(self, observations: Any, masks: Any, count: int) -> Any:
        """Return an action for each of ``count`` rows. That this is what ``act`` would give is only a claim."""
        return self._actions(observations, masks, count)

    def _first_action(self, observation: Any, masks: Any) -> Any:
        """Try a single observation, and if that fails a batch of one. The call that failed must leave no trace."""
        before = Fingerprint(self.agent).memory
        attributes = getattr(self._owner, "__dict__", {})
        saved = dict(attributes)
        try:
            self.takes_one = True
            return self.act(copy.deepcopy(observation), masks)
        except Exception as error:  # the user's own code runs here
            error_of_one = error
        attributes.update(saved)
        has_a_trace = self._reset is None and Fingerprint(self.agent).memory != before
        self.begin(self._space)
        self.takes_one = False
        try:
            action = self.act(observation, masks)
        except Exception as error:  # of the two errors, ours comes from the call that went further
            if isinstance(error, InputError) and not isinstance(error_of_one, InputError):
                raise
            raise error_of_one from None
        if has_a_trace:
            raise InputError(
                f"it fails on a single observation ({type(error_of_one).__name__}: {error_of_one}), and that call has "
                "changed its state; let it take a single observation, or give it a reset method"
            )
        return action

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
