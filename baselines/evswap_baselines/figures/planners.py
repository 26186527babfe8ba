"""Pictures for a planner."""

from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from evswap_baselines.figures.axes import LEGEND
from evswap_baselines.planning.backtesting.backtests import Backtest
from evswap_baselines.planning.billing.curves import cost_curves
from evswap_baselines.planning.billing.results import Bill, parts_of, pays_a_minimum
from evswap_baselines.planning.replays import CHANCE_DEVIATIONS, Replay
from evswap_baselines.planning.sizing import Sizing
from evswap_gym.base.drawing import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY, color_of, new_figure, plain


def sizing_figure(sizing: Sizing) -> Figure:
    """Draw heat maps of the total cost and the share served, with the best size boxed.

    Args:
        sizing: What ``size_station`` returns.

    Returns:
        The figure.
    """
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
                if image.norm(value) > 0.6:
                    color = "white"
                else:
                    color = "black"
                axes.text(column, row, format(value, digits), ha="center", va="center", fontsize=8, color=color)
        if sizing.best:
            corner = chargers.index(sizing.best.chargers) - 0.5, batteries.index(sizing.best.batteries) - 0.5
            axes.add_patch(Rectangle(corner, 1, 1, fill=False, edgecolor="magenta", linewidth=3, clip_on=False))
    service = f"serves at least {100 * sizing.min_service:g}% of swaps"
    cheapest = f"Boxed: the cheapest station{' that ' + service if sizing.min_service else ''}"
    figure.suptitle(cheapest if sizing.best else f"No station here {service}")
    return figure


def backtest_figure(found: Backtest) -> Figure:
    """Draw the prices, and what each strategy has saved so far against always charging.

    Args:
        found: What ``backtest`` returns.

    Returns:
        The figure.
    """
    figure = new_figure(10, 6.5)
    clock = found.scenario.clock()
    prices, savings = figure.subplots(2, 1, sharex=True, height_ratios=(1, 2))
    days = found.step_edges_hours / 24
    for label, values, color in (("actual", found.actual_prices, ORANGE), ("forecast", found.forecast_prices, BLUE)):
        prices.plot(
            days, np.append(values, values[-1]), color=color, linewidth=0.7, label=label, drawstyle="steps-post"
        )
    prices.set_ylabel("price per kWh")
    prices.legend(**LEGEND)
    colors = {"regimes": GREEN, "reactive": ORANGE, "forecast": BLUE, "price-cutoff": PINK, "foresight": "black"}
    own = [each.policy for each in found.results if each.policy not in (*colors, "always-on")]
    colors |= dict(zip(own, cycle((RED, SKY, GREY))))
    for each in sorted((each for each in found.results if each.policy in colors), key=lambda each: -each.saving):
        if each.saving_share is None:
            share = ""
        else:
            share = f" ({each.saving_share:z.0%})"
        saved = np.append(0.0, found.costs_so_far["always-on"] - found.costs_so_far[each.policy])
        savings.plot(days, saved, color=colors[each.policy], label=f"{plain(each.policy)}: {each.saving:z,.0f}{share}")
    savings.axhline(0, color=GREY, linewidth=0.8)
    savings.set(xlim=(0, days[-1]), xlabel=f"days from {clock.label(0)}", ylabel="saved so far against always-on")
    savings.legend(**LEGEND | {"ncols": 3})
    figure.suptitle(f"Strategies know each price {found.delay_minutes:g} minutes after its interval starts")
    return figure


def bill_figure(found: Bill) -> Figure:
    """Draw the total cost as one limit moves, and the bill by part beside the unlimited one. This solves again.

    Args:
        found: What ``bill`` returns.

    Returns:
        The figure.
    """
    figure = new_figure(12, 5)
    curves, parts = figure.subplots(1, 2, width_ratios=(3, 2))
    for place, (label, (limits, costs)) in enumerate(cost_curves(found, 6).items()):
        curves.plot(limits, costs, "o-", markersize=3, color=color_of(place), label=plain(f"while paying {label}"))
    curves.axhline(found.unlimited_total_cost, color=GREY, linestyle=":", label="unlimited")
    curves.axhline(found.total_cost, color="black", linestyle="--", linewidth=1, label="the best limits")
    room = max(found.unlimited_total_cost - found.total_cost, 0.02 * abs(found.total_cost), 1e-9)
    curves.set(ylim=(found.total_cost - 0.1 * room, found.total_cost + 2 * room), ylabel="total cost")
    curves.set_xlabel("limit in kW, with the other periods at their best")
    curves.legend(**LEGEND | {"ncols": 2})
    bills = [parts_of(months, pays_a_minimum(found)) for months in (found.months, found.unlimited_months)]
    above = np.zeros(2)
    below = np.zeros(2)
    for place, name in enumerate(bills[0]):
        costs = np.array([each[name] for each in bills])
        bottom = np.where(costs < 0, below, above)
        parts.bar(("the best limits", "unlimited"), costs, bottom=bottom, color=color_of(place), label=plain(name))
        above = above + np.maximum(costs, 0)
        below = below + np.minimum(costs, 0)
    parts.legend(**LEGEND | {"ncols": 2})
    for axes in (curves, parts):
        axes.yaxis.set_major_formatter("{x:,.9g}")
    figure.suptitle(f"{found.total_cost:,.0f} with the best limits, and {found.unlimited_total_cost:,.0f} without")
    return figure


def replay_figure(found: Replay) -> Figure:
    """Draw each policy's cost and lost swaps beside the predictions, and when the swaps were lost.

    Args:
        found: What ``replay`` returned.

    Returns:
        The figure. The bars of a prediction span 2.5 standard deviations of one episode on either side.
    """
    figure = new_figure(10, 7)
    panels = figure.subplot_mosaic([["cost", "lost_swaps"], ["time", "time"]])
    places = np.arange(len(found.results))
    for name in ("cost", "lost_swaps"):
        axes = panels[name]
        replayed, predicted, deviations = (
            np.array([getattr(result, key) for result in found.results])
            for key in (name, f"predicted_{name}", f"predicted_{name}_deviation")
        )
        above = CHANCE_DEVIATIONS * deviations
        below = np.clip(predicted, 0, above) if name == "lost_swaps" else above
        axes.errorbar(places - 0.08, predicted, (below, above), fmt="o", color=GREY, capsize=4, label="predicted")
        axes.plot(places + 0.08, replayed, "D", color="black", label="replayed")
        axes.set_xticks(places, [result.policy for result in found.results])
        axes.set(ylabel=name.replace("_", " "), xlim=(-0.5, len(places) - 0.5))
        axes.yaxis.set_major_formatter("{x:,.9g}")
        axes.legend(**LEGEND)
    days = found.step_edges_hours / 24
    for place, (name, lost) in enumerate(found.lost_so_far.items()):
        panels["time"].step(days, lost, where="post", color=color_of(place), linewidth=3 - 0.7 * place, label=name)
    start = found.scenario.clock().label(0)
    panels["time"].set(xlim=(0, days[-1]), xlabel=f"days from {start}", ylabel="swaps lost so far")
    panels["time"].legend(**LEGEND)
    figure.suptitle(f"Policies on {found.arrivals:,} logged arrivals. The grey bars show what chance explains.")
    return figure
