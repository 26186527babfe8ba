"""Pictures of what a policy does, and of what that costs.

TensorBoard first shows a picture about 350 pixels wide, so those that go there are small, with large type.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from evswap_baselines.figures.axes import LARGE_TYPE, LEGEND, draw_map, legend_below, level_axis, shown_regimes
from evswap_baselines.scoring.result.results import Score, SuiteScore
from evswap_baselines.values.regret import RegretMap
from evswap_gym.base.drawing import BLUE, GREEN, GREY, RED, color_of, new_figure, plain
from evswap_gym.simulation.station import station_of

HARMLESS_SHARE = 1e-3
"""Of the optimal cost: what straying within the shaded band all the time may lose."""
_WIDTH = 6.4


def _title(regrets: RegretMap, name: str | None = None) -> str:
    score = regrets.score
    if score.gap_percent is None:
        percent = ""
    else:
        percent = f" ({score.gap_percent:.3f}%)"
    return f"{plain(name or score.policy)}: {score.gap:,.2f} above the optimum{percent}"


def _harmless_loss(regrets: RegretMap) -> float:
    """Return the loss in one step that counts as next to nothing."""
    return HARMLESS_SHARE * abs(regrets.score.optimal_cost or 0.0) / len(regrets.regret)


def _draw_learned(axes: Axes, regrets: RegretMap, regime: int) -> None:
    station = station_of(regrets.scenario)
    edges = regrets.step_edges_hours
    assert regrets.threshold_loss is not None
    tables: tuple[Any, ...] = regrets.threshold_loss, regrets.optimal_threshold, regrets.learned_threshold
    loss, optimal, learned = (table[regime] if len(station.regimes) > 1 else table for table in tables)
    allowed = _harmless_loss(regrets)
    levels = np.arange(station.batteries + 2)
    harmless = (loss <= allowed) & (levels > 0)
    low = harmless.argmax(axis=1)
    high = levels[-1] - harmless[:, ::-1].argmax(axis=1)
    label = f"loses under {allowed:.2g} a step"
    axes.stairs(high + 0.5, edges, baseline=low - 0.5, fill=True, color=GREEN, alpha=0.25, linewidth=0, label=label)
    if len(station.phases) == 1:
        name = "optimal"
    else:
        name = "optimal (projected)"
    axes.stairs(optimal, edges, baseline=None, color="black", linewidth=2.2, label=name)
    axes.stairs(learned, edges, baseline=None, color=BLUE, linewidth=1.1, label="learned")
    costly = ~harmless[np.arange(len(learned)), learned]
    middles = (edges[:-1] + edges[1:]) / 2
    axes.plot(middles[costly], learned[costly], "o", color=RED, markersize=4, label="learned, and loses more")
    level_axis(axes, station)
    axes.set_ylabel("charge from\n(depleted)" if len(station.regimes) == 1 else plain(station.regimes.names[regime]))


@rc_context(LARGE_TYPE)  # type: ignore[arg-type]
def threshold_figure(regrets: RegretMap) -> Figure:
    """Draw the learned threshold beside the optimal one, in the band of those that cost next to nothing.

    Args:
        regrets: What ``regret_map`` returns.

    Returns:
        The figure.
    """
    shown = shown_regimes(station_of(regrets.scenario), 4)
    figure = new_figure(_WIDTH, 2.4 + 1.6 * len(shown))
    panels = figure.subplots(len(shown), 1, sharex=True, squeeze=False)[:, 0]
    for axes, regime in zip(panels, shown, strict=True):
        _draw_learned(axes, regrets, regime)
        axes.label_outer()
    legend_below(panels[0], 2)
    figure.suptitle(_title(regrets))
    return figure


@rc_context(LARGE_TYPE)  # type: ignore[arg-type]
def stations_figure(maps: Mapping[str, RegretMap]) -> Figure:
    """Draw the thresholds of a few stations of a family."""
    figure = new_figure(_WIDTH, 1.2 + 1.9 * len(maps))
    panels = figure.subplots(len(maps), 1, squeeze=False)[:, 0]
    for axes, (name, regrets) in zip(panels, maps.items(), strict=True):
        _draw_learned(axes, regrets, 0)
        axes.set(title=_title(regrets, name), xlabel="", ylabel="threshold")
    panels[-1].set_xlabel("hours")
    panels[0].patches[0].set_label(f"loses under {HARMLESS_SHARE:.1%} in all")
    legend_below(panels[0], 2)
    return figure


def _draw_heat(axes: Axes, regrets: RegretMap, table: Any, label: str, **style: Any) -> None:
    station = station_of(regrets.scenario)
    image = draw_map(axes, station, table, interpolation="nearest", **style)
    axes.figure.colorbar(image, ax=axes, label=label, pad=0.01)
    level_axis(axes, station)
    axes.set_ylabel("depleted")


@rc_context(LARGE_TYPE)  # type: ignore[arg-type]
def policy_figure(regrets: RegretMap) -> Figure:
    """Draw the chargers that a policy runs, faded where it rarely is, and its visit probabilities.

    Args:
        regrets: What ``regret_map`` returns.

    Returns:
        The figure.
    """
    figure = new_figure(_WIDTH, 5.2)
    top, bottom = figure.subplots(2, 1, sharex=True)
    fade = np.clip(1 + np.log10(regrets.visits + 1e-300) / 4 + 0.5, 0.08, 1).T
    most = min(regrets.scenario.chargers, regrets.scenario.batteries)
    _draw_heat(top, regrets, regrets.chargers, "chargers on", alpha=fade, cmap="viridis", vmin=0, vmax=most)
    _draw_heat(bottom, regrets, regrets.visits, "probability", cmap="Blues", norm=PowerNorm(0.5, 0, 1))
    top.set_xlabel("")
    figure.suptitle(f"{_title(regrets)}\nFaded states are rarely visited.")
    return figure


def _draw_regret(axes: Axes, regrets: RegretMap) -> None:
    norm = PowerNorm(0.5, 0, max(regrets.regret.max(), 1e-9))
    _draw_heat(axes, regrets, regrets.regret, "expected money lost", cmap="Reds", norm=norm)
    for threshold in np.atleast_2d(regrets.optimal_threshold)[:4]:
        axes.stairs(threshold, regrets.step_edges_hours, baseline=None, color=GREY, linewidth=0.8)


@rc_context(LARGE_TYPE)  # type: ignore[arg-type]
def regret_figure(regrets: RegretMap) -> Figure:
    """Draw where the learning gap is lost.

    Args:
        regrets: What ``regret_map`` returns.

    Returns:
        The figure.
    """
    figure = new_figure(_WIDTH, 3.8)
    _draw_regret(figure.subplots(), regrets)
    figure.suptitle(f"{plain(regrets.score.policy)}: where it loses {regrets.regret.sum():,.2f}")
    return figure


def _bar_lengths(scores: Sequence[Score]) -> tuple[list[float], list[float | None], str]:
    """Return each score's cost above the optimum, or above the bound, or else its cost; in percent; and a label."""
    first = scores[0]
    if first.optimal_cost is not None:
        gaps = [score.expected_cost - first.optimal_cost for score in scores]
        return gaps, [score.gap_percent for score in scores], "expected cost above the optimum"
    if first.lower_bound is not None:
        gaps = [score.expected_cost - first.lower_bound for score in scores]
        return gaps, [score.bound_gap_percent for score in scores], "expected cost above the lower bound"
    return [score.expected_cost for score in scores], [None], "expected cost"


def comparison_figure(scores: Sequence[Score], regrets: RegretMap | None = None) -> Figure:
    """Draw each policy's gap, or its cost if there is neither an optimum nor a bound.

    Args:
        scores: What ``compare`` returns.
        regrets: One policy's regret map, to draw its threshold and regret below.

    Returns:
        The figure.
    """
    if regrets:
        shown = shown_regimes(station_of(regrets.scenario), 4)
    else:
        shown = []
    heights = [1.0 + 0.35 * len(scores), *([3.8 + 2.4 * len(shown)] if regrets else [])]
    figure = new_figure(10, sum(heights))
    # Each part has its own margins, so that a long name does not squeeze the maps.
    top, *below = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    bars = top.subplots()
    amounts, percents, axis_label = _bar_lengths(scores)
    errors = [score.half_width or np.nan for score in scores]
    drawn = bars.barh(range(len(scores)), np.round(amounts, 6) + 0.0, xerr=errors, color=BLUE)
    labels = [f"{amount:z,.2f}" for amount in amounts]
    if None not in percents:
        labels = [f"{label} ({percent:z.3f}%)" for label, percent in zip(labels, percents, strict=True)]
    bars.bar_label(drawn, labels, padding=4)
    bars.set_yticks(range(len(scores)), [plain(score.policy) for score in scores])
    bars.set_xlabel(axis_label)
    bars.margins(x=0.3)
    bars.invert_yaxis()
    if regrets:
        *panels, lost = below[0].subplots(len(shown) + 1, 1)
        for axes, regime in zip(panels, shown, strict=True):
            _draw_learned(axes, regrets, regime)
        panels[0].legend(**LEGEND)
        _draw_regret(lost, regrets)
        below[0].suptitle(_title(regrets), fontsize=11)
    return figure


def suite_figure(suite: Sequence[SuiteScore]) -> Figure:
    """Draw, for each policy, the share of the stations on which its gap is below each size.

    Args:
        suite: What ``evaluate_suite`` returns.

    Returns:
        The figure.
    """
    figure = new_figure(8, 4.5)
    axes = figure.subplots()
    axes.set_xscale("symlog", linthresh=0.01, linscale=0.3)
    for place, each in enumerate(suite):
        gaps = [max(score.gap_percent, 0.0) for score in each.stations if score.gap_percent is not None]
        if gaps:
            axes.ecdf(
                gaps, color=color_of(place), linewidth=2, label=f"{plain(each.policy)}: median {np.median(gaps):.3g}%"
            )
    axes.set(
        xlabel="gap to the station's optimum, %", ylabel="share of the stations", yticks=[0, 0.25, 0.5, 0.75, 0.9, 1]
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    if axes.lines:
        legend_below(axes, 3)
    figure.suptitle(f"Gaps on {len(suite[0].stations):,} stations: further left is better")
    return figure
