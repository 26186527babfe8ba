import copy
import math

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test
from stable_baselines3.common.env_checker import check_env as check_for_sb3

import evswap_gym
from stations import random_network


def make(**keys):
    return gym.make("EVSwapNetwork-v0", scenario=random_network(0, stations=4), **keys)


@pytest.mark.parametrize("mode", ["chargers", "power"])
def test_both_checkers(mode):
    check_env(make(action_mode=mode, render_mode="ansi").unwrapped, skip_render_check=True)
    check_for_sb3(make(action_mode=mode))


def by_largest_remainder(requests, kw, limit):
    asked = sum(number * power for number, power in zip(requests, kw, strict=True))
    if asked <= limit:
        return list(requests)
    scaled = [number * limit / asked for number in requests]
    granted = [math.floor(each) for each in scaled]
    for station in sorted(range(len(kw)), key=lambda station: round(granted[station] - scaled[station], 9)):
        if granted[station] < requests[station] and np.dot(granted, kw) + kw[station] <= limit:
            granted[station] += 1
    return granted


def test_grants_follow_the_rule_and_cap_the_energy():
    env = make()
    kw = [station.charger_kw for station in env.unwrapped.scenario.stations]
    env.action_space.seed(0)
    for seed in range(30):
        env.reset(seed=seed)
        done = False
        while not done:
            requests = env.action_space.sample()
            _, reward, done, _, info = env.step(requests)
            assert info["granted_chargers"].tolist() == by_largest_remainder(requests.tolist(), kw, info["limit_kw"])
            assert np.all(info["energy_kwh"] <= info["granted_chargers"] * kw * 0.5 + 1e-9)
            penalties = [station.lost_swap_penalty for station in env.unwrapped.scenario.stations]
            assert reward == pytest.approx(-info["charging_cost"].sum() - info["lost_swaps"] @ penalties)


def test_the_vector_env_and_a_deep_copy_play_the_single_envs_episode():
    env = make()
    envs = gym.make_vec("EVSwapNetwork-v0", 3, scenario=random_network(0, stations=4))
    env.reset(seed=5)
    envs.reset(seed=5)
    twin = copy.deepcopy(env)
    for _ in range(12):
        action = env.action_space.sample()
        observation, reward, *_ = env.step(action)
        observations, rewards, *_ = envs.step(np.tile(action, (3, 1)))
        assert np.array_equal(observations[0], observation)
        assert rewards[0] == pytest.approx(reward) == twin.step(action)[1]


def test_observations_do_not_depend_on_the_currency():
    cheap = random_network(0)
    costly = copy.deepcopy(cheap) | {"final_charge_cost": 200}
    costly["price"]["values"] = [100 * price for price in cheap["price"]["values"]]
    for station in costly["stations"]:
        station["lost_swap_penalty"] *= 100
    one, other = (gym.make("EVSwapNetwork-v0", scenario=each).reset(seed=0)[0] for each in (cheap, costly))
    assert one == pytest.approx(other, abs=1e-6)


def test_rendering_shows_each_station():
    text, picture = make(render_mode="ansi"), make(render_mode="rgb_array")
    text.reset(seed=0)
    picture.reset(seed=0)
    before = picture.render()
    picture.step(picture.action_space.nvec - 1)
    assert all(name in text.render() for name in text.unwrapped.scenario.names)
    assert (picture.render() != before).any()


@pytest.mark.parametrize("mode", ["chargers", "power"])
def test_pettingzoos_own_tests(mode):
    parallel_api_test(evswap_gym.parallel_env(random_network(0), action_mode=mode), num_cycles=30)
    parallel_seed_test(lambda: evswap_gym.parallel_env(random_network(0), "own", action_mode=mode))


def test_own_rewards_add_up_to_the_teams():
    team, own = (evswap_gym.parallel_env(random_network(0), reward) for reward in ("team", "own"))
    team.reset(seed=0)
    own.reset(seed=0)
    while team.agents:
        actions = dict.fromkeys(team.agents, 1)
        (together,) = set(team.step(actions)[1].values())
        assert sum(own.step(actions)[1].values()) == pytest.approx(together)
