"""Writing files so that a reader, or a crash, never finds half of one."""

import contextlib
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from evswap_gym.errors import InputError

PARTIAL_SUFFIX = ".partial"
_PAUSES_SECONDS = (0.02, 0.1, 0.4)
_CLUTTER = (".ds_store", "thumbs.db", "desktop.ini", ".directory", ".localized", ".gitkeep")


def entries(folder: Path) -> list[Path]:
    """Return what a folder holds, without the files that a file manager leaves in it."""
    return [each for each in folder.iterdir() if each.name.lower() not in _CLUTTER and not each.name.startswith("._")]


def _is_a_stream(path: Path) -> bool:
    """Return whether a path names a pipe or a device, which must be written to and not replaced."""
    if path.as_posix() in ("/dev/stdout", "/dev/stderr") or path.parent.as_posix() in ("/dev/fd", "/proc/self/fd"):
        return True
    return path.exists() and not path.is_file() and not path.is_dir()


def _scratch_in(folder: Path, name: str) -> Path:
    return folder / f".{name[:40]}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}"


def check_writable(path: Path) -> None:
    """Raise ``InputError`` if a file cannot be written here. Nothing is left behind."""
    try:
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if _is_a_stream(path):
            return
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
        folder = next(each for each in Path(os.path.realpath(path)).parents if each.exists())
        if not folder.is_dir():
            raise InputError(f"cannot write {path}: {folder.name} is a file, not a folder")
        scratch = _scratch_in(folder, path.name)
        scratch.touch()
        scratch.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


@contextlib.contextmanager
def replacing(path: str | Path) -> Iterator[BinaryIO]:
    """Open a scratch file that takes the place of ``path`` when the block ends without error.

    A link is followed, and the file keeps its permissions.
    """
    path = Path(path)
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if _is_a_stream(path):
        with path.open("ab") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = _scratch_in(target.parent, target.name)
    try:
        with scratch.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(target, scratch)
        _replace(scratch, target)
    except OSError as error:
        if error.errno:
            error.filename = str(path)  # and not the scratch file's
            error.filename2 = None
        raise
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink(missing_ok=True)


def _replace(scratch: Path, target: Path) -> None:
    """On Windows this fails while another program, such as a virus scanner, has the target open."""
    for pause in _PAUSES_SECONDS:
        with contextlib.suppress(PermissionError):
            scratch.replace(target)
            return
        time.sleep(pause)
    scratch.replace(target)


def write(path: str | Path, content: str | bytes) -> None:
    """Write a whole file, text as UTF-8."""
    with replacing(path) as stream:
        stream.write(content.encode() if isinstance(content, str) else content)
