import json
import os
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pandas as pd
import pytest
from matplotlib.image import imread
from stable_baselines3 import PPO

from evswap_gym import DataWarning, load_scenario, scenario_names
from stations import ROOT, python

TINY = ("--steps", "1024", "--set", "n_envs=16", "--set", "n_steps=16", "--set", "batch_size=128")
SUMMER = (ROOT / "evswap_gym/scenarios/summer.toml").read_text()


def test_scenarios(evswap):
    assert [each["name"] for each in evswap("scenarios", "--json").json] == scenario_names()
    assert "premium-h2" in evswap("scenarios").out


def test_solve(evswap):
    found = evswap("solve", "summer", "--json", "--csv", "s.csv", "--plot", "s.png").json
    assert found["optimal_cost"] == pytest.approx(3134.43075) == found["charging_cost"] + found["lost_demand_cost"]
    assert found["saving"] == pytest.approx(4694.7349 - 3134.43075)
    assert pd.read_csv("s.csv").iloc[1].tolist() == ["day 1 15:00", "day 1 20:00", 15, 20, 24]
    assert imread("s.png").std() > 0.05
    assert "not proved       4 h" in evswap("solve", "--scenario", "summer").out


@pytest.mark.parametrize(
    ("name", "said"), [("h2", "projected threshold"), ("bimodal", "rounded down to 615 whole steps")]
)
def test_solve_other_laws(evswap, name, said):
    assert said in evswap("solve", name, "--plot", "s.svg").out


def test_evaluate_keeps_the_order_asked(evswap):
    found = evswap("evaluate", "never", "hjb", "never", "--action-mode", "threshold", "--episodes", 20, "--json").json
    assert [each["policy"] for each in found] == ["never", "hjb", "never"]
    assert found[0]["expected_cost"] == pytest.approx(3975.7585)
    assert found[0]["stepped_optimum"] == pytest.approx(3134.77607)
    assert {"optimal_cost", "gap_percent", "learning_gap_percent"} < set(found[0])
    assert found[1]["paired_difference"]["episodes"] == 20


def test_train_then_evaluate_every_kind_of_policy(evswap, tmp_path):
    trained = evswap("train", "--scenario", "premium", "--algo", "ppo", "--seed", 0, "--out", "run", *TINY)
    assert "tensorboard --logdir run" in trained.out
    assert (tmp_path / "run/threshold.png").exists()
    PPO("MlpPolicy", gym.make("EVSwap-v0", action_mode="threshold")).save("own.zip")
    (tmp_path / "my_rule.py").write_text(
        "print('noise')\nclass Off:\n    def predict(self, observation):\n        return 0\n"
    )
    found = evswap("evaluate", "run", "own.zip", "my_rule:Off", "ppo", "never", "--json", "--plot", "p.png").json
    assert found[0]["optimal_cost"] == pytest.approx(4456.05892)  # the run's own scenario
    assert f"{found[0]['expected_cost']:,.2f}" in trained.out
    assert [each["action_mode"] for each in found[:4]] == ["chargers", "threshold", "chargers", "threshold"]
    assert found[2]["expected_cost"] == found[4]["expected_cost"]

    before = (tmp_path / "run/model.zip").read_bytes()
    assert evswap("train", "--out", "run", *TINY).refuses("already exists")
    assert (tmp_path / "run/model.zip").read_bytes() == before
    assert evswap("evaluate", "run", "--scenario", "h2").refuses("observation")
    assert evswap("evaluate", "run", "--scenario", "spot").refuses("action space")
    (tmp_path / "run/model.zip").write_bytes(before[: len(before) // 2])
    assert evswap("evaluate", "run").refuses("corrupt")
    assert evswap("train", "--resume", "run").refuses("corrupt")


def test_benchmark_from_flags(evswap):
    found = evswap("benchmark", "--algo", "ppo", "--seeds", "3,4", "--workers", 1, "--out", "b", "--json", *TINY).json
    assert [(row["seed"], row["action_mode"]) for row in found["rows"]] == [(3, "threshold"), (4, "threshold")]


def test_size(evswap):
    flags = ("size", "--batteries", "13:23:10", "--chargers", "10,20", "--min-service", 0.75, "--plot", "s.png")
    best = evswap(*flags, "--json").json["best"]
    assert (best["batteries"], best["chargers"], round(best["optimal_cost"], 2)) == (23, 20, 3134.43)
    assert evswap(*flags).out.count("<- cheapest") == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("solve sumer", "did you mean 'summer'"),
        ("solve missing.toml", "missing.toml does not exist"),
        ("solve --plot figure.bmp", ".png"),
        ("solve --tolerance nan", "tolerance"),
        ("solv", "solv"),
        ("evaluate of-peak", "did you mean 'off-peak'"),
        ("evaluate runs/none", "does not exist"),
        ("evaluate nowhere:policy", "No module named 'nowhere'"),
        ("evaluate hjb --action-mode treshold", "did you mean 'threshold'"),
        ("evaluate hjb --episodes 1", "episodes"),
        ("train --steps many", "not a number of steps"),
        ("train --resume .", "not a run folder"),
        ("size --min-service 95", "from 0 to 1"),
        ("size --batteries ten", "'ten'"),
    ],
)
def test_mistakes_in_arguments(evswap, arguments, cause):
    assert evswap(*arguments.split()).refuses(cause)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("chargers =", "charges =", "did you mean 'chargers'"),
        ("5.68", "-5.68", "demand: must not be negative"),
        ("5.68", "nan", "demand"),
        ("3.01", "3,01", "line 4"),
        ('"exponential"', '"erlang"\nphases = 12', "834,451,800 states"),
    ],
)
def test_mistakes_in_a_scenario_file(evswap, tmp_path, old, new, cause):
    (tmp_path / "s.toml").write_text(SUMMER.replace(old, new))
    assert evswap("solve", "s.toml").refuses(cause)


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [("--help", {"torch", "numba"}), ("solve summer", {"torch"}), ("evaluate hjb off-peak random", {"torch"})],
)
def test_commands_load_only_what_they_need(arguments, absent):
    script = "import sys; from evswap_cli.main import run; assert not run(sys.argv[1:]); print(*sys.modules)"
    loaded = set(python("-c", script, *arguments.split()).split())
    assert "typer" in loaded
    assert not loaded & absent


def test_a_terminal_is_told_of_compilation_and_a_pipe_is_not(tmp_path):
    script = "import numpy; from evswap_baselines.mdp.states import _number; _number(*numpy.zeros((2, 1, 1), int))"
    ours, theirs = os.openpty()
    for name, stream in (("terminal", theirs), ("pipe", subprocess.PIPE)):
        fresh = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / name)}
        assert not subprocess.run([sys.executable, "-c", script], stderr=stream, env=fresh, check=True).stderr
    os.close(theirs)
    assert os.read(ours, 1000).count(b"Compiling") == 1
    os.close(ours)


def test_a_backtest_has_a_row_for_each_step(evswap):
    station, actual = (ROOT / "docs/example" / name for name in ("month.toml", "made-up-real-time.csv"))
    with pytest.warns(DataWarning):
        keys = load_scenario(station).to_dict() | {"horizon_hours": 48}
    keys["price"] = {"file": str(station.with_name("made-up-day-ahead.csv")), "add": 0.04}
    Path("s.json").write_text(json.dumps(keys))
    found = evswap("backtest", "s.json", "--actual", actual, "--json", "--csv", "b.csv", "--plot", "b.png").json
    steps = pd.read_csv("b.csv")
    assert (len(steps), steps["threshold"].min(), steps["threshold"].max()) == (192, 1, 11)
    assert [steps[f"{each['policy']}_cost_so_far"].iloc[-1] for each in found] == pytest.approx(
        [each["expected_cost"] for each in found]
    )
    assert imread("b.png").std() > 0.05
    assert evswap("backtest", "s.json", "--actual", actual, "--column", "price").refuses("unknown column 'price'")


def test_a_default_run_names_its_scenario(evswap):
    assert evswap("train", *TINY).out.startswith("summer: optimal cost 3,134.43")
