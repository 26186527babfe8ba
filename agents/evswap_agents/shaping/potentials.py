"""The potential of each kind of task, as the credit that it adds to a step's reward."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from evswap_agents.shaping.stock_value import stock_potential
from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.families import encoder
from evswap_gym.simulation import events
from evswap_gym.simulation.mixed_stations import MixedLayout
from evswap_gym.simulation.station import Station
from evswap_gym.simulation.task import Layout

_FADE = 0.7
"""A battery's cost fades as the horizon comes within this many times its charging time left."""


def _battery_costs(station: Station) -> Floats:
    """Return v (steps + 1, R, J). A battery costs no more than the penalty, plus its charge beyond the mean."""
    hours_left = station.phases.hours_left
    charger_cost = np.pad(station.step_charger_cost, ((0, 1), (0, 0)))[..., None]
    cheapest = max(float(station.step_charger_cost.min()), 0.0)
    most = station.penalty + cheapest * np.maximum(hours_left - station.phases.mean_hours, 0.0)
    costs = np.minimum(charger_cost * hours_left, most)
    nearness = -(station.horizon_hours - station.step_edges[:, None, None]) / (_FADE * hours_left)
    return costs * -np.expm1(nearness) + station.final_costs * np.exp(nearness)


def _by_row(tables: Sequence[Floats]) -> Floats:
    """Turn each station's table (steps, R, entries) into one with the timetable's rows."""
    padded = [np.pad(table, ((0, 1), (0, 0), (0, 0))) for table in tables]
    return np.concatenate([table.swapaxes(0, 1).reshape(-1, table.shape[2]) for table in padded])


class ChargeCostPotential:
    """A depleted battery in phase j counts as the cost v_j(t) of finishing its charge at the present price.

    Charging is credited with the cost that it takes away on average, and a lost swap with the cost that it spares. So
    the credit is a weighted sum of the step's outcome and of the batteries before it. v is averaged over any draw.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        stations = [layout.station_in(column) for column in range(layout.stations_per_env)]
        on_outcome = []
        on_counts = []
        spreads = []
        for station in stations:
            costs = _battery_costs(station)
            later = station.expected_next(costs[1:])
            per_swap = later @ station.phases.initial
            rates = station.phases.rates
            if isinstance(layout, MixedLayout):  # its time is counted in mean charging times
                rates = rates * station.phases.mean_hours
            on_outcome.append(np.concatenate([per_swap[..., None], -later @ rates.T], axis=2))
            on_counts.append(costs[:-1] - later)
            typical = float((np.abs(per_swap) * station.regime_probabilities).sum(axis=1).mean())
            swaps_per_step = max(station.expected_arrivals / station.steps, 0.1)
            spreads.append(max(typical, 0.05 * station.money_scale) * float(np.sqrt(swaps_per_step)))
        self._spread = float(np.linalg.norm(spreads))
        self._on_outcome = _by_row(on_outcome)
        self._on_counts = _by_row(on_counts)
        repeats = layout.num_envs, 1
        self._half_depleted = np.tile([each.batteries / 2 * each.phases.initial for each in stations], repeats)
        self._final_costs = np.tile([each.final_costs for each in stations], repeats)
        self._has_final_costs = bool(self._final_costs.any())

    def spread(self) -> float:
        """Return about how much a step's cost varies."""
        return self._spread

    def cost_per_swap(self, rows: Ints) -> Floats:
        """Return what the potential counts for one more depleted battery at the end of these rows' steps."""
        return self._on_outcome[:, 0].take(rows)

    def credit(self, before: Ints, outcome: Floats) -> Floats:
        """Return what shaping adds to each column's reward, in money. ``before`` is the state before the step."""
        rows = before[events.BASE] + before[events.STEP]
        counts = before[events.COUNTS : -1].T
        credit: Floats = np.einsum("ck,kc->c", self._on_outcome.take(rows, axis=0), outcome[events.LOST :])
        credit += np.einsum("cj,cj->c", self._on_counts.take(rows, axis=0), counts - self._half_depleted)
        if self._has_final_costs:  # they have been paid bit by bit, as the potential rose
            state = self._layout.state
            final_costs = np.einsum("jc,cj->c", state[events.COUNTS : -1], self._final_costs)
            credit += final_costs * (state[events.STEP] == state[events.LAST_STEP])
        return credit


class StockValuePotential:
    """The rule of thumb in ``stock_value.py``, which needs no tables and so serves stations that are drawn anew."""

    def __init__(self, layout: Any) -> None:
        self._layout = layout

    def spread(self) -> Floats:
        """Return about how much a step's cost varies in each env."""
        parameters = self._layout.parameters()
        typical = parameters[encoder.TYPICAL] * parameters[encoder.MONEY]
        return np.asarray(typical * np.sqrt(np.maximum(parameters[encoder.SWAPS_PER_STEP], 0.1)))

    def credit(self, before: Ints, outcome: Floats) -> Floats:
        """Return the change in the stock's value, less the part of it that is luck."""
        after = self._layout.state
        cumulative = self._layout.tables.cumulative
        parameters = np.ascontiguousarray(self._layout.parameters())
        value_before, marginal_value = stock_potential(before, cumulative, parameters)
        value_after = stock_potential(after, cumulative, parameters)[0]
        arrivals = cumulative[:, encoder.ARRIVALS]
        expected_arrivals = (
            arrivals[after[events.BASE] + after[events.STEP]] - arrivals[before[events.BASE] + before[events.STEP]]
        )
        expected_change = outcome[events.PHASE_HOURS] + outcome[events.LOST] - expected_arrivals
        luck = after[-1] - before[-1] - expected_change
        return (value_after - value_before - marginal_value * luck) * parameters[encoder.MONEY]
