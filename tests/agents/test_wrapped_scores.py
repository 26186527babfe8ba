"""A score is the cost of the agent in its user's own env, whatever stands between the two."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import ARS, QRDQN, TQC, TRPO, CrossQ, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker, TimeFeatureWrapper
from stable_baselines3 import A2C, DDPG, DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecMonitor, VecNormalize

from evswap_agents import EVSwapVecEnv, GapCallback, ShapedEnv, load_agent
from evswap_baselines import evaluate
from evswap_gym import DataWarning, EVSwapEnv, InputError, load_scenario
from stations import awkward

STATION = awkward(horizon_hours=4.2, lost_swap_penalty=30)


def env(mode="chargers"):
    return gym.make("EVSwap-v0", scenario=STATION, action_mode=mode)


class Repeat(gym.Wrapper):
    def step(self, action):
        _, first, *_ = self.env.step(action)
        observation, second, *rest = self.env.step(action)
        return observation, first + second, *rest


class Contrary(EVSwapEnv):
    def step(self, action):
        return super().step(3 - action)


def masked():
    return ActionMasker(env(), lambda inner: np.arange(4) >= (2 if inner.unwrapped.simulator.steps[0] % 2 else 3))


def lively(algorithm, venv):
    """Untrained, with weights large enough for every input to matter."""
    small = {"buffer_size": 10} if algorithm in (DQN, QRDQN, SAC, TD3, DDPG, TQC, CrossQ) else {}
    kind = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    lstm = {"lstm_hidden_size": 8} if algorithm is RecurrentPPO else {}
    model = algorithm(kind, venv, seed=3, policy_kwargs={"net_arch": [16], **lstm}, **small)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.normal_(0, 0.6 if weights.ndim > 1 else 0.01)
    return model


def played(model, episodes=1280):
    """The mean cost and its standard error, in the model's own env."""
    venv, costs = model.get_env(), []
    venv.seed(0)
    seen, memory, starts = venv.reset(), None, np.ones(venv.num_envs, bool)
    running = np.zeros(venv.num_envs)
    while len(costs) < episodes:
        masks = {"action_masks": np.stack(venv.env_method("action_masks"))} if isinstance(model, MaskablePPO) else {}
        actions, memory = model.predict(seen, memory, starts, deterministic=True, **masks)
        seen, rewards, starts, _ = venv.step(actions)
        running -= rewards
        costs += running[starts].tolist()
        running[starts] = 0
    return np.mean(costs), np.std(costs) / np.sqrt(len(costs))


def many(make):
    return DummyVecEnv([make] * 32)


def normalised(inner):
    venv = VecNormalize(inner, norm_reward=False)
    venv.reset()
    for _ in range(12):
        venv.step(np.ones(venv.num_envs, int))
    venv.training = False
    return venv


def box(wrapper, *arguments, mode="chargers"):
    return lambda: many(lambda: wrapper(env(mode), *arguments))


CASES = {
    "VecNormalize": (PPO, lambda: normalised(VecMonitor(EVSwapVecEnv(32, STATION))), "exact"),
    "VecNormalize over a rescaling": (A2C, lambda: normalised(box(wrappers.RescaleObservation, 0, 9)()), "exact"),
    "RescaleObservation": (DQN, box(wrappers.RescaleObservation, 0, 9), "exact"),
    "TimeAwareObservation": (
        PPO,
        lambda: many(lambda: wrappers.TimeAwareObservation(wrappers.TimeLimit(env(), 99))),
        "exact",
    ),
    "TimeFeatureWrapper": (QRDQN, box(TimeFeatureWrapper, 12), "exact"),
    "TransformAction": (TRPO, box(wrappers.TransformAction, lambda action: 3 - action, None), "exact"),
    "RescaleAction": (SAC, box(wrappers.RescaleAction, np.float32(0), np.float32(5), mode="power"), "exact"),
    "ActionMasker": (MaskablePPO, lambda: many(masked), "exact"),
    "a subclass": (PPO, lambda: many(lambda: Contrary(STATION)), "exact"),
    "FrameStackObservation": (PPO, box(wrappers.FrameStackObservation, 3), "simulated"),
    "VecFrameStack": (PPO, lambda: VecFrameStack(many(env), 2), "simulated"),
    "DelayObservation": (PPO, box(wrappers.DelayObservation, 2), "simulated"),
    "StickyAction": (PPO, box(wrappers.StickyAction, 0.5), "simulated"),
    "a rare StickyAction": (PPO, box(wrappers.StickyAction, 1e-5), "simulated"),
    "a repeated action": (PPO, box(Repeat), "simulated"),
    "a recurrent network": (RecurrentPPO, lambda: many(env), "simulated"),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", CASES)
def test_the_score_is_what_the_agent_costs_in_its_own_env(case):
    algorithm, make, method = CASES[case]
    model = lively(algorithm, make())
    score, (mean, error) = evaluate(model), played(model)
    own_error = score.simulated_cost.half_width / 2 if score.simulated_cost else 0
    assert (score.method, score.scenario) == (method, "custom")
    assert abs(score.expected_cost - mean) < 3.5 * np.hypot(error, own_error)


def test_a_wrapper_that_undoes_another_changes_no_digit():
    plain = lively(PPO, many(env))
    twice = many(lambda: wrappers.TransformAction(Contrary(STATION), lambda action: 3 - action, None))
    assert evaluate(lively(PPO, twice)).expected_cost == pytest.approx(evaluate(plain).expected_cost, rel=1e-12)


def test_scoring_leaves_running_statistics_and_episodes_alone():
    venv = VecNormalize(many(lambda: wrappers.NormalizeObservation(env())))
    model = lively(PPO, venv)
    venv.reset()
    before = venv.obs_rms.count, venv.get_attr("obs_rms")[0].count
    evaluate(model)
    assert (venv.obs_rms.count, venv.get_attr("obs_rms")[0].count) == before
    assert venv.get_attr("simulator")[0].steps[0] == 0


def test_an_episode_that_a_wrapper_ends_early_is_refused():
    class Quitter(gym.Wrapper):
        def step(self, action):
            observation, reward, _, _, info = self.env.step(action)
            return observation, reward, True, False, info

    with pytest.raises(InputError, match="ends before the horizon behind Quitter"):
        evaluate(lively(PPO, Quitter(env())))


def test_a_models_own_predict_is_what_plays():
    class Idle(PPO):
        def predict(self, observation, *arguments, **keywords):
            return np.zeros(np.shape(observation)[:-1], int), None

    class Holder:
        def __init__(self):
            self.policy = self.model = lively(PPO, env()).policy

        def predict(self, observation):
            return 0

    never = evaluate("never", STATION).expected_cost
    assert evaluate(lively(Idle, env())).expected_cost == pytest.approx(never)
    assert evaluate(Holder(), STATION, deterministic=False).expected_cost == pytest.approx(never)


def test_the_mode_and_scenario_come_from_the_agent():
    score = evaluate(lively(PPO, gym.make("EVSwap-v0", scenario="winter", action_mode="threshold")))
    assert (score.scenario, score.action_mode) == ("winter", "threshold")


def test_workers_in_other_processes_with_a_lambda_for_demand():
    def make():
        import gymnasium

        inner = gymnasium.make("evswap_gym:EVSwap-v0", horizon_hours=3, demand=lambda hours: 4 + hours)
        return gymnasium.wrappers.RescaleObservation(inner, 0, 9)

    apart = SubprocVecEnv([make], "fork")
    try:
        assert evaluate(lively(PPO, apart)).expected_cost == evaluate(lively(PPO, make())).expected_cost
    finally:
        apart.close()


def test_the_callback_scores_through_the_wrappers_and_can_be_used_again():
    gaps = GapCallback()
    for venv in (VecNormalize(many(env)), many(lambda: gym.make("EVSwap-v0", horizon_hours=2))):
        model = PPO("MlpPolicy", venv, n_steps=4, batch_size=128, seed=0).learn(256, gaps)
        assert gaps.history[-1]["expected_cost"] == pytest.approx(evaluate(model).expected_cost)
        assert [each["steps"] for each in gaps.history] == [0, 128, 256]


def test_shaping_keeps_what_an_inner_wrapper_does():
    plain, fined = ShapedEnv(env()), ShapedEnv(wrappers.TransformReward(env(), lambda reward: reward - 7))
    differences = []
    for each in (plain, fined):
        each.reset(seed=0)
    for _ in range(5):
        differences.append(fined.step(2)[1] - plain.step(2)[1])
    assert differences == pytest.approx([differences[0]] * 5)
    assert differences[0] < 0


@pytest.mark.filterwarnings("ignore::UserWarning:sb3_contrib", "ignore::UserWarning:stable_baselines3")
@pytest.mark.parametrize("algorithm", [PPO, A2C, DQN, SAC, TD3, DDPG, QRDQN, TQC, TRPO, CrossQ, RecurrentPPO, ARS])
def test_a_zip_of_any_algorithm_plays_as_its_model_and_warns_of_other_inputs(algorithm, tmp_path):
    mode = "power" if algorithm in (SAC, TD3, DDPG, TQC, CrossQ) else "chargers"
    model, trust = lively(algorithm, env(mode)), {"trust_pickle": algorithm is ARS}
    model.save(tmp_path / "plain.zip")
    loaded = evaluate(load_agent(tmp_path / "plain.zip", **trust), STATION, mode)
    assert (loaded.expected_cost, loaded.note) == (pytest.approx(evaluate(model).expected_cost), evaluate(model).note)

    venv = VecNormalize(DummyVecEnv([lambda: env(mode)]))
    model = lively(algorithm, venv)
    model._setup_learn(1)
    model.save(tmp_path / "scaled.zip")
    with pytest.warns(DataWarning, match="other inputs"):
        agent = load_agent(tmp_path / "scaled.zip", **trust)
    assert "may not be the agent as trained" in evaluate(agent, STATION, mode).note


def test_a_function_that_changes_gives_no_stale_result():
    level = [2.0]

    def demand(hours):
        return level[0]

    for level[0] in (2.0, 9.0):
        as_function, as_number = (load_scenario(STATION, demand=each) for each in (demand, level[0]))
        assert evaluate("hjb", as_function).expected_cost == pytest.approx(evaluate("hjb", as_number).expected_cost)
