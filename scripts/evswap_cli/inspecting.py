"""The inspect commands: what was understood of a data file, and the lines that use it in a scenario."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from evswap_cli import options
from evswap_cli.printing import print_facts, print_json, saved

app = typer.Typer(help="Show how a data file is read, and its scenario lines.", rich_markup_mode=None)


Files = Annotated[
    list[str], typer.Argument(help="CSV, TSV, xlsx or JSON files, a folder or a glob.", metavar="FILE...")
]
Column = Annotated[str | None, typer.Option(help="The column of values.")]
TimeColumn = Annotated[list[str] | None, typer.Option(help="The column of times. Give it twice for a date and a time.")]
Where = Annotated[
    list[str] | None, typer.Option(help="Keep the rows with this value. Repeatable.", metavar="COLUMN=VALUE")
]
Timezone = Annotated[str | None, typer.Option(help="The local zone, such as Europe/Berlin or UTC+10.")]
Stamps = Annotated[str | None, typer.Option(help="Whether a stamp marks the start or the end of its interval.")]
DateOrder = Annotated[str | None, typer.Option(help="dmy or mdy, where the dates do not show it.")]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark, where the numbers do not show it.")]
Encoding = Annotated[str | None, typer.Option(help="Such as cp1250 or shift_jis, if names come out garbled.")]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook.")]


def _keys(context: typer.Context) -> dict[str, Any]:
    """The flags that were given, as the keys of a scenario's table."""
    given = {name: list(value) if isinstance(value, tuple) else value for name, value in context.params.items()}
    given["where"] = options.pairs(given["where"], "--where")
    options.check_outputs(Path(str(given["plot"])) if given["plot"] else None)
    return {
        name: value[0] if isinstance(value, list) and len(value) == 1 else value
        for name, value in given.items()
        if name not in ("files", "plot", "as_json") and value not in (None, [], {})
    }


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(name)} = {_toml(each)}" for name, each in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def _lines(section: str, files: list[str], keys: dict[str, Any], top: dict[str, Any] | None = None) -> str:
    head = [f"{name} = {_toml(value)}" for name, value in (top or {}).items()]
    body = {"file": files[0] if len(files) == 1 else files} | keys
    return "\n".join(
        [*head, *[""] * bool(head), f"[{section}]", *(f"{name} = {_toml(value)}" for name, value in body.items())]
    )


def _show(
    found: Any, figures: dict[str, Any], facts: dict[str, str], lines: str, plot: Path | None, as_json: bool
) -> None:
    if as_json:
        print_json(figures | {"understood": found.understood, "scenario_lines": lines})
    else:
        print_facts({"file": found.name} | found.understood | facts)
        print(f"\nFor a scenario file in this folder:\n\n{lines}")
    if plot:
        from evswap_gym.base.drawing import save_figure
        from evswap_gym.files import plots

        save_figure(getattr(plots, f"{type(found).__name__.lower()}_figure")(found), plot)
        saved(plot)


@app.command()
def prices(
    context: typer.Context,
    files: Files,
    column: Column = None,
    time_column: TimeColumn = None,
    where: Where = None,
    unit: Annotated[str | None, typer.Option(help="Such as EUR/MWh or p/kWh, where the file does not say.")] = None,
    timezone: Timezone = None,
    stamps: Stamps = None,
    scale: Annotated[float | None, typer.Option(help="Multiply each price by this.")] = None,
    add: Annotated[float | None, typer.Option(help="Then add this much per kWh, in the main currency unit.")] = None,
    fill: Annotated[str | None, typer.Option(help="previous or linear: let a scenario fill gaps.")] = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """A price export, or an OpenEI URDB tariff."""
    keys = _keys(context)
    from evswap_gym import read_prices

    found = read_prices(files, **keys)
    values, gaps, (first, last) = found.per_kwh, found.gaps, found.span
    figures = {
        "count": found.count,
        "mean_per_kwh": found.mean_per_kwh,
        "min_per_kwh": float(values.min()),
        "max_per_kwh": float(values.max()),
        "negative": int((values < 0).sum()),
        "start": first,
        "end": last,
        "timezone": found.timezone,
        "gaps": gaps,
    }
    facts = {
        "prices": f"{found.count:,}, from {first} to {last}",
        "per kWh": f"mean {found.mean_per_kwh:.5g}, from {values.min():.5g} to {values.max():.5g}; "
        f"{figures['negative']} negative",
        "gaps": ", ".join([" to ".join(gap) for gap in gaps[:3]] + ["and more"] * (len(gaps) > 3)) or "none",
    }
    _show(found, figures, facts, _lines("price", files, keys, {"start": first}), plot, as_json)


@app.command()
def demand(
    context: typer.Context,
    files: Files,
    column: Annotated[
        str | None, typer.Option(help="The counts or shares. Without one, each row is an arrival.")
    ] = None,
    time_column: TimeColumn = None,
    where: Where = None,
    timezone: Timezone = None,
    stamps: Stamps = None,
    profile: Annotated[
        str | None, typer.Option(help="daily, weekdays (beside weekends) or weekly. [default: daily]")
    ] = None,
    every_minutes: Annotated[int | None, typer.Option(help="The profile's resolution. [default: 60]")] = None,
    since: Annotated[str | None, typer.Option(help="The first day to count, as 2024-03-01.")] = None,
    until: Annotated[str | None, typer.Option(help="The last day to count.")] = None,
    daily_total: Annotated[float | None, typer.Option(help="Scale the profile to this many swaps a day.")] = None,
    scale: Annotated[float | None, typer.Option(help="Multiply the profile by this.")] = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Arrival times, counts per interval, or shares by time of day."""
    keys = _keys(context)
    from evswap_gym import read_demand

    found = read_demand(files, **keys)
    peak, when = max(
        (rate, f"{when} ({days})") for days, table in found.schedule.items() for when, rate in table.items()
    )
    figures = {
        "count": found.count,
        "mean_per_day": found.mean_per_day,
        "timezone": found.timezone,
        "schedule": found.schedule,
    }
    facts = {
        "rows used": f"{found.count:,}",
        "profile": f"{found.mean_per_day:.4g} swaps a day; at most {peak:.4g} an hour, from {when}",
    }
    _show(found, figures, facts, _lines("demand", files, keys), plot, as_json)


@app.command()
def durations(
    context: typer.Context,
    files: Files,
    column: Annotated[str | None, typer.Option(help="The column of durations.")] = None,
    unit: Annotated[str | None, typer.Option(help="hours, minutes or seconds, where the file does not say.")] = None,
    start_column: Annotated[
        list[str] | None, typer.Option(help="In place of --column. Twice for a date and a time.")
    ] = None,
    end_column: Annotated[list[str] | None, typer.Option(help="The same, for the end.")] = None,
    where: Where = None,
    timezone: Timezone = None,
    max_hours: Annotated[float | None, typer.Option(help="Leave out longer charges.")] = None,
    max_phases: Annotated[int | None, typer.Option(help="For the fitted law. [default: 4]")] = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """A log of charging times."""
    keys = _keys(context)
    from evswap_gym import read_durations

    found = read_durations(files, **keys)
    names = ("count", "mean_hours", "scv", "left_out", "law", "fitted_scv", "fit_distance")
    facts = {
        "charges": f"{found.count:,}, with mean {found.mean_hours:.4f} h and SCV {found.scv:.4f}",
        "left out": ", ".join(f"{count} {reason.replace('_', ' ')}" for reason, count in found.left_out.items()),
        "fit": f"{found.law['kind']}, with the same mean and SCV {found.fitted_scv:.4f}",
        "distance": f"the two distribution functions differ by at most {found.fit_distance:.3f}",
    }
    lines = _lines("charging", files, {"kind": "fit"} | keys)
    _show(found, {name: getattr(found, name) for name in names}, facts, lines, plot, as_json)
