"""What the scorer may not assume about an agent, and what watching may not change."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EveryNTimesteps
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

from evswap_agents import EVSwapVecEnv, GapCallback
from evswap_baselines import evaluate, evaluate_suite
from evswap_gym import InputError
from stations import awkward_station


def make_env(**keywords):
    return gym.make("EVSwap-v0", scenario=awkward_station(), **keywords)


def small_ppo(env, **arguments):
    return PPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=1, seed=0, **arguments)


class GlobalNoise(gym.ObservationWrapper):
    """Adds noise from NumPy's global stream."""

    def observation(self, observation):
        return observation + np.random.normal(0, 0.01, observation.shape).astype(np.float32)


class ShowsTheReward(gym.Wrapper):
    """Puts the last reward in the place of the observation's first entry."""

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        observation[0] = reward
        return observation, reward, *rest


def test_with_envs_of_different_stations_the_callback_asks_for_a_scenario():
    model = small_ppo(DummyVecEnv([make_env, lambda: make_env(demand=1)]))

    with pytest.raises(InputError, match="scenario"):
        model.learn(64, GapCallback())


def test_watching_does_not_change_what_a_seed_learns():
    unwatched = small_ppo(GlobalNoise(make_env())).learn(64)

    watched = small_ppo(GlobalNoise(make_env())).learn(64, GapCallback(every=1000))

    assert np.array_equal(watched.policy.parameters_to_vector(), unwatched.policy.parameters_to_vector())


def test_as_another_callbacks_child_it_scores_when_it_is_triggered():
    gaps = GapCallback()

    small_ppo(make_env()).learn(96, EveryNTimesteps(32, gaps))

    assert {32, 64, 96} <= {entry["steps"] for entry in gaps.history}


def test_the_callback_scores_stacked_frames_on_a_suite_of_ones_own():
    suite = [awkward_station(), awkward_station(batteries=7)]
    gaps = GapCallback(suite=suite, every=1000)

    model = small_ppo(VecFrameStack(EVSwapVecEnv(2, family="train"), 2)).learn(64, gaps)

    (result,) = evaluate_suite([model], suite, episodes=200)
    assert gaps.history[-1]["gap_percent"] == pytest.approx(result.median_gap_percent, rel=0.3)


def test_state_dependent_noise_is_drawn_anew_for_each_episode():
    """If the model's own draw held for all the episodes, the scores would differ by far more than their intervals."""
    model = small_ppo(make_env(action_mode="power"), use_sde=True)

    scores = []
    for seed in range(3):
        model.policy.reset_noise()
        scores.append(evaluate(model, deterministic=False, episodes=300, seed=seed))

    assert np.ptp([score.expected_cost for score in scores]) < 3 * scores[0].half_width


def test_an_agent_sees_the_reward_of_its_own_wrappers():
    always_rewarded = gym.wrappers.TransformReward(make_env(action_mode="power"), lambda reward: 1.0)
    model = small_ppo(ShowsTheReward(always_rewarded), policy_kwargs={"net_arch": []})
    with torch.no_grad():  # full power if it is shown a reward of 1, and at the first step, where 1 of 4 is depleted
        model.policy.action_net.weight.zero_()
        model.policy.action_net.weight[0, 0] = 10

    score = evaluate(model, episodes=100)

    always_on = evaluate("always-on", awkward_station())
    assert score.expected_cost == pytest.approx(always_on.expected_cost, abs=2 * score.half_width + 1e-6)
