"""The commands that train: train and benchmark."""

import contextlib
import itertools
import re
import shlex
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from evswap_cli import options
from evswap_cli.outputs import save_picture, saved
from evswap_cli.printing import load_agents, print_json
from evswap_cli.researchers.score_tables import print_scores, print_suite

_ALGO_HELP = f"One of {', '.join(options.algorithm_names())}. ppo-sb3 is PPO with the defaults of Stable-Baselines3."
_FAMILY_HELP = "train, a folder of scenarios, or a long scenario with --window-hours."
_MODE_HELP = "chargers, threshold, phases, power, or auto for the one that suits the charging distribution."


def _reserve(stem: str) -> Path:
    """Make a new folder under runs/. Making it is what claims it, so runs that start together get one each."""
    for number in itertools.count(1):
        folder = Path("runs") / (stem if number == 1 else f"{stem}-{number}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir(parents=True)
            break
        folder.parent.mkdir(exist_ok=True)  # raises if runs is a file
    return folder


def train(
    scenario: options.ScenarioOption = None,
    family: Annotated[str | None, typer.Option(help=f"In place of a scenario: {_FAMILY_HELP}")] = None,
    num_stations: Annotated[int | None, typer.Option(help="Train on only this many of its stations.")] = None,
    start_station: options.StartStation = None,
    window_hours: options.WindowHours = None,
    env_id: Annotated[
        str | None,
        typer.Option(help="The env. A standard task's id, such as evswap/Premium-v0, sets the stations and the mode."),
    ] = None,
    algo: Annotated[str | None, typer.Option(help=f"{_ALGO_HELP} [default: ppo]")] = None,
    action_mode: Annotated[
        str | None,
        typer.Option(help=f"{_MODE_HELP} [default: chargers; threshold on a family; power for sac, td3 and networks]"),
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The seed of the run. [default: 0]")] = None,
    steps: options.Steps = None,
    overrides: options.Hyperparameters = None,
    out: Annotated[Path | None, typer.Option(help="A new or empty folder. [default: a new one under runs/]")] = None,
    resume: Annotated[Path | None, typer.Option(help="Continue the run in this folder.", metavar="DIR")] = None,
    as_json: options.Json = False,
) -> None:
    """Train an agent, and score it beside the benchmark and the simple rules."""
    settings = options.given(
        scenario=scenario,
        family=family,
        num_stations=num_stations,
        start_station=start_station,
        window_hours=window_hours,
        env_id=env_id,
        algo=algo,
        action_mode=action_mode,
        seed=seed,
        steps=options.steps(steps),
        hyperparameters=options.hyperparameters(overrides),
    )
    if resume and (settings or out):
        raise typer.BadParameter("a run continues with its own settings, so give no others", param_hint="--resume")
    if scenario and family:
        raise typer.BadParameter("give --scenario or --family, not both")
    agents = load_agents()
    if family:
        stem = f"family-{Path(family).stem}"
    else:
        stem = Path(scenario or env_id or "summer").stem
    folder = resume or out or _reserve(re.sub(r"[/\\]", "_", f"{stem}-{algo or 'ppo'}"))
    quoted = shlex.quote(str(folder))
    try:
        if resume:
            agent = agents.resume(folder)
        else:
            agent = agents.train(out=folder, **settings)
    except KeyboardInterrupt:
        if (folder / "config.json").exists():
            typer.echo(f"\nInterrupted. Continue with: evswap train --resume {quoted}", err=True)
        raise
    finally:
        if not resume and not out:
            with contextlib.suppress(OSError):  # a reserved folder goes only if nothing came of it
                folder.rmdir()
                folder.parent.rmdir()
    _report(agent, folder, as_json)
    program = Path(sys.executable).with_name("tensorboard")
    if program.is_relative_to(Path.cwd()):
        program = program.relative_to(Path.cwd())
    if not program.exists():
        program = Path(program.name)
    typer.echo(f"See the curves with: {program} --logdir {quoted}", err=as_json)


def _report(agent: Any, folder: Path, as_json: bool) -> None:
    """Score a finished run beside the built-in policies, and save its main picture."""
    from evswap_agents.runs import Run
    from evswap_agents.validation import Validation, default_suite
    from evswap_baselines import compare, evaluate_suite
    from evswap_baselines.policies.catalogue import BENCHMARKS
    from evswap_gym.ids import TASKS_BY_ID

    run = Run.open(folder)
    config = run.config
    scenario = run.scenario
    suite = "validation"
    if config.task_id:
        suite = TASKS_BY_ID[config.task_id].scored_on
    scores: Any
    validation = Validation(scenario or default_suite(), config.action_mode)
    policies = {config.algo: agent} | {name: name for name in validation.baseline_names}
    if scenario is None:
        scores = evaluate_suite(policies, suite)
    else:
        scores = [replace(score, scenario=config.scenario_name) for score in compare(policies, scenario)]
    pictures = validation.pictures(validation.entrants({config.algo: agent}))
    if as_json:
        own, *others = map(asdict, scores)
        rules = [each for each in others if each["policy"] not in BENCHMARKS]
        benchmarks = {"hjb": None} | {each["policy"]: each for each in others if each["policy"] in BENCHMARKS}
        print_json({"run": str(folder), "steps": config.steps, **own, "rules": rules, **benchmarks})
    elif scenario is None:
        print_suite(suite, scores)
        print(flush=True)
    else:
        print_scores(config.scenario_name, scenario, scores)
        print(flush=True)
    saved(run.model_path)
    if pictures:
        name, main_picture = next(iter(pictures.items()))
        save_picture(folder / f"{name}.png", main_picture)


def benchmark(
    out: Annotated[Path, typer.Option(help="The folder for the results. Use it again to continue.")],
    file: Annotated[Path | None, typer.Argument(help="A TOML file of jobs. Without one, the flags give them.")] = None,
    algo: Annotated[
        list[str] | None, typer.Option("--algo", "--algos", help=f"{_ALGO_HELP} Repeat, or join by commas.")
    ] = None,
    scenario: Annotated[list[str] | None, typer.Option("--scenario", "--scenarios", help=options.SCENARIO_HELP)] = None,
    family: Annotated[list[str] | None, typer.Option("--family", "--families", help=_FAMILY_HELP)] = None,
    num_stations: Annotated[list[str] | None, typer.Option(help="Keep to a family's first stations: 1,10,100.")] = None,
    start_station: options.StartStation = None,
    window_hours: options.WindowHours = None,
    suite: Annotated[
        list[str] | None,
        typer.Option("--suite", "--suites", help="Where family agents are scored. [default: test,shifted]"),
    ] = None,
    seed: Annotated[
        list[str] | None, typer.Option("--seed", "--seeds", help="The seeds themselves: 0,1,2 or 0:4.")
    ] = None,
    steps: options.Steps = None,
    action_mode: Annotated[str | None, typer.Option(help=f"{_MODE_HELP} [default: auto]")] = None,
    overrides: options.Hyperparameters = None,
    workers: Annotated[int | None, typer.Option(help="Local processes. [default: one for each core]")] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on this Dask scheduler instead.", metavar="ADDRESS")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Train each algorithm on each scenario with each seed, and write a leaderboard.

    It is for this project's own agents. To compare an algorithm of yours, see `evswap report`.
    """
    flags = options.given(
        algos=options.words(algo),
        scenarios=options.words(scenario),
        families=options.words(family),
        num_stations=options.numbers(num_stations, "--num-stations"),
        start_station=start_station,
        window_hours=window_hours,
        suites=options.words(suite),
        seeds=options.numbers(seed, "--seeds"),
        steps=options.steps(steps),
        action_mode=action_mode,
        hyperparameters=options.hyperparameters(overrides),
    )
    if file and flags:
        raise typer.BadParameter(f"the jobs come from {file} or from flags, not both")
    agents = load_agents()
    result = agents.benchmark(file or flags, out, workers=workers, scheduler=scheduler)
    if as_json:
        print_json(asdict(result))
    else:
        print((out / "leaderboard.md").read_text(encoding="utf-8"))
    typer.echo(f"{len(result.rows)} runs are in {out}; {result.skipped} were finished before and skipped.", err=True)
    if (out / "tensorboard").is_dir():
        typer.echo(f"See the curves with: tensorboard --logdir {shlex.quote(str(out / 'tensorboard'))}", err=True)
    for name, error in result.failures.items():
        typer.echo(f"failed: {name}: {error}", err=True)
    if result.failures:
        raise typer.Exit(1)
