"""Running a user's code so that it is seeded, writes to no run's log, and leaves the random streams as they were."""

import copy
import pickle
import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from evswap_baselines.scoring.agent.fingerprint import Fingerprint, generator_state
from evswap_gym.base.context import setting

is_scoring: ContextVar[bool] = ContextVar("is_scoring", default=False)
"""While it is set, no log is opened or written, as the episodes are no part of a run."""


def _torch_generators() -> list[Any]:
    torch = sys.modules.get("torch")
    if torch is None:
        return []
    if torch.cuda.is_initialized():
        return [torch.default_generator, *torch.cuda.default_generators]
    return [torch.default_generator]


def _global_generators() -> list[Any]:
    return [random.seed.__self__, np.random.random.__self__, *_torch_generators()]  # type: ignore[attr-defined]


def global_draws(with_pythons: bool) -> bytes:
    """Return something that changes with each draw from NumPy's or torch's global stream, and if asked Python's."""
    watched = [each for each in _global_generators() if with_pythons or not isinstance(each, random.Random)]
    return pickle.dumps([generator_state(each) for each in watched])


def _put_back(generators: list[Any], states: list[Any]) -> None:
    for generator, state in zip(generators, states, strict=True):
        if isinstance(generator, np.random.BitGenerator):
            generator.state = state
        elif isinstance(generator, random.Random):
            generator.setstate(state)
        elif isinstance(generator, np.random.RandomState):
            generator.set_state(state)
        else:
            generator.set_state(sys.modules["torch"].ByteTensor(state))


class Guest:
    """The random streams of one score. They go on from one ``playing`` block to the next.

    Args:
        held: The fingerprint of the user's code, which lists its generators and its torch modules.
        seed: Fixes the global streams.
    """

    def __init__(self, held: Fingerprint, seed: int) -> None:
        torch = sys.modules.get("torch")
        self._modules = [part for part in held.parts if torch and issubclass(type(part), torch.nn.Module)]
        self._generators = [*_global_generators(), *held.generators]
        self._seed = seed
        self._own_states: list[Any] | None = None
        self._is_playing = False

    def _seed_global_streams(self) -> None:
        seeds = np.random.SeedSequence(self._seed, spawn_key=(0, 1)).generate_state(3).tolist()
        random.seed(seeds[0])
        np.random.seed(seeds[1])
        for generator in _torch_generators():
            generator.manual_seed(seeds[2])

    def _leave(self, users_states: list[Any]) -> None:
        self._is_playing = False
        self._own_states = [generator_state(each) for each in self._generators]
        _put_back(self._generators, users_states)

    @contextmanager
    def playing(self) -> Iterator[None]:
        """Within the block the streams are the score's, and the torch modules are in evaluation mode."""
        if self._is_playing:
            yield
            return
        with setting(is_scoring, True), ExitStack() as restore:
            restore.callback(self._leave, [generator_state(each) for each in self._generators])
            self._is_playing = True
            if self._own_states is None:
                self._seed_global_streams()
            else:
                _put_back(self._generators, self._own_states)
            for module in [inner for outer in self._modules for inner in outer.modules() if inner.training]:
                restore.callback(setattr, module, "training", True)
                module.training = False
            for module in self._modules:
                if vars(module).get("use_sde"):  # its distribution holds the exploration noise of the present rollout
                    restore.callback(setattr, module, "action_dist", module.action_dist)
                    module.action_dist = copy.copy(module.action_dist)
            yield
