"""The meter, against bills that are worked out by hand."""

import numpy as np
import pytest

from bills import STATION, invoices
from cases import named_cases
from evswap_baselines import bill
from evswap_gym import InputError

JUNE = {"start": "2025-06-01", "horizon_hours": 720, "price": 0}
A_THIRD = JUNE | {"horizon_hours": 240}
TWO_TIERS = {"add_per_kwh": 0.1}, {"add_per_kwh": 0}


def steady(hours):
    return np.full(len(hours), 100.0)


@named_cases(
    ("keys", "invoice"),
    {
        "a peak charge": ({"peak_charges": [{"per_kw": 9}]}, 300),
        "a daily one": ({"peak_charges": [{"per_kw": 0.3, "daily": True}]}, 300),
        "a yearly one": ({"peak_charges": [{"per_kw": 365, "per": "year"}]}, 1000),
        "demand tiers": ({"peak_charges": [{"tiers": [{"up_to_kw": 40, "per_kw": 0}, {"per_kw": 9}]}]}, 180),
        "fixed charges": ({"fixed_charge_per_month": 90, "fixed_charge_per_day": 2}, 50),
        "a minimum": ({"minimum_charge_per_month": 90, "fixed_charge_per_day": 2}, 30),
        "a yearly minimum": ({"minimum_charge_per_year": 3650}, 100),
        "tiers of kWh": ({"energy_tiers": [{"tiers": [TWO_TIERS[0] | {"up_to_kwh": 3000}, TWO_TIERS[1]]}]}, 100),
        "tiers by the day": (
            {"energy_tiers": [{"tiers": [TWO_TIERS[0] | {"up_to_kwh_per_day": 70}, TWO_TIERS[1]]}]},
            70,
        ),
        "tiers of kWh/kW": (
            {"energy_tiers": [{"tiers": [TWO_TIERS[0] | {"up_to_kwh_per_kw": 60}, TWO_TIERS[1]]}]},
            200,
        ),
        "no start": ({"start": None, "peak_charges": [{"per_kw": 9}]}, 300),
    },
)
def test_a_third_of_a_month_pays_its_share(keys, invoice):
    assert invoices(A_THIRD | keys, steady) == pytest.approx([invoice])


def test_a_yearly_charge_is_on_the_peak_of_the_calendar_year():
    keys = JUNE | {"start": "2025-11-01", "horizon_hours": 24 * 92, "peak_charges": [{"per_kw": 365, "per": "year"}]}

    found = invoices(keys, lambda hours: np.where(hours < 1, 100.0, 40.0))

    assert found == pytest.approx([100 * 30, 100 * 31, 40 * 31])


@named_cases(("minutes", "peak_kw"), {"a step": (None, 120), "shorter": (5, 120), "an hour": (60, 30), "20": (20, 90)})
def test_a_peak_is_the_mean_over_a_demand_window(minutes, peak_kw):
    keys = JUNE | {"peak_charges": [{"per_kw": 1}], "demand_window_minutes": minutes}

    assert invoices(keys, lambda hours: 120.0 * (hours < 0.25)) == pytest.approx([peak_kw])


def test_energy_is_netted_in_each_step_and_peaks_count_what_is_bought():
    site = {"load": 20, "solar": {"every_hours": 0.125, "values": [300, 60, 0, 0]}, "export_price": 0.03}
    keys = JUNE | {"price": 0.2, "site": site, "peak_charges": [{"per_kw": 1}], "demand_window_minutes": 30}

    (invoice,) = invoices(keys, steady)

    assert invoice == pytest.approx(360 * 120 * 0.2 - 360 * 60 * 0.03 + 120 / 2)


def test_days_are_calendar_days():
    march = STATION | {"timezone": "Europe/Berlin", "fixed_charge_per_day": 1, "fixed_charge_per_month": 100}

    found = bill(march, start="2025-03-01", days=31, episodes=2)

    assert [month.hours for month in found.months] == [743]
    assert found.fixed_charges == pytest.approx(131)


@named_cases(
    ("keys", "cause"),
    {
        "no rate": ({"peak_charges": [{"name": "peak"}]}, "no rate for 'peak'"),
        "a negative rate": ({"peak_charges": [{"per_kw": -1}]}, "negative rate"),
        "months with no start": ({"start": None, "peak_charges": [{"per_kw": 1, "months": [7]}]}, "needs a start"),
        "solar that is sold for an unknown price": ({"site": {"solar": 5}}, "export_price"),
        "a negative load": ({"site": {"load": -5}}, "site.load: must not be negative"),
    },
)
def test_a_mistake_is_named(keys, cause):
    with pytest.raises(InputError, match=cause):
        bill(STATION | keys)
