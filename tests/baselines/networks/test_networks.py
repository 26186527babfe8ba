"""The bound, the optimum and the policies of networks, against a separate implementation and against each other."""

import gymnasium as gym
import numpy as np
import pytest

from evswap_baselines import NETWORK_POLICY_NAMES, RecordGap, compare, evaluate, make_policy, solve, stepped_optimum
from evswap_gym import InputError, load_scenario
from stations import LAWS, random_network

# The bound, the optimum, the best fixed shares, and the gaps of lagrangian and uncoordinated with their half widths.
EXPECTED = {
    "network-3": (1665.199, 1700.437427, 2018.025807, (2.412, 0.053), (7.212, 0.07)),
    "network-10": (4694.191, None, 5808.351241, (0.973, 0.047), (12.139, 0.134)),
    "network-100": (50202.783, None, 59691.22695, (0.116, 0.021), (10.031, 0.141)),
}


@pytest.mark.parametrize("name", ["network-3", "network-10", pytest.param("network-100", marks=pytest.mark.slow)])
def test_the_built_in_networks_meet_a_separate_implementation(name):
    bound, optimum, fixed_shares, *gaps = EXPECTED[name]
    solution = solve(name)
    assert solution.lower_bound == pytest.approx(bound, rel=5e-5)
    assert solution.optimal_cost == (optimum and pytest.approx(optimum, rel=1e-8))
    assert solution.fixed_shares_cost == pytest.approx(fixed_shares, rel=1e-8)
    for score, (gap, width) in zip(compare(["lagrangian", "uncoordinated"], name, episodes=400), gaps, strict=True):
        assert abs(score.bound_gap_percent - gap) < 1.5 * np.hypot(width, 100 * score.half_width / bound)
        assert (score.gap_percent is None) == (optimum is None)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_below_the_optimum_and_that_below_every_policy(seed):
    network = random_network(seed)
    solution = solve(network)
    assert solution.lower_bound <= solution.optimal_cost + 1e-9
    for score in compare(NETWORK_POLICY_NAMES, network, episodes=3000):
        assert score.expected_cost >= solution.optimal_cost - 2 * score.half_width - 1e-9
        plain = score.simulated_cost
        assert abs(plain.mean - score.expected_cost) < 2 * (plain.half_width + score.half_width)


@pytest.mark.parametrize("seed", range(3))
def test_a_limit_that_never_binds_gives_the_sum_of_the_stations_optima(seed):
    network = load_scenario(random_network(seed, power_limit=1e4))
    total = sum(stepped_optimum(station) for station in network.stations)
    solution = solve(network)
    assert (solution.lower_bound, solution.optimal_cost) == pytest.approx((total, total), rel=1e-9)
    assert evaluate("lagrangian", network, episodes=20).expected_cost == pytest.approx(total, rel=1e-7)


def test_a_limit_below_one_charger_stops_all_charging():
    network = load_scenario(random_network(0, power_limit=10))
    never = sum(evaluate("never", station).expected_cost for station in network.stations)
    solution = solve(network)
    assert (solution.lower_bound, solution.optimal_cost) == pytest.approx((never, never), rel=1e-9)


@pytest.mark.parametrize("mode", ["chargers", "power"])
def test_summed_regrets_are_the_gap_to_the_bound(mode):
    network = random_network(1)
    env = RecordGap(gym.make("EVSwapNetwork-v0", scenario=network, action_mode=mode))
    policy = make_policy("fixed-shares", network, mode)
    gaps = []
    for seed in range(300):
        observation, info = env.reset(seed=seed)
        while "bound_gap_percent" not in info:
            observation, _, _, _, info = env.step(policy.predict(observation)[0])
            assert info["regret"] > -1e-9
        gaps.append(info["bound_gap_percent"])
    exact = evaluate(policy)
    assert exact.method == "exact"
    assert abs(np.mean(gaps) - exact.bound_gap_percent) < 4 * np.std(gaps) / np.sqrt(300)


@pytest.mark.parametrize(
    ("own", "cause"),
    [
        (LAWS["erlang"], "its charging is erlang"),
        ({"regimes": {"transition": [[0.5, 0.5], [0.5, 0.5]]}}, "regimes"),
        ({"timezone": "Europe/Berlin", "start": "2025-01-01"}, "common|all stations|top level|top-level"),
        ({"step_hours": 1}, "step_hours"),
    ],
)
def test_a_station_that_cannot_be_in_a_network_is_refused(own, cause):
    network = random_network(0)
    network["stations"][1] |= own
    with pytest.raises(InputError, match=cause):
        load_scenario(network)


def test_the_commands(evswap, tmp_path):
    solved = evswap("solve", "network-3", "--json", "--plot", "power.png", "--csv", "prices.csv").json
    assert solved["saving"] == pytest.approx(2018.0258 - 1700.4374, abs=1e-3)
    assert (tmp_path / "power.png").stat().st_size > 10_000
    table = evswap("evaluate", "lagrangian", "--scenario", "network-3", "--episodes", 50, "--plot", "gaps.png").out
    assert "% above the bound" in table
    assert "% above the optimum" in table
    for command in (["bill"], ["size"], ["backtest", "--actual", "x.csv"], ["replay", "--arrivals", "x.csv"]):
        assert evswap(*command, "--scenario", "network-3").refuses("network")
