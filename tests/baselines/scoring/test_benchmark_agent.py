import json

import numpy as np
import pytest

from evswap_baselines import evaluate, make_policy, regret_map
from evswap_baselines.figures import threshold_figure
from evswap_gym import load_scenario
from stations import EXTRAS, LAWS, awkward


@pytest.mark.parametrize("name", ["summer", "premium", "spot", "spiky"])
def test_hjb_is_next_to_the_best_that_the_env_allows(name):
    assert 0 <= evaluate("hjb", name, "threshold").learning_gap_percent < 0.03
    assert 0 <= evaluate("hjb", name, "chargers").learning_gap_percent < 0.12


def test_the_instant_reading_keeps_its_cost():
    gaps = [evaluate("hjb-instant", "premium", mode).gap_percent for mode in ("threshold", "chargers")]
    assert gaps == pytest.approx([0.39, 0.89], abs=0.005)


@pytest.mark.parametrize("law", LAWS)
def test_looking_ahead_loses_nothing_to_the_instant_reading(law):
    scenario = awkward(law, **EXTRAS["all"])
    assert evaluate("hjb", scenario).expected_cost <= evaluate("hjb-instant", scenario).expected_cost * 1.0001


def test_the_band_holds_harmless_thresholds_and_no_real_mistake():
    regrets = regret_map(make_policy("hjb", "summer", "threshold"))
    night, evening = regrets.threshold_loss[[8, 68]]
    assert night[17] < 0.01 < 1 < evening[1]
    assert np.min(regrets.threshold_loss, axis=1) == pytest.approx(0)
    assert any("loses under" in text.get_text() for text in threshold_figure(regrets).legends[0].texts)


def test_past_the_solvers_limits_a_policy_is_still_simulated(evswap, tmp_path):
    huge = load_scenario("erlang5", batteries=200, chargers=150, horizon_hours=2)
    (tmp_path / "huge.json").write_text(json.dumps(huge.to_dict()))
    scores = evswap("evaluate", "--scenario", "huge.json", "--episodes", 20, "--json").json
    assert {each["method"] for each in scores} == {"simulated"}
    assert {each["gap"] for each in scores} == {None}
