"""`evswap reproduce`: the findings of the paper's section 6, on small stations."""

import contextlib
import io
import json

import pandas as pd
import pytest
from matplotlib.image import imread

from evswap_baselines.paper import EXPERIMENTS
from evswap_cli.main import run


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The output folder of a quick reproduction, with what the command printed in printed.json."""
    out = tmp_path_factory.mktemp("reproduction") / "paper"
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert run(["reproduce", "--quick", "--out", str(out), "--json"]) == 0
    (out / "printed.json").write_text(printed.getvalue())
    return out


def test_each_experiment_gives_a_table_and_a_picture(folder):
    assert len(json.loads((folder / "printed.json").read_text())) == 2 * len(EXPERIMENTS)
    for name in EXPERIMENTS:
        assert len(pd.read_csv(folder / f"{name}.csv")) > 0
        assert imread(folder / f"{name}.png").std() > 0.05


@pytest.mark.parametrize("name", ["summer", "summer-slow", "winter", "winter-slow"])
def test_the_thresholds_follow_the_certificates(folder, name):
    thresholds_by_verdict = pd.read_csv(folder / f"{name}.csv").groupby("certificate")["threshold"].agg(set)

    assert thresholds_by_verdict["shutdown"] == {24}
    assert thresholds_by_verdict.get("full", {1}) == {1}


def test_variability_lowers_the_cost_above_an_scv_of_1_and_hardly_matters_below(folder):
    costs = pd.read_csv(folder / "variability.csv").pivot(index="scv", columns="setting", values="optimal_cost")

    assert (costs.loc[1:].diff().dropna() < 0).all(axis=None)
    assert costs.loc[0.5].to_numpy() == pytest.approx(costs.loc[1].to_numpy(), rel=0.005)


def test_on_bimodal_charging_a_closer_model_gives_a_better_policy(folder):
    costs = pd.read_csv(folder / "bimodal.csv").pivot(index="scv", columns="model", values="cost_on_bimodal")

    assert (costs["bimodal"] <= costs["erlang-mixture"]).all()
    assert (costs["erlang-mixture"] < costs["exponential"]).all()


def test_earlier_results_are_not_overwritten(folder, evswap):
    assert evswap("reproduce", "summer", "--out", folder).refuses("exists")


def test_an_unknown_experiment_suggests_the_nearest(evswap):
    assert evswap("reproduce", "bimodl", "--out", "paper").refuses("did you mean 'bimodal'")
