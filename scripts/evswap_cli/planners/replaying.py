"""The replay command."""

from dataclasses import asdict
from typing import Annotated

import typer

from evswap_cli import options
from evswap_cli.outputs import save_plot, save_table
from evswap_cli.planners import file_flags, shared_flags
from evswap_cli.printing import print_json, time_zone_in_words


def replay(
    context: typer.Context,
    arrivals: Annotated[list[str], typer.Option(help="A log with a row for each arrival. Repeatable.", metavar="FILE")],
    name: options.ScenarioArgument = None,
    scenario: options.ScenarioOption = None,
    charge_hours: shared_flags.ChargeHours = None,
    durations: shared_flags.Durations = None,
    durations_key: shared_flags.DurationsKey = None,
    patience_minutes: shared_flags.PatienceMinutes = None,
    swap_minutes: shared_flags.SwapMinutes = None,
    start: shared_flags.Start = None,
    days: shared_flags.Days = None,
    keep_limits: shared_flags.KeepLimits = False,
    targets: Annotated[
        str | None, typer.Option(help="Also play this table, which `evswap plan --csv` wrote.", metavar="FILE")
    ] = None,
    shift_weeks: Annotated[int, typer.Option(help="Move the log by this many weeks.")] = 0,
    episodes: Annotated[int | None, typer.Option(help="How often to draw random charging times.")] = None,
    seed: Annotated[int, typer.Option(help="The seed of those draws.")] = 0,
    allow_gaps: file_flags.AllowGaps = None,
    plot: options.Plot = None,
    csv: options.Csv = None,
    as_json: options.Json = False,
    time_column: file_flags.TimeColumn = None,
    counts: file_flags.Counts = None,
    where: file_flags.Where = None,
    timezone: file_flags.Timezone = None,
    date_order: file_flags.DateOrder = None,
    decimal: file_flags.Decimal = None,
    encoding: file_flags.Encoding = None,
    sheet: file_flags.Sheet = None,
    header_row: file_flags.HeaderRow = None,
    first_row: file_flags.FirstRow = None,
    last_row: file_flags.LastRow = None,
) -> None:
    """Play policies on the arrivals that really came, beside what Poisson arrivals would give.

    The flags from --time-column on say how to read the log of arrivals.
    """
    name = options.one_scenario(name, scenario)
    keys = file_flags.keys(context, "arrivals", "name", "scenario", "csv", *shared_flags.NAMES)
    keys |= shared_flags.arguments(context)
    import evswap_baselines as baselines
    from evswap_cli.planners import reports

    with baselines.show_progress():
        found = baselines.replay(name, arrivals, **keys)
    about = {"arrivals": found.arrivals, "timezone": found.scenario.timezone, "currency": found.scenario.currency}
    rows = [asdict(each) | about for each in found.results]
    save_table(csv, lambda: rows)
    if plot:
        from evswap_baselines.figures import replay_figure

        save_plot(plot, replay_figure(found))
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
    if keep_limits:
        print("The peak charges are left out, as the scenario's limits have settled them.")
    print(found.note or "No policy differs from its prediction by more than chance.")
