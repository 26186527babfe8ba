import numpy as np
import pandas as pd
import pytest

from evswap_gym import DataWarning, InputError, read_demand

pytestmark = pytest.mark.filterwarnings("error")

ARRIVALS = [
    "Arrival,kWh",
    "2024-05-13 08:05,31.5",
    "2024-05-13 08:50,12.0",
    "2024-05-16 17:21,40.2",
    "2024-05-14 08:31,9.9",
]


def busy_hours(demand, day=0):
    return {int(hour): rate for hour, rate in enumerate(demand.rates_per_hour[day].round(9)) if rate}


def test_empty_hours_and_days_count(write):
    assert busy_hours(read_demand(write(ARRIVALS))) == {8: 3 / 4, 17: 1 / 4}
    assert busy_hours(read_demand(write(ARRIVALS), scale=4)) == {8: 3, 17: 1}
    assert busy_hours(read_demand(write(ARRIVALS), until="2024-05-14")) == {8: 3 / 2}
    assert read_demand(write(ARRIVALS), daily_total=200).mean_per_day == pytest.approx(200)


def test_weekly_profiles(write):
    path = write([*ARRIVALS, "2024-05-19 11:11,5.0"])
    weekly, split = (read_demand(path, profile=profile) for profile in ("weekly", "weekdays"))
    assert [busy_hours(weekly, day) for day in (0, 2, 6)] == [{8: 2}, {}, {11: 1}]
    assert [busy_hours(split, day) for day in (0, 1)] == [{8: 3 / 5, 17: 1 / 5}, {11: 1 / 2}]
    with pytest.raises(InputError, match="never covers Fri"):
        read_demand(write(ARRIVALS), profile="weekly")


def test_utc_stamps_give_a_profile_in_local_time(write):
    path = write(["start", "2024-03-30T07:10:00Z", "2024-03-31T06:10:00Z"])
    assert busy_hours(read_demand(path, timezone="Europe/Berlin")) == {8: 1}
    with pytest.warns(DataWarning, match="UTC"):
        read_demand(path)


def test_a_zone_in_the_name_of_a_column(write):
    path = write(["UTCTransactionStart", "2024-03-30 07:10", "2024-03-31 06:10"])
    assert busy_hours(read_demand(path, timezone="Europe/Berlin")) == {8: 1}


def test_departures_are_not_taken_for_arrivals(write):
    path = write(["created,ended", "2024-05-13 08:05,2024-05-13 09:15", "2024-05-14 08:31,2024-05-14 11:02"])
    with pytest.raises(InputError, match=r"'ended' seems to hold departures.*--time-column.*'created'"):
        read_demand(path)
    assert busy_hours(read_demand(path, time_column="created")) == {8: 1}


def test_a_long_day_does_not_inflate_its_repeated_hour(write):
    times = pd.date_range("2024-10-26 00:03", "2024-10-28 23:59", freq="10min", tz="Europe/Berlin")
    demand = read_demand(write(["arrived", *map(str, times)]))
    assert demand.rates_per_hour == pytest.approx(np.full((1, 24), 6))


def test_counts_per_interval(write):
    times = pd.date_range("2024-05-13", periods=96, freq="30min")
    rows = [f"{time};{time.hour * time.day % 2 * 3}" for time in times]
    assert busy_hours(read_demand(write(["Time;Swaps", *rows]))) == dict.fromkeys(range(1, 24, 2), 3)


def test_counts_that_leave_out_the_empty_intervals(write):
    rows = [f"2024-05-{day} {hour:02}:00,4" for day in (13, 15) for hour in range(8, 18)]
    with pytest.warns(DataWarning, match="no row"):
        demand = read_demand(write(["hour,count", *rows]))
    assert demand.mean_per_day == pytest.approx(80 / 3)


def test_shares_need_a_daily_total(write):
    path = write(["Time,Share (%)", *(f"{hour:02}:00,{25 * (8 <= hour < 12)}" for hour in range(24))])
    with pytest.raises(InputError, match="daily_total"):
        read_demand(path)
    assert busy_hours(read_demand(path, daily_total=60)) == dict.fromkeys(range(8, 12), 15)


def test_negative_counts(write):
    with pytest.raises(InputError, match=r"row 3.*negative"):
        read_demand(write(["time,count", "2024-05-13 08:00,1", "2024-05-13 09:00,-1", "2024-05-13 10:00,1"]))
