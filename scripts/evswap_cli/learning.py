"""The commands that train: train and benchmark."""

import shlex
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from evswap_cli import options
from evswap_cli.evaluating import print_scores
from evswap_cli.printing import print_json, saved

_ALGO_HELP = "ppo, a2c, dqn, qrdqn, or ppo-sb3 for PPO with SB3's defaults."
_MODE_HELP = "chargers, threshold, phases, or auto for the one that suits the charging law."


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value not in (None, [], {})}


def _unused(stem: str) -> Path:
    names = (Path("runs") / (stem if number == 1 else f"{stem}-{number}") for number in range(1, sys.maxsize))
    return next(name for name in names if not name.exists())


def train(
    scenario: options.ScenarioOption = None,
    algo: Annotated[str | None, typer.Option(help=f"{_ALGO_HELP} [default: ppo]")] = None,
    action_mode: Annotated[str | None, typer.Option(help=f"{_MODE_HELP} [default: chargers]")] = None,
    seed: Annotated[int | None, typer.Option(help="[default: 0]")] = None,
    steps: options.Steps = None,
    overrides: options.Hyperparameters = None,
    out: Annotated[Path | None, typer.Option(help="A new or empty folder. [default: a new one under runs/]")] = None,
    resume: Annotated[Path | None, typer.Option(help="Continue the run in this folder.", metavar="DIR")] = None,
    as_json: options.Json = False,
) -> None:
    """Train an agent, and score it beside the simple rules."""
    settings = _given(
        scenario=scenario,
        algo=algo,
        action_mode=action_mode,
        seed=seed,
        steps=options.steps(steps),
        hyperparameters=options.hyperparameters(overrides),
    )
    if resume and (settings or out):
        raise typer.BadParameter("a run continues with its own settings, so give no others", param_hint="--resume")
    folder = resume or out or _unused(f"{Path(scenario or 'summer').stem}-{algo or 'ppo'}")
    import evswap_agents as agents
    from evswap_baselines import show_progress

    quoted = shlex.quote(str(folder))
    try:
        with show_progress():
            agent = agents.resume(folder) if resume else agents.train(out=folder, **settings)
    except KeyboardInterrupt:
        if (folder / "config.json").exists():
            typer.echo(f"\nInterrupted. Continue with: evswap train --resume {quoted}", err=True)
        raise
    _report(agent, folder, as_json)
    program = Path(sys.executable).with_name("tensorboard")
    if program.is_relative_to(Path.cwd()):
        program = program.relative_to(Path.cwd())
    typer.echo(f"See the curves with: {program if program.exists() else program.name} --logdir {quoted}", err=as_json)


def _report(agent: Any, folder: Path, as_json: bool) -> None:
    from evswap_agents.runs import Run
    from evswap_baselines import compare, show_progress
    from evswap_baselines.figures import save_figure, threshold_figure
    from evswap_baselines.scoring.catalogue import SIMPLE_RULES
    from evswap_baselines.scoring.regret import regret_map_if_any

    run = Run.open(folder)
    with show_progress():
        scores = compare({run.config.algo: agent} | {name: name for name in SIMPLE_RULES}, run.scenario)
        regrets = regret_map_if_any(run.config.algo, agent, run.scenario, run.config.action_mode)
    if as_json:
        print_json(
            {
                "run": str(folder),
                "steps": run.config.steps,
                **asdict(scores[0]),
                "rules": [asdict(each) for each in scores[1:]],
            }
        )
    else:
        print_scores(run.config.scenario_name, run.scenario, scores)
        print(flush=True)
    saved(run.model_path)
    if regrets is not None:
        save_figure(threshold_figure(regrets), folder / "threshold.png")
        saved(folder / "threshold.png")


def benchmark(
    out: Annotated[Path, typer.Option(help="The folder for the results. Use it again to continue.")],
    file: Annotated[Path | None, typer.Argument(help="A TOML file of jobs. Without one, the flags give them.")] = None,
    algo: Annotated[
        list[str] | None, typer.Option("--algo", "--algos", help=f"{_ALGO_HELP} Repeat, or join by commas.")
    ] = None,
    scenario: Annotated[list[str] | None, typer.Option("--scenario", "--scenarios", help=options.SCENARIO_HELP)] = None,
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
    """Train algorithms x scenarios x seeds, and write a leaderboard."""
    flags = _given(
        algos=options.words(algo or []),
        scenarios=options.words(scenario or []),
        seeds=options.numbers(seed or [], "--seeds"),
        steps=options.steps(steps),
        action_mode=action_mode,
        hyperparameters=options.hyperparameters(overrides),
    )
    if file and flags:
        raise typer.BadParameter(f"the jobs come from {file} or from flags, not both")
    import evswap_agents as agents
    from evswap_baselines import show_progress

    with show_progress():
        result = agents.benchmark(file or flags, out, workers=workers, scheduler=scheduler)
    print_json(asdict(result)) if as_json else print((out / "leaderboard.md").read_text(encoding="utf-8"))
    typer.echo(f"{len(result.rows)} runs are in {out}; {result.skipped} were finished before and skipped.", err=True)
    for name, error in result.failures.items():
        typer.echo(f"failed: {name}: {error}", err=True)
    if result.failures:
        raise typer.Exit(1)
