"""The bound, the optimum and the policies of networks, against a separate implementation and against each other."""

from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest

from cases import named_cases
from evswap_baselines import NETWORK_POLICY_NAMES, RecordGap, compare, evaluate, make_policy, solve, stepped_optimum
from evswap_gym import InputError, load_scenario
from stations import CHARGING_KINDS, random_network


@dataclass(frozen=True)
class Reference:
    """A separate implementation's figures. Each policy has its percent above the bound, and a half width."""

    bound: float
    optimum: float | None
    fixed_shares_cost: float
    gaps: dict[str, tuple[float, float]]


REFERENCES = {
    "network-3": Reference(
        1665.199, 1700.437427, 2018.025807, {"lagrangian": (2.412, 0.053), "uncoordinated": (7.212, 0.07)}
    ),
    "network-10": Reference(
        4694.191, None, 5808.351241, {"lagrangian": (0.973, 0.047), "uncoordinated": (12.139, 0.134)}
    ),
    "network-100": Reference(
        50202.783, None, 59691.22695, {"lagrangian": (0.116, 0.021), "uncoordinated": (10.031, 0.141)}
    ),
}
built_in_networks = pytest.mark.parametrize(
    "name", ["network-3", "network-10", pytest.param("network-100", marks=pytest.mark.slow)]
)


@built_in_networks
def test_a_built_in_networks_solution_meets_a_separate_implementation(name):
    reference = REFERENCES[name]

    solution = solve(name)

    assert solution.lower_bound == pytest.approx(reference.bound, rel=5e-5)
    assert solution.fixed_shares_cost == pytest.approx(reference.fixed_shares_cost, rel=1e-8)
    if reference.optimum is None:
        assert solution.optimal_cost is None
    else:
        assert solution.optimal_cost == pytest.approx(reference.optimum, rel=1e-8)


@built_in_networks
def test_a_built_in_networks_policies_meet_a_separate_implementation(name):
    reference = REFERENCES[name]

    scores = compare(list(reference.gaps), name, episodes=400)

    for score, (gap_percent, half_width) in zip(scores, reference.gaps.values(), strict=True):
        both_half_widths = np.hypot(half_width, 100 * score.half_width / reference.bound)
        assert abs(score.bound_gap_percent - gap_percent) < 1.5 * both_half_widths
        assert (score.gap_percent is None) == (reference.optimum is None)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_below_the_optimum_and_that_below_every_policy(seed):
    network = random_network(seed)

    solution = solve(network)
    scores = compare(NETWORK_POLICY_NAMES, network, episodes=3000)

    assert solution.lower_bound <= solution.optimal_cost + 1e-9
    for score in scores:
        plain_mean = score.simulated_cost
        assert score.expected_cost >= solution.optimal_cost - 2 * score.half_width - 1e-9
        assert abs(plain_mean.mean - score.expected_cost) < 2 * (plain_mean.half_width + score.half_width)


@pytest.mark.parametrize("seed", range(3))
def test_a_limit_that_never_binds_gives_the_sum_of_the_stations_optima(seed):
    network = load_scenario(random_network(seed, power_limit=1e4))
    each_alone = sum(stepped_optimum(station) for station in network.stations)

    solution = solve(network)
    lagrangian = evaluate("lagrangian", network, episodes=20)

    assert solution.lower_bound == pytest.approx(each_alone, rel=1e-9)
    assert solution.optimal_cost == pytest.approx(each_alone, rel=1e-9)
    assert lagrangian.expected_cost == pytest.approx(each_alone, rel=1e-7)


def test_a_limit_below_one_charger_stops_all_charging():
    network = load_scenario(random_network(0, power_limit=10))
    never_charging = sum(evaluate("never", station).expected_cost for station in network.stations)

    solution = solve(network)

    assert solution.lower_bound == pytest.approx(never_charging, rel=1e-9)
    assert solution.optimal_cost == pytest.approx(never_charging, rel=1e-9)


@pytest.mark.parametrize("mode", ["chargers", "power"])
def test_the_mean_of_the_summed_regrets_is_the_gap_to_the_bound(mode):
    network = random_network(1)
    env = RecordGap(gym.make("EVSwapNetwork-v0", scenario=network, action_mode=mode))
    policy = make_policy("fixed-shares", network, mode)
    exact = evaluate(policy)

    gaps = []
    for seed in range(300):
        observation, info = env.reset(seed=seed)
        while np.isnan(info["bound_gap_percent"]):
            observation, _, _, _, info = env.step(policy.predict(observation)[0])
            assert info["regret"] > -1e-9
        gaps.append(info["bound_gap_percent"])

    assert exact.method == "exact"
    assert abs(np.mean(gaps) - exact.bound_gap_percent) < 4 * np.std(gaps) / np.sqrt(len(gaps))


@named_cases(
    ("own_keys", "cause"),
    {
        "several phases": (CHARGING_KINDS["erlang"], "its charging is erlang"),
        "regimes": ({"regimes": {"transition": [[0.5, 0.5], [0.5, 0.5]]}}, "regimes"),
        "its own clock": (
            {"timezone": "Europe/Berlin", "start": "2025-01-01"},
            "common|all stations|top level|top-level",
        ),
        "its own step": ({"step_hours": 1}, "step_hours"),
    },
)
def test_a_station_that_cannot_be_in_a_network_is_refused(own_keys, cause):
    network = random_network(0)
    network["stations"][1] |= own_keys

    with pytest.raises(InputError, match=cause):
        load_scenario(network)


def test_solve_gives_what_sharing_saves_and_a_picture(evswap, tmp_path):
    reference = REFERENCES["network-3"]

    solved = evswap("solve", "network-3", "--json", "--plot", "power.png", "--csv", "prices.csv").json

    assert solved["saving"] == pytest.approx(reference.fixed_shares_cost - reference.optimum, abs=1e-3)
    assert (tmp_path / "power.png").stat().st_size > 10_000


def test_evaluate_says_which_gap_is_to_the_bound_and_which_to_the_optimum(evswap):
    table = evswap("evaluate", "lagrangian", "--scenario", "network-3", "--episodes", 50, "--plot", "gaps.png").out

    assert "% above the bound" in table
    assert "% above the optimum" in table


@pytest.mark.parametrize("command", ["bill", "size", "backtest --actual x.csv", "replay --arrivals x.csv"])
def test_a_command_for_one_station_refuses_a_network(evswap, command):
    assert evswap(*command.split(), "--scenario", "network-3").refuses("network")
