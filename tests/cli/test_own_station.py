"""A planner's path, on the made-up files of docs/example."""

import shutil

import pandas as pd
import pytest
from matplotlib.image import imread

from evswap_gym import load_scenario
from stations import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")


@pytest.fixture
def files(tmp_path):
    """A copy of the example folder, as files/ in the folder where commands run."""
    return shutil.copytree(ROOT / "docs/example", tmp_path / "files")


def test_inspect_finds_the_prices_that_pandas_does(evswap, files):
    per_mwh = pd.read_csv(files / "made-up-prices.csv", sep=";", decimal=",", skiprows=1).iloc[:, 1]

    found = evswap("inspect", "prices", "files/made-up-prices.csv", "--json").json

    assert found["count"] == len(per_mwh)
    assert found["mean_per_kwh"] == pytest.approx(per_mwh.mean() / 1000)


def test_inspect_finds_the_charging_times_that_pandas_does(evswap, files):
    minutes = pd.read_csv(files / "made-up-swaps.csv").iloc[:, 1]
    minutes = minutes[minutes > 0]

    found = evswap("inspect", "durations", "files/made-up-swaps.csv", "--json").json

    assert found["count"] == len(minutes)
    assert found["mean_hours"] == pytest.approx(minutes.mean() / 60)
    assert found["scv"] == pytest.approx(minutes.var(ddof=0) / minutes.mean() ** 2)


def test_the_lines_that_inspect_prints_make_the_scenario(evswap, files, monkeypatch):
    monkeypatch.chdir(files)
    pasted, _, _ = (files / "station.toml").read_text().partition("start =")
    inspections = {
        "prices": ["made-up-prices.csv", "--add", 0.04],
        "demand": ["made-up-swaps.csv"],
        "durations": ["made-up-swaps.csv", "--max-phases", 3],
    }

    for kind, arguments in inspections.items():
        printed = evswap("inspect", kind, *arguments, "--plot", f"{kind}.png").out
        pasted += printed.partition("this folder:\n")[2]
    (files / "pasted.toml").write_text(pasted)

    assert load_scenario("pasted.toml") == load_scenario("station.toml")
    assert all(imread(f"{kind}.png").std() > 0.05 for kind in inspections)


def test_a_run_opens_after_its_source_files_are_gone(evswap, files):
    briefly = ("--steps", 256, "--set", "n_envs=16", "--set", "n_steps=16", "--set", "batch_size=128")
    solved = evswap("solve", "files/station.toml", "--json").json
    trained = evswap("train", "--scenario", "files/station.toml", "--out", "run", "--json", *briefly).json
    shutil.rmtree(files)

    (score,) = evswap("evaluate", "run", "--json").json

    assert score["optimal_cost"] == solved["optimal_cost"]
    assert score["expected_cost"] == trained["expected_cost"]


def test_an_unclear_file_gets_a_question_that_a_flag_answers(evswap, tmp_path):
    (tmp_path / "prices.csv").write_text("time,price\n2024-05-13 00:00,50\n2024-05-13 01:00,70\n")

    asked = evswap("inspect", "prices", "prices.csv")
    answered = evswap("inspect", "prices", "prices.csv", "--unit", "p/kWh", "--json")

    assert asked.refuses("--unit")
    assert answered.json["mean_per_kwh"] == pytest.approx(0.6)
