import pandas as pd
import pytest

from evswap_gym import DataWarning, InputError, read_durations
from evswap_gym.files.logs.fit import fit_distribution, scv_of
from evswap_gym.model.charging import parse_distribution

pytestmark = pytest.mark.filterwarnings("error")

HOURS = [0.5, 1.5, 25.0]


@pytest.mark.parametrize(
    "rows",
    [
        ["Duration (h)", "0,5", "1,5", "25"],
        ["id,Stay (min)", "1,30", "2,90", "3,1500"],
        ["id,Duration", "1,30 min", "2,1 h 30 min", "3,1d 1h"],
        ["id,duration", "1,PT30M", "2,PT1H29M60S", "3,P1DT1H"],
        ["site;Charging Time", "a;0:30:00", "b;1:30:00", "c;25:00:00"],
        [
            "start,end",
            "2024-05-13 23:45,2024-05-14 00:15",
            "2024-05-14 08:00,2024-05-14 09:30",
            "2024-05-15 08:00,2024-05-16 09:00",
        ],
        [
            "Start Date,Start Time,End Date,End Time",
            "13/05/2024,23:45,14/05/2024,00:15",
            "14/05/2024,08:00,14/05/2024,09:30",
            "15/05/2024,08:00,16/05/2024,09:00",
        ],
    ],
)
def test_forms(write, rows):
    assert read_durations(write(rows)).hours == pytest.approx(HOURS)


def test_series_of_timedeltas():
    assert read_durations(pd.Series(pd.to_timedelta(HOURS, "h"))).hours == pytest.approx(HOURS)


def test_a_unit_is_never_assumed(write):
    path = write(["duration", "30", "90", "1500"])
    with pytest.raises(InputError, match=r"--unit.*'minutes'"):
        read_durations(path)
    assert read_durations(path, unit="minutes").hours == pytest.approx(HOURS)


def test_rows_left_out_are_counted(write):
    ends = ["2024-08-31 09:30", "2024-08-31 10:30", "2024-09-01 10:00", "2024-08-31 09:00", "", "2024-01-09 01:00"]
    with pytest.warns(DataWarning, match="left out 3 of 6.*row 7 seems to have its day and month swapped"):
        found = read_durations(write(["Start,End", *(f"2024-08-31 09:00,{end}" for end in ends)]))
    assert found.left_out == {"missing": 1, "zero": 1, "negative": 1, "too_long": 0}
    assert (found.count, found.mean_hours, found.scv) == pytest.approx((3, 9, (8.5**2 + 7.5**2 + 16**2) / 3 / 81))


def test_a_charge_over_a_clock_change(write):
    rows = ["start,end", "2024-03-31 01:45,2024-03-31 03:15", "2024-10-26 08:00,2024-10-27 08:00"]
    assert read_durations(write(rows), timezone="Europe/Berlin").hours == pytest.approx([0.5, 25])


@pytest.mark.parametrize("scv", [0.25, 0.2851, 1 / 3, 0.5, 0.77, 1, 2.5, 40])
def test_the_fit_has_the_mean_and_the_scv(scv):
    phases = parse_distribution(fit_distribution(0.6, scv, 4)).to_phases(1)
    assert (phases.mean_hours, scv_of(phases)) == pytest.approx((0.6, scv))
    assert len(phases) <= 4


def test_too_few_phases_is_said(write):
    with pytest.warns(DataWarning, match="max_phases.*0.5"):
        found = read_durations(write(["hours", "0.9", "1.0", "1.1"]), max_phases=2)
    assert (found.fitted_scv, found.law["mean_hours"]) == pytest.approx((0.5, 1))
