"""What an agent sees in ``EVSwapNetwork-v0``, which freezes this layout. docs/networks.md defines each entry.

An observation has the ``SHARED_NAMES`` first, and then the ``STATION_NAMES`` for each station in turn. Most entries
are a ratio x, shown as x / (1 + |x|), so that none depends on the currency or grows with the size of the network.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.jit import lean_kernel
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.networks.feeder import Feeder
from evswap_gym.simulation.events import BASE, STEP
from evswap_gym.simulation.station import Station
from evswap_gym.simulation.task import Encoder

_WINDOWS = {"1h": (0, 1), "2h": (1, 2), "4h": (2, 4), "8h": (4, 8)}
"""Hours ahead, counted from the end of the present step."""

_STOCK_NAMES = ("ready", "backlog", *(f"cover_{end}" for end in _WINDOWS), "cover_all")
"""The entries whose x is a straight line in the number of ready batteries."""
_TIMED_NAMES = (
    *("batteries", "chargers", "step_share", "charger_power", "penalty", "final_cost", "ending_charges", "price"),
    *(f"price_change_{end}" for end in (*_WINDOWS, "24h")),
    *("demand", *(f"demand_{end}" for end in _WINDOWS)),
    *("own_limit", "own_limit_4h"),
)
"""A station's entries that depend on time alone."""
_FLEET_NAMES = ("fleet_backlog", "fleet_ready", "fleet_scarce", "fleet_cover_4h")
STATION_NAMES = ("scarce", *_STOCK_NAMES, *_TIMED_NAMES)
SHARED_NAMES = (
    *_FLEET_NAMES,
    *("time_left", "ending_hours", "day_sin", "day_cos"),
    *("limit", *(f"limit_{end}" for end in _WINDOWS)),
    *("load", *(f"load_{end}" for end in _WINDOWS)),
)
_STOCK = len(_STOCK_NAMES)
_TIMED = len(_TIMED_NAMES)
_FLEET = len(_FLEET_NAMES)
_STATION = len(STATION_NAMES)
_SHARED = len(SHARED_NAMES)
_READY = STATION_NAMES.index("ready")
_COVER_4H = STATION_NAMES.index("cover_4h")
_AVERAGED = ("ready", "scarce", "cover_4h")
"""The entries whose mean over the stations is among the shared ones."""
_NO_LIMIT = 1e-9
"""The share of the installed power that stands in for a limit of zero in a ratio."""


def squash(ratios: Any) -> Floats:
    """Return x / (1 + |x|), which lies between -1 and 1."""
    ratios = np.clip(ratios, -1e6, 1e6)
    return np.asarray(ratios / (1 + np.abs(ratios)))


def unsquash(entries: Floats) -> Floats:
    """Return the ratios that ``squash`` made these entries from."""
    precise = entries.astype(float)
    return precise / (1 - np.abs(precise))


def _window_means(table: Piecewise, edges: Floats, windows: dict[str, tuple[int, int]]) -> list[Floats]:
    """Return a table's mean over each step, and then over each window ahead. Past the horizon its last value holds."""
    horizon = edges[-1]
    ends = np.append(edges[1:], horizon)
    ahead = [
        table.means(np.minimum(ends + start, horizon), np.minimum(ends + end, horizon))
        for start, end in windows.values()
    ]
    return [table.means(edges, ends), *ahead]


def _arrival_rates(station: Station) -> list[Floats]:
    """Return the mean demand over each step, and then over each window ahead. Nobody comes past the horizon."""
    edges = station.step_edges
    ends = np.append(edges[1:], edges[-1])
    expected = station.demand.integral
    now = (expected(ends) - expected(edges)) / np.maximum(ends - edges, 1e-9)
    return [now, *((expected(ends + end) - expected(ends + start)) / (end - start) for start, end in _WINDOWS.values())]


def _stock_lines(station: Station) -> Floats:
    """Return the intercept and the slope of each of the ``_STOCK_NAMES``, of shape (steps + 1, 2, entries)."""
    edges = station.step_edges
    batteries = station.batteries
    usable = min(station.chargers, batteries)
    lines = np.empty((len(edges), 2, _STOCK), np.float32)
    lines[:, :, 0] = -2, 4 / batteries
    lines[:, :, 1] = 2 * batteries / usable - 1, -2 / usable
    ends = np.append(edges[1:], edges[-1])
    for entry, hours in enumerate([*(end for _, end in _WINDOWS.values()), edges[-1]], 2):
        arrivals = station.demand.integral(ends + hours) - station.demand.integral(edges)
        slope = 0.5 / np.sqrt(arrivals + 1)
        lines[:, 0, entry] = -arrivals * slope
        lines[:, 1, entry] = slope
    return lines


def _timed_entries(station: Station, mean_kw: float, mean_money: float) -> Floats:
    """Return the ``_TIMED_NAMES``, of shape (steps + 1, entries)."""
    edges = station.step_edges
    mean_hours = station.phases.mean_hours
    money = station.money_scale
    usable = min(station.chargers, station.batteries)
    step_hours = np.append(np.diff(edges), station.scenario.step_hours)
    charger_costs = _window_means(station.charger_cost, edges, _WINDOWS | {"24h": (8, 24)})
    with np.errstate(over="ignore"):
        cost, *costs_ahead = (np.clip(each * mean_hours / money, -1e5, 1e5) for each in charger_costs)
    typical = max(float(np.abs(np.minimum(cost, 1)).mean()), 0.02)
    allowed, allowed_ahead = _window_means(station.limit, edges, {"4h": (0, 4)})
    ratios = [
        np.log(station.batteries / 18),
        np.log(1.5 * station.chargers / station.batteries),
        np.log(4 * step_hours / mean_hours),
        np.log(station.scenario.charger_kw / mean_kw),
        np.log(max(money / mean_money, 1e-9)),
        2 * station.scenario.final_charge_cost / money,
        2 * mean_hours / (edges[-1] - edges + step_hours / 2),
        2 * cost,
        *(4 * (np.minimum(ahead, 1) - np.minimum(cost, 1)) / typical for ahead in costs_ahead),
        *(2 * rate * mean_hours / usable - 1 for rate in _arrival_rates(station)),
        allowed / station.chargers,
        allowed_ahead / station.chargers,
    ]
    return squash(np.column_stack(np.broadcast_arrays(*ratios)))


def _shared_entries(feeder: Feeder, installed_kw: float) -> Floats:
    """Return the ``SHARED_NAMES`` that depend on time alone, of shape (steps + 1, entries)."""
    edges = feeder.step_edges
    angle = feeder.stations[0].clock.wall_hours(edges) * 2 * np.pi / 24
    shares = np.array(_window_means(Piecewise(edges, np.minimum(feeder.limit_kw / installed_kw, 1)), edges, _WINDOWS))
    needed_kw = np.zeros_like(shares)
    for station, charger_kw in zip(feeder.stations, feeder.charger_kw, strict=True):
        needed_kw += np.array(_arrival_rates(station)) * station.phases.mean_hours * charger_kw
    loads = needed_kw / installed_kw / np.maximum(shares, _NO_LIMIT)
    return np.column_stack(
        [
            1 - np.arange(len(edges)) / feeder.steps,
            squash(4 / (edges[-1] - edges + feeder.network.step_hours / 2)),
            np.sin(angle),
            np.cos(angle),
            *np.clip(shares, 0, 1),
            *squash(2 * (loads - 1)),
        ]
    )


@lean_kernel
def _observe(
    flat: Floats, state: Ints, sizes: Floats, lines: Floats, timed: Floats, shared: Floats, limit_kw: Floats
) -> None:
    """Fill a row for each env. The rows of ``sizes`` hold each station's batteries, chargers and charger power."""
    count = len(sizes)
    one = np.float32(1)
    for env in range(state.shape[1] // count):
        start = np.uint64(env * (_SHARED + count * _STATION))
        backlog_kw = 0.0
        ready_sum = scarce_sum = cover_sum = np.float32(0)
        for station in range(count):
            column = np.uint64(env * count + station)
            row = np.uint64(state[BASE, column] + state[STEP, column])
            ready = np.float32(state[-1, column])
            first = start + np.uint64(_SHARED + station * _STATION)
            seen = flat[first : first + np.uint64(_STATION)]
            seen[0] = np.float32(3) / (ready + np.float32(4))
            for entry in range(_STOCK):
                ratio = lines[row, 0, entry] + lines[row, 1, entry] * ready
                seen[1 + entry] = ratio / (one + abs(ratio))
            for entry in range(_TIMED):
                seen[1 + _STOCK + entry] = timed[row, entry]
            backlog_kw += min(sizes[station, 0] - ready, sizes[station, 1]) * sizes[station, 2]
            ready_sum += seen[_READY]
            scarce_sum += seen[0]
            cover_sum += seen[_COVER_4H]
        step = np.uint64(state[STEP, np.uint64(env * count)])
        seen = flat[start : start + np.uint64(_SHARED)]
        backlog = backlog_kw / limit_kw[step] - 1
        seen[0] = backlog / (1 + abs(backlog))
        seen[1] = ready_sum / count
        seen[2] = scarce_sum / count
        seen[3] = cover_sum / count
        for entry in range(_SHARED - _FLEET):
            seen[_FLEET + entry] = shared[step, entry]


class NetworkEncoder(Encoder):
    """Copies what depends on time from tables, and computes what depends on the stock."""

    def __init__(self, feeder: Feeder) -> None:
        stations = feeder.stations
        self.names = (
            *SHARED_NAMES,
            *(f"{station}/{name}" for station in feeder.network.names for name in STATION_NAMES),
        )
        installed_kw = float(feeder.chargers @ feeder.charger_kw)
        mean_kw = float(feeder.charger_kw.mean())
        mean_money = float(np.mean([station.money_scale for station in stations]))
        limit_kw = np.clip(feeder.limit_kw, _NO_LIMIT * installed_kw, installed_kw)
        self._tables = (
            np.column_stack([feeder.batteries, feeder.chargers, feeder.charger_kw]),
            np.concatenate([_stock_lines(station) for station in stations]),
            np.concatenate([_timed_entries(station, mean_kw, mean_money).astype(np.float32) for station in stations]),
            _shared_entries(feeder, installed_kw).astype(np.float32),
            np.append(limit_kw, limit_kw[-1]),
        )

    def observe(self, layout: Any) -> Floats:
        flat = np.empty(layout.num_envs * len(self.names), np.float32)
        _observe(flat, layout.state, *self._tables)
        return flat.reshape(layout.num_envs, -1)


@lru_cache(maxsize=2)
def network_encoder_of(feeder: Feeder) -> NetworkEncoder:
    """Return the encoder of a network, whose tables are kept."""
    return NetworkEncoder(feeder)


def split_observations(observations: Floats) -> tuple[Floats, Floats]:
    """Return the shared entries (envs, entries) and the stations' entries (envs, M, entries) of a batch."""
    return observations[:, :_SHARED], observations[:, _SHARED:].reshape(len(observations), -1, _STATION)


def station_observations(observations: Floats) -> Floats:
    """Return what each station sees, of shape (envs, M, entries): the shared entries, and then its own."""
    shared, own = split_observations(observations)
    return np.concatenate([np.broadcast_to(shared[:, None], (*own.shape[:2], _SHARED)), own], axis=2)


def is_one_stations_view(observations: Floats) -> bool:
    """Return whether these rows are what single stations of a larger network see.

    A network of one station has as many entries, but there the fleet's means are that station's own entries.
    """
    shared, own = split_observations(observations)
    if own.shape[1] != 1:
        return False
    means = shared[:, [SHARED_NAMES.index(f"fleet_{name}") for name in _AVERAGED]]
    own_entries = own[:, 0, [STATION_NAMES.index(name) for name in _AVERAGED]]
    return not np.allclose(means, own_entries, atol=1e-5)


def decode(feeder: Feeder, observations: Floats) -> tuple[Ints, Ints]:
    """Return the step (envs) and the depleted batteries (envs, M) that observations of a network were made from."""
    shared, own = split_observations(observations)
    steps = (1 - shared[:, SHARED_NAMES.index("time_left")].astype(float)) * feeder.steps
    ready = (unsquash(own[..., _READY]) + 2) / 4 * feeder.batteries
    return np.rint(steps).astype(np.int64), feeder.batteries - np.rint(ready).astype(np.int64)


def could_be_seen(observations: Floats) -> bool:
    """Return whether these rows could have come from the env, judged by entries that are tied to each other."""
    width = observations.shape[1]
    if width <= _SHARED or (width - _SHARED) % _STATION or np.abs(observations).max() > 1:
        return False
    day_sin = SHARED_NAMES.index("day_sin")
    return np.allclose(np.hypot(observations[:, day_sin], observations[:, day_sin + 1]), 1)
