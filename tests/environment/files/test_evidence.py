"""Files whose evidence points two ways, and scenarios as people type them."""

import datetime
import shutil

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from cases import named_cases
from evswap_gym import InputError, TooLargeError, load_scenario, read_demand, read_prices
from stations import MADE_UP, awkward_station


def two_days_in_a_mac_workbook():
    """Return a workbook in the 1904 date system, whose times mark the ends of the hours."""
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(("date", "time", "price EUR/MWh"))
    for hour in range(48):
        day, hour_of_day = divmod(hour, 24)
        book.active.append((datetime.date(2025, 7, 1 + day), (hour_of_day + 1) / 24, 50))
        book.active.cell(hour + 2, 2).number_format = "hh:mm"
    return book


def test_hour_ending_stamps_stay_in_order_across_both_clock_changes():
    path = MADE_UP / "hour-ending-both-changes.csv"

    prices = read_prices(path, unit="CAD/MWh", timezone="America/Edmonton", date_order="dmy")

    assert (1000 * prices.per_kwh).round().tolist() == list(range(10, 154))
    assert prices.gaps == [("2024-11-05 00:00", "2025-03-08 00:00")]


def test_a_date_in_a_header_wins_over_one_in_the_titles():
    keys = {"where": {"2": "EUR/MWh"}, "unit": "EUR/MWh"}

    monday = read_prices(MADE_UP / "week-by-columns.xlsx", column="Mon 16/06", **keys)
    all_days = read_prices(MADE_UP / "week-by-columns.xlsx", **keys)

    assert monday.span[0] == "2025-06-16 00:00"
    assert all_days.count == 72
    assert all_days.mean_per_kwh == pytest.approx(0.0525)


@pytest.mark.parametrize(
    ("header", "day"), [("Price 2025-12-30", "2025-12-30"), ("Tue 30 Dec", "2025-12-30"), ("Price", "2026-01-02")]
)
def test_a_header_takes_the_year_that_is_nearest_to_the_title(write, header, day):
    rows = [f"{hour:02}:00,{hour + 40}" for hour in range(24)]

    prices = read_prices(write(["Prices as of 2026-01-02", f"Time,{header}", *rows]), unit="EUR/MWh")

    assert prices.span[0] == f"{day} 00:00"


def test_forecast_rows_are_not_joined_to_actual_ones():
    path = MADE_UP / "settlement-date.csv"

    with pytest.raises(InputError, match=r"where.*Type is one of 'ACTUAL', 'FORECAST'"):
        read_prices(path)
    assert read_prices(path, where={"Type": "ACTUAL"}).span[0] == "2025-06-20 13:15"


@named_cases("files", {"a folder": "two-stations", "a pattern": "two-stations/*.dat"})
def test_files_of_the_same_days_are_not_added_in_silence(files):
    with pytest.raises(InputError, match=r"cover the same days.*--counts"):
        read_demand(MADE_UP / files)
    assert read_demand(MADE_UP / files, counts="rows").mean_per_day == pytest.approx(20)


def test_files_of_different_days_are_joined():
    assert read_demand(MADE_UP / "two-stations/a*.dat").mean_per_day == pytest.approx(10)


def test_prices_in_utc_do_not_move_local_demand_in_silence(evswap):
    without_a_zone = evswap("solve", MADE_UP / "utc.toml")
    with_its_zone = evswap("solve", MADE_UP / "utc-right.toml", "--json")

    assert without_a_zone.refuses("Set the top-level timezone")
    assert with_its_zone.json["optimal_cost"] == pytest.approx(1463.54, abs=0.01)


def test_a_files_name_may_begin_with_a_tilde(evswap, tmp_path):
    shutil.copy(MADE_UP / "utc-prices.csv", tmp_path / "~prices.csv")
    (tmp_path / "~$prices.xlsx").write_bytes(bytes(100))  # Excel's lock file

    inspected = evswap("inspect", "prices", "~prices.csv", "~$prices.xlsx", "--json")

    assert inspected.json["count"] > 24


def test_the_home_folder_of_an_unknown_user_does_not_exist(evswap):
    assert evswap("inspect", "prices", "~nobody/prices.csv").refuses("does not exist")


def test_a_workbook_in_the_1904_date_system_has_its_dates(tmp_path):
    two_days_in_a_mac_workbook().save(tmp_path / "prices.xlsx")

    assert read_prices(tmp_path / "prices.xlsx").span == ("2025-07-01 00:00", "2025-07-03 00:00")


def test_a_far_stray_cell_is_named(tmp_path):
    book = two_days_in_a_mac_workbook()
    book.active["AB1048576"] = "x"
    book.save(tmp_path / "prices.xlsx")

    with pytest.raises(TooLargeError, match="row 1,048,576 and column 28"):
        read_prices(tmp_path / "prices.xlsx")


@pytest.mark.parametrize(
    "day", ["28.03.2025", "2025/03/28", "28 Mar 2025", "March 28, 2025", "3/28/2025", "28/03/2025"]
)
def test_a_start_may_be_typed_in_any_clear_way(day):
    assert awkward_station(start=day) == awkward_station(start="2025-03-28")
    assert awkward_station(start=f"{day} 6:30") == awkward_station(start="2025-03-28 06:30")


def test_capitals_and_quoted_numbers_are_understood():
    as_typed = awkward_station(batteries="4", price="0.1", charging={"kind": "Exponential", "mean_hours": "0.8"})

    assert as_typed == awkward_station(price=0.1)


@named_cases(
    ("keys", "cause"),
    {
        "day or month first": ({"start": "03/04/2025"}, "could be 2025-03-04 or 2025-04-03"),
        "decimals or thousands": ({"lost_swap_penalty": "1.500"}, "could separate thousands"),
        "a comma in a number": ({"lost_swap_penalty": "1,5"}, "must be a number"),
    },
)
def test_what_could_mean_two_things_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("summer", **keys)
