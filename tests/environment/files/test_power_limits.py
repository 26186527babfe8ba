"""Files of power limits, and one result for the same instants however their zone is written."""

import numpy as np
import pandas as pd
import pytest

from evswap_gym import InputError, load_scenario, read_demand, read_prices

STATION = {
    "batteries": 6,
    "chargers": 4,
    "charger_kw": 41,
    "lost_swap_penalty": 10,
    "horizon_hours": 24,
    "start": "2025-06-02",
    "charging": {"kind": "exponential", "mean_hours": 0.8},
    "demand": 5,
    "price": 0.1,
}
SPELLINGS = {
    "local time": ("time", lambda times: times.tz_localize(None).astype(str)),
    "local offsets": ("time", lambda times: times.astype(str)),
    "a Z": ("time", lambda times: times.tz_convert("UTC").strftime("%Y-%m-%dT%H:%MZ")),
    "UTC in the header": ("time (UTC)", lambda times: times.tz_convert("UTC").tz_localize(None).astype(str)),
    "Etc/GMT+6": ("time (Etc/GMT+6)", lambda times: times.tz_convert("Etc/GMT+6").tz_localize(None).astype(str)),
    "UTC+0530": ("time (UTC+0530)", lambda times: times.tz_convert("Asia/Kolkata").tz_localize(None).astype(str)),
    "EST all year": ("time (EST)", lambda times: times.tz_convert("Etc/GMT+5").tz_localize(None).astype(str)),
    "EST for the local clock": ("time (EST)", lambda times: times.tz_localize(None).astype(str)),
}


@pytest.fixture
def write(tmp_path):
    def to_file(text):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return str(tmp_path / "data.csv")

    return to_file


def hourly(head, cell, hours=24):
    return head + "\n" + "".join(f"2025-06-02 {hour:02}:00,{cell}\n" for hour in range(hours))


def by_hour(scenario, key):
    return getattr(scenario, key).tabulate(scenario.clock()).at(np.arange(scenario.horizon_hours) + 0.5).tolist()


@pytest.mark.parametrize("start", ["2025-03-08", "2025-11-01"], ids=["spring", "autumn"])
@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(("key", "column"), [("price", "USD/kWh"), ("power_limit", "limit kW")])
def test_the_same_instants_give_the_same_schedule_in_any_spelling(write, start, spelling, key, column):
    times = pd.date_range(pd.Timestamp(start) - pd.Timedelta(days=1), periods=120, freq="h", tz="America/New_York")
    values = (1 + np.arange(120)) / 100
    header, spell = SPELLINGS[spelling]
    file = write(pd.DataFrame({header: spell(times), column: values}).to_csv(index=False))
    window = {"start": start, "timezone": "America/New_York", "horizon_hours": 72}

    scenario = load_scenario(STATION | window | {key: {"file": file}})

    assert by_hour(scenario, key) == pytest.approx(values[24:96])


def test_a_scenario_with_no_zone_takes_a_limit_files_local_time(write):
    rows = "".join(f"2025-06-02T{hour:02}:00-07:00,{hour}\n" for hour in range(24))

    scenario = load_scenario(STATION | {"power_limit": {"file": write("time,limit kW\n" + rows)}})

    assert by_hour(scenario, "power_limit") == list(range(24))


@pytest.mark.parametrize(
    ("head", "cell"),
    [
        ("time,limit", "480"),
        ("time,limit (MW)", "0.48"),
        ("time,limit", "0.48 MW"),
        ("time,limit,unit", "0.48,MW"),
        ("Import limit in MW\n\ntime,limit", "0.48"),
        ("time,Limit (megawatts)", "0.48"),
        ("time,Limit [MWe]", "0.48"),
        ("time,limitMW", "0.48"),
        ("time,limit_kva", "480"),
        ("time,Limit (watts)", "480000"),
    ],
)
def test_a_limits_unit_is_found_wherever_the_file_gives_it(write, head, cell):
    scenario = load_scenario(STATION | {"power_limit": {"file": write(hourly(head, cell))}})

    assert by_hour(scenario, "power_limit") == pytest.approx([480] * 24)


@pytest.mark.parametrize("head", ["time,limit (A)", "time,limit %", "time,limit (kWh)", "time,kW or MW"])
def test_a_limit_in_an_unclear_unit_is_a_question(write, head):
    with pytest.raises(InputError, match="set unit"):
        load_scenario(STATION | {"power_limit": {"file": write(hourly(head, 63))}})


def test_a_limit_file_may_list_only_its_changes(write):
    file = write("time,limit kW\n2025-05-20 00:00,164\n2025-06-02 17:00,41\n2025-06-02 20:00,123\n")

    scenario = load_scenario(STATION | {"power_limit": {"file": file}})

    assert by_hour(scenario, "power_limit") == [164] * 17 + [41] * 3 + [123] * 4


def test_a_change_with_no_limit_is_named_by_its_row(write):
    file = write("time,limit kW\n2025-05-20 00:00,164\n2025-06-02 17:00,\n2025-06-02 20:00,123\n")

    with pytest.raises(InputError, match=r"row 3.*has no limit"):
        load_scenario(STATION | {"power_limit": {"file": file}})


def test_a_limit_file_that_is_too_short_is_refused_in_words_about_limits(write):
    with pytest.raises(InputError, match="has limits from"):
        load_scenario(STATION | {"power_limit": {"file": write(hourly("time,limit kW", 480, hours=12))}})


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
