"""The plan command."""

from dataclasses import asdict

import typer

from evswap_cli import options
from evswap_cli.outputs import save_plot, save_table
from evswap_cli.planners import shared_flags
from evswap_cli.printing import print_json

_DATES_SHOWN = 7


def plan(
    context: typer.Context,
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
    repeat: options.Repeat = False,
    min_service: shared_flags.MinService = 0.0,
    min_daily_service: shared_flags.MinDailyService = 0.0,
    episodes: shared_flags.Episodes = None,
    seed: shared_flags.Seed = 0,
    plot: options.Plot = None,
    csv: options.Csv = None,
    html: shared_flags.Html = None,
    as_json: options.Json = False,
) -> None:
    """Find the table with the lowest bill: how many batteries to keep ready or charging, and the most power to draw."""
    name = options.one_scenario(name, scenario)
    arguments = shared_flags.arguments(context)
    import evswap_baselines as baselines
    from evswap_baselines.planning.views.table_rows import table_rows
    from evswap_cli.planners import reports
    from evswap_cli.planners.page import save_page

    with baselines.show_progress():
        found = baselines.plan(name, **arguments)
    save_table(csv, lambda: table_rows(found))
    if plot:
        from evswap_baselines.figures import plan_figure

        save_plot(plot, plan_figure(found))
    save_page(html, name, found)
    if as_json:
        by_step = {
            "targets": found.targets.tolist(),
            "limits_kw": [limit if limit < float("inf") else None for limit in found.limits_kw.tolist()],
            "use_surplus": found.use_surplus.tolist(),
        }
        results = {
            "table": table_rows(found),
            "results": [asdict(each) for each in found.results],
            "repeats": found.repeats,
        }
        print_json(
            reports.about(name, found.scenario) | by_step | results | {"note": " ".join(reports.assumptions(found))}
        )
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
