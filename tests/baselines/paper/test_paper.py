import pandas as pd
import pytest
from matplotlib.image import imread

from evswap_baselines.paper import EXPERIMENTS


def test_quick_reproduction_shows_the_papers_findings(evswap, tmp_path):
    assert len(evswap("reproduce", "--quick", "--out", "paper", "--json").json) == 2 * len(EXPERIMENTS)
    tables = {name: pd.read_csv(tmp_path / f"paper/{name}.csv") for name in EXPERIMENTS}
    assert all(imread(tmp_path / f"paper/{name}.png").std() > 0.05 for name in EXPERIMENTS)

    for name in ("summer", "summer-slow", "winter", "winter-slow"):
        by_verdict = tables[name].groupby("certificate")["threshold"].agg(set)
        assert by_verdict["shutdown"] == {24}
        assert by_verdict.get("full", {1}) == {1}

    costs = tables["variability"].pivot(index="scv", columns="setting", values="optimal_cost")
    assert (costs.loc[1:].diff().dropna() < 0).all(axis=None)
    assert costs.loc[0.5].to_numpy() == pytest.approx(costs.loc[1].to_numpy(), rel=0.005)

    played = tables["bimodal"].pivot(index="scv", columns="model", values="cost_on_bimodal")
    assert (played["bimodal"] <= played["erlang-mixture"]).all()
    assert (played["erlang-mixture"] < played["exponential"]).all()

    assert evswap("reproduce", "summer", "--out", "paper").refuses("exists")
    assert evswap("reproduce", "bimodl", "--out", "other").refuses("did you mean 'bimodal'")
