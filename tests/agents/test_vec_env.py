"""EVSwapVecEnv, the native vector env for Stable-Baselines3."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor

from cases import named_cases
from evswap_agents import EVSwapVecEnv, VecRecordGap
from evswap_baselines import evaluate, make_policy
from stations import CHARGING_KINDS, awkward_station

STATION = awkward_station()
EPISODE_STEPS = 29


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", ["chargers", "threshold", "phases"])
@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_sb3s_checker_is_silent(kind, mode):
    check_env(gym.make("EVSwap-v0", scenario=awkward_station(kind), action_mode=mode))


def test_its_first_env_plays_as_one_in_sb3s_own_vector_env():
    scenario = awkward_station("looping")
    ours = EVSwapVecEnv(3, scenario, seed=5)
    theirs = make_vec_env("EVSwap-v0", seed=5, env_kwargs={"scenario": scenario})
    episodes_ended = 0

    assert np.array_equal(ours.reset()[0], theirs.reset()[0])
    for step in range(70):
        observations, rewards, dones, infos = ours.step(np.full(3, step % 4))
        (their_observation,), (their_reward,), (their_done,), (their_info,) = theirs.step(np.full(1, step % 4))

        assert observations[0] == pytest.approx(their_observation)
        assert rewards[0] == pytest.approx(their_reward)
        assert dones[0] == their_done
        assert infos[0] is not infos[1]
        assert infos[0]["lost_swaps"] == their_info["lost_swaps"]
        if dones[0]:
            episodes_ended += 1
            assert np.array_equal(infos[0]["terminal_observation"], their_info["terminal_observation"])
            assert not infos[0]["TimeLimit.truncated"]
    assert episodes_ended == 2


def test_sb3s_evaluate_policy_agrees_with_the_exact_cost():
    envs = VecMonitor(EVSwapVecEnv(500, STATION, seed=0))

    mean_return, deviation = evaluate_policy(make_policy("hjb", STATION), envs, 2000)

    assert abs(-mean_return - evaluate("hjb", STATION).expected_cost) < 4 * deviation / np.sqrt(2000)


def test_stagger_spreads_the_envs_over_the_horizon():
    envs = EVSwapVecEnv(4, stagger=True)

    envs.reset()

    assert [info["time_hours"] for info in envs.reset_infos] == [0, 30, 60, 90]


def test_late_starts_begin_in_the_second_half():
    envs = EVSwapVecEnv(2000, horizon_hours=2, late_starts=0.7, seed=0)
    envs.reset()

    for _ in range(8):  # a whole episode, after which each env starts anew
        observations, *_ = envs.step(np.zeros(2000, int))

    time_left = observations[:, envs.observation_names.index("time_left")]
    assert set(time_left.tolist()) == {1, 0.5, 0.375, 0.25, 0.125}
    assert (time_left == 1).mean() == pytest.approx(0.3, abs=0.04)


def test_it_gives_its_attributes_and_a_picture():
    envs = EVSwapVecEnv(2, render_mode="rgb_array")

    envs.reset()

    assert envs.get_attr("action_mode") == ["chargers", "chargers"]
    assert not envs.has_attr("action_masks")
    assert envs.render().ndim == 3


def test_peers_keep_their_reset_options():
    envs = EVSwapVecEnv(4, family="validation", peers=2)
    envs.set_options({"station": 5, "time_hours": 24.0, "depleted": 3})

    envs.reset()

    assert [info["time_hours"] for info in envs.reset_infos] == [24] * 4
    assert [info["depleted"] for info in envs.reset_infos] == [3] * 4


@named_cases(
    "make_envs",
    {
        "ours": lambda: EVSwapVecEnv(100, STATION),
        "SB3's own": lambda: make_vec_env("EVSwap-v0", 100, env_kwargs={"scenario": STATION}),
    },
)
def test_the_gaps_that_vec_record_gap_reports_have_the_exact_mean(make_envs):
    envs = VecRecordGap(make_envs())
    envs.seed(0)
    envs.reset()

    gaps = []
    for _ in range(4 * EPISODE_STEPS):
        *_, infos = envs.step(np.full(100, STATION.chargers))
        gaps += [info["gap_percent"] for info in infos if "gap_percent" in info]

    assert len(gaps) == 400
    assert abs(np.mean(gaps) - evaluate("always-on", STATION).gap_percent) < 4 * np.std(gaps) / np.sqrt(400)
