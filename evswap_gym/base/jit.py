"""How kernels are compiled."""

import contextlib
import gc
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar, cast

import numba

from evswap_gym.base import numba_parts
from evswap_gym.base.numba_parts import find, present
from evswap_gym.base.sources import source_digest
from evswap_gym.base.waiting import notify
from evswap_gym.errors import InputError

if numba.config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but the simulator and the solvers use operations that exist only in "
        "compiled code; unset it"
    )

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Kernels release the GIL and are spread over Python threads. Numba's own parallel=True is
# avoided: once it has run, a forked child that uses it dies under GNU OpenMP.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


class _WhileCompiling:
    """Says once why there is a wait, and pauses the garbage collector, which would take a seventh of it."""

    _said = False
    _outermost = None
    _collects = True

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if self._outermost is None and str(dispatcher.py_func.__module__).startswith("evswap_"):
            if not self._said:
                notify("Compiling: each part takes some seconds at its first use, and is then kept")
            self._said = True
            self._outermost = dispatcher
            self._collects = gc.isenabled()
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self._outermost:
            self._outermost = None
            if self._collects:
                gc.enable()


if numba_parts.COMPILE_EVENTS in present:
    _listener = type("WhileCompiling", (_WhileCompiling, find("numba.core.event:Listener")), {})()
    find("numba.core.event:register")("numba:compile", _listener)


class _ForgivingCache:
    """Stands in front of a kernel's cache. One that cannot be read or written costs a compilation."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments)
        except Exception:  # pickle and LLVM have no common error
            with contextlib.suppress(OSError):
                self._cache.flush()  # so that the new result can take its place
            return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):  # it reads the index again, which may still be damaged
            self._cache.save_overload(*arguments)


def kernel(function: Kernel, allocates: bool = True) -> Kernel:
    """Compile a function on its first use, and keep the result on disk if any cache folder is writable."""
    # Numba names its cache files after the function, and looks for changes in the function's own file only.
    # But constants and callees from other files are compiled in too.
    function.__qualname__ += f"_{source_digest(function.__module__)}"
    options = dict(_OPTIONS)
    if numba_parts.NO_REFERENCE_COUNTS in present:
        options["_nrt"] = allocates
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return cast(Kernel, numba.njit(**options)(function))
    if numba_parts.FORGIVING_CACHE in present and hasattr(compiled, "_cache"):
        compiled._cache = _ForgivingCache(compiled._cache)  # noqa: SLF001 (Numba has no public way to reach it)
    return cast(Kernel, compiled)


def lean_kernel(function: Kernel) -> Kernel:
    """Compile a kernel that allocates nothing. It need not count references, which costs more than a short loop."""
    return kernel(function, allocates=False)


def inlined(function: Kernel) -> Kernel:
    """Compile a part of a kernel. It is merged into its caller, so that passing arrays to it costs nothing."""
    return cast(Kernel, numba.njit(inline="always", **_OPTIONS)(function))


def scalar_helper(function: Kernel) -> Kernel:
    """Compile a function of numbers that many kernels call. It is compiled once, and LLVM merges it into each."""
    return cast(Kernel, numba.njit(forceinline=True, **_OPTIONS)(function))


def interruptibly(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run a long kernel in a thread, so that this one hears Ctrl-C. The kernel then runs on, and is ignored."""
    result: Future[Any] = Future()

    def run() -> None:
        try:
            result.set_result(function(*arguments))
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return result.result()
