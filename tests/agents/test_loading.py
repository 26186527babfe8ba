"""Loading agents from zips and run folders, without running what a pickle holds."""

import base64
import io
import json
import pickle
import zipfile
from pathlib import Path

import gymnasium as gym
import pytest
import torch
from sb3_contrib import QRDQN
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.torch_layers import FlattenExtractor

from cases import named_cases
from evswap_agents import load_agent, resume, train
from evswap_baselines import evaluate
from evswap_gym import InputError
from stations import awkward_station

STATION = awkward_station()


def make_env():
    return gym.make("EVSwap-v0", scenario=STATION)


class DoublingExtractor(FlattenExtractor):
    def forward(self, observations):
        return 2 * super().forward(observations)


class TouchesAFile:
    """Unpickling it creates a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def replace_member(zip_path, name, change):
    """Pass the content of one file in a zip through a function."""
    with zipfile.ZipFile(zip_path) as archive:
        members = {each: archive.read(each) for each in archive.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(zip_path, "w") as archive:
        for each, content in members.items():
            archive.writestr(each, content)


@pytest.fixture
def run_folder(tmp_path, briefly):
    train(STATION, out=tmp_path / "run", **briefly)
    return tmp_path / "run"


@named_cases("deterministic", {"greedy": True, "sampling": False})
@pytest.mark.parametrize(("algorithm", "exploration_rate"), [(PPO, 0), (A2C, 0), (DQN, 0.3), (QRDQN, 0.3)])
def test_anyones_zip_loads_from_its_weights(tmp_path, algorithm, exploration_rate, deterministic):
    network = {"net_arch": [12, 7], "activation_fn": torch.nn.ELU}
    model = algorithm("MlpPolicy", make_env(), policy_kwargs=network, seed=0)
    model.exploration_rate = exploration_rate
    model.save(tmp_path / "model.zip")

    score = evaluate(load_agent(tmp_path / "model.zip"), STATION, deterministic=deterministic)

    assert score.method == "exact"
    assert score.expected_cost == evaluate(model, STATION, deterministic=deterministic).expected_cost


def test_a_sampling_agent_is_scored_exactly_and_not_as_the_greedy_one():
    model = PPO("MlpPolicy", make_env(), seed=0)
    model.policy.action_net.weight.data *= 100
    greedy = evaluate(model, STATION)

    sampling = evaluate(model, STATION, deterministic=False, episodes=4000)

    simulated = sampling.simulated_cost
    assert abs(sampling.expected_cost - simulated.mean) < 2 * simulated.half_width
    assert abs(sampling.expected_cost - greedy.expected_cost) > 3 * simulated.half_width


def test_a_zip_with_custom_parts_needs_consent(tmp_path):
    model = PPO("MlpPolicy", make_env(), policy_kwargs={"features_extractor_class": DoublingExtractor})
    model.save(tmp_path / "model.zip")

    with pytest.raises(InputError, match=r"features_extractor_class.*--trust-pickle"):
        load_agent(tmp_path / "model.zip")
    trusted = load_agent(tmp_path / "model.zip", trust_pickle=True)

    assert evaluate(trusted, STATION).expected_cost == evaluate(model, STATION).expected_cost


def test_loading_and_resuming_unpickle_none_of_a_zips_settings(run_folder, tmp_path):
    def with_a_pickle(content):
        settings = json.loads(content)
        pickled = pickle.dumps(TouchesAFile(tmp_path / "touched"))
        settings["lr_schedule"][":serialized:"] = base64.b64encode(pickled).decode()
        return json.dumps(settings)

    config = json.loads((run_folder / "config.json").read_text())
    (run_folder / "config.json").write_text(json.dumps(config | {"steps": 4096}))
    replace_member(run_folder / "model.zip", "data", with_a_pickle)
    zip_with_the_pickle = (run_folder / "model.zip").read_bytes()

    load_agent(run_folder)
    resume(run_folder)

    assert not (tmp_path / "touched").exists()
    PPO.load(io.BytesIO(zip_with_the_pickle))
    assert (tmp_path / "touched").exists()  # so SB3's own loader would have run it


def test_a_pickle_among_the_weights_is_refused(run_folder, tmp_path):
    weights = io.BytesIO()
    torch.save({"weight": TouchesAFile(tmp_path / "touched")}, weights)
    replace_member(run_folder / "model.zip", "policy.pth", lambda _: weights.getvalue())

    with pytest.raises(InputError, match="corrupt"):
        load_agent(run_folder)

    assert not (tmp_path / "touched").exists()


def test_a_run_of_a_later_format_is_refused_by_its_version(run_folder):
    (run_folder / "config.json").write_text('{"format_version": 99}')

    with pytest.raises(InputError, match=r"format_version is 99.*upgrade"):
        load_agent(run_folder)
