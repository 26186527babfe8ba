"""The figures of section 6."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from evswap_baselines.figures.axes import draw_map, legend_below
from evswap_baselines.figures.optima import draw_marginal_costs, draw_thresholds
from evswap_baselines.paper.experiments import APPROXIMATIONS, Rows
from evswap_baselines.solvers.solution import Solution
from evswap_gym.base.drawing import BLUE, ORANGE, new_figure

_LOOKS: tuple[dict[str, Any], ...] = (
    {"color": "black", "marker": "o"},
    {"color": ORANGE, "marker": "s"},
    {"color": BLUE, "marker": "^", "linestyle": "--"},
)


def setting(name: str, solution: Solution) -> Figure:
    """Draw one setting of section 6.2."""
    figure = new_figure(10, 5.5)
    top, bottom = figure.subplots(2, 1, sharex=True)
    draw_marginal_costs(top, solution)
    draw_thresholds(bottom, solution)
    top.set_xlabel("")
    figure.suptitle(name)
    return figure


def projected_thresholds(solutions: dict[str, Solution]) -> Figure:
    """Draw the projected thresholds of section 6.3.1."""
    figure = new_figure(10, 5.5)
    for axes, (name, solution) in zip(figure.subplots(len(solutions), 1), solutions.items(), strict=True):
        opacity = 0.25 * solution.solved.arrays["activation"][:, 0]
        blue = np.broadcast_to(to_rgb(BLUE), (*opacity.shape, 3))
        draw_map(axes, solution.solved.station, np.dstack([blue, opacity]), interpolation="nearest")
        axes.fill_between([], [], color=BLUE, alpha=0.25, linewidth=0, label="some state charges")
        draw_thresholds(axes, solution)
        axes.set_title(name, loc="right")
    return figure


def _against_scv(axes: Axes, rows: Rows, key: str, label: str, look: dict[str, Any]) -> None:
    scvs = [row["scv"] for row in rows]
    axes.plot(scvs, [row[key] for row in rows], label=label, **look)
    axes.set_xticks(scvs, [f"{scv:.2g}" for scv in scvs])
    axes.set_xlabel("SCV of the charging time")


def variability(rows: Rows) -> Figure:
    """Draw the costs against the SCV, as in section 6.3.2."""
    figure = new_figure(10, 4)
    parts = {"optimal_cost": "total", "charging_cost": "charging", "lost_demand_cost": "lost demand"}
    for axes, name in zip(figure.subplots(1, 2), ("summer", "busy"), strict=True):
        axes.set(xscale="log", title=name, ylabel="optimal expected cost")
        for (key, label), look in zip(parts.items(), _LOOKS, strict=True):
            _against_scv(axes, [row for row in rows if row["setting"] == name], key, label, look)
        axes.minorticks_off()
        axes.set_ylim(bottom=0)
    legend_below(axes, 3)
    return figure


def bimodal(rows: Rows) -> Figure:
    """Draw the comparison of approximations in section 6.3.3."""
    figure = new_figure(12, 4)
    panels = {
        "optimal_cost": "Each model's own optimum",
        "cost_on_bimodal": "Its policy on the bimodal station",
        "solve_seconds": "Seconds to solve",
    }
    for axes, (key, title) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        for model, look in zip(("bimodal", *APPROXIMATIONS), _LOOKS, strict=True):
            _against_scv(axes, [row for row in rows if row["model"] == model], key, model, look)
        axes.set(title=title, yscale="log" if key == "solve_seconds" else "linear")
    legend_below(axes, 3)
    return figure
