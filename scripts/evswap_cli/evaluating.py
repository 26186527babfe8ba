"""The evaluate command."""

import contextlib
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evswap_cli import options
from evswap_cli.printing import number, point_to_bill, print_json, print_table, save_plot, save_table

if TYPE_CHECKING:
    from evswap_baselines import Estimate, Score, SuiteScore
    from evswap_gym import Scenario


def evaluate(
    policies: Annotated[
        list[str] | None,
        typer.Argument(
            help="hjb, hjb-instant, optimal, off-peak, price-cutoff, always-on, never, random; "
            "ppo, ppo:NAME or ppo:family (pretrained); a run folder; "
            "an SB3 zip; or module:object. [default: the built-in ones]",
            metavar="POLICY...",
        ),
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(help=f"{options.SCENARIO_HELP} [default: the first agent's own, or summer]")
    ] = None,
    suite: Annotated[
        str | None, typer.Option(help="Score on each station of test, shifted, validation or a folder of scenarios.")
    ] = None,
    window_hours: options.WindowHours = None,
    action_mode: Annotated[
        str | None, typer.Option(help="chargers, threshold, phases or power. [default: the agents' own, or chargers]")
    ] = None,
    episodes: Annotated[int | None, typer.Option(help="Also simulate this many episodes, as a cross-check.")] = None,
    seed: Annotated[int, typer.Option(help="For the simulated episodes.")] = 0,
    stochastic: Annotated[
        bool, typer.Option("--stochastic", help="Score agents as they sample their actions.")
    ] = False,
    exact: Annotated[bool, typer.Option("--exact", help="Never simulate instead, however long it takes.")] = False,
    trust_pickle: Annotated[
        bool, typer.Option("--trust-pickle", help="Let a zip with custom parts run its code.")
    ] = False,
    plot: options.Plot = None,
    csv: options.Csv = None,
    as_json: options.Json = False,
) -> None:
    """Score policies against the exact optimum, in one table."""
    options.check_outputs(plot, csv)
    if suite and scenario:
        raise typer.BadParameter("give --scenario or --suite, not both")
    if window_hours is not None and not suite:
        raise typer.BadParameter("it cuts a long scenario that is given as --suite", param_hint="--window-hours")
    from evswap_baselines.scoring.entrants import entrants_of, players_for, venue

    from evswap_baselines import POLICY_NAMES, show_progress
    from evswap_baselines.scoring.catalogue import within_limits
    from evswap_baselines.scoring.csv_files import score_rows
    from evswap_baselines.scoring.episodes import check_sampling
    from evswap_baselines.scoring.scores import score_players
    from evswap_cli import sources
    from evswap_gym import load_scenario

    check_sampling(episodes, seed)
    if scenario:
        given = load_scenario(scenario)
    else:
        given = None
    names = policies or list(POLICY_NAMES)
    # A user's policy may print, which must not end up in the JSON.
    with contextlib.redirect_stdout(sys.stderr), show_progress():
        found = sources.find_policies(names, given, trust_pickle, for_suite=bool(suite))
        if suite:
            from evswap_baselines import evaluate_suite

            sampling: dict[str, Any] = {
                "deterministic": not stochastic,
                "episodes": episodes,
                "seed": seed,
                "exact": exact,
            }
            results = evaluate_suite(found, suite, action_mode, window_hours=window_hours, **sampling)
        else:
            entrants = entrants_of(found)
            station = venue(entrants, given)[1]
            if not policies and not exact:
                names = within_limits(names, station, action_mode or "chargers")
                entrants = entrants_of(names)
            players = players_for(entrants, station, action_mode, not stochastic, seed)
            by_name = dict(zip(dict(players), score_players(players, episodes, seed, exact), strict=True))
    if suite:
        return _report_suite(suite, results, plot, csv, as_json)
    title = scenario or sources.title_of(names, station.scenario)
    scores = [replace(by_name[name], scenario=title) for name in names]
    if as_json:
        print_json([asdict(score) for score in scores])
    else:
        print_scores(title, station.scenario, scores)
    if not policies and (left_out := [name for name in POLICY_NAMES if name not in names]):
        typer.echo(f"Left out, as they need an optimum that is past the size limits: {', '.join(left_out)}", err=True)
    point_to_bill(station.scenario)
    save_table(csv, lambda: score_rows(scores))
    if plot:
        from evswap_baselines.figures import comparison_figure
        from evswap_baselines.scoring.regret import regret_map_if_any

        with contextlib.redirect_stdout(sys.stderr):
            save_plot(plot, comparison_figure(scores, regret_map_if_any(*players[0])))


def _report_suite(title: str, results: "list[SuiteScore]", plot: Path | None, csv: Path | None, as_json: bool) -> None:
    from evswap_baselines.scoring.csv_files import score_rows

    if as_json:
        print_json([asdict(each) for each in results])
    else:
        print_suite(title, results)
    by_station = zip(*(each.stations for each in results), strict=True)
    save_table(csv, lambda: score_rows([score for scores in by_station for score in scores]))
    if plot:
        from evswap_baselines.figures import suite_figure

        save_plot(plot, suite_figure(results))


def print_suite(title: str, results: "list[SuiteScore]") -> None:
    print(f"{title}: gaps in percent on {len(results[0].stations):,} stations\n")
    keys = ("median_gap_percent", "mean_gap_percent", "p90_gap_percent", "median_learning_gap_percent")
    rows = [
        (label, *(number(figures[key], 3) for key in keys))
        for each in results
        for label, figures in {
            each.policy: vars(each),
            **{f"  {name}": part for name, part in each.groups.items()},
        }.items()
    ]
    print_table(("policy", "median", "mean", "90th percentile", "median learning gap"), rows)
    for each in results:
        if each.note:
            print(f"{each.policy}: {each.note}")


def _estimate(estimate: "Estimate | None") -> str:
    if estimate is None:
        return ""
    return f"{number(estimate.mean)} ± {number(estimate.half_width)}"


def print_scores(title: str, station: "Scenario", scores: "list[Score]") -> None:
    from evswap_gym.simulation.station import station_of

    first = scores[0]
    laid_out = station_of(station)
    print(f"{title}: optimal cost {number(first.optimal_cost)}" if first.optimal_cost is not None else title)
    if abs(laid_out.horizon_hours - station.horizon_hours) > 1e-9:
        print(f"The horizon of {station.horizon_hours:g} h is rounded down to {laid_out.steps} whole steps.")
    modes = {score.action_mode: score.stepped_optimum for score in scores}
    for mode, stepped in modes.items():
        print(f"In {mode!r} mode" + ("" if stepped is None else f", the best possible is {number(stepped)}"))
    columns = {
        "policy": [score.policy for score in scores],
        "mode": [score.action_mode * (len(modes) > 1) for score in scores],
        "cost": ["~" * (score.method != "exact") + number(score.expected_cost) for score in scores],
        "charging": [number(score.charging_cost) for score in scores],
        "lost demand": [number(score.lost_demand_cost) for score in scores],
        "served": [f"{score.served_share:.1%}" for score in scores],
        "gap": [number(score.gap) for score in scores],
        "gap %": [number(score.gap_percent, 3) for score in scores],
        "learning gap %": [number(score.learning_gap_percent, 3) for score in scores],
        "simulated": [_estimate(score.simulated_cost) for score in scores],
        "paired, less the first": [_estimate(score.paired_difference) for score in scores],
    }
    shown = {name: cells for name, cells in columns.items() if set(cells) - {"", "-"}}
    print()
    print_table(list(shown), zip(*shown.values(), strict=True))
    notes = list(dict.fromkeys(f"{'~ ' * (score.method != 'exact')}{score.note}" for score in scores if score.note))
    if first.simulated_cost:
        notes.append(
            f"± is a 95% confidence interval over {first.simulated_cost.episodes:,} episodes, the same for all."
        )
    if notes:
        print("", *notes, sep="\n")
