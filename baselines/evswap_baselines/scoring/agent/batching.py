"""Observations and actions as batches. Each is an array, or a dict or a tuple of them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np


def map_arrays(function: Callable[..., Any], *values: Any) -> Any:
    """Apply a function to the arrays that stand at the same place in each of the values."""
    first = values[0]
    if first is None:
        return None
    if isinstance(first, Mapping):
        return {key: map_arrays(function, *(value[key] for value in values)) for key in first}
    if isinstance(first, tuple):
        return tuple(map_arrays(function, *parts) for parts in zip(*values, strict=True))
    return function(*values)


def stacked(values: Sequence[Any]) -> Any:
    """Return a new batch with these rows."""
    return map_arrays(lambda *rows: np.array(rows), *values)


def row_of(batch: Any, row: int) -> Any:
    """Return one row of a batch."""
    return map_arrays(lambda array: array[row], batch)


def are_equal(one: Any, other: Any) -> bool:
    """Return whether two observations or actions are the same in every entry."""
    verdicts: list[bool] = []
    map_arrays(lambda own, others: verdicts.append(np.array_equal(own, others)), one, other)
    return all(verdicts)


def as_array(value: Any) -> Any:
    """Return what a user's code gave as a new array. It may be a tensor, with or without a gradient."""
    if hasattr(value, "detach"):
        value = value.detach().cpu().numpy()
    return np.array(value)
