"""Saying on a terminal what a wait is for, where no share of the work can be told."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 1.0


def notify(what: str) -> None:
    """Tell the user what is being waited for."""
    if sys.stderr is not None and sys.stderr.isatty():
        print(f"{what} ...", file=sys.stderr, flush=True)


@contextmanager
def waiting(what: str) -> Iterator[None]:
    """Says nothing if the block is quick."""
    timer = threading.Timer(_QUIET_SECONDS, notify, [what])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
