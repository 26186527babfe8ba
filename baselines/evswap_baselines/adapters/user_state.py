"""The state that playing a user's agent could change: random streams, and the mode of torch modules."""

import copy
import gc
import pickle
import random
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from evswap_gym.simulation.mixin import EnvMixin
from evswap_gym.simulation.simulator import Simulator
from evswap_gym.simulation.station import Station

_LIBRARIES = sys.stdlib_module_names | {"numpy", "scipy", "pandas", "pydantic", "numba", "torch", "gymnasium"}
_LIBRARIES |= {"stable_baselines3", "sb3_contrib", "evswap_gym", "evswap_baselines", "evswap_agents"}
_NOT_ENTERED = (str, bytes, int, float, type(None), np.ndarray, ModuleType, CodeType, EnvMixin, Simulator, Station)
_MOST_PARTS = 20_000
_MOST_ITEMS = 500


def _is_a(part: Any, *kinds: type) -> bool:
    return issubclass(type(part), kinds)  # isinstance would ask a proxy for its class


def names_in(code: CodeType) -> list[str]:
    """Return the global names and attributes that a function mentions, also in its inner functions."""
    inner = [name for constant in code.co_consts if isinstance(constant, CodeType) for name in names_in(constant)]
    return [*code.co_names, *inner]


def _held_by(part: Any) -> Sequence[Any]:
    if _is_a(part, type, FunctionType):
        is_a_library = str(part.__module__).partition(".")[0] in _LIBRARIES
        if _is_a(part, type):
            return [] if is_a_library else [*vars(part).values(), *part.__bases__]
        held = [part.__closure__, part.__defaults__, part.__kwdefaults__, vars(part)]
        if is_a_library:
            return held
        names = names_in(part.__code__)
        named = [part.__globals__.get(name) for name in names]
        modules = [each for each in named if _is_a(each, ModuleType) and each.__name__.split(".")[0] not in _LIBRARIES]
        return [*held, *named, *(vars(module).get(name) for module in modules for name in names)]
    return gc.get_referents(part)[:_MOST_ITEMS]


def parts_of(*owners: Any) -> list[Any]:
    """Return the objects that these hold, nearest first: attributes, items, and the variables that functions use."""
    found: dict[int, Any] = {}
    waiting = deque(owners)
    while waiting and len(found) < _MOST_PARTS:
        part = waiting.popleft()
        if id(part) not in found and not _is_a(part, *_NOT_ENTERED):
            found[id(part)] = part
            waiting.extend(_held_by(part))
    return list(found.values())


def _saved_streams(parts: Sequence[Any]) -> Iterator[tuple[Any, Callable[[Any], Any]]]:
    """Yield the state of each random generator among the parts, with the function that puts it back."""
    torch = sys.modules.get("torch")
    for part in parts:
        if _is_a(part, np.random.Generator):
            yield part.bit_generator.state, partial(setattr, part.bit_generator, "state")
        elif _is_a(part, np.random.RandomState):
            yield part.get_state(legacy=False), part.set_state
        elif _is_a(part, random.Random) and not _is_a(part, random.SystemRandom):
            yield part.getstate(), part.setstate
        elif torch and _is_a(part, torch.Generator):
            yield part.get_state(), part.set_state


def _torch_streams() -> list[Any]:
    torch = sys.modules.get("torch")
    if torch is None:
        return []
    if torch.cuda.is_initialized():
        return [torch.default_generator, *torch.cuda.default_generators]
    return [torch.default_generator]


def _global_streams() -> list[Any]:
    return [random.seed.__self__, np.random.random.__self__, *_torch_streams()]  # type: ignore[attr-defined]


def stream_states(parts: Sequence[Any] | None = None) -> list[bytes]:
    """Return something that changes with each draw from the generators among ``parts``, or from the global ones."""
    states = [state for state, _ in _saved_streams(_global_streams() if parts is None else parts)]
    return [state.numpy().tobytes() if hasattr(state, "numpy") else pickle.dumps(state) for state in states]


@contextmanager
def left_as_found(parts: Sequence[Any], seed: int) -> Iterator[None]:
    """Within the block the global streams are seeded, and the torch modules among ``parts`` are in evaluation mode.

    Afterwards those modules, the global streams and the generators among ``parts`` are as they were.
    """
    python_seed, numpy_seed, torch_seed = np.random.SeedSequence(seed, spawn_key=(0, 1)).generate_state(3).tolist()
    torch = sys.modules.get("torch")
    with ExitStack() as restore:
        for state, put_back in _saved_streams([*_global_streams(), *parts]):
            restore.callback(put_back, state)
        random.seed(python_seed)
        np.random.seed(numpy_seed)
        for generator in _torch_streams():
            generator.manual_seed(torch_seed)
        for module in [part for part in parts if torch and _is_a(part, torch.nn.Module)]:
            restore.callback(setattr, module, "training", module.training)
            module.training = False
            if vars(module).get("use_sde"):  # its distribution holds the exploration noise of the present rollout
                restore.callback(setattr, module, "action_dist", module.action_dist)
                module.action_dist = copy.copy(module.action_dist)
        yield
