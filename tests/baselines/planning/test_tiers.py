"""Bills under tariffs with tiers, minimums and daily charges."""

import json
import re
import shutil

import pytest

from cases import named_cases
from evswap_baselines import bill, solve
from evswap_gym import load_scenario
from stations import MADE_UP, awkward_station

pytestmark = pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")


def first_month(name):
    return bill(MADE_UP / f"{name}.toml", episodes=None).months[0]


def test_free_first_kilowatts_still_leave_a_limit_to_choose():
    month = first_month("free-first-kw")

    assert month.peak_charges[0].limit_kw == pytest.approx(369, abs=0.01)
    assert month.total_cost == pytest.approx(20_191.88, abs=0.01)


CHARGES_WRITTEN_OUT = {
    "small-first-block": lambda kwh, kw: 0.12 * 1500 + 0.05 * (kwh - 1500),
    "free-first-kwh": lambda kwh, kw: 0.1 * (kwh - 100),
    "fuel": lambda kwh, kw: 0.1 * kwh,
    "hours-of-use": lambda kwh, kw: 0.13 * 200 * kw + 0.05 * (kwh - 200 * kw),
    "negative-first-tier": lambda kwh, kw: 0.08 * kwh - 0.5 * 10 + 17.5 * (kw - 10),
    "daily-demand": lambda kwh, kw: 0.08 * kwh + 0.4 * 31 * kw,
    "daily-demand-zero": lambda kwh, kw: 0.08 * kwh,
}


@pytest.mark.parametrize("tariff", CHARGES_WRITTEN_OUT)
def test_a_months_charges_are_those_of_the_tariff_written_out(tariff):
    month = first_month(tariff)

    limit_kw = max((peak.limit_kw for peak in month.peak_charges), default=0)
    expected = CHARGES_WRITTEN_OUT[tariff](month.energy_kwh, limit_kw)
    assert month.total_cost - month.lost_demand_cost == pytest.approx(expected)


def energy_tiers(*tiers):
    return {"energy_tiers": [{"tiers": list(tiers)}]}


@named_cases(
    ("charges", "is_exact"),
    {
        "falling tiers": (energy_tiers({"up_to_kwh": 1500, "add_per_kwh": 0.1}, {"add_per_kwh": 0}), True),
        "tiers per kW": (energy_tiers({"up_to_kwh_per_kw": 9, "add_per_kwh": 0.06}, {"add_per_kwh": 0}), True),
        "rising tiers": (energy_tiers({"up_to_kwh": 1500, "add_per_kwh": 0}, {"add_per_kwh": 0.1}), False),
        "tiers of demand": ({"peak_charges": [{"tiers": [{"up_to_kw": 50, "per_kw": 0}, {"per_kw": 3}]}]}, True),
        "a minimum": ({"peak_charges": [{"per_kw": 3}], "minimum_charge_per_month": 700}, False),
    },
)
def test_no_constant_limit_beats_the_search(charges, is_exact):
    station = awkward_station(start="2025-07-01", horizon_hours=48, price=0.05, lost_swap_penalty=9, **charges)

    found = bill(station, episodes=100)

    assert (found.why_not_exact is None) == is_exact
    assert found.metered_cost.mean == pytest.approx(found.total_cost, rel=0.03)
    for limit_kw in (0, 40, 80, 120):
        held_to_it = bill(load_scenario(station, power_limit=limit_kw), episodes=None)
        assert found.total_cost <= held_to_it.unlimited_total_cost + 1e-3


def test_a_tariff_for_another_kind_of_customer_is_pointed_out(evswap):
    command = ("bill", MADE_UP / "not-for-this-station.toml", "--episodes", 0)

    caveats = evswap(*command, "--json").json["caveats"]
    printed = evswap(*command).out

    assert re.search("ended on 2014.*delivery only.*at most 25 kW", " ".join(caveats))
    assert all(caveat in printed for caveat in caveats)


def test_a_ratchet_is_named_as_left_out(evswap, tmp_path):
    tariff = json.loads((MADE_UP / "free-first-kw.json").read_text()) | {"demandratchetpercentage": [0.8] * 12}
    (tmp_path / "free-first-kw.json").write_text(json.dumps(tariff))
    shutil.copy(MADE_UP / "free-first-kw.toml", tmp_path / "station.toml")

    (left_out,) = evswap("bill", "station.toml", "--episodes", 0, "--json").json["left_out"]

    assert "ratchet" in left_out


def test_the_solver_takes_one_tier_and_a_key_chooses_another():
    in_the_first_tier = load_scenario(MADE_UP / "small-first-block.toml")
    in_the_second = load_scenario(in_the_first_tier, price={"file": MADE_UP / "small-first-block.json", "tier": 2})

    for scenario, price in ((in_the_first_tier, 0.12), (in_the_second, 0.05)):
        at_that_price = load_scenario(MADE_UP / "small-first-block.toml", price=price)
        assert solve(scenario).optimal_cost == pytest.approx(solve(at_that_price).optimal_cost)
    first_bill = bill(in_the_first_tier, episodes=None)
    assert bill(in_the_second, episodes=None).total_cost == pytest.approx(first_bill.total_cost)


@pytest.mark.parametrize("name", ["free-first-kw", "small-first-block"])
def test_a_new_price_takes_the_old_tariffs_charges_away(name):
    with_the_tariff = load_scenario(MADE_UP / f"{name}.toml")

    repriced = load_scenario(with_the_tariff, price=0.1)

    assert repriced == load_scenario(MADE_UP / f"{name}.toml", price=0.1)
    assert not repriced.peak_charges
    assert not repriced.energy_tiers


def test_a_daily_charge_pays_for_31_days_in_a_march_that_lacks_an_hour():
    march = awkward_station(start="2025-03-01", timezone="Europe/Berlin", horizon_hours=743, fixed_charge_per_day=1)

    assert bill(march, episodes=None).fixed_charges == pytest.approx(31)


@pytest.mark.parametrize(
    "command", ["size --batteries 4 --chargers 3", "replay --arrivals log.csv --charge-hours 1 --allow-gaps"]
)
def test_a_command_that_leaves_the_peak_charges_out_says_so(evswap, tmp_path, command):
    station = awkward_station(start="2025-07-01", peak_charges=[{"per_kw": 3}])
    (tmp_path / "station.json").write_text(json.dumps(station.to_dict()))
    (tmp_path / "log.csv").write_text(
        "arrival\n" + "".join(f"2025-07-01 {hour:02}:{7 * hour % 60:02}\n" for hour in range(24))
    )

    output = evswap(*command.split(), "--scenario", "station.json")

    assert output.status == 0
    assert "leave out the peak charges" in output.err
