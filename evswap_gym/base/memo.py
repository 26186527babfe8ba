"""Results that are shared for the length of one job, such as a file that all the stations of a network name."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from evswap_gym.base.context import setting

Result = TypeVar("Result")
_RESULTS: ContextVar[dict[Hashable, Any] | None] = ContextVar("results", default=None)


@contextmanager
def sharing_results() -> Iterator[None]:
    """Within the block, ``shared`` computes each result once. An inner block shares the outer one's."""
    outer = _RESULTS.get()
    with setting(_RESULTS, {} if outer is None else outer):
        yield


def shared(key: Hashable, compute: Callable[[], Result]) -> Result:
    """Return the result of ``compute``, or the one that this key had earlier in the block."""
    results = _RESULTS.get()
    if results is None:
        return compute()
    if key not in results:
        results[key] = compute()
    result: Result = results[key]
    return result
