"""The agents in the package score what the leaderboard and the README say."""

import re

import pandas as pd
import pytest

from evswap_agents import load_agent
from evswap_agents.loading import pretrained_names
from evswap_baselines import compare, evaluate, evaluate_suite
from evswap_gym import InputError, load_scenario
from stations import ROOT, awkward_station

ALL_SEEDS = pd.read_csv(ROOT / "docs/leaderboard/results.csv").query("algo == 'ppo'").set_index("scenario")
SHIPPED = ALL_SEEDS.query("seed == 0")
NEAR_TIES = 1e-3
"""In percent. Another processor may round a network's near-tie between two actions the other way."""


def readme_gaps(benchmark):
    """Return the best rule's gap and our agent's, as the README's table prints them in this benchmark's row."""
    (row,) = re.findall(rf"^\| \[{benchmark}\].*", (ROOT / "README.md").read_text(encoding="utf-8"), re.MULTILINE)
    return re.findall(r"([\d.]+)% \|", row)


def assert_rounds_to(printed, value, half_width=0.0):
    last_digit = 10.0 ** -len(printed.partition(".")[2])
    assert value == pytest.approx(float(printed), abs=last_digit / 2 + 2 * half_width)


def test_each_shipped_agent_is_on_the_leaderboard():
    published = sorted(name.replace("family train", "family") for name in SHIPPED.index)

    assert published == pretrained_names()
    assert len(published) == 17


@pytest.mark.parametrize("name", SHIPPED.query("method == 'exact'").index)
def test_an_agent_for_one_station_scores_as_published(name):
    score = evaluate(load_agent("ppo", name), name)

    assert score.action_mode == SHIPPED.loc[name, "action_mode"]
    assert score.gap_percent == pytest.approx(SHIPPED.loc[name, "gap_percent"], abs=NEAR_TIES)


@pytest.mark.parametrize("name", ["network-3", "network-10", pytest.param("network-100", marks=pytest.mark.slow)])
def test_an_agent_for_a_network_scores_as_published(name):
    score = evaluate(load_agent("ppo", name), episodes=50)

    assert score.expected_cost == pytest.approx(SHIPPED.loc[name, "expected_cost"], abs=3 * score.half_width + 1e-3)


def test_the_readmes_row_for_one_station_holds():
    rules_gap, our_gap = readme_gaps("One station")

    rule = evaluate("base-stock", "premium", "threshold")

    assert_rounds_to(rules_gap, rule.gap_percent)
    assert_rounds_to(our_gap, ALL_SEEDS.loc["premium", "gap_percent"].median())


def test_the_family_agent_scores_as_published_and_the_readmes_row_holds():
    rules_gap, our_gap = readme_gaps("Unseen stations")
    published = "family train", "test/median_gap_percent"

    agent, rule = evaluate_suite([load_agent("ppo:family"), "base-stock"], "test")

    assert agent.median_gap_percent == pytest.approx(SHIPPED.loc[published], abs=NEAR_TIES)
    assert_rounds_to(rules_gap, rule.median_gap_percent)
    assert_rounds_to(our_gap, ALL_SEEDS.loc[published].median())


def test_the_network_agent_lies_between_the_benchmark_and_the_rule_and_the_readmes_row_holds():
    rules_gap, our_gap = readme_gaps("Networks")

    benchmark, agent, rule = compare(["lagrangian", load_agent("ppo:network-10"), "uncoordinated"], episodes=100)

    assert benchmark.bound_gap_percent < agent.bound_gap_percent < 2 < rule.bound_gap_percent
    assert_rounds_to(rules_gap, rule.bound_gap_percent, half_width=100 * rule.half_width / rule.lower_bound)
    assert_rounds_to(our_gap, ALL_SEEDS.loc["network-10", "bound_gap_percent"].median())


@pytest.mark.parametrize("name", ["summer", "winter", "busy", "premium", "spot"])
def test_the_family_agent_plays_built_in_stations_that_it_never_saw(name):
    assert evaluate(load_agent("ppo:family"), name).gap_percent < 1


def test_the_family_agent_plays_another_size_horizon_and_currency():
    in_cents = {"charger_kw": 4100, "lost_swap_penalty": 100 * load_scenario("spot").lost_swap_penalty}
    scenario = load_scenario("spot", batteries=60, chargers=50, demand=28, horizon_hours=100, **in_cents)

    agent = evaluate(load_agent("ppo:family"), scenario)

    assert agent.gap_percent < evaluate("price-cutoff", scenario).gap_percent / 2


def test_the_family_agent_is_refused_a_station_with_several_phases():
    with pytest.raises(InputError, match="its charging is"):
        evaluate(load_agent("ppo:family"), "h2")


def test_an_agent_for_one_station_is_not_passed_off_on_another():
    with pytest.raises(InputError, match="ppo:NAME"):
        load_agent("ppo", awkward_station())


def test_observations_of_the_same_width_and_another_meaning_are_refused():
    with pytest.raises(InputError, match="mean something else"):
        evaluate(load_agent("ppo:spiky"), load_scenario("erlang3", horizon_hours=2))
