"""Pictures for a planner."""

from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from evswap_baselines.backtesting.backtests import Backtest
from evswap_baselines.figures.axes import LEGEND
from evswap_baselines.figures.targets import costs_in_words, month_names
from evswap_baselines.planning.meter.calendar import FIXED
from evswap_baselines.planning.views.bills import Bill
from evswap_baselines.planning.views.plans import Plan
from evswap_baselines.planning.views.replays import CHANCE_DEVIATIONS, Replay
from evswap_baselines.planning.views.results import further_costs, invoice_parts
from evswap_baselines.planning.views.sizing import Sizing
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
    """Draw each month's cost by part, under the table and when always charging.

    Args:
        found: What ``bill`` returns.

    Returns:
        The figure.
    """
    return months_figure(found.plan)


def months_figure(plan: Plan) -> Figure:
    """Draw the same for a plan."""
    figure = new_figure(11, 4.5)
    axes = figure.subplots()
    bills = [
        invoice_parts(month) | further_costs(month)
        for pair in zip(plan.months, plan.unlimited_months, strict=True)
        for month in pair
    ]
    places = np.repeat(np.arange(len(plan.months)), 2) + np.resize([-0.19, 0.19], len(bills))
    above = np.zeros(len(bills))
    below = np.zeros(len(bills))
    names = dict.fromkeys(name for parts in bills for name, cost in parts.items() if abs(cost) > 1e-6 and name != FIXED)
    for place, name in enumerate(names):
        costs = np.array([parts.get(name, 0.0) for parts in bills])
        axes.bar(
            places, costs, 0.36, bottom=np.where(costs < 0, below, above), color=color_of(place), label=plain(name)
        )
        above += np.maximum(costs, 0)
        below += np.minimum(costs, 0)
    if len(plan.months) == 1:
        axes.set_xticks(places, ["with the table", "always charging"])
        axes.set_xlim(-0.8, 0.8)
    else:
        every = len(plan.months) // 13 + 1
        axes.set_xticks(range(0, len(plan.months), every), month_names(plan)[::every])
        axes.set_xlabel("in each month, with the table on the left, and always charging on the right")
    axes.set_ylabel(plain(f"cost, {plan.scenario.currency}" if plan.scenario.currency else "cost"))
    axes.use_sticky_edges = False
    axes.set_ylim(bottom=1.05 * below.min())
    axes.yaxis.set_major_formatter("{x:,.9g}")
    if names:
        figure.legend(loc="outside right center", frameon=False, reverse=True)
    figure.suptitle(costs_in_words(plan))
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
