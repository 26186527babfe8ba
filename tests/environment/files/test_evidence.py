"""Files whose evidence points two ways, and scenarios as people type them."""

import datetime
import shutil

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from evswap_gym import DataWarning, InputError, TooLargeError, load_scenario, read_demand, read_prices
from stations import MADE_UP, awkward


def test_hour_ending_stamps_across_both_clock_changes():
    keys = {"unit": "CAD/MWh", "timezone": "America/Edmonton", "date_order": "dmy"}
    prices = read_prices(MADE_UP / "hour-ending-both-changes.csv", **keys)
    assert (1000 * prices.per_kwh).round().tolist() == list(range(10, 154))
    assert prices.gaps == [("2024-11-05 00:00", "2025-03-08 00:00")]


def test_a_date_in_a_header_beats_the_titles():
    keys = {"where": {"2": "EUR/MWh"}, "unit": "EUR/MWh"}
    assert read_prices(MADE_UP / "week-by-columns.xlsx", column="Mon 16/06", **keys).span[0] == "2025-06-16 00:00"
    whole = read_prices(MADE_UP / "week-by-columns.xlsx", **keys)
    assert (whole.count, whole.mean_per_kwh) == (72, pytest.approx(0.0525))


@pytest.mark.parametrize(
    ("header", "day"), [("Price 2025-12-30", "2025-12-30"), ("Tue 30 Dec", "2025-12-30"), ("Price", "2026-01-02")]
)
def test_a_header_takes_the_year_that_is_nearest_to_the_title(write, header, day):
    path = write(["Prices as of 2026-01-02", f"Time,{header}", *(f"{hour:02}:00,{hour + 40}" for hour in range(24))])
    assert read_prices(path, unit="EUR/MWh").span[0] == f"{day} 00:00"


def test_forecast_rows_are_not_joined_to_actual_ones():
    with pytest.raises(InputError, match=r"where.*Type is one of 'ACTUAL', 'FORECAST'"):
        read_prices(MADE_UP / "settlement-date.csv")
    assert read_prices(MADE_UP / "settlement-date.csv", where={"Type": "ACTUAL"}).span[0] == "2025-06-20 13:15"


@pytest.mark.parametrize("name", ["two-stations", "two-stations/*.dat"])
def test_files_of_the_same_days_are_not_added_in_silence(name):
    with pytest.warns(DataWarning, match="cover the same days"):
        read_demand(MADE_UP / name)
    assert read_demand(MADE_UP / "two-stations/a*.dat").mean_per_day == pytest.approx(10)


def test_prices_in_utc_do_not_move_local_demand_in_silence(evswap):
    unsure = evswap("solve", MADE_UP / "utc.toml")
    assert "Time zone: UTC" in unsure.out
    assert "set the top-level timezone" in unsure.err
    assert evswap("solve", MADE_UP / "utc-right.toml", "--json").json["optimal_cost"] == pytest.approx(
        1463.54, abs=0.01
    )


def test_a_name_may_begin_with_a_tilde(evswap, tmp_path):
    shutil.copy(MADE_UP / "utc-prices.csv", tmp_path / "~prices.csv")
    (tmp_path / "~$prices.xlsx").write_bytes(bytes(100))
    assert evswap("inspect", "prices", "~prices.csv", "~$prices.xlsx", "--json").json["count"] > 24
    assert evswap("inspect", "prices", "~nobody/prices.csv").refuses("does not exist")


def workbook():
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(("date", "time", "price EUR/MWh"))
    for hour in range(48):
        book.active.append((datetime.date(2025, 7, 1 + hour // 24), (hour % 24 + 1) / 24, 50))
        book.active.cell(hour + 2, 2).number_format = "hh:mm"
    return book


def test_a_workbook_in_the_1904_date_system(tmp_path):
    workbook().save(tmp_path / "prices.xlsx")
    assert read_prices(tmp_path / "prices.xlsx").span == ("2025-07-01 00:00", "2025-07-03 00:00")


def test_a_far_stray_cell_is_named(tmp_path):
    book = workbook()
    book.active["AB1048576"] = "x"
    book.save(tmp_path / "prices.xlsx")
    with pytest.raises(TooLargeError, match="row 1,048,576 and column 28"):
        read_prices(tmp_path / "prices.xlsx")


@pytest.mark.parametrize(
    "day", ["28.03.2025", "2025/03/28", "28 Mar 2025", "March 28, 2025", "3/28/2025", "28/03/2025"]
)
def test_a_typed_start(day):
    assert awkward(start=day) == awkward(start="2025-03-28")
    assert awkward(start=f"{day} 6:30") == awkward(start="2025-03-28 06:30")


def test_capitals_and_quoted_numbers():
    assert awkward(batteries="4", price="0.1", charging={"kind": "Exponential", "mean_hours": "0.8"}) == awkward(
        price=0.1
    )


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"start": "03/04/2025"}, "could be 2025-03-04 or 2025-04-03"),
        ({"lost_swap_penalty": "1.500"}, "could separate thousands"),
        ({"lost_swap_penalty": "1,5"}, "must be a number"),
    ],
)
def test_what_could_mean_two_things_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("summer", **keys)
