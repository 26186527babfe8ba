"""Pictures of solutions and scores. Each function returns a matplotlib ``Figure``, and needs no screen."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from evswap_baselines.planning.sizing import Sizing
from evswap_baselines.scoring.regret import VISITED, RegretMap
from evswap_baselines.scoring.scores import Score
from evswap_baselines.solvers.certificates import can_certify, certificates_of
from evswap_baselines.solvers.solution import Solution
from evswap_gym.base.drawing import BLUE, GREEN, GREY, ORANGE, RED, new_figure, plain, save_figure
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.simulation.station import Station, station_of

__all__ = [
    "comparison_figure",
    "policy_figure",
    "regret_figure",
    "save_figure",
    "sizing_figure",
    "solution_figure",
    "threshold_figure",
]

_LEGEND: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 5, "frameon": False, "fontsize": 9}


def _time_axis(axes: Axes, station: Station) -> None:
    start, horizon = station.clock.start, station.horizon_hours
    axes.set(xlim=(0, horizon), xlabel="hours" + (f" from {station.clock.label(0)}" if start else ""))
    if 12 <= horizon <= 360:
        axes.set_xticks(np.arange(0, horizon + 0.5, 3 if horizon <= 48 else 12 if horizon <= 168 else 24))


def _level_axis(axes: Axes, station: Station) -> None:
    axes.set(ylim=(-0.5, (station.batteries + 1) * 1.04), ylabel="depleted batteries")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    _time_axis(axes, station)


def _shade_peaks(axes: Axes, station: Station) -> None:
    """Peak hours are those in the upper half of the price range."""
    cost = station.charger_cost
    peak = Piecewise.from_starts(
        cost.edges[:-1], 1.0 * (cost.values > np.ptp(cost.values) / 2 + cost.values.min()), cost.edges[-1]
    )
    if peak.values.any():
        style: dict[str, Any] = {"fill": True, "color": ORANGE, "alpha": 0.18, "linewidth": 0, "label": "peak price"}
        axes.stairs(peak.values, peak.edges, transform=axes.get_xaxis_transform(), **style)


def draw_schedule(axes: Axes, solution: Solution, **style: Any) -> None:
    table, exact = solution.thresholds, len(solution.station.phases) == 1
    style = {"color": "black", "label": "optimal threshold" if exact else "projected threshold"} | style
    axes.stairs(table.values, table.edges, baseline=None, **{"linewidth": 1.5, **style})


def draw_thresholds(axes: Axes, solution: Solution) -> None:
    """The optimal threshold, over the certificates where there are any."""
    station = solution.station
    if can_certify(station):
        looks = {
            "full": (GREEN, "proved: all on"),
            "shutdown": (RED, "proved: all off"),
            "unproven": (GREY, "not proved"),
        }
        periods = certificates_of(station).periods
        for verdict, (color, label) in looks.items():
            spans = [
                (each.start_hours, each.end_hours - each.start_hours) for each in periods if each.verdict == verdict
            ]
            if spans:
                style: dict[str, Any] = {"color": color, "alpha": 0.2, "linewidth": 0, "label": label}
                axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), **style)
    else:
        _shade_peaks(axes, station)
    draw_schedule(axes, solution)
    _level_axis(axes, station)
    axes.legend(**_LEGEND)


def draw_marginal_costs(axes: Axes, solution: Solution) -> None:
    station = solution.station
    edges, levels = station.demand.edges, np.unique(np.linspace(1, station.batteries, 4).round().astype(int))
    marginal = np.diff(solution.kept_values())
    for level, color in zip(levels, (BLUE, GREEN, ORANGE, RED), strict=False):
        axes.plot(edges, marginal[:, level - 1], color=color, linewidth=1.2, label=f"Δ at {level} depleted")
    charge = station.charger_cost.values * station.phases.mean_hours
    axes.stairs(charge, edges, baseline=None, color="black", linestyle="--", linewidth=1, label="cost of a charge")
    axes.set_ylabel("money per battery")
    _time_axis(axes, station)
    axes.legend(**_LEGEND)


def solution_figure(solution: Solution) -> Figure:
    """Price and demand, the marginal costs where there is one phase, and the threshold."""
    station = solution.station
    one_phase = len(station.phases) == 1
    figure = new_figure(10, 8 if one_phase else 5.5)
    inputs, *rest = figure.subplots(3 if one_phase else 2, 1, sharex=True)
    edges = station.demand.edges
    inputs.stairs(station.charger_cost.values / station.scenario.charger_kw, edges, color=ORANGE, fill=True, alpha=0.6)
    inputs.set_ylabel("price per kWh", color=ORANGE)
    demand = inputs.twinx()
    demand.stairs(station.demand.values, edges, color=BLUE, baseline=None)
    demand.set_ylabel("swaps per hour", color=BLUE)
    demand.set_ylim(bottom=0)
    if one_phase:
        draw_marginal_costs(rest[0], solution)
        rest[0].set_xlabel("")
    draw_thresholds(rest[-1], solution)
    figure.suptitle(
        f"Optimal cost {solution.optimal_cost:,.2f}. Charge at or above the threshold; "
        f"{station.batteries + 1} means shutdown."
    )
    return figure


def _title(regrets: RegretMap) -> str:
    score = regrets.score
    percent = "" if score.gap_percent is None else f" ({score.gap_percent:.3f}%)"
    return f"{plain(score.policy)}: {score.gap:,.2f} above the optimum{percent}"


def _draw_map(axes: Axes, station: Station, table: Any, **style: Any) -> Any:
    extent = (0, station.horizon_hours, -0.5, station.batteries + 0.5)
    return axes.imshow(np.swapaxes(table, 0, 1), origin="lower", aspect="auto", extent=extent, **style)


def draw_shade(axes: Axes, station: Station, opacity: Any, label: str, legend_alpha: float, **style: Any) -> None:
    """Blue over steps and numbers depleted, with an entry in the legend."""
    _draw_map(axes, station, np.dstack([np.broadcast_to(to_rgb(BLUE), (*opacity.shape, 3)), opacity]), **style)
    axes.fill_between([], [], color=BLUE, alpha=legend_alpha, linewidth=0, label=label)


def _draw_learned(axes: Axes, regrets: RegretMap) -> None:
    station, edges = station_of(regrets.scenario), regrets.step_edges_hours
    shade = np.sqrt(regrets.visits / regrets.visits.max(axis=1, keepdims=True))
    draw_shade(axes, station, 0.4 * shade, "where the policy goes", legend_alpha=0.3)
    _shade_peaks(axes, station)
    optimal = "optimal threshold" if len(station.phases) == 1 else "optimal (projected)"
    axes.stairs(regrets.optimal_threshold, edges, baseline=None, color="black", linewidth=2.4, label=optimal)
    # Moving the threshold within states that are never visited changes nothing, so that is drawn faintly.
    visited, learned = regrets.visits >= VISITED, regrets.learned_threshold
    levels = np.arange(station.batteries + 1)
    disputed = (levels >= learned[:, None]) != (levels >= regrets.optimal_threshold[:, None])
    matters = (disputed & visited).any(axis=1) | ~disputed.any(axis=1)
    line = np.repeat(edges, 2)[1:-1]
    axes.plot(
        line, np.repeat(learned, 2), color=RED, linewidth=0.8, alpha=0.35, label="differs in unvisited states only"
    )
    axes.plot(
        line, np.repeat(np.where(matters, learned, np.nan), 2), color=RED, linewidth=1.3, label="learned threshold"
    )
    _level_axis(axes, station)
    axes.legend(**{**_LEGEND, "fontsize": 8.5, "columnspacing": 1.2})


def threshold_figure(regrets: RegretMap) -> Figure:
    """The learned threshold beside the optimal one, over the states that the policy visits."""
    figure = new_figure(10, 3.8)
    _draw_learned(figure.subplots(), regrets)
    figure.suptitle(_title(regrets))
    return figure


def _draw_heat(axes: Axes, regrets: RegretMap, table: Any, label: str, **style: Any) -> None:
    station = station_of(regrets.scenario)
    image = _draw_map(axes, station, table, interpolation="nearest", **style)
    axes.figure.colorbar(image, ax=axes, label=label, pad=0.01)
    _level_axis(axes, station)


def policy_figure(regrets: RegretMap) -> Figure:
    """The chargers that the policy runs, faded where it rarely is, and its visit probabilities."""
    figure = new_figure(10, 5.5)
    top, bottom = figure.subplots(2, 1, sharex=True)
    fade = np.clip(1 + np.log10(regrets.visits + 1e-300) / 4 + 0.5, 0.08, 1).T
    most = min(regrets.scenario.chargers, regrets.scenario.batteries)
    _draw_heat(top, regrets, regrets.chargers, "chargers on", alpha=fade, cmap="viridis", vmin=0, vmax=most)
    _draw_heat(bottom, regrets, regrets.visits, "visit probability", cmap="Blues", norm=PowerNorm(0.5, 0, 1))
    top.set_xlabel("")
    figure.suptitle(f"{_title(regrets)}. Faded states are rarely visited.")
    return figure


def _draw_regret(axes: Axes, regrets: RegretMap) -> None:
    norm = PowerNorm(0.5, 0, max(regrets.regret.max(), 1e-9))
    _draw_heat(axes, regrets, regrets.regret, "expected money lost", cmap="Reds", norm=norm)
    axes.stairs(regrets.optimal_threshold, regrets.step_edges_hours, baseline=None, color=GREY, linewidth=0.8)


def regret_figure(regrets: RegretMap) -> Figure:
    """Where the learning gap is lost."""
    figure = new_figure(10, 3.8)
    _draw_regret(figure.subplots(), regrets)
    figure.suptitle(f"{plain(regrets.score.policy)}: where the learning gap of {regrets.regret.sum():,.2f} is lost")
    return figure


def comparison_figure(scores: Sequence[Score], regrets: RegretMap | None = None) -> Figure:
    """Each policy's gap, or its cost if there is no optimum; below that, one policy's threshold and regret."""
    heights = [1.0 + 0.35 * len(scores), *([6.2] if regrets else [])]
    figure = new_figure(10, sum(heights))
    # Each part has its own margins, so that a long name does not squeeze the maps.
    top, *below = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    bars = top.subplots()
    has_optimum = scores[0].gap is not None
    amounts = [score.expected_cost if score.gap is None else score.gap for score in scores]
    errors = [
        score.simulated_cost.half_width if score.simulated_cost and score.method != "exact" else np.nan
        for score in scores
    ]
    drawn = bars.barh(range(len(scores)), amounts, xerr=errors, color=BLUE)
    percents = ["" if score.gap_percent is None else f" ({score.gap_percent:.3f}%)" for score in scores]
    bars.bar_label(
        drawn, [f"{amount:,.2f}{percent}" for amount, percent in zip(amounts, percents, strict=True)], padding=4
    )
    bars.set_yticks(range(len(scores)), [plain(score.policy) for score in scores])
    bars.set_xlabel("expected cost above the optimum" if has_optimum else "expected cost")
    bars.margins(x=0.3)
    bars.invert_yaxis()
    if regrets:
        learned, lost = below[0].subplots(2, 1)
        _draw_learned(learned, regrets)
        _draw_regret(lost, regrets)
        below[0].suptitle(_title(regrets), fontsize=11)
    return figure


def sizing_figure(sizing: Sizing) -> Figure:
    """Heat maps of the total cost and the share served, with the best size boxed."""
    batteries, chargers = (sorted({getattr(each, name) for each in sizing.sizes}) for name in ("batteries", "chargers"))
    figure = new_figure(12, 5)
    panels = (
        ("total_cost", 1, "total cost", "YlOrBr", ",.0f"),
        ("served_share", 100, "swaps served, %", "GnBu", ".1f"),
    )
    for axes, (name, unit, title, colors, digits) in zip(figure.subplots(1, 2), panels, strict=True):
        table = unit * np.array([getattr(each, name) for each in sizing.sizes]).reshape(len(batteries), -1)
        image = axes.imshow(table, origin="lower", aspect="auto", cmap=colors)
        figure.colorbar(image, ax=axes)
        for axis, counts in ((axes.xaxis, chargers), (axes.yaxis, batteries)):
            every = len(counts) // 16 + 1
            axis.set_ticks(range(0, len(counts), every), map(str, counts[::every]))
        axes.set(title=title, xlabel="chargers", ylabel="batteries")
        if len(chargers) <= 10 and len(batteries) <= 20:
            for (row, column), value in np.ndenumerate(table):
                color = "white" if image.norm(value) > 0.6 else "black"
                axes.text(column, row, format(value, digits), ha="center", va="center", fontsize=8, color=color)
        if sizing.best:
            corner = chargers.index(sizing.best.chargers) - 0.5, batteries.index(sizing.best.batteries) - 0.5
            axes.add_patch(Rectangle(corner, 1, 1, fill=False, edgecolor="magenta", linewidth=3, clip_on=False))
    service = f"serves at least {100 * sizing.min_service:g}% of swaps"
    cheapest = f"Boxed: the cheapest station{' that ' + service if sizing.min_service else ''}"
    figure.suptitle(cheapest if sizing.best else f"No station here {service}")
    return figure
