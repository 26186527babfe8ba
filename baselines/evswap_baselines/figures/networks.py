"""Pictures of a network's power and of its price."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evswap_baselines.figures.axes import LARGE_TYPE, LEGEND, legend_below, time_axis
from evswap_baselines.networks.solution import NetworkSolution
from evswap_baselines.scoring.result.evaluator import Evaluator
from evswap_baselines.scoring.result.power import lagrangian_kw, mean_granted_kw
from evswap_gym import Network
from evswap_gym.base.drawing import BLUE, GREY, ORANGE, new_figure, plain
from evswap_gym.networks.feeder import Feeder, feeder_of

_STATIONS_NAMED = 10
_LETTERS_IN_A_LABEL = 30
_LETTERS_ACROSS = 120


def _draw_limit(axes: Axes, feeder: Feeder) -> None:
    installed_kw = feeder.chargers @ feeder.charger_kw
    limit_kw = np.minimum(feeder.limit_kw, installed_kw)
    axes.stairs(limit_kw, feeder.step_edges, baseline=None, color="black", linestyle=":", label="shared limit")
    axes.set(ylabel="kW", ylim=(0, 1.08 * limit_kw.max() or 1))
    time_axis(axes, feeder.stations[0])


def _name_the_bands(axes: Axes, bands: Sequence[Any], names: Sequence[str]) -> None:
    """Add a legend that fits the figure's width. The labels are given, as matplotlib hides any that begin with _."""
    handles, labels = axes.get_legend_handles_labels()
    if len(names) <= _STATIONS_NAMED:
        handles = [*bands, *handles]
        labels = [*(textwrap.fill(name, _LETTERS_IN_A_LABEL, max_lines=3) for name in names), *labels]
    longest = max(len(line) for label in labels for line in label.splitlines())
    columns = max(1, _LETTERS_ACROSS // (longest + 8))
    axes.legend(handles, [plain(label) for label in labels], **LEGEND | {"ncols": columns})


def network_figure(solution: NetworkSolution) -> Figure:
    """Draw the price of a kW over time, above each station's power under the ``lagrangian`` policy.

    Args:
        solution: What ``solve`` returned for a network.

    Returns:
        The figure. The power is a mean over simulated episodes.
    """
    feeder = feeder_of(solution.scenario)
    edges = feeder.step_edges
    figure = new_figure(10, 7)
    prices, power = figure.subplots(2, 1, sharex=True, height_ratios=(2, 3))
    energy_prices = [station.step_charger_cost[:, 0] / station.scenario.charger_kw for station in feeder.stations]
    prices.stairs(solution.prices_per_kw_hour, edges, fill=True, color=ORANGE, label="one more kW of the limit")
    prices.stairs(
        np.mean(energy_prices, axis=0), edges, baseline=None, color=GREY, label="energy, mean of the stations"
    )
    prices.set_ylabel("price per kW and hour")
    prices.legend(**LEGEND)
    power_kw = lagrangian_kw(solution.scenario).T
    bands = power.stackplot(edges, np.pad(power_kw, ((0, 0), (0, 1)), "edge"), step="post", linewidth=0)
    _draw_limit(power, feeder)
    power.set_ylabel("kW, with a band for each station")
    _name_the_bands(power, bands, solution.scenario.names)
    figure.suptitle(f"Lower bound {solution.lower_bound:,.2f}. The power is the mean under the lagrangian policy.")
    return figure


@rc_context(LARGE_TYPE)  # type: ignore[arg-type]
def agent_power_figure(evaluator: Evaluator) -> Figure:
    """Draw the mean power of a network under an agent, beside that under the ``lagrangian`` policy."""
    assert isinstance(evaluator.scenario, Network)
    feeder = feeder_of(evaluator.scenario)
    figure = new_figure(6.4, 4)
    axes = figure.subplots()
    if evaluator.optima.regret_table is not None:
        benchmark_kw = lagrangian_kw(evaluator.scenario).sum(axis=1)
        axes.stairs(benchmark_kw, feeder.step_edges, baseline=None, color="black", linewidth=2.2, label="lagrangian")
    axes.stairs(mean_granted_kw(evaluator).sum(axis=1), feeder.step_edges, baseline=None, color=BLUE, label="learned")
    _draw_limit(axes, feeder)
    legend_below(axes, 3)
    figure.suptitle("The mean power of all the stations")
    return figure
