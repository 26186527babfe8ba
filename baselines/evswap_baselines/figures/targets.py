"""The picture of a plan."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from evswap_baselines.figures.axes import LEGEND
from evswap_baselines.planning.targets.plans import Plan
from evswap_gym.base.drawing import BLUE, GREEN, GREY, ORANGE, RED, new_figure
from evswap_gym.model.clock import WEEKDAYS
from evswap_gym.simulation.station import Station, station_of

_MOST_TICKS = 13


def _clock_axis(axes: Axes, station: Station, shows_dates: bool) -> None:
    """Label the x axis with clock times, and each midnight with its day."""
    clock = station.clock
    horizon = station.horizon_hours
    apart = next((each for each in (1, 2, 3, 6, 12) if horizon / each < _MOST_TICKS), 24)
    hours = np.arange(-clock.shifts[0] % 1, horizon + 1e-6)
    hours = hours[clock.hours_of_day(hours) % apart == 0]
    hours = hours[:: len(hours) // (_MOST_TICKS + 1) + 1]
    labels: list[str] = []
    for tick, wall in zip(hours.tolist(), clock.wall_hours(hours).tolist(), strict=True):
        day, _, time = clock.label(tick).rpartition(" ")
        if not shows_dates:
            day = WEEKDAYS[int(wall + 1e-6) // 24 % 7] if horizon == 168 else ""
        labels.append(f"{time}\n{day}" if time == "00:00" or not labels else time)
    axes.set_xticks(hours, labels)
    axes.set_xlim(0, horizon)


def plan_figure(plan: Plan) -> Figure:
    """Draw the price, the demand, the target and the ready stock on one time axis.

    Args:
        plan: What ``plan`` returned.

    Returns:
        The figure. The ready stock is a mean over simulated episodes.
    """
    station = station_of(plan.scenario)
    charger_kw = plan.scenario.charger_kw
    edges = plan.step_edges_hours
    figure = new_figure(11, 7)
    price, demand, stock = figure.subplots(3, 1, sharex=True, height_ratios=(1, 1, 2))
    price.stairs(station.charger_cost.values / charger_kw, station.charger_cost.edges, fill=True, color=ORANGE)
    price.set_ylabel("price per kWh")
    demand.stairs(station.demand.values, station.demand.edges, fill=True, color=GREY)
    demand.set_ylabel("cars an hour")
    stock.fill_between(
        edges,
        np.append(plan.mean_ready, plan.mean_ready[-1]),
        color=GREEN,
        alpha=0.35,
        linewidth=0,
        label="ready, on average",
    )
    stock.stairs(plan.targets, edges, baseline=None, color=BLUE, linewidth=2, label="target: ready or charging")
    if station.is_limited:
        style = {"baseline": None, "color": RED, "linestyle": ":", "label": "chargers that the power limit allows"}
        stock.stairs(np.minimum(station.allowed, station.batteries), station.demand.edges, **style)
    stock.set(ylabel="batteries", ylim=(0, 1.05 * station.batteries))
    stock.yaxis.set_major_locator(MaxNLocator(integer=True))
    stock.legend(**LEGEND)
    _clock_axis(stock, station, shows_dates=not (plan.repeats and edges[-1] in (24, 168)))
    for axes in (price, demand, stock):
        axes.grid(axis="x", alpha=0.3)
    own, _, always_on = plan.results
    figure.suptitle(f"The table costs {own.cost:,.0f}, and always charging {always_on.cost:,.0f}")
    return figure
