"""The same instants give the same result in every kind of file, however their zone is written."""

import json

import numpy as np
import pandas as pd
import pytest

from cases import named_cases
from evswap_gym import InputError, load_scenario, read_demand, read_prices
from evswap_gym.files.arrivals import read_arrivals
from evswap_gym.files.market import market_of

pytestmark = pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")

ZONE = "America/New_York"
SPELLINGS = {
    "local time": ("{}", lambda times: times.tz_localize(None).astype(str)),
    "local offsets": ("{}", lambda times: times.astype(str)),
    "a Z": ("{}", lambda times: times.tz_convert("UTC").strftime("%Y-%m-%dT%H:%MZ")),
    "UTC in the header": ("{} (UTC)", lambda times: times.tz_convert("UTC").tz_localize(None).astype(str)),
    "Etc/GMT+6": ("{} (Etc/GMT+6)", lambda times: times.tz_convert("Etc/GMT+6").tz_localize(None).astype(str)),
    "UTC+0530": ("{} (UTC+0530)", lambda times: times.tz_convert("Asia/Kolkata").tz_localize(None).astype(str)),
    "EST all year": ("{} (EST)", lambda times: times.tz_convert("Etc/GMT+5").tz_localize(None).astype(str)),
    "EST for the local clock": ("{} (EST)", lambda times: times.tz_localize(None).astype(str)),
}

any_spelling = named_cases(("header", "spell"), SPELLINGS)
either_clock_change = named_cases("start", {"spring": "2025-03-08", "autumn": "2025-11-01"})


def five_days_of_hours(start):
    """Return the hours from a day before the start. The clocks change on the day after it."""
    first = pd.Timestamp(start) - pd.Timedelta(days=1)
    return pd.date_range(first, first + pd.Timedelta(days=5), freq="h", tz=ZONE, inclusive="left")


def three_days(start, **keys):
    return load_scenario("summer", start=start, timezone=ZONE, horizon_hours=72, **keys)


def as_csv(columns):
    return pd.DataFrame(columns).to_csv(index=False)


@either_clock_change
@any_spelling
@pytest.mark.parametrize(("key", "column"), [("price", "USD/kWh"), ("power_limit", "limit kW")])
def test_prices_and_limits_fall_in_the_same_hours(write, start, header, spell, key, column):
    hours = five_days_of_hours(start)
    values = (1 + np.arange(len(hours))) / 100
    file = write(as_csv({header.format("time"): spell(hours), column: values}))

    scenario = three_days(start, **{key: {"file": file}})

    schedule = getattr(scenario, key).tabulate(scenario.clock())
    assert schedule.at(np.arange(72) + 0.5) == pytest.approx(values[24:96])


@either_clock_change
@any_spelling
def test_actual_prices_fall_in_the_same_hours(write, tmp_path, start, header, spell):
    hours = five_days_of_hours(start)
    values = (1 + np.arange(len(hours))) / 100
    file = write(as_csv({header.format("time"): spell(hours), "USD/kWh": values}))

    market = market_of(three_days(start).to_dict(), None, {"file": file}, tmp_path)

    assert market.actual.at(np.arange(72) + 0.5) == pytest.approx(values[24:96])


@either_clock_change
@any_spelling
def test_counts_give_the_same_profile(write, start, header, spell):
    hours = five_days_of_hours(start)
    swaps_by_hour_of_day = 1 + np.arange(24) * 7 % 11
    file = write(as_csv({header.format("time"): spell(hours), "swaps": swaps_by_hour_of_day[hours.hour]}))

    scenario = three_days(start, demand={"file": file})

    demand = scenario.demand.tabulate(scenario.clock())
    assert demand.at(np.arange(24) + 0.5) == pytest.approx(swaps_by_hour_of_day)


LOG_SPELLINGS = {name: spelling for name, spelling in SPELLINGS.items() if name != "EST for the local clock"}
"""A log has no regular steps that could show that its "EST" changes with the clocks."""


def mornings(start):
    hours = five_days_of_hours(start)
    return hours[hours.hour == 8] + pd.to_timedelta([3, 41, 17, 29, 52], "min")


@either_clock_change
@named_cases(("header", "spell"), LOG_SPELLINGS)
def test_a_log_of_arrivals_gives_the_same_profile_and_the_same_replay(write, start, header, spell):
    arrivals = mornings(start)
    file = write(as_csv({header.format("arrival"): spell(arrivals)}))

    scenario = three_days(start, demand={"file": file})
    replayed = read_arrivals(file, ZONE)

    assert {time: rate for time, rate in scenario.demand.daily if rate} == {"08:00": 1}
    assert replayed.instants.tolist() == [time.timestamp() for time in arrivals]


@pytest.mark.filterwarnings("ignore")
@either_clock_change
@named_cases(("header", "spell"), LOG_SPELLINGS)
def test_a_log_of_charges_gives_the_same_mean(write, start, header, spell):
    ends = mornings(start)
    starts = ends - pd.to_timedelta([8, 9, 10, 11, 12], "h")  # one of these nights has the change
    file = write(as_csv({header.format("start"): spell(starts), header.format("end"): spell(ends)}))

    scenario = three_days(start, charging={"file": file})

    assert scenario.charging.to_phases(1).mean_hours == pytest.approx(10)


def test_a_planning_command_shows_a_guessed_zone_as_a_guess(write, evswap):
    wall_clock = five_days_of_hours("2025-11-01").tz_localize(None)
    keys = load_scenario("summer", horizon_hours=72).to_dict()
    keys["price"] = {"file": str(write(as_csv({"time": wall_clock, "USD/kWh": 0.1})))}

    guessed = evswap("solve", write(json.dumps(keys), "guessed.json"))
    given = evswap("solve", write(json.dumps(keys | {"timezone": ZONE}), "given.json"))

    assert f"Time zone: a guess, {ZONE}" in guessed.out
    assert f"Time zone: {ZONE}\n" in given.out


def test_an_hour_written_2a_is_the_extra_hour_of_autumn(write):
    hours = [1, 2, "2A", *range(3, 25)]
    rows = "".join(f"2024-10-27,{hour},{100 + place}\n" for place, hour in enumerate(hours))

    prices = read_prices(write("date,hour,EUR/MWh\n" + rows), timezone="Europe/Warsaw")

    assert prices.per_kwh.tolist() == pytest.approx(np.arange(100, 125) / 1000)


def test_a_zone_that_is_guessed_from_a_demand_file_is_called_a_guess(write):
    times = pd.date_range("2025-03-20", "2025-04-09 23:00", freq="h", tz="Europe/Madrid").tz_localize(None)

    demand = read_demand(write(pd.DataFrame({"time": times, "swaps": times.hour % 5}).to_csv(index=False)))

    assert "a guess" in demand.understood["zone"]


def test_a_stray_offset_is_named_by_its_row(write):
    times = pd.date_range("2025-06-01", periods=200, freq="h", tz="Europe/Berlin").astype(str).tolist()
    times[100] = times[100].replace("+02:00", "+01:00")

    with pytest.raises(InputError, match="row 102"):
        read_prices(write(pd.DataFrame({"time": times, "EUR/MWh": 50}).to_csv(index=False)))
