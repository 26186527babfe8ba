"""Pictures for a planner."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from evswap_baselines.planning.sizing import Sizing
from evswap_gym.base.drawing import new_figure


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
