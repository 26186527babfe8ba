"""Files of a site's load and solar generation."""

import numpy as np
import pandas as pd
import pytest

from cases import named_cases
from evswap_gym import InputError, load_scenario, read_power
from stations import OUTSIDE_DATA, needs_outside_data

pytestmark = pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")
QUARTERS = pd.date_range("2025-06-02", periods=96, freq="15min")
YEAR = pd.date_range("2006-01-01", periods=8760, freq="h")
"""It begins on a Sunday."""


def a_day(header, *cells):
    return [f"time,{header}", *(",".join(map(str, [time, *cells])) for time in QUARTERS)]


def site_of(key, table, times, **keys):
    """Return a site's load or solar at these local times, the first of which starts the scenario."""
    window = {"start": times[0], "horizon_hours": 24 * 70, "timezone": "America/Chicago"} | keys
    scenario = load_scenario(site={key: table, "export_price": 0}, **window)
    start = pd.Timestamp(scenario.clock().start)
    hours = (pd.DatetimeIndex(times).tz_localize(start.tz) - start) / pd.Timedelta("1h")
    return getattr(scenario.site, key).tabulate(scenario.clock()).at(np.array(hours)).tolist()


@named_cases(
    ("lines", "keys"),
    {
        "kW": (a_day("load (kW)", 40), {}),
        "W": (a_day("P_W", 40000), {}),
        "kWh": (a_day("consumption kWh", 10), {}),
        "Wh": (a_day("Energy (Wh)", 10000), {}),
        "MWh": (a_day("load [MWh]", 0.01), {}),
        "kWh an hour": (a_day("load (kWh/h)", 40), {}),
        "a column of units": (a_day("usage,units,cost", 10, "kWh", "$1.20"), {}),
        "a legend": (
            ["Nominal power (kWp),4", *a_day("P,G", 40000, 7), "", "P: power (W)", "G: irradiance (W/m2)"],
            {},
        ),
        "AC beside DC": (a_day("Beam (W/m2),DC Output (W),AC Output (W)", 9, 45000, 40000), {}),
        "the key": (a_day("load", 10), {"unit": "kWh"}),
        "scaled": (a_day("kW", 10), {"scale": 4}),
    },
)
def test_power_and_energy_are_told_apart(write, lines, keys):
    power = read_power(write(lines), **keys)

    assert (power.peak_kw, power.total_kwh) == pytest.approx((40, 960))


@named_cases(
    ("lines", "keys", "cause"),
    {
        "no unit": (a_day("load", 10), {}, "--unit"),
        "only the array's size": (["System size (kW),4", *a_day("output", 10)], {}, "--unit"),
        "another unit than the file's": (a_day("load (kWh)", 10), {"unit": "kW"}, "the file says kWh"),
        "irradiance": (a_day("GHI (W/m2)", 10), {}, "--unit"),
        "only DC": (a_day("DC Output (W)", 10), {}, "direct current"),
        "two loads": (a_day("import (kWh),export (kWh)", 10, 1), {}, "several columns"),
        "a meter's readings": (
            ["time,kWh", *(f"{time},{500 + 9 * n}" for n, time in enumerate(QUARTERS))],
            {},
            "keeps rising",
        ),
        "a weekday for a dated file": (a_day("kW", 10), {"first_weekday": "Sunday"}, "typical year"),
    },
)
def test_what_could_be_misread_is_asked_about(write, lines, keys, cause):
    with pytest.raises(InputError, match=cause):
        read_power(write(lines), **keys)


@pytest.fixture(params=["columns", "stamps at the end"])
def typical_year(request, write):
    """A file in which each value is 10,000 × the month + 100 × the day + the hour."""
    values = 10_000 * YEAR.month + 100 * YEAR.day + YEAR.hour
    if request.param == "columns":
        return write(
            ["Month,Day,Hour,kW", *(f"{t.month},{t.day},{t.hour},{v}" for t, v in zip(YEAR, values, strict=True))]
        )
    return write(
        ["Date/Time,kW", *(f" {t:%m/%d}  {t.hour + 1:02}:00:00,{v}" for t, v in zip(YEAR, values, strict=True))]
    )


def test_a_typical_year_of_solar_keeps_its_dates_and_standard_time(typical_year):
    times = ["2027-12-31 12:00", "2028-01-01 12:00", "2028-02-29 12:00", "2028-03-01 12:00", "2028-03-20 12:00"]

    found = site_of("solar", {"file": typical_year}, times, horizon_hours=2400)

    assert found == [123112, 10112, 22812, 30112, 32011]


def test_a_typical_year_of_load_meets_the_weekdays(typical_year):
    days = pd.date_range("2027-12-25 09:00", periods=69)

    found = site_of("load", {"file": typical_year, "first_weekday": "Sunday"}, days.astype(str))

    sources = pd.to_datetime([f"2006{value // 100:04.0f}" for value in found])
    days_moved = (sources.day_of_year - days.day_of_year + 182) % 365 - 182
    assert sources.day_of_week.tolist() == days.day_of_week.tolist()
    assert np.abs(days_moved).max() <= 4
    with pytest.raises(InputError, match="--first-weekday"):
        site_of("load", {"file": typical_year}, days.astype(str))


def test_shifted_load_keeps_its_time_of_day_across_another_years_clock_change(write):
    times = pd.date_range("2020-02-20", "2020-04-20", freq="h", tz="America/Chicago")
    path = write(["time,kW", *(f"{time:%Y-%m-%d %H:%M},{100 * time.weekday() + time.hour}" for time in times)])
    mondays = ["2021-03-01 09:00", "2021-03-08 09:00", "2021-03-15 09:00"]

    assert site_of("load", {"file": path, "shift_weeks": 52}, mondays, horizon_hours=400) == [9, 9, 9]


def test_a_file_in_standard_time_or_in_utc_is_not_taken_for_local_time(write):
    times = pd.date_range("2025-03-01", "2025-03-20", freq="h")
    in_standard_time = write(["time,kW", *(f"{time},{time.hour}" for time in times)], "load.csv")
    in_utc = write(["time,kW", *(f"{time},{9 * (14 <= time.hour < 22)}" for time in times[-100:])], "sun.csv")
    noon = ["2025-03-17 12:00"]

    with pytest.raises(InputError, match="--timezone"):
        site_of("load", {"file": in_standard_time}, noon, horizon_hours=24)
    with pytest.raises(InputError, match=r"highest at about 18:00.*--timezone"):
        site_of("solar", {"file": in_utc}, noon, horizon_hours=24)
    assert site_of("load", {"file": in_standard_time, "timezone": "UTC-6"}, noon, horizon_hours=24) == [11]
    assert site_of("solar", {"file": in_utc, "timezone": "UTC"}, noon, horizon_hours=24) == [9]


def test_a_blank_is_a_gap_until_it_is_filled(write):
    lines = a_day("kWh", 10)
    lines[5] = f"{QUARTERS[4]},"
    times = ["2025-06-02 00:00", "2025-06-02 01:05", "2025-06-02 01:20"]

    with pytest.raises(InputError, match=r"no load from 2025-06-02 01:00.*'zero'"):
        site_of("load", {"file": write(lines)}, times, horizon_hours=24)
    assert site_of("load", {"file": write(lines), "fill": "zero"}, times, horizon_hours=24) == [40, 0, 40]


def test_inspect_gives_the_energy_the_peak_and_a_mean_day(evswap, write, tmp_path):
    printed = evswap("inspect", "power", write(a_day("kWh", 10)), "--plot", "day.png", "--json").json

    assert (printed["total_kwh"], printed["peak_kw"]) == (960, 40)
    assert (tmp_path / "day.png").exists()


@needs_outside_data
@pytest.mark.parametrize(
    ("file", "keys", "total_kwh", "peak_kw"),
    [
        ("load_greenbutton_peco_hourly.csv", {}, 4511.49, 8.23),
        ("load_fluvius_15min.csv", {"where": {"Register": ["Offtake Day", "Offtake Night"]}}, 580.313, 4.388),
        ("load_openei_warehouse_houston_tmy3.csv", {"column": "Electricity:Facility"}, 270566.6, 99.74),
        ("solar_pvwatts_lodwar_hourly.csv", {}, 1657.3, 0.833),
        ("solar_pvgis_glasgow_2023.csv", {}, 3387.0, 3.30),
    ],
)
def test_a_publishers_file_has_its_energy_and_its_peak(file, keys, total_kwh, peak_kw):
    power = read_power(OUTSIDE_DATA / "site" / file, **keys)

    assert power.total_kwh == pytest.approx(total_kwh, rel=3e-5)
    assert power.peak_kw == pytest.approx(peak_kw, abs=0.005)
