"""A benchmark's results.csv, leaderboard.md and curves.png."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from evswap_agents.benchmarking.jobs import Job
from evswap_baselines import Score, compare
from evswap_baselines.scoring.catalogue import SIMPLE_RULES
from evswap_baselines.scoring.csv_files import write_csv
from evswap_gym.base import atomic
from evswap_gym.base.arrays import Floats
from evswap_gym.base.drawing import BLUE, GREEN, ORANGE, PINK, RED, SKY, new_figure, plain, save_figure

Result = tuple[Job, dict[str, Any]]
Lines = dict[str, dict[str, list[Result]]]
"""Runs by scenario, and then by label."""

_RESAMPLES = 10_000
_COLUMNS = ("expected_cost", "optimal_cost", "stepped_optimum", "gap", "gap_percent", "learning_gap_percent")


def write_report(out: Path, results: list[Result], failures: dict[str, str]) -> list[dict[str, Any]]:
    lines: Lines = defaultdict(lambda: defaultdict(list))
    for job, result in results:
        lines[job.config.scenario_name][job.label].append((job, result))
    firsts = {name: next(iter(entries.values()))[0][0] for name, entries in lines.items()}
    rules = {name: compare(SIMPLE_RULES, job.scenario(), job.config.action_mode) for name, job in firsts.items()}
    rows = [_row(job, result) for job, result in results]
    atomic.write(out / "leaderboard.md", _leaderboard(lines, rules, failures))
    if rows:
        write_csv(out / "results.csv", rows)
        save_figure(_curves(lines, rules), out / "curves.png")
    return rows


def _row(job: Job, result: dict[str, Any]) -> dict[str, Any]:
    config, score = job.config, result["score"]
    settings = {"action_mode": config.action_mode, "seed": config.seed, "steps": config.steps}
    figures = {key: score[key] for key in ("method", *_COLUMNS, "served_share")}
    seconds = round(result["train_seconds"], 1)
    return {
        "scenario": config.scenario_name,
        "algo": job.label,
        **settings,
        **figures,
        "train_seconds": seconds,
        "job": job.name,
    }


def _values(runs: list[Result], key: str) -> Floats:
    return np.array([result["score"][key] for _, result in runs], dtype=float)


def median_interval(groups: list[Floats]) -> tuple[float, float, float]:
    """The mean of the groups' medians, and its 95% percentile interval from resampling within each group."""
    generator = np.random.default_rng(0)
    resampled = [np.median(generator.choice(group, (_RESAMPLES, len(group))), axis=1) for group in groups]
    low, high = np.quantile(np.mean(resampled, axis=0), [0.025, 0.975])
    return float(np.mean([np.median(group) for group in groups])), float(low), float(high)


def _cell(groups: list[Floats], digits: int) -> str:
    if any(np.isnan(group).any() for group in groups):
        return "–"
    middle, low, high = (f"{value:,.{digits}f}" for value in median_interval(groups))
    return f"{middle} [{low}, {high}]" if max(map(len, groups)) > 1 else middle


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*_|<>\[\]#&$~])", r"\\\1", " ".join(text.split()))


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---", *["---:"] * (len(header) - 1)], *rows])


def _scenario_section(name: str, entries: dict[str, list[Result]], rules: list[Score]) -> str:
    ranked = []
    for label, runs in entries.items():
        cells = [_cell([_values(runs, key)], 3) for key in ("gap_percent", "learning_gap_percent")]
        cells += [_cell([_values(runs, key)], 2) for key in ("gap", "expected_cost")]
        worst = _cell([_values(runs, "gap_percent").max(keepdims=True)], 3)
        row = [f"**{_escaped(label)}**", f"{len(runs)} × {runs[0][0].config.steps / 1e6:.3g}M", *cells, worst]
        ranked.append((float(np.median(_values(runs, "expected_cost"))), row))
    for rule in rules:
        figures = ((rule.gap_percent, 3), (rule.learning_gap_percent, 3), (rule.gap, 2), (rule.expected_cost, 2))
        cells = [_cell([np.array([value], dtype=float)], digits) for value, digits in figures]
        ranked.append((rule.expected_cost, [rule.policy, "", *cells, ""]))
    header = ["policy", "seeds × steps", "gap %", "learning gap %", "gap", "cost", "worst seed's gap %"]
    modes = ", ".join(dict.fromkeys(f"`{runs[0][0].config.action_mode}`" for runs in entries.values()))
    optimum = "no optimum at this size" if rules[0].optimal_cost is None else f"optimum {rules[0].optimal_cost:,.2f}"
    caption = f"Action mode {modes}; {optimum}; costs are {rules[0].method}."
    return f"## {_escaped(name)}\n\n{caption}\n\n{_table(header, [row for _, row in sorted(ranked)])}"


def _leaderboard(lines: Lines, rules: dict[str, list[Score]], failures: dict[str, str]) -> str:
    parts = [
        "# Leaderboard",
        "Final models, playing deterministically. Figures are medians over seeds, with 95% bootstrap intervals. "
        "With few seeds such an interval is little more than their range.",
    ]
    if len(lines) > 1:
        rows = []
        for label in dict.fromkeys(label for entries in lines.values() for label in entries):
            groups = [entries[label] for entries in lines.values() if label in entries]
            cells = [
                _cell([_values(runs, key) for runs in groups], 3) for key in ("gap_percent", "learning_gap_percent")
            ]
            rows.append([_escaped(label), str(len(groups)), *cells])
        parts += [
            "## Mean over the scenarios that each ran",
            _table(["policy", "scenarios", "gap %", "learning gap %"], rows),
        ]
    parts += [_scenario_section(name, entries, rules[name]) for name, entries in lines.items()]
    if failures:
        parts += [
            "## Failed jobs",
            "\n".join(f"- {_escaped(name)}: {_escaped(error)}" for name, error in failures.items()),
        ]
    return "\n\n".join(parts) + "\n"


def _curves(lines: Lines, rules: dict[str, list[Score]]) -> Figure:
    columns = min(len(lines), 4)
    rows = -(-len(lines) // columns)
    figure = new_figure(max(3.3 * columns, 6.5), 2.7 * rows + 1)
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    labels = list(dict.fromkeys(label for entries in lines.values() for label in entries))
    legend = {}
    for axes, (name, entries) in zip(panels, lines.items(), strict=False):
        best = min(rules[name], key=lambda rule: rule.expected_cost)
        key = "expected_cost" if best.gap_percent is None else "gap_percent"
        if key == "gap_percent":  # before any line, or the margins would be those of a linear scale
            axes.set_yscale("symlog", linthresh=0.01)
            axes.yaxis.set_major_formatter("{x:g}")
        for label, runs in entries.items():
            steps = [point["steps"] for point in runs[0][1]["history"]]
            curves = np.array([[point[key] for point in result["history"]] for _, result in runs])
            color = (BLUE, ORANGE, GREEN, PINK, RED, SKY)[labels.index(label) % 6]
            (legend[plain(label)],) = axes.plot(steps, np.median(curves, axis=0), color=color)
            axes.fill_between(steps, curves.min(axis=0), curves.max(axis=0), color=color, alpha=0.2, linewidth=0)
        legend["best simple rule"] = axes.axhline(getattr(best, key), color="black", linestyle="--", linewidth=1)
        axes.set(title=plain(name), xlabel="steps", ylabel="gap, %" if key == "gap_percent" else "expected cost")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.grid(alpha=0.3)
    for axes in panels[len(lines) :]:
        axes.remove()
    figure.legend(list(legend.values()), list(legend), loc="outside lower center", ncols=6, frameon=False)
    figure.suptitle("Median over seeds; the band spans them all")
    return figure
