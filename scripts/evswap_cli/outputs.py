"""The one path of every command's ``--csv``, ``--plot`` and ``--html``.

They are checked before the work, never replace an input, and are saved before anything is printed.
"""

import io
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperCommand

_FLAGS = ("csv", "plot", "html")
_INPUTS = ("files", "arrivals", "actual", "durations", "targets")
"""The parameters that name data files."""
_NOT_CSV = (".toml", ".json", ".zip", ".xlsx", ".py")


class Command(TyperCommand):
    """A command whose outputs take that path, and whose long jobs show their progress."""

    def invoke(self, ctx: Any) -> Any:
        from evswap_gym.base.input_files import check_names_no_output, writing_to
        from evswap_gym.base.waiting import show_progress

        ctx.with_resource(show_progress())
        paths = {name: Path(os.path.expanduser(ctx.params[name])) for name in _FLAGS if ctx.params.get(name)}  # noqa: PTH111 (Path.expanduser raises for "~table.csv")
        if not paths:
            return super().invoke(ctx)
        _check(paths)
        ctx.params.update(paths)
        with writing_to({f"--{name}": path for name, path in paths.items()}), _printing_last():
            check_names_no_output([ctx.params.get(name) for name in _INPUTS], Path())
            return super().invoke(ctx)


class OnceOnly(Command):
    """Refuses an option that takes one value and is given several. The last would otherwise win unseen."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = self.make_parser(ctx).parse_args(list(args))[2]
        for each in given:
            if given.count(each) > 1 and not (each.multiple or getattr(each, "is_flag", False)):
                raise typer.BadParameter("it is given twice, and takes one value", param_hint=each.opts[0])
        return super().parse_args(ctx, args)


def _check(paths: dict[str, Path]) -> None:
    from evswap_gym.base.atomic import check_writable

    if "plot" in paths:
        from evswap_gym.base.drawing import check_figure_path

        check_figure_path(paths["plot"])
    if "csv" in paths and paths["csv"].suffix.lower() in _NOT_CSV:
        raise typer.BadParameter(f"{paths['csv']} is not a name for a CSV file", param_hint="--csv")
    if "html" in paths and paths["html"].suffix.lower() not in (".html", ".htm"):
        raise typer.BadParameter(f"{paths['html']} must end in .html", param_hint="--html")
    for path in paths.values():
        check_writable(path)
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise typer.BadParameter("it names the same file as another output", param_hint="--csv")


@contextmanager
def _printing_last() -> Iterator[None]:
    """Hold the output back, so that a reader who stops early loses no file. It is printed even if saving fails."""
    held = io.TextIOWrapper(io.BytesIO(), sys.stdout.encoding, errors="replace", newline="")
    try:
        with redirect_stdout(held):
            yield
    finally:
        held.seek(0)
        sys.stdout.write(held.read())


def saved(path: Path) -> None:
    """Report a saved file on standard error."""
    typer.echo(f"Saved {path}", err=True)


def save_table(path: Path | None, rows: Callable[[], Sequence[Mapping[str, Any]]]) -> None:
    """Write the rows as a CSV file, if a path was given."""
    if path:
        from evswap_gym.base.atomic import write_csv

        write_csv(path, rows())
        saved(path)


def save_plot(path: Path | None, draw: Callable[[Any], Any]) -> None:
    """Save a figure, if a path was given. ``draw`` is handed ``evswap_baselines.figures``, which is slow to load."""
    if path:
        from evswap_baselines import figures

        save_picture(path, draw(figures))


def save_picture(path: Path, figure: Any) -> None:
    """Save a figure that has been drawn, and report that."""
    from evswap_gym.base.drawing import save_figure

    save_figure(figure, path)
    saved(path)
