import json
import re

import pytest

from evswap_baselines import bill, solve
from evswap_gym import load_scenario
from stations import MADE_UP, awkward

pytestmark = pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")


def month_of(name):
    return bill(MADE_UP / f"{name}.toml", episodes=None).months[0]


def test_free_first_kilowatts_still_leave_a_limit_to_choose():
    month = month_of("free-first-kw")
    assert (month.peak_charges[0].limit_kw, month.total_cost) == pytest.approx((369, 20_191.88), abs=0.01)


@pytest.mark.parametrize(
    ("name", "cost_of"),
    [
        ("small-first-block", lambda kwh, kw: 0.12 * 1500 + 0.05 * (kwh - 1500)),
        ("free-first-kwh", lambda kwh, kw: 0.1 * (kwh - 100)),
        ("fuel", lambda kwh, kw: 0.1 * kwh),
        ("hours-of-use", lambda kwh, kw: 0.13 * 200 * kw + 0.05 * (kwh - 200 * kw)),
        ("negative-first-tier", lambda kwh, kw: 0.08 * kwh - 0.5 * 10 + 17.5 * (kw - 10)),
        ("daily-demand", lambda kwh, kw: 0.08 * kwh + 0.4 * 31 * kw),
        ("daily-demand-zero", lambda kwh, kw: 0.08 * kwh),
    ],
)
def test_a_tariffs_charges_by_hand(name, cost_of):
    month = month_of(name)
    limit_kw = max((peak.limit_kw for peak in month.peak_charges), default=0)
    assert month.total_cost - month.lost_demand_cost == pytest.approx(cost_of(month.energy_kwh, limit_kw))


TIERS = {
    "falling": {"energy_tiers": [{"tiers": [{"up_to_kwh": 1500, "add_per_kwh": 0.1}, {"add_per_kwh": 0}]}]},
    "per-kw": {"energy_tiers": [{"tiers": [{"up_to_kwh_per_kw": 9, "add_per_kwh": 0.06}, {"add_per_kwh": 0}]}]},
    "rising": {"energy_tiers": [{"tiers": [{"up_to_kwh": 1500, "add_per_kwh": 0}, {"add_per_kwh": 0.1}]}]},
    "demand": {"peak_charges": [{"tiers": [{"up_to_kw": 50, "per_kw": 0}, {"per_kw": 3}]}]},
    "minimum": {"peak_charges": [{"per_kw": 3}], "minimum_charge_per_month": 700},
}


@pytest.mark.parametrize("tiers", TIERS)
def test_no_tighter_limit_beats_the_search(tiers):
    keys = {"start": "2025-07-01", "horizon_hours": 48, "price": 0.05, "lost_swap_penalty": 9} | TIERS[tiers]
    found = bill(awkward(**keys), episodes=100)
    assert (found.why_not_exact is None) == (tiers not in ("rising", "minimum"))
    for limit in (0, 40, 80, 120):
        assert found.total_cost <= bill(awkward(power_limit=limit, **keys), episodes=None).unlimited_total_cost + 1e-3
    assert found.metered_cost.mean == pytest.approx(found.total_cost, rel=0.03)


def test_a_tariff_for_another_customer_is_named(evswap):
    path = MADE_UP / "not-for-this-station.toml"
    caveats = evswap("bill", path, "--episodes", 0, "--json").json["caveats"]
    assert re.search("ended on 2014.*delivery only.*at most 25 kW", " ".join(caveats))
    assert all(caveat in evswap("bill", path, "--episodes", 0).out for caveat in caveats)


def test_a_ratchet_is_named_as_left_out(evswap, tmp_path):
    tariff = json.loads((MADE_UP / "free-first-kw.json").read_text()) | {"demandratchetpercentage": [0.8] * 12}
    (tmp_path / "free-first-kw.json").write_text(json.dumps(tariff))
    (tmp_path / "s.toml").write_text((MADE_UP / "free-first-kw.toml").read_text())
    (left_out,) = evswap("bill", "s.toml", "--episodes", 0, "--json").json["left_out"]
    assert "ratchet" in left_out


def test_the_solver_takes_one_tier_and_a_key_chooses_another():
    path = MADE_UP / "small-first-block.toml"
    second = load_scenario(path, price={"file": MADE_UP / "small-first-block.json", "tier": 2})
    assert solve(path).optimal_cost == pytest.approx(solve(load_scenario(path, price=0.12)).optimal_cost)
    assert solve(second).optimal_cost == pytest.approx(solve(load_scenario(path, price=0.05)).optimal_cost)
    assert bill(second, episodes=None).total_cost == pytest.approx(bill(path, episodes=None).total_cost)


def test_a_new_price_takes_the_old_tariffs_charges_away():
    for name in ("free-first-kw", "small-first-block"):
        replaced = load_scenario(load_scenario(MADE_UP / f"{name}.toml"), price=0.1)
        assert replaced == load_scenario(MADE_UP / f"{name}.toml", price=0.1)
        assert not replaced.peak_charges + replaced.energy_tiers


def test_a_daily_charge_pays_for_31_days_in_march():
    keys = {"start": "2025-03-01", "timezone": "Europe/Berlin", "horizon_hours": 743, "fixed_charge_per_day": 1}
    assert bill(awkward(**keys), episodes=None).fixed_charges == pytest.approx(31)
