"""Tables and JSON on standard output. Users' text is printed as it is, never read as markup."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import typer


def print_json(value: Any) -> None:
    """Print one JSON value."""
    print(json.dumps(value, indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    """Print aligned columns at their full width, so that a number is never cut short."""
    lines = [header, *rows]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    for index, line in enumerate(lines):
        cells = [cell.rjust(width) for cell, width in zip(line, widths, strict=True)]
        cells[:text_columns] = [cell.ljust(width) for cell, width in zip(line[:text_columns], widths, strict=False)]
        typer.secho("  ".join(cells).rstrip(), bold=index == 0)


def print_facts(facts: dict[str, str]) -> None:
    """Print a name and a fact on each line."""
    width = max(map(len, facts))
    for name, fact in facts.items():
        print(f"{name:<{width}}  {fact}")


def number(value: float | None, digits: int = 2) -> str:
    """Return a number as a table shows it."""
    if value is None:
        return "-"
    return f"{value:z,.{digits}f}"


def with_interval(value: float | None, half_width: float | None) -> str:
    """Return a number, with its interval if it has one."""
    if not half_width:
        return number(value)
    return f"{number(value)} ± {number(half_width)}"


def load_agents() -> Any:
    """Import the package ``evswap_agents``, which takes seconds, or say what to install."""
    from evswap_gym.base.waiting import waiting

    with waiting("Loading PyTorch"):
        import evswap_agents
    return evswap_agents


def time_zone_in_words(scenario: Any) -> str:
    """Say on which clock the scenario's times of day are read."""
    from evswap_gym.model.clock import GuessedZone

    if scenario.timezone is None:
        return "Time zone: none is set, so every day has 24 hours and all times are on one clock."
    if isinstance(scenario.timezone, GuessedZone):
        return (
            f"Time zone: a guess, {scenario.timezone}, whose clocks change when a file's do. Set timezone to be sure."
        )
    return f"Time zone: {scenario.timezone}"


def print_rounded_horizon(scenario: Any) -> None:
    """Say so where the horizon is not a whole number of steps."""
    from evswap_gym import Network
    from evswap_gym.simulation.station import station_of

    station = station_of(scenario.stations[0] if isinstance(scenario, Network) else scenario)
    asked_hours = station.scenario.horizon_hours
    if abs(station.horizon_hours - asked_hours) > 1e-9:
        print(f"The horizon of {asked_hours:g} h is rounded down to {station.steps} whole steps.")


def toml(value: Any) -> str:
    """Return a value as a scenario file has it. A letter that the terminal lacks is escaped, so it can be pasted."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{toml(name)} = {toml(each)}" for name, each in value.items()) + " }"
    return "".join(map(_printable, json.dumps(value, ensure_ascii=False)))


def _printable(letter: str) -> str:
    if letter.encode(getattr(sys.stdout, "encoding", None) or "utf-8", errors="ignore"):
        return letter
    if ord(letter) > 0xFFFF:
        return f"\\U{ord(letter):08x}"
    return f"\\u{ord(letter):04x}"
