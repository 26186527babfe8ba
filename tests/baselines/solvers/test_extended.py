"""Regimes, power limits and final costs, against a separate implementation and the theory."""

import json
from pathlib import Path

import numpy as np
import pytest

from cases import named_cases
from evswap_baselines import certify, evaluate, solve, stepped_optimum
from evswap_gym import InputError, TooLargeError, load_scenario, scenario_names
from stations import CHARGING_KINDS, EXTENSIONS, awkward_station, random_station

FOLDER = Path(__file__).with_name("extended")
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def reference_scenario(name):
    if name in scenario_names():
        return load_scenario(name)
    return load_scenario(FOLDER / f"{name}.toml")


@pytest.mark.parametrize("name", [name for name in EXPECTED if name != "premium-repeat"])
def test_the_optima_and_a_rule_meet_a_separate_implementation(name):
    scenario = reference_scenario(name)
    expected = EXPECTED[name]

    assert solve(scenario).optimal_cost == pytest.approx(expected["optimal_cost"], rel=1e-5)
    assert evaluate("always-on", scenario).expected_cost == pytest.approx(expected["always_on"], rel=1e-7)
    for mode, cost in expected["stepped_optimum"].items():
        assert stepped_optimum(scenario, mode) == pytest.approx(cost, rel=1e-7)


@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_regimes_that_are_alike_change_nothing(kind):
    plain = awkward_station(kind)
    alike = awkward_station(kind, regimes={"transition": [[0.5, 0.2, 0.3]] * 3, "initial": [0.1, 0.2, 0.7]})

    assert solve(alike).optimal_cost == pytest.approx(solve(plain).optimal_cost, rel=2e-6)
    assert stepped_optimum(alike) == pytest.approx(stepped_optimum(plain), rel=1e-11)
    assert solve(alike).threshold(3, regime=2) == solve(plain).threshold(3)


@pytest.mark.parametrize("kind", ["exponential", "looping", "bimodal"])
def test_regimes_that_never_change_are_separate_stations(kind):
    regimes = {"transition": [[1, 0], [0, 1]], "initial": [0.25, 0.75], "price_scale": [1, 0], "price_add": [0, 0.1]}
    first_cost = solve(awkward_station(kind)).optimal_cost
    second_cost = solve(awkward_station(kind, price=0.1)).optimal_cost

    together = solve(awkward_station(kind, regimes=regimes))

    assert together.optimal_cost == pytest.approx(0.25 * first_cost + 0.75 * second_cost, rel=2e-6)


@pytest.mark.parametrize("seed", range(12))
def test_each_regimes_optimum_is_a_threshold(seed):
    generator = np.random.default_rng(seed)
    regimes = {
        "transition": generator.dirichlet(np.ones(3), 3).tolist(),
        "price_scale": generator.uniform(0.2, 3, 3).tolist(),
        "demand_scale": generator.uniform(0.2, 2, 3).tolist(),
        "every_hours": 0.75,
    }
    limit = {"values": generator.integers(1, 9, 5).tolist(), "every_hours": 1.3}

    solution = solve(random_station(seed, regimes=regimes, power_limit=limit, final_charge_cost=seed % 3))

    for time, regime in zip(generator.uniform(0, 12, 15), [0, 1, 2] * 5, strict=True):
        charges = solution.allocation(time, regime)[:, 0] > 0
        depleted = np.arange(len(charges))
        assert np.diff(solution.marginal_costs(time, regime)).min(initial=0) > -1e-7
        assert np.array_equal(charges, depleted >= solution.threshold(time, regime))


def test_with_a_final_cost_above_the_penalty_the_optimum_is_not_called_a_threshold(evswap, tmp_path):
    station = awkward_station(final_charge_cost=9)
    (tmp_path / "station.json").write_text(json.dumps(station.to_dict()))

    printed = evswap("solve", "station.json").out

    assert np.diff(solve("station.json").marginal_costs(9.9)).min() < 0
    assert "projected threshold" in printed


@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_a_constant_limit_is_the_same_as_fewer_chargers(kind):
    limited = awkward_station(kind, power_limit=119)
    fewer = awkward_station(kind, chargers=2)

    assert solve(limited).optimal_cost == pytest.approx(solve(fewer).optimal_cost, rel=2e-6)
    for mode in ("chargers", "threshold", "phases"):
        assert stepped_optimum(limited, mode) == pytest.approx(stepped_optimum(fewer, mode), rel=1e-11)


@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_below_one_charger_nothing_charges_and_the_final_cost_is_paid(kind):
    station = awkward_station(kind, power_limit=39, demand=0, initial_depleted=3, final_charge_cost=2.5)

    solution = solve(station)

    assert solution.charging_cost == pytest.approx(3 * 2.5)
    assert solution.lost_demand_cost == pytest.approx(0)
    assert [period.threshold for period in solution.schedule] == [station.batteries + 1]


def test_on_a_grid_a_step_has_its_lowest_limit():
    def optimal_cost(limit):
        return solve(awkward_station("bimodal", power_limit=limit)).optimal_cost

    brief_cut = optimal_cost({"edges_hours": [0, 0.4, 0.41, 10], "values": [120, 0, 120]})
    cut_for_the_whole_step = optimal_cost({"edges_hours": [0, 0.35, 0.7, 10], "values": [120, 0, 120]})

    assert brief_cut == cut_for_the_whole_step
    assert brief_cut > optimal_cost(120)


@pytest.mark.parametrize("extension", ["regimes", "limit", "final"])
def test_the_papers_certificates_are_not_claimed_for_an_extension(extension):
    with pytest.raises(InputError, match="do not cover"):
        certify(awkward_station(**EXTENSIONS[extension]))


@named_cases(
    ("regimes", "cause"),
    {
        "a matrix that is not square": ({"transition": [[0.5, 0.5]]}, "transition must be 1 by 1, but has 1 rows of 2"),
        "a row short of 1": ({"transition": [[0.5, 0.5], [0.5, 0.4]]}, "row 2 of transition must sum to 1, not 0.9"),
        "an hour missing": ({"transition_by_hour": [[[1]]] * 23}, "24 matrices, not 23"),
        "an hour's row short of 1": (
            {"transition_by_hour": [[[1]]] * 23 + [[[0.5]]]},
            "row 1 of transition_by_hour at 23:00",
        ),
        "too many prices": ({"transition": [[1]], "price_add": [0, 1]}, "price_add must have 1 entries"),
        "draws inside a step": ({"transition": [[1]], "every_hours": 0.5}, "whole number of 0.35 h steps"),
        "a start short of 1": ({"transition": [[1]], "initial": [0.5]}, "initial must sum to 1"),
        "no matrix": ({}, "give either transition"),
    },
)
def test_a_mistake_in_the_regimes_is_named(regimes, cause):
    with pytest.raises(InputError, match=cause):
        awkward_station(regimes=regimes)


def test_too_many_regimes_are_refused():
    with pytest.raises(TooLargeError, match="at most 100"):
        awkward_station(regimes={"transition": np.eye(101).tolist()})
