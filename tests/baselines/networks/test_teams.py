"""An agent for each station gets the network's gap, while it plays and from ``evaluate``."""

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test
from pettingzoo.utils.wrappers import BaseParallelWrapper

from evswap_baselines import ParallelRecordGap, Team, compare, evaluate
from evswap_gym import InputError, load_scenario, parallel_env
from evswap_gym.networks.encoder import SHARED_NAMES, STATION_NAMES
from stations import random_network

NETWORK = load_scenario(random_network(2))
CHARGERS = np.array([station.chargers for station in NETWORK.stations])
READY = len(SHARED_NAMES) + STATION_NAMES.index("ready")


def all_chargers_when_low(observation):
    assert observation.shape[-1] == len(SHARED_NAMES) + len(STATION_NAMES)
    return np.where(observation[..., READY] < 0.3, CHARGERS.max(), 0)


def the_same_for_the_whole_network(observation):
    return np.where(observation[..., READY :: len(STATION_NAMES)] < 0.3, CHARGERS, 0)


def test_the_stations_of_these_tests_differ_in_their_chargers():
    assert len(set(CHARGERS)) > 1


@pytest.mark.parametrize(
    "team",
    [
        pytest.param(Team(all_chargers_when_low), id="shared"),
        pytest.param(Team(dict.fromkeys(NETWORK.names, all_chargers_when_low)), id="one each"),
    ],
)
def test_a_team_costs_what_the_same_policy_for_the_whole_network_does(team):
    whole, together = compare([the_same_for_the_whole_network, team], NETWORK, episodes=30)

    assert together.expected_cost == pytest.approx(whole.expected_cost)
    assert together.bound_gap_percent == pytest.approx(whole.bound_gap_percent)


def test_each_station_plays_its_own_policy():
    first, *others = NETWORK.names
    team = Team({first: lambda observation: 1} | dict.fromkeys(reversed(others), lambda observation: 0))

    whole, together = compare([lambda observation: [1, 0, 0], team], NETWORK, episodes=30)

    assert together.expected_cost == pytest.approx(whole.expected_cost)


def test_each_station_has_its_own_recurrent_state():
    class Delayed:
        def __init__(self, policy):
            self.policy = policy

        def predict(self, observation, state=None):
            return self.policy(observation if state is None else state), observation

    policies = [Delayed(the_same_for_the_whole_network), Team(Delayed(all_chargers_when_low))]

    whole, together = compare(policies, NETWORK, episodes=30)

    assert together.expected_cost == pytest.approx(whole.expected_cost)


def test_a_teams_wrapper_wraps_the_parallel_env():
    class OneOnly(BaseParallelWrapper):
        def step(self, actions):
            return self.env.step(dict.fromkeys(actions, 1))

    score = evaluate(Team(all_chargers_when_low), NETWORK, wrapper=OneOnly, episodes=30)

    assert score.expected_cost == pytest.approx(evaluate(lambda seen: [1, 1, 1], NETWORK, episodes=30).expected_cost)


def test_a_team_plays_in_power_mode():
    whole, together = compare([lambda seen: np.full(3, 0.2), Team(lambda seen: 0.2)], NETWORK, "power", episodes=30)

    assert together.expected_cost == pytest.approx(whole.expected_cost)


@pytest.mark.parametrize(
    ("policies", "scenario", "cause"),
    [
        ({"nowhere": all_chargers_when_low}, NETWORK, "policies for 'nowhere', but the stations are"),
        (all_chargers_when_low, "summer", "made for EVSwapNetwork-v0"),
        ("lagrangian", NETWORK, "is neither"),
        (lambda observation: [1, 1], NETWORK, "gave 2 numbers"),
    ],
)
def test_a_team_that_cannot_play_is_refused_with_the_cause(policies, scenario, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(Team(policies), scenario)


def test_every_agent_is_told_the_gap_whose_mean_is_the_score():
    env = ParallelRecordGap(parallel_env(NETWORK, uniform_actions=True))
    gaps = []
    for seed in range(300):
        observations, _ = env.reset(seed=seed)
        while env.agents:
            actions = {name: all_chargers_when_low(observations[name]) for name in env.agents}
            observations, _, _, _, infos = env.step(actions)
        gaps.append([infos[name]["bound_gap_percent"] for name in NETWORK.names])

    score = evaluate(the_same_for_the_whole_network, NETWORK)

    assert np.ptp(gaps, axis=1).max() == 0
    assert np.mean(gaps) == pytest.approx(score.bound_gap_percent, abs=4 * np.std(gaps) / np.sqrt(300))


@pytest.mark.parametrize("mode", ["chargers", "power"])
def test_uniform_actions_pass_pettingzoos_own_test(mode):
    env = ParallelRecordGap(parallel_env(NETWORK, action_mode=mode, uniform_actions=True))

    parallel_api_test(env, num_cycles=30)

    assert all(env.action_space(name) == env.action_space(NETWORK.names[0]) for name in NETWORK.names)


def test_the_top_uniform_action_requests_all_of_each_stations_chargers():
    env = parallel_env(NETWORK, uniform_actions=True, power_limit=10_000)
    env.reset(seed=0)

    infos = env.step(dict.fromkeys(env.agents, CHARGERS.max()))[4]

    assert [info["granted_chargers"] for info in infos.values()] == CHARGERS.tolist()
    with pytest.raises(InputError, match="out of range"):
        env.step(dict.fromkeys(env.agents, CHARGERS.max() + 1))
