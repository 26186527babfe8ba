"""Expensive solutions on disk, keyed by the station's numbers and the solver's version.

Files are replaced atomically, so concurrent runs at worst do the same work twice. A damaged file
fails its checksum and is computed again. The cache is never needed: any failure to use it is ignored.
"""

import contextlib
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from evswap_gym.base import atomic
from evswap_gym.simulation.station import Station

SOLVER_VERSION = 5
"""Raise this with any change that alters a solver's output."""
MIN_WORK_TO_CACHE = 5e8
"""Units of work, about a second."""

Arrays = dict[str, Any]


def folder() -> Path:
    return Path(os.environ.get("EVSWAP_CACHE_DIR") or platformdirs.user_cache_dir("evswap-gym"))


def _key(station: Station, settings: tuple[object, ...]) -> str:
    sizes = (station.batteries, station.chargers, station.penalty, station.scenario.initial_depleted, station.on_grid)
    tables = (
        *station.timetable,
        station.first_piece,
        station.regimes.initial,
        station.final_costs,
        station.phases.initial,
        station.phases.rates,
    )
    digest = hashlib.sha256(repr((SOLVER_VERSION, settings, sizes, [each.shape for each in tables])).encode())
    for table in tables:
        digest.update(table.tobytes())
    return digest.hexdigest()


def disk_cached(station: Station, settings: tuple[object, ...], work: float, compute: Callable[[], Arrays]) -> Arrays:
    """The result of ``compute``, from disk if it is there."""
    if work < MIN_WORK_TO_CACHE:
        return compute()
    path = folder() / f"{_key(station, settings)}.npz"
    # Damage shows as an error of zipfile, zlib, numpy or its header parser, with no common base.
    with contextlib.suppress(Exception), path.open("rb") as stream, np.load(stream, allow_pickle=False) as stored:
        if set(stored.files) == {*stored["names"].tolist(), "names"}:
            return {name: stored[name] for name in stored["names"].tolist()}
    arrays = compute()
    with contextlib.suppress(OSError), atomic.replacing(path) as target:
        np.savez_compressed(target, names=list(arrays), **arrays)
    return arrays
