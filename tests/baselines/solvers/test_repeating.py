"""Horizons that repeat for ever, and the skipping of days that have settled."""

import json
from pathlib import Path

import numpy as np
import pytest

from cases import named_cases
from evswap_baselines import evaluate, size_station, solve
from evswap_baselines.solvers.cycles import CycleSkipper
from evswap_baselines.solvers.regrets import regret_table
from evswap_gym import InputError, load_scenario
from evswap_gym.simulation.station import station_of
from stations import CHARGING_KINDS, EXTENSIONS, awkward_station

FOLDER = Path(__file__).with_name("extended")


def repeating_cost(**keys):
    return solve(awkward_station(**keys), repeat=True).repeating_cost


def test_a_repeating_day_meets_a_separate_implementation_and_a_day_of_the_long_horizon():
    expected = json.loads((FOLDER / "expected.json").read_text())["premium-repeat"]
    five_days = solve("premium")

    repeating = solve(FOLDER / "premium-repeat.toml", repeat=True)

    assert repeating.repeating_cost == pytest.approx(expected["repeating_cost"], rel=1e-5)
    for time in np.arange(0.1, 24, 0.7):
        assert repeating.threshold(time) == five_days.threshold(24 + time)


@named_cases(
    "extensions",
    {"none": {}, "all": EXTENSIONS["all"] | {"power_limit": {"values": [120, 40], "every_hours": 0.7}}},
)
@pytest.mark.parametrize("kind", ["exponential", "hyperexponential", "discrete"])
def test_the_repeating_cost_is_what_one_more_cycle_adds(kind, extensions):
    def station(cycles):
        demand = {"values": [2, 5], "every_hours": 1.4}
        price = {"values": [0.05, 0.2], "every_hours": 0.7}
        return awkward_station(kind, demand=demand, price=price, horizon_hours=2.8 * cycles, **extensions)

    shorter = solve(station(cycles=80))
    longer = solve(station(cycles=81))

    repeating = solve(station(cycles=1), repeat=True)

    added_by_lost_swaps = longer.lost_demand_cost - shorter.lost_demand_cost
    assert repeating.repeating_cost == pytest.approx(longer.optimal_cost - shorter.optimal_cost, rel=1e-5)
    assert repeating.repeating_lost_demand_cost == pytest.approx(added_by_lost_swaps, rel=2e-3)


def test_regimes_that_never_meet_repeat_at_the_mean_of_their_costs():
    one_step = {"horizon_hours": 0.35, "demand": 3}
    regimes = {"transition": [[1, 0], [0, 1]], "initial": [0.5, 0.5], "price_add": [0, 0.1]}
    apart = [repeating_cost(price=price, **one_step) for price in (0.1, 0.2)]

    assert repeating_cost(price=0.1, regimes=regimes, **one_step) == pytest.approx(np.mean(apart), rel=1e-4)


def test_regimes_that_take_turns_repeat_as_alternating_prices_do():
    regimes = {"transition": [[0, 1], [1, 0]], "price_add": [0, 0.1]}
    two_steps = repeating_cost(horizon_hours=0.7, demand=3, price={"values": [0.1, 0.2], "every_hours": 0.35})

    one_step = repeating_cost(horizon_hours=0.35, demand=3, price=0.1, regimes=regimes)

    assert one_step == pytest.approx(two_steps / 2, rel=1e-4)


def test_the_long_run_schedule_does_not_depend_on_the_start():
    """The station is closed at night, so on its first night there is nothing to charge."""
    keys = {
        "demand": {"daily": {"07:00": 1.0, "22:00": 0}},
        "price": {"daily": {"00:00": 0.05, "07:00": 0.3}},
        "lost_swap_penalty": 12,
        "step_hours": 0.25,
    }
    on_the_fifth_night = solve(awkward_station("erlang", horizon_hours=240, **keys)).threshold(99)

    from_full = solve(awkward_station("erlang", horizon_hours=24, initial_depleted=0, **keys), repeat=True)
    from_empty = solve(awkward_station("erlang", horizon_hours=24, initial_depleted=4, **keys), repeat=True)

    assert from_full.threshold(3) == from_empty.threshold(3) == on_the_fifth_night == 1


@named_cases(
    ("keys", "cause"),
    {
        "part of a day": ({"horizon_hours": 30}, "demand repeats every 24 h"),
        "part of a week": (
            {"price": {"weekdays": {"00:00": 0.1}, "weekends": {"00:00": 0.2}}},
            "price repeats every 168 h",
        ),
        "the limit's cycle": (
            {"power_limit": {"values": [400, 800], "every_hours": 3.5}},
            "power_limit repeats every 7 h",
        ),
        "the regimes' draws": (
            {"regimes": {"transition": [[0.5, 0.5]] * 2, "every_hours": 7}},
            "the regimes repeats every 7 h",
        ),
        "a clock change": ({"start": "2025-03-28", "timezone": "Europe/Berlin"}, "clocks change"),
        "the grid's steps": ({"dispatch": "grid", "step_hours": 0.35}, "the grid repeats every 0.35 h"),
    },
)
def test_a_horizon_that_cannot_repeat_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        solve(load_scenario("summer", **keys), repeat=True)


def test_sizing_for_the_long_run_gains_nothing_from_the_first_stock():
    quiet = awkward_station(horizon_hours=24, demand=0.1, price=0.1, initial_depleted=0)
    cost_of_a_charge = 0.1 * 40 * 0.8

    (for_one_day,) = size_station(quiet, [20], [3]).sizes
    (for_ever,) = size_station(quiet, [20], [3], repeat=True).sizes

    assert for_one_day.optimal_cost < 1e-6
    assert for_ever.optimal_cost == pytest.approx(24 * 0.1 * cost_of_a_charge, rel=1e-4)


@named_cases("horizon_hours", {"whole days": 24 * 9, "a part of a day more": 24 * 9 + 7.25})
@pytest.mark.parametrize("kind", ["erlang", "hyperexponential"])
def test_skipping_settled_days_keeps_the_answer(kind, horizon_hours, monkeypatch):
    scenario = load_scenario("premium", batteries=6, chargers=5, horizon_hours=horizon_hours, **CHARGING_KINDS[kind])
    settled = CycleSkipper.settled
    pieces_checked = []

    def watched(skipper, piece, values):
        pieces_checked.append(piece)
        return settled(skipper, piece, values)

    monkeypatch.setattr(CycleSkipper, "settled", watched)
    skipping = solve(scenario, cache=False, keep_values=True)
    monkeypatch.setattr(CycleSkipper, "settled", lambda skipper, piece, values: None)
    every_day = solve(scenario, cache=False, keep_values=True)

    days_skipped = pieces_checked[-1] / 96
    assert days_skipped > 4
    assert skipping.optimal_cost == pytest.approx(every_day.optimal_cost, rel=2e-7)
    assert skipping.lost_demand_cost == pytest.approx(every_day.lost_demand_cost, rel=2e-5)
    assert skipping.schedule == every_day.schedule
    for time in (0, 5.5, 40, 100):
        assert skipping.value(time) == pytest.approx(every_day.value(time), rel=2e-7)


@pytest.mark.parametrize(("name", "horizon_hours"), [("premium", 131), ("rush", 200), ("summer-slow", 400)])
def test_the_stepped_optimum_skips_settled_days_to_the_last_digits(name, horizon_hours):
    """A regret map's values come from an induction that skips nothing."""
    station = station_of(load_scenario(name, horizon_hours=horizon_hours))
    start_values = regret_table(station, "threshold").values[0].reshape(len(station.regimes), -1)
    without_skipping = start_values[:, 0] @ station.regimes.initial

    score = evaluate("optimal", station.scenario, "threshold")

    assert score.stepped_optimum == pytest.approx(without_skipping, rel=1e-11)
    assert score.expected_cost == pytest.approx(without_skipping, rel=1e-11)
