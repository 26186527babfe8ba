"""What the pictures of a station over time share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from evswap_gym.base.drawing import ORANGE
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.simulation.station import Station

LEGEND: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 5, "frameon": False, "fontsize": 9}
LARGE_TYPE = {"font.size": 13, "axes.titlesize": 13, "figure.titlesize": 14, "legend.fontsize": 12.5}
"""For the pictures that TensorBoard shows, at first about 350 pixels wide."""


def time_axis(axes: Axes, station: Station) -> None:
    """Label the x axis with the station's hours."""
    start = station.clock.start
    horizon = station.horizon_hours
    axes.set(xlim=(0, horizon), xlabel="hours" + (f" from {station.clock.label(0)}" if start else ""))
    if 12 <= horizon <= 360:
        hours_apart = next(apart for longest, apart in ((30, 3), (72, 12), (np.inf, 24)) if horizon <= longest)
        axes.set_xticks(np.arange(0, horizon + 0.5, hours_apart))


def level_axis(axes: Axes, station: Station) -> None:
    """Label the y axis with the numbers of depleted batteries."""
    axes.set(ylim=(-0.5, (station.batteries + 1) * 1.04), ylabel="depleted batteries")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    time_axis(axes, station)


def shade_peaks(axes: Axes, station: Station) -> None:
    """Peak hours are those in the upper half of the price range."""
    cost = station.charger_cost
    peak = Piecewise.from_starts(
        cost.edges[:-1], 1.0 * (cost.values > np.ptp(cost.values) / 2 + cost.values.min()), cost.edges[-1]
    )
    if peak.values.any():
        style: dict[str, Any] = {"fill": True, "color": ORANGE, "alpha": 0.18, "linewidth": 0, "label": "peak price"}
        axes.stairs(peak.values, peak.edges, transform=axes.get_xaxis_transform(), **style)


def draw_map(axes: Axes, station: Station, table: Any, **style: Any) -> Any:
    """Draw a table by step and number depleted as a heat map."""
    extent = (0, station.horizon_hours, -0.5, station.batteries + 0.5)
    return axes.imshow(np.swapaxes(table, 0, 1), origin="lower", aspect="auto", extent=extent, **style)


def shown_regimes(station: Station, most: int) -> list[int]:
    """Return all the regimes, or if they are too many to tell apart, a spread from the lowest price to the highest."""
    if len(station.regimes) <= most:
        return list(range(len(station.regimes)))
    by_price = np.argsort(station.step_charger_cost.mean(axis=0), kind="stable")
    return [int(regime) for regime in by_price[np.linspace(0, len(by_price) - 1, most).round().astype(int)]]


def legend_below(axes: Any, columns: int) -> None:
    """Put one panel's legend below the whole figure."""
    handles, labels = axes.get_legend_handles_labels()
    axes.figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False, columnspacing=1.0)
