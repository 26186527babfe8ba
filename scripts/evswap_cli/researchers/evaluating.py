"""The evaluate command."""

import contextlib
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from evswap_cli import options
from evswap_cli.outputs import save_plot, save_table
from evswap_cli.printing import print_json
from evswap_cli.researchers.score_tables import print_scores, print_suite

_POLICIES_HELP = (
    "A built-in policy: hjb, hjb-instant, optimal, base-stock, off-peak, price-cutoff, always-on, never or random, "
    "and for a network lagrangian, uncoordinated or fixed-shares. A pretrained agent: ppo, ppo:NAME or ppo:family. "
    "Or your own: a run folder, a Stable-Baselines3 zip, or module:object. [default: the built-in ones]"
)


def evaluate(
    policies: Annotated[list[str] | None, typer.Argument(help=_POLICIES_HELP, metavar="POLICY...")] = None,
    scenario: Annotated[
        str | None, typer.Option(help=f"{options.SCENARIO_HELP} [default: the first agent's own, or summer]")
    ] = None,
    suite: Annotated[
        str | None,
        typer.Option(help="Score on each station of test, shifted, validation, train or a folder of scenarios."),
    ] = None,
    num_stations: Annotated[int | None, typer.Option(help="How many of the suite's stations to score.")] = None,
    start_station: options.StartStation = None,
    window_hours: options.WindowHours = None,
    action_mode: options.AgentMode = None,
    env_id: options.EnvId = None,
    episodes: Annotated[
        int | None, typer.Option(help="The episodes to simulate. An exact score gets them as a cross-check.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The seed of the simulated episodes.")] = 0,
    stochastic: Annotated[
        bool, typer.Option("--stochastic", help="Score agents as they sample their actions.")
    ] = False,
    exact: Annotated[
        bool, typer.Option("--exact", help="Never fall back on simulation, however long the exact score takes.")
    ] = False,
    trust_pickle: options.TrustPickle = False,
    plot: options.Plot = None,
    csv: options.Csv = None,
    as_json: options.Json = False,
) -> None:
    """Score policies against the exact optimum, or a network's bound."""
    if suite and scenario:
        raise typer.BadParameter("give --scenario or --suite, not both")
    selection = options.given(window_hours=window_hours, num_stations=num_stations, start_station=start_station)
    if selection and not suite:
        flag = "--" + next(iter(selection)).replace("_", "-")
        raise typer.BadParameter("it chooses the stations of a suite, so give --suite too", param_hint=flag)
    from evswap_baselines.running.sampling import check_sampling
    from evswap_baselines.scoring.result.results import score_rows

    check_sampling(episodes, seed)
    settings = {
        "action_mode": action_mode,
        "env_id": env_id,
        "deterministic": not stochastic,
        "episodes": episodes,
        "seed": seed,
        "exact": exact,
    }
    if suite:
        scores = _on_suite(policies or [], suite, settings | selection, trust_pickle, plot, as_json)
    else:
        scores = _on_scenario(policies or [], scenario, settings, trust_pickle, plot, as_json)
    save_table(csv, lambda: score_rows(scores))


def _on_scenario(
    names: list[str],
    scenario: str | None,
    settings: dict[str, Any],
    trust_pickle: bool,
    plot: Path | None,
    as_json: bool,
) -> list[Any]:
    from evswap_baselines import POLICY_NAMES
    from evswap_baselines.policies.catalogue import policy_names, within_limits
    from evswap_baselines.scoring.agent.resolving import describe_agents, resolve_scenario
    from evswap_baselines.scoring.result.entrants import Entrants
    from evswap_baselines.scoring.result.evaluator import Settings
    from evswap_baselines.scoring.scores import score_entrants
    from evswap_cli import sources
    from evswap_gym import Family

    how = Settings(**settings)
    title = stations = None
    if scenario or how.standard_task:
        title, stations = resolve_scenario([], scenario, how.standard_task)
    left_out = []
    # A user's policy may print, which must not end up in the JSON.
    with contextlib.redirect_stdout(sys.stderr):
        found = sources.find_policies(names, stations, trust_pickle)
        if stations is None:
            title, stations = resolve_scenario(describe_agents(found) if found else [], None)
            if not isinstance(stations, Family):
                title = sources.title_of(names, stations)
        one_scenario = None if isinstance(stations, Family) else stations
        if not names:
            possible = POLICY_NAMES if one_scenario is None else policy_names(one_scenario)
            names = list(possible)
            if one_scenario is not None and not how.exact:
                names = within_limits(names, one_scenario, how.mode or "chargers")
            left_out = [name for name in possible if name not in names]
            found = {name: name for name in names}
        entrants = Entrants(found, how)
        by_name = {score.policy: score for score in score_entrants(entrants, one_scenario)}
    scores = [replace(by_name[name], scenario=title) for name in names]
    if as_json:
        print_json([asdict(score) for score in scores])
    else:
        print_scores(str(title), one_scenario, scores)
    if left_out:
        typer.echo(f"Left out, as they need an optimum that is past the size limits: {', '.join(left_out)}", err=True)
    if plot:
        from evswap_baselines.values.regret import regret_map_if_any

        regrets = None
        with contextlib.redirect_stdout(sys.stderr):
            if one_scenario is not None:
                regrets = regret_map_if_any(entrants.last_scored[0])
        save_plot(plot, lambda figures: figures.comparison_figure(scores, regrets))
    return scores


def _on_suite(
    names: list[str], suite: str, settings: dict[str, Any], trust_pickle: bool, plot: Path | None, as_json: bool
) -> list[Any]:
    from evswap_baselines import POLICY_NAMES, evaluate_suite
    from evswap_cli import sources

    with contextlib.redirect_stdout(sys.stderr):
        found = sources.find_policies(names or list(POLICY_NAMES), None, trust_pickle, for_suite=True)
        results = evaluate_suite(found, suite, **settings)
    if as_json:
        print_json([asdict(each) for each in results])
    else:
        print_suite(suite, results)
    save_plot(plot, lambda figures: figures.suite_figure(results))
    by_station = zip(*(each.stations for each in results), strict=True)
    return [score for scores in by_station for score in scores]
