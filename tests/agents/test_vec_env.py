import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor

from evswap_agents import EVSwapVecEnv
from evswap_baselines import evaluate, make_policy
from stations import LAWS, awkward


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", ["chargers", "threshold", "phases"])
@pytest.mark.parametrize("law", LAWS)
def test_sb3_checker_is_silent(law, mode):
    check_env(gym.make("EVSwap-v0", scenario=awkward(law), action_mode=mode))


def test_first_copy_equals_sb3s_own_vec_env():
    scenario = awkward("looping")
    ours, theirs = (
        EVSwapVecEnv(3, scenario, seed=5),
        make_vec_env("EVSwap-v0", seed=5, env_kwargs={"scenario": scenario}),
    )
    assert np.array_equal(ours.reset()[0], theirs.reset()[0])
    ends = 0
    for step in range(70):
        *one, infos = ours.step(np.full(3, step % 4))
        *other, (info,) = theirs.step(np.full(1, step % 4))
        for a, b in zip(one, other, strict=True):
            assert a[0] == pytest.approx(b[0])
        assert infos[0] is not infos[1]
        assert infos[0]["lost_swaps"] == info["lost_swaps"]
        if one[2][0]:
            ends += 1
            assert np.array_equal(infos[0]["terminal_observation"], info["terminal_observation"])
            assert not infos[0]["TimeLimit.truncated"]
    assert ends == 2


def test_evaluate_policy_agrees_with_the_exact_cost():
    envs = VecMonitor(EVSwapVecEnv(500, awkward(), seed=0))
    mean, spread = evaluate_policy(make_policy("hjb", awkward()), envs, 2000)
    assert abs(-mean - evaluate("hjb", awkward()).expected_cost) < 4 * spread / 2000**0.5


def test_stagger_spreads_the_copies_over_the_horizon():
    envs = EVSwapVecEnv(4, stagger=True)
    envs.reset()
    assert [info["time_hours"] for info in envs.reset_infos] == [0, 30, 60, 90]


def test_late_starts_begin_in_the_second_half():
    envs = EVSwapVecEnv(2000, horizon_hours=2, late_starts=0.7, seed=0)
    envs.reset()
    for _ in range(8):
        observations, *_ = envs.step(np.zeros(2000, int))
    time_left = observations[:, envs.observation_names.index("time_left")]
    assert set(time_left.tolist()) == {1, 0.5, 0.375, 0.25, 0.125}
    assert (time_left == 1).mean() == pytest.approx(0.3, abs=0.04)


def test_attributes():
    envs = EVSwapVecEnv(2, render_mode="rgb_array")
    envs.reset()
    assert envs.get_attr("action_mode") == ["chargers"] * 2
    assert not envs.has_attr("action_masks")
    assert envs.render().ndim == 3
