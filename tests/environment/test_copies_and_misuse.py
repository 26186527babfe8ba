"""A copy of an env can be given a future of its own, and a wrong use of an env is refused."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

from evswap_agents import EVSwapVecEnv
from evswap_gym import InputError, load_scenario, parallel_env
from processes import run_python

ACTIONS = {"EVSwap-v0": 5, "EVSwapFamily-v0": 4, "EVSwapNetwork-v0": np.full(10, 3)}


def return_of(env, action, steps=60):
    return np.sum([env.step(action)[1] for _ in range(steps)])


def with_generator(env, seed):
    twin = copy.deepcopy(env)
    twin.np_random = np.random.default_rng(seed)
    return twin


@pytest.mark.parametrize("is_a_vector", [False, True])
@pytest.mark.parametrize("env_id", ACTIONS)
def test_a_copy_keeps_the_future_unless_it_is_given_a_new_generator(env_id, is_a_vector):
    env = gym.make_vec(env_id, 2) if is_a_vector else gym.make(env_id)
    action = np.array([ACTIONS[env_id]] * 2) if is_a_vector else ACTIONS[env_id]
    env.reset(seed=0)
    return_of(env, action, steps=20)

    plain_copy = return_of(copy.deepcopy(env), action)
    first, again, second = (return_of(with_generator(env, seed), action) for seed in (1, 1, 2))
    real = return_of(env, action)

    assert plain_copy == real
    assert first == again
    assert len({first, second, real}) == 3


def test_a_generator_that_is_given_before_a_reset_is_used_from_its_start():
    env = gym.make("EVSwap-v0")
    env.reset(seed=3)
    seeded = return_of(env, 5)

    env.np_random = np.random.default_rng(3)
    env.reset()

    assert return_of(env, 5) == seeded


def test_a_new_generator_does_not_revive_an_episode_that_is_over():
    env = gym.make("EVSwap-v0", horizon_hours=0.25)
    env.reset(seed=0)
    env.step(0)

    env.np_random = np.random.default_rng(0)

    with pytest.raises(ResetNeeded):
        env.step(0)


def test_a_parallel_env_has_the_generator_of_its_episodes():
    env = parallel_env("network-3")

    env.reset(seed=0)

    assert env.np_random is env.network_env.np_random


@pytest.mark.parametrize("make", [EVSwapVecEnv, lambda *_: gym.make_vec("EVSwapNetwork-v0", 2, scenario="network-3")])
def test_a_networks_actions_with_a_row_for_each_station_are_refused(make):
    envs = make(2, "network-3")
    envs.reset()

    with pytest.raises(InputError, match=r"shape \(2, 3\)"):
        envs.step(np.ones((3, 2), int))


def test_the_sb3_vector_env_refuses_a_step_before_its_first_reset():
    with pytest.raises(ResetNeeded):
        EVSwapVecEnv(3).step(np.zeros(3, int))


def test_envs_share_no_metadata_for_a_vector_env_to_write_to():
    first, second = gym.make("EVSwap-v0"), gym.make("EVSwap-v0")

    first.metadata["autoreset_mode"] = "another"

    assert "autoreset_mode" not in second.metadata


def test_a_scenario_that_is_pickled_to_a_new_process_can_be_written_out(tmp_path):
    (tmp_path / "pickled").write_bytes(pickle.dumps(load_scenario("erlang3")))
    program = "import pickle; print(pickle.load(open('pickled', 'rb')).to_dict()['batteries'])"

    assert int(run_python("-c", program, cwd=tmp_path)) == load_scenario("erlang3").batteries
