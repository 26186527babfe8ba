import base64
import io
import json
import pickle
import zipfile
from pathlib import Path

import gymnasium as gym
import pandas as pd
import pytest
import torch
from sb3_contrib import QRDQN
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.torch_layers import FlattenExtractor

from evswap_agents import load_agent, resume, train
from evswap_agents.loading import pretrained_names
from evswap_baselines import evaluate, evaluate_suite
from evswap_gym import InputError
from stations import ROOT, awkward


class Doubling(FlattenExtractor):
    def forward(self, observations):
        return 2 * super().forward(observations)


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: change(name, archive.read(name)) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


class Marker:
    """Unpickling it creates a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("deterministic", [True, False])
@pytest.mark.parametrize("algorithm", [PPO, A2C, DQN, QRDQN])
def test_a_foreign_zip_loads_from_its_weights(tmp_path, algorithm, deterministic):
    keys = {"net_arch": [12, 7], "activation_fn": torch.nn.ELU}
    model = algorithm("MlpPolicy", gym.make("EVSwap-v0", scenario=awkward()), policy_kwargs=keys, seed=0)
    model.exploration_rate = 0.3 * (algorithm in (DQN, QRDQN))
    model.save(tmp_path / "m.zip")
    loaded, original = (
        evaluate(each, awkward(), deterministic=deterministic) for each in (load_agent(tmp_path / "m.zip"), model)
    )
    assert (loaded.method, loaded.expected_cost) == ("exact", original.expected_cost)


def test_a_sampling_agent_is_scored_exactly():
    model = PPO("MlpPolicy", gym.make("EVSwap-v0", scenario=awkward()), seed=0)
    model.policy.action_net.weight.data *= 100
    score = evaluate(model, awkward(), deterministic=False, episodes=4000)
    assert abs(score.expected_cost - score.simulated_cost.mean) < 2 * score.simulated_cost.half_width
    assert abs(score.expected_cost - evaluate(model, awkward()).expected_cost) > 3 * score.simulated_cost.half_width


def test_custom_parts_need_consent(tmp_path):
    model = PPO(
        "MlpPolicy", gym.make("EVSwap-v0", scenario=awkward()), policy_kwargs={"features_extractor_class": Doubling}
    )
    model.save(tmp_path / "m.zip")
    with pytest.raises(InputError, match=r"features_extractor_class.*--trust-pickle"):
        load_agent(tmp_path / "m.zip")
    trusted = load_agent(tmp_path / "m.zip", trust_pickle=True)
    assert evaluate(trusted, awkward()).expected_cost == evaluate(model, awkward()).expected_cost


def test_loading_and_resuming_unpickle_nothing(tmp_path, tiny):
    folder, marker = tmp_path / "run", tmp_path / "marker"
    train(awkward(), out=folder, **tiny)
    config = json.loads((folder / "config.json").read_text())
    (folder / "config.json").write_text(json.dumps(config | {"steps": 4096}))

    def mark_data(name, content):
        if name != "data":
            return content
        data = json.loads(content)
        data["lr_schedule"][":serialized:"] = base64.b64encode(pickle.dumps(Marker(marker))).decode()
        return json.dumps(data)

    rewrite(folder / "model.zip", mark_data)
    marked = (folder / "model.zip").read_bytes()
    load_agent(folder)
    resume(folder)

    stream = io.BytesIO()
    torch.save({"weight": Marker(marker)}, stream)
    rewrite(folder / "model.zip", lambda name, content: stream.getvalue() if name == "policy.pth" else content)
    with pytest.raises(InputError, match="corrupt"):
        load_agent(folder)
    assert not marker.exists()

    PPO.load(io.BytesIO(marked))
    assert marker.exists()  # so SB3's own loader would have run it


def test_a_later_format_is_refused_by_name(tmp_path, tiny):
    train(awkward(), out=tmp_path, **tiny)
    (tmp_path / "config.json").write_text('{"format_version": 99}')
    with pytest.raises(InputError, match=r"format_version is 99.*upgrade"):
        load_agent(tmp_path)


PUBLISHED = pd.read_csv(ROOT / "docs/leaderboard/results.csv").query("algo == 'ppo' and seed == 0")


def test_pretrained_agents_score_as_published():
    assert sorted(PUBLISHED["scenario"].replace("family train", "family")) == pretrained_names()
    assert len(PUBLISHED) == 17
    for row in PUBLISHED.query("method == 'exact'").itertuples():
        score = evaluate(load_agent("ppo", row.scenario), row.scenario)
        assert score.action_mode == row.action_mode
        # Another processor may round a network's near-tie the other way.
        assert score.gap_percent == pytest.approx(row.gap_percent, abs=1e-3)


@pytest.mark.slow
def test_and_so_do_those_of_the_family_and_the_networks():
    (family,) = evaluate_suite([load_agent("ppo:family")], "test")
    assert family.median_gap_percent == pytest.approx(PUBLISHED["test/median_gap_percent"].max(), abs=1e-3)
    for row in PUBLISHED.dropna(subset="lower_bound").itertuples():
        score = evaluate(load_agent("ppo", row.scenario), episodes=50)
        assert score.expected_cost == pytest.approx(row.expected_cost, abs=3 * score.half_width)


def test_a_pretrained_agent_is_not_passed_off_on_another_station():
    with pytest.raises(InputError, match="ppo:NAME"):
        load_agent("ppo", awkward())
