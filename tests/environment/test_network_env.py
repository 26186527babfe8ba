"""EVSwapNetwork-v0, and its PettingZoo twin."""

import copy
import math

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test
from stable_baselines3.common.env_checker import check_env as check_env_for_sb3

import evswap_gym
from stations import random_network

FOUR_STATIONS = random_network(0, stations=4)


def make_env(**keywords):
    return gym.make("EVSwapNetwork-v0", scenario=FOUR_STATIONS, **keywords)


def grants_by_largest_remainder(requests, charger_kw, limit_kw):
    """The manual's rule, written out: scale the requests down, and give what is left to the largest remainders."""
    requested_kw = np.dot(requests, charger_kw)
    if requested_kw <= limit_kw:
        return list(requests)
    scaled = [request * limit_kw / requested_kw for request in requests]
    grants = [math.floor(each) for each in scaled]
    by_remainder = sorted(range(len(grants)), key=lambda station: round(grants[station] - scaled[station], 9))
    for station in by_remainder:
        one_more_fits = np.dot(grants, charger_kw) + charger_kw[station] <= limit_kw
        if grants[station] < requests[station] and one_more_fits:
            grants[station] += 1
    return grants


@pytest.mark.parametrize("mode", ["chargers", "power"])
def test_gymnasiums_and_sb3s_checkers_pass(mode):
    check_env(make_env(action_mode=mode, render_mode="ansi").unwrapped, skip_render_check=True)
    check_env_for_sb3(make_env(action_mode=mode))


def test_grants_follow_the_rule_and_cap_the_energy():
    env = make_env()
    env.action_space.seed(0)
    network = env.unwrapped.scenario
    charger_kw = [station.charger_kw for station in network.stations]
    penalties = [station.lost_swap_penalty for station in network.stations]

    for seed in range(30):
        env.reset(seed=seed)
        terminated = False
        while not terminated:
            requests = env.action_space.sample()
            _, reward, terminated, _, info = env.step(requests)

            grants = info["granted_chargers"]
            assert grants.tolist() == grants_by_largest_remainder(requests.tolist(), charger_kw, info["limit_kw"])
            assert np.all(info["energy_kwh"] <= grants * charger_kw * network.step_hours + 1e-9)
            assert reward == pytest.approx(-info["charging_cost"].sum() - info["lost_swaps"] @ penalties)


def test_the_vector_env_and_a_deep_copy_play_the_single_envs_episode():
    env = make_env()
    envs = gym.make_vec("EVSwapNetwork-v0", 3, scenario=FOUR_STATIONS)
    env.reset(seed=5)
    envs.reset(seed=5)
    twin = copy.deepcopy(env)

    for _ in range(12):
        action = env.action_space.sample()
        observation, reward, *_ = env.step(action)
        observations, rewards, *_ = envs.step(np.tile(action, (3, 1)))
        _, twins_reward, *_ = twin.step(action)

        assert np.array_equal(observations[0], observation)
        assert rewards[0] == pytest.approx(reward)
        assert twins_reward == pytest.approx(reward)


def test_observations_do_not_depend_on_the_currency():
    in_euros = random_network(0)
    in_cents = copy.deepcopy(in_euros)
    in_cents["final_charge_cost"] *= 100
    in_cents["price"]["values"] = [100 * price for price in in_euros["price"]["values"]]
    for station in in_cents["stations"]:
        station["lost_swap_penalty"] *= 100

    seen_in_euros, _ = gym.make("EVSwapNetwork-v0", scenario=in_euros).reset(seed=0)
    seen_in_cents, _ = gym.make("EVSwapNetwork-v0", scenario=in_cents).reset(seed=0)

    assert seen_in_euros == pytest.approx(seen_in_cents, abs=1e-6)


def test_the_text_names_each_station():
    env = make_env(render_mode="ansi")

    env.reset(seed=0)

    assert all(name in env.render() for name in env.unwrapped.scenario.names)


def test_the_picture_changes_with_a_step():
    env = make_env(render_mode="rgb_array")
    env.reset(seed=0)
    first_frame = env.render()

    env.step(env.action_space.nvec - 1)

    assert (env.render() != first_frame).any()


@pytest.mark.parametrize("mode", ["chargers", "power"])
def test_pettingzoos_own_tests_pass(mode):
    parallel_api_test(evswap_gym.parallel_env(random_network(0), action_mode=mode), num_cycles=30)
    parallel_seed_test(lambda: evswap_gym.parallel_env(random_network(0), "own", action_mode=mode))


def test_the_stations_own_rewards_add_up_to_the_teams():
    team_env = evswap_gym.parallel_env(random_network(0), "team")
    own_env = evswap_gym.parallel_env(random_network(0), "own")
    team_env.reset(seed=0)
    own_env.reset(seed=0)

    while team_env.agents:
        actions = dict.fromkeys(team_env.agents, 1)
        _, team_rewards, *_ = team_env.step(actions)
        _, own_rewards, *_ = own_env.step(actions)

        (shared_reward,) = set(team_rewards.values())
        assert sum(own_rewards.values()) == pytest.approx(shared_reward)
