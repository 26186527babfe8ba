"""The flags that say how a station is built. ``plan``, ``replay`` and ``size`` share them."""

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
NAMES = ("charge_hours", "durations", "durations_key", "patience_minutes", "swap_minutes")


def arguments(context: typer.Context) -> dict[str, Any]:
    """Return these flags as the arguments that override a scenario's ``[as_built]`` table."""
    given = {name: context.params[name] for name in NAMES}
    keys = options.pairs(given.pop("durations_key"), "--durations-key")
    if keys and not given["durations"]:
        raise typer.BadParameter("it says how to read --durations, which is not given", param_hint="--durations-key")
    if given["durations"]:
        given["durations"] = {"file": given["durations"], **keys}
    return given
