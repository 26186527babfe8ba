"""A bill's search is no worse than a simple rival, and is called exact only where it is."""

import pytest

from evswap_baselines import bill

STATION = {
    "batteries": 5,
    "chargers": 3,
    "lost_swap_penalty": 5,
    "charger_kw": 41,
    "horizon_hours": 48,
    "start": "2025-07-01",
    "step_hours": 1,
    "final_charge_cost": 3,
    "demand": {"daily": {"00:00": 1, "07:00": 3}},
    "charging": {"kind": "exponential", "mean_hours": 0.8},
    "price": {"daily": {"00:00": 0.05, "16:00": 0.15, "21:00": 0.05}},
    "peak_charges": [{"per_kw": 0.6}, {"per_kw": 0.458, "hours": "16:00-21:00"}],
}


def bill_with(tiers, **keys):
    return bill(STATION | {"energy_tiers": [{"tiers": tiers}]} | keys, episodes=None)


def test_a_tier_that_holds_no_energy_changes_no_total_and_is_not_called_exact():
    first = {"up_to_kwh": 5000, "add_per_kwh": 0.03}
    empty = {"up_to_kwh_per_day": 50, "add_per_kwh": 0.029}
    last = {"add_per_kwh": 0}

    found = bill_with([first, empty, last])

    assert found.total_cost == pytest.approx(bill_with([first, last]).total_cost)
    assert "ends before" in found.why_not_exact


def test_under_rising_tiers_no_fixed_limit_beats_the_search():
    tiers = [{"up_to_kwh": 808, "add_per_kwh": 0}, {"up_to_kwh": 1347, "add_per_kwh": 0.041}, {"add_per_kwh": 0.219}]
    limits = [
        {"daily": {"00:00": 41 * day, "16:00": 41 * peak, "21:00": 41 * day}} for day in range(4) for peak in (0, 1)
    ]

    found = bill_with(tiers)

    assert found.total_cost <= min(bill_with(tiers, power_limit=each).unlimited_total_cost for each in limits) + 1e-6
