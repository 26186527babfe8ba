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
from release import observed, observed_0_2

HERE = Path(__file__).parent
PINNED = json.loads((HERE / "pinned_0_2.json").read_text())


@pytest.mark.parametrize("command", observed_0_2.COMMANDS)
def test_every_json_key_is_still_there(evswap, tmp_path, command):
    shutil.copytree(HERE / "market", tmp_path, dirs_exist_ok=True)

    printed = evswap(*observed_0_2.COMMANDS[command], "--json").json

    assert sorted(set(PINNED["json"][command]) - observed.json_keys(printed)) == []


@pytest.mark.parametrize("case", observed_0_2.EPISODE_CASES)
def test_a_seed_gives_the_same_episodes(case):
    """Events are equal to the bit. Sums leave room for another processor's rounding."""
    for env_class, found in observed_0_2.episodes(case).items():
        pinned = PINNED["episodes"][case][env_class]

        assert found["events"] == pinned["events"], env_class
        assert found["return"] == pytest.approx(pinned["return"], rel=1e-6), env_class
        assert found["seen"] == pytest.approx(pinned["seen"], abs=1e-4), env_class


def test_a_bill_has_the_same_total():
    found = bill(HERE / "market/week.toml", episodes=None)

    assert found.total_cost == pytest.approx(PINNED["bill"], rel=1e-6)


def test_a_backtest_has_the_same_costs():
    found = backtest(HERE / "market/week.toml", HERE / "market/actual.csv")

    costs = {result.policy: result.expected_cost for result in found.results}
    assert costs == pytest.approx(PINNED["backtest"], rel=1e-6)


def test_a_run_folder_of_format_2_evaluates_opens_in_sb3_and_resumes(evswap, tmp_path):
    folder = shutil.copytree(HERE / "format-2-run", tmp_path / "run")
    pinned_cost = pytest.approx(PINNED["run_cost"], rel=1e-5)
    halfway = PPO.load(folder / "model.zip")

    assert evswap("evaluate", folder, "--scenario", "premium", "--json").json[0]["expected_cost"] == pinned_cost
    assert evaluate(load_agent(folder), "premium").expected_cost == pinned_cost
    assert evaluate(halfway, "premium").expected_cost == pinned_cost

    resume(folder)

    assert halfway.num_timesteps < PPO.load(folder / "model.zip").num_timesteps == 2048
