"""The entry point. Commands import what they need when they run, so that ``--help`` is quick."""

import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any

import typer

from evswap_cli.model import solving
from evswap_cli.outputs import Command, OnceOnly
from evswap_cli.planners import backtesting, inspecting, planning
from evswap_cli.researchers import evaluating, learning, reporting

app = typer.Typer(
    help="Solve EV battery-swap stations exactly, score agents against the optimum, and plan a station of your own.\n\n"
    "For researchers: train, evaluate, benchmark and report.\n\n"
    "For planners: inspect, plan, bill, size, replay and backtest.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
command: Any
for command in (learning.train, evaluating.evaluate, learning.benchmark, reporting.report):
    app.command(cls=Command)(command)
for command in (planning.plan, planning.bill, planning.size, planning.replay, backtesting.backtest):
    app.command(cls=OnceOnly)(command)
for command in (solving.solve, solving.scenarios, solving.reproduce):
    app.command(cls=Command)(command)
app.add_typer(inspecting.app, name="inspect")


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        from evswap_gym import __version__

        print(f"evswap {__version__}")
        raise typer.Exit


@app.callback()
def _common_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Take the options that stand before a command."""


def _show_warning(shown: set[str], message: Warning | str, *details: Any) -> None:
    """Print each warning once. A command may load a scenario, or make its env, several times."""
    subject = str(message).partition(" leaves out ")[0]
    if subject not in shown:
        shown.add(subject)
        print(f"warning: {message}", file=sys.stderr)


def _fail(message: str) -> int:
    print(f"error: {' '.join(message.split())}", file=sys.stderr)
    return 2


def run(arguments: Sequence[str]) -> int:
    """Run one command, and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, set())
            return int(app(list(arguments) or ["--help"], prog_name="evswap", standalone_mode=False) or 0)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except Exception as error:
        from evswap_gym import InputError

        if isinstance(error, InputError):
            return _fail(str(error))
        if hasattr(error, "format_message"):  # a usage error; its class depends on Typer's version
            return _fail(error.format_message())
        raise


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    sys.exit(run(sys.argv[1:]))
