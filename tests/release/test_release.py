"""Programs and files made with release 0.1.0 keep working.

That release wrote pinned.json and the other files that these tests read, so none of them may be made anew.
"""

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
from stations import CHARGING_KINDS, ROOT

HERE = Path(__file__).parent
PINNED = json.loads((HERE / "pinned.json").read_text())


@pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")
@pytest.mark.parametrize("command", observed.COMMANDS)
def test_every_json_key_is_still_there(evswap, tmp_path, command):
    shutil.copytree(HERE / "station", tmp_path, dirs_exist_ok=True)

    printed = evswap(*observed.COMMANDS[command], "--json").json

    assert sorted(set(PINNED["json"][command]) - observed.json_keys(printed)) == []


@pytest.mark.parametrize("mode", observed.MODES)
@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_a_seed_gives_the_same_episodes(kind, mode):
    """Events are equal to the bit. Sums leave room for another processor's rounding."""
    pinned = PINNED["episodes"][f"{kind} {mode}"]

    found = observed.episodes(kind, mode)

    assert found["events"] == pinned["events"]
    assert found["returns"] == pytest.approx(pinned["returns"], rel=1e-12)
    assert found["seen"] == pytest.approx(pinned["seen"], abs=1e-6)


def imported(path):
    """Return the object that "module:name" or "module.name" stands for."""
    module, _, name = path.replace(":", ".").rpartition(".")
    return getattr(import_module(module), name)


def test_a_stored_spec_makes_the_same_env_with_its_wrapper():
    spec = EnvSpec.from_json((HERE / "spec.json").read_text())

    env = gym.make(spec)
    env.reset(seed=0)
    rewards = [env.step(3)[1] for _ in range(40)]

    assert sum(rewards) == pytest.approx(PINNED["shaped_return"], rel=1e-9)
    assert imported(spec.vector_entry_point)(2).num_envs == 2


@pytest.mark.parametrize(
    ("key", "path"), [("env_wrapper", "evswap_agents.ShapedEnv"), ("callback", "evswap_agents.GapCallback")]
)
def test_the_names_in_a_copied_zoo_config_still_import(key, path):
    shipped = yaml.safe_load((ROOT / "agents/evswap_agents/rl_zoo.yml").read_text())["EVSwap-v0"]

    assert shipped[key] == path
    assert callable(imported(path))


@pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")
def test_a_scenario_file_with_data_files_has_the_same_optimum():
    assert solve(HERE / "station/station.toml").optimal_cost == pytest.approx(PINNED["station_cost"], rel=1e-6)


def test_a_run_folder_of_format_1_evaluates_opens_in_sb3_and_resumes(evswap, tmp_path):
    folder = shutil.copytree(HERE / "format-1-run", tmp_path / "run")
    scenario = load_scenario(folder / "scenario.json")
    pinned_cost = pytest.approx(PINNED["run_cost"], rel=1e-6)
    halfway = PPO.load(folder / "model.zip")

    assert evswap("evaluate", folder, "--json").json[0]["expected_cost"] == pinned_cost
    assert evaluate(load_agent(folder), scenario).expected_cost == pinned_cost
    assert evaluate(halfway, scenario, "phases").expected_cost == pinned_cost

    resume(folder)

    assert halfway.num_timesteps < PPO.load(folder / "model.zip").num_timesteps == 2048


def test_a_finished_benchmark_is_not_trained_again(tmp_path):
    folder = shutil.copytree(HERE / "benchmark", tmp_path / "benchmark")

    result = benchmark(folder / "jobs.toml", folder / "out")

    assert result.skipped == 1
    assert result.failures == {}
    assert PINNED["benchmark_row"].items() <= result.rows[0].items()
