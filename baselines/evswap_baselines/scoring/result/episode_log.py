"""The log of a training run: a folder in which each writer has a CSV file, with a line for each episode.

A file's first line is a comment that holds its ``Header`` as JSON. Each episode is written as soon as it ends, so a
killed run loses only its unfinished episodes. A writer holds a lock while it lives, which tells the other envs of its
run from a later run that is given the same folder.
"""

import hashlib
import json
import multiprocessing
import os
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

import filelock

from evswap_baselines.scoring.agent.guest import is_scoring
from evswap_baselines.scoring.measuring.recorder import Episode
from evswap_gym import InputError, __version__
from evswap_gym.base import atomic
from evswap_gym.base.validation import Count, Number, Validated
from evswap_gym.errors import warn
from evswap_gym.ids import TASKS_BY_ID
from evswap_gym.simulation.task import Task
from evswap_gym.tasks import make_task, stations_of

FORMAT_VERSION = 2
SUFFIX = ".episodes.csv"
COLUMNS = ("steps", "end_time", "cost", "optimum", "regret_base", "regret", "usual_start", "complete")
_LOCK_SUFFIX = ".lock"
_EPISODES_BEFORE_EVALUATION = 2
"""An env whose first step comes after another writer has finished so many episodes in each env is an evaluation env."""
EVALUATION_ENV = "began to play when the run was well under way, so it is taken for an evaluation env and not recorded"


@dataclass(frozen=True)
class TaskIdentity:
    """What an env plays. ``fingerprint`` changes with any key of its stations, and with its action mode."""

    env_id: str
    action_mode: str
    fingerprint: str

    @classmethod
    def of(cls, task: Task) -> "TaskIdentity":
        """Return the identity of a task, whatever id or arguments it was made from."""
        arguments = json.dumps(task.env_arguments(), sort_keys=True)
        return cls(task.env_id, task.action_map.mode, hashlib.sha256(arguments.encode()).hexdigest()[:16])

    @property
    def standard_task(self) -> str | None:
        """The id of the standard task that this is, if it is one."""
        for task in TASKS_BY_ID.values():
            if (task.kind, task.action_mode) == (self.env_id, self.action_mode) and identity_of(task.id) == self:
                return task.id
        return None


@cache
def identity_of(task_id: str) -> TaskIdentity:
    """Return the identity of a standard task."""
    task = TASKS_BY_ID[task_id]
    return TaskIdentity.of(make_task(stations_of(task), task.action_mode))


class Header(Validated):
    """What a log says about its writer. The keys that have a default came with format 2."""

    format_version: int
    evswap_version: str
    task: str | None
    """The id of the standard task, or None for any other env."""
    env_id: str
    action_mode: str
    fingerprint: str
    num_envs: Count
    start_time: Number
    program: int
    """The id of the process that was started by the user. Its workers have the same number."""
    stations: str = "custom"
    """The name or the file that the env was made from."""
    is_for_evaluation: bool = False

    @classmethod
    def read(cls, path: Path) -> "Header":
        """Read the header of a log, or raise ``InputError`` if it has none that this release can read."""
        with path.open("rb") as stream:
            line = stream.readline(10_000)
        try:
            keys = json.loads(line.decode("utf-8-sig").removeprefix("#"))
            if keys["format_version"] <= FORMAT_VERSION:
                return cls.parse(keys)
        except (ValueError, TypeError, KeyError):
            raise InputError(f"{path} does not begin with the header that RecordGap writes") from None
        raise InputError(f"{path} has format_version {keys['format_version']}, which is too new; upgrade evswap-gym")

    def is_under_way_after(self, episodes: int) -> bool:
        """Return whether, after so many whole episodes of this writer, an env that begins is an evaluation env."""
        return episodes >= _EPISODES_BEFORE_EVALUATION * self.num_envs

    @property
    def identity(self) -> TaskIdentity:
        """What the writer's envs played."""
        return TaskIdentity(self.env_id, self.action_mode, self.fingerprint)


def logs_in(folder: Path) -> list[Path]:
    """Return the logs that lie directly in a folder."""
    return sorted(path for path in folder.glob(f"*{SUFFIX}") if not path.name.startswith("."))


def _lock_of(log: Path) -> filelock.BaseFileLock:
    return filelock.FileLock(log.with_name(f".{log.name}{_LOCK_SUFFIX}"), blocking=False, thread_local=False)


def _has_a_live_writer(log: Path) -> bool:
    lock = _lock_of(log)
    if not Path(lock.lock_file).exists():
        return False
    try:
        with lock:
            return False
    except filelock.Timeout:
        return True


def _is_under_way(log: Path) -> bool:
    return Header.read(log).is_under_way_after(log.read_bytes().count(b",1\n"))


def name_of_stations(env: Any) -> str:
    """Return the name or the file's stem that ``gym.make`` was given for a bare env, or else "custom"."""
    arguments = env.spec.kwargs if env.spec else {}
    given = arguments.get("scenario", arguments.get("family"))
    return Path(given).stem if isinstance(given, str) else "custom"


class EpisodeLog:
    """One writer. It touches the disk from its first step on, as libraries build spare envs that never step.

    A copy that is made after the first reset writes nothing, because it imagines episodes that the run does not play.

    Args:
        folder: The run's folder.
        identities: What each of the writer's envs plays.
        stations: What the report is to call that, unless it is built in.
        resume: Whether to go on with a run that has no live writer.
    """

    def __init__(
        self, folder: str | os.PathLike[str], identities: Sequence[TaskIdentity], stations: str, resume: bool
    ) -> None:
        if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
            raise InputError(f"log_dir must be the path of a folder, not {folder!r}")
        if len(set(identities)) > 1:
            raise InputError("log_dir is for a run on one task, but these envs differ in their scenario or action mode")
        self.is_waiting = True
        """Whether the file is still to be opened."""
        self.has_been_reset = False
        self._folder = Path(folder).expanduser().resolve()
        self._identity = identities[0]
        self._num_envs = len(identities)
        self._stations = stations
        self._resume = resume
        self._stream: Any = None
        self._lock: filelock.BaseFileLock | None = None
        self._process = os.getpid()
        if self._folder.exists() and not self._folder.is_dir():
            raise InputError(f"log_dir must be a folder, and {self._folder} is a file")
        if logs_in(self._folder) and not is_scoring.get():
            with self._folder_locked():
                self._live_logs()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stream": None, "_lock": None, "is_waiting": self.is_waiting and not self.has_been_reset}

    @contextmanager
    def _folder_locked(self) -> Iterator[None]:
        lock = filelock.FileLock(self._folder / _LOCK_SUFFIX)
        try:
            lock.acquire()
        except OSError as error:
            raise InputError(f"log_dir {self._folder} cannot be locked ({error}); take one on a local disk") from None
        try:
            yield
        finally:
            lock.release()

    def _live_logs(self) -> list[Path]:
        """Return the logs that are being written, or raise ``InputError`` if the folder holds another run."""
        logs = logs_in(self._folder)
        live = [log for log in logs if _has_a_live_writer(log)]
        if logs and not live and not self._resume:
            raise InputError(
                f"{self._folder} holds the log of an earlier run; give each run a log_dir of its own, or pass "
                "resume=True to go on with that run"
            )
        if logs and Header.read(logs[0]).identity != self._identity:
            raise InputError(f"{self._folder} holds a run on another task; give each run a log_dir of its own")
        return live

    def check_task(self, identity: TaskIdentity) -> None:
        """Raise ``InputError`` if the env has turned to another task than the one that the log is for."""
        if identity != self._identity and not is_scoring.get():
            raise InputError("log_dir is for a run on one task, but the env has changed its scenario or action mode")

    def _open(self) -> None:
        """Claim a new file in the folder. That of an evaluation env gets its header, for the report, and no more."""
        parent = multiprocessing.parent_process()
        path = self._folder / f"{uuid.uuid4().hex[:12]}{SUFFIX}"
        self._folder.mkdir(parents=True, exist_ok=True)
        with self._folder_locked():
            live = self._live_logs()
            header = Header(
                format_version=FORMAT_VERSION,
                evswap_version=__version__,
                task=self._identity.standard_task,
                **asdict(self._identity),
                num_envs=self._num_envs,
                start_time=time.time(),
                program=parent.pid if parent and parent.pid else os.getpid(),
                stations=self._stations,
                is_for_evaluation=any(map(_is_under_way, live)),
            )
            atomic.write(path, f"#{header.model_dump_json()}\n{','.join(COLUMNS)}\n")
            self.is_waiting = False
            if header.is_for_evaluation:
                warn(f"this env in {self._folder} {EVALUATION_ENV}")
                return
            self._lock = _lock_of(path)
            self._lock.acquire()
            self._stream = path.open("ab")
            self._process = os.getpid()
            if live and Header.read(live[0]).program != header.program:
                warn(
                    f"this env joins the run in {self._folder}, which another program is writing. If it belongs to "
                    "another run, give it a log_dir of its own"
                )

    def write(self, episodes: Sequence[Episode]) -> None:
        """Append a line for each episode. The first call opens the file, so make one at the first step."""
        if is_scoring.get():
            return
        if self.is_waiting:
            self._open()
        if self._stream is None or self._process != os.getpid():
            return
        now = time.time()
        lines = [
            f"{each.steps},{now:.6f},{each.cost:.10g},{each.optimum:.10g},{each.regret_base:.10g},{each.regret:.10g},"
            f"{each.has_usual_start:d},{each.is_complete:d}\n"
            for each in episodes
        ]
        self._stream.write("".join(lines).encode())
        self._stream.flush()  # on a full disk this raises, and keeps the rest of the line for the next time

    def close(self) -> None:
        """Close the file, and give up its lock."""
        stream, self._stream = self._stream, None
        if stream is not None and self._lock is not None and self._process == os.getpid():
            self._lock.release()
            stream.close()

    def __del__(self) -> None:
        if getattr(self, "_stream", None) is not None:
            self.close()
