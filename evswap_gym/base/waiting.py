"""Telling the user of a wait: by a progress bar under ``show_progress``, or by a line where no share can be told."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from evswap_gym.base.context import setting

_UNTOLD_SECONDS = 1.0
Item = TypeVar("Item")

_display: ContextVar[Any] = ContextVar("display", default=None)
_inside_bar: ContextVar[bool] = ContextVar("inside_bar", default=False)
_QUIET_SECONDS = 0.5
_LOG_SECONDS = 10.0


def notify(what: str) -> None:
    """Tell the user what is being waited for."""
    if sys.stderr is not None and sys.stderr.isatty():
        print(f"{what} ...", file=sys.stderr, flush=True)


@contextmanager
def waiting(what: str) -> Iterator[None]:
    """Says nothing if the block is quick."""
    timer = threading.Timer(_UNTOLD_SECONDS, notify, [what])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


@contextmanager
def show_progress() -> Iterator[None]:
    """Within the block, long solves and training show progress on standard error."""
    from rich.console import Console  # an env alone does not need it
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    display = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    with setting(_display, display):
        yield


@contextmanager
def bar(label: str) -> Iterator[Callable[..., None]]:
    """Yields ``update(share_done, label=None)``. Away from a terminal it logs a line now and then.

    There Rich itself prints nothing until a bar is done, so the log of an hour's training would stay empty.
    """
    display = _display.get()
    nested = _inside_bar.get()
    task = None
    # A log keeps every line, so there a part of a larger job speaks only if it is slow itself.
    is_a_logged_part = nested and display and not display.console.is_terminal
    due = time.monotonic() + (_LOG_SECONDS if is_a_logged_part else _QUIET_SECONDS)

    def update(share: float, new_label: str | None = None) -> None:
        nonlocal due, task
        if display is None or time.monotonic() < due:
            return
        text = new_label or label
        if not display.console.is_terminal:
            if share < 0.01:  # compiling is all that has happened
                return
            display.console.print(f"{text}: {share:.0%}", markup=False, highlight=False, soft_wrap=True)
            due = time.monotonic() + _LOG_SECONDS
            return
        if task is None:
            display.start()
            task = display.add_task(text, total=1.0)
        display.update(task, completed=share, description=text)

    _inside_bar.set(True)
    try:
        yield update
    finally:
        _inside_bar.set(nested)
        if display is not None and task is not None:
            display.remove_task(task)
            if not display.tasks:
                display.stop()


def track(items: Sequence[Item], label: str) -> Iterator[Item]:
    """Yield the items under a progress bar, if progress is shown."""
    with bar(label) as update:
        for done, item in enumerate(items):
            update(done / len(items))
            yield item
