"""What holds for the length of a block: settings, and results that are shared, such as a file that is named twice."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Value = TypeVar("Value")
Result = TypeVar("Result")
_RESULTS: ContextVar[dict[Hashable, Any] | None] = ContextVar("results", default=None)


@contextmanager
def setting(variable: ContextVar[Value], value: Value) -> Iterator[None]:
    """Give a context variable this value within the block, and its earlier one afterwards."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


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
    return results[key]
