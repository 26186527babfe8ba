"""Finding and reading the files that a user names, and keeping a command from writing over one of them."""

import glob
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from evswap_gym.base.context import setting
from evswap_gym.base.limits import MAX_FILE_BYTES
from evswap_gym.errors import InputError, TooLargeError

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".xlsb", ".ods", ".json", ".jsonl")
_OUTPUTS: ContextVar[Mapping[str, Path] | None] = ContextVar("outputs", default=None)


def files_named(name: str, folder: Path) -> list[Path]:
    """Return the file of this name, the data files in a folder of this name, or the files that a pattern matches."""
    if not name.strip():
        return []
    if not (folder / name).exists():
        name = os.path.expanduser(name)  # noqa: PTH111 (Path.expanduser raises for "~prices.csv")
    if not (folder / name).exists():
        name = name.replace("\\", "/")  # it may have been written on Windows
    path = folder / name
    if path.is_dir():
        files = [each for each in path.iterdir() if each.is_file() and each.name[0] not in ".~"]
        found = [each for each in files if each.suffix.lower() in _SUFFIXES]
        if not found and len({each.suffix.lower() for each in files}) == 1:
            found = files
        return sorted(found)
    if not path.exists() and glob.has_magic(name):
        # The pattern may be absolute, which Path.glob refuses.
        return sorted(folder / each for each in glob.glob(name, root_dir=folder, recursive=True))  # noqa: PTH207
    return [path]


@contextmanager
def writing_to(outputs: Mapping[str, Path]) -> Iterator[None]:
    """Within the block, no input may be one of these files. Each is given under its flag."""
    with setting(_OUTPUTS, outputs):
        yield


def check_is_no_output(path: Path) -> None:
    """Raise ``InputError`` if an input is about to be written, under any name."""
    for flag, output in (_OUTPUTS.get() or {}).items():
        if output.exists() and path.exists() and output.samefile(path):
            raise InputError(f"{flag} would overwrite {path}, which is an input; give {flag} another name")


def check_names_no_output(value: object, folder: Path) -> None:
    """Do the same for each file that a path, a folder, a pattern or a list of them names, whether it is read or not."""
    if not _OUTPUTS.get():
        return
    if isinstance(value, list | tuple):
        for each in value:
            check_names_no_output(each, folder)
    elif isinstance(value, str | os.PathLike):
        for path in files_named(os.fspath(value), folder):
            check_is_no_output(path)


def check_size(name: object, size: int) -> None:
    """Raise ``TooLargeError`` if a file has too many bytes."""
    if size > MAX_FILE_BYTES:
        raise TooLargeError(
            f"{name} holds {size / 1e6:,.0f} MB; the limit is {MAX_FILE_BYTES / 1e6:.0f} MB. "
            "Cut it down to the rows and columns that you need."
        )


def read_bytes(path: Path) -> bytes:
    """Return a file's content, or raise ``InputError`` with the cause."""
    if not path.is_file():
        raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
    check_is_no_output(path)
    try:
        check_size(path, path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
