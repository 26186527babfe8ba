"""Reading a log of charging times, and fitting a distribution to it."""

import pandas as pd
import pytest

from cases import named_cases
from evswap_gym import DataWarning, InputError, read_durations
from evswap_gym.files.durations import fit_distribution
from evswap_gym.model.charging import parse_distribution
from stations import scv_of

pytestmark = pytest.mark.filterwarnings("error")

HOURS = [0.5, 1.5, 25.0]


@named_cases(
    "rows",
    {
        "hours with a decimal comma": ["Duration (h)", "0,5", "1,5", "25"],
        "minutes": ["id,Stay (min)", "1,30", "2,90", "3,1500"],
        "units in the cells": ["id,Duration", "1,30 min", "2,1 h 30 min", "3,1d 1h"],
        "ISO 8601": ["id,duration", "1,PT30M", "2,PT1H29M60S", "3,P1DT1H"],
        "hours, minutes and seconds": ["site;Charging Time", "a;0:30:00", "b;1:30:00", "c;25:00:00"],
        "a start and an end": [
            "start,end",
            "2024-05-13 23:45,2024-05-14 00:15",
            "2024-05-14 08:00,2024-05-14 09:30",
            "2024-05-15 08:00,2024-05-16 09:00",
        ],
        "dates and times apart": [
            "Start Date,Start Time,End Date,End Time",
            "13/05/2024,23:45,14/05/2024,00:15",
            "14/05/2024,08:00,14/05/2024,09:30",
            "15/05/2024,08:00,16/05/2024,09:00",
        ],
    },
)
def test_each_way_of_writing_a_duration_gives_the_same_hours(write, rows):
    assert read_durations(write(rows)).hours == pytest.approx(HOURS)


def test_a_series_of_timedeltas_is_read():
    series = pd.Series(pd.to_timedelta(HOURS, "h"))

    assert read_durations(series).hours == pytest.approx(HOURS)


def test_a_unit_is_asked_for_and_never_assumed(write):
    path = write(["duration", "30", "90", "1500"])

    with pytest.raises(InputError, match=r"--unit.*'minutes'"):
        read_durations(path)
    assert read_durations(path, unit="minutes").hours == pytest.approx(HOURS)


def test_rows_that_are_left_out_are_counted_by_their_cause(write):
    good_ends = ["2024-08-31 09:30", "2024-08-31 10:30", "2024-09-01 10:00"]
    bad_ends = ["2024-08-31 09:00", "", "2024-01-09 01:00"]
    path = write(["Start,End", *(f"2024-08-31 09:00,{end}" for end in good_ends + bad_ends)])

    with pytest.warns(DataWarning, match="left out 3 of 6.*row 7 seems to have its day and month swapped"):
        durations = read_durations(path)

    assert durations.left_out == {"missing": 1, "zero": 1, "negative": 1, "too_long": 0}
    assert durations.count == 3
    assert durations.mean_hours == pytest.approx(9)
    assert durations.scv == pytest.approx((8.5**2 + 7.5**2 + 16**2) / 3 / 9**2)


def test_a_charge_over_a_clock_change_has_its_true_length(write):
    path = write(["start,end", "2024-03-31 01:45,2024-03-31 03:15", "2024-10-26 08:00,2024-10-27 08:00"])

    assert read_durations(path, timezone="Europe/Berlin").hours == pytest.approx([0.5, 25])


@pytest.mark.parametrize("scv", [0.25, 0.2851, 1 / 3, 0.5, 0.77, 1, 2.5, 40])
def test_the_fit_has_the_mean_and_the_scv(scv):
    phases = parse_distribution(fit_distribution(0.6, scv, 4)).to_phases(1)

    assert phases.mean_hours == pytest.approx(0.6)
    assert scv_of(phases) == pytest.approx(scv)
    assert len(phases) <= 4


def test_a_fit_with_too_few_phases_says_so_and_keeps_the_mean(write):
    path = write(["hours", "0.9", "1.0", "1.1"])

    with pytest.warns(DataWarning, match="max_phases.*0.5"):
        durations = read_durations(path, max_phases=2)

    assert durations.fitted_scv == pytest.approx(0.5)
    assert durations.distribution["mean_hours"] == pytest.approx(1)


def test_offsets_count_in_a_log_of_sites_that_share_no_zone(write):
    new_york = "2024-03-10T01:45-05:00,2024-03-10T03:15-04:00"
    tokyo = "2024-03-10T16:00+09:00,2024-03-10T17:30+09:00"
    berlin = "2024-03-10T08:00+01:00,2024-03-11T09:00+01:00"

    assert read_durations(write(["start,end", new_york, tokyo, berlin])).hours == pytest.approx(HOURS)
