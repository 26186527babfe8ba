"""Programs and files made with release 0.2.0 keep working.

That release wrote pinned_0_2.json and the folder format-2-run, so neither may be made anew.
"""

import json
import shutil
from pathlib import Path

import pytest
from stable_baselines3 import PPO

from evswap_agents import load_agent, resume
from evswap_baselines import backtest, bill, evaluate
from release import observed, observed_0_2, test_release

HERE = Path(__file__).parent
PINNED = json.loads((HERE / "pinned_0_2.json").read_text())


def test_public_names_take_the_same_calls(monkeypatch):
    monkeypatch.setattr(test_release, "PINNED", PINNED)
    test_release.test_public_names_take_the_same_calls()


def test_commands_and_flags():
    assert sorted(set(PINNED["flags"]) - observed.flags()) == []


@pytest.mark.parametrize("command", observed_0_2.COMMANDS)
def test_json_keys(evswap, tmp_path, command):
    shutil.copytree(HERE / "market", tmp_path, dirs_exist_ok=True)
    keys = observed.json_keys(evswap(*observed_0_2.COMMANDS[command], "--json").json)
    assert sorted(set(PINNED["json"][command]) - keys) == []


@pytest.mark.parametrize("case", observed_0_2.EPISODE_CASES)
def test_seeded_episodes(case):
    """Events are equal to the bit. Sums leave room for another processor's rounding."""
    for env_class, found in observed_0_2.episodes(case).items():
        pinned = PINNED["episodes"][case][env_class]
        assert found["events"] == pinned["events"], env_class
        assert found["return"] == pytest.approx(pinned["return"], rel=1e-6), env_class
        assert found["seen"] == pytest.approx(pinned["seen"], abs=1e-4), env_class


def test_a_bill_and_a_backtest():
    week = HERE / "market/week.toml"
    assert bill(week, episodes=None).total_cost == pytest.approx(PINNED["bill"], rel=1e-6)
    results = backtest(week, HERE / "market/actual.csv").results
    assert {each.policy: each.expected_cost for each in results} == pytest.approx(PINNED["backtest"], rel=1e-6)


def test_a_run_folder_of_format_2_evaluates_and_resumes(evswap, tmp_path):
    folder = shutil.copytree(HERE / "format-2-run", tmp_path / "run")
    cost = pytest.approx(PINNED["run_cost"], rel=1e-5)
    assert evswap("evaluate", folder, "--scenario", "premium", "--json").json[0]["expected_cost"] == cost
    assert evaluate(load_agent(folder), "premium").expected_cost == cost
    halfway = PPO.load(folder / "model.zip")
    assert evaluate(halfway, "premium").expected_cost == cost
    resume(folder)
    assert halfway.num_timesteps < PPO.load(folder / "model.zip").num_timesteps == 2048
