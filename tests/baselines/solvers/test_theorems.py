"""The paper's results on seeded random stations. With μ ≠ 1, its K becomes Kμ and its e becomes e / μ."""

import math

import numpy as np
import pytest

from evswap_baselines import certify, solve
from evswap_gym import Function, InputError, load_scenario
from evswap_gym.simulation.station import station_of
from stations import random_station

TIMES = np.arange(0.1, 12, 0.25)
SLACK = 1e-6

seeded = pytest.mark.parametrize("seed", range(12))


def solved(scenario):
    return solve(scenario, tolerance=1e-9)


def marginals(solution):
    return np.array([solution.marginal_costs(time) for time in TIMES])


def thresholds(solution):
    return np.array([solution.threshold(time) for time in TIMES])


@seeded
def test_lemma_1_marginal_costs_rise_from_zero_to_the_penalty(seed):
    scenario = random_station(seed)
    bounded = np.pad(marginals(solved(scenario)), ((0, 0), (1, 1)))
    bounded[:, -1] = scenario.lost_swap_penalty
    assert np.diff(bounded).min() >= -SLACK


@seeded
def test_lemma_2_bounds_their_differences(seed):
    scenario = random_station(seed)
    station, batteries = station_of(scenario), scenario.batteries
    demand_left = (station.expected_arrivals - station.demand.integral(TIMES))[:, None]
    quiet = np.exp(-demand_left - scenario.chargers / scenario.charging.mean_hours * (12 - TIMES[:, None]))
    needed = batteries - np.arange(2, batteries + 1) + 1
    bound = scenario.lost_swap_penalty * quiet * demand_left**needed / [math.factorial(k) for k in needed]
    assert bound.max() > 100 * SLACK
    assert (np.diff(marginals(solved(scenario))) >= bound - SLACK).all()


@seeded
def test_theorem_1_the_optimum_is_a_threshold(seed):
    scenario = random_station(seed)
    solution, levels = solved(scenario), np.arange(1, scenario.batteries + 1)
    gain = marginals(solution) / scenario.charging.mean_hours - station_of(scenario).charger_cost.at(TIMES)[:, None]
    clear = np.abs(gain) > 1e-3
    assert np.array_equal((gain > 0)[clear], (levels >= thresholds(solution)[:, None])[clear])
    chargers = np.array([solution.allocation(time)[1:, 0] for time in TIMES])
    assert np.array_equal(chargers[clear], ((gain > 0) * np.minimum(levels, scenario.chargers))[clear])


@seeded
def test_corollary_1_the_threshold_rises_while_the_price_does(seed):
    rising = {"values": sorted(random_station(seed).price.values), "every_hours": 3}
    scenario = random_station(seed, price=rising)
    found = thresholds(solved(scenario))
    assert (np.diff(found) >= 0).all()
    assert certify(scenario).threshold_rises
    assert not certify(random_station(seed, price={"values": [2, 1], "every_hours": 6})).threshold_rises


@seeded
@pytest.mark.parametrize("resource", ["batteries", "chargers"])
def test_proposition_2_and_theorem_3_more_capacity_charges_later(seed, resource):
    scenario = random_station(seed)
    base, larger = (solved(scenario), solved(load_scenario(scenario, **{resource: getattr(scenario, resource) + 1})))
    assert (marginals(larger)[:, : scenario.batteries] <= marginals(base) + SLACK).all()
    assert (thresholds(larger) >= thresholds(base)).all()


@seeded
def test_theorem_4_earlier_cycles_charge_sooner(seed):
    solution = solved(random_station(seed))  # its schedules repeat every 4 hours, which is 16 of the times
    assert (marginals(solution)[:-16] >= marginals(solution)[16:] - SLACK).all()
    assert (thresholds(solution)[:-16] <= thresholds(solution)[16:]).all()


def test_a_certificate_never_contradicts_the_solver():
    hours_proved = {"shutdown": 0.0, "full": 0.0, "unproven": 0.0}
    for seed in range(150):
        generator, base = np.random.default_rng(seed), random_station(seed)
        worth = base.lost_swap_penalty / base.charging.mean_hours
        prices = generator.choice([-0.3, 0.0, 0.1, 0.3, 0.6, 0.9, 1.0, 1.5], 7) * worth
        demand = {"values": generator.choice([0, 2, 5, 9], 5).tolist(), "every_hours": 1.3}
        scenario = random_station(seed, price={"values": prices.tolist(), "every_hours": 1.5}, demand=demand)
        solution, cost = solved(scenario), station_of(scenario).charger_cost
        for period in certify(scenario).periods:
            hours_proved[period.verdict] += period.end_hours - period.start_hours
            for time in np.linspace(period.start_hours + 1e-3, period.end_hours - 1e-3, 5):
                gain = solution.marginal_costs(time) / base.charging.mean_hours - cost.at(np.array([time]))
                assert period.verdict != "full" or gain.min() > -SLACK
                assert period.verdict != "shutdown" or gain.max() < SLACK
    assert min(hours_proved.values()) > 200


def test_summer_is_certified_but_for_the_end_and_winter_in_part():
    def unproven(name):
        return [(each.start_hours, each.end_hours) for each in certify(name).periods if each.verdict == "unproven"]

    assert unproven("summer") == [(116, 120)]
    assert unproven("winter")[:2] == [(0, 8), (20, 32)]


def test_theorem_2_allows_a_slow_fall():
    def holds(slope):
        keys = {"batteries": 2, "chargers": 1, "horizon_hours": 1, "demand": 1}
        price = Function(lambda time: 1 - slope * min(time, 0.5))
        return certify(random_station(0, price=price, **keys)).threshold_rises

    assert holds(0.01)
    assert not holds(1.5)


def test_certificates_are_for_exponential_charging():
    with pytest.raises(InputError, match="exponential"):
        certify("h2")
