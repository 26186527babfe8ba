"""Each command's main job, and the mistakes that it refuses."""

import json
import os
import subprocess
import sys
from unittest.mock import Mock

import gymnasium as gym
import pandas as pd
import pytest
from matplotlib.image import imread
from stable_baselines3 import PPO

from cases import named_cases
from evswap_baselines.scoring.result import evaluator
from evswap_gym import DataWarning, load_scenario, scenario_names
from processes import run_python
from stations import ROOT

BRIEFLY = ("--steps", "1024", "--set", "n_envs=16", "--set", "n_steps=16", "--set", "batch_size=128")
SUMMER_TOML = (ROOT / "evswap_gym/scenarios/summer.toml").read_text()
SUMMERS_OPTIMUM = 3134.43075
NOISY_MODULE = """
print("noise")

class Off:
    def predict(self, observation):
        return 0
"""


def test_scenarios_lists_the_built_in_ones(evswap):
    assert [entry["name"] for entry in evswap("scenarios", "--json").json] == scenario_names()
    assert "premium-h2" in evswap("scenarios").out


def test_solve_gives_the_optimum_its_schedule_and_a_picture(evswap):
    always_on_cost = 4694.7349

    found = evswap("solve", "summer", "--json", "--csv", "schedule.csv", "--plot", "schedule.png").json

    assert found["optimal_cost"] == pytest.approx(SUMMERS_OPTIMUM)
    assert found["charging_cost"] + found["lost_demand_cost"] == pytest.approx(SUMMERS_OPTIMUM)
    assert found["saving"] == pytest.approx(always_on_cost - SUMMERS_OPTIMUM)
    assert pd.read_csv("schedule.csv").iloc[1].tolist() == ["day 1 15:00", "day 1 20:00", 15, 20, 24]
    assert imread("schedule.png").std() > 0.05


@named_cases(
    ("arguments", "caveat"),
    {
        "hours with no certificate": ("--scenario summer", "not proved       4 h"),
        "several phases": ("h2 --plot schedule.svg", "projected threshold"),
        "a grid": ("bimodal --plot schedule.svg", "rounded down to 615 whole steps"),
    },
)
def test_solve_says_what_its_schedule_is_not(evswap, arguments, caveat):
    assert caveat in evswap("solve", *arguments.split()).out


def test_evaluate_gives_its_scores_in_the_order_asked(evswap):
    scores = evswap("evaluate", "never", "hjb", "never", "--action-mode", "threshold", "--episodes", 20, "--json").json

    never, hjb, _ = scores
    assert [score["policy"] for score in scores] == ["never", "hjb", "never"]
    assert never["expected_cost"] == pytest.approx(3975.7585)
    assert never["stepped_optimum"] == pytest.approx(3134.77607)
    assert {"optimal_cost", "gap_percent", "learning_gap_percent"} < set(never)
    assert hjb["paired_difference"]["episodes"] == 20


def test_evaluates_picture_uses_the_table_that_was_scored(evswap, monkeypatch):
    monkeypatch.setattr(evaluator, "find_table", Mock(wraps=evaluator.find_table))

    evswap("evaluate", "ppo", "--scenario", "summer", "--plot", "scores.png")

    assert imread("scores.png").std() > 0.05
    assert evaluator.find_table.call_count == 1


@pytest.fixture
def trained(evswap):
    """What `evswap train` printed for a brief run on `premium`, in the folder run/."""
    return evswap("train", "--scenario", "premium", "--algo", "ppo", "--seed", 0, "--out", "run", *BRIEFLY).out


def test_evaluate_takes_a_run_a_zip_a_module_a_shipped_agent_and_a_rule_together(evswap, trained, tmp_path):
    PPO("MlpPolicy", gym.make("EVSwap-v0", action_mode="threshold")).save("own.zip")
    (tmp_path / "my_rule.py").write_text(NOISY_MODULE)

    scores = evswap("evaluate", "run", "own.zip", "my_rule:Off", "ppo", "never", "--json", "--plot", "scores.png").json

    run, _, own_rule, _, never = scores
    assert "tensorboard --logdir run" in trained
    assert (tmp_path / "run/threshold.png").exists()
    assert run["optimal_cost"] == pytest.approx(4456.05892)  # that of the run's own scenario
    assert f"{run['expected_cost']:,.2f}" in trained
    assert [score["action_mode"] for score in scores[:4]] == ["chargers", "threshold", "chargers", "threshold"]
    assert own_rule["expected_cost"] == never["expected_cost"]


@pytest.mark.usefixtures("trained")
def test_train_never_overwrites_a_run(evswap, tmp_path):
    model = (tmp_path / "run/model.zip").read_bytes()

    second_run = evswap("train", "--out", "run", *BRIEFLY)

    assert second_run.refuses("already exists")
    assert (tmp_path / "run/model.zip").read_bytes() == model


@pytest.mark.usefixtures("trained")
def test_a_run_is_refused_on_a_station_that_it_does_not_fit(evswap):
    assert evswap("evaluate", "run", "--scenario", "h2").refuses("observation")
    assert evswap("evaluate", "run", "--scenario", "spot").refuses("action space")


@pytest.mark.usefixtures("trained")
def test_a_model_that_is_cut_short_is_called_corrupt(evswap, tmp_path):
    model = (tmp_path / "run/model.zip").read_bytes()

    (tmp_path / "run/model.zip").write_bytes(model[: len(model) // 2])

    assert evswap("evaluate", "run").refuses("corrupt")
    assert evswap("train", "--resume", "run").refuses("corrupt")


def test_a_default_run_names_its_scenario(evswap):
    assert evswap("train", *BRIEFLY).out.startswith("summer: optimal cost 3,134.43")


def test_benchmark_takes_its_jobs_from_flags(evswap):
    found = evswap(
        "benchmark", "--algo", "ppo", "--seeds", "3,4", "--workers", 1, "--out", "out", "--json", *BRIEFLY
    ).json

    assert [row["seed"] for row in found["rows"]] == [3, 4]
    assert [row["action_mode"] for row in found["rows"]] == ["threshold", "threshold"]


def test_size_marks_the_cheapest_station_that_serves_enough(evswap):
    command = ("size", "--batteries", "13:23:10", "--chargers", "10,20", "--min-service", 0.75, "--plot", "sizes.png")

    best = evswap(*command, "--json").json["best"]
    table = evswap(*command).out

    assert best["batteries"] == 23
    assert best["chargers"] == 20
    assert best["optimal_cost"] == pytest.approx(SUMMERS_OPTIMUM, abs=0.004)
    assert table.count("<- cheapest") == 1


def test_backtest_saves_a_row_for_each_step_and_a_picture(evswap, tmp_path):
    example = ROOT / "docs/example"
    with pytest.warns(DataWarning):
        two_days = load_scenario(example / "month.toml").to_dict() | {"horizon_hours": 48}
    two_days["price"] = {"file": str(example / "made-up-day-ahead.csv"), "add": 0.04}
    (tmp_path / "station.json").write_text(json.dumps(two_days))
    command = ("backtest", "station.json", "--actual", example / "made-up-real-time.csv")

    results = evswap(*command, "--json", "--csv", "steps.csv", "--plot", "steps.png").json

    steps = pd.read_csv("steps.csv")
    assert len(steps) == 48 * 4
    assert steps["threshold"].min() == 1
    assert steps["threshold"].max() == 11
    for result in results:
        assert steps[f"{result['policy']}_cost_so_far"].iloc[-1] == pytest.approx(result["expected_cost"])
    assert imread("steps.png").std() > 0.05
    assert evswap(*command, "--column", "price").refuses("unknown column 'price'")


CAUSE_BY_ARGUMENTS = {
    "solve sumer": "did you mean 'summer'",
    "solve missing.toml": "missing.toml does not exist",
    "solve --plot figure.bmp": ".png",
    "solve --tolerance nan": "tolerance",
    "solv": "solv",
    "evaluate of-peak": "did you mean 'off-peak'",
    "evaluate runs/none": "does not exist",
    "evaluate nowhere:policy": "No module named 'nowhere'",
    "evaluate hjb --action-mode treshold": "did you mean 'threshold'",
    "evaluate hjb --episodes 1": "episodes",
    "train --steps many": "not a number of steps",
    "train --resume .": "not a run folder",
    "size --min-service 95": "from 0 to 1",
    "size --batteries ten": "'ten'",
}


@pytest.mark.parametrize("arguments", CAUSE_BY_ARGUMENTS)
def test_a_mistake_in_the_arguments_is_named(evswap, arguments):
    assert evswap(*arguments.split()).refuses(CAUSE_BY_ARGUMENTS[arguments])


@named_cases(
    ("right", "wrong", "cause"),
    {
        "a misspelt key": ("chargers =", "charges =", "did you mean 'chargers'"),
        "negative demand": ("5.68", "-5.68", "demand: must not be negative"),
        "demand that is NaN": ("5.68", "nan", "demand"),
        "a decimal comma": ("3.01", "3,01", "line 4"),
        "too many phases": ('"exponential"', '"erlang"\nphases = 12', "834,451,800 states"),
    },
)
def test_a_mistake_in_a_scenario_file_is_named(evswap, tmp_path, right, wrong, cause):
    (tmp_path / "station.toml").write_text(SUMMER_TOML.replace(right, wrong))

    assert evswap("solve", "station.toml").refuses(cause)


@named_cases(
    ("arguments", "needless"),
    {
        "help": ("--help", {"torch", "numba"}),
        "solve": ("solve summer", {"torch"}),
        "evaluate": ("evaluate hjb off-peak random", {"torch"}),
    },
)
def test_a_command_loads_only_the_libraries_that_it_needs(arguments, needless):
    script = "import sys; from evswap_cli.main import run; assert not run(sys.argv[1:]); print(*sys.modules)"

    loaded = set(run_python("-c", script, *arguments.split()).split())

    assert "typer" in loaded
    assert not loaded & needless


def compile_a_kernel(tmp_path, stderr):
    script = "import numpy; from evswap_baselines.mdp.states import _number; _number(*numpy.zeros((2, 1, 1), int))"
    empty_cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    return subprocess.run([sys.executable, "-c", script], stderr=stderr, env=empty_cache, check=True)


def test_a_terminal_is_told_of_a_compilation_once(tmp_path):
    screen, terminal = os.openpty()

    compile_a_kernel(tmp_path, stderr=terminal)

    os.close(terminal)
    shown = os.read(screen, 1000)
    os.close(screen)
    assert shown.count(b"Compiling") == 1


def test_a_pipe_is_not_told_of_a_compilation(tmp_path):
    assert compile_a_kernel(tmp_path, stderr=subprocess.PIPE).stderr == b""
