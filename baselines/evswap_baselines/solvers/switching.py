"""When the threshold of an exponential station switches, from the sign of μΔ_i(t) - e(t).

While the price stands still the threshold only rises (Corollary 1). So a state switches at most once
in a piece, and only the pieces whose ends disagree need a closer look. With regimes, limits or a final cost
the corollary is not proved, and a switch that is undone within one piece would be missed.
"""

from collections.abc import Callable

import numpy as np

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.simulation.station import Station


def switching_times(
    station: Station,
    regime: int,
    sides: tuple[Floats, Floats],
    values_within: Callable[[int, Floats], Floats],
    tie: float,
    repeats: bool,
) -> Piecewise:
    """Return the threshold over time, with the times at which it switches.

    ``sides`` holds V at the start and at the end of each piece, and ``values_within`` fills one piece in.
    """
    scenario = station.scenario
    edges = station.demand.edges
    rate = station.phases.leave_rates[0]
    tariff = scenario.price.tabulate(station.clock)
    inset = np.minimum(1e-8, np.diff(edges) / 4)
    # The schedule's own value, not the piece's mean: a smooth price would otherwise make the threshold chatter.
    prices = np.column_stack([scenario.price.at(times, tariff) for times in (edges[:-1] + inset, edges[1:] - inset)])
    costs = scenario.charger_kw * (prices * station.regimes.price_scale[regime] + station.regimes.price_add[regime])
    at_ends = _thresholds_at_ends([rate * np.diff(side, axis=1) for side in sides], costs, tie, repeats)
    at_ends[station.allowed == 0] = station.batteries + 1
    starts = [edges[:-1]]
    thresholds = [at_ends[:, 0]]
    for piece in np.flatnonzero(at_ends[:, 0] != at_ends[:, 1]).tolist():
        first, last = at_ends[piece]
        hours, arrival_rate, _, _ = station.timetable.pieces[piece, regime]
        parts = int(np.clip(16 * hours * (arrival_rate + rate), 8, 2000))
        times = np.linspace(edges[piece], edges[piece + 1], parts + 1)
        cost = np.linspace(costs[piece, 0], costs[piece, 1], parts + 1)
        gains = rate * np.diff(values_within(piece, times)) - cost[:, None]
        if first < last:
            switching = np.arange(first, last)
        else:
            switching = np.arange(first - 1, last - 1, -1)
        crossings = _first_zeros(times, gains[:, switching - 1] * np.sign(last - first))
        starts.append(np.clip(np.maximum.accumulate(crossings), times[0] + inset[piece], times[-1] - inset[piece]))
        thresholds.append(switching + (first < last))
    every_start = np.concatenate(starts)
    every_threshold = np.concatenate(thresholds)
    order = np.argsort(every_start, kind="stable")
    lasting = order[np.diff(every_start[order], append=edges[-1]) > 1e-7]
    every_start[lasting[0]] = 0.0
    return Piecewise.from_starts(every_start[lasting], every_threshold[lasting].astype(float), edges[-1])


def _thresholds_at_ends(gains: list[Floats], costs: Floats, tie: float, repeats: bool) -> Ints:
    """Return the threshold at each piece's start and end, of shape (pieces, 2). A tie keeps the later decision."""

    def count_idle(margin: float) -> list[int]:
        idle = [(gains[side] <= costs[:, [side]] + margin).sum(axis=1) for side in (0, 1)]
        return list(np.column_stack(idle).ravel().tolist())

    fewest = count_idle(-tie)
    most = count_idle(tie)
    idle = gains[0].shape[1]
    found = [0] * len(most)
    for point in [*reversed(range(len(most)))] * (1 + repeats):  # where it repeats, its start comes after its end
        found[point] = idle = min(max(idle, fewest[point]), most[point])
    return np.array(found).reshape(-1, 2) + 1


def _first_zeros(times: Floats, columns: Floats) -> Floats:
    """Return where each column, which starts positive, first reaches zero."""
    down = columns <= 0
    after = np.maximum(np.where(down.any(axis=0), down.argmax(axis=0), len(times) - 1), 1)
    high, low = (columns[row, np.arange(columns.shape[1])] for row in (after - 1, after))
    share = np.clip(high / np.maximum(high - low, 1e-300), 0, 1)
    return times[after - 1] + share * (times[1] - times[0])
