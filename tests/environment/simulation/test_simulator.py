"""The simulator against closed forms. test_agreement.py holds it against the solvers."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from stations import LAWS, awkward

COPIES = 4000


def run(scenario, action, steps, mode="chargers", **options):
    envs = gym.make_vec("EVSwap-v0", COPIES, scenario=scenario, action_mode=mode)
    envs.reset(seed=0, options=options)
    infos = [envs.step(np.full(COPIES, action))[4] for _ in range(steps)]
    return {key: np.array([info[key] for info in infos]) for key in infos[0]}


def test_arrivals_are_poisson_where_the_rate_jumps_inside_a_step():
    infos = run(awkward(step_hours=5), 0, 1)
    arrivals, law = (infos["served_swaps"] + infos["lost_swaps"])[0], stats.poisson(3 * (2 + 1 / 6) + 6 * 1)
    edges = np.arange(6, 20)
    counts = np.bincount(np.searchsorted(edges, arrivals))
    assert stats.chisquare(counts, COPIES * np.diff([0, *law.cdf(edges), 1])).pvalue > 1e-3


@pytest.mark.parametrize("law", ["exponential", "erlang", "hyperexponential", "looping"])
def test_lost_share_is_erlang_b_whatever_the_law(law):
    scenario = awkward(law, chargers=4, demand=4, horizon_hours=100, step_hours=50)
    load = 4 * scenario.charging.to_phases(1).mean_hours
    infos = run(scenario, 4, 2)
    blocking = stats.poisson.pmf(4, load) / stats.poisson.cdf(4, load)
    assert infos["lost_swaps"][1].mean() / 200 == pytest.approx(blocking, rel=0.015)


@pytest.mark.parametrize("law", LAWS)
def test_a_charge_uses_the_mean_time(law):
    scenario = awkward(law, demand=0, horizon_hours=70)
    hours = run(scenario, 2, 200, depleted=4)["energy_kwh"].sum(axis=0) / 40 / 4
    expected = scenario.charging.to_phases(0.35).mean_hours
    assert abs(hours.mean() - expected) < 4 * stats.sem(hours)


def test_threshold_stops_charging_inside_a_step():
    assert set(
        run(awkward(demand=0, horizon_hours=50, step_hours=50), 2, 1, "threshold", depleted=4)["depleted"][0]
    ) == {2}


def test_on_a_grid_the_shortest_goes_first_and_is_ready_at_the_end():
    infos = run(awkward("discrete", demand=0), 1, 4, phase_counts=[1, 0, 1])
    assert infos["phase_counts"][:, 0].tolist() == [[0, 0, 1], [0, 1, 0], [1, 0, 0], [0, 0, 0]]
    assert infos["energy_kwh"] == pytest.approx(np.full((4, COPIES), 40 * 0.35))


def test_on_a_grid_arrivals_are_served_from_the_stock_at_the_start():
    infos = run(awkward("discrete", demand=100), 3, 1, phase_counts=[3, 0, 0])
    assert set(infos["served_swaps"][0]) == set(infos["depleted"][0]) == {1}
