"""The simulator against the exact scorer. They share the dispatch table and nothing else."""

from collections import defaultdict

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from evswap_baselines import compare, make_policy
from stations import CHARGING_KINDS, EXTENSIONS, awkward_station

EPISODES = 6000


def simulated_totals(envs, policy, penalty):
    """Return each env's totals over an episode, under the names that a score has for them."""
    totals = defaultdict(float)
    observations, _ = envs.reset(seed=7)
    terminated = [False]
    while not terminated[0]:
        actions, _ = policy.predict(observations)
        observations, rewards, terminated, _, info = envs.step(actions)
        totals["expected_cost"] -= rewards
        totals["charging_cost"] += info["charging_cost"]
        totals["lost_demand_cost"] += penalty * info["lost_swaps"]
        totals["energy_kwh"] += info["energy_kwh"]
    return totals


@pytest.mark.parametrize("mode", ["chargers", "threshold", "phases", "power"])
@pytest.mark.parametrize("kind", CHARGING_KINDS)
@pytest.mark.parametrize("extension", ["none", "all"])
def test_simulated_means_match_the_exact_ones(kind, mode, extension):
    scenario = awkward_station(kind, **EXTENSIONS[extension])
    envs = gym.make_vec("EVSwap-v0", EPISODES, scenario=scenario, action_mode=mode)

    scores = compare(["hjb", "optimal", "random", "price-cutoff"], scenario, mode)

    for score in scores:
        policy = make_policy(score.policy, scenario, mode, seed=1)
        for name, totals in simulated_totals(envs, policy, scenario.lost_swap_penalty).items():
            assert abs(totals.mean() - getattr(score, name)) < 4 * stats.sem(totals), f"{name} of {score.policy}"


def covers(estimate, truth):
    return abs(estimate.mean - truth) < estimate.half_width


def test_intervals_cover_the_exact_cost_about_95_times_in_100():
    pairs = [compare(["always-on", "hjb"], awkward_station(), episodes=40, seed=seed) for seed in range(200)]

    covers_the_cost = [covers(first.simulated_cost, first.expected_cost) for first, _ in pairs]
    covers_the_difference = [
        covers(second.paired_difference, second.expected_cost - first.expected_cost) for first, second in pairs
    ]
    assert 0.9 <= np.mean(covers_the_cost) <= 0.99
    assert 0.9 <= np.mean(covers_the_difference) <= 0.99


def test_pairing_narrows_the_interval():
    _, second = compare(["hjb", "off-peak"], "summer", episodes=50)

    assert second.paired_difference.half_width < second.simulated_cost.half_width / 5
