"""The files that users stored with each release still open. The releases wrote them, so none may be made anew."""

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
from evswap_baselines import backtest, bill, evaluate, replay, report, solve
from evswap_gym import load_scenario
from stations import ROOT

HERE = Path(__file__).parent
PINNED = json.loads((HERE / "pinned.json").read_text())["stored"]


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
    pinned_cost = pytest.approx(PINNED["format_1_cost"], rel=1e-6)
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


def test_a_scenario_with_peak_charges_is_billed():
    """The release's bill was for the paper's station, and a week of it paid a whole month's peak charges."""
    found = bill(HERE / "market/week.toml")

    assert found.months[0].peak_charges
    assert 0 < found.total_cost < PINNED["bill"]


def test_a_backtest_has_the_same_costs():
    found = backtest(HERE / "market/week.toml", HERE / "market/actual.csv")

    costs = {result.policy: result.expected_cost for result in found.results}
    assert costs == pytest.approx(PINNED["backtest"], rel=1e-6)


def test_a_run_folder_of_format_2_evaluates_opens_in_sb3_and_resumes(evswap, tmp_path):
    folder = shutil.copytree(HERE / "format-2-run", tmp_path / "run")
    pinned_cost = pytest.approx(PINNED["format_2_cost"], rel=1e-5)
    halfway = PPO.load(folder / "model.zip")

    assert evswap("evaluate", folder, "--scenario", "premium", "--json").json[0]["expected_cost"] == pinned_cost
    assert evaluate(load_agent(folder), "premium").expected_cost == pinned_cost
    assert evaluate(halfway, "premium").expected_cost == pinned_cost

    resume(folder)

    assert halfway.num_timesteps < PPO.load(folder / "model.zip").num_timesteps == 2048


def test_a_stored_network_has_the_same_bound_and_optimum():
    solution = solve(HERE / "format-3-run/network.json")

    assert solution.lower_bound == pytest.approx(PINNED["lower_bound"], rel=1e-4)
    assert solution.optimal_cost == pytest.approx(PINNED["optimal_cost"], rel=1e-9)


def test_a_run_folder_of_format_3_gets_its_score(evswap):
    """The score is simulated, so it is held to the release's within their intervals."""
    folder = HERE / "format-3-run"

    score = evaluate(load_agent(folder))
    (printed,) = evswap("evaluate", folder, "--json").json

    margin = score.half_width + PINNED["format_3_half_width"]
    assert score.expected_cost == pytest.approx(PINNED["format_3_cost"], abs=margin)
    assert printed["expected_cost"] == score.expected_cost


def test_a_run_folder_of_format_3_opens_in_sb3_and_resumes(tmp_path):
    folder = shutil.copytree(HERE / "format-3-run", tmp_path / "run")
    steps_before = PPO.load(folder / "model.zip").num_timesteps

    resume(folder)

    assert 0 < steps_before < PPO.load(folder / "model.zip").num_timesteps == 2304


@pytest.mark.filterwarnings("ignore:.*evaluation env")
@pytest.mark.parametrize("folder", ["logs", "format-2-logs"])
def test_episode_logs_give_the_same_gaps(folder):
    result = report(HERE / folder).results[0]

    assert {name: getattr(result, name) for name in PINNED[folder]} == pytest.approx(PINNED[folder])


@pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")
def test_a_scenario_with_as_built_has_the_same_optimum():
    assert solve(HERE / "station/built.toml").optimal_cost == pytest.approx(PINNED["built_cost"], rel=1e-6)


@pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")
@pytest.mark.parametrize("table", PINNED["replays"])
def test_a_table_of_targets_replays_to_the_same_cost(table):
    log = HERE / "station/made-up-swaps.csv"

    found = replay(HERE / "station/built.toml", log, targets=HERE / f"targets/{table}.csv", charge_hours=0.9)

    result = found.results[-1]
    assert {"cost": result.cost, "lost_swaps": result.lost_swaps} == pytest.approx(PINNED["replays"][table])


def test_a_table_with_limits_and_a_surplus_replays_to_the_same_cost():
    log = HERE / "station/made-up-swaps.csv"

    found = replay(HERE / "station/site.toml", log, targets=HERE / "targets/with-limits.csv")

    result = found.results[-1]
    assert {"cost": result.cost, "lost_swaps": result.lost_swaps} == pytest.approx(PINNED["replay_with_limits"])
