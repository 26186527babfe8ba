"""The flags that ``plan``, ``bill``, ``size`` and ``replay`` share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from evswap_cli import options

ChargeHours = Annotated[
    float | None,
    typer.Option(help="A fixed charging time. [default: as_built's, or draws from the scenario's distribution]"),
]
Durations = Annotated[str | None, typer.Option(help="A log of charging times to draw from instead.", metavar="FILE")]
DurationsKey = Annotated[
    list[str] | None,
    typer.Option(help="How to read that log, such as column=Minutes or unit=minutes.", metavar="KEY=VALUE"),
]
PatienceMinutes = Annotated[
    float | None, typer.Option(help="How long a car waits for its swap to start. [default: as_built's, or 0]")
]
SwapMinutes = Annotated[
    float | None, typer.Option(help="How long a swap occupies the one bay. [default: as_built's, or 0]")
]
Start = Annotated[str | None, typer.Option(help="Replace the scenario's start, such as 2025-07-01.")]
Days = Annotated[int | None, typer.Option(help="Replace its horizon by so many calendar days.")]
KeepLimits = Annotated[
    bool, typer.Option("--keep-limits", help="Leave out the peak charges, as the scenario's limits have settled them.")
]
MinService = Annotated[float, typer.Option(help="The least share of all the cars to serve, such as 0.95.")]
MinDailyService = Annotated[float, typer.Option(help="The least share of each day's cars to serve.")]
Episodes = Annotated[int | None, typer.Option(help="The episodes behind the figures. [default: by the number of cars]")]
Seed = Annotated[int, typer.Option(help="The seed of the simulated episodes.")]
Html = Annotated[Path | None, typer.Option(help="Save one page to hand over, with its pictures in it.", metavar="FILE")]
NAMES = (
    *("charge_hours", "durations", "durations_key", "patience_minutes", "swap_minutes", "start", "days", "repeat"),
    *("keep_limits", "min_service", "min_daily_service", "episodes", "seed"),
)


def arguments(context: typer.Context) -> dict[str, Any]:
    """Return those of these flags that a command has, as the arguments of its function."""
    given = {name: value for name, value in context.params.items() if name in NAMES}
    keys = options.pairs(given.pop("durations_key"), "--durations-key")
    if keys and not given["durations"]:
        raise typer.BadParameter("it says how to read --durations, which is not given", param_hint="--durations-key")
    if given["durations"]:
        given["durations"] = {"file": given["durations"], **keys}
    return given | {"episodes": given["episodes"] or None}
