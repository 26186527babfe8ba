"""The simulator and the exact scorer share the dispatch table and nothing else."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from evswap_baselines import compare, make_policy
from stations import EXTRAS, LAWS, awkward

EPISODES = 6000


@pytest.mark.parametrize("mode", ["chargers", "threshold", "phases", "power"])
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("extra", ["none", "all"])
def test_simulated_means_match_the_exact_ones(law, mode, extra):
    scenario = awkward(law, **EXTRAS[extra])
    envs = gym.make_vec("EVSwap-v0", EPISODES, scenario=scenario, action_mode=mode)
    for score in compare(["hjb", "optimal", "random", "price-cutoff"], scenario, mode):
        policy, totals = make_policy(score.policy, scenario, mode, seed=1), 0
        observations, done = envs.reset(seed=7)[0], [False]
        while not done[0]:
            observations, rewards, done, _, info = envs.step(policy.predict(observations)[0])
            totals += np.array([-rewards, info["charging_cost"], 5 * info["lost_swaps"], info["energy_kwh"]])
        exact = [score.expected_cost, score.charging_cost, score.lost_demand_cost, score.energy_kwh]
        assert (np.abs(totals.mean(axis=1) - exact) < 4 * stats.sem(totals, axis=1)).all()


def test_intervals_cover_the_exact_cost_about_95_times_in_100():
    pairs = [compare(["always-on", "hjb"], awkward(), episodes=40, seed=seed) for seed in range(200)]
    own = [abs(one.simulated_cost.mean - one.expected_cost) < one.simulated_cost.half_width for one, _ in pairs]
    paired = [
        abs(other.paired_difference.mean - other.expected_cost + one.expected_cost) < other.paired_difference.half_width
        for one, other in pairs
    ]
    assert 0.9 <= np.mean(own) <= 0.99
    assert 0.9 <= np.mean(paired) <= 0.99


def test_pairing_narrows_the_interval():
    _, second = compare(["hjb", "off-peak"], "summer", episodes=50)
    assert second.paired_difference.half_width < second.simulated_cost.half_width / 5
