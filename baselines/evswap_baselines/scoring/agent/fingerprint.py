"""A hash of all that an agent or its wrappers hold and refer to. If it stays the same, they have no memory.

It is the hash of a pickle that is never loaded. The user's classes, functions and modules go in by value, with their
attributes, closures and globals. The code of installed libraries counts as constant, unless the agent itself is
part of one.
"""

import copyreg
import dis
import gc
import hashlib
import io
import pickle
import random
import sys
import weakref
import zipfile
from functools import cached_property, lru_cache
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from evswap_baselines.scoring.agent.wrapper_copies import added_to, keeps_only_books

_OURS = {"evswap_gym", "evswap_baselines", "evswap_agents"}
_RL_LIBRARIES = {"torch", "gymnasium", "stable_baselines3", "sb3_contrib", "sbx", "pettingzoo", "supersuit", "tianshou"}
_LIBRARIES = sys.stdlib_module_names | _OURS | _RL_LIBRARIES
_LIBRARIES |= {"numpy", "scipy", "pandas", "pydantic", "numba", "sklearn", "jax", "jaxlib", "flax"}
_LEADS_ON = {"env", "venv", "envs", "_venv", "_stations", "obs_rms", "network_env", "simulator", "state", "policies"}
"""The attributes that count in a wrapper that only keeps books, and in this project's objects that are no agents."""
_BOOKS = {"training", "action_dist", "optimizer", "class_attributes", "_cached_spec", "reset_infos"}
"""The attributes of a library's networks and wrappers that change by themselves, and that no decision rests on."""
_FOR_LEARNING = {"env", "_vec_normalize_env", "replay_buffer", "rollout_buffer", "_logger"}
"""The same for a Stable-Baselines3 algorithm."""
_HOLDERS = (CellType, MappingProxyType, property, staticmethod, classmethod)
_MADE_IN_PYTHON = 1 << 9
"""The flag of a class that a class statement has made."""


def generator_state(value: Any) -> Any:
    """Return the state of a random generator, or None for any other value."""
    kind = type(value)  # isinstance would ask a proxy for its class
    torch = sys.modules.get("torch")
    if issubclass(kind, np.random.BitGenerator):
        return value.state
    if issubclass(kind, np.random.RandomState):
        return value.get_state(legacy=False)
    if issubclass(kind, random.Random) and not issubclass(kind, random.SystemRandom):
        return value.getstate()
    if torch and kind is torch.Generator:
        return value.get_state().tolist()
    return None


def _package(module_name: object) -> str:
    return str(module_name).partition(".")[0]


def _is_installed(package: str) -> bool:
    module = sys.modules.get(package)
    return "-packages" in str(getattr(module, "__file__", None) or getattr(module, "__path__", ""))


@lru_cache(maxsize=4096)
def _names_in(code: CodeType) -> tuple[frozenset[str], frozenset[str]]:
    """Return the globals that some code uses, and all that it could use as a name. Both include its inner functions."""
    used = {each.argval for each in dis.get_instructions(code) if each.opname.endswith(("_GLOBAL", "_NAME"))}
    mentioned = {*code.co_names, *(each for each in code.co_consts if isinstance(each, str))}
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            used |= _names_in(inner)[0]
            mentioned |= _names_in(inner)[1]
    if mentioned & {"globals", "modules"}:
        used |= mentioned
    return frozenset(used), frozenset(mentioned)


class _Hash:
    """A file that keeps only the hash and the length of what is written."""

    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.length = 0

    def write(self, content: Any) -> None:
        self.digest.update(content)
        self.length += memoryview(content).nbytes


class _Reader(pickle.Pickler):
    def __init__(self, file: Any, bare: Any) -> None:
        super().__init__(file, protocol=5)
        self.seen: list[Any] = []
        self.generators: list[Any] = []
        self.unreadable: str | None = None
        self._bare = bare
        self._modules: dict[str, ModuleType] = {}
        self._mentioned: set[str] = set()
        self.first_package: str | None = None

    def read(self, owner: Any) -> None:
        """Pickle an object, and then whatever its code names in the user's modules, until nothing new is named."""
        done: set[tuple[str, str]] = set()
        values = [owner]
        while values:
            self.dump(values)
            named = {(key, name) for key, module in self._modules.items() for name in vars(module)}
            new = sorted((key, name) for key, name in named - done if name in self._mentioned)
            values = [vars(self._modules[key])[name] for key, name in new if not name.startswith("__")]
            done.update(new)

    def reducer_override(self, value: Any) -> Any:
        if value is object or type(value) in copyreg.dispatch_table:
            return NotImplemented
        self.seen.append(value)
        try:
            state = self._state_of(value)
            if state is not NotImplemented:
                return object, (), [state]
            reduced = value.__reduce_ex__(5)
        except Exception:  # the user's own code runs here
            self.unreadable = self.unreadable or type(value).__name__
            return object, ()
        if isinstance(reduced, str):  # the name of a constant
            return object, (), [reduced]
        return reduced

    def _state_of(self, value: Any) -> Any:
        """Return what stands for a value, or ``NotImplemented`` where that is its usual pickle."""
        kind = type(value)
        if issubclass(kind, type):
            return self._state_of_class(value)
        if kind is FunctionType:
            return self._state_of_function(value)
        if issubclass(kind, ModuleType):
            self._note_module(value.__name__, value)
            return value.__name__
        if issubclass(kind, _HOLDERS):
            return gc.get_referents(value)
        if issubclass(kind, weakref.ref):
            return value()
        if issubclass(kind, cached_property):
            return value.func
        if generator_state(value) is not None:
            self.generators.append(value)
            return None
        if self._bare is not None and value is self._bare:
            return kind, added_to(value)
        if self._bare is not None and value is self._bare.simulator:
            return None
        return self._state_of_instance(value)

    def _is_the_users(self, module_name: object) -> bool:
        """Return whether a module is the user's. The first code that is met is, even if it is installed."""
        package = _package(module_name)
        if package in _LIBRARIES:
            return False
        self.first_package = self.first_package or package
        return package == self.first_package or not _is_installed(package)

    def _is_a_users_class(self, kind: type) -> bool:
        if kind.__module__ == "builtins":  # as is a class that exec has made
            return bool(kind.__flags__ & _MADE_IN_PYTHON)
        return self._is_the_users(kind.__module__)

    def _note_module(self, name: str, module: ModuleType) -> None:
        if self._is_the_users(name):
            self._modules[name] = module

    def _state_of_class(self, kind: type) -> Any:
        if not self._is_a_users_class(kind):
            return id(kind)
        own = {name: each for name, each in vars(kind).items() if not name.startswith(("__", "_abc_"))}
        return own, [each for each in vars(kind).values() if type(each) is FunctionType], kind.__bases__

    def _state_of_function(self, function: Any) -> Any:
        held = function.__closure__, function.__defaults__, function.__kwdefaults__, vars(function)
        if not self._is_the_users(function.__globals__.get("__name__")):
            return vars(function).get("__wrapped__") or (id(function.__code__), function.__closure__)
        used, mentioned = _names_in(function.__code__)
        self._mentioned |= mentioned
        for name in mentioned & sys.modules.keys():  # it may import them as it runs
            self._note_module(name, sys.modules[name])
        return id(function.__code__), held, [function.__globals__.get(name) for name in sorted(used)]

    def _state_of_instance(self, value: Any) -> Any:
        kind = type(value)
        torch = sys.modules.get("torch")
        if torch and issubclass(kind, torch.Tensor):
            return value.detach().cpu().contiguous().reshape(-1).view(torch.uint8).numpy()
        if torch and issubclass(kind, torch.jit.ScriptFunction):
            return id(value)
        if torch and issubclass(kind, torch.jit.ScriptModule):
            saved = io.BytesIO()
            torch.jit.save(value, saved)
            return [*value.parameters(), *value.buffers()], zipfile.ZipFile(saved).read("archive/data.pkl")
        attributes = getattr(value, "__dict__", {})
        if not self._is_a_users_class(kind):
            for name in ("__wrapped__", "_orig_mod"):  # a function or a network that is cached or compiled
                if (wrapped := attributes.get("_modules", attributes).get(name)) is not None:
                    return wrapped
            is_ours = _package(kind.__module__) in _OURS and not hasattr(kind, "predict")
            if is_ours or keeps_only_books(value):
                return id(value), [each for name, each in attributes.items() if name in _LEADS_ON]
        if any(_package(base.__module__) in _RL_LIBRARIES for base in kind.__mro__):
            left_out = _BOOKS | _FOR_LEARNING if hasattr(kind, "learn") else _BOOKS
            if attributes:
                return kind, {name: each for name, each in attributes.items() if name not in left_out}
        if self._is_a_users_class(kind) and FunctionType in (type(kind.__getstate__), type(kind.__reduce__)):
            return gc.get_referents(value)  # its own pickle may leave its memory out
        return NotImplemented


class Fingerprint:
    """The state of an object at one moment. If it is a wrapped env, the simulator of its ``bare`` env is left out.

    Attributes:
        memory: The hash of all but its random generators.
        generators: Those generators.
        draws: The hash of their states.
        unreadable: The name of a part whose state cannot be read, if there is one.
        parts: The objects that it holds.
        has_users_code: Whether it holds any code but that of the known libraries.
        work: About how many microseconds the hash takes.
    """

    def __init__(self, owner: Any, bare: Any = None) -> None:
        file = _Hash()
        reader = _Reader(file, bare)
        try:
            reader.read(owner)
        except Exception as error:  # such as a structure that is too deep
            reader.unreadable = f"part that raises {type(error).__name__}"
        self.memory = file.digest.digest()
        self.generators = reader.generators
        self.draws = pickle.dumps([generator_state(each) for each in reader.generators])
        self.unreadable = reader.unreadable
        self.parts = reader.seen
        self.has_users_code = reader.first_package is not None
        self.work = 10 * len(reader.seen) + file.length // 200


class StateWatch:
    """Compares an object's state with what it was at first.

    Attributes:
        first: Its first fingerprint.
        has_drawn: Whether a random generator of its own has been used.
        why_not_fixed: What shows that it has, or may have, a memory. It completes the words "the policy".
    """

    def __init__(self, owner: Any, bare: Any = None) -> None:
        self._watched = owner, bare
        self.first = Fingerprint(owner, bare)
        self.has_drawn = False
        self.why_not_fixed: str | None = None
        if self.first.unreadable:
            self.why_not_fixed = f"holds a {self.first.unreadable}, whose state cannot be read"

    def look(self) -> bool:
        """Take another fingerprint, and return whether the object has been the same in all so far."""
        if not self.why_not_fixed:
            now = Fingerprint(*self._watched)
            self.has_drawn |= now.draws != self.first.draws
            if now.memory != self.first.memory:
                self.why_not_fixed = "has memory: its state changes as it plays"
        return not (self.why_not_fixed or self.has_drawn)
