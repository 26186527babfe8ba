"""Running one kernel on several cores, each on its own range of states."""

import contextlib
import ctypes
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from itertools import pairwise
from typing import Any

_MIN_WORK_PER_THREAD = 100_000
"""Units of work in one call. Waking a thread costs about as much as half of that."""
ALL_CORES = 1e9
"""So much work that every core is worth using."""


def cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def threads_for(work_per_call: float) -> int:
    """Return how many threads a kernel's call of this much work is worth."""
    return max(1, min(cores(), 8, int(work_per_call / _MIN_WORK_PER_THREAD)))


class ThreadPool(ThreadPoolExecutor):
    """Threads that last for one solve, so none is left over when a process forks."""

    def __init__(self, work_per_call: float) -> None:
        self.size = threads_for(work_per_call)
        super().__init__(max(1, self.size - 1))

    def even_bounds(self, count: int) -> list[int]:
        return [count * share // self.size for share in range(self.size + 1)]

    def run_ranges(self, kernel: Callable[..., Any], bounds: Sequence[int], *arguments: Any) -> None:
        """Call ``kernel(first, end, *arguments)`` for each range, and wait for all."""
        own, *others = pairwise(bounds)
        running = [self.submit(kernel, *span, *arguments) for span in others]
        kernel(*own, *arguments)
        for future in running:
            future.result()


class KernelBarrier:
    """Lets the threads of one kernel wait for each other. ``meet`` is a C function, which a kernel can call."""

    def __init__(self, threads: int) -> None:
        self._barrier = threading.Barrier(threads)
        self.meet = ctypes.CFUNCTYPE(None)(self._wait)

    def _wait(self) -> None:
        with contextlib.suppress(threading.BrokenBarrierError):
            self._barrier.wait()

    def run_ranges(self, kernel: Callable[..., Any], bounds: Sequence[int], *arguments: Any) -> None:
        """Call ``kernel(first, end, *arguments)`` for each range in a thread of its own, and wait for all.

        None runs in this thread. Ctrl-C would be raised inside its ``meet``, where it is lost.
        """
        with ThreadPoolExecutor(len(bounds) - 1) as threads:
            try:
                running = [threads.submit(kernel, *span, *arguments) for span in pairwise(bounds)]
                for future in as_completed(running):
                    future.result()
            except BaseException:
                self._barrier.abort()  # no thread is left waiting for one that never comes
                raise
