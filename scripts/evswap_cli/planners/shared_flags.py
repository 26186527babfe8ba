"""The flags that ``plan``, ``bill``, ``size`` and ``replay`` share."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

import typer

from evswap_cli import options

Html = Annotated[Path | None, typer.Option(help="Save one page to hand over, with its pictures in it.", metavar="FILE")]


@dataclass
class StationFlags:
    """Which station is meant, and for which period."""

    name: options.ScenarioArgument = None
    scenario: options.ScenarioOption = None
    charge_hours: Annotated[
        float | None,
        typer.Option(help="A fixed charging time. [default: as_built's, or draws from the scenario's distribution]"),
    ] = None
    durations: Annotated[
        str | None, typer.Option(help="A log of charging times to draw from instead.", metavar="FILE")
    ] = None
    durations_key: Annotated[
        list[str] | None,
        typer.Option(help="How to read that log, such as column=Minutes or unit=minutes.", metavar="KEY=VALUE"),
    ] = None
    patience_minutes: Annotated[
        float | None, typer.Option(help="How long a car waits for its swap to start. [default: as_built's, or 0]")
    ] = None
    swap_minutes: Annotated[
        float | None, typer.Option(help="How long a swap occupies the one bay. [default: as_built's, or 0]")
    ] = None
    start: Annotated[str | None, typer.Option(help="Replace the scenario's start, such as 2025-07-01.")] = None
    days: Annotated[int | None, typer.Option(help="Replace its horizon by so many calendar days.")] = None
    keep_limits: Annotated[
        bool,
        typer.Option("--keep-limits", help="Leave out the peak charges, as the scenario's limits have settled them."),
    ] = False
    episodes: Annotated[
        int | None, typer.Option(help="The simulated episodes behind the figures. [default: by the number of cars]")
    ] = None
    seed: Annotated[int, typer.Option(help="The seed of those episodes.")] = 0


@dataclass
class SearchFlags:
    """What a table must achieve."""

    repeat: options.Repeat = False
    min_service: Annotated[float, typer.Option(help="The least share of all the cars to serve, such as 0.95.")] = 0.0
    min_daily_service: Annotated[float, typer.Option(help="The least share of each day's cars to serve.")] = 0.0


NAMES = [each.name for each in fields(StationFlags) + fields(SearchFlags)]


def parse(context: typer.Context) -> tuple[str, dict[str, Any]]:
    """Return the scenario's name, and the other flags of these groups as the arguments of a command's function."""
    given = {name: value for name, value in context.params.items() if name in NAMES}
    name = options.one_scenario(given.pop("name"), given.pop("scenario"))
    keys = options.pairs(given.pop("durations_key"), "--durations-key")
    if keys and not given["durations"]:
        raise typer.BadParameter("it says how to read --durations, which is not given", param_hint="--durations-key")
    if given["durations"]:
        given["durations"] = {"file": given["durations"], **keys}
    return name, given | {"episodes": given["episodes"] or None}
