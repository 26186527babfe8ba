"""Programs and files made with release 0.1.0 keep working. That release wrote every data file in this folder,
so none of them may be made anew."""

import json
import shutil
from importlib import import_module
from pathlib import Path

import gymnasium as gym
import pytest
import yaml
from gymnasium.envs.registration import EnvSpec
from stable_baselines3 import PPO

from evswap_agents import benchmark, load_agent, resume
from evswap_baselines import evaluate, solve
from evswap_gym import load_scenario
from release import observed
from stations import LAWS, ROOT

HERE = Path(__file__).parent
PINNED = json.loads((HERE / "pinned.json").read_text())


def test_public_names_take_the_same_calls():
    """Parameters may be added if they have a default, and a default may become None, to be worked out."""
    now = observed.surface()
    assert sorted(set(PINNED["surface"]) - set(now)) == []
    for name, before in PINNED["surface"].items():
        by_name = {each[0]: each for each in now[name]}
        for place, (parameter, kind, default) in enumerate(before):
            assert by_name[parameter][1] == kind, name
            assert "POSITIONAL" not in kind or now[name][place][0] == parameter, name
            assert default is None or by_name[parameter][2] in (default, "None"), name
        added = [each for each in now[name] if each[0] not in [old[0] for old in before]]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


def test_commands_and_flags():
    assert sorted(set(PINNED["flags"]) - observed.flags()) == []


@pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")
@pytest.mark.parametrize("command", observed.COMMANDS)
def test_json_keys(evswap, tmp_path, command):
    shutil.copytree(HERE / "station", tmp_path, dirs_exist_ok=True)
    keys = observed.json_keys(evswap(*observed.COMMANDS[command], "--json").json)
    assert sorted(set(PINNED["json"][command]) - keys) == []


@pytest.mark.parametrize("mode", observed.MODES)
@pytest.mark.parametrize("law", LAWS)
def test_seeded_episodes(law, mode):
    """Events are equal to the bit. Sums leave room for another processor's rounding."""
    found, pinned = observed.episodes(law, mode), PINNED["episodes"][f"{law} {mode}"]
    assert found["events"] == pinned["events"]
    assert found["returns"] == pytest.approx(pinned["returns"], rel=1e-12)
    assert found["seen"] == pytest.approx(pinned["seen"], abs=1e-6)


def test_a_stored_spec_with_its_wrapper():
    spec = EnvSpec.from_json((HERE / "spec.json").read_text())
    env = gym.make(spec)
    env.reset(seed=0)
    assert sum(env.step(3)[1] for _ in range(40)) == pytest.approx(PINNED["shaped_return"], rel=1e-9)
    module, _, name = spec.vector_entry_point.partition(":")
    assert getattr(import_module(module), name)(2).num_envs == 2


def test_the_names_in_a_copied_zoo_config():
    shipped = yaml.safe_load((ROOT / "agents/evswap_agents/rl_zoo.yml").read_text())["EVSwap-v0"]
    for key, path in (("env_wrapper", "evswap_agents.ShapedEnv"), ("callback", "evswap_agents.GapCallback")):
        module, _, name = path.rpartition(".")
        assert shipped[key] == path and callable(getattr(import_module(module), name))


@pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")
def test_a_scenario_file_with_data_files():
    assert solve(HERE / "station/station.toml").optimal_cost == pytest.approx(PINNED["station_cost"], rel=1e-6)


def test_a_run_folder_evaluates_opens_in_sb3_and_resumes(evswap, tmp_path):
    folder = shutil.copytree(HERE / "format-1-run", tmp_path / "run")
    scenario, cost = load_scenario(folder / "scenario.json"), pytest.approx(PINNED["run_cost"], rel=1e-6)
    assert evswap("evaluate", folder, "--json").json[0]["expected_cost"] == cost
    assert evaluate(load_agent(folder), scenario).expected_cost == cost
    halfway = PPO.load(folder / "model.zip")
    assert evaluate(halfway, scenario, "phases").expected_cost == cost
    resume(folder)
    assert halfway.num_timesteps < PPO.load(folder / "model.zip").num_timesteps == 2048


def test_a_finished_benchmark_is_not_trained_again(tmp_path):
    folder = shutil.copytree(HERE / "benchmark", tmp_path / "benchmark")
    result = benchmark(folder / "jobs.toml", folder / "out")
    assert (result.skipped, result.failures) == (1, {})
    assert PINNED["benchmark_row"].items() <= result.rows[0].items()
