"""The planner's commands: bill, size and backtest."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evswap_cli import file_flags, options
from evswap_cli.printing import number, point_to_bill, print_facts, print_json, print_table, save_plot, save_table, toml

if TYPE_CHECKING:
    from evswap_baselines import Backtest, Bill, MonthBill


def bill(
    name: options.ScenarioArgument = None,
    scenario: options.ScenarioOption = None,
    episodes: Annotated[int, typer.Option(help="To simulate for the metered bill; 0 leaves it out.")] = 200,
    seed: Annotated[int, typer.Option(help="For those episodes.")] = 0,
    plot: options.Plot = None,
    csv: options.Csv = None,
    as_json: options.Json = False,
) -> None:
    """Choose the power limits that make the bill with peak charges least."""
    name = options.one_scenario(name, scenario)
    options.check_outputs(plot, csv)
    import evswap_baselines as baselines

    with baselines.show_progress():
        found = baselines.bill(name, episodes=episodes or None, seed=seed)
        if as_json:
            print_json(asdict(found) | {"scenario": name, "scenario_lines": _limit_lines(found.power_limit)})
        else:
            _print_bill(found)
        save_table(csv, lambda: [row for pair in _month_pairs(found) for row in _bill_rows(*pair)])
        if plot:
            from evswap_baselines.figures import bill_figure

            save_plot(plot, bill_figure(found))


def _limit_lines(table: dict[str, Any]) -> str:
    if "monthly" in table:
        heading, keys = ("power_limit.monthly", table["monthly"])
    else:
        heading, keys = ("power_limit", table)
    return "\n".join([f"[{heading}]", *(f"{key} = {toml(value)}" for key, value in keys.items())])


def _month_pairs(found: "Bill") -> list[tuple["MonthBill", "MonthBill"]]:
    return list(zip(found.months, found.unlimited_months, strict=True))


def _bill_rows(month: "MonthBill", unlimited: "MonthBill") -> list[dict[str, Any]]:
    from evswap_baselines.planning.bills import parts_of

    limits = {peak.name: peak.limit_kw for peak in month.peak_charges}
    theirs = parts_of([unlimited])
    costs = [(part, cost, theirs[part]) for part, cost in parts_of([month]).items()]
    costs += [("fixed charges, apart", month.fixed_charges, month.fixed_charges)] * bool(month.fixed_charges)
    return [
        {"month": month.month, "part": part, "limit_kw": limits.get(part), "cost": cost, "unlimited_cost": other}
        for part, cost, other in costs
    ]


def _print_bill(found: "Bill") -> None:
    lines = []
    for month, unlimited in _month_pairs(found):
        lines.append((month.month, f"{month.hours:g} h", "", number(month.total_cost), number(unlimited.total_cost)))
        for row in _bill_rows(month, unlimited):
            if row["limit_kw"] is None:
                limit = ""
            else:
                limit = f"{row['limit_kw']:,g}"
            lines.append(("", f"  {row['part']}", limit, number(row["cost"]), number(row["unlimited_cost"])))
    print_table(("month", "", "limit, kW", "best limits", "unlimited"), lines, text_columns=2)
    saving = found.unlimited_total_cost - found.total_cost
    if found.unlimited_total_cost > 0.005:
        share = f", {saving / found.unlimited_total_cost:z.1%}"
    else:
        share = ""
    facts = {
        "total cost": number(found.total_cost),
        "unlimited": f"{number(found.unlimited_total_cost)} (the limits save {number(saving)}{share})",
        "fixed charges": f"{number(found.fixed_charges)}, in neither",
    }
    for label, each in (("if metered", found.metered_cost), ("  unlimited", found.unlimited_metered_cost)):
        if each is not None:
            facts[label] = f"{number(each.mean)} ± {number(each.half_width)}, simulated over {each.episodes} episodes"
    print()
    print_facts(facts)
    if not any(month.peak_charges for month in found.months):
        print("\nNo peak charge counts in this horizon, so there is no limit to choose.")
        return
    gap = f"Steps lie across a month's end, so other limits could save up to {number(found.search_gap)}."
    print(f"\n{gap if found.search_gap else 'The search is exact.'} A part of a month pays that month's full charges.")
    if any(peak.chargers == 0 for month in found.months for peak in month.peak_charges):
        print("A limit of 0 stops all charging in its times: there a charger costs more than the swaps that it saves.")
    print(f"For the scenario file, in place of any [power_limit]:\n\n{_limit_lines(found.power_limit)}")


def size(
    name: options.ScenarioArgument = None,
    scenario: options.ScenarioOption = None,
    batteries: Annotated[list[str] | None, typer.Option(help="Such as 20,25 or 10:30 or 10:30:5.")] = None,
    chargers: Annotated[
        list[str] | None, typer.Option(help="The same. Both default to a spread around the scenario's.")
    ] = None,
    battery_cost: Annotated[float, typer.Option(help="The cost of one battery per day.")] = 0.0,
    charger_cost: Annotated[float, typer.Option(help="The cost of one charger per day.")] = 0.0,
    min_service: Annotated[float, typer.Option(help="The least share of swaps to serve, such as 0.95.")] = 0.0,
    repeat: options.Repeat = False,
    plot: options.Plot = None,
    csv: options.Csv = None,
    as_json: options.Json = False,
) -> None:
    """BellmanBackup batteries and chargers for the cheapest station."""
    name = options.one_scenario(name, scenario)
    options.check_outputs(plot, csv)
    from evswap_baselines import show_progress, size_station
    from evswap_gym import load_scenario

    station = load_scenario(name)
    with show_progress():
        sizing = size_station(
            station,
            options.numbers(batteries, "--batteries") if batteries else None,
            options.numbers(chargers, "--chargers") if chargers else None,
            battery_cost_per_day=battery_cost,
            charger_cost_per_day=charger_cost,
            min_service=min_service,
            repeat=repeat,
        )
    if as_json:
        print_json(asdict(sizing))
    else:
        rows = [
            (
                *map(str, (each.batteries, each.chargers)),
                *map(number, (each.optimal_cost, each.equipment_cost, each.total_cost)),
                f"{each.served_share:.2%}",
                "<- cheapest" if each is sizing.best else "",
            )
            for each in sizing.sizes
        ]
        print_table(("batteries", "chargers", "optimal cost", "equipment", "total", "served", ""), rows, text_columns=0)
        service = f"serves at least {100 * min_service:g}% of swaps"
        best = sizing.best
        if best is None:
            print(f"\nNo station here {service}. Try larger ones; a higher lost_swap_penalty also makes it serve more.")
        else:
            print(
                f"\nThe cheapest{f' that {service}' if min_service else ''}: "
                f"{best.batteries} batteries and {best.chargers} chargers."
            )
    point_to_bill(station)
    save_table(csv, lambda: [asdict(each) | {"cheapest": each is sizing.best} for each in sizing.sizes])
    if plot:
        from evswap_baselines.figures import sizing_figure

        save_plot(plot, sizing_figure(sizing))


def backtest(
    context: typer.Context,
    actual: Annotated[list[str], typer.Option(help="The prices that came true. Repeatable.", metavar="FILE")],
    name: options.ScenarioArgument = None,
    scenario: options.ScenarioOption = None,
    published: Annotated[str, typer.Option(help="When the next day's forecast comes out.")] = "12:00",
    regimes: Annotated[int | None, typer.Option(help="The most regimes to fit. Fewer are faster.")] = None,
    plot: options.Plot = None,
    csv: Annotated[Path | None, typer.Option(help="Save a row for each step.", metavar="FILE")] = None,
    as_json: options.Json = False,
    column: file_flags.Column = None,
    time_column: file_flags.TimeColumn = None,
    where: file_flags.Where = None,
    unit: file_flags.Unit = None,
    timezone: file_flags.Timezone = None,
    stamps: file_flags.Stamps = None,
    fill: Annotated[str | None, typer.Option(help="previous: fill gaps with the price before.")] = None,
    date_order: file_flags.DateOrder = None,
    decimal: file_flags.Decimal = None,
    encoding: file_flags.Encoding = None,
    sheet: file_flags.Sheet = None,
    header_row: file_flags.HeaderRow = None,
    first_row: file_flags.FirstRow = None,
    last_row: file_flags.LastRow = None,
    time_runs: file_flags.TimeRuns = None,
) -> None:
    """Try ways of planning on prices that they have not seen.

    The scenario's prices are the forecast. The flags from --column on say how to read the actual ones.
    """
    name = options.one_scenario(name, scenario)
    options.check_outputs(plot, csv)
    keys = file_flags.keys(context, "actual", "name", "scenario", "published", "regimes", "csv")
    import evswap_baselines as baselines

    with baselines.show_progress():
        found = baselines.backtest(name, actual, published=published, regimes=regimes, **keys)
    if as_json:
        print_json([asdict(each) for each in found.results])
    else:
        _print_backtest(found)
    point_to_bill(found.scenario)
    save_table(csv, lambda: _step_rows(found))
    if plot:
        from evswap_baselines.figures import backtest_figure

        save_plot(plot, backtest_figure(found))


def _print_backtest(found: "Backtest") -> None:
    label = found.scenario.clock().label
    always = float(found.costs_so_far["always-on"][-1])
    print(f"{label(0)} to {label(found.step_edges_hours[-1])}, after {found.history_days:,.0f} days of history\n")
    rows = [
        (
            each.policy,
            number(each.expected_cost),
            number(each.saving),
            f"{each.saving / always:z.2%}" if always > 0.005 else "-",
            "-" if each.saving_share is None else f"{each.saving_share:z.1%}",
        )
        for each in found.results
    ]
    print_table(("policy", "expected cost", "saving", "of the cost", "of foresight's"), rows)
    if found.cutoff_per_kwh is None:
        cutoff = "never charges"
    else:
        cutoff = f"charges up to {found.cutoff_per_kwh:.4g} per kWh"
    print(f"\nCosts are exact means over arrivals and charging. Regimes: {found.regimes}. price-cutoff {cutoff}.")


def _step_rows(found: "Backtest") -> list[dict[str, Any]]:
    starts = found.step_edges_hours[:-1].tolist()
    label = found.scenario.clock().label
    columns = {
        "start": [label(hours) for hours in starts],
        "start_hours": starts,
        "forecast_price": found.forecast_prices.tolist(),
        "actual_price": found.actual_prices.tolist(),
        "threshold": found.thresholds.tolist(),
        **{f"{policy}_cost_so_far": costs.tolist() for policy, costs in found.costs_so_far.items()},
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
