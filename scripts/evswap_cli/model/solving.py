"""The commands that solve: scenarios, solve and reproduce."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evswap_cli import options
from evswap_cli.model.network_report import report_network
from evswap_cli.outputs import save_plot, save_table
from evswap_cli.printing import (
    number,
    print_facts,
    print_json,
    print_rounded_horizon,
    print_table,
    time_zone_in_words,
)

if TYPE_CHECKING:
    from evswap_baselines import Certificates

_PERIODS_SHOWN = 12
_REGIMES_SHOWN = 4


def scenarios(
    networks: Annotated[bool, typer.Option("--networks", help="List the networks alone, also with --json.")] = False,
    as_json: options.Json = False,
) -> None:
    """List the built-in stations and networks."""
    from evswap_gym import load_scenario, network_names, scenario_names
    from evswap_gym.loading.documents import describe

    if as_json:
        names = network_names() if networks else scenario_names()
        print_json([{"name": name, "description": describe(name), **load_scenario(name).to_dict()} for name in names])
        return
    if not networks:
        rows = []
        for name in scenario_names():
            each = load_scenario(name)
            rows.append((name, describe(name), each.charging.kind, str(each.batteries), str(each.chargers)))
        print_table(("name", "", "charging", "batteries", "chargers"), rows, text_columns=3)
        print()
    print_table(("network", ""), [(name, describe(name)) for name in network_names()], text_columns=2)


def solve(
    name: options.ScenarioArgument = None,
    scenario: options.ScenarioOption = None,
    tolerance: Annotated[float, typer.Option(help="The relative error to aim for in the optimal cost.")] = 1e-6,
    action_mode: Annotated[str | None, typer.Option(help="Also give the stepped optimum in this mode.")] = None,
    repeat: options.Repeat = False,
    plot: options.Plot = None,
    csv: Annotated[
        Path | None,
        typer.Option(help="Save the threshold schedule, or a network's power in each step.", metavar="FILE"),
    ] = None,
    cache: Annotated[bool, typer.Option(help="Keep slow solutions on disk, and use them.")] = True,
    as_json: options.Json = False,
) -> None:
    """Find a station's optimal cost and charging schedule, or a network's bound."""
    name = options.one_scenario(name, scenario)
    from evswap_gym import Network, load_scenario

    station = load_scenario(name)
    import evswap_baselines as baselines
    from evswap_baselines.running.cache import switched
    from evswap_baselines.solvers.certificates import why_no_certificates
    from evswap_baselines.solvers.summary import schedule_rows, summarize

    if isinstance(station, Network):
        if action_mode:
            raise typer.BadParameter("a network's bound and optimum hold in every mode", param_hint="--action-mode")
        with baselines.show_progress(), switched(on=cache):  # scoring the policy needs the bound too
            report_network(name, baselines.solve(station, repeat=repeat), plot, csv, as_json)
        return
    stepped = None
    with baselines.show_progress(), switched(on=cache):
        if action_mode:
            stepped = baselines.stepped_optimum(station, action_mode)
        solution = baselines.solve(station, tolerance=tolerance, repeat=repeat)
        summary = summarize(solution)
    rows = schedule_rows(solution)
    if as_json:
        long_run = {key: value for key, value in vars(solution).items() if key.startswith("repeating") and repeat}
        more = {"stepped_optimum": stepped, "timezone": station.timezone, "schedule": rows}
        print_json({"scenario": name, **asdict(summary), **long_run, **more})
    else:
        _print_summary(name, station, summary, action_mode, stepped)
        if repeat:
            _print_long_run(solution)
        _print_schedule(rows, station.batteries, projected=not solution.solved.is_a_threshold)
        if summary.certificates is not None:
            _print_certificates(summary.certificates, station.clock().label)
        elif cause := why_no_certificates(solution.solved.station):
            print(f"\n{cause[0].upper()}{cause[1:]}.")
    save_table(csv, lambda: rows)
    if plot:
        from evswap_baselines.figures import solution_figure

        save_plot(plot, solution_figure(solution))


def _print_long_run(solution: Any) -> None:
    print(f"\nRepeated for ever, each {solution.horizon_hours:g} h, with the schedule below:")
    facts = {
        "long-run cost": number(solution.repeating_cost),
        "  charging": number(solution.repeating_cost - solution.repeating_lost_demand_cost),
        "  lost demand": number(solution.repeating_lost_demand_cost),
        "swaps served": f"{solution.repeating_served_share:.1%}",
    }
    print_facts(facts)


def _print_summary(name: str, station: Any, summary: Any, action_mode: str | None, stepped: float | None) -> None:
    print(
        f"{name}: {station.batteries} batteries, {station.chargers} chargers, {station.charging.kind} charging, "
        f"{summary.states:,} states, {summary.horizon_hours:g} h"
    )
    print(time_zone_in_words(station))
    print_rounded_horizon(station)
    facts = {
        "optimal cost": number(summary.optimal_cost),
        "  charging": number(summary.charging_cost),
        "  lost demand": number(summary.lost_demand_cost),
        "swaps served": f"{summary.served_share:.1%}",
    }
    if summary.always_on_cost is not None:
        if abs(summary.always_on_cost) > 0.005:
            share = f", {summary.saving / abs(summary.always_on_cost):.1%}"
        else:
            share = ""
        facts["always charging"] = (
            f"{number(summary.always_on_cost)} (the optimum saves {number(summary.saving)}{share})"
        )
    if action_mode:
        facts[f"best in {action_mode!r} mode"] = number(stepped)
    print()
    print_facts(facts)


def _print_schedule(rows: list[dict[str, Any]], batteries: int, projected: bool) -> None:
    def rule(threshold: int) -> str:
        if threshold > batteries:
            return "all chargers off"
        if projected:
            return f"charge some batteries when {threshold} or more are depleted"
        return f"charge when {threshold} or more are depleted"

    regimes = list(dict.fromkeys(row.get("regime_name") for row in rows))
    for regime in regimes[:_REGIMES_SHOWN]:
        own = [row for row in rows if row.get("regime_name") == regime]
        print("" if regime is None else f"\nIn {regime}:")
        shown = [(row["start"], row["end"], rule(row["threshold"])) for row in own[:_PERIODS_SHOWN]]
        print_table(("from", "to", "projected threshold" if projected else "threshold"), shown, text_columns=3)
        if len(own) > len(shown):
            print(f"... and {len(own) - len(shown):,} more periods; --csv saves them all")
    if len(regimes) > _REGIMES_SHOWN:
        print(f"\n... and {len(regimes) - _REGIMES_SHOWN} more regimes; --csv saves them all")


def _print_certificates(certificates: "Certificates", label: Any) -> None:
    print("\nProved from the data alone (Proposition 3):")
    facts = {}
    for verdict, meaning in (("shutdown", "  shutdown"), ("full", "  full activation"), ("unproven", "  not proved")):
        periods = [period for period in certificates.periods if period.verdict == verdict]
        spans = [f"{label(period.start_hours)} to {label(period.end_hours)}" for period in periods[:3]]
        if len(periods) > 3:
            more = f" and {len(periods) - 3} more"
        else:
            more = ""
        hours = sum(period.end_hours - period.start_hours for period in periods)
        if periods:
            facts[meaning] = f"{hours:g} h: {', '.join(spans)}{more}"
        else:
            facts[meaning] = "nowhere"
    print_facts(facts)
    if certificates.threshold_rises:
        holds = "holds"
    else:
        holds = "does not hold"
    print(f"Theorem 2's condition for a threshold that only rises {holds}: {certificates.reason}.")


def reproduce(
    out: Annotated[Path, typer.Option(help="The folder for the figures and CSV files.")],
    names: Annotated[
        list[str] | None,
        typer.Argument(
            help="summer, summer-slow, winter, winter-slow, projected, variability, bimodal. [default: all]"
        ),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="One day and the smaller cases, in seconds.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the files of an earlier run.")] = False,
    as_json: options.Json = False,
) -> None:
    """Redraw the experiments of the paper's section 6."""
    from evswap_baselines import paper, show_progress

    with show_progress():
        paths = [str(path) for path in paper.reproduce(out, names or (), quick=quick, overwrite=overwrite)]
    if as_json:
        print_json(paths)
    else:
        print("\n".join(paths))
