"""The benchmark agent `hjb`, and the band of harmless thresholds around it."""

import json

import numpy as np
import pytest

from evswap_baselines import evaluate, make_policy, regret_map
from evswap_baselines.figures import threshold_figure
from evswap_gym import load_scenario
from stations import CHARGING_KINDS, EXTENSIONS, awkward_station


@pytest.mark.parametrize(("mode", "most_percent"), [("threshold", 0.03), ("chargers", 0.12)])
@pytest.mark.parametrize("name", ["summer", "premium", "spot", "spiky"])
def test_hjb_is_next_to_the_best_that_the_env_allows(name, mode, most_percent):
    assert 0 <= evaluate("hjb", name, mode).learning_gap_percent < most_percent


@pytest.mark.parametrize(("mode", "gap_percent"), [("threshold", 0.39), ("chargers", 0.89)])
def test_reading_the_threshold_at_each_steps_start_has_its_known_gap(mode, gap_percent):
    assert evaluate("hjb-instant", "premium", mode).gap_percent == pytest.approx(gap_percent, abs=0.005)


@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_looking_ahead_loses_nothing_to_that_reading(kind):
    scenario = awkward_station(kind, **EXTENSIONS["all"])

    looking_ahead = evaluate("hjb", scenario)
    instant = evaluate("hjb-instant", scenario)

    assert looking_ahead.expected_cost <= instant.expected_cost * 1.0001


def test_the_band_holds_harmless_thresholds_and_no_real_mistake():
    regrets = regret_map(make_policy("hjb", "summer", "threshold"))

    loss_at_two_in_the_night = regrets.threshold_loss[8]
    loss_in_the_evening_peak = regrets.threshold_loss[68]
    legend = threshold_figure(regrets).legends[0]
    assert loss_at_two_in_the_night[17] < 0.01
    assert loss_in_the_evening_peak[1] > 1
    assert np.min(regrets.threshold_loss, axis=1) == pytest.approx(0)
    assert any("loses under" in text.get_text() for text in legend.texts)


def test_past_the_solvers_limits_the_simple_rules_are_still_simulated(evswap, tmp_path):
    huge = load_scenario("erlang5", batteries=200, chargers=150, horizon_hours=2)
    (tmp_path / "huge.json").write_text(json.dumps(huge.to_dict()))

    scores = evswap("evaluate", "--scenario", "huge.json", "--episodes", 20, "--json").json

    assert {score["method"] for score in scores} == {"simulated"}
    assert {score["gap"] for score in scores} == {None}
