"""Pictures of what was read from a file."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from evswap_gym.base.drawing import BLUE, GREY, ORANGE, new_figure, plain
from evswap_gym.files.demand import Demand
from evswap_gym.files.durations import Durations, finished_by
from evswap_gym.files.power import Power
from evswap_gym.files.prices import Prices
from evswap_gym.files.times import zones
from evswap_gym.model.clock import WEEKDAYS


def _canvas(name: str, across: str, up: str) -> tuple[Figure, Axes]:
    figure = new_figure(9, 3.8)
    axes = figure.subplots()
    axes.set(title=plain(Path(name).name), xlabel=across, ylabel=up)
    axes.grid(alpha=0.25)
    return figure, axes


def prices_figure(prices: Prices) -> Figure:
    """Draw the prices as they were read."""
    figure, axes = _canvas(prices.name, plain(prices.timezone or "local time"), "price per kWh")
    starts, ends, values = prices.known()
    broken = np.where(np.append(starts[1:] > ends[:-1], True), np.nan, values)  # the line stops at a gap
    times = zones.to_wall(np.column_stack([starts, ends, ends]).ravel(), prices.timezone)
    heights = np.column_stack([values, values, broken]).ravel()
    axes.plot(times.astype(np.int64).astype("datetime64[s]"), heights, color=BLUE, lw=0.9)
    axes.axhline(0, color=GREY, lw=0.8)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator := AutoDateLocator()))
    axes.xaxis.set_major_locator(locator)
    return figure


def demand_figure(demand: Demand) -> Figure:
    """Draw the demand profile."""
    figure, axes = _canvas(demand.name, plain(f"time of day ({demand.timezone or 'local'})"), "swaps per hour")
    days, slots = demand.rates_per_hour.shape
    names = {1: ("every day",), 2: ("weekdays", "weekends"), 7: WEEKDAYS}[days]
    for name, rates in zip(names, demand.rates_per_hour, strict=True):
        axes.stairs(rates, np.linspace(0, 24, slots + 1), baseline=None, label=name, lw=1.8)
    _over_a_day(axes)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _over_a_day(axes: Axes) -> None:
    axes.set(xlim=(0, 24), ylim=(0, None))
    axes.set_xticks(range(0, 25, 3), [f"{hour:02}:00" for hour in range(0, 25, 3)])


def power_figure(power: Power) -> Figure:
    """Draw a mean day. The sun should be highest near noon."""
    clock = "standard time" if power.is_a_typical_year else power.intervals.zone or "local"
    figure, axes = _canvas(power.name, plain(f"time of day ({clock})"), "mean power, kW")
    axes.stairs(np.nan_to_num(power.mean_day()), np.linspace(0, 24, 97), fill=True, color=ORANGE)
    axes.axvline(12, color=GREY, linestyle=":")
    _over_a_day(axes)
    return figure


def durations_figure(durations: Durations) -> Figure:
    """Draw the charging times beside the fitted distribution."""
    figure, axes = _canvas(durations.name, "charging time (hours)", "share of charges finished")
    times = np.linspace(0, 1.1 * np.quantile(durations.hours, 0.99), 300)
    finished = np.searchsorted(np.sort(durations.hours), times, "right") / durations.count
    label = f"the log: mean {durations.mean_hours:.3g} h, SCV {durations.scv:.3g}"
    axes.step(times, finished, where="post", color=BLUE, label=label)
    label = f"the fit: {len(durations.phases)} phases, SCV {durations.fitted_scv:.3g}"
    axes.plot(times, finished_by(durations.phases, times), color=ORANGE, label=label)
    axes.set(xlim=(0, times[-1]), ylim=(0, 1.02))
    axes.legend(loc="lower right", frameon=False)
    return figure
