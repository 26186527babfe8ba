"""The bill command."""

from dataclasses import asdict, fields
from typing import Any

import typer

from evswap_cli import options
from evswap_cli.outputs import save_plot, save_table
from evswap_cli.planners import shared_flags
from evswap_cli.printing import print_json, toml


def bill(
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
    """Show the bill of the table that `evswap plan` finds, month by month, with its limits for the peak charges."""
    name = options.one_scenario(name, scenario)
    arguments = shared_flags.arguments(context)
    import evswap_baselines as baselines
    from evswap_cli.planners import reports
    from evswap_cli.planners.page import save_page

    with baselines.show_progress():
        found = baselines.bill(name, **arguments)
    save_table(csv, lambda: reports.bill_rows(found.plan))
    if plot:
        from evswap_baselines.figures import bill_figure

        save_plot(plot, bill_figure(found))
    save_page(html, name, found.plan)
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
