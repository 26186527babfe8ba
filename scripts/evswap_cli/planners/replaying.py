"""The replay command."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from evswap_cli import options
from evswap_cli.outputs import save_plot, save_table
from evswap_cli.planners import as_built_flags, file_flags
from evswap_cli.printing import number, point_to_bill, print_json, print_table, print_time_zone, toml

if TYPE_CHECKING:
    from evswap_baselines import Replay


def replay(
    context: typer.Context,
    arrivals: Annotated[list[str], typer.Option(help="A log with a row for each arrival. Repeatable.", metavar="FILE")],
    name: options.ScenarioArgument = None,
    scenario: options.ScenarioOption = None,
    charge_hours: as_built_flags.ChargeHours = None,
    durations: as_built_flags.Durations = None,
    durations_key: as_built_flags.DurationsKey = None,
    patience_minutes: as_built_flags.PatienceMinutes = None,
    swap_minutes: as_built_flags.SwapMinutes = None,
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
    """Play policies on the arrivals that really came, beside what the model predicted.

    The flags from --time-column on say how to read the log of arrivals.
    """
    name = options.one_scenario(name, scenario)
    keys = file_flags.keys(context, "arrivals", "name", "scenario", "csv", *as_built_flags.NAMES)
    keys |= as_built_flags.arguments(context)
    import evswap_baselines as baselines

    with baselines.show_progress():
        found = baselines.replay(name, arrivals, **keys)
    rows = [asdict(each) | {"arrivals": found.arrivals, "timezone": found.scenario.timezone} for each in found.results]
    if as_json:
        print_json([row | {"note": found.note, "better_charging": found.better_charging} for row in rows])
    else:
        _print_replay(found)
    point_to_bill(found.scenario)
    save_table(csv, lambda: rows)
    if plot:
        from evswap_baselines.figures import replay_figure

        save_plot(plot, replay_figure(found))


def _print_replay(found: "Replay") -> None:
    label = found.scenario.clock().label
    print(
        f"{label(0)} to {label(found.step_edges_hours[-1])}: "
        f"{found.arrivals:,} arrivals, where the scenario expects {found.predicted_arrivals:,.0f}"
    )
    print_time_zone(found.scenario)
    print()
    rows = []
    for each in found.results:
        cost = number(each.cost)
        lost = number(each.lost_swaps, 0)
        if found.episodes > 1:
            cost += f" ± {number(each.cost_half_width)}"
            lost = number(each.lost_swaps, 1)
        mark = "<- differs" if each.differs else ""
        rows.append((each.policy, cost, number(each.predicted_cost), lost, number(each.predicted_lost_swaps, 1), mark))
    print_table(("policy", "cost", "predicted", "lost swaps", "predicted", ""), rows)
    print()
    if found.episodes > 1:
        print(f"Figures are means over {found.episodes:,} draws of the charging times, with a 95% interval.")
    print(found.note or "No policy differs from its prediction by more than chance.")
    if found.better_charging:
        lines = [f"{key} = {toml(value)}" for key, value in found.better_charging.items()]
        print("These charging times are closer to this distribution than to the scenario's:\n")
        print("[charging]", *lines, sep="\n")
