"""The size command."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from evswap_cli import options
from evswap_cli.outputs import save_plot, save_table
from evswap_cli.planners import as_built_flags
from evswap_cli.printing import number, point_to_bill, print_json, print_table, print_time_zone

if TYPE_CHECKING:
    from evswap_baselines import Sizing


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
    min_service: Annotated[float, typer.Option(help="The least share of swaps to serve, such as 0.95.")] = 0.0,
    repeat: options.Repeat = False,
    charge_hours: as_built_flags.ChargeHours = None,
    durations: as_built_flags.Durations = None,
    durations_key: as_built_flags.DurationsKey = None,
    patience_minutes: as_built_flags.PatienceMinutes = None,
    swap_minutes: as_built_flags.SwapMinutes = None,
    plot: options.Plot = None,
    csv: options.Csv = None,
    as_json: options.Json = False,
) -> None:
    """Find the numbers of batteries and chargers that make the cheapest station.

    With an [as_built] table, or a flag from --charge-hours to --swap-minutes, each size follows a plan.
    """
    name = options.one_scenario(name, scenario)
    from evswap_baselines import show_progress, size_station
    from evswap_gym.loading import load_one_station

    station = load_one_station(name, "size")
    with show_progress():
        sizing = size_station(
            station,
            options.numbers(batteries or [], "--batteries") or None,
            options.numbers(chargers or [], "--chargers") or None,
            battery_cost_per_day=battery_cost,
            charger_cost_per_day=charger_cost,
            min_service=min_service,
            repeat=repeat,
            **as_built_flags.arguments(context),
        )
    if as_json:
        print_json(asdict(sizing) | {"timezone": station.timezone})
    else:
        _print_sizes(sizing, min_service)
        print_time_zone(station)
    point_to_bill(station)
    save_table(csv, lambda: [asdict(each) | {"cheapest": each is sizing.best} for each in sizing.sizes])
    if plot:
        from evswap_baselines.figures import sizing_figure

        save_plot(plot, sizing_figure(sizing))


def _print_sizes(sizing: "Sizing", min_service: float) -> None:
    best = sizing.best
    rows = []
    for each in sizing.sizes:
        costs = map(number, (each.optimal_cost, each.equipment_cost, each.total_cost))
        mark = "<- cheapest" if each is best else ""
        if each.method == "plan" and not each.is_rough:
            mark = f"refined {mark}".strip()
        rows.append((str(each.batteries), str(each.chargers), *costs, f"{each.served_share:.2%}", mark))
    cost = "plan's cost" if sizing.method == "plan" else "optimal cost"
    print_table(("batteries", "chargers", cost, "equipment", "total", "served", ""), rows, text_columns=0)
    if sizing.method == "plan":
        print("\nEach size follows a table of targets, which is no proven optimum, on the same Poisson arrivals.")
        print("A size that is not refined has had only the first stage of the search, and could cost a little less.")
    service = f"serves at least {100 * min_service:g}% of swaps"
    if best is None:
        print(f"\nNo station here {service}. Try larger ones; a higher lost_swap_penalty also makes it serve more.")
    elif min_service:
        print(f"\nThe cheapest that {service}: {best.batteries} batteries and {best.chargers} chargers.")
    else:
        print(f"\nThe cheapest: {best.batteries} batteries and {best.chargers} chargers.")
