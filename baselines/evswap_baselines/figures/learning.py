"""The picture of a report: learning curves, with a panel for each task."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from evswap_baselines.reporting.results import Report, TaskResult
from evswap_gym.base.drawing import color_of, new_figure, plain
from evswap_gym.ids import NETWORK_ENV

_SMALLEST_GAP = 1e-3
"""In percent. A smaller gap is drawn at this height, as the scale has no zero."""
_BASELINE_STYLES = ("-", "-.", ":")


def _draw_curve(axes: Axes, result: TaskResult, has_band: bool, **style: Any) -> Any:
    curve = result.curve
    mean, lowest, highest = (np.maximum(gaps, _SMALLEST_GAP) for gaps in (curve.mean, curve.lowest, curve.highest))
    if has_band:
        axes.fill_between(curve.steps, lowest, highest, color=style["color"], alpha=0.25, linewidth=0, zorder=2.5)
    return axes.plot(curve.steps, mean, marker="o" if len(mean) == 1 else "", **style)[0]


def _label_axes(axes: Axes, result: TaskResult) -> None:
    axes.set(title=plain(result.task), xlabel="env steps")
    axes.set_ylabel("above the bound, %" if result.env_id == NETWORK_ENV else "learning gap, %")
    axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5) if high < 200 * low else (1,)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)


def report_figure(report: Report) -> Figure:
    """Draw a panel for each task: the gap against the env steps, beside the rule and the shipped baselines.

    Args:
        report: What ``report`` returned.

    Returns:
        The figure. A line is the mean over an algorithm's runs, and its band spans them all.
    """
    tasks = report.tasks
    algorithms = list(dict.fromkeys(result.algorithm for result in report.results))
    baselines = list(dict.fromkeys(result.algorithm for result in report.baselines))
    columns = min(len(tasks), 3)
    rows = -(-len(tasks) // columns)
    figure = new_figure(max(3.7 * columns, 6.4), 2.9 * rows + 1)
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    own_lines = {}
    other_lines = {}
    for axes, task in zip(panels, tasks, strict=False):
        axes.set_yscale("log")
        results = [result for result in report.results if result.task == task]
        for result in results:
            place = algorithms.index(result.algorithm)
            style = {"color": color_of(place), "linestyle": "-" if place < 8 else "--", "zorder": 3}
            own_lines[result.algorithm] = _draw_curve(axes, result, has_band=True, **style)
        if (rule_gap := results[0].rule_gap_percent) is not None:
            other_lines["the rule"] = axes.axhline(rule_gap, color="black", linestyle="--", linewidth=1)
        for result in (result for result in report.baselines if result.task == task):
            linestyle = _BASELINE_STYLES[baselines.index(result.algorithm) % len(_BASELINE_STYLES)]
            style = {"color": "0.5", "linestyle": linestyle, "linewidth": 1}
            other_lines[result.algorithm] = _draw_curve(axes, result, has_band=False, **style)
        _label_axes(axes, results[0])
    for axes in panels[len(tasks) :]:
        axes.remove()
    broken = {result.algorithm for result in report.results if not result.follows_the_rules}
    labels = [f"{name} (outside the rules)" if name in broken else name for name in own_lines] + list(other_lines)
    handles = [*own_lines.values(), *other_lines.values()]
    legend = figure.legend(handles, [""] * len(handles), loc="outside lower center", ncols=columns + 2, frameon=False)
    for text, label in zip(legend.get_texts(), labels, strict=True):  # a label that begins with _ would be dropped
        text.set_text(plain(label))
    return figure
