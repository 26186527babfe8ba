"""The commands plan, bill, size and replay, which are four views of one computation."""

from dataclasses import asdict, fields
from typing import Annotated, Any

import typer

from evswap_cli import options
from evswap_cli.outputs import save_plot, save_table
from evswap_cli.planners import file_flags, shared_flags
from evswap_cli.planners.file_flags import TableFlags
from evswap_cli.planners.shared_flags import SearchFlags, StationFlags
from evswap_cli.printing import print_json, time_zone_in_words, toml

_DATES_SHOWN = 7


@options.with_flags(StationFlags, SearchFlags)
def plan(
    context: typer.Context,
    plot: options.Plot = None,
    csv: options.Csv = None,
    html: shared_flags.Html = None,
    as_json: options.Json = False,
) -> None:
    """Find the table with the lowest bill: how many batteries to keep ready or charging, and the most power to draw."""
    name, arguments = shared_flags.parse(context)
    import evswap_baselines as baselines
    from evswap_baselines.planning.views.table_rows import table_rows
    from evswap_cli.planners import page, reports

    found = baselines.plan(name, **arguments)
    save_table(csv, lambda: table_rows(found))
    save_plot(plot, lambda figures: figures.plan_figure(found))
    page.save_page(html, name, found)
    if as_json:
        by_step = {
            "targets": found.targets.tolist(),
            "limits_kw": [limit if limit < float("inf") else None for limit in found.limits_kw.tolist()],
            "use_surplus": found.use_surplus.tolist(),
        }
        results = {"table": table_rows(found), "results": [asdict(each) for each in found.results]}
        about = {"repeats": found.repeats, "note": " ".join(reports.assumptions(found))}
        print_json(reports.about(name, found.scenario) | by_step | results | about)
        return
    reports.print_heading(name, found)
    print("", *reports.instructions(found), sep="\n")
    tables = reports.day_sheets(found)
    shown = tables[:_DATES_SHOWN] if found.rows.are_dated else tables
    for table in shown:
        table.print()
    if len(shown) < len(tables):
        print(f"\n... and {len(tables) - len(shown):,} more days; --csv saves them all")
    reports.policies(found).print()
    print("", *reports.assumptions(found), sep="\n")


@options.with_flags(StationFlags, SearchFlags)
def bill(
    context: typer.Context,
    plot: options.Plot = None,
    csv: options.Csv = None,
    html: shared_flags.Html = None,
    as_json: options.Json = False,
) -> None:
    """Show the bill of the table that `evswap plan` finds, month by month, with its limits for the peak charges."""
    name, arguments = shared_flags.parse(context)
    import evswap_baselines as baselines
    from evswap_cli.planners import page, reports

    found = baselines.bill(name, **arguments)
    save_table(csv, lambda: reports.bill_rows(found.plan))
    save_plot(plot, lambda figures: figures.bill_figure(found))
    page.save_page(html, name, found.plan)
    lines = _limit_lines(found.power_limit)
    if as_json:
        keys = {each.name: getattr(found, each.name) for each in fields(found) if each.repr}
        keys |= {key: [asdict(month) for month in keys[key]] for key in ("months", "unlimited_months")}
        print_json(reports.about(name, found.scenario) | keys | {"scenario_lines": lines})
        return
    reports.print_heading(name, found.plan)
    reports.bill_in_detail(found.plan).print()
    reports.policies(found.plan).print()
    print("", *reports.assumptions(found.plan), sep="\n")
    if any(month.peak_charges for month in found.months):
        print(
            "\n`evswap plan` prints the table. These are its limits for the peak charges, as lines for a scenario file:"
        )
        print(f"\n{lines}")


def _limit_lines(table: dict[str, Any]) -> str:
    heading = "power_limit"
    if "monthly" in table:
        heading = "power_limit.monthly"
        table = table["monthly"]
    return "\n".join([f"[{heading}]", *(f"{key} = {toml(value)}" for key, value in table.items())])


@options.with_flags(StationFlags, SearchFlags)
def size(
    context: typer.Context,
    batteries: Annotated[
        list[str] | None, typer.Option(help="The numbers to try, such as 20,25 or 10:30 or 10:30:5.")
    ] = None,
    chargers: Annotated[
        list[str] | None, typer.Option(help="The same for chargers. Both default to a spread around the scenario's.")
    ] = None,
    battery_cost: Annotated[float, typer.Option(help="The cost of one battery per day.")] = 0.0,
    charger_cost: Annotated[float, typer.Option(help="The cost of one charger per day.")] = 0.0,
    plot: options.Plot = None,
    csv: options.Csv = None,
    html: shared_flags.Html = None,
    as_json: options.Json = False,
) -> None:
    """Find the numbers of batteries and chargers that make the cheapest station.

    Each size follows a plan of its own. A scenario that is the paper's station and no more is solved exactly.
    """
    name, arguments = shared_flags.parse(context)
    import evswap_baselines as baselines
    from evswap_cli.planners import page, reports

    found = baselines.size_station(
        name,
        options.numbers(batteries, "--batteries") or None,
        options.numbers(chargers, "--chargers") or None,
        battery_cost_per_day=battery_cost,
        charger_cost_per_day=charger_cost,
        **arguments,
    )
    save_table(csv, lambda: [asdict(each) | {"cheapest": each is found.best} for each in found.sizes])
    save_plot(plot, lambda figures: figures.sizing_figure(found))
    page.save_page(html, name, found.plan, found)
    if as_json:
        sizes = {"sizes": [asdict(each) for each in found.sizes], "best": found.best and asdict(found.best)}
        method = {"min_service": found.min_service, "method": found.method, "note": found.note}
        print_json(reports.about(name, found.scenario) | sizes | method)
        return
    print(time_zone_in_words(found.scenario))
    reports.sizes(found, found.sizes).print()
    print("", *reports.size_assumptions(found), "", *reports.best_size(found), sep="\n")


@options.with_flags(StationFlags, TableFlags)
def replay(
    context: typer.Context,
    arrivals: Annotated[list[str], typer.Option(help="A log with a row for each arrival. Repeatable.", metavar="FILE")],
    targets: Annotated[
        str | None, typer.Option(help="Also play this table, which `evswap plan --csv` wrote.", metavar="FILE")
    ] = None,
    shift_weeks: Annotated[int, typer.Option(help="Move the log by this many weeks.")] = 0,
    allow_gaps: file_flags.AllowGaps = None,
    plot: options.Plot = None,
    csv: options.Csv = None,
    as_json: options.Json = False,
    time_column: file_flags.TimeColumn = None,
    counts: file_flags.Counts = None,
) -> None:
    """Play policies on the arrivals that really came, beside what Poisson arrivals would give.

    --time-column, --counts and the flags from --where on say how to read the log of arrivals.
    """
    name, arguments = shared_flags.parse(context)
    keys = file_flags.keys(context, "arrivals", "csv", *shared_flags.NAMES)
    import evswap_baselines as baselines
    from evswap_cli.planners import reports

    found = baselines.replay(name, arrivals, **arguments, **keys)
    about = {"arrivals": found.arrivals, "timezone": found.scenario.timezone, "currency": found.scenario.currency}
    rows = [asdict(each) | about for each in found.results]
    save_table(csv, lambda: rows)
    save_plot(plot, lambda figures: figures.replay_figure(found))
    if as_json:
        print_json([row | {"note": found.note} for row in rows])
        return
    cars = f"{found.arrivals:,} arrivals, where the scenario expects {found.predicted_arrivals:,.0f}"
    print(f"{reports.period(found.scenario)}: {cars}")
    print(time_zone_in_words(found.scenario))
    reports.replayed(found).print()
    print()
    if found.episodes > 1:
        print(f"Figures are means over {found.episodes:,} draws of the charging times, with a 95% interval.")
    if arguments["keep_limits"]:
        print("The peak charges are left out, as the scenario's limits have settled them.")
    print(found.note or "No policy differs from its prediction by more than chance.")
