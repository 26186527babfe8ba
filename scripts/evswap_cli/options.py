"""Options that several commands share, and the parsing of their values."""

import functools
import inspect
import re
import tomllib
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

SCENARIO_HELP = "A built-in name (see `evswap scenarios`) or a TOML file."

Json = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
Plot = Annotated[Path | None, typer.Option(help="Save a figure as .png, .svg or .pdf.", metavar="FILE")]
Csv = Annotated[Path | None, typer.Option(help="Save the table as a CSV file.", metavar="FILE")]
ScenarioArgument = Annotated[str | None, typer.Argument(help=f"{SCENARIO_HELP} [default: summer]", metavar="SCENARIO")]
ScenarioOption = Annotated[str | None, typer.Option("--scenario", help=SCENARIO_HELP)]
Hyperparameters = Annotated[
    list[str] | None, typer.Option("--set", help="Replace a hyperparameter. Repeatable.", metavar="KEY=VALUE")
]
WindowHours = Annotated[
    float | None, typer.Option(help="Cut one long scenario into stations of this length, one from each midnight.")
]
Repeat = Annotated[bool, typer.Option("--repeat", help="Take the horizon as a day or week that repeats for ever.")]
Steps = Annotated[str | None, typer.Option(help="Training steps, such as 500000 or 2e6. [default: the algorithm's]")]
StartStation = Annotated[int | None, typer.Option(help="The number of the first station to use. [default: 0]")]
AgentMode = Annotated[
    str | None, typer.Option(help="chargers, threshold, phases or power. [default: the agents' own, or chargers]")
]
EnvId = Annotated[
    str | None,
    typer.Option(
        help="The env whose observations and actions an agent uses, if it does not say: such as EVSwap-v0. "
        "A standard task's id also sets the scenario and the action mode."
    ),
]
TrustPickle = Annotated[bool, typer.Option("--trust-pickle", help="Let a zip with custom parts run its code.")]


def with_flags(*groups: Callable[..., Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the fields of these dataclasses as further flags. It reads their values from its context."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = inspect.signature(command).parameters
        flags = [flag for source in (command, *groups) for flag in inspect.signature(source).parameters.values()]

        @functools.wraps(command)
        def run(**values: Any) -> None:
            command(**{name: values[name] for name in own})

        run.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
        return run

    return decorate


def given(**values: Any) -> dict[str, Any]:
    """Return the options that were given."""
    return {key: value for key, value in values.items() if value not in (None, [], {})}


def algorithm_names() -> list[str]:
    """Return the names in the table of algorithms. It is read as a file, as its package would load PyTorch."""
    package = find_spec("evswap_agents")
    assert package and package.origin
    table = Path(package.origin).with_name("hyperparameters.toml")
    return list(tomllib.loads(table.read_text(encoding="utf-8"))["algorithms"])


def one_scenario(argument: str | None, option: str | None) -> str:
    """Return the scenario that was given as an argument or as an option, or the default."""
    if argument and option and argument != option:
        raise typer.BadParameter(f"give one scenario, not both {argument!r} and {option!r}")
    return argument or option or "summer"


def pairs(texts: list[str] | None, flag: str) -> dict[str, str]:
    """Parse repeated KEY=VALUE options."""
    for text in texts or []:
        if "=" not in text:
            raise typer.BadParameter(f"{text!r} is not of the form KEY=VALUE", param_hint=flag)
    return {key.strip(): value.strip() for key, _, value in (text.partition("=") for text in texts or [])}


def conditions(texts: list[str] | None) -> dict[str, Any]:
    """Parse ``--where``. All the values that are given for one column are kept."""
    found: dict[str, list[str]] = {}
    for text in texts or []:
        ((column, value),) = pairs([text], "--where").items()
        found.setdefault(column, []).append(value)
    return {column: values if len(values) > 1 else values[0] for column, values in found.items()}


def hyperparameters(texts: list[str] | None) -> dict[str, Any]:
    """Parse ``--set``. Values are read as TOML, or else as plain words."""

    def value(text: str) -> Any:
        try:
            return tomllib.loads(f"value = {text.lower()}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            return text

    return {key: value(text) for key, text in pairs(texts, "--set").items()}


def steps(text: str | None) -> int | None:
    """Parse ``--steps``, which may be written as 2e6."""
    if text is None:
        return None
    try:
        return int(float(text))
    except (ValueError, OverflowError):
        raise typer.BadParameter(f"{text!r} is not a number of steps", param_hint="--steps") from None


def words(texts: list[str] | None) -> list[str]:
    """Split a repeated option whose values may also be joined by commas."""
    return [word.strip() for text in texts or [] for word in text.split(",") if word.strip()]


def numbers(texts: list[str] | None, flag: str) -> list[int]:
    """Parse whole numbers, and ranges FIRST:LAST or FIRST:LAST:STRIDE that include both ends."""
    found: list[int] = []
    for word in words(texts):
        match = re.fullmatch(r"(\d{1,10})(?:(?::|-|\.\.)(\d{1,10})(?::([1-9]\d*))?)?", word)
        if match:
            span = range(int(match[1]), int(match[2] or match[1]) + 1, int(match[3] or 1))
        else:
            span = range(0)
        if not 0 < len(span) <= 10_000:
            raise typer.BadParameter(f"{word!r} is not a number or a range such as 10:30 or 10:30:5", param_hint=flag)
        found += span
    return found
