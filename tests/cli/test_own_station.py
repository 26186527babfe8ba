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
    return shutil.copytree(ROOT / "docs/example", tmp_path / "files")


def test_inspect_agrees_with_pandas(evswap, files):
    prices = pd.read_csv(files / "made-up-prices.csv", sep=";", decimal=",", skiprows=1).iloc[:, 1]
    found = evswap("inspect", "prices", "files/made-up-prices.csv", "--json").json
    assert (found["count"], found["mean_per_kwh"]) == pytest.approx((len(prices), prices.mean() / 1000))
    minutes = pd.read_csv(files / "made-up-swaps.csv").iloc[:, 1].loc[lambda each: each > 0]
    found = evswap("inspect", "durations", "files/made-up-swaps.csv", "--json").json
    expected = len(minutes), minutes.mean() / 60, minutes.var(ddof=0) / minutes.mean() ** 2
    assert (found["count"], found["mean_hours"], found["scv"]) == pytest.approx(expected)


def test_the_lines_that_inspect_prints_make_the_scenario(evswap, files, monkeypatch):
    monkeypatch.chdir(files)
    text = (files / "station.toml").read_text().partition("start =")[0]
    for kind, *flags in (
        ("prices", "made-up-prices.csv", "--add", 0.04),
        ("demand", "made-up-swaps.csv"),
        ("durations", "made-up-swaps.csv", "--max-phases", 3),
    ):
        text += evswap("inspect", kind, *flags, "--plot", f"{kind}.png").out.partition("this folder:\n")[2]
        assert imread(f"{kind}.png").std() > 0.05
    (files / "pasted.toml").write_text(text)
    assert load_scenario("pasted.toml") == load_scenario("station.toml")


def test_a_run_opens_after_its_source_files_are_gone(evswap, files):
    optimum = evswap("solve", "files/station.toml", "--json").json["optimal_cost"]
    tiny = ("--steps", 256, "--set", "n_envs=16", "--set", "n_steps=16", "--set", "batch_size=128")
    trained = evswap("train", "--scenario", "files/station.toml", "--out", "run", "--json", *tiny).json
    shutil.rmtree(files)
    (score,) = evswap("evaluate", "run", "--json").json
    assert (score["optimal_cost"], score["expected_cost"]) == (optimum, trained["expected_cost"])


def test_an_unclear_file_gets_a_question(evswap, tmp_path):
    (tmp_path / "p.csv").write_text("time,price\n2024-05-13 00:00,50\n2024-05-13 01:00,70\n")
    assert evswap("inspect", "prices", "p.csv").refuses("--unit")
    assert evswap("inspect", "prices", "p.csv", "--unit", "p/kWh", "--json").json["mean_per_kwh"] == pytest.approx(0.6)
