"""What is raised, or warned of, when the input is at fault."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A mistake in a scenario, file, name or argument. The message names the cause."""


class TooLargeError(InputError):
    """The job is past a stated limit. Raised before anything large is allocated."""


class UnexpectedKeywordError(InputError, TypeError):
    """An env was given a keyword that it does not take. Libraries that try keywords expect a ``TypeError``."""


class MissingPackageError(ModuleNotFoundError, InputError):
    """An optional package is needed, and is not installed."""


class DataWarning(UserWarning):
    """Part of a user's file was left out, filled in, or lies outside the model."""


def listing(choices: Iterable[object], most: int = 30) -> str:
    """Return the choices, quoted, on one line."""
    names = [repr(str(choice)) for choice in choices]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def unknown(what: str, name: object, choices: Iterable[str]) -> InputError:
    """Return an error for a name that is not among the choices, suggesting the nearest."""
    by_lower = {choice.lower(): choice for choice in choices}
    if nearest := difflib.get_close_matches(str(name).lower(), by_lower, n=1):
        return InputError(f"unknown {what} {name!r}; did you mean {by_lower[nearest[0]]!r}?")
    return InputError(f"unknown {what} {name!r}; choose from {listing(by_lower.values())}")


@contextmanager
def error_context(place: object) -> Iterator[None]:
    """Put the key or file at fault in front of any ``InputError``."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


@contextmanager
def missing_package(purpose: str, **to_install: str) -> Iterator[None]:
    """Say in one line what to install, if the block fails to import one of the modules named."""
    try:
        yield
    except ModuleNotFoundError as error:
        module = str(error.name).partition(".")[0]
        if module not in to_install:
            raise
        message = f"{purpose} needs {module}, which is not installed; install {to_install[module]}"
        raise MissingPackageError(message, name=module) from None


def warn(message: str) -> None:
    """Give a ``DataWarning``."""
    warnings.warn(message, DataWarning, stacklevel=2)
