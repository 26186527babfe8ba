"""Changing prices that are not yet known changes no earlier action, however prices, steps and the start line up."""

import numpy as np
import pandas as pd
import pytest

from evswap_baselines import backtest, evaluate

STATION = {
    "batteries": 4,
    "chargers": 3,
    "lost_swap_penalty": 10,
    "charger_kw": 41,
    "horizon_hours": 8,
    "demand": 2,
    "price": 0.1,
    "charging": {"kind": "exponential", "mean_hours": 0.8},
}


@pytest.mark.parametrize("seed", range(16))
def test_a_price_changes_no_action_before_it_is_known(seed):
    generator = np.random.default_rng(seed)
    price_minutes = (5, 15, 30, 60)[seed % 4]
    step_minutes, start_minute, delay = (
        int(generator.choice(each)) for each in ([10, 15, 20, 60], [0, 7, 30], [0, 30])
    )
    start = pd.Timestamp("2025-07-01") + pd.Timedelta(minutes=start_minute)
    station = STATION | {"start": str(start), "step_hours": step_minutes / 60}
    times = pd.date_range("2025-06-14", "2025-07-03", freq=f"{price_minutes}min")
    is_high = (generator.random(len(times)) < price_minutes / 900).cumsum() % 2  # in long spells, which a fit learns
    prices = pd.Series(0.02 + 0.8 * is_high + 0.01 * generator.random(len(times)), times)
    step = int(generator.integers(2, 4 * 60 // step_minutes))
    is_unknown = times + pd.Timedelta(minutes=delay) > start + pd.Timedelta(minutes=step * step_minutes)

    usual, flipped = (
        backtest(station, each, regimes=3, unit="kWh", delay_minutes=delay).thresholds
        for each in (prices, prices.mask(is_unknown, 0.85 - prices))
    )

    assert flipped[: step + 1].tolist() == usual[: step + 1].tolist()
    assert flipped.tolist() != usual.tolist()


def test_the_lost_swaps_of_always_charging_are_those_of_its_exact_score():
    station = STATION | {"start": "2025-07-01"}
    times = pd.date_range("2025-06-14", "2025-07-03", freq="h")

    found = backtest(station, pd.Series(0.1 + times.hour / 500, times), regimes=2, unit="kWh")

    lost = {each.policy: each.lost_swaps for each in found.results}
    assert lost["always-on"] == pytest.approx(16 * (1 - evaluate("always-on", station).served_share))


def test_actual_prices_in_the_forecasts_own_file_keep_its_clock(tmp_path):
    times = pd.date_range("2025-06-14", "2025-07-03", freq="h")
    noise = np.random.default_rng(0).uniform(0, 9, len(times))
    forecast = np.where(times.hour == 4, 300, 40)
    pd.DataFrame({"time": times, "forecast": forecast, "actual": forecast + noise}).to_csv(
        tmp_path / "both.csv", index=False
    )
    price = {"file": tmp_path / "both.csv", "column": "forecast", "unit": "USD/MWh", "timezone": "UTC-5"}
    station = STATION | {"start": "2025-07-01", "timezone": "America/Toronto", "price": price, "step_hours": 1}

    found = backtest(station, tmp_path / "both.csv", column="actual", regimes=2)

    assert found.forecast_prices.argmax() == found.actual_prices.argmax() == 5
