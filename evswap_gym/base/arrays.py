"""Array types for annotations, and how the objects that hold arrays are copied."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


class NeverCopied:
    """A base for objects that do not change. The copies of an env share them, as planners make many."""

    def __deepcopy__(self, memo: object) -> Self:
        return self


class WritesToItsArrays:
    """A base for objects that change their arrays in place. joblib hands large arrays to its workers read-only."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({name: _writable(value) for name, value in state.items()})


def _writable(value: Any) -> Any:
    if isinstance(value, np.ndarray) and not value.flags.writeable:
        return np.array(value)
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(_writable, value))
    return value
