"""What an agent sees in ``EVSwapFamily-v0``, which freezes this layout. docs/families.md defines each entry.

Every entry is a ratio x of the station's own numbers, shown as x / (1 + |x|). Means over the windows ahead
come from running sums, so a new station needs no table of observations.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.jit import inlined, lean_kernel
from evswap_gym.simulation.events import BASE, LAST_STEP, STEP
from evswap_gym.simulation.station import Station
from evswap_gym.simulation.task import Encoder

_EDGES = (0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 18, 24)
"""Of the price windows, in hours from the end of the present step."""
_DEMAND_EDGES = (0, 3, 5, 7, 9, 12)
"""Of the demand windows, as places in ``_EDGES``."""
_WINDOWS = len(_EDGES) - 1

NAMES = (
    *("ready", "scarce", "buffer", "backlog", "batteries", "chargers", "charging_time", "typical_cost"),
    *("ending_charges", "ending_hours", "price", "margin", "price_level", "demand"),
    *(f"price_change_{end:g}h" for end in _EDGES[1:]),
    *(f"demand_{_EDGES[end]:g}h" for end in _DEMAND_EDGES[1:]),
    *(f"cover_{_EDGES[end]:g}h" for end in _DEMAND_EDGES[1:]),
    *("cover_all", "cheapest_by_half", "cheapest_by_empty", "price_when_empty"),
)
_ENTRIES = len(NAMES)
COSTS, ARRIVALS, COST_NOW = range(3)
BATTERIES, CHARGERS, STEP_HOURS, MEAN_HOURS, MONEY, TYPICAL, SWAPS_PER_STEP, _SHOWN = range(8)


class FamilyTables(NamedTuple):
    """Costs are those of a charge over the penalty. Any cost above 1 acts as 1, as nobody would pay it."""

    cumulative: Floats
    """(rows, 3): the sums of capped costs and of expected arrivals over the earlier steps, and this step's cost."""
    parameters: Floats
    """(stations, 11): as named above, and then the four entries that never change."""
    offsets: Ints
    """(stations, 13): the windows' edges in steps."""


def make_tables(sizes: Floats, costs: Floats, arrivals: Floats, repeats: int = 1) -> FamilyTables:
    """Tabulate stations of one length. ``sizes`` has five parameters, and the others hold for ``repeats`` steps."""
    capped = np.minimum(costs, 1.0)
    count = len(sizes)
    cumulative = np.empty((count, costs.shape[1] * repeats + 1, 3))
    _sum_up(cumulative, np.ascontiguousarray(costs), np.ascontiguousarray(arrivals), repeats)
    typical = np.maximum(np.abs(capped).mean(axis=1), 0.02)
    batteries, chargers, step_hours, mean_hours, _ = sizes.T
    shown = np.log(batteries / 18), 3 * chargers / batteries - 2, np.log(mean_hours), np.log(typical / 0.3)
    places = np.arange(len(_EDGES))
    offsets = np.maximum.accumulate(np.rint(np.divide(_EDGES, step_hours[:, None])) - places, axis=1) + places
    parameters = np.column_stack([sizes, typical, arrivals.mean(axis=1), *shown])
    return FamilyTables(cumulative.reshape(-1, 3), parameters, np.minimum(offsets, 2**40 + places).astype(np.int64))


@lru_cache(maxsize=2)
def tables_of(station: Station) -> FamilyTables:
    """Return the tables of one station."""
    mean_hours = station.phases.mean_hours
    money = station.money_scale

    def relative(charger_cost: Floats) -> Floats:
        return np.clip(charger_cost.T * mean_hours, -1e6 * money, 1e6 * money) / money

    usable = min(station.chargers, station.batteries)
    sizes = np.array([[station.batteries, usable, station.scenario.step_hours, mean_hours, money]])
    tables = make_tables(
        sizes, relative(station.step_charger_cost), np.diff(station.demand.integral(station.step_edges))[None]
    )
    tables.cumulative[:-1, COST_NOW] = relative(station.observed_charger_cost)[0]
    return tables


class FamilyEncoder(Encoder):
    """Reads the ``FamilyTables`` that a family's layout keeps for its slots."""

    names = NAMES

    def observe(self, layout: Any) -> Floats:
        flat = np.empty(layout.num_envs * _ENTRIES, np.float32)
        observe(flat, layout.state, layout.slots, *layout.tables)
        return flat.reshape(-1, _ENTRIES)

    def observe_states(self, station: Station, steps: Ints, counts: Ints) -> Floats:
        rows = len(steps) * len(counts)
        state = np.zeros((LAST_STEP + 2, rows), np.int64)
        state[STEP] = np.repeat(steps, len(counts))
        state[LAST_STEP] = station.steps
        state[-1] = np.tile(station.batteries - counts[:, 0], len(steps))
        flat = np.empty(rows * _ENTRIES, np.float32)
        observe(flat, state, np.zeros(rows, np.int64), *tables_of(station))
        return flat.reshape(-1, _ENTRIES)


def could_be_seen(observations: Floats) -> bool:
    """Return whether these rows could have come from the env, by two entries that are tied to each other."""
    if observations.shape[1] != _ENTRIES or np.abs(observations).max() >= 1:
        return False
    price = observations[:, NAMES.index("price")].astype(float)
    margin = 5 * (1 - price / (1 - np.abs(price)) / 2)
    return np.allclose(observations[:, NAMES.index("margin")], margin / (1 + np.abs(margin)), atol=1e-3)


@lean_kernel
def _sum_up(cumulative: Floats, costs: Floats, arrivals: Floats, repeats: int) -> None:
    for station in range(len(cumulative)):
        row = 0
        cost_sum = 0.0
        arrival_sum = 0.0
        for part in range(costs.shape[1]):
            for _ in range(repeats):
                cumulative[station, row, COSTS] = cost_sum
                cumulative[station, row, ARRIVALS] = arrival_sum
                cumulative[station, row, COST_NOW] = costs[station, part]
                cost_sum += min(costs[station, part], 1.0)
                arrival_sum += arrivals[station, part]
                row += 1
        cumulative[station, row, COSTS] = cost_sum
        cumulative[station, row, ARRIVALS] = arrival_sum
        cumulative[station, row, COST_NOW] = 0.0


@inlined
def _cover(ready: float, arrivals: float) -> float:
    """Return by how much the stock exceeds these expected arrivals, in units of two standard deviations."""
    return np.float32(0.5 * (ready - arrivals)) / np.sqrt(np.float32(arrivals + 1))


@lean_kernel
def observe(flat: Floats, state: Ints, slots: Ints, cumulative: Floats, parameters: Floats, offsets: Ints) -> None:
    """Fill a row of entries for each column. Past the horizon, energy is free and nobody comes."""
    for column in range(len(slots)):
        slot = np.uint64(slots[column])
        row = state[BASE, column] + state[STEP, column]
        at = np.uint64(column * _ENTRIES)
        seen = flat[at : at + np.uint64(_ENTRIES)]
        last = state[BASE, column] + state[LAST_STEP, column]
        batteries = parameters[slot, BATTERIES]
        chargers = parameters[slot, CHARGERS]
        ready = np.float64(state[-1, column])
        steps_per_charge = parameters[slot, MEAN_HOURS] / parameters[slot, STEP_HOURS]
        scale = 1 / parameters[slot, TYPICAL]
        cost = cumulative[np.uint64(row), COST_NOW]
        following = np.uint64(min(row + 1, last))
        now = cumulative[np.uint64(row), ARRIVALS]
        capped = min(cost, 1.0)
        busy = cumulative[following, ARRIVALS] - now
        to_load = 2 * steps_per_charge / chargers
        nearness = 1 / (last - row + 0.5)
        seen[0] = 4 * ready / batteries - 2
        seen[1] = 3 / (ready + 1)
        seen[2] = ready / math.sqrt(busy * steps_per_charge + 1) - 2
        seen[3] = 2 * (batteries - ready) / chargers - 1
        for entry in range(4):
            seen[4 + entry] = parameters[slot, _SHOWN + entry]
        seen[8] = 2 * steps_per_charge * nearness
        seen[9] = 4 * nearness / parameters[slot, STEP_HOURS]
        seen[10] = 2 * cost
        seen[11] = 5 * (1 - cost)
        seen[12] = 2 * (capped * scale - 1)
        seen[13] = busy * to_load - 1
        before = cumulative[following, COSTS]
        by_half = np.inf
        by_empty = np.inf
        when_empty = 0.0
        for window in range(_WINDOWS):
            up_to = cumulative[np.uint64(min(row + 1 + offsets[slot, window + 1], last)), COSTS]
            mean = np.float32(up_to - before) / np.float32(offsets[slot, window + 1] - offsets[slot, window])
            change = 4 * scale * (mean - capped)
            before = up_to
            used = cumulative[np.uint64(min(row + 1 + offsets[slot, window], last)), ARRIVALS] - now if window else 0.0
            by_half = min(by_half, change) if 2 * used <= ready else by_half
            by_empty, when_empty = (min(by_empty, change), change) if used <= ready else (by_empty, when_empty)
            seen[14 + window] = change
        seen[25 + _WINDOWS] = by_half
        seen[26 + _WINDOWS] = by_empty
        seen[27 + _WINDOWS] = when_empty
        before = cumulative[following, ARRIVALS]
        for window in range(5):
            start = offsets[slot, _DEMAND_EDGES[window]]
            end = offsets[slot, _DEMAND_EDGES[window + 1]]
            up_to = cumulative[np.uint64(min(row + 1 + end, last)), ARRIVALS]
            seen[14 + _WINDOWS + window] = np.float32(up_to - before) / np.float32(end - start) * to_load - 1
            seen[19 + _WINDOWS + window] = _cover(ready, up_to - now)
            before = up_to
        seen[24 + _WINDOWS] = _cover(ready, cumulative[np.uint64(last), ARRIVALS] - now)
    for entry in range(len(flat)):
        flat[entry] = flat[entry] / (np.float32(1) + abs(flat[entry]))
