"""``RecordGap`` and its vector forms at the edges of an episode."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecMonitor

from evswap_agents import VecRecordGap
from evswap_baselines import ParallelRecordGap, RecordGap, VectorRecordGap, evaluate, make_policy, solve
from evswap_gym import load_scenario, parallel_env
from processes import run_python
from stations import CHARGING_KINDS, awkward_station, random_network


@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_a_vector_env_steps_past_the_end_of_its_episodes(kind):
    envs = VectorRecordGap(gym.make_vec("EVSwap-v0", 2, scenario=awkward_station(kind, horizon_hours=0.7)))
    envs.reset(seed=0)

    infos = [envs.step(np.array([3, 3]))[4] for _ in range(6)]

    assert ["gap_percent" in info for info in infos] == [False, True, False, False, True, False]


def test_a_truncated_episode_has_the_keys_of_its_gaps_with_no_value():
    def make():
        return gym.make("EVSwap-v0", max_episode_steps=1)

    single = RecordGap(make())
    vector = VectorRecordGap(gym.make_vec("EVSwap-v0", 1, max_episode_steps=1))
    monitored = VecMonitor(VecRecordGap(make_vec_env(make, 1)), info_keywords=("gap_percent",))
    for env in (single, vector, monitored):
        env.reset()

    gaps = [
        single.step(5)[4]["gap_percent"],
        vector.step([5])[4]["gap_percent"][0],
        monitored.step([5])[3][0]["episode"]["gap_percent"],
    ]

    assert np.isnan(gaps).all()


def test_a_small_network_that_starts_elsewhere_gets_its_gap_to_the_optimum_from_there():
    keys = random_network(0, stations=2)
    emptier = load_scenario(keys | {"stations": [each | {"initial_depleted": 2} for each in keys["stations"]]})
    policy = make_policy("always-on", keys)
    envs = VectorRecordGap(gym.make_vec("EVSwapNetwork-v0", 4000, scenario=keys))
    observations, info = envs.reset(seed=0, options={"depleted": 2})

    while "gap_percent" not in info:
        observations, _, _, _, info = envs.step(policy.predict(observations)[0])

    gaps = info["gap_percent"]
    expected = evaluate("always-on", emptier, episodes=20_000)
    assert expected.optimal_cost != pytest.approx(solve(keys).optimal_cost)
    assert gaps.mean() == pytest.approx(expected.gap_percent, abs=5 * gaps.std() / np.sqrt(len(gaps)))


def test_a_familys_recorder_keeps_nothing_of_the_stations_that_it_has_left():
    script = """
import tracemalloc, gymnasium, evswap_baselines
env = evswap_baselines.RecordGap(gymnasium.make("EVSwapFamily-v0"))
env.reset(seed=0)
for episode in range(60):
    if episode == 10:
        tracemalloc.start()
    env.reset()
    env.step(0)
print(tracemalloc.get_traced_memory()[0] / 1e6)
"""

    megabytes = float(run_python("-c", script))

    assert megabytes < 25  # the tables of 50 stations have about 75


def test_every_info_of_an_episode_has_the_same_keys():
    env = RecordGap(gym.make("EVSwap-v0", scenario="premium", horizon_hours=0.75, initial_depleted=20))

    infos = [env.reset(seed=0)[1], *(env.step(5)[4] for _ in range(3))]

    assert all(info.keys() == infos[0].keys() for info in infos)
    assert [np.isnan(info["gap_percent"]) for info in infos] == [True, True, True, False]
    assert infos[0]["regret"] == 0


def test_a_copy_of_a_parallel_env_draws_a_new_future_from_a_new_generator():
    def rest_of_episode(env):
        return [env.step(dict.fromkeys(env.agents, 2))[1] for _ in range(50)]

    env = ParallelRecordGap(parallel_env("network-3"))
    env.reset(seed=0)
    twin = copy.deepcopy(env)

    twin.np_random = np.random.default_rng(1)

    assert rest_of_episode(twin) != rest_of_episode(env)
