"""The tables that ``plan`` finds, and what it says of them."""

import itertools
import json
import tomllib

import numpy as np
import pytest
from matplotlib.image import imread

from evswap_baselines import plan, size_station, solve
from evswap_baselines.planning.outcomes import play_and_bill
from evswap_gym import InputError, load_scenario
from stations import ROOT

DATA = ROOT / "tests/data/plans"
EXPECTED = json.loads((DATA / "expected.json").read_text())
A_DAY = tomllib.loads((DATA / "small.toml").read_text()) | {"horizon_hours": 24}
BUILT = {"charge_hours": 1, "patience_minutes": 10, "swap_minutes": 4}


def write_a_day(folder, as_built):
    text = (DATA / "small.toml").read_text().replace("horizon_hours = 72", "horizon_hours = 24")
    (folder / "day.toml").write_text(f"{text}\n[as_built]\n{as_built}\n")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in ("city", "limited") else pytest.mark.slow) for name in EXPECTED]
)
@pytest.mark.full_search
def test_a_table_keeps_97_percent_of_the_saving_that_a_separate_search_found(evswap, monkeypatch, name):
    expected = EXPECTED[name]
    monkeypatch.chdir(DATA)

    table, cutoff, always_on = evswap("plan", f"{name}.toml", *expected["flags"], "--json").json["results"]

    assert always_on["cost"] == pytest.approx(expected["always_on_cost"], rel=0.008)
    assert 100 * (1 - table["cost"] / always_on["cost"]) >= 0.97 * expected["targets_save_percent"]
    assert table["cost"] < cutoff["cost"]


@pytest.mark.full_search
def test_the_search_comes_close_to_the_best_of_all_tables():
    tiny = {"batteries": 3, "chargers": 2, "horizon_hours": 4, "demand": 2, "final_charge_cost": 4}
    scenario = load_scenario(A_DAY | tiny | {"price": {"every_hours": 1, "values": [0.05, 0.3, 0.2, 0.05]}})
    planned = plan(scenario, **BUILT)
    tables = list(itertools.product(range(4), repeat=4))
    orders = [planned.rows.orders(planned.rows.always_on().changed("targets", slice(None), each)) for each in tables]

    played = play_and_bill(planned.rows.course, orders, np.random.SeedSequence(1), 1000)

    costs = {table: each.costs.mean() for table, each in zip(tables, played, strict=True)}
    found = tuple(planned.table.targets.tolist())
    best_saving = costs[3, 3, 3, 3] - min(costs.values())
    assert best_saving > 1
    assert costs[3, 3, 3, 3] - costs[found] >= 0.97 * best_saving


def test_always_charging_loses_what_erlangs_formula_says():
    load = 4 * 1.5
    blocked = 1.0
    for batteries in range(1, 9):
        blocked = load * blocked / (batteries + load * blocked)

    found = plan(A_DAY | {"batteries": 8, "chargers": 8, "demand": 4, "price": 0.1}, charge_hours=1.5, repeat=True)

    assert found.results[-1].lost_swaps == pytest.approx(24 * 4 * blocked, rel=0.03)


def test_a_target_changes_only_on_the_hour_or_with_a_lasting_price():
    price = {"00:00": 0.05, "12:15": 0.0, "12:45": 0.05, "17:00": 0.5, "20:30": 0.05}

    found = plan(A_DAY | {"price": {"weekdays": price, "weekends": price}}, **BUILT)

    has_changed = (np.diff(found.targets) != 0) | (found.limits_kw[1:] != found.limits_kw[:-1])
    changes = set(found.step_edges_hours[1:-1][has_changed].tolist())
    assert 20.5 in changes
    assert {hours for hours in changes if hours % 1} <= {12.75, 20.5}


def test_a_negative_price_is_met_with_room_to_charge():
    found = plan(A_DAY | {"price": {"every_hours": 4, "values": [0.1, 0.1, 0.1, -0.2, 0.1, 0.1]}}, **BUILT)

    target_at = dict(zip(found.step_edges_hours.tolist(), found.targets.tolist(), strict=False))
    assert target_at[11] < target_at[15] == found.scenario.batteries


def test_a_least_daily_service_is_met_and_costs_more():
    cheap_losses = A_DAY | {"lost_swap_penalty": 4, "horizon_hours": 48}
    free = plan(cheap_losses, **BUILT).results[0]

    held, _, always_on = plan(cheap_losses, min_daily_service=0.97, **BUILT).results

    assert free.worst_day_service < 0.97 <= held.worst_day_service
    assert free.cost < held.cost < always_on.cost


@pytest.mark.parametrize(
    ("build", "cause"),
    [({"charge_hours": 0.5, "swap_minutes": 20}, "The bay is the cause"), ({"charge_hours": 9}, "not the cause")],
)
def test_a_service_that_is_out_of_reach_is_refused_with_its_cause(build, cause):
    with pytest.raises(InputError, match=cause):
        plan(A_DAY, min_daily_service=0.95, **build)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["network-3"], "network"),
        (["spiky"], "regimes"),
        (["premium", "--swap-minutes", -1], "swap"),
        (["premium", "--min-daily-service", 95], "a share from 0 to 1"),
        (["premium", "--charge-hours", 1, "--durations", DATA / "durations.csv"], "not both"),
    ],
)
def test_what_cannot_be_planned_is_refused_with_the_cause(evswap, arguments, cause):
    done = evswap("plan", *arguments)

    assert done.status != 0
    assert cause in done.err


def test_the_command_reads_the_as_built_table_and_a_flag_overrides_it(evswap, tmp_path):
    write_a_day(tmp_path, "charge_hours = 1\npatience_minutes = 10\nswap_minutes = 9")

    printed = evswap("plan", "day.toml", "--swap-minutes", 4, "--plot", "plan.png").out

    assert f"{plan(A_DAY, **BUILT).results[0].cost:,.2f}" in printed
    assert "no proven optimum" in printed
    assert imread(tmp_path / "plan.png").std() > 0.05


def test_the_as_built_table_is_no_part_of_the_model(evswap, tmp_path):
    write_a_day(tmp_path, 'durations = "not-there.csv"\nswap_minutes = 9')

    done = evswap("solve", "day.toml")

    assert f"{solve(A_DAY).optimal_cost:,.2f}" in done.out
    assert "as_built" in done.out + done.err
    assert load_scenario(tmp_path / "day.toml") == load_scenario(A_DAY)


def test_a_misspelt_key_of_the_as_built_table_is_named():
    with pytest.raises(InputError, match="swap_minute"):
        load_scenario(A_DAY | {"as_built": {"swap_minute": 3}})


def test_sizing_a_built_station_refines_the_best_three_sizes():
    sizing = size_station(A_DAY, [6, 9, 12, 15], [6], battery_cost_per_day=8, **BUILT)

    best = sizing.best
    planned = plan(A_DAY | {"batteries": best.batteries, "chargers": 6}, **BUILT)
    assert sizing.method == "plan"
    assert sum(not size.is_rough for size in sizing.sizes) == 3
    assert best.optimal_cost == pytest.approx(planned.results[0].cost)
    assert best.total_cost == min(size.total_cost for size in sizing.sizes)
