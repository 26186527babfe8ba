"""What the scorer may not assume about an agent, and what watching may not change."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EveryNTimesteps
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

from evswap_agents import EVSwapVecEnv, GapCallback, load_agent
from evswap_baselines import evaluate, evaluate_suite
from evswap_gym import InputError, load_scenario
from stations import awkward


def env(**keys):
    return gym.make("EVSwap-v0", scenario=awkward(), **keys)


def ppo(envs, **keys):
    return PPO("MlpPolicy", envs, n_steps=32, batch_size=32, n_epochs=1, seed=0, **keys)


def test_envs_of_different_stations_need_a_scenario():
    model = ppo(DummyVecEnv([env, lambda: env(demand=1)]))
    with pytest.raises(InputError, match="scenario"):
        model.learn(64, GapCallback())


class Noisy(gym.ObservationWrapper):
    def observation(self, observation):
        return observation + np.random.normal(0, 0.01, observation.shape).astype(np.float32)


def test_watching_does_not_change_what_a_seed_learns():
    alone, watched = (ppo(Noisy(env())).learn(64, callback).policy for callback in (None, GapCallback(every=1000)))
    assert np.array_equal(alone.parameters_to_vector(), watched.parameters_to_vector())


def test_as_a_child_it_scores_when_it_is_triggered():
    gaps = GapCallback()
    ppo(env()).learn(96, EveryNTimesteps(32, gaps))
    assert {32, 64, 96} <= {entry["steps"] for entry in gaps.history}


def test_a_suite_of_ones_own_with_stacked_frames():
    suite = [awkward(), awkward(batteries=7)]
    gaps = GapCallback(suite=suite, every=1000)
    model = ppo(VecFrameStack(EVSwapVecEnv(2, family="train"), 2)).learn(64, gaps)
    (result,) = evaluate_suite([model], suite, episodes=200)
    assert gaps.history[-1]["gap_percent"] == pytest.approx(result.median_gap_percent, rel=0.3)


def test_observations_of_one_width_and_another_meaning_are_refused():
    with pytest.raises(InputError, match="mean something else"):
        evaluate(load_agent("ppo:spiky"), load_scenario("erlang3", horizon_hours=2))


def test_state_dependent_noise_is_drawn_for_each_episode():
    model = ppo(env(action_mode="power"), use_sde=True)
    scores = []
    for seed in range(3):
        model.policy.reset_noise()
        scores.append(evaluate(model, deterministic=False, episodes=300, seed=seed))
    assert np.ptp([score.expected_cost for score in scores]) < 3 * scores[0].half_width


class ShowsTheReward(gym.Wrapper):
    """Puts the last reward in the place of the first entry."""

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        observation[0] = reward
        return observation, reward, *rest


def test_an_agent_sees_the_reward_of_its_own_wrappers():
    model = ppo(
        ShowsTheReward(gym.wrappers.TransformReward(env(action_mode="power"), lambda reward: 1.0)),
        policy_kwargs={"net_arch": []},
    )
    with torch.no_grad():  # full power if it is shown a reward of 1, and at the first step, where 1 of 4 is depleted
        model.policy.action_net.weight.zero_()[0, 0] = 10
    score = evaluate(model, episodes=100)
    always_on = evaluate("always-on", awkward()).expected_cost
    assert score.expected_cost == pytest.approx(always_on, abs=2 * score.half_width + 1e-6)


def test_peers_keep_their_reset_options():
    envs = EVSwapVecEnv(4, family="validation", peers=2)
    envs.set_options({"station": 5, "time_hours": 24.0, "depleted": 3})
    envs.reset()
    assert [(info["time_hours"], info["depleted"]) for info in envs.reset_infos] == [(24, 3)] * 4
