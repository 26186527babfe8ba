"""Shaped rewards shift every policy's return by the same constant, so the best policy stays the best."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from stable_baselines3.common.vec_env import VecMonitor

from evswap_agents import EVSwapVecEnv, ShapedEnv, ShapedVecEnv
from evswap_agents.shaping.wrappers import Shaping
from evswap_baselines import evaluate, make_policy
from evswap_gym import EVSwapFamilyEnv
from evswap_gym.families.family import load_family
from evswap_gym.simulation import events
from evswap_gym.simulation.simulator import Simulator, spawn_generators
from evswap_gym.tasks import make_task
from stations import CHARGING_KINDS, EXTENSIONS, awkward_station

NUM_ENVS = 20_000
THRESHOLDS = {"always-on": 0, "never": 7}
"""The actions of the family's threshold mode that are these rules."""


def shaped_returns(task, choose_actions):
    """Return the shaped returns of many episodes, in money."""
    simulator = Simulator(task, NUM_ENVS)
    shaping = Shaping(simulator, 1.0)
    simulator.reset(np.arange(NUM_ENVS), spawn_generators(0, NUM_ENVS))

    def step():
        observations, outcome, _ = simulator.step(choose_actions(simulator.observe()))
        return observations, outcome[events.REWARD]

    returns = 0.0
    while not simulator.finished[0]:
        _, rewards = shaping.around(step)
        returns += rewards * shaping.units()
    return returns


def assert_one_shift(shifts):
    """Each entry has a policy's shaped returns less its true one. Their means must be equal, to a useful precision."""
    noise = 4 * max(stats.sem(each) for each in shifts)
    assert np.ptp([each.mean() for each in shifts]) < noise
    assert noise < 1.5


def shaped_return_in_money(env, action, seed=0):
    env.reset(seed=seed)
    total = 0.0
    terminated = False
    while not terminated:
        _, reward, terminated, _, _ = env.step(action)
        total += reward
    return np.asarray(total * env._shaping.units()).item()


@pytest.mark.parametrize("extension", ["none", "all"])
@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_every_policy_is_shifted_by_the_same_constant(kind, extension):
    scenario = awkward_station(kind, **EXTENSIONS[extension])

    def shift_of(policy):
        returns = shaped_returns(make_task(scenario, "chargers"), lambda observations: policy.predict(observations)[0])
        return returns + evaluate(policy).expected_cost

    assert_one_shift([shift_of(make_policy(name, scenario)) for name in ("never", "always-on", "hjb")])


def test_in_a_family_every_policy_is_shifted_by_the_same_constant():
    task = make_task(load_family([awkward_station()]), "threshold")

    def shift_of(rule):
        returns = shaped_returns(task, lambda observations: np.full(NUM_ENVS, THRESHOLDS[rule]))
        return returns + evaluate(rule, awkward_station()).expected_cost

    assert_one_shift([shift_of(rule) for rule in THRESHOLDS])


def test_the_shaped_family_env_keeps_the_difference_between_two_policies():
    env = ShapedEnv(EVSwapFamilyEnv([awkward_station()]), reward_scale=1)
    costs = {rule: evaluate(rule, awkward_station()).expected_cost for rule in THRESHOLDS}

    differences = [
        shaped_return_in_money(env, THRESHOLDS["never"], seed)
        - shaped_return_in_money(env, THRESHOLDS["always-on"], seed)
        for seed in range(400)
    ]

    assert abs(np.mean(differences) - (costs["always-on"] - costs["never"])) < 4 * stats.sem(differences)


def a_day():
    return gym.make("EVSwap-v0", scenario="premium", horizon_hours=24)


def fined(env, fine):
    return gym.wrappers.TransformReward(env, lambda reward: reward - fine)


def test_repeating_actions_inside_the_shaping_leaves_the_return_as_it_is():
    plain = shaped_return_in_money(ShapedEnv(a_day()), action=5)

    repeated = shaped_return_in_money(ShapedEnv(gym.wrappers.RepeatAction(a_day(), 4)), action=5)

    assert repeated == pytest.approx(plain)


def test_a_fine_inside_the_shaping_counts_in_full():
    plain = shaped_return_in_money(ShapedEnv(a_day()), action=5)

    with_a_fine = shaped_return_in_money(ShapedEnv(fined(a_day(), 100)), action=5)

    assert with_a_fine == pytest.approx(plain - 96 * 100)


def test_a_fine_inside_the_shaping_lowers_each_step_alike():
    plain = ShapedEnv(a_day())
    with_a_fine = ShapedEnv(fined(a_day(), 7))
    plain.reset(seed=0)
    with_a_fine.reset(seed=0)

    differences = [with_a_fine.step(2)[1] - plain.step(2)[1] for _ in range(5)]

    assert differences == pytest.approx([differences[0]] * 5)
    assert differences[0] < 0


def test_a_fine_inside_a_shaped_vector_env_counts_in_full():
    class Fined(VecMonitor):
        def step_wait(self):
            observations, rewards, dones, infos = super().step_wait()
            return observations, rewards - 100, dones, infos

    plain = ShapedVecEnv(VecMonitor(EVSwapVecEnv(2, seed=0)))
    with_a_fine = ShapedVecEnv(Fined(EVSwapVecEnv(2, seed=0)))
    plain.reset()
    with_a_fine.reset()

    difference = plain.step([3, 3])[1] - with_a_fine.step([3, 3])[1]

    assert difference * plain._shaping.units() == pytest.approx([100, 100])


def test_shaped_rewards_have_a_useful_size_in_any_currency():
    def rewards_at(exchange_rate):
        price = {"values": [0.06 * exchange_rate, 0.2 * exchange_rate], "every_hours": 3}
        station = awkward_station(lost_swap_penalty=5 * exchange_rate, price=price)
        envs = ShapedVecEnv(EVSwapVecEnv(600, station, seed=0))
        envs.reset()
        return np.array([envs.step(np.full(600, step % 4))[1] for step in range(200)])

    in_dollars = rewards_at(1)
    in_yen = rewards_at(150)

    assert in_yen == pytest.approx(in_dollars, abs=1e-4)
    assert 0.01 < in_dollars.std() < 1  # also with many envs at one time of the episode


def test_the_info_keeps_the_true_cost():
    plain = gym.make("EVSwap-v0")
    shaped = ShapedEnv(gym.make("EVSwap-v0"))
    plain.reset(seed=0)
    shaped.reset(seed=0)

    for _ in range(20):
        _, true_reward, *_ = plain.step(20)
        _, shaped_reward, _, _, info = shaped.step(20)

    assert -info["charging_cost"] == true_reward
    assert shaped_reward != true_reward
