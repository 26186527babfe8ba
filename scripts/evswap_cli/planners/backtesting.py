"""The backtest command."""

import contextlib
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evswap_cli import options
from evswap_cli.outputs import save_plot, save_table
from evswap_cli.planners import file_flags
from evswap_cli.planners.file_flags import SeriesFlags, TableFlags
from evswap_cli.printing import number, print_json, print_table, time_zone_in_words

if TYPE_CHECKING:
    from evswap_baselines import Backtest


@options.with_flags(SeriesFlags, TableFlags)
def backtest(
    context: typer.Context,
    actual: Annotated[list[str], typer.Option(help="The prices that came true. Repeatable.", metavar="FILE")],
    name: options.ScenarioArgument = None,
    scenario: options.ScenarioOption = None,
    delay_minutes: Annotated[
        float, typer.Option(help="The time from the start of a price's interval until a strategy knows that price.")
    ] = 0.0,
    forecast: Annotated[
        str, typer.Option(help="scenario for the scenario's prices, or history to make one from earlier actual prices.")
    ] = "scenario",
    published: Annotated[str, typer.Option(help="When the next day's forecast comes out.")] = "12:00",
    regimes: Annotated[int | None, typer.Option(help="The most regimes to fit. Fewer are faster.")] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(help="Also play this agent: ppo:family, a run folder, a zip or module:object. Repeatable."),
    ] = None,
    action_mode: options.AgentMode = None,
    env_id: options.EnvId = None,
    trust_pickle: options.TrustPickle = False,
    plot: options.Plot = None,
    csv: Annotated[Path | None, typer.Option(help="Save a row for each step.", metavar="FILE")] = None,
    as_json: options.Json = False,
    column: file_flags.Column = None,
    unit: file_flags.Unit = None,
    scale: Annotated[float | None, typer.Option(help="Multiply each price by this. [default: the forecast's]")] = None,
    add: Annotated[float | None, typer.Option(help="Then add these fees per kWh. [default: the forecast's]")] = None,
    fill: Annotated[str | None, typer.Option(help="With previous, a gap is filled with the price before it.")] = None,
) -> None:
    """Try ways of planning on prices that they have not seen.

    The scenario's prices are the forecast. The flags from --column on say how to read the actual ones.
    """
    name = options.one_scenario(name, scenario)
    keys = file_flags.keys(context, "actual", "name", "scenario", "policy", "trust_pickle", "csv")
    import evswap_baselines as baselines
    from evswap_cli import sources

    # A user's policy may print, which must not end up in the JSON.
    with contextlib.redirect_stdout(sys.stderr):
        policies = sources.find_policies(policy or [], None, trust_pickle, for_suite=True)
        found = baselines.backtest(name, actual, policies=policies, **keys)
    if as_json:
        assumed = {
            "delay_minutes": found.delay_minutes,
            "forecast": found.forecast,
            "timezone": found.scenario.timezone,
        }
        print_json([asdict(each) | assumed for each in found.results])
    else:
        _print_backtest(found)
    save_table(csv, lambda: _step_rows(found))
    if csv and _has_several_phases(found):
        typer.echo(
            "With several charging phases, the threshold column is only a summary: it is the fewest depleted "
            "batteries at which the strategy charges any.",
            err=True,
        )
    save_plot(plot, lambda figures: figures.backtest_figure(found))


def _has_several_phases(found: "Backtest") -> bool:
    from evswap_baselines.mdp.states import states_of
    from evswap_gym.simulation.station import station_of

    return states_of(station_of(found.scenario)).counts.shape[1] > 1


def _print_backtest(found: "Backtest") -> None:
    label = found.scenario.clock().label
    always_on = float(found.costs_so_far["always-on"][-1])
    print(f"{label(0)} to {label(found.step_edges_hours[-1])}, after {found.history_days:,.0f} days of history")
    print(time_zone_in_words(found.scenario))
    print(found.assumption)
    print()
    rows = []
    for each in found.results:
        of_cost = "-"
        if always_on > 0.005:
            of_cost = f"{each.saving / always_on:z.2%}"
        of_foresight = "-"
        if each.saving_share is not None:
            of_foresight = f"{each.saving_share:z.1%}"
        lost = number(each.lost_swaps, 1)
        rows.append((each.policy, number(each.expected_cost), number(each.saving), of_cost, of_foresight, lost))
    print_table(("policy", "expected cost", "saving", "of the cost", "of foresight's", "lost swaps"), rows)
    cutoff = "never charges"
    if found.cutoff_per_kwh is not None:
        cutoff = f"charges up to {found.cutoff_per_kwh:.4g} per kWh"
    print(f"\nCosts are exact means over arrivals and charging. Regimes: {found.regimes}. price-cutoff {cutoff}.")
    if not found.delay_minutes:
        print("Many markets publish a price only after its interval. --delay-minutes shows what that costs.")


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
        "delay_minutes": [found.delay_minutes] * len(starts),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
