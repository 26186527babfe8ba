"""Regimes, power limits, final costs and repeating horizons, against a separate implementation and the theory."""

import json
from pathlib import Path

import numpy as np
import pytest

from evswap_baselines import certify, evaluate, size_station, solve, stepped_optimum
from evswap_gym import InputError, TooLargeError, load_scenario
from stations import EXTRAS, LAWS, awkward, random_station

FOLDER = Path(__file__).with_name("extended")
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def reference(name):
    return load_scenario(name if name in ("spiky", "rush") else FOLDER / f"{name}.toml")


@pytest.mark.parametrize("name", [name for name in EXPECTED if name != "premium-repeat"])
def test_reference_values(name):
    scenario, expected = reference(name), EXPECTED[name]
    assert solve(scenario).optimal_cost == pytest.approx(expected["optimal_cost"], rel=1e-5)
    assert evaluate("always-on", scenario).expected_cost == pytest.approx(expected["always_on"], rel=1e-7)
    for mode, cost in expected["stepped_optimum"].items():
        assert stepped_optimum(scenario, mode) == pytest.approx(cost, rel=1e-7)


@pytest.mark.parametrize("law", LAWS)
def test_regimes_that_are_alike_change_nothing(law):
    alike = awkward(law, regimes={"transition": [[0.5, 0.2, 0.3]] * 3, "initial": [0.1, 0.2, 0.7]})
    assert solve(alike).optimal_cost == pytest.approx(solve(awkward(law)).optimal_cost, rel=2e-6)
    assert stepped_optimum(alike) == pytest.approx(stepped_optimum(awkward(law)), rel=1e-11)
    assert solve(alike).threshold(3, regime=2) == solve(awkward(law)).threshold(3)


@pytest.mark.parametrize("law", ["exponential", "looping", "bimodal"])
def test_regimes_that_never_change_are_separate_stations(law):
    keys = {"transition": [[1, 0], [0, 1]], "initial": [0.25, 0.75], "price_scale": [1, 0], "price_add": [0, 0.1]}
    apart = 0.25 * solve(awkward(law)).optimal_cost + 0.75 * solve(awkward(law, price=0.1)).optimal_cost
    assert solve(awkward(law, regimes=keys)).optimal_cost == pytest.approx(apart, rel=2e-6)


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
        assert np.diff(solution.marginal_costs(time, regime)).min(initial=0) > -1e-7
        charging = solution.allocation(time, regime)[:, 0] > 0
        assert np.array_equal(charging, np.arange(len(charging)) >= solution.threshold(time, regime))


def test_a_final_cost_above_the_penalty_is_not_called_a_threshold(evswap, tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(awkward(final_charge_cost=9).to_dict()))
    assert np.diff(solve("s.json").marginal_costs(9.9)).min() < 0
    assert "projected threshold" in evswap("solve", "s.json").out


@pytest.mark.parametrize("law", LAWS)
def test_a_constant_limit_is_fewer_chargers(law):
    limited, fewer = awkward(law, power_limit=119), awkward(law, chargers=2)
    assert solve(limited).optimal_cost == pytest.approx(solve(fewer).optimal_cost, rel=2e-6)
    for mode in ("chargers", "threshold", "phases"):
        assert stepped_optimum(limited, mode) == pytest.approx(stepped_optimum(fewer, mode), rel=1e-11)


@pytest.mark.parametrize("law", LAWS)
def test_below_one_charger_nothing_charges_and_the_final_cost_is_paid(law):
    solution = solve(awkward(law, power_limit=39, demand=0, initial_depleted=3, final_charge_cost=2.5))
    assert (solution.charging_cost, solution.lost_demand_cost) == pytest.approx((7.5, 0))
    assert [period.threshold for period in solution.schedule] == [5]


def test_on_a_grid_a_step_has_its_lowest_limit():
    brief = {"edges_hours": [0, 0.4, 0.41, 10], "values": [120, 0, 120]}
    whole = {"edges_hours": [0, 0.35, 0.7, 10], "values": [120, 0, 120]}
    costs = [solve(awkward("bimodal", power_limit=each)).optimal_cost for each in (brief, whole, 120)]
    assert costs[0] == costs[1] > costs[2]


@pytest.mark.parametrize("extra", ["regimes", "limit", "final"])
def test_certificates_are_not_claimed(extra):
    with pytest.raises(InputError, match="do not cover"):
        certify(awkward(**EXTRAS[extra]))


def test_the_repeating_reference():
    solution = solve(reference("premium-repeat"), repeat=True)
    assert solution.repeating_cost == pytest.approx(EXPECTED["premium-repeat"]["repeating_cost"], rel=1e-5)
    long = solve("premium")
    for time in np.arange(0.1, 24, 0.7):
        assert solution.threshold(time) == long.threshold(24 + time)


@pytest.mark.parametrize("extra", ["none", "all"])
@pytest.mark.parametrize("law", ["exponential", "hyperexponential", "discrete"])
def test_the_repeating_cost_is_what_one_more_cycle_adds(law, extra):
    def station(cycles):
        keys = EXTRAS[extra] | {"demand": {"values": [2, 5], "every_hours": 1.4}, "horizon_hours": 2.8 * cycles}
        keys |= {"power_limit": {"values": [120, 40], "every_hours": 0.7}} if extra == "all" else {}
        return awkward(law, price={"values": [0.05, 0.2], "every_hours": 0.7}, **keys)

    found, (shorter, longer) = solve(station(1), repeat=True), (solve(station(count)) for count in (80, 81))
    assert found.repeating_cost == pytest.approx(longer.optimal_cost - shorter.optimal_cost, rel=1e-5)
    assert found.repeating_lost_demand_cost == pytest.approx(
        longer.lost_demand_cost - shorter.lost_demand_cost, rel=2e-3
    )


def test_repeating_where_regimes_take_turns_or_never_meet():
    def cost(**keys):
        return solve(awkward(horizon_hours=0.35, demand=3, **{"price": 0.1} | keys), repeat=True).repeating_cost

    apart = {"transition": [[1, 0], [0, 1]], "initial": [0.5, 0.5], "price_add": [0, 0.1]}
    assert cost(regimes=apart) == pytest.approx((cost() + cost(price=0.2)) / 2, rel=1e-4)
    both = awkward(horizon_hours=0.7, demand=3, price={"values": [0.1, 0.2], "every_hours": 0.35})
    turns = {"transition": [[0, 1], [1, 0]], "price_add": [0, 0.1]}
    assert cost(regimes=turns) == pytest.approx(solve(both, repeat=True).repeating_cost / 2, rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"horizon_hours": 30}, "demand repeats every 24 h"),
        ({"price": {"weekdays": {"00:00": 0.1}, "weekends": {"00:00": 0.2}}}, "price repeats every 168 h"),
        ({"power_limit": {"values": [400, 800], "every_hours": 3.5}}, "power_limit repeats every 7 h"),
        ({"regimes": {"transition": [[0.5, 0.5]] * 2, "every_hours": 7}}, "regimes are drawn every 7 h"),
        ({"start": "2025-03-28", "timezone": "Europe/Berlin"}, "clocks change"),
        ({"dispatch": "grid", "step_hours": 0.35}, "a step every 0.35 h"),
    ],
)
def test_a_horizon_that_cannot_repeat(keys, cause):
    with pytest.raises(InputError, match=cause):
        solve(load_scenario("summer", **keys), repeat=True)


def test_sizing_in_the_long_run_gains_nothing_from_stock():
    quiet = awkward(horizon_hours=24, demand=0.1, price=0.1, initial_depleted=0)
    (once,), (for_ever,) = (size_station(quiet, [20], [3], repeat=repeat).sizes for repeat in (False, True))
    assert once.optimal_cost < 1e-6
    assert for_ever.optimal_cost == pytest.approx(24 * 0.1 * 0.1 * 40 * 0.8, rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"transition": [[0.5, 0.5]]}, "transition must be 1 by 1, but has 1 rows of 2"),
        ({"transition": [[0.5, 0.5], [0.5, 0.4]]}, "row 2 of transition must sum to 1, not 0.9"),
        ({"transition_by_hour": [[[1]]] * 23}, "24 matrices, not 23"),
        ({"transition_by_hour": [[[1]]] * 23 + [[[0.5]]]}, "row 1 of transition_by_hour at 23:00"),
        ({"transition": [[1]], "price_add": [0, 1]}, "price_add must have 1 entries"),
        ({"transition": [[1]], "every_hours": 0.5}, "whole number of 0.35 h steps"),
        ({"transition": [[1]], "initial": [0.5]}, "initial must sum to 1"),
        ({}, "give either transition"),
    ],
)
def test_mistakes_in_regimes_are_named(keys, cause):
    with pytest.raises(InputError, match=cause):
        awkward(regimes=keys)


def test_too_many_regimes():
    with pytest.raises(TooLargeError, match="at most 100"):
        awkward(regimes={"transition": np.eye(101).tolist()})
