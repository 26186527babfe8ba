"""Pictures of an optimum."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evswap_baselines.figures.axes import LEGEND, level_axis, shade_peaks, shown_regimes, time_axis
from evswap_baselines.solvers.certificates import certificates_of, why_no_certificates
from evswap_baselines.solvers.solution import Solution
from evswap_gym.base.drawing import BLUE, GREEN, GREY, ORANGE, RED, color_of, new_figure, plain
from evswap_gym.simulation.station import ARRIVAL_RATE, CHARGER_COST, Station


def _line_styles(station: Station, alone: str) -> list[tuple[int, dict[str, Any]]]:
    """Return the regimes to draw, each with its colour and label.

    Later ones are thinner, so that none hides another.
    """
    shown = shown_regimes(station, 6)
    if len(shown) == 1:
        return [(0, {"color": "black", "label": alone, "linewidth": 1.5})]
    widths = np.linspace(1.8, 0.8, len(shown))
    names = [plain(station.regimes.names[regime]) for regime in shown]
    return [
        (regime, {"color": color_of(place), "label": names[place], "linewidth": widths[place]})
        for place, regime in enumerate(shown)
    ]


def draw_thresholds(axes: Axes, solution: Solution) -> None:
    """Draw the optimal threshold of each regime, over the certificates where there are any."""
    solved = solution.solved
    station = solution.solved.station
    if why_no_certificates(station) or solution.repeating_cost is not None:
        shade_peaks(axes, station)
    else:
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
    name = "optimal threshold" if solved.is_a_threshold else "projected threshold"
    for regime, style in _line_styles(station, name):
        axes.stairs(solved.thresholds[regime].values, solved.thresholds[regime].edges, baseline=None, **style)
    if station.is_limited:
        most = np.minimum(station.allowed, station.batteries)
        axes.stairs(most, station.demand.edges, baseline=None, color=GREY, linestyle=":", label="chargers allowed")
    level_axis(axes, station)
    axes.legend(**LEGEND)


def draw_marginal_costs(axes: Axes, solution: Solution) -> None:
    """Draw the marginal costs of the first regime."""
    station = solution.solved.station
    regimes = solution.solved.station.regimes
    edges = station.demand.edges
    levels = np.unique(np.linspace(1, station.batteries, 4).round().astype(int))
    marginal = np.diff(solution.solved.kept_values()[:, 0])
    for level, color in zip(levels, (BLUE, GREEN, ORANGE, RED), strict=False):
        axes.plot(edges, marginal[:, level - 1], color=color, linewidth=1.2, label=f"Δ at {level} depleted")
    charge = station.timetable.pieces[:, 0, CHARGER_COST] * station.phases.mean_hours
    axes.stairs(charge, edges, baseline=None, color="black", linestyle="--", linewidth=1, label="cost of a charge")
    axes.set_ylabel("money per battery" + (f"\n({plain(regimes.names[0])})" if len(regimes) > 1 else ""))
    time_axis(axes, station)
    axes.legend(**LEGEND)


def _draw_inputs(prices: Axes, station: Station) -> None:
    edges = station.demand.edges
    pieces = station.timetable.pieces
    demand = prices.twinx()
    shown = shown_regimes(station, 6)
    per_kwh = pieces[..., CHARGER_COST] / station.scenario.charger_kw
    for column in np.unique(per_kwh[:, shown], axis=1).T:
        prices.stairs(column, edges, color=ORANGE, fill=True, alpha=0.6 / len(shown) ** 0.7)
    for column in np.unique(pieces[:, shown, ARRIVAL_RATE], axis=1).T:
        demand.stairs(column, edges, color=BLUE, baseline=None)
    prices.set_ylabel("price per kWh\n(in each regime)" if len(shown) > 1 else "price per kWh", color=ORANGE)
    demand.set_ylabel("swaps per hour", color=BLUE)
    demand.set_ylim(bottom=0)


def solution_figure(solution: Solution) -> Figure:
    """Draw the price and demand, the marginal costs where there is one phase, and the threshold.

    Args:
        solution: What ``solve`` returns for a station.

    Returns:
        The figure.
    """
    station = solution.solved.station
    one_phase = len(station.phases) == 1
    figure = new_figure(10, 8 if one_phase else 5.5)
    inputs, *rest = figure.subplots(3 if one_phase else 2, 1, sharex=True)
    _draw_inputs(inputs, station)
    if one_phase:
        draw_marginal_costs(rest[0], solution)
        rest[0].set_xlabel("")
    draw_thresholds(rest[-1], solution)
    cost = f"Optimal cost {solution.optimal_cost:,.2f}"
    if solution.repeating_cost is not None:
        cost = f"Long-run cost {solution.repeating_cost:,.2f} for each {station.horizon_hours:g} h"
    figure.suptitle(f"{cost}. Charge at or above the threshold; {station.batteries + 1} means shutdown.")
    return figure
