"""The built-in scenarios against values from a separate implementation of the same model."""

import json
import math
from pathlib import Path

import pytest

from evswap_baselines import approximate_policy, evaluate, solve, stepped_optimum
from evswap_baselines.policies.approximation import approximate
from evswap_gym import load_scenario

EXPECTED = json.loads(Path(__file__).with_name("expected.json").read_text())
RULES = [(name, rule) for name in EXPECTED for rule in ("always_on", "never", "off_peak") if rule in EXPECTED[name]]
MODES = [(name, mode) for name in EXPECTED for mode in EXPECTED[name].get("stepped_optimum", ())]
QUICK_SCENARIOS = [name for name in EXPECTED if name != "erlang5"]


def slow(*arguments):
    return pytest.param(*arguments, marks=pytest.mark.slow)


def with_charging(name, **charging):
    """Return a built-in scenario with another distribution of the same mean."""
    return load_scenario(name, charging={"mean_hours": 0.78, **charging})


@pytest.mark.parametrize("name", [*QUICK_SCENARIOS, slow("erlang5")])
def test_the_optimal_cost_is_met(name):
    assert solve(name).optimal_cost == pytest.approx(EXPECTED[name]["optimal_cost"], rel=1e-6)


@pytest.mark.parametrize(("name", "rule"), RULES)
def test_a_simple_rules_cost_is_met(name, rule):
    score = evaluate(rule.replace("_", "-"), name)

    assert score.expected_cost == pytest.approx(EXPECTED[name][rule], rel=1e-7)


@pytest.mark.parametrize(("name", "mode"), MODES)
def test_the_stepped_optimum_is_met(name, mode):
    assert stepped_optimum(name, mode) == pytest.approx(EXPECTED[name]["stepped_optimum"][mode], rel=1e-7)


def test_summer_splits_its_cost_as_the_paper_does():
    solution = solve("summer")

    assert round(solution.charging_cost) == 2193
    assert round(solution.lost_demand_cost) == 941


def test_summer_stops_for_the_peak_and_winds_down_at_the_end():
    schedule = solve("summer").schedule

    first_day = [(period.start_hours, period.threshold) for period in schedule[:3]]
    last_evening = [period for period in schedule if period.start_hours > 116]
    assert first_day == [(0, 1), (15, 24), (20, 1)]
    assert [period.threshold for period in last_evening] == list(range(2, 25))
    assert 117 < last_evening[0].start_hours < 117.5


@pytest.mark.parametrize(
    ("name", "cost_by_scv"),
    [
        ("summer", {2: 3089.02, 3: 3052.20, 5: 2974.02, 10: 2781.01}),
        ("busy", {2: 9317.57, 3: 9218.14, 5: 8995.42, 10: 8492.06}),
    ],
    ids=["summer", "busy"],
)
def test_the_cost_falls_with_the_scv_of_hyperexponential_charging(name, cost_by_scv):
    found = {scv: solve(with_charging(name, kind="hyperexponential", scv=scv)).optimal_cost for scv in cost_by_scv}

    assert found == pytest.approx(cost_by_scv, abs=0.011)


@pytest.mark.parametrize(("name", "charging_cost", "lost_demand_cost"), [("summer", 1653, 1128), ("busy", 5958, 2534)])
def test_the_cost_at_an_scv_of_10_has_its_split(name, charging_cost, lost_demand_cost):
    solution = solve(with_charging(name, kind="hyperexponential", scv=10))

    assert round(solution.charging_cost) == charging_cost
    assert round(solution.lost_demand_cost) == lost_demand_cost


@pytest.mark.parametrize(
    ("name", "phases", "cost"),
    [("summer", 2, 3138.74), ("busy", 2, 9447.40), ("busy", 3, 9448.79), slow("busy", 5, 9447.06)],
)
def test_the_cost_of_erlang_charging_is_met(name, phases, cost):
    solution = solve(with_charging(name, kind="erlang", phases=phases))

    assert solution.optimal_cost == pytest.approx(cost, abs=0.011)


@pytest.mark.parametrize(("scv", "cost"), [(2, 540.16), (4, 518.49), (6, 497.57), (8, 476.94), (10, 456.80)])
def test_the_cost_of_an_erlang_mixture_on_the_grid_is_met(scv, cost):
    mixture = approximate(with_charging("bimodal", kind="bimodal", scv=scv), "erlang-mixture")

    assert solve(mixture).optimal_cost == pytest.approx(cost, abs=0.005)


def test_the_cost_of_an_exponential_policy_on_the_bimodal_station_is_met():
    """The reference's 556.48 is for a policy solved with a probability of 1 - exp(-step / mean) to finish in a step.

    That is not `grid-exponential`, whose probability is step / mean.
    """
    slower = with_charging("grid-exponential", kind="exponential", mean_hours=0.195 / (1 - math.exp(-0.195 / 0.78)))

    as_the_reference = evaluate(approximate_policy(slower, "bimodal"), "bimodal")
    as_built_in = evaluate("hjb-exponential", "bimodal")

    assert as_the_reference.expected_cost == pytest.approx(556.48, abs=0.005)
    assert as_built_in.expected_cost == pytest.approx(556.646, abs=0.001)


@pytest.mark.parametrize(
    ("name", "gap_percent", "rounding"), [("premium", 5.5, 0.05), ("spot", 5.1, 0.05), ("premium-h2", 28, 0.5)]
)
def test_the_best_price_cutoff_has_its_gap(name, gap_percent, rounding):
    assert evaluate("price-cutoff", name).gap_percent == pytest.approx(gap_percent, abs=rounding)
