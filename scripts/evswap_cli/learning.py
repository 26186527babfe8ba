"""The commands that train: train and benchmark."""

import contextlib
import itertools
import re
import shlex
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from evswap_cli import options
from evswap_cli.evaluating import print_scores, print_suite
from evswap_cli.printing import load_agents, print_json, save_plot, saved

_ALGO_HELP = "ppo, a2c, dqn, qrdqn, sac, or ppo-sb3 for PPO with SB3's defaults."
_FAMILY_HELP = "train, a folder of scenarios, or a long scenario with --window-hours."
_MODE_HELP = "chargers, threshold, phases, power, or auto for the one that suits the charging law."


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value not in (None, [], {})}


def _reserve(stem: str) -> Path:
    """A new folder under runs/. Making it is what claims it, so runs that start together get one each."""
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
    num_stations: Annotated[int | None, typer.Option(help="Keep to the family's first stations.")] = None,
    window_hours: options.WindowHours = None,
    algo: Annotated[str | None, typer.Option(help=f"{_ALGO_HELP} [default: ppo]")] = None,
    action_mode: Annotated[
        str | None, typer.Option(help=f"{_MODE_HELP} [default: chargers; threshold on a family; power for sac]")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="[default: 0]")] = None,
    steps: options.Steps = None,
    overrides: options.Hyperparameters = None,
    out: Annotated[Path | None, typer.Option(help="A new or empty folder. [default: a new one under runs/]")] = None,
    resume: Annotated[Path | None, typer.Option(help="Continue the run in this folder.", metavar="DIR")] = None,
    as_json: options.Json = False,
) -> None:
    """Train an agent, and score it beside hjb and the simple rules."""
    settings = _given(
        scenario=scenario,
        family=family,
        num_stations=num_stations,
        window_hours=window_hours,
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
    from evswap_baselines import show_progress

    if family:
        stem = f"family-{Path(family).stem}"
    else:
        stem = Path(scenario or "summer").stem
    folder = resume or out or _reserve(re.sub(r"[/\\]", "_", f"{stem}-{algo or 'ppo'}"))
    quoted = shlex.quote(str(folder))
    try:
        with show_progress():
            if resume:
                agent = agents.resume(folder)
            else:
                agent = agents.train(out=folder, **settings)
    except KeyboardInterrupt:
        if (folder / "config.json").exists():
            typer.echo(f"\nInterrupted. Continue with: evswap train --resume {quoted}", err=True)
        raise
    finally:
        for made in () if resume or out else (folder, folder.parent):
            with contextlib.suppress(OSError):  # it goes only if nothing came of it
                made.rmdir()
    _report(agent, folder, as_json)
    program = Path(sys.executable).with_name("tensorboard")
    if program.is_relative_to(Path.cwd()):
        program = program.relative_to(Path.cwd())
    typer.echo(f"See the curves with: {program if program.exists() else program.name} --logdir {quoted}", err=as_json)


def _report(agent: Any, folder: Path, as_json: bool) -> None:
    from evswap_agents.examiners import FamilyExaminer, StationExaminer
    from evswap_baselines.scoring.entrants import entrants_of

    from evswap_agents.runs import Run
    from evswap_baselines import compare, evaluate_suite, show_progress
    from evswap_gym.simulation.station import station_of

    run = Run.open(folder)
    config = run.config
    scenario = run.scenario
    with show_progress():
        mode = config.action_mode
        if scenario is None:
            examiner = FamilyExaminer(mode)
        else:
            examiner = StationExaminer(station_of(scenario), mode)
        policies = {config.algo: agent} | {name: name for name in examiner.baseline_policies()}
        scores: list[Any] = compare(policies, scenario) if scenario else evaluate_suite(policies, "validation")
        picture = examiner.pictures(entrants_of({config.algo: agent})).get("threshold")
    if as_json:
        named = {"scenario": config.scenario_name}
        own, *others = (asdict(each) | named if scenario else asdict(each) for each in scores)
        hjb = [each for each in others if each["policy"] == "hjb"]
        rules = [each for each in others if each["policy"] != "hjb"]
        print_json({"run": str(folder), "steps": config.steps, **own, "rules": rules, "hjb": hjb[0] if hjb else None})
    else:
        if scenario:
            print_scores(config.scenario_name, scenario, scores)
        else:
            print_suite("validation", scores)
        print(flush=True)
    saved(run.model_path)
    if picture is not None:
        save_plot(folder / "threshold.png", picture)


def benchmark(
    out: Annotated[Path, typer.Option(help="The folder for the results. Use it again to continue.")],
    file: Annotated[Path | None, typer.Argument(help="A TOML file of jobs. Without one, the flags give them.")] = None,
    algo: Annotated[
        list[str] | None, typer.Option("--algo", "--algos", help=f"{_ALGO_HELP} Repeat, or join by commas.")
    ] = None,
    scenario: Annotated[list[str] | None, typer.Option("--scenario", "--scenarios", help=options.SCENARIO_HELP)] = None,
    family: Annotated[list[str] | None, typer.Option("--family", "--families", help=_FAMILY_HELP)] = None,
    num_stations: Annotated[list[str] | None, typer.Option(help="Keep to a family's first stations: 1,10,100.")] = None,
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
    """Train algorithms x stations x seeds, and write a leaderboard."""
    flags = _given(
        algos=options.words(algo or []),
        scenarios=options.words(scenario or []),
        families=options.words(family or []),
        num_stations=options.numbers(num_stations or [], "--num-stations"),
        window_hours=window_hours,
        suites=options.words(suite or []),
        seeds=options.numbers(seed or [], "--seeds"),
        steps=options.steps(steps),
        action_mode=action_mode,
        hyperparameters=options.hyperparameters(overrides),
    )
    if file and flags:
        raise typer.BadParameter(f"the jobs come from {file} or from flags, not both")
    agents = load_agents()
    from evswap_baselines import show_progress

    with show_progress():
        result = agents.benchmark(file or flags, out, workers=workers, scheduler=scheduler)
    if as_json:
        print_json(asdict(result))
    else:
        print((out / "leaderboard.md").read_text(encoding="utf-8"))
    typer.echo(f"{len(result.rows)} runs are in {out}; {result.skipped} were finished before and skipped.", err=True)
    for name, error in result.failures.items():
        typer.echo(f"failed: {name}: {error}", err=True)
    if result.failures:
        raise typer.Exit(1)
