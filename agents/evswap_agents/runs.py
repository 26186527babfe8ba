"""The run folder: config.json, scenario.json, model.zip and tensorboard/.

No file names a path, so the folder can be moved. model.zip is an ordinary SB3 zip with one more member,
which says how far training has come. It is replaced atomically, so it is always a whole checkpoint.
"""

import contextlib
import io
import json
import shutil
import uuid
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
from stable_baselines3.common.base_class import BaseAlgorithm

from evswap_agents.config import FORMAT_VERSION, RunConfig
from evswap_gym import InputError, Scenario, load_scenario
from evswap_gym.base import atomic
from evswap_gym.errors import blaming
from evswap_gym.loading import read_document

PROGRESS_MEMBER = "evswap.json"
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
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        hint = f", or continue that run with --resume {folder}" if (folder / "config.json").exists() else ""
        raise InputError(f"{folder} already exists and is not an empty folder; choose another{hint}")


@dataclass(frozen=True)
class Run:
    folder: Path
    config: RunConfig
    scenario: Scenario

    @property
    def model_path(self) -> Path:
        return self.folder / "model.zip"

    @property
    def tensorboard_path(self) -> Path:
        return self.folder / "tensorboard"

    @classmethod
    def create(cls, folder: Path, config: RunConfig, scenario: Scenario) -> "Run":
        check_free(folder)
        # A new folder appears with both files or not at all.
        staging = folder if folder.exists() else folder.with_name(f".{folder.name}.{uuid.uuid4().hex[:8]}")
        atomic.write(staging / "scenario.json", json.dumps(scenario.to_dict()))
        atomic.write(staging / "config.json", config.model_dump_json(indent=2))
        if staging != folder:
            try:
                staging.rename(folder)
            except OSError:
                shutil.rmtree(staging)
                check_free(folder)
                raise
        return cls(folder, config, scenario)

    @classmethod
    def open(cls, folder: Path) -> "Run":
        path = folder / "config.json"
        if not path.is_file():
            raise InputError(f"{folder} is not a run folder: it has no config.json")
        keys = read_document(path)
        with blaming(path):
            if keys.get("format_version") != FORMAT_VERSION:
                raise InputError(
                    f"format_version is {keys.get('format_version')!r}, and this release reads {FORMAT_VERSION}; "
                    "upgrade evswap-gym"
                )
            config = RunConfig.parse(keys)
        return cls(folder, config, load_scenario(folder / "scenario.json"))

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other trainers out, and clear away what a killed one left half written."""
        try:
            with filelock.FileLock(self.folder / _LOCK, blocking=False):
                for leftover in self.folder.glob(f".*{atomic.PARTIAL_SUFFIX}"):
                    leftover.unlink()
                yield
        except filelock.Timeout:
            raise InputError(f"{self.folder} is being trained by another process") from None

    def save(self, model: BaseAlgorithm, history: list[dict[str, Any]]) -> None:
        buffer = io.BytesIO()
        model.save(buffer, exclude=_NOT_SAVED)
        with zipfile.ZipFile(buffer, "a") as archive:
            progress = {"action_mode": self.config.action_mode, "steps": model.num_timesteps, "history": history}
            archive.writestr(PROGRESS_MEMBER, json.dumps(progress))
        atomic.write(self.model_path, buffer.getvalue())

    def progress(self) -> tuple[int, list[dict[str, Any]]]:
        """The steps taken at the last checkpoint, and the scores measured up to it."""
        if not self.model_path.exists():
            return 0, []
        with reading_zip(self.model_path), zipfile.ZipFile(self.model_path) as archive:
            progress = json.loads(archive.read(PROGRESS_MEMBER))
            return int(progress["steps"]), list(progress["history"])
