"""Programs and files made with release 0.3.0 keep working.

That release wrote pinned_0_3.json and the folder format-3-run, so neither may be made anew.
"""

import json
import shutil
from pathlib import Path

import pytest
from stable_baselines3 import PPO

from evswap_agents import load_agent, resume
from evswap_baselines import evaluate, solve
from release import observed, observed_0_3

HERE = Path(__file__).parent
PINNED = json.loads((HERE / "pinned_0_3.json").read_text())


@pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")
@pytest.mark.parametrize("command", observed_0_3.COMMANDS)
def test_every_json_key_is_still_there(evswap, tmp_path, command):
    shutil.copytree(HERE / "station", tmp_path, dirs_exist_ok=True)
    shutil.copy(HERE / "format-3-run/network.json", tmp_path)

    printed = evswap(*observed_0_3.COMMANDS[command], "--json").json

    assert sorted(set(PINNED["json"][command]) - observed.json_keys(printed)) == []


@pytest.mark.parametrize("case", observed_0_3.EPISODE_CASES)
def test_a_seed_gives_the_same_episodes_of_a_network(case):
    """Events are equal to the bit. Sums leave room for rounding, which also moves the search for the bound a little."""
    for env_class, found in observed_0_3.episodes(case).items():
        pinned = PINNED["episodes"][case][env_class]
        tolerance = 1e-2 if env_class == "regrets" else 1e-6

        assert found["events"] == pinned["events"], env_class
        assert found["return"] == pytest.approx(pinned["return"], rel=tolerance), env_class
        assert found["seen"] == pytest.approx(pinned["seen"], abs=1e-3), env_class


def test_a_stored_network_has_the_same_bound_and_optimum():
    solution = solve(HERE / "format-3-run/network.json")

    assert solution.lower_bound == pytest.approx(PINNED["lower_bound"], rel=1e-4)
    assert solution.optimal_cost == pytest.approx(PINNED["optimal_cost"], rel=1e-9)


def test_a_run_folder_of_format_3_gets_its_score(evswap):
    """The score is simulated, so it is held to the release's within their intervals."""
    folder = HERE / "format-3-run"

    score = evaluate(load_agent(folder))
    (printed,) = evswap("evaluate", folder, "--json").json

    margin = score.half_width + PINNED["run_half_width"]
    assert score.expected_cost == pytest.approx(PINNED["run_cost"], abs=margin)
    assert printed["expected_cost"] == score.expected_cost


def test_a_run_folder_of_format_3_opens_in_sb3_and_resumes(tmp_path):
    folder = shutil.copytree(HERE / "format-3-run", tmp_path / "run")
    steps_before = PPO.load(folder / "model.zip").num_timesteps

    resume(folder)

    assert 0 < steps_before < PPO.load(folder / "model.zip").num_timesteps == 2304
