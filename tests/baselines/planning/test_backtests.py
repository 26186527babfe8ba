import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from evswap_baselines import backtest, evaluate, solve, stepped_optimum
from evswap_gym import InputError, load_scenario
from stations import LAWS, MADE_UP


def market(days=33, minutes=15, zone=None, seed=0, first="2025-02-26"):
    """An hourly forecast, and actual prices whose errors last and spike."""
    generator = np.random.default_rng(seed)
    hours = pd.date_range(first, periods=24 * days, freq="h", tz=zone)
    forecast = pd.Series(0.08 + 0.03 * np.sin(hours.hour / 3.8) + generator.normal(0, 0.005, len(hours)), hours)
    times = pd.date_range(first, periods=len(hours) * 60 // minutes, freq=f"{minutes}min", tz=zone)
    shocks = generator.normal(0, 0.01, len(times)) + 0.3 * (generator.random(len(times)) < 0.02)
    return forecast, forecast.reindex(times, method="ffill") + lfilter([1], [1, -0.7], shocks)


def station(forecast, **overrides):
    keys = {
        "batteries": 5,
        "chargers": 4,
        "lost_swap_penalty": 10,
        "charger_kw": 40,
        "horizon_hours": 72,
        "start": "2025-03-28 00:00",
        "demand": {"daily": {"00:00": 1, "08:00": 2.5}},
        "price": {"series": forecast, "unit": "USD/kWh"},
    }
    return keys | LAWS["exponential"] | overrides


def run(forecast, actual, keys=(), **overrides):
    return backtest(station(forecast, **overrides), actual, unit="USD/kWh", **dict(keys))


def costs(found):
    return {each.policy: each.expected_cost for each in found.results}


@pytest.mark.parametrize(
    "overrides",
    [
        *({"batteries": 3, "step_hours": 0.35} | LAWS[law] for law in ("erlang", "bimodal")),
        {},
        {"power_limit": {"values": [160, 50, 0], "every_hours": 5}, "final_charge_cost": 3},
        {"demand": {"edges_hours": [0, 30.1, 72], "values": [1, 3]}, "start": "2025-03-27 17:20"},
    ],
)
def test_the_bounds_are_those_of_the_actual_prices(overrides):
    forecast, actual = market()
    found, real = costs(run(forecast, actual, **overrides)), load_scenario(station(actual, **overrides))
    assert found["foresight"] == pytest.approx(stepped_optimum(real, "threshold"), rel=1e-9)
    assert found["always-on"] == pytest.approx(evaluate("always-on", real).expected_cost, rel=1e-9)
    assert found["foresight"] < found["regimes"] < min(found["forecast"], found["always-on"])


def test_regimes_beat_reacting_where_errors_last():
    shares = {each.policy: each.saving_share for each in run(*market(80), horizon_hours=1100).results}
    assert shares["forecast"] < shares["reactive"] < shares["regimes"] < shares["foresight"] == 1
    assert shares["always-on"] == 0 < shares["price-cutoff"]


def nearly(prices):
    return prices + np.random.default_rng(0).normal(0, 3e-4, len(prices))


@pytest.mark.parametrize("disguise", [lambda prices: prices, lambda prices: 1.2 * prices + 0.03])
def test_a_forecast_that_is_the_actual_price_is_refused(disguise):
    forecast, _ = market()
    with pytest.raises(InputError, match="the forecast is the actual price"):
        run(disguise(forecast), forecast)


def test_a_nearly_perfect_forecast_leaves_next_to_nothing_to_foresight():
    forecast, _ = market()
    found = run(forecast, nearly(forecast), {"regimes": 3})
    assert [each.saving_share for each in found.results[:3]] == pytest.approx([1, 1, 1], abs=0.01)


@pytest.mark.parametrize(("minutes", "published"), list(itertools.product([5, 15, 60], ["12:00", "23:30"])))
@pytest.mark.parametrize("now", ["2025-03-28 11:45", "2025-03-29 23:15"])
def test_no_plan_sees_the_future(minutes, published, now):
    (forecast, actual), now = market(minutes=minutes), pd.Timestamp(now)
    out_until = now.normalize() + pd.Timedelta(days=1 + (f"{now:%H:%M}" >= published))
    other_forecast, other_actual = (9 * each - 0.7 for each in market(minutes=minutes, seed=1))
    changed = (
        forecast.where(forecast.index < out_until, other_forecast),
        actual.where(actual.index < now + pd.Timedelta(minutes=15), other_actual),
    )
    one, other = (run(*prices, {"published": published}) for prices in ((forecast, actual), changed))
    steps = (now - pd.Timestamp("2025-03-28")) // pd.Timedelta(minutes=15) + 1
    assert np.array_equal(one.thresholds[:steps], other.thresholds[:steps])
    assert not np.array_equal(one.thresholds, other.thresholds)
    for policy in ("regimes", "reactive", "forecast", "price-cutoff"):
        assert one.costs_so_far[policy][:steps] == pytest.approx(other.costs_so_far[policy][:steps], rel=1e-12)


def reacts_to_the_price(observations):
    return np.where(observations[:, 9] + observations[:, 12] / 3 < 0.28, 4, 0)


@pytest.mark.parametrize("forecast_from", ["scenario", "history"])
@pytest.mark.parametrize(("minutes", "delay"), [(5, 5), (15, 15), (15, 40), (60, 75)])
def test_no_plan_sees_a_price_before_it_is_published(minutes, delay, forecast_from):
    forecast, actual = market(minutes=minutes)
    now = pd.Timestamp("2025-03-29 12:00")
    changed = actual.where(actual.index + pd.Timedelta(minutes=delay) <= now, 0.9)
    keys = {"delay_minutes": delay, "forecast": forecast_from, "regimes": 10, "policies": [reacts_to_the_price]}
    one, other = (run(forecast, prices, keys) for prices in (actual, changed))
    steps = 36 * 4 + 1
    assert np.array_equal(one.thresholds[:steps], other.thresholds[:steps])
    assert not np.array_equal(one.thresholds, other.thresholds)
    # Each plan buys the same energy up to now, so its cost so far is a straight line in the unknown price.
    third = run(forecast, actual.where(changed == actual, 1.8), keys)
    fourth = run(forecast, actual.where(changed == actual, 0.0), keys)
    for policy in ("regimes", "reactive", "forecast", "price-cutoff", "reacts_to_the_price"):
        low, middle, high = (each.costs_so_far[policy][steps - 1] for each in (fourth, other, third))
        assert middle == pytest.approx((low + high) / 2, rel=1e-9)


def test_a_delay_costs_the_plans_and_not_foresight():
    prompt, late = (costs(run(*market(), {"delay_minutes": delay})) for delay in (0, 30))
    assert late["regimes"] > prompt["regimes"]
    assert (late["foresight"], late["always-on"]) == (prompt["foresight"], prompt["always-on"])


def test_a_policy_of_ones_own_costs_what_the_same_plan_does():
    found = costs(run(*market(), {"policies": {"mine": lambda seen: np.full(len(seen), 4)}}))
    assert found["mine"] == pytest.approx(found["always-on"])


def test_fees_can_be_added_and_the_report_states_its_delay(evswap):
    arguments = "backtest", MADE_UP / "constant.toml", "--actual", MADE_UP / "real-time-only.csv", "--regimes", 3
    rows = {row["policy"]: row for row in evswap(*arguments, "--add", 0.06, "--json").json}
    assert rows["always-on"]["expected_cost"] == pytest.approx(2704.13, abs=0.005)
    assert rows["regimes"]["delay_minutes"] == 0
    assert "15 minutes after" in evswap(*arguments, "--delay-minutes", 15, "--forecast", "history").out


def test_a_later_fit_uses_only_what_has_happened():
    forecast, actual = market(62)
    changed = actual.where(actual.index < "2025-04-27", 3.0)
    one, other = (run(forecast, each, horizon_hours=31 * 24).thresholds for each in (actual, changed))
    assert np.array_equal(one[: 30 * 96], other[: 30 * 96])


def test_tomorrows_forecast_is_used_once_it_is_out():
    forecast, _ = market()
    cheap = forecast.where(forecast.index < "2025-03-29", -0.1)
    slow = {"charging": {"kind": "exponential", "mean_hours": 1}, "demand": 0.3}
    early, late = (
        costs(run(cheap, nearly(cheap), {"published": time, "regimes": 3}, **slow))["forecast"]
        for time in ("12:00", "23:59")
    )
    assert early < late - 1


def test_a_clock_change_scale_and_add(tmp_path):
    forecast, actual = market(34, zone="Europe/Berlin")
    for name, prices in (("forecast", forecast), ("actual", actual)):
        (1000 * prices).tz_localize(None).rename("EUR/MWh").rename_axis("time").to_csv(tmp_path / f"{name}.csv")
    price = {"file": tmp_path / "forecast.csv", "scale": 1.2, "add": 0.03}
    found = backtest(station(None, price=price, timezone="Europe/Berlin"), tmp_path / "actual.csv")
    assert found.actual_prices == pytest.approx(1.2 * actual["2025-03-28":][:288].to_numpy() + 0.03)
    assert found.forecast_prices[::4] == pytest.approx(1.2 * forecast["2025-03-28":][:72].to_numpy() + 0.03)


def test_a_repeating_tariff_serves_as_forecast():
    found = costs(run(None, market()[1], price={"daily": {"00:00": 0.06, "16:00": 0.1}}))
    assert found["foresight"] < found["regimes"] < found["forecast"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"start": "2025-03-05"}, "too little history.*7 days"),
        ({"start": None}, "too little history.*0 days"),
        ({"actual": market(first="2024-01-01")[1]}, "has prices from 2024-01-01"),
        ({"actual": market()[1].drop(pd.Timestamp("2025-03-29 10:00"))}, "no price from 2025-03-29 10:00"),
        ({"keys": {"published": "noon"}}, "time of day"),
        ({"keys": {"fill": "linear"}}, "the price after it"),
        ({"keys": {"regimes": 0}}, "from 1 to 100"),
        ({"regimes": {"transition": [[1]]}}, "fits its own regimes"),
        ({"price": {"edges_hours": [0, 72], "values": [0.1]}}, "no forecast for the time before"),
    ],
)
def test_mistakes_are_named(change, cause):
    with pytest.raises(InputError, match=cause):
        run(**dict(zip(("forecast", "actual"), market(), strict=True)) | change)


def test_a_fit_finds_a_known_chain_and_uses_only_the_past():
    generator, (forecast, _) = np.random.default_rng(0), market(400, first="2024-03-01")
    high = [False]
    for probability in generator.random(len(forecast) - 1):
        high.append(probability < (0.8 if high[-1] else 0.1))
    actual = forecast + np.where(high, 0.05, -0.01)

    def fitted(prices):
        fit = {"kind": "fit", "series": prices, "unit": "USD/kWh", "count": 2}
        return load_scenario(station(forecast, regimes=fit))

    scenario = fitted(actual)
    assert scenario.regimes.every_hours == 1
    assert scenario.regimes.price_add == pytest.approx([-0.01, 0.05], abs=1e-9)
    assert np.mean(scenario.regimes.transition_by_hour, axis=0) == pytest.approx(
        np.array([[0.9, 0.1], [0.2, 0.8]]), abs=0.02
    )
    assert fitted(actual.where(actual.index < "2025-03-28", 7.0)) == scenario == load_scenario(scenario.to_dict())
    assert solve(scenario).threshold(12, regime=0) <= solve(scenario).threshold(12, regime=1)
