"""Backtests on made-up markets, and fitting regimes to a forecast's errors."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from cases import named_cases
from evswap_baselines import backtest, evaluate, solve, stepped_optimum
from evswap_gym import InputError, load_scenario
from stations import CHARGING_KINDS, MADE_UP

START = pd.Timestamp("2025-03-28")
STEP = pd.Timedelta(minutes=15)
STRATEGIES = ("regimes", "reactive", "forecast", "price-cutoff")


def made_up_market(days=33, minutes=15, zone=None, seed=0, first_day="2025-02-26"):
    """Return an hourly forecast, and actual prices whose errors last and spike."""
    generator = np.random.default_rng(seed)
    hours = pd.date_range(first_day, periods=24 * days, freq="h", tz=zone)
    forecast = pd.Series(0.08 + 0.03 * np.sin(hours.hour / 3.8) + generator.normal(0, 0.005, len(hours)), hours)
    times = pd.date_range(first_day, periods=len(hours) * 60 // minutes, freq=f"{minutes}min", tz=zone)
    shocks = generator.normal(0, 0.01, len(times)) + 0.3 * (generator.random(len(times)) < 0.02)
    errors = lfilter([1], [1, -0.7], shocks)
    return forecast, forecast.reindex(times, method="ffill") + errors


FORECAST, ACTUAL = made_up_market()


def station(prices=FORECAST, **overrides):
    """Return the keys of a small station that runs for three days at these prices."""
    keys = {
        "batteries": 5,
        "chargers": 4,
        "lost_swap_penalty": 10,
        "charger_kw": 40,
        "horizon_hours": 72,
        "start": str(START),
        "demand": {"daily": {"00:00": 1, "08:00": 2.5}},
        "price": {"series": prices, "unit": "USD/kWh"},
    }
    return keys | CHARGING_KINDS["exponential"] | overrides


def run_backtest(keys, actual=ACTUAL, **options):
    return backtest(keys, actual, unit="USD/kWh", **options)


def costs_by_policy(found):
    return {result.policy: result.expected_cost for result in found.results}


def with_a_little_noise(prices):
    return prices + np.random.default_rng(0).normal(0, 3e-4, len(prices))


def steps_begun_by(now):
    return (now - START) // STEP + 1


@named_cases(
    "overrides",
    {
        "erlang": {"batteries": 3, "step_hours": 0.35} | CHARGING_KINDS["erlang"],
        "bimodal": {"batteries": 3, "step_hours": 0.35} | CHARGING_KINDS["bimodal"],
        "exponential": {},
        "a limit and a final cost": {"power_limit": {"values": [160, 50, 0], "every_hours": 5}, "final_charge_cost": 3},
        "a start inside an hour": {
            "demand": {"edges_hours": [0, 30.1, 72], "values": [1, 3]},
            "start": "2025-03-27 17:20",
        },
    },
)
def test_foresight_and_always_on_cost_what_they_do_at_the_actual_prices(overrides):
    at_the_actual_prices = load_scenario(station(ACTUAL, **overrides))

    costs = costs_by_policy(run_backtest(station(**overrides)))

    assert costs["foresight"] == pytest.approx(stepped_optimum(at_the_actual_prices, "threshold"), rel=1e-9)
    assert costs["always-on"] == pytest.approx(evaluate("always-on", at_the_actual_prices).expected_cost, rel=1e-9)
    assert costs["foresight"] < costs["regimes"] < min(costs["forecast"], costs["always-on"])


def test_regimes_beat_reacting_where_errors_last():
    forecast, actual = made_up_market(days=80)

    found = run_backtest(station(forecast, horizon_hours=1100), actual)

    shares = {result.policy: result.saving_share for result in found.results}
    assert shares["forecast"] < shares["reactive"] < shares["regimes"] < shares["foresight"]
    assert shares["foresight"] == 1
    assert shares["always-on"] == 0
    assert shares["price-cutoff"] > 0


@named_cases("disguised", {"as it is": FORECAST, "with taxes and fees": 1.2 * FORECAST + 0.03})
def test_a_forecast_that_is_the_actual_price_is_refused(disguised):
    with pytest.raises(InputError, match="the forecast is the actual price"):
        run_backtest(station(disguised), actual=FORECAST)


def test_a_nearly_perfect_forecast_leaves_next_to_nothing_to_foresight():
    found = run_backtest(station(), with_a_little_noise(FORECAST), regimes=3)

    assert [result.saving_share for result in found.results[:3]] == pytest.approx([1, 1, 1], abs=0.01)


@pytest.mark.parametrize("published", ["12:00", "23:30"])
@pytest.mark.parametrize("minutes", [5, 15, 60])
@pytest.mark.parametrize("now", ["2025-03-28 11:45", "2025-03-29 23:15"])
def test_no_strategy_sees_a_later_price_or_a_forecast_that_is_not_out(minutes, published, now):
    now = pd.Timestamp(now)
    forecast, actual = made_up_market(minutes=minutes)
    other_forecast, other_actual = (9 * prices - 0.7 for prices in made_up_market(minutes=minutes, seed=1))
    forecast_ends = now.normalize() + pd.Timedelta(days=1)
    if f"{now:%H:%M}" >= published:
        forecast_ends += pd.Timedelta(days=1)
    changed_forecast = forecast.where(forecast.index < forecast_ends, other_forecast)
    changed_actual = actual.where(actual.index < now + STEP, other_actual)

    as_it_was = run_backtest(station(forecast), actual, published=published)
    with_another_future = run_backtest(station(changed_forecast), changed_actual, published=published)

    so_far = slice(steps_begun_by(now))
    assert np.array_equal(as_it_was.thresholds[so_far], with_another_future.thresholds[so_far])
    assert not np.array_equal(as_it_was.thresholds, with_another_future.thresholds)
    for policy in STRATEGIES:
        expected = as_it_was.costs_so_far[policy][so_far]
        assert with_another_future.costs_so_far[policy][so_far] == pytest.approx(expected, rel=1e-12)


def reacts_to_the_price(observations):
    price = observations[:, 9]
    change_in_two_hours = observations[:, 12]
    return np.where(price + change_in_two_hours / 3 < 0.28, 4, 0)


@pytest.mark.parametrize("forecast_from", ["scenario", "history"])
@pytest.mark.parametrize(("minutes", "delay_minutes"), [(5, 5), (15, 15), (15, 40), (60, 75)])
def test_no_strategy_sees_a_price_before_it_is_published(minutes, delay_minutes, forecast_from):
    forecast, actual = made_up_market(minutes=minutes)
    now = pd.Timestamp("2025-03-29 12:00")
    is_published = actual.index + pd.Timedelta(minutes=delay_minutes) <= now
    options = {
        "delay_minutes": delay_minutes,
        "forecast": forecast_from,
        "regimes": 10,
        "policies": [reacts_to_the_price],
    }

    as_it_was = run_backtest(station(forecast), actual, **options)
    low, middle, high = (
        run_backtest(station(forecast), actual.where(is_published, unknown_price), **options)
        for unknown_price in (0.0, 0.9, 1.8)
    )

    steps = steps_begun_by(now)
    assert np.array_equal(as_it_was.thresholds[:steps], middle.thresholds[:steps])
    assert not np.array_equal(as_it_was.thresholds, middle.thresholds)
    # Each strategy buys the same energy up to now, so its cost so far is a straight line in the unknown price.
    for policy in (*STRATEGIES, "reacts_to_the_price"):
        low_cost, middle_cost, high_cost = (each.costs_so_far[policy][steps - 1] for each in (low, middle, high))
        assert middle_cost == pytest.approx((low_cost + high_cost) / 2, rel=1e-9)


def test_a_delay_costs_the_strategies_and_not_foresight():
    prompt = costs_by_policy(run_backtest(station(), delay_minutes=0))

    late = costs_by_policy(run_backtest(station(), delay_minutes=30))

    assert late["regimes"] > prompt["regimes"]
    assert late["foresight"] == prompt["foresight"]
    assert late["always-on"] == prompt["always-on"]


def test_a_policy_of_ones_own_costs_what_the_same_rule_does():
    def all_chargers(observations):
        return np.full(len(observations), 4)

    costs = costs_by_policy(run_backtest(station(), policies={"mine": all_chargers}))

    assert costs["mine"] == pytest.approx(costs["always-on"])


BACKTEST_COMMAND = ("backtest", MADE_UP / "constant.toml", "--actual", MADE_UP / "real-time-only.csv", "--regimes", 3)


def test_fees_can_be_added_to_the_actual_prices(evswap):
    rows = {row["policy"]: row for row in evswap(*BACKTEST_COMMAND, "--add", 0.06, "--json").json}

    assert rows["always-on"]["expected_cost"] == pytest.approx(2704.13, abs=0.005)
    assert rows["regimes"]["delay_minutes"] == 0


def test_the_report_states_its_delay(evswap):
    assert "15 minutes after" in evswap(*BACKTEST_COMMAND, "--delay-minutes", 15, "--forecast", "history").out


def test_a_later_fit_uses_only_what_has_happened():
    forecast, actual = made_up_market(days=62)
    a_month = station(forecast, horizon_hours=31 * 24)
    with_another_last_day = actual.where(actual.index < "2025-04-27", 3.0)

    as_it_was = run_backtest(a_month, actual)
    changed = run_backtest(a_month, with_another_last_day)

    assert np.array_equal(as_it_was.thresholds[: 30 * 96], changed.thresholds[: 30 * 96])


def test_tomorrows_forecast_is_used_once_it_is_out():
    negative_from_tomorrow = FORECAST.where(FORECAST.index < "2025-03-29", -0.1)
    quiet = station(negative_from_tomorrow, charging={"kind": "exponential", "mean_hours": 1}, demand=0.3)
    actual = with_a_little_noise(negative_from_tomorrow)

    told_at_noon = costs_by_policy(run_backtest(quiet, actual, published="12:00", regimes=3))
    told_at_midnight = costs_by_policy(run_backtest(quiet, actual, published="23:59", regimes=3))

    assert told_at_noon["forecast"] < told_at_midnight["forecast"] - 1


def test_the_forecasts_scale_and_add_apply_to_both_files_across_a_clock_change(tmp_path):
    forecast, actual = made_up_market(days=34, zone="Europe/Berlin")
    for name, prices in (("forecast", forecast), ("actual", actual)):
        (1000 * prices).tz_localize(None).rename("EUR/MWh").rename_axis("time").to_csv(tmp_path / f"{name}.csv")
    price = {"file": tmp_path / "forecast.csv", "scale": 1.2, "add": 0.03}

    found = backtest(station(price=price, timezone="Europe/Berlin"), tmp_path / "actual.csv")

    assert found.actual_prices == pytest.approx(1.2 * actual["2025-03-28":][:288].to_numpy() + 0.03)
    assert found.forecast_prices[::4] == pytest.approx(1.2 * forecast["2025-03-28":][:72].to_numpy() + 0.03)


def test_a_repeating_tariff_can_serve_as_the_forecast():
    costs = costs_by_policy(run_backtest(station(price={"daily": {"00:00": 0.06, "16:00": 0.1}})))

    assert costs["foresight"] < costs["regimes"] < costs["forecast"]


@named_cases(
    ("overrides", "options", "cause"),
    {
        "a week of history": ({"start": "2025-03-05"}, {}, "too little history.*7 days"),
        "no history": ({"start": None}, {}, "too little history.*0 days"),
        "another year's prices": (
            {},
            {"actual": made_up_market(first_day="2024-01-01")[1]},
            "has prices from 2024-01-01",
        ),
        "a missing price": (
            {},
            {"actual": ACTUAL.drop(pd.Timestamp("2025-03-29 10:00"))},
            "no price from 2025-03-29 10:00",
        ),
        "a word for a time": ({}, {"published": "noon"}, "time of day"),
        "a fill that looks ahead": ({}, {"fill": "linear"}, "the price after it"),
        "no regimes": ({}, {"regimes": 0}, "from 1 to 100"),
        "the scenario's own regimes": ({"regimes": {"transition": [[1]]}}, {}, "fits its own regimes"),
        "a forecast with no past": (
            {"price": {"edges_hours": [0, 72], "values": [0.1]}},
            {},
            "no forecast for the time before",
        ),
    },
)
def test_a_mistake_is_named(overrides, options, cause):
    with pytest.raises(InputError, match=cause):
        run_backtest(station(**overrides), **options)


TWO_REGIMES = np.array([[0.9, 0.1], [0.2, 0.8]])


@pytest.fixture(scope="module")
def two_regime_market():
    """A forecast, and hourly prices that lie 0.01 below it or 0.05 above it, by that chain."""
    forecast, _ = made_up_market(days=400, first_day="2024-03-01")
    regimes = [0]
    for draw in np.random.default_rng(0).random(len(forecast) - 1):
        regimes.append(int(draw < TWO_REGIMES[regimes[-1], 1]))
    return forecast, forecast + np.where(regimes, 0.05, -0.01)


def station_with_fitted_regimes(forecast, actual):
    return load_scenario(station(forecast, regimes={"kind": "fit", "series": actual, "unit": "USD/kWh", "count": 2}))


def test_a_fit_finds_a_known_chain(two_regime_market):
    scenario = station_with_fitted_regimes(*two_regime_market)

    assert scenario.regimes.every_hours == 1
    assert scenario.regimes.price_add == pytest.approx([-0.01, 0.05], abs=1e-9)
    assert np.mean(scenario.regimes.transition_by_hour, axis=0) == pytest.approx(TWO_REGIMES, abs=0.02)
    assert solve(scenario).threshold(12, regime=0) <= solve(scenario).threshold(12, regime=1)


def test_a_fit_uses_only_the_past_and_is_stored_as_its_numbers(two_regime_market):
    forecast, actual = two_regime_market

    scenario = station_with_fitted_regimes(forecast, actual)

    assert station_with_fitted_regimes(forecast, actual.where(actual.index < START, 7.0)) == scenario
    assert load_scenario(scenario.to_dict()) == scenario
