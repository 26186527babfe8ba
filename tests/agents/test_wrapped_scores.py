"""A score is the cost of the agent in its user's own env, whatever stands between the two."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import ARS, QRDQN, TQC, TRPO, CrossQ, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker, TimeFeatureWrapper
from stable_baselines3 import A2C, DDPG, DQN, PPO, SAC, TD3
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecMonitor, VecNormalize

from cases import named_cases
from evswap_agents import EVSwapVecEnv, GapCallback, load_agent
from evswap_baselines import evaluate
from evswap_gym import EVSwapEnv, InputError
from stations import awkward_station

STATION = awkward_station(horizon_hours=4.2, lost_swap_penalty=30)
CONTINUOUS_ALGORITHMS = (SAC, TD3, DDPG, TQC, CrossQ)


def make_env(mode="chargers"):
    return gym.make("EVSwap-v0", scenario=STATION, action_mode=mode)


def vectorised(make):
    return DummyVecEnv([make] * 32)


def each_wrapped(wrapper, *arguments, mode="chargers"):
    """Return a vector env in which each env has this wrapper."""
    return vectorised(lambda: wrapper(make_env(mode), *arguments))


def with_frozen_statistics(envs):
    """Return the envs under a VecNormalize that has seen an episode, and learns no more."""
    normalised = VecNormalize(envs, norm_reward=False)
    normalised.reset()
    for _ in range(12):
        normalised.step(np.ones(normalised.num_envs, int))
    normalised.training = False
    return normalised


def opposite(action):
    return 3 - action


class OppositeEnv(EVSwapEnv):
    def step(self, action):
        return super().step(opposite(action))


class EachActionTwice(gym.Wrapper):
    def step(self, action):
        _, first_reward, *_ = self.env.step(action)
        observation, second_reward, *rest = self.env.step(action)
        return observation, first_reward + second_reward, *rest


def allowed_actions(env):
    """Allow only 3 chargers in the even steps, and 2 or 3 in the odd ones."""
    is_odd = env.unwrapped.simulator.steps[0] % 2 == 1
    return np.array([False, False, is_odd, True])


def random_model(algorithm, env):
    """Return an untrained model, with weights large enough for every input to matter."""
    policy = "MlpPolicy"
    arguments = {"policy_kwargs": {"net_arch": [16]}}
    if algorithm is RecurrentPPO:
        policy = "MlpLstmPolicy"
        arguments["policy_kwargs"]["lstm_hidden_size"] = 8
    if issubclass(algorithm, OffPolicyAlgorithm):
        arguments["buffer_size"] = 10
    model = algorithm(policy, env, seed=3, **arguments)
    with torch.no_grad():
        for weights in model.policy.parameters():
            is_a_bias = weights.ndim <= 1
            weights.normal_(0, 0.01 if is_a_bias else 0.6)
    return model


def costs_in_its_own_env(model, episodes=1280):
    envs = model.get_env()
    envs.seed(0)
    observations = envs.reset()
    memory = None
    dones = np.ones(envs.num_envs, bool)
    costs_so_far = np.zeros(envs.num_envs)
    costs = []
    while len(costs) < episodes:
        masks = {}
        if isinstance(model, MaskablePPO):
            masks["action_masks"] = np.stack(envs.env_method("action_masks"))
        actions, memory = model.predict(observations, memory, dones, deterministic=True, **masks)
        observations, rewards, dones, _ = envs.step(actions)
        costs_so_far -= rewards
        costs += costs_so_far[dones].tolist()
        costs_so_far[dones] = 0
    return np.array(costs)


@pytest.mark.filterwarnings("ignore::UserWarning")
@named_cases(
    ("algorithm", "make_envs", "method"),
    {
        "VecNormalize": (PPO, lambda: with_frozen_statistics(VecMonitor(EVSwapVecEnv(32, STATION))), "exact"),
        "VecNormalize over a rescaling": (
            A2C,
            lambda: with_frozen_statistics(each_wrapped(wrappers.RescaleObservation, 0, 9)),
            "exact",
        ),
        "RescaleObservation": (DQN, lambda: each_wrapped(wrappers.RescaleObservation, 0, 9), "exact"),
        "TimeAwareObservation": (
            PPO,
            lambda: each_wrapped(lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 99))),
            "simulated",
        ),
        "TimeFeatureWrapper": (QRDQN, lambda: each_wrapped(TimeFeatureWrapper, 12), "simulated"),
        "TransformAction": (TRPO, lambda: each_wrapped(wrappers.TransformAction, opposite, None), "exact"),
        "RescaleAction": (
            SAC,
            lambda: each_wrapped(wrappers.RescaleAction, np.float32(0), np.float32(5), mode="power"),
            "exact",
        ),
        "ActionMasker": (MaskablePPO, lambda: each_wrapped(ActionMasker, allowed_actions), "exact"),
        "a subclass": (PPO, lambda: vectorised(lambda: OppositeEnv(STATION)), "exact"),
        "FrameStackObservation": (PPO, lambda: each_wrapped(wrappers.FrameStackObservation, 3), "simulated"),
        "VecFrameStack": (PPO, lambda: VecFrameStack(vectorised(make_env), 2), "simulated"),
        "DelayObservation": (PPO, lambda: each_wrapped(wrappers.DelayObservation, 2), "simulated"),
        "StickyAction": (PPO, lambda: each_wrapped(wrappers.StickyAction, 0.5), "simulated"),
        "a rare StickyAction": (PPO, lambda: each_wrapped(wrappers.StickyAction, 1e-5), "simulated"),
        "a repeated action": (PPO, lambda: each_wrapped(EachActionTwice), "simulated"),
        "a recurrent network": (RecurrentPPO, lambda: vectorised(make_env), "simulated"),
    },
)
def test_the_score_is_what_the_agent_costs_in_its_own_env(algorithm, make_envs, method):
    model = random_model(algorithm, make_envs())

    score = evaluate(model)

    costs = costs_in_its_own_env(model)
    standard_error = costs.std() / np.sqrt(len(costs))
    if score.simulated_cost:
        standard_error = np.hypot(standard_error, score.simulated_cost.half_width / 2)
    assert score.method == method
    assert score.scenario == "custom"
    assert abs(score.expected_cost - costs.mean()) < 3.5 * standard_error


def test_a_wrapper_that_undoes_a_subclass_changes_no_digit():
    plain = evaluate(random_model(PPO, vectorised(make_env)))
    undone = vectorised(lambda: wrappers.TransformAction(OppositeEnv(STATION), opposite, None))

    score = evaluate(random_model(PPO, undone))

    assert score.expected_cost == pytest.approx(plain.expected_cost, rel=1e-12)


def test_scoring_leaves_running_statistics_and_episodes_alone():
    envs = VecNormalize(each_wrapped(wrappers.NormalizeObservation))
    model = random_model(PPO, envs)
    envs.reset()
    outer_count = envs.obs_rms.count
    inner_count = envs.get_attr("obs_rms")[0].count

    evaluate(model)

    assert envs.obs_rms.count == outer_count
    assert envs.get_attr("obs_rms")[0].count == inner_count
    assert envs.get_attr("simulator")[0].steps[0] == 0


def test_an_episode_that_a_wrapper_ends_early_is_refused():
    class Quitter(gym.Wrapper):
        def step(self, action):
            observation, reward, _, _, info = self.env.step(action)
            return observation, reward, True, False, info

    with pytest.raises(InputError, match="ends before the horizon behind Quitter"):
        evaluate(random_model(PPO, Quitter(make_env())))


def test_a_subclass_plays_by_its_own_predict():
    class IdlePPO(PPO):
        def predict(self, observation, *arguments, **keywords):
            return np.zeros(np.shape(observation)[:-1], int), None

    score = evaluate(random_model(IdlePPO, make_env()))

    assert score.expected_cost == pytest.approx(evaluate("never", STATION).expected_cost)


def test_an_object_that_holds_a_network_plays_by_its_own_predict():
    class IdleHolder:
        policy = random_model(PPO, make_env()).policy
        model = policy

        def predict(self, observation):
            return 0

    score = evaluate(IdleHolder(), STATION, deterministic=False)

    assert score.expected_cost == pytest.approx(evaluate("never", STATION).expected_cost)


def test_the_scenario_and_the_mode_come_from_the_models_env():
    model = random_model(PPO, gym.make("EVSwap-v0", scenario="winter", action_mode="threshold"))

    score = evaluate(model)

    assert score.scenario == "winter"
    assert score.action_mode == "threshold"


def test_envs_in_other_processes_with_a_lambda_for_demand_give_the_same_score():
    def make():
        env = gym.make("evswap_gym:EVSwap-v0", horizon_hours=3, demand=lambda hours: 4 + hours)
        return wrappers.RescaleObservation(env, 0, 9)

    in_this_process = evaluate(random_model(PPO, make()))
    workers = SubprocVecEnv([make], "fork")

    try:
        in_another = evaluate(random_model(PPO, workers))
    finally:
        workers.close()

    assert in_another.expected_cost == in_this_process.expected_cost


def test_the_callback_scores_through_the_wrappers_and_can_be_used_again():
    gaps = GapCallback()
    first_envs = VecNormalize(vectorised(make_env))
    other_envs = vectorised(lambda: gym.make("EVSwap-v0", horizon_hours=2))

    for envs in (first_envs, other_envs):
        model = PPO("MlpPolicy", envs, n_steps=4, batch_size=128, seed=0).learn(256, gaps)

        assert gaps.history[-1]["expected_cost"] == pytest.approx(evaluate(model).expected_cost)
        assert [entry["steps"] for entry in gaps.history] == [0, 128, 256]


def mode_for(algorithm):
    if algorithm in CONTINUOUS_ALGORITHMS:
        return "power"
    return "chargers"


def any_algorithm(test):
    test = pytest.mark.filterwarnings("ignore::UserWarning:sb3_contrib", "ignore::UserWarning:stable_baselines3")(test)
    return pytest.mark.parametrize(
        "algorithm", [PPO, A2C, DQN, QRDQN, TRPO, RecurrentPPO, ARS, *CONTINUOUS_ALGORITHMS]
    )(test)


@any_algorithm
def test_a_zip_plays_as_its_model_does(algorithm, tmp_path):
    model = random_model(algorithm, make_env(mode_for(algorithm)))
    model.save(tmp_path / "model.zip")
    expected = evaluate(model)

    agent = load_agent(tmp_path / "model.zip", trust_pickle=algorithm is ARS)

    score = evaluate(agent, STATION, mode_for(algorithm))
    assert score.expected_cost == pytest.approx(expected.expected_cost)
    assert score.note == expected.note


@any_algorithm
def test_a_zip_that_was_trained_on_normalised_inputs_is_refused_until_it_gets_a_wrapper(algorithm, tmp_path):
    model = random_model(algorithm, VecNormalize(DummyVecEnv([lambda: make_env(mode_for(algorithm))])))
    model._setup_learn(1)
    model.save(tmp_path / "model.zip")

    agent = load_agent(tmp_path / "model.zip", trust_pickle=algorithm is ARS)

    for without_its_env in (agent, algorithm.load(tmp_path / "model.zip")):
        with pytest.raises(InputError, match=r"other inputs.*give evaluate a wrapper"):
            evaluate(without_its_env, STATION, mode_for(algorithm))
    assert evaluate(agent, STATION, mode_for(algorithm), wrapper=lambda env: env, episodes=4).gap > 0


def test_a_network_that_counts_its_calls_is_not_exact():
    class Counting(FlattenExtractor):
        calls = 0

        def forward(self, observations):
            self.calls += 1
            return super().forward(observations)

    model = PPO("MlpPolicy", make_env(), policy_kwargs={"features_extractor_class": Counting})

    assert evaluate(model, episodes=4).method == "simulated"


def test_a_function_that_calls_a_model_is_exact():
    model = random_model(PPO, with_frozen_statistics(vectorised(make_env)))

    def act(observation):
        return model.predict(model.get_env().normalize_obs(observation), deterministic=True)[0]

    score = evaluate(act, STATION)

    assert score.method == "exact"
    assert score.expected_cost == pytest.approx(evaluate(model).expected_cost)
