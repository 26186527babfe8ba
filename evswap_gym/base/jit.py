"""How kernels are compiled."""

import contextlib
import gc
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar, cast

import numba
import numba.extending
from llvmlite import ir
from numba.core import caching, cgutils, event
from numba.np.arrayobj import make_array, populate_array

from evswap_gym.base.sources import source_digest
from evswap_gym.base.waiting import notify
from evswap_gym.errors import InputError

if numba.config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but the simulator and the solvers use machine instructions that only "
        "Numba's compiler provides; unset it"
    )

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Kernels release the GIL and are spread over Python threads. Numba's own parallel=True is
# avoided: once it has run, a forked child that uses it dies under GNU OpenMP.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


class _WhileCompiling(event.Listener):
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


event.register("numba:compile", _WhileCompiling())


class _SourceKeyedFiles(caching.CompileResultCacheImpl):
    """Puts a digest of all the source that a kernel depends on into the names of its cache files.

    Numba looks at the kernel's own file only, although constants and callees from other files are compiled in.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._digest = source_digest(function.__module__)
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return str(super().get_filename_base(f"{fullname}-{self._digest}", abiflags))


class _SourceKeyedCache(caching.FunctionCache):
    """A damaged, full or read-only cache costs a compilation, and nothing more."""

    _impl_class = _SourceKeyedFiles

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # pickle and LLVM have no common error
            with contextlib.suppress(OSError):
                self.flush()  # so that the new result can take its place
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # it reads the index again, which may still be damaged
            super().save_overload(sig, data)


def kernel(function: Kernel, allocates: bool = True) -> Kernel:
    """Compile a function on its first use, and keep the result on disk if any cache folder is writable."""
    compiled = numba.njit(_nrt=allocates, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # no folder is writable
        compiled._cache = _SourceKeyedCache(function)  # noqa: SLF001 (Numba has no public way to key its cache)
    return cast(Kernel, compiled)


def lean_kernel(function: Kernel) -> Kernel:
    """Compile a kernel that allocates nothing. It need not count references, which costs more than a short loop."""
    return kernel(function, allocates=False)


def inlined(function: Kernel) -> Kernel:
    """Compile a part of a kernel. It is merged into its caller, so that passing arrays to it costs nothing."""
    return cast(Kernel, numba.njit(inline="always", **_OPTIONS)(function))


def entry_point(function: Any, *arguments: Any) -> Callable[..., Any]:
    """Return the kernel as compiled for arguments like these.

    A call then skips finding their types, and checks none.
    """
    return cast(Callable[..., Any], function.compile(tuple(map(numba.typeof, arguments))))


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


@numba.extending.intrinsic
def rows_in(typing_context: Any, memory: Any, first: Any, end: Any, kind: Any, width: Any) -> Any:
    """Called in a kernel: the bytes of ``memory`` from ``first`` up to ``end``, as whole rows of ``width`` entries.

    Nothing is checked. A slice, a view and a reshape do the same, but take a tenth of a second to compile each time.
    """
    table = numba.types.Array(kind.dtype, 2, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = make_array(memory)(context, builder, arguments[0])
        rows = make_array(table)(context, builder)
        entry = context.get_data_type(kind.dtype)
        start, stop, _, columns = arguments[1:]
        size = context.get_constant(numba.intp, context.get_abi_sizeof(entry))
        data = builder.gep(builder.bitcast(whole.data, cgutils.voidptr_t), [start])
        data = builder.bitcast(data, rows.data.type)
        stride = builder.mul(columns, size)
        populate_array(
            rows, data, [builder.udiv(builder.sub(stop, start), stride), columns], [stride, size], size, None
        )
        return rows._getvalue()  # noqa: SLF001 (how Numba's extensions return a structure)

    return table(memory, numba.intp, numba.intp, kind, numba.intp), generate


@numba.extending.intrinsic
def prefer_wide_vectors(typing_context: Any) -> Any:
    """Called in a kernel: let it use 512-bit registers where there are any. LLVM stops at 256 unless told."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')  # llvmlite lists no such attribute
        return context.get_dummy_value()

    return numba.types.none(), generate


@numba.extending.intrinsic
def publish_memory(typing_context: Any) -> Any:
    """Called in a kernel: a fence. Other threads see all that was written before it, and reads start afresh."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.fence("seq_cst")
        return context.get_dummy_value()

    return numba.types.none(), generate


@numba.extending.intrinsic
def yield_core(typing_context: Any) -> Any:
    """Called in a kernel: let another thread run. A call through ctypes would keep the kernel out of the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if sys.platform == "win32":
            name = "SwitchToThread"
        else:
            name = "sched_yield"
        builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.IntType(32), []), name), [])
        return context.get_dummy_value()

    return numba.types.none(), generate
