"""``plan``, ``bill``, ``size`` and ``replay`` are views of one computation."""

import itertools
import json
import re
import tomllib

import numpy as np
import pytest
from matplotlib.image import imread

from bills import PEAK_CHARGES, SITE, STATION, write_log
from evswap_baselines import bill, plan, replay, size_station
from evswap_baselines.planning.outcomes import play_and_bill
from evswap_gym import InputError, TooLargeError, load_scenario
from evswap_gym.simulation.station import station_of
from stations import MADE_UP, poisson_arrivals

EXPECTED = json.loads((MADE_UP / "sites/expected.json").read_text())
EXTRAS = {
    "peak_charges": PEAK_CHARGES,
    "energy_tiers": [{"tiers": [{"up_to_kwh_per_kw": 100, "add_per_kwh": 0.1}, {"add_per_kwh": 0}]}],
    "site": SITE,
    "power_limit": {"daily": {"00:00": 170, "12:00": 130}},
    "fixed_charge_per_month": 300,
    "minimum_charge_per_month": 6000,
    "final_charge_cost": 2,
    "demand_window_minutes": 30,
    "timezone": "Europe/Berlin",
}


def random_scenario(seed):
    """Return a station with about half of the extras, over the end of a month and a change of the clocks."""
    generator = np.random.default_rng(seed)
    keys = {key: value for key, value in EXTRAS.items() if generator.random() < 0.5}
    keys |= {"batteries": int(generator.integers(3, 10)), "lost_swap_penalty": generator.uniform(4, 25)}
    if seed % 3 == 0:
        keys["price"] = {"every_hours": 1, "values": generator.uniform(0, 0.3, 72).tolist()}
    return load_scenario(STATION | {"start": "2025-03-29 12:00"} | keys)


@pytest.mark.parametrize("seed", range(6))
def test_the_four_commands_agree(tmp_path, seed):
    scenario = random_scenario(seed)
    generator = np.random.default_rng(seed)

    found = plan(scenario)
    billed = bill(scenario)
    (sized,) = size_station(scenario, [scenario.batteries], [scenario.chargers]).sizes
    replays = []
    for _ in range(8):
        log = write_log(tmp_path / "log.csv", scenario, poisson_arrivals(station_of(scenario), generator))
        replays.append(replay(scenario, log, targets=found, allow_gaps=True).results[-1])

    own, cutoff, always_on = found.results
    assert billed.total_cost == sized.optimal_cost == own.cost == pytest.approx(replays[0].predicted_cost)
    assert billed.invoice == sized.invoice == own.invoice == pytest.approx(sum(each.invoice for each in billed.months))
    assert sum(month.total_cost for month in billed.months) == pytest.approx(own.cost)
    assert billed.unlimited_total_cost == always_on.cost
    assert own.cost <= min(cutoff.cost, always_on.cost) + 1e-9
    by_chance = 3.5 * replays[0].predicted_cost_deviation / np.sqrt(len(replays))
    assert np.mean([each.cost for each in replays]) == pytest.approx(own.cost, abs=by_chance)


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.full_search
def test_a_table_keeps_97_percent_of_the_saving_that_a_separate_search_found(name):
    expected = EXPECTED[name]

    own, _, always_on = plan(MADE_UP / f"sites/{name}.toml").results

    assert always_on.cost == pytest.approx(expected["always_on"], rel=0.01)
    assert always_on.cost - own.cost >= 0.97 * (expected["always_on"] - expected["table"])


@pytest.mark.parametrize("seed", range(3))
def test_no_limits_of_a_tiny_station_beat_the_search(seed):
    rates = np.random.default_rng(seed).uniform(2, 25, 2)
    charges = [charge | {"per_kw": rate} for charge, rate in zip(PEAK_CHARGES, rates, strict=True)]
    tiny = STATION | {"chargers": 3, "peak_charges": charges, "horizon_hours": 168}
    found = plan(tiny)
    tables = [found.table, found.rows.always_on()]
    limits = itertools.product([0, 40, 80, 120], repeat=2)
    tried = [table.changed("limits_kw", 0, each) for each in limits for table in tables]

    own, *others = play_and_bill(
        found.rows.course, [found.rows.orders(each) for each in (found.table, *tried)], np.random.SeedSequence(1), 300
    )

    assert own.costs.mean() <= 1.002 * min(each.costs.mean() for each in others)


def test_where_no_swap_pays_the_table_never_charges():
    own = plan(STATION | {"price": 2.0, "lost_swap_penalty": 1, "horizon_hours": 24}, repeat=True).results[0]

    assert own.energy_kwh == 0
    assert own.cost == pytest.approx(8 + 3 * 16, rel=0.02)


def test_a_spare_day_and_a_week_that_repeats_get_the_limits_of_their_month():
    station = STATION | {"start": "2025-06-01", "peak_charges": PEAK_CHARGES}

    june, july = bill(station, days=31).months
    (week,) = bill(station, days=7, repeat=True).months

    limits = [[peak.limit_kw for peak in month.peak_charges] for month in (june, july, week)]
    assert limits[0] == limits[1] == limits[2]
    assert week.peak_charges[0].cost == pytest.approx(june.peak_charges[0].cost * 7 / 30, rel=0.01)
    assert week.total_cost == pytest.approx(june.total_cost * 7 / 30, rel=0.03)


def test_a_yearly_charge_has_one_limit_for_all_its_months():
    busier_in_july = {"monthly": {"2025-06": {"constant": 0.5}, "2025-07": {"constant": 3}}}
    station = STATION | {"start": "2025-06-25", "demand": busier_in_july}

    def limits(**charge):
        return [month.peak_charges[0].limit_kw for month in bill(station | {"peak_charges": [charge]}, days=12).months]

    assert len(set(limits(per_kw=10))) == 2
    assert len(set(limits(per_kw=120, per="year"))) == 1


def test_charging_that_is_owed_is_paid_for_unless_the_scenario_says_that_it_is_free():
    day = STATION | {"price": 0.1, "horizon_hours": 24}
    free = load_scenario(day, final_charge_cost=0).to_dict()

    paid_for, _, always_on = plan(day).results
    run_down, _, _ = plan(free).results

    assert paid_for.cost == pytest.approx(always_on.cost, rel=0.002)
    assert run_down.cost < 0.95 * always_on.cost


def test_a_least_service_takes_a_dearer_table_in_plan_and_in_size():
    station = STATION | {"peak_charges": PEAK_CHARGES, "lost_swap_penalty": 8}
    free = plan(station).results[0]

    held, _, always_on = plan(station, min_service=0.95).results
    sizing = size_station(station, [1, 6], [4], min_service=0.95)

    assert free.served_share < 0.95 <= held.served_share
    assert free.cost < held.cost < always_on.cost
    assert (sizing.best.batteries, sizing.best.optimal_cost) == (6, held.cost)


def test_size_widens_its_range_and_names_the_bay():
    small = STATION | {"batteries": 2, "horizon_hours": 24, "as_built": {"charge_hours": 1.2, "swap_minutes": 15}}

    sizing = size_station(small, None, [8], battery_cost_per_day=9)
    at_the_edge = size_station(small, [1, 2], [8], battery_cost_per_day=2)

    assert 3 < sizing.best.batteries < max(size.batteries for size in sizing.sizes)
    assert "The bay holds the service back" in sizing.note
    assert "edge" in at_the_edge.note


def test_too_many_cars_are_refused_before_any_work():
    crowded = STATION | {"demand": 70_000}

    for function in (plan, bill, size_station):
        with pytest.raises(TooLargeError, match="cars and steps"):
            function(crowded)


def test_a_site_of_zeros_changes_nothing():
    station = STATION | {"peak_charges": PEAK_CHARGES}

    without = plan(station)
    with_zeros = plan(station | {"site": {"load": 0, "solar": 0, "export_price": 0.05}})

    assert with_zeros.results == without.results
    assert with_zeros.targets.tolist() == without.targets.tolist()


def test_under_a_tariff_the_table_is_the_same_in_any_weather():
    sun = np.random.default_rng(0).uniform(0, 250, (7, 1)) * np.repeat([0, 1, 0], [9, 7, 8])
    site = {"solar": {"every_hours": 1, "values": sun.ravel().tolist()}, "export_price": 0}

    found = plan(STATION | {"site": site, "batteries": 12}, days=7)

    assert len(set(found.targets)) > 1
    for by_step in (found.targets, found.limits_kw, found.use_surplus):
        assert len(np.unique(by_step.reshape(7, -1), axis=0)) == 1


def test_the_cost_of_a_swap_leaves_out_what_the_site_pays_anyway():
    alone, beside_a_load = (plan(STATION | keys).results[-1] for keys in ({}, {"site": {"load": 100}}))

    assert beside_a_load.cost == pytest.approx(alone.cost + 3 * 100 * (20 * 0.08 + 4 * 0.25))
    assert beside_a_load.cost_per_served_swap == pytest.approx(alone.cost_per_served_swap)


def test_the_lines_to_paste_keep_the_limits_for_another_day(evswap, tmp_path):
    (tmp_path / "station.json").write_text(json.dumps(STATION | {"peak_charges": PEAK_CHARGES}))
    billed = evswap("bill", "station.json", "--days", 14, "--json").json
    limited = STATION | {"peak_charges": PEAK_CHARGES} | tomllib.loads(billed["scenario_lines"])

    tomorrow = bill(limited, start="2025-06-10", days=1, keep_limits=True)

    assert tomorrow.plan.limits_kw.min() == billed["months"][0]["peak_charges"][1]["limit_kw"] < 160
    assert tomorrow.months[0].peak_charges == ()
    with pytest.raises(InputError, match=r"needs a \[power_limit\]"):
        plan(STATION, keep_limits=True)


def test_numbers_that_were_read_for_other_dates_are_not_moved():
    read = STATION | {"price": {"edges_hours": [0, 30, 72], "values": [0.1, 0.2]}}

    with pytest.raises(InputError, match="start cannot be changed"):
        plan(read, start="2025-06-06", days=1)


@pytest.mark.parametrize("command", ["plan", "bill", "size --batteries 5,6 --chargers 4"])
def test_a_command_prints_its_figures_and_saves_a_table_a_picture_and_a_page(evswap, tmp_path, command):
    charges = [{"name": "=<script>$x^$", "per_kw": 8}]
    keys = STATION | {"peak_charges": charges, "site": SITE, "currency": "<b>", "horizon_hours": 24}
    (tmp_path / "<i>.json").write_text(json.dumps(keys))

    printed = evswap(*command.split(), "<i>.json", "--csv", "t.csv", "--plot", "p.png", "--html", "page.html").out

    page = (tmp_path / "page.html").read_text()
    invoice = plan(keys).results[0].invoice
    assert f"{invoice:,.2f}" in printed
    assert "served" in printed and "<b>" in printed
    assert "&lt;script&gt;" in page and not re.search("<script|<b>|<i>|https?:", page)
    assert (
        page.index("saves")
        < page.index("The table</h2>")
        < page.index("data:image/png", page.index("invoice by month"))
    )
    assert not re.search("(^|,)=", (tmp_path / "t.csv").read_text(), re.MULTILINE)
    assert imread(tmp_path / "p.png").std() > 0.05


@pytest.mark.parametrize("command", ["solve", "evaluate never"])
def test_the_papers_station_says_in_one_line_what_it_leaves_out(evswap, tmp_path, command):
    (tmp_path / "station.json").write_text(json.dumps(STATION | {"peak_charges": PEAK_CHARGES, "site": {"load": 5}}))

    done = evswap(*command.split(), "--scenario", "station.json")

    assert [line for line in done.err.splitlines() if "leaves out [as_built], [site], peak charges" in line]
    assert done.err.count("leaves out") == 1


def test_a_backtest_refuses_a_site(evswap, tmp_path):
    (tmp_path / "station.json").write_text(json.dumps(STATION | {"site": {"load": 5}}))

    assert evswap("backtest", "station.json", "--actual", MADE_UP / "real-time-only.csv").refuses("[site]")
