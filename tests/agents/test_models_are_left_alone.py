"""Scoring plays a model as ``predict`` would, and leaves it as it was found."""

import copy
import csv
import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.logger import configure
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnvWrapper, VecNormalize

from evswap_agents import EVSwapVecEnv, GapCallback, ShapedEnv, ShapedVecEnv, VecRecordGap, load_agent
from evswap_baselines import RecordGap, Team, evaluate, evaluate_suite
from evswap_gym import DataWarning, InputError, parallel_env
from processes import run_python
from stations import awkward_station, random_network

STATION = awkward_station(horizon_hours=4.2, lost_swap_penalty=30)


def make_env():
    return gym.make("evswap_gym:EVSwap-v0", scenario=STATION)


def decided_model(env, algorithm=PPO, **policy_kwargs):
    """Return an untrained model whose weights are large enough for every input to matter."""
    model = algorithm("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [16], **policy_kwargs})
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.normal_(0, 0.8)
    return model


class DropoutAndBatchNorm(BaseFeaturesExtractor):
    def __init__(self, space):
        super().__init__(space, 16)
        self.layers = torch.nn.Sequential(torch.nn.Linear(19, 16), torch.nn.BatchNorm1d(16), torch.nn.Dropout(0.5))

    def forward(self, observations):
        return self.layers(observations)


def global_streams():
    return (
        random.getstate(),
        np.random.get_state()[1].tolist(),
        np.random.get_state()[2],
        torch.get_rng_state().tolist(),
    )


@pytest.mark.parametrize("deterministic", [True, False])
def test_a_model_in_training_mode_is_scored_in_evaluation_mode_and_left_in_its_own(deterministic):
    model = decided_model(make_env(), features_extractor_class=DropoutAndBatchNorm)
    model.policy.set_training_mode(False)
    in_evaluation_mode = evaluate(model, deterministic=deterministic)
    model.policy.set_training_mode(True)
    weights = copy.deepcopy(model.policy.state_dict())
    streams = global_streams()

    score = evaluate(model, deterministic=deterministic)

    assert score == in_evaluation_mode
    assert score.method == "exact"
    assert all(module.training for module in model.policy.modules())
    assert all(torch.equal(value, weights[name]) for name, value in model.policy.state_dict().items())
    assert global_streams() == streams


def test_a_torch_module_inside_a_function_plays_in_evaluation_mode_too():
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Linear(19, 16), torch.nn.Dropout(0.5), torch.nn.Linear(16, 4))

    def act(observation):
        return network(torch.as_tensor(observation)).argmax(-1)

    score = evaluate(act, STATION)

    assert network.training
    assert score.method == "exact"
    network.eval()
    assert score == evaluate(act, STATION)


def test_probabilities_that_need_a_gradient_are_scored_exactly():
    torch.manual_seed(0)
    network = torch.nn.Linear(19, 4)

    class Softmax:
        def action_probabilities(self, observations):
            return network(torch.as_tensor(observations)).softmax(-1)

        def predict(self, observations):
            return torch.distributions.Categorical(self.action_probabilities(observations)).sample()

    exact = evaluate(Softmax(), STATION, deterministic=False, episodes=400)

    assert exact.method == "exact"
    assert exact.expected_cost == pytest.approx(exact.simulated_cost.mean, abs=2 * exact.simulated_cost.half_width)


def test_an_exploring_dqn_keeps_its_own_random_stream():
    model = decided_model(make_env(), DQN)
    model.exploration_rate = 0.5
    before = model.action_space.np_random.bit_generator.state

    evaluate(model, deterministic=False, episodes=10)

    assert model.action_space.np_random.bit_generator.state == before


def test_a_copied_wrapper_shows_each_station_of_a_suite_its_own_number():
    class OnAtStationOne(gym.ActionWrapper):
        def reset(self, **keywords):
            observation, self.info = self.env.reset(**keywords)
            return observation, self.info

        def action(self, action):
            return 0 if self.info["station"] == 1 else 7

    suite = [STATION, awkward_station(batteries=6)]
    model = decided_model(OnAtStationOne(gym.make("EVSwapFamily-v0", family=suite)))

    agent, always_on, never = evaluate_suite([model, "always-on", "never"], suite)

    assert agent.stations[0].expected_cost == pytest.approx(never.stations[0].expected_cost)
    assert agent.stations[1].expected_cost == pytest.approx(always_on.stations[1].expected_cost)


class PassesOn(VecEnvWrapper):
    """The scorer cannot know that this shows the agent no reward, so it must copy all that lies below."""

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        return self.venv.step_wait()


@pytest.mark.parametrize(
    "make_envs",
    [
        pytest.param(lambda: PassesOn(VecRecordGap(ShapedVecEnv(EVSwapVecEnv(3, STATION)))), id="vector forms"),
        pytest.param(lambda: PassesOn(DummyVecEnv([lambda: ShapedEnv(RecordGap(make_env()))] * 3)), id="single forms"),
    ],
)
def test_our_own_wrappers_can_be_copied(make_envs):
    score = evaluate(decided_model(make_envs()))

    assert score.expected_cost == pytest.approx(evaluate(decided_model(make_env())).expected_cost)


def test_a_wrapper_function_may_return_a_vec_env():
    def normalised(env):
        envs = VecNormalize(DummyVecEnv([lambda: env]), training=False)
        envs.obs_rms.mean += 0.3
        return envs

    model = decided_model(normalised(make_env()))

    through_the_function = evaluate(model.policy, STATION, wrapper=normalised)

    assert through_the_function.expected_cost == pytest.approx(evaluate(model).expected_cost)
    assert through_the_function.expected_cost != pytest.approx(evaluate(decided_model(make_env())).expected_cost)


def test_a_model_whose_workers_have_ended_is_scored_once_it_is_told_its_scenario():
    envs = VecNormalize(SubprocVecEnv([make_env], "fork"))
    envs.obs_rms.mean += 0.3
    model = decided_model(envs)
    while_open = evaluate(model)
    envs.close()

    with pytest.warns(DataWarning, match="env is closed"):
        score = evaluate(model, STATION)
        with pytest.raises(InputError, match="give scenario"):
            evaluate(model)

    assert score.expected_cost == pytest.approx(while_open.expected_cost)


def test_a_model_for_one_agent_of_a_network_is_pointed_to_team():
    stations = parallel_env(random_network(0), uniform_actions=True)
    one_agent = gym.Env()
    one_agent.observation_space = stations.observation_space(stations.possible_agents[0])
    one_agent.action_space = stations.action_space(stations.possible_agents[0])
    model = decided_model(one_agent)

    with pytest.raises(InputError, match=r"Team\(policy\)"):
        evaluate(model, random_network(0))
    assert evaluate(Team(model), random_network(0), episodes=4).bound_gap_percent > 0


def test_the_shipped_network_agent_refuses_one_stations_view_and_plays_a_network_of_one():
    agent = load_agent("ppo:network-3")
    observations, _ = parallel_env("network-3").reset(seed=0)
    alone, _ = gym.make("EVSwapNetwork-v0", scenario=random_network(0, stations=1)).reset(seed=0)

    with pytest.raises(InputError, match=r"state\(\)"):
        agent.predict(np.stack(list(observations.values())))
    assert agent.predict(alone)[0].shape == (1,)


def test_each_row_of_the_callback_in_a_csv_log_has_its_step(tmp_path):
    model = PPO("MlpPolicy", make_env(), n_steps=32, batch_size=32, seed=0)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    gaps = GapCallback(every=32)

    model.learn(64, gaps)

    rows = csv.DictReader((tmp_path / "progress.csv").read_text().splitlines())
    steps = [int(row["time/total_timesteps"]) for row in rows if row["gap/is_exact"]]
    assert steps == [entry["steps"] for entry in gaps.history] == [0, 32, 64]


@pytest.mark.parametrize("sizes", [list(np.array([16, 8])), {"pi": [np.int32(16)], "vf": [np.int64(8)]}])
def test_a_zip_whose_layer_sizes_are_numpy_integers_loads(sizes, tmp_path):
    model = decided_model(make_env(), net_arch=sizes)
    model.save(tmp_path / "model.zip")

    agent = load_agent(tmp_path / "model.zip")

    assert evaluate(agent, STATION).expected_cost == pytest.approx(evaluate(model).expected_cost)


def test_a_trusted_zip_finds_the_users_module_in_the_current_folder(tmp_path):
    (tmp_path / "my_features.py").write_text(
        "from stable_baselines3.common.torch_layers import FlattenExtractor\nclass Mine(FlattenExtractor): pass\n"
    )
    save = (
        "import gymnasium, my_features, stable_baselines3\n"
        "env = gymnasium.make('evswap_gym:EVSwap-v0')\n"
        "parts = {'features_extractor_class': my_features.Mine}\n"
        "stable_baselines3.PPO('MlpPolicy', env, policy_kwargs=parts).save('model.zip')"
    )
    run_python("-c", save, cwd=tmp_path)

    printed = run_python("-P", "-m", "evswap_cli", "evaluate", "model.zip", "--trust-pickle", cwd=tmp_path)

    assert "model.zip" in printed
