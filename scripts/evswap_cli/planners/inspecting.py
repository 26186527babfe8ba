"""The inspect commands: what was understood of a data file, and the lines that use it in a scenario."""

from pathlib import Path
from typing import Annotated, Any

import typer

from evswap_cli import options
from evswap_cli.outputs import OnceOnly, save_picture
from evswap_cli.planners import file_flags
from evswap_cli.planners.file_flags import SeriesFlags, TableFlags
from evswap_cli.printing import print_facts, print_json, toml

app = typer.Typer(help="Show how a data file is read, and its scenario lines.", rich_markup_mode=None)


def _lines(section: str, files: list[str], keys: dict[str, Any], top: dict[str, Any] | None = None) -> str:
    """Return the lines of a scenario file that read these files in the same way."""
    lines = [f"{name} = {toml(value)}" for name, value in (top or {}).items()]
    if lines:
        lines.append("")
    lines.append(f"[{section}]")
    body = {"file": files[0] if len(files) == 1 else files} | keys
    return "\n".join(lines + [f"{name} = {toml(value)}" for name, value in body.items()])


def _show(
    found: Any, figures: dict[str, Any], facts: dict[str, str], lines: str, plot: Path | None, as_json: bool
) -> None:
    if as_json:
        print_json(figures | {"understood": found.understood, "scenario_lines": lines})
    else:
        print_facts({"file": found.name} | found.understood | facts)
        print(f"\nFor a scenario file in this folder:\n\n{lines}")
    if plot:
        from evswap_gym.files import plots

        save_picture(plot, getattr(plots, f"{type(found).__name__.lower()}_figure")(found))


@app.command(cls=OnceOnly)
@options.with_flags(SeriesFlags, TableFlags)
def prices(
    context: typer.Context,
    files: file_flags.Files,
    column: file_flags.Column = None,
    unit: file_flags.Unit = None,
    date: file_flags.Date = None,
    scale: Annotated[float | None, typer.Option(help="Multiply each price by this.")] = None,
    add: Annotated[float | None, typer.Option(help="Then add this much per kWh, in the main currency unit.")] = None,
    fill: Annotated[str | None, typer.Option(help="Let a scenario fill gaps: previous or linear.")] = None,
    tier: Annotated[
        int | None, typer.Option(help="The energy tier of a tariff to take as the price. [default: 1]")
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Read a price export, or an OpenEI URDB tariff."""
    keys = file_flags.keys(context)
    from evswap_gym import read_prices

    found = read_prices(files, **keys)
    values = found.per_kwh
    gaps = found.gaps
    first, last = found.span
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
        "gaps": _gaps_in_words(gaps),
    }
    _show(found, figures, facts, _lines("price", files, keys, {"start": first}), plot, as_json)


@app.command(cls=OnceOnly)
@options.with_flags(SeriesFlags, TableFlags)
def power(
    context: typer.Context,
    files: file_flags.Files,
    column: file_flags.Column = None,
    unit: Annotated[str | None, typer.Option(help="W, kW or MW, or for each interval Wh, kWh or MWh.")] = None,
    date: file_flags.Date = None,
    scale: Annotated[float | None, typer.Option(help="Multiply the power by this, as to resize a solar array.")] = None,
    add: Annotated[float | None, typer.Option(help="Then add so many kW.")] = None,
    fill: Annotated[str | None, typer.Option(help="Let a scenario fill gaps: zero, previous or linear.")] = None,
    first_weekday: Annotated[
        str | None, typer.Option(help="The weekday of 1 January in a typical year of load.")
    ] = None,
    shift_weeks: Annotated[int | None, typer.Option(help="Let a scenario move the data by this many weeks.")] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Read a site's other load, or its solar generation."""
    keys = file_flags.keys(context)
    from evswap_gym import read_power

    found = read_power(files, **keys)
    series = found.series()
    first, last = series.span
    if found.is_a_typical_year:
        first, last = first[5:], last[5:]
    figures = {
        "count": series.count,
        "total_kwh": found.total_kwh,
        "peak_kw": found.peak_kw,
        "start": first,
        "end": last,
        "timezone": series.timezone,
        "gaps": series.gaps,
    }
    facts = {
        "intervals": f"{series.count:,}, from {first} to {last}",
        "energy": f"{found.total_kwh:,.1f} kWh, and at most {found.peak_kw:,.4g} kW",
        "gaps": _gaps_in_words(series.gaps),
    }
    heading, _, body = _lines("site.load", files, keys).partition("\n")
    _show(found, figures, facts, f"{heading}  # or [site.solar]\n{body}", plot, as_json)


def _gaps_in_words(gaps: list[tuple[str, str]]) -> str:
    shown = [" to ".join(gap) for gap in gaps[:3]]
    return ", ".join([*shown, "and more"] if len(gaps) > 3 else shown) or "none"


@app.command(cls=OnceOnly)
@options.with_flags(SeriesFlags, TableFlags)
def demand(
    context: typer.Context,
    files: file_flags.Files,
    column: Annotated[
        str | None, typer.Option(help="The counts or shares. Without one, each row is an arrival.")
    ] = None,
    date: file_flags.Date = None,
    counts: file_flags.Counts = None,
    profile: Annotated[
        str | None, typer.Option(help="daily, weekdays (beside weekends) or weekly. [default: daily]")
    ] = None,
    every_minutes: Annotated[int | None, typer.Option(help="The profile's resolution. [default: 60]")] = None,
    since: Annotated[str | None, typer.Option(help="The first day to count, as 2024-03-01.")] = None,
    until: Annotated[str | None, typer.Option(help="The last day to count.")] = None,
    daily_total: Annotated[float | None, typer.Option(help="Scale the profile to this many swaps a day.")] = None,
    scale: Annotated[float | None, typer.Option(help="Multiply the profile by this.")] = None,
    allow_gaps: file_flags.AllowGaps = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Read arrival times, counts per interval, a running total, or shares by time of day."""
    keys = file_flags.keys(context)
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


@app.command(cls=OnceOnly)
@options.with_flags(TableFlags)
def durations(
    context: typer.Context,
    files: file_flags.Files,
    column: Annotated[str | None, typer.Option(help="The column of durations.")] = None,
    unit: Annotated[str | None, typer.Option(help="days, hours, minutes, seconds or milliseconds.")] = None,
    start_column: Annotated[
        list[str] | None, typer.Option(help="In place of --column. Twice for a date and a time.")
    ] = None,
    end_column: Annotated[list[str] | None, typer.Option(help="The same, for the end.")] = None,
    max_hours: Annotated[float | None, typer.Option(help="Leave out longer charges.")] = None,
    max_phases: Annotated[
        int | None, typer.Option(help="The most phases of the fitted distribution. [default: 4]")
    ] = None,
    time_runs: file_flags.TimeRuns = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Read a log of charging times, and fit a distribution to it."""
    keys = file_flags.keys(context)
    from evswap_gym import read_durations

    found = read_durations(files, **keys)
    names = ("count", "mean_hours", "scv", "left_out", "fitted_scv", "fit_distance")
    facts = {
        "charges": f"{found.count:,}, with mean {found.mean_hours:.4f} h and SCV {found.scv:.4f}",
        "left out": ", ".join(f"{count} {reason.replace('_', ' ')}" for reason, count in found.left_out.items()),
        "fit": f"{found.distribution['kind']}, with the same mean and SCV {found.fitted_scv:.4f}",
        "distance": f"the two distribution functions differ by at most {found.fit_distance:.3f}",
    }
    lines = _lines("charging", files, {"kind": "fit"} | keys)
    figures = {name: getattr(found, name) for name in names} | {"law": found.distribution}
    _show(found, figures, facts, lines, plot, as_json)
