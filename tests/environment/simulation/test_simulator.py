"""The compiled simulator against closed forms. test_agreement.py holds it against the solvers."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from stations import CHARGING_KINDS, CONTINUOUS_KINDS, awkward_station

NUM_ENVS = 4000


def simulate(scenario, action, steps, action_mode="chargers", **reset_options):
    """Hold one action in many envs. Return each entry of the info, with a row for each step."""
    envs = gym.make_vec("EVSwap-v0", NUM_ENVS, scenario=scenario, action_mode=action_mode)
    envs.reset(seed=0, options=reset_options)
    infos = [envs.step(np.full(NUM_ENVS, action))[4] for _ in range(steps)]
    return {key: np.array([info[key] for info in infos]) for key in infos[0]}


def test_arrivals_are_poisson_where_the_rate_jumps_inside_a_step():
    poisson = stats.poisson(3 * (2 + 1 / 6) + 6 * 1)  # 3 an hour until 02:10, and 6 from 04:00 to 05:00
    bin_edges = np.arange(6, 20)

    infos = simulate(awkward_station(step_hours=5), action=0, steps=1)

    arrivals = infos["served_swaps"][0] + infos["lost_swaps"][0]
    observed = np.bincount(np.searchsorted(bin_edges, arrivals))
    expected = NUM_ENVS * np.diff([0, *poisson.cdf(bin_edges), 1])
    assert stats.chisquare(observed, expected).pvalue > 1e-3


@pytest.mark.parametrize("kind", CONTINUOUS_KINDS)
def test_the_lost_share_is_erlangs_loss_formula_for_any_distribution(kind):
    scenario = awkward_station(kind, chargers=4, demand=4, horizon_hours=100, step_hours=50)
    offered_load = 4 * scenario.charging.to_phases(1).mean_hours
    blocking_probability = stats.poisson.pmf(4, offered_load) / stats.poisson.cdf(4, offered_load)

    infos = simulate(scenario, action=4, steps=2)

    lost_share_after_warm_up = infos["lost_swaps"][1].mean() / (4 * 50)
    assert lost_share_after_warm_up == pytest.approx(blocking_probability, rel=0.015)


@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_a_charge_takes_the_mean_time_on_average(kind):
    scenario = awkward_station(kind, demand=0, horizon_hours=70)
    mean_hours = scenario.charging.to_phases(scenario.step_hours).mean_hours

    infos = simulate(scenario, action=2, steps=200, depleted=4)

    hours_per_battery = infos["energy_kwh"].sum(axis=0) / scenario.charger_kw / 4
    assert abs(hours_per_battery.mean() - mean_hours) < 4 * stats.sem(hours_per_battery)


def test_a_threshold_stops_the_charging_inside_a_step():
    one_long_step = awkward_station(demand=0, horizon_hours=50, step_hours=50)

    infos = simulate(one_long_step, action=2, steps=1, action_mode="threshold", depleted=4)

    assert set(infos["depleted"][0]) == {2}


def test_on_a_grid_the_shortest_charge_goes_first_and_is_ready_at_the_end_of_its_step():
    scenario = awkward_station("discrete", demand=0)

    infos = simulate(scenario, action=1, steps=4, phase_counts=[1, 0, 1])

    assert infos["phase_counts"][:, 0].tolist() == [[0, 0, 1], [0, 1, 0], [1, 0, 0], [0, 0, 0]]
    assert infos["energy_kwh"] == pytest.approx(np.full((4, NUM_ENVS), scenario.charger_kw * scenario.step_hours))


def test_on_a_grid_arrivals_are_served_from_the_stock_at_the_start_of_the_step():
    infos = simulate(awkward_station("discrete", demand=100), action=3, steps=1, phase_counts=[3, 0, 0])

    assert set(infos["served_swaps"][0]) == {1}
    assert set(infos["depleted"][0]) == {1}
