"""A benchmark's results.csv, leaderboard.md and curves.png."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from evswap_agents.benchmarking.jobs import Job
from evswap_agents.benchmarking.leaderboard import Row, grouped, leaderboard, rules_on, rules_on_suites
from evswap_agents.validation import main_figure_of
from evswap_baselines.policies.catalogue import BENCHMARKS
from evswap_gym import Family
from evswap_gym.base import atomic
from evswap_gym.base.drawing import color_of, new_figure, plain, save_figure

Result = tuple[Job, dict[str, Any]]

_OUTPUTS = ("leaderboard.md", "results.csv", "curves.png")
_COLUMNS = ("expected_cost", "optimal_cost", "stepped_optimum", "gap", "gap_percent", "learning_gap_percent")


def write_report(out: Path, results: list[Result], failures: dict[str, str]) -> list[dict[str, Any]]:
    """Write the results, leaderboard and curves. An earlier call's files all go before the first is written."""
    varied = _varied_hyperparameters([job for job, _ in results])
    rows = [_row(job, result, varied) for job, result in results]
    rules = {}
    suites = dict[str, Any]()
    for job, _ in results:
        name = job.config.scenario_name
        suites = suites | job.suites()
        if name not in rules and not isinstance(stations := job.stations(), Family):
            rules[name] = rules_on(stations, list(grouped(grouped(rows, "scenario")[name], "action_mode")))
    mode = next((job.config.action_mode for job, _ in results if job.suites_json), None)
    text = leaderboard(rows, rules, rules_on_suites(suites, mode) if mode else [], failures)
    curves = [row | {"history": result["history"]} for row, (_, result) in zip(rows, results, strict=True)]
    figure = curves_figure(curves, rules) if rows else None
    for name in _OUTPUTS:
        (out / name).unlink(missing_ok=True)
    atomic.write(out / "leaderboard.md", text)
    if figure is not None:
        atomic.write_csv(out / "results.csv", rows)
        save_figure(figure, out / "curves.png")
    return rows


def _varied_hyperparameters(jobs: list[Job]) -> list[str]:
    """Return the names of the hyperparameters that are not the same in all the jobs."""
    settings = [job.config.hyperparameters for job in jobs]
    names = dict.fromkeys(name for own in settings for name in own)
    return [name for name in names if any(own.get(name) != settings[0].get(name) for own in settings)]


def _row(job: Job, result: dict[str, Any], hyperparameters: list[str]) -> dict[str, Any]:
    config = job.config
    score = result["score"]
    settings = {"action_mode": config.action_mode, "seed": config.seed, "steps": config.steps}
    if job.suites_json:
        figures = score
    else:
        figures = {key: score[key] for key in ("method", *_COLUMNS, "served_share")}
    if score.get("lower_bound") is not None:
        figures |= {key: score[key] for key in ("lower_bound", "bound_gap_percent", "half_width")}
    ending = {"train_seconds": round(result["train_seconds"], 1), "job": job.name}
    ending |= {name: config.hyperparameters.get(name) for name in hyperparameters}
    return {"scenario": config.scenario_name, "algo": job.label, **settings, **figures, **ending}


def curves_figure(runs: list[dict[str, Any]], rules: dict[str, list[Row]]) -> Figure:
    """Draw a panel of learning curves for each scenario. Each run has a "scenario", an "algo" and a "history"."""
    by_scenario: dict[str, Any] = grouped(runs, "scenario")
    labels = list(grouped(runs, "algo"))
    legend = {}
    columns = min(len(by_scenario), 4)
    rows = -(-len(by_scenario) // columns)
    figure = new_figure(max(3.3 * columns, 6.5), 2.7 * rows + 1)
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes, (name, entries) in zip(panels, by_scenario.items(), strict=False):
        key, axis_label = main_figure_of(entries[0]["history"][-1])
        if key != "expected_cost":  # before any line, or the margins would be those of a linear scale
            axis_label += ", %"
            axes.set_yscale("symlog", linthresh=0.01)
            axes.yaxis.set_major_formatter("{x:g}")
        for label, each in grouped(entries, "algo").items():
            # An agent that must be simulated is scored as time allows, so the runs' steps can differ.
            histories = [np.array([(point["steps"], point[key]) for point in run["history"]], float) for run in each]
            steps = np.unique(np.concatenate(histories)[:, 0])
            curves = np.array([np.interp(steps, *history.T) for history in histories])
            color = color_of(labels.index(label))
            (legend[plain(label)],) = axes.plot(steps, np.median(curves, axis=0), color=color)
            axes.fill_between(steps, curves.min(axis=0), curves.max(axis=0), color=color, alpha=0.2, linewidth=0)
        for label, style, is_benchmark in (("best simple rule", "--", False), ("hjb or lagrangian", ":", True)):
            heights = [rule[key] for rule in rules.get(name, ()) if rule["algo"].startswith(BENCHMARKS) == is_benchmark]
            if heights:
                legend[label] = axes.axhline(min(heights), color="black", linestyle=style, linewidth=1)
        axes.set(title=plain(name), xlabel="steps", ylabel=axis_label)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.grid(alpha=0.3)
    for axes in panels[len(by_scenario) :]:
        axes.remove()
    figure.legend(list(legend.values()), list(legend), loc="outside lower center", ncols=7, frameon=False)
    figure.suptitle("Median over seeds; the band spans them all")
    return figure
