"""Values from a separate implementation of the same model."""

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


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize("name", [slow(name) if name == "erlang5" else name for name in EXPECTED])
def test_optimal_cost(name):
    assert solve(name).optimal_cost == pytest.approx(EXPECTED[name]["optimal_cost"], rel=1e-6)


@pytest.mark.parametrize(("name", "rule"), RULES)
def test_simple_rules(name, rule):
    assert evaluate(rule.replace("_", "-"), name).expected_cost == pytest.approx(EXPECTED[name][rule], rel=1e-7)


@pytest.mark.parametrize(("name", "mode"), MODES)
def test_stepped_optimum(name, mode):
    assert stepped_optimum(name, mode) == pytest.approx(EXPECTED[name]["stepped_optimum"][mode], rel=1e-7)


def test_summer_threshold_and_split():
    solution = solve("summer")
    assert (round(solution.charging_cost), round(solution.lost_demand_cost)) == (2193, 941)
    assert [(each.start_hours, each.threshold) for each in solution.schedule[:3]] == [(0, 1), (15, 24), (20, 1)]
    ending = [each for each in solution.schedule if each.start_hours > 116]
    assert [each.threshold for each in ending] == list(range(2, 25))
    assert 117 < ending[0].start_hours < 117.5


@pytest.mark.parametrize(
    ("name", "costs", "split"),
    [
        ("summer", (3089.02, 3052.20, 2974.02, 2781.01), (1653, 1128)),
        ("busy", (9317.57, 9218.14, 8995.42, 8492.06), (5958, 2534)),
    ],
)
def test_balanced_hyperexponential(name, costs, split):
    for scv, cost in zip((2, 3, 5, 10), costs, strict=True):
        solution = solve(load_scenario(name, charging={"kind": "hyperexponential", "mean_hours": 0.78, "scv": scv}))
        assert solution.optimal_cost == pytest.approx(cost, abs=0.011)
    assert (round(solution.charging_cost), round(solution.lost_demand_cost)) == split


@pytest.mark.parametrize(
    ("name", "phases", "cost"),
    [("summer", 2, 3138.74), ("busy", 2, 9447.40), ("busy", 3, 9448.79), slow("busy", 5, 9447.06)],
)
def test_erlang(name, phases, cost):
    scenario = load_scenario(name, charging={"kind": "erlang", "phases": phases, "mean_hours": 0.78})
    assert solve(scenario).optimal_cost == pytest.approx(cost, abs=0.011)


@pytest.mark.parametrize(("scv", "cost"), [(2, 540.16), (4, 518.49), (6, 497.57), (8, 476.94), (10, 456.80)])
def test_grid_erlang_mixture(scv, cost):
    true = load_scenario("bimodal", charging={"kind": "bimodal", "mean_hours": 0.78, "scv": scv})
    assert solve(approximate(true, "erlang-mixture")).optimal_cost == pytest.approx(cost, abs=0.005)


def test_exponential_policy_on_the_bimodal_station():
    """The reference's 556.48 is met by a policy solved with a probability of 1 - exp(-step / mean) to finish in
    a step. That is not `grid-exponential`, whose probability is step / mean."""
    slower = {"kind": "exponential", "mean_hours": 0.195 / (1 - math.exp(-0.195 / 0.78))}
    policy = approximate_policy(load_scenario("grid-exponential", charging=slower), "bimodal")
    assert evaluate(policy, "bimodal").expected_cost == pytest.approx(556.48, abs=0.005)
    assert evaluate("hjb-exponential", "bimodal").expected_cost == pytest.approx(556.646, abs=0.001)


@pytest.mark.parametrize(
    ("name", "percent", "within"), [("premium", 5.5, 0.05), ("spot", 5.1, 0.05), ("premium-h2", 28, 0.5)]
)
def test_best_price_cutoff(name, percent, within):
    assert evaluate("price-cutoff", name).gap_percent == pytest.approx(percent, abs=within)
