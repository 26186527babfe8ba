"""The size command."""

from dataclasses import asdict
from typing import Annotated

import typer

from evswap_cli import options
from evswap_cli.outputs import save_plot, save_table
from evswap_cli.planners import shared_flags
from evswap_cli.printing import print_json, time_zone_in_words


def size(
    context: typer.Context,
    name: options.ScenarioArgument = None,
    scenario: options.ScenarioOption = None,
    batteries: Annotated[
        list[str] | None, typer.Option(help="The numbers to try, such as 20,25 or 10:30 or 10:30:5.")
    ] = None,
    chargers: Annotated[
        list[str] | None, typer.Option(help="The same for chargers. Both default to a spread around the scenario's.")
    ] = None,
    battery_cost: Annotated[float, typer.Option(help="The cost of one battery per day.")] = 0.0,
    charger_cost: Annotated[float, typer.Option(help="The cost of one charger per day.")] = 0.0,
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
    """Find the numbers of batteries and chargers that make the cheapest station.

    Each size follows a plan of its own. A scenario that is the paper's station and no more is solved exactly.
    """
    name = options.one_scenario(name, scenario)
    arguments = shared_flags.arguments(context)
    import evswap_baselines as baselines
    from evswap_cli.planners import reports
    from evswap_cli.planners.page import save_page

    with baselines.show_progress():
        found = baselines.size_station(
            name,
            options.numbers(batteries or [], "--batteries") or None,
            options.numbers(chargers or [], "--chargers") or None,
            battery_cost_per_day=battery_cost,
            charger_cost_per_day=charger_cost,
            **arguments,
        )
    save_table(csv, lambda: [asdict(each) | {"cheapest": each is found.best} for each in found.sizes])
    if plot:
        from evswap_baselines.figures import sizing_figure

        save_plot(plot, sizing_figure(found))
    save_page(html, name, found.plan, found)
    if as_json:
        sizes = {"sizes": [asdict(each) for each in found.sizes], "best": found.best and asdict(found.best)}
        method = {"min_service": found.min_service, "method": found.method, "note": found.note}
        print_json(reports.about(name, found.scenario) | sizes | method)
        return
    print(time_zone_in_words(found.scenario))
    reports.sizes(found, found.sizes).print()
    print("", *reports.size_assumptions(found), "", *reports.best_size(found), sep="\n")
