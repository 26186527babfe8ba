"""Estimating a demand profile from arrivals, from counts and from shares."""

import numpy as np
import pandas as pd
import pytest

from cases import named_cases
from evswap_gym import InputError, load_scenario, read_demand

pytestmark = pytest.mark.filterwarnings("error")

MONDAY_TO_THURSDAY = [
    "Arrival,kWh",
    "2024-05-13 08:05,31.5",
    "2024-05-13 08:50,12.0",
    "2024-05-16 17:21,40.2",
    "2024-05-14 08:31,9.9",
]
WHOLE_WEEK = [*MONDAY_TO_THURSDAY, "2024-05-19 11:11,5.0"]


def busy_hours(demand, day=0):
    """Return the arrival rate of each hour that has any."""
    rates = demand.rates_per_hour[day].round(9)
    return {hour: rate for hour, rate in enumerate(rates) if rate}


@named_cases(
    ("keys", "rates"),
    {
        "all four days": ({}, {8: 3 / 4, 17: 1 / 4}),
        "scaled": ({"scale": 4}, {8: 3, 17: 1}),
        "the first two days": ({"until": "2024-05-14"}, {8: 3 / 2}),
    },
)
def test_empty_hours_and_days_count_in_the_average(write, keys, rates):
    assert busy_hours(read_demand(write(MONDAY_TO_THURSDAY), **keys)) == rates


def test_a_daily_total_scales_the_profile(write):
    assert read_demand(write(MONDAY_TO_THURSDAY), daily_total=200).mean_per_day == pytest.approx(200)


def test_a_weekly_profile_keeps_each_day_apart(write):
    demand = read_demand(write(WHOLE_WEEK), profile="weekly")

    assert busy_hours(demand, day=0) == {8: 2}
    assert busy_hours(demand, day=2) == {}
    assert busy_hours(demand, day=6) == {11: 1}


def test_weekdays_and_weekends_are_averaged_apart(write):
    demand = read_demand(write(WHOLE_WEEK), profile="weekdays")

    assert busy_hours(demand, day=0) == {8: 3 / 5, 17: 1 / 5}
    assert busy_hours(demand, day=1) == {11: 1 / 2}


def test_a_weekly_profile_needs_every_day(write):
    with pytest.raises(InputError, match="never covers Fri"):
        read_demand(write(MONDAY_TO_THURSDAY), profile="weekly")


@named_cases(
    "rows",
    {
        "a Z in the stamps": ["start", "2024-03-30T07:10:00Z", "2024-03-31T06:10:00Z"],
        "UTC in the header": ["UTCTransactionStart", "2024-03-30 07:10", "2024-03-31 06:10"],
    },
)
def test_stamps_in_utc_give_a_profile_in_local_time(write, rows):
    path = write(rows)

    assert busy_hours(read_demand(path, timezone="Europe/Berlin")) == {8: 1}
    assert "the profile is in UTC too" in read_demand(path).understood["zone"]
    with pytest.raises(InputError, match="top-level timezone"):
        load_scenario("summer", demand={"file": path})


def test_departures_are_not_taken_for_arrivals(write):
    path = write(["created,ended", "2024-05-13 08:05,2024-05-13 09:15", "2024-05-14 08:31,2024-05-14 11:02"])

    with pytest.raises(InputError, match=r"'ended' seems to hold departures.*--time-column.*'created'"):
        read_demand(path)
    assert busy_hours(read_demand(path, time_column="created")) == {8: 1}


def test_a_long_day_does_not_inflate_its_repeated_hour(write):
    every_ten_minutes = pd.date_range("2024-10-26 00:03", "2024-10-28 23:59", freq="10min", tz="Europe/Berlin")

    demand = read_demand(write(["arrived", *map(str, every_ten_minutes)]))

    assert demand.rates_per_hour == pytest.approx(np.full((1, 24), 6))


def test_counts_per_half_hour_become_rates_per_hour(write):
    times = pd.date_range("2024-05-13", periods=96, freq="30min")
    in_odd_hours_of_the_first_day = 3 * ((times.hour % 2 == 1) & (times.day == 13))
    rows = [f"{time};{count}" for time, count in zip(times, in_odd_hours_of_the_first_day, strict=True)]

    demand = read_demand(write(["Time;Swaps", *rows]))

    assert busy_hours(demand) == dict.fromkeys(range(1, 24, 2), 3)


def test_intervals_that_a_table_of_counts_leaves_out_count_as_empty(write):
    rows = [f"2024-05-{day} {hour:02}:00,4" for day in (13, 15) for hour in range(8, 18)]

    path = write(["hour,count", *rows])

    with pytest.raises(InputError, match=r"no arrival from 2024-05-13 18:00.*--allow-gaps"):
        read_demand(path)
    demand = read_demand(path, allow_gaps=True)

    assert demand.mean_per_day == pytest.approx(80 / 3)


def test_shares_need_a_daily_total(write):
    path = write(["Time,Share (%)", *(f"{hour:02}:00,{25 * (8 <= hour < 12)}" for hour in range(24))])

    with pytest.raises(InputError, match="daily_total"):
        read_demand(path)
    assert busy_hours(read_demand(path, daily_total=60)) == dict.fromkeys(range(8, 12), 15)


def test_a_negative_count_is_named_by_its_row(write):
    path = write(["time,count", "2024-05-13 08:00,1", "2024-05-13 09:00,-1", "2024-05-13 10:00,1"])

    with pytest.raises(InputError, match=r"row 3.*negative"):
        read_demand(path)
