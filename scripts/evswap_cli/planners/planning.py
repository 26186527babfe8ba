"""The plan command."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evswap_cli import options
from evswap_cli.outputs import save_plot, save_table
from evswap_cli.planners import as_built_flags
from evswap_cli.printing import number, point_to_bill, print_json, print_table, print_time_zone

if TYPE_CHECKING:
    from evswap_baselines import Plan

_DAYS_SHOWN = 7


def plan(
    context: typer.Context,
    name: options.ScenarioArgument = None,
    scenario: options.ScenarioOption = None,
    charge_hours: as_built_flags.ChargeHours = None,
    durations: as_built_flags.Durations = None,
    durations_key: as_built_flags.DurationsKey = None,
    patience_minutes: as_built_flags.PatienceMinutes = None,
    swap_minutes: as_built_flags.SwapMinutes = None,
    repeat: options.Repeat = False,
    min_daily_service: Annotated[
        float, typer.Option(help="The least share of each day's cars to serve, such as 0.95.")
    ] = 0.0,
    seed: Annotated[int, typer.Option(help="The seed of the simulated episodes.")] = 0,
    plot: options.Plot = None,
    csv: options.Csv = None,
    as_json: options.Json = False,
) -> None:
    """Find a table that a built station can follow: how many batteries to keep ready or charging, hour by hour."""
    name = options.one_scenario(name, scenario)
    as_built = as_built_flags.arguments(context)
    import evswap_baselines as baselines
    from evswap_baselines.planning.targets.table_rows import table_rows

    with baselines.show_progress():
        found = baselines.plan(name, repeat=repeat, min_daily_service=min_daily_service, seed=seed, **as_built)
    rows = table_rows(found)
    save_table(csv, lambda: rows)
    if plot:
        from evswap_baselines.figures import plan_figure

        save_plot(plot, plan_figure(found))
    if as_json:
        results = [asdict(each) for each in found.results]
        about = {"repeats": found.repeats, "timezone": found.scenario.timezone, "note": " ".join(_caveats(found))}
        print_json({"scenario": name, "targets": found.targets.tolist(), "table": rows, "results": results, **about})
    else:
        print(f"{name}: {found.scenario.batteries} batteries and {found.scenario.chargers} chargers; {found.as_built}")
        print_time_zone(found.scenario)
        _print_targets(rows)
        _print_results(found)
    point_to_bill(found.scenario)


def _print_targets(rows: list[dict[str, Any]]) -> None:
    """Print a row for each change, under its day."""
    repeats = rows[0].get("repeats")
    how_often = f", {repeats}" if repeats else ""
    print(f"\nKeep this many batteries ready or charging{how_often}, and one more for each waiting car:\n")
    days: list[str] = []
    lines = []
    for row in rows:
        day, _, time = row["start"].rpartition(" ")
        is_new = not days or day != days[-1]
        if is_new and len(days) == _DAYS_SHOWN + bool(repeats):
            break
        days += [day] * is_new
        lines.append((day if is_new else "", time, str(row["target"])))
    first_column = 0 if any(days) else 1
    print_table(("day", "from", "target")[first_column:], [line[first_column:] for line in lines], 2 - first_column)
    if len(rows) > len(lines):
        print(f"... and {len(rows) - len(lines):,} more changes; --csv saves them all")


def _print_results(found: "Plan") -> None:
    always_on = found.results[-1].cost
    rows = []
    for each in found.results:
        saving = f"{(always_on - each.cost) / abs(always_on):z.1%}" if abs(always_on) > 0.005 else "-"
        rows.append(
            (
                each.policy,
                f"{number(each.cost)} ± {number(each.cost_half_width)}",
                saving,
                number(each.energy_kwh, 0),
                number(each.cost_per_served_swap),
                number(each.lost_swaps, 1),
                f"{each.mean_wait_minutes:.1f} min",
                f"{each.worst_day_service:.1%} on {each.worst_day}",
            )
        )
    print()
    print_table(
        ("policy", "cost", "saves", "kWh", "per swap", "lost cars", "mean wait", "served on the worst day"), rows
    )
    print("", *_caveats(found), sep="\n")


def _caveats(found: "Plan") -> list[str]:
    span = f"one round of {found.step_edges_hours[-1]:g} h" if found.repeats else "the horizon"
    sentences = [
        "The table is the best that a search found, and is no proven optimum.",
        f"The figures are for {span}, over {found.episodes:,} episodes that the search has not seen. "
        "The interval is 95%.",
        "They assume Poisson arrivals. Cars that come in bunches are lost more often; check with `evswap replay`.",
    ]
    if not found.repeats and not found.scenario.final_charge_cost:
        sentences.append(
            "Part of the saving comes from running the stock down at the end; set final_charge_cost, or use --repeat."
        )
    return sentences
