"""Expensive solutions on disk, keyed by the station's numbers and the solver's source.

Files are replaced atomically, so concurrent runs at worst do the same work twice. A damaged file
fails its checksum and is computed again. The cache is never needed: any failure to use it is ignored.
"""

import contextlib
import dataclasses
import hashlib
import json
import os
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from evswap_gym import Network, Scenario
from evswap_gym.base import atomic
from evswap_gym.base.context import setting
from evswap_gym.base.sources import source_digest
from evswap_gym.model.network import model_keys
from evswap_gym.networks.feeder import Feeder
from evswap_gym.simulation.station import Station

MIN_WORK_TO_CACHE = 5e8
"""Units of work, about a second."""

Arrays = dict[str, Any]


_IS_ON = ContextVar("is_on", default=True)


@contextlib.contextmanager
def switched(on: bool) -> Iterator[None]:
    """Within the block, leave the cache alone unless ``on``. An inner block cannot switch it on again."""
    with setting(_IS_ON, on and _IS_ON.get()):
        yield


def folder() -> Path:
    """Return the folder of the solution cache."""
    return Path(os.environ.get("EVSWAP_CACHE_DIR") or platformdirs.user_cache_dir("evswap-gym"))


def _fingerprint(value: Any) -> bytes:
    """Return a digest of a value and of every field in it, so that no field of a station can be forgotten."""
    if isinstance(value, np.ndarray):
        parts = [repr((value.dtype.str, value.shape)).encode(), value.tobytes()]
    elif isinstance(value, Scenario | Network):
        parts = [json.dumps(model_keys(value), sort_keys=True).encode()]
    elif dataclasses.is_dataclass(value):
        parts = [_fingerprint(getattr(value, field.name)) for field in dataclasses.fields(value)]
    elif isinstance(value, tuple):
        parts = [_fingerprint(item) for item in value]
    else:
        parts = [repr(value).encode()]
    return hashlib.sha256(b"".join(parts)).digest()


def disk_cached(
    problem: Station | Feeder, settings: tuple[object, ...], work: float, compute: Callable[[], Arrays]
) -> Arrays:
    """Return the result of ``compute``, from disk if it is there.

    The key covers the source of the module that defines ``compute``, and of all the modules that it imports.
    """
    if work < MIN_WORK_TO_CACHE or not _IS_ON.get():
        return compute()
    key = _fingerprint((source_digest(compute.__module__), settings, problem)).hex()
    path = folder() / f"{key}.npz"
    # Damage shows as an error of zipfile, zlib, numpy or its header parser, with no common base.
    with contextlib.suppress(Exception), path.open("rb") as stream, np.load(stream, allow_pickle=False) as stored:
        if set(stored.files) == {*stored["names"].tolist(), "names"}:
            return {name: stored[name] for name in stored["names"].tolist()}
    arrays = compute()
    with contextlib.suppress(OSError), atomic.replacing(path) as target:
        np.savez_compressed(target, names=list(arrays), **arrays)
    return arrays
