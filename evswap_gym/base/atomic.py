"""Writing files so that a reader, or a crash, never finds half of one."""

import contextlib
import csv
import io
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from evswap_gym.errors import InputError

PARTIAL_SUFFIX = ".partial"
_CLUTTER = (".ds_store", "thumbs.db", "desktop.ini", ".directory", ".localized", ".gitkeep")


def entries(folder: Path) -> list[Path]:
    """Return what a folder holds, without the files that a file manager leaves in it."""
    return [each for each in folder.iterdir() if each.name.lower() not in _CLUTTER and not each.name.startswith("._")]


def _is_a_stream(path: Path) -> bool:
    """Return whether a path names a pipe or a device, which must be written to and not replaced."""
    if path.as_posix() in ("/dev/stdout", "/dev/stderr") or path.parent.as_posix() in ("/dev/fd", "/proc/self/fd"):
        return True
    return path.exists() and not path.is_file() and not path.is_dir()


def scratch_folder(beside: Path) -> tempfile.TemporaryDirectory[str]:
    """Return a temporary folder beside a path. Unlike a temporary file, a file in it has the usual permissions."""
    return tempfile.TemporaryDirectory(PARTIAL_SUFFIX, ".", beside.parent, ignore_cleanup_errors=True)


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
        scratch_folder(folder / path.name).cleanup()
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
    try:
        with scratch_folder(target) as folder:
            scratch = Path(folder, "content")
            with scratch.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            with contextlib.suppress(OSError):
                shutil.copymode(target, scratch)
            scratch.replace(target)
    except OSError as error:
        if error.errno:
            error.filename = str(path)  # and not the scratch file's
            error.filename2 = None
        raise


def write(path: str | Path, content: str | bytes) -> None:
    """Write a whole file, text as UTF-8."""
    with replacing(path) as stream:
        stream.write(content.encode() if isinstance(content, str) else content)


def write_csv(path: str | Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write a line for each row. Text that a spreadsheet would run as a formula is marked as text."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
    write(path, text.getvalue())


def _cell(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    if isinstance(value, float):
        return f"{value:.10g}"
    return value
