"""The base-stock rule has the best numbers, against a rule that is written out here and tried with them all."""

import itertools

import numpy as np
import pytest

from evswap_baselines import compare, evaluate, make_policy, tabular_mdp
from evswap_baselines.policies import tuning
from evswap_gym import load_scenario
from evswap_gym.simulation.station import station_of
from stations import EXTENSIONS, awkward_station


def cost_of_rule(station, model, mode, cutoff, stock, gain):
    batteries = station.batteries
    short = np.maximum(stock - (batteries - model.phase_counts.sum(axis=1)), 0)
    on, above = {
        "chargers": (station.chargers, np.minimum(gain * short, station.chargers)),
        "threshold": (0, batteries - stock),
        "phases": (len(model.actions) - 1, np.where(short > 0, len(model.actions) - 1, 0)),
    }[mode]
    prices = station_of(station).observed_charger_cost[:, model.regimes]
    table = np.where(prices <= cutoff + 1e-9, on, above)
    return evaluate(model.policy(table)).expected_cost


@pytest.mark.parametrize(
    ("kind", "extension", "mode"),
    [
        ("exponential", "none", "chargers"),
        ("exponential", "none", "threshold"),
        ("looping", "none", "phases"),
        ("bimodal", "none", "chargers"),
        ("exponential", "all", "chargers"),
    ],
)
def test_no_other_numbers_cost_less(kind, extension, mode):
    station = awkward_station(kind, **EXTENSIONS[extension] | {"lost_swap_penalty": 9, "horizon_hours": 4.2})
    model = tabular_mdp(station, mode)
    cutoffs = [-np.inf, *np.unique(station_of(station).observed_charger_cost)]
    gains = (1, 2, 4, station.chargers) if mode == "chargers" else (1,)

    score = evaluate("base-stock", station, mode)

    numbers = itertools.product(cutoffs, range(station.batteries + 1), gains)
    assert score.expected_cost == pytest.approx(min(cost_of_rule(station, model, mode, *each) for each in numbers))


@pytest.mark.parametrize(
    ("name", "numbers", "gap_percent"), [("premium", (8, 4), 2.104), ("premium-h2", (12, 1), 4.202)]
)
def test_the_standard_tasks_have_the_reference_numbers(name, numbers, gap_percent):
    policy = make_policy("base-stock", name)

    assert (policy.stock, policy.gain) == numbers
    assert evaluate(policy).learning_gap_percent == pytest.approx(gap_percent, abs=1e-3)


@pytest.mark.parametrize("mode", ["chargers", "threshold"])
def test_the_searches_of_large_stations_find_what_trying_all_does(mode):
    prices = {"values": np.random.default_rng(0).uniform(0.05, 0.4, 24).tolist(), "every_hours": 1}
    station = station_of(load_scenario("premium", horizon_hours=24, price=prices))
    gains = [1, 2, 4, 20]

    found = [
        tuning._search_few_states(station, mode, gains, at_once=25),
        tuning._search_few_states(station, mode, gains, at_once=6),
        tuning._search_downhill(station, mode, gains),
    ]

    best, *others = (evaluate(tuning.BaseStockPolicy(station, mode, *numbers)).expected_cost for numbers in found)
    assert others == pytest.approx([best, best], rel=2e-3)


@pytest.mark.parametrize("mode", ["chargers", "threshold", "phases", "power"])
def test_it_plays_as_it_is_scored_and_is_never_worse_than_the_price_cutoff(mode):
    station = awkward_station("erlang", **EXTENSIONS["all"] | {"lost_swap_penalty": 9})

    rule, cutoff = compare(["base-stock", "price-cutoff"], station, mode, episodes=3000)

    assert rule.expected_cost <= cutoff.expected_cost + 1e-9
    assert rule.simulated_cost.mean == pytest.approx(rule.expected_cost, abs=2 * rule.simulated_cost.half_width)
