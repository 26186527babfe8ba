"""A frame of the station and its day, drawn with matplotlib."""

import logging
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from evswap_gym.base.drawing import BLUE, GREEN, GREY, ORANGE, RED, plain
from evswap_gym.rendering.day import Day, NetworkDay

_SIZE: dict[str, Any] = {"figsize": (6.4, 4.8), "dpi": 100}
_PANELS = {Day: ((0.81, 0.09), (0.33, 0.36), (0.10, 0.17)), NetworkDay: ((0.58, 0.28), (0.10, 0.30))}
"""The bottom and the height of each panel."""
_KINDS = {"ready": GREEN, "charging": BLUE, "waiting": GREY}
_ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 0.97), "frameon": False, "fontsize": 9}


class Picture:
    """The figure of one env, which is redrawn at each step."""

    def __init__(self, in_window: bool) -> None:
        self._pyplot: Any = None
        if in_window:
            from matplotlib import pyplot

            self._pyplot = pyplot
            self._figure = pyplot.figure(**_SIZE)
            if self._figure.canvas.required_interactive_framework is None:
                logging.getLogger(__name__).warning(
                    "matplotlib has no window to draw in; use render_mode 'rgb_array' or 'ansi'"
                )
        else:
            self._figure = Figure(**_SIZE)
            FigureCanvasAgg(self._figure)

    def draw(self, day: Day | NetworkDay) -> None:
        """Replace the frame by that of this day."""
        if not self._figure.axes:
            for bottom, height in _PANELS[type(day)]:
                self._figure.add_axes((0.11, bottom, 0.86, height))
        for axes in self._figure.axes:
            axes.clear()
        self._figure.suptitle(plain(day.headline), fontsize=10)
        if isinstance(day, NetworkDay):
            self._draw_network(day)
        else:
            self._draw_rack(day)
            self._draw_day(day)

    def _draw_network(self, network: NetworkDay) -> None:
        racks, power = self._figure.axes
        counts = np.array([day.batteries for day in network.days]).T
        stations = np.arange(len(network.days))
        for count, below, (name, color) in zip(counts, counts.cumsum(axis=0) - counts, _KINDS.items(), strict=True):
            racks.bar(stations, count, bottom=below, color=color, label=name)
        racks.set(xlabel="station", ylabel="batteries")
        racks.xaxis.set_major_locator(MaxNLocator(integer=True))
        racks.legend(ncols=3, **_ABOVE)
        first = network.days[0]
        feeder = network.feeder
        used_kw = network.power_kw.sum(axis=0)
        power.fill_between(first.hours - first.midnight, used_kw, step="pre", color=BLUE, alpha=0.4, label="power used")
        limit_edges = feeder.step_edges - first.midnight
        power.stairs(feeder.limit_kw, limit_edges, baseline=None, color="black", linestyle=":", label="shared limit")
        power.set(xlim=(0, 24), xticks=range(0, 25, 3), ylim=(0, None), xlabel="hour of the day", ylabel="kW")
        power.legend(ncols=2, **_ABOVE)

    def _draw_rack(self, day: Day) -> None:
        rack = self._figure.axes[0]
        left = 0
        batteries = day.station.batteries
        for count, (name, color) in zip(day.batteries, _KINDS.items(), strict=True):
            rack.barh(0, count, left=left, color=color, label=f"{count} {name}")
            left += count
        if batteries <= 100:
            rack.vlines(np.arange(batteries + 1), -0.5, 0.5, color="white", linewidth=3)
        rack.set(xlim=(0, batteries), ylim=(-0.4, 0.4))
        rack.axis("off")
        rack.legend(ncols=3, loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False, fontsize=9)

    def _draw_day(self, day: Day) -> None:
        station = day.station
        _, stock, price = self._figure.axes
        clock = day.hours - day.midnight
        stock.fill_between(clock, day.chargers, step="pre", color=BLUE, alpha=0.4, label="chargers on")
        stock.plot(clock, station.batteries - day.depleted, color=GREEN, label="ready")
        stock.plot(clock[day.lost > 0], day.lost[day.lost > 0], "x", color=RED, label="lost swaps")
        stock.set(xlim=(0, 24), xticks=range(0, 25, 3), ylim=(0, station.batteries * 1.05), ylabel="batteries")
        if station.is_limited:
            limit = station.limit
            stock.stairs(
                limit.values, limit.edges - day.midnight, baseline=None, color="black", linestyle=":", label="limit"
            )
        stock.legend(ncols=4, **_ABOVE)
        tariff = station.charger_cost
        first, last = np.searchsorted(tariff.edges[1:-1], [day.midnight, day.midnight + 24])
        edges = tariff.edges[first : last + 2]
        price.stairs(day.prices((edges[:-1] + edges[1:]) / 2), edges - day.midnight, color=ORANGE, fill=True)
        price.axvline(clock[-1], color="black", linewidth=1)
        price.set(xlim=(0, 24), xticks=range(0, 25, 3), xlabel="hour of the day", ylabel="price per kWh")

    def pixels(self) -> Any:
        """Return the figure as an RGB array."""
        canvas: Any = self._figure.canvas
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()

    def show(self, seconds: float) -> None:
        """Show the figure in a window for so long."""
        if self._figure.canvas.required_interactive_framework is not None:
            self._pyplot.pause(seconds)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._pyplot is not None:
            self._pyplot.close(self._figure)
