"""The run folder: config.json, a file of its stations, model.zip and tensorboard/.

No file names a path, so the folder can be moved. model.zip is an ordinary SB3 zip with one more member,
which says how far training has come. It is replaced atomically, so it is always a whole checkpoint.
"""

import contextlib
import io
import json
import shutil
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
from stable_baselines3.common.base_class import BaseAlgorithm

from evswap_agents.config import FORMAT_VERSIONS, RunConfig
from evswap_gym import Family, InputError, Network, Scenario, load_scenario
from evswap_gym.base import atomic
from evswap_gym.errors import error_context
from evswap_gym.families.family import load_family
from evswap_gym.ids import FAMILY_ENV, NETWORK_ENV, STATION_ENV
from evswap_gym.loading.documents import read_document
from evswap_gym.model.network import model_keys
from evswap_gym.tasks import Stations

PROGRESS_MEMBER = "evswap.json"
_STATION_FILES = {STATION_ENV: "scenario.json", FAMILY_ENV: "family.json", NETWORK_ENV: "network.json"}
_LOCK = ".lock"
# Rollout state, which would be stale on loading.
_NOT_SAVED = ["_last_obs", "_last_episode_starts", "_last_original_obs", "ep_info_buffer", "ep_success_buffer"]


@contextlib.contextmanager
def reading_zip(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with a damaged checkpoint into one clear error."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, json and torch each have their own
        detail = str(error).partition("\n")[0][:120] or type(error).__name__
        raise InputError(f"{path} is corrupt, or is not a Stable-Baselines3 checkpoint ({detail})") from None


def check_free(folder: Path) -> None:
    """Raise ``InputError`` unless a folder is new or empty."""
    if folder.exists() and (not folder.is_dir() or any(each.name != _LOCK for each in atomic.entries(folder))):
        hint = f", or continue that run with --resume {folder}" if (folder / "config.json").exists() else ""
        raise InputError(f"{folder} already exists and is not an empty folder; choose another{hint}")


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other writers out of the folder."""
    try:
        with filelock.FileLock(folder / _LOCK, blocking=False):
            yield
    except filelock.Timeout:
        raise InputError(f"{folder} is being written by another process") from None


def stations_file(config: RunConfig) -> str:
    """Return the name of the file that holds a run's stations."""
    return _STATION_FILES[config.env_id]


def stored_stations(stations: Stations) -> str:
    """Return the content of that file."""
    if isinstance(stations, Family):
        return json.dumps(stations.env_arguments())
    return json.dumps(model_keys(stations))


def load_stored_stations(config: RunConfig, stored: dict[str, Any]) -> Stations:
    """Return the stations that this content stands for."""
    if config.env_id == FAMILY_ENV:
        return load_family(stored.get("family", []), stored.get("num_stations"), None, stored.get("start_station", 0))
    return load_scenario(stored)


@dataclass(frozen=True)
class Run:
    """A run folder: its settings, its stations and its latest checkpoint."""

    folder: Path
    config: RunConfig
    stations: Stations

    @property
    def scenario(self) -> Scenario | Network | None:
        """The run's one scenario, or None for a family."""
        if isinstance(self.stations, Family):
            return None
        return self.stations

    @property
    def model_path(self) -> Path:
        return self.folder / "model.zip"

    @property
    def tensorboard_path(self) -> Path:
        return self.folder / "tensorboard"

    @classmethod
    def create(cls, folder: Path, config: RunConfig, stations: Stations) -> "Run":
        """Make a run folder. If several processes try for one folder at once, one gets it."""

        def fill(target: Path) -> None:
            atomic.write(target / stations_file(config), stored_stations(stations))
            atomic.write(target / "config.json", config.model_dump_json(indent=2))

        check_free(folder)
        if folder.exists():
            with locked(folder):
                check_free(folder)
                fill(folder)
            return cls(folder, config, stations)
        # A new folder appears with both files or not at all.
        folder.parent.mkdir(parents=True, exist_ok=True)
        with atomic.scratch_folder(folder) as scratch:
            staging = Path(scratch, "run")
            fill(staging)
            try:
                staging.rename(folder)
            except OSError:
                raise InputError(f"{folder} has just been taken by another process; choose another") from None
        return cls(folder, config, stations)

    @classmethod
    def open(cls, folder: Path) -> "Run":
        """Open a run folder of any released format."""
        path = folder / "config.json"
        if not path.is_file():
            raise InputError(f"{folder} is not a run folder: it has no config.json")
        keys = read_document(path)
        with error_context(path):
            if keys.get("format_version") not in list(FORMAT_VERSIONS.values()):
                raise InputError(
                    f"format_version is {keys.get('format_version')!r}, and this release reads up to "
                    f"{max(FORMAT_VERSIONS.values())}; upgrade evswap-gym"
                )
            config = RunConfig.parse(keys)
        path = folder / stations_file(config)
        stored = read_document(path)
        with error_context(path):
            return cls(folder, config, load_stored_stations(config, stored))

    def tidy(self) -> None:
        """Clear away what a killed trainer left half written."""
        for leftover in self.folder.glob(f".*{atomic.PARTIAL_SUFFIX}"):
            shutil.rmtree(leftover, ignore_errors=True)

    def save(self, model: BaseAlgorithm, history: list[dict[str, Any]], path: Path | None = None) -> None:
        """Write a checkpoint atomically, with the scores so far. The default path is ``model_path``."""
        buffer = io.BytesIO()
        model.save(buffer, exclude=_NOT_SAVED)
        with zipfile.ZipFile(buffer, "a") as archive:
            progress = {
                "env_id": self.config.env_id,
                "bidding": self.config.setup.bidding,
                "action_mode": self.config.action_mode,
                "steps": model.num_timesteps,
                "history": history,
            }
            archive.writestr(PROGRESS_MEMBER, json.dumps(progress))
        atomic.write(path or self.model_path, buffer.getvalue())

    def progress(self) -> tuple[int, list[dict[str, Any]]]:
        """Return the steps taken at the last checkpoint, and the scores measured up to it."""
        if not self.model_path.exists():
            return 0, []
        with reading_zip(self.model_path), zipfile.ZipFile(self.model_path) as archive:
            progress = json.loads(archive.read(PROGRESS_MEMBER))
            return int(progress["steps"]), list(progress["history"])
