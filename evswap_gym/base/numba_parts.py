"""The parts of Numba that are not public, and whether the installed version has them.

``jit`` falls back on Numba's public way for each one that is missing, with the same results.
`python scripts/speed.py numba` measures what each one gains.
"""

import importlib
from functools import reduce
from typing import Any

NO_REFERENCE_COUNTS = "no reference counts"
TABLE_VIEWS = "table views"
FORGIVING_CACHE = "forgiving cache"
COMPILE_EVENTS = "compile events"

NEEDS = {
    NO_REFERENCE_COUNTS: ["numba.core.cpu:CPUTargetOptions._nrt"],
    TABLE_VIEWS: ["numba.np.arrayobj:make_array", "numba.np.arrayobj:populate_array", "numba.core.cgutils:voidptr_t"],
    FORGIVING_CACHE: [f"numba.core.caching:Cache.{name}" for name in ("load_overload", "save_overload", "flush")],
    COMPILE_EVENTS: ["numba.core.event:register", "numba.core.event:Listener"],
}
"""What each shortcut uses, as module:attribute."""


def find(name: str) -> Any:
    """Return the object that module:attribute names, or None if there is none."""
    module, attribute = name.split(":")
    try:
        return reduce(getattr, attribute.split("."), importlib.import_module(module))
    except (ImportError, AttributeError):
        return None


present = {shortcut for shortcut, names in NEEDS.items() if all(find(name) is not None for name in names)}
