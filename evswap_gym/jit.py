"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Kernels release the GIL and are spread over Python threads. Numba's own parallel=True is
# avoided: once it has run, a forked child that uses it dies under GNU OpenMP.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Kernel) -> Kernel:
    """Compile on first use, and keep the result on disk if any cache folder is writable.

    Numba notices changes to the kernel's own file only, so its callees must stand in that file.
    """
    try:
        return cast(Kernel, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Kernel, numba.njit(**_OPTIONS)(function))


def inlined(function: Kernel) -> Kernel:
    """A part of a kernel, merged into its caller so that passing arrays to it costs nothing."""
    return cast(Kernel, numba.njit(inline="always", **_OPTIONS)(function))
