"""The evaluate command."""

import contextlib
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evswap_cli import options
from evswap_cli.printing import number, print_json, print_table, saved

if TYPE_CHECKING:
    from evswap_baselines import Estimate, Score
    from evswap_gym import Scenario


def evaluate(
    policies: Annotated[
        list[str] | None,
        typer.Argument(
            help="hjb, optimal, off-peak, price-cutoff, always-on, never, random; ppo (pretrained); a run folder; "
            "an SB3 zip; or module:object. [default: the built-in ones]",
            metavar="POLICY...",
        ),
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(help=f"{options.SCENARIO_HELP} [default: the first run folder's, or summer]")
    ] = None,
    action_mode: Annotated[
        str | None, typer.Option(help="chargers, threshold or phases. [default: the agents' own, or chargers]")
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
    from evswap_baselines import POLICY_NAMES, compare, show_progress
    from evswap_cli import sources

    names = policies or list(POLICY_NAMES)
    title, station = sources.scenario_for(names, scenario)
    # A user's policy may print, which must not end up in the JSON.
    with contextlib.redirect_stdout(sys.stderr), show_progress():
        found = {name: sources.find_policy(name, station, action_mode, trust_pickle) for name in names}
        scores = compare(
            found, station, action_mode, deterministic=not stochastic, episodes=episodes, seed=seed, exact=exact
        )
    scores = [next(score for score in scores if score.policy == name) for name in names]
    print_json([asdict(score) for score in scores]) if as_json else print_scores(title, station, scores)
    if csv:
        from evswap_baselines.scoring.csv_files import score_rows, write_csv

        write_csv(csv, score_rows(scores))
        saved(csv)
    if plot:
        with contextlib.redirect_stdout(sys.stderr):
            _plot(plot, found[names[0]], station, scores, not stochastic)


def _plot(path: Path, first: Any, station: "Scenario", scores: "list[Score]", deterministic: bool) -> None:
    from evswap_baselines.figures import comparison_figure, save_figure
    from evswap_baselines.scoring.regret import regret_map_if_any

    regrets = regret_map_if_any(scores[0].policy, first, station, scores[0].action_mode, deterministic)
    save_figure(comparison_figure(scores, regrets), path)
    saved(path)


def _estimate(estimate: "Estimate | None") -> str:
    return "" if estimate is None else f"{number(estimate.mean)} ± {number(estimate.half_width)}"


def print_scores(title: str, station: "Scenario", scores: "list[Score]") -> None:
    from evswap_gym.simulation.station import station_of

    first, laid_out = scores[0], station_of(station)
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
