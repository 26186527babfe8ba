"""The paper's results on seeded random stations. With μ ≠ 1, its K becomes Kμ and its e becomes e / μ."""

from collections import Counter

import numpy as np
import pytest
from scipy.special import factorial

from evswap_baselines import certify, solve
from evswap_gym import Function, InputError, load_scenario
from evswap_gym.simulation.station import station_of
from stations import random_station

TIMES = np.arange(0.1, 12, 0.25)
SLACK = 1e-6

on_random_stations = pytest.mark.parametrize("seed", range(12))


def solve_precisely(scenario):
    return solve(scenario, tolerance=1e-9)


def marginal_costs(solution):
    """Return Δ_i(t), with a row for each of the times and a column for each i from 1 to N."""
    return np.array([solution.marginal_costs(time) for time in TIMES])


def thresholds(solution):
    return np.array([solution.threshold(time) for time in TIMES])


@on_random_stations
def test_lemma_1_marginal_costs_rise_from_zero_to_the_penalty(seed):
    scenario = random_station(seed)

    found = marginal_costs(solve_precisely(scenario))

    assert np.diff(found, prepend=0, append=scenario.lost_swap_penalty).min() >= -SLACK


@on_random_stations
def test_lemma_2_bounds_how_fast_they_rise(seed):
    scenario = random_station(seed)
    station = station_of(scenario)
    arrivals_left = (station.expected_arrivals - station.demand.integral(TIMES))[:, None]
    most_charges_left = scenario.chargers / scenario.charging.mean_hours * (scenario.horizon_hours - TIMES[:, None])
    arrivals_to_run_out = scenario.batteries - np.arange(2, scenario.batteries + 1) + 1
    probability = np.exp(-arrivals_left - most_charges_left) * arrivals_left**arrivals_to_run_out
    bound = scenario.lost_swap_penalty * probability / factorial(arrivals_to_run_out)

    rises = np.diff(marginal_costs(solve_precisely(scenario)))

    assert bound.max() > 100 * SLACK
    assert (rises >= bound - SLACK).all()


@on_random_stations
def test_theorem_1_the_optimum_is_a_threshold(seed):
    scenario = random_station(seed)
    depleted = np.arange(1, scenario.batteries + 1)
    charger_costs = station_of(scenario).charger_cost.at(TIMES)[:, None]

    solution = solve_precisely(scenario)

    gain = marginal_costs(solution) / scenario.charging.mean_hours - charger_costs
    pays = gain > 0
    is_clear = np.abs(gain) > 1e-3
    from_the_threshold_on = depleted >= thresholds(solution)[:, None]
    chargers = np.array([solution.allocation(time)[1:, 0] for time in TIMES])
    all_that_can_run = np.minimum(depleted, scenario.chargers)
    assert np.array_equal(pays[is_clear], from_the_threshold_on[is_clear])
    assert np.array_equal(chargers[is_clear], np.where(pays, all_that_can_run, 0)[is_clear])


@on_random_stations
def test_corollary_1_the_threshold_rises_while_the_price_does(seed):
    rising = random_station(seed, price={"values": sorted(random_station(seed).price.values), "every_hours": 3})
    falling = random_station(seed, price={"values": [2, 1], "every_hours": 6})

    assert (np.diff(thresholds(solve_precisely(rising))) >= 0).all()
    assert certify(rising).threshold_rises
    assert not certify(falling).threshold_rises


@on_random_stations
@pytest.mark.parametrize("resource", ["batteries", "chargers"])
def test_proposition_2_and_theorem_3_more_capacity_charges_later(seed, resource):
    scenario = random_station(seed)
    with_one_more = load_scenario(scenario, **{resource: getattr(scenario, resource) + 1})

    smaller = solve_precisely(scenario)
    larger = solve_precisely(with_one_more)

    assert (marginal_costs(larger)[:, : scenario.batteries] <= marginal_costs(smaller) + SLACK).all()
    assert (thresholds(larger) >= thresholds(smaller)).all()


@on_random_stations
def test_theorem_4_earlier_cycles_charge_sooner(seed):
    cycle = 16  # the schedules repeat every 4 hours, which is this many of the times

    solution = solve_precisely(random_station(seed))

    assert (marginal_costs(solution)[:-cycle] >= marginal_costs(solution)[cycle:] - SLACK).all()
    assert (thresholds(solution)[:-cycle] <= thresholds(solution)[cycle:]).all()


def station_with_edge_cases(seed):
    """Return a random station with hours of no demand, and prices at and beyond both ends of the theorems' range."""
    generator = np.random.default_rng(seed)
    plain = random_station(seed)
    break_even_price = plain.lost_swap_penalty / plain.charging.mean_hours
    prices = generator.choice([-0.3, 0.0, 0.1, 0.3, 0.6, 0.9, 1.0, 1.5], 7) * break_even_price
    demand = {"values": generator.choice([0, 2, 5, 9], 5).tolist(), "every_hours": 1.3}
    return random_station(seed, price={"values": prices.tolist(), "every_hours": 1.5}, demand=demand)


def test_a_certificate_never_contradicts_the_solver():
    hours_by_verdict = Counter()

    for scenario in map(station_with_edge_cases, range(150)):
        solution = solve_precisely(scenario)
        charger_cost = station_of(scenario).charger_cost
        for period in certify(scenario).periods:
            hours_by_verdict[period.verdict] += period.end_hours - period.start_hours
            for time in np.linspace(period.start_hours + 1e-3, period.end_hours - 1e-3, 5):
                gain = solution.marginal_costs(time) / scenario.charging.mean_hours - charger_cost.at(np.array([time]))
                if period.verdict == "full":
                    assert gain.min() > -SLACK
                if period.verdict == "shutdown":
                    assert gain.max() < SLACK

    assert set(hours_by_verdict) == {"shutdown", "full", "unproven"}
    assert min(hours_by_verdict.values()) > 200


def unproven_hours(name):
    return [(each.start_hours, each.end_hours) for each in certify(name).periods if each.verdict == "unproven"]


def test_summer_is_certified_but_for_its_end():
    assert unproven_hours("summer") == [(116, 120)]


def test_winters_nights_are_not_certified():
    assert unproven_hours("winter")[:2] == [(0, 8), (20, 32)]


@pytest.mark.parametrize(("fall_per_hour", "is_certified"), [(0.01, True), (1.5, False)])
def test_theorem_2_allows_the_price_to_fall_slowly(fall_per_hour, is_certified):
    price = Function(lambda time: 1 - fall_per_hour * min(time, 0.5))
    scenario = random_station(0, price=price, batteries=2, chargers=1, horizon_hours=1, demand=1)

    assert certify(scenario).threshold_rises == is_certified


def test_certificates_are_only_for_exponential_charging():
    with pytest.raises(InputError, match="exponential"):
        certify("h2")
