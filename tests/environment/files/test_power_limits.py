"""Files of power limits: their units, their changes and their messages."""

import numpy as np
import pytest

from evswap_gym import InputError, load_scenario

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


def hourly(head, cell, hours=24):
    return head + "\n" + "".join(f"2025-06-02 {hour:02}:00,{cell}\n" for hour in range(hours))


def by_hour(scenario, key):
    return getattr(scenario, key).tabulate(scenario.clock()).at(np.arange(scenario.horizon_hours) + 0.5).tolist()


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
