"""The keys that say how to read a data file. ``evswap inspect`` takes the same ones as flags."""

import datetime
import os
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from contextvars import ContextVar
from numbers import Integral
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator

from evswap_gym.base.context import setting
from evswap_gym.base.validation import Count, Validated, Whole
from evswap_gym.errors import InputError, listing

_FLAG_FOR_KEYS: ContextVar[str | None] = ContextVar("flag", default=None)


def _as_name(value: Any) -> Any:
    """Return a path or a whole number as text. Anything else is left for validation to judge."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Integral) and not isinstance(value, bool):
        return str(value)
    return value


def _names(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return tuple(map(_as_name, value))
    if value is None:
        return ()
    return (_as_name(value),)


def _conditions(value: Any) -> Any:
    if not isinstance(value, Mapping):
        raise ValueError('must be a table such as { Name = "N.Y.C." }')
    return {
        column: tuple(map(str, wanted if isinstance(wanted, list | tuple) else [wanted]))
        for column, wanted in value.items()
    }


Names = Annotated[tuple[str, ...], BeforeValidator(_names)]
Column = Annotated[str, BeforeValidator(_as_name)]


class FileKeys(Validated):
    """The keys that every reader takes."""

    file: Names = ()
    series: Any = None
    """A pandas Series, in place of a file."""
    sheet: Names = ()
    header_row: Whole | None = None
    """Counted from 1, as an editor or a spreadsheet does. 0 says that there is none."""
    first_row: Count | None = None
    last_row: Count | None = None
    time_runs: Literal["down", "across"] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    where: Annotated[dict[str, tuple[str, ...]], BeforeValidator(_conditions)] = {}  # noqa: RUF012
    column: Column | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: str | None = None

    @classmethod
    def of(cls, source: Any, keys: Mapping[str, Any]) -> Self:
        """Return the keys that read a file or a pandas Series."""
        return cls.parse({**keys, "series" if hasattr(source, "to_frame") else "file": source})


class TimedKeys(FileKeys):
    """The keys of a file whose rows stand at a time."""

    time_column: Names = ()
    stamps: Literal["start", "end"] | None = None
    date: datetime.date | None = None
    """For a table of one day that has no column of dates."""


def key(name: str) -> str:
    """Return a key as messages name it, for readers of scenario files and of the command line alike."""
    if flag := _FLAG_FOR_KEYS.get():
        return f"{name} ({flag} {name}=...)"
    return f"{name} (--{name.replace('_', '-')})"


def keys_given_by(flag: str) -> AbstractContextManager[None]:
    """Within the block, messages name this flag, for a file whose keys have no flags of their own."""
    return setting(_FLAG_FOR_KEYS, flag)


def ask(problem: str, name: str, choices: Iterable[object]) -> InputError:
    """Return an error that names the key which settles a problem, and its choices."""
    return InputError(f"{problem}; set {key(name)} to one of {listing(choices)}")
