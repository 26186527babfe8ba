"""Sizing a station by its exact optimum."""

import pytest

from evswap_baselines import size_station, solve
from stations import awkward_station


def test_a_sizes_total_adds_the_equipment_to_the_optimum():
    station = awkward_station()
    equipment_cost = station.horizon_hours * (4 * 1 + 3 * 0.5)

    sizing = size_station(station, [2, 4, 8], [1, 3], battery_cost_per_day=24, charger_cost_per_day=12)

    (own_size,) = (size for size in sizing.sizes if (size.batteries, size.chargers) == (4, 3))
    assert own_size.total_cost == pytest.approx(solve(station).optimal_cost + equipment_cost)


def test_the_best_size_is_the_cheapest_that_serves_enough():
    sizing = size_station(
        awkward_station(), [2, 4, 8], [1, 3], battery_cost_per_day=24, charger_cost_per_day=12, min_service=0.5
    )

    cheaper = [size for size in sizing.sizes if size.total_cost < sizing.best.total_cost]
    assert sizing.best.served_share >= 0.5
    assert max(size.served_share for size in cheaper) < 0.5


def test_no_size_is_best_where_none_serves_enough():
    assert size_station("summer", [5], [5], min_service=0.99).best is None
