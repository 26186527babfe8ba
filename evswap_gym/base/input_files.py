"""Finding and reading the files that a user names, and keeping a command from writing over one of them."""

import glob
import os
from collections.abc import Mapping
from contextlib import AbstractContextManager
from contextvars import ContextVar
from pathlib import Path

import chardetng_py
import webencodings

from evswap_gym.base.context import setting
from evswap_gym.base.limits import MAX_FILE_BYTES
from evswap_gym.errors import InputError, TooLargeError

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".xlsb", ".ods", ".json", ".jsonl")
_OUTPUTS: ContextVar[Mapping[str, Path] | None] = ContextVar("outputs", default=None)
_ADVICE = "save it as UTF-8, or for a data file set encoding (--encoding) to its own"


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


def writing_to(outputs: Mapping[str, Path]) -> AbstractContextManager[None]:
    """Within the block, no input may be one of these files. Each is given under its flag."""
    return setting(_OUTPUTS, outputs)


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


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return a file's text, in the given encoding or in the one that is detected."""
    return decode(read_bytes(path), path, encoding)


def decode(raw: bytes, name: object, encoding: str | None = None) -> str:
    """Return the text, with Unix line ends and no byte-order mark. This is the one place that decides an encoding."""
    try:
        if encoding:
            text = raw.decode(encoding)
        else:  # without the tld, a pound sign is taken for a Polish letter
            text, _ = webencodings.decode(raw, chardetng_py.detect(raw, allow_utf8=True, tld=b"uk"))
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        raise InputError(f"{name} is not valid text: {error}; {_ADVICE}") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{name} is not a text file in a usual encoding; {_ADVICE}")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
