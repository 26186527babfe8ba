"""Files in the shapes of real exports, with made-up values. Each refusal's advice leads to the right value."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlwt

from cases import named_cases
from evswap_gym import DataWarning, InputError, load_scenario, read_demand, read_durations, read_prices

pytestmark = pytest.mark.filterwarnings("error")

SHAPES = Path(__file__).with_name("shapes")
SPANISH_PRICE = "Precio marginal en el sistema español (EUR/MWh)"
ONE_DAY = pd.date_range("2025-06-16", periods=24, freq="h")
AN_HOUR_LATE = ONE_DAY + pd.Timedelta("1h")
TWO_DAYS = pd.date_range("2025-06-16", periods=48, freq="h")
UNEVEN_TIMES = ONE_DAY[0] + pd.to_timedelta(np.cumsum([0, *np.random.default_rng(0).integers(2, 15, 80) * 6]), "min")
RISING_PRICES = ",".join(map(str, range(10, 34)))


def hourly_prices(header="Price (EUR/MWh)", times=ONE_DAY, time_format="%Y-%m-%d %H:%M", time_header="Time"):
    """Return a table whose prices rise from 10 by 1 in each hour."""
    return [f"{time_header},{header}", *(f"{time:{time_format}},{10 + hour}" for hour, time in enumerate(times))]


def assert_is_the_rising_day(prices):
    assert prices.span[0] == "2025-06-16 00:00"
    assert prices.per_kwh.tolist() == pytest.approx(np.arange(10, 34) / 1000)


def counter_readings(readings, times=TWO_DAYS, name="Swaps"):
    return [f"Time;{name}", *(f"{time};{reading}" for time, reading in zip(times, readings, strict=True))]


@named_cases(
    ("file", "keys", "count", "first_day", "first_price", "mean_price"),
    {
        "hours ending": ("spp_hour_ending.csv", {"unit": "USD/MWh"}, 24, "06-16", 0.01, 0.125),
        "hours ending, told so": (
            "spp_hour_ending.csv",
            {"unit": "USD/MWh", "stamps": "end"},
            24,
            "06-16",
            0.01,
            0.125,
        ),
        "ends up to 24:00": ("ends_to_2400.csv", {}, 192, "06-16", 0.301, 0.3485),
        "a hundredth of the currency": ("fen_per_kwh.csv", {}, 24, "06-16", 0.35, 0.465),
        "a summary below": ("iex_summary_below.xlsx", {}, 96, "06-16", 3, 3.475),
        "hours across, by row": ("omie_day.txt", {"where": {"row": SPANISH_PRICE}}, 24, "06-16", 0.0415, 0.053),
        "hours across, by column": (
            "omie_day.txt",
            {"time_runs": "across", "column": SPANISH_PRICE},
            24,
            "06-16",
            0.0415,
            0.053,
        ),
        "wide JSON with epochs": ("xm_wide_epoch.json", {"unit": "COP/kWh"}, 72, "06-16", 501, 512.5),
        "named sheets": (
            "sheet_per_month.xlsx",
            {"unit": "USD/MWh", "sheet": ["Jan", "Feb"]},
            48,
            "01-31",
            0.001,
            0.0625,
        ),
        "all sheets": ("sheet_per_month.xlsx", {"unit": "USD/MWh"}, 48, "01-31", 0.001, 0.0625),
        "GBK": ("gbk_prices.csv", {"column": "日前价格(元/MWh)"}, 192, "06-16", 0.301, 0.3485),
    },
)
def test_prices_in_a_markets_shape_are_read(file, keys, count, first_day, first_price, mean_price):
    prices = read_prices(SHAPES / file, **keys)

    assert prices.count == count
    assert prices.span[0] == f"2025-{first_day} 00:00"
    assert prices.gaps == []
    assert prices.per_kwh.iloc[0] == pytest.approx(first_price)
    assert prices.mean_per_kwh == pytest.approx(mean_price)


@named_cases(
    ("file", "keys", "per_day"),
    {
        "a running total": ("running_total_en.csv", {}, 240),
        "polled counts": ("polled_counts.csv", {}, 240),
        "polled counts, by column": ("polled_counts.csv", {"column": "Swaps"}, 240),
        "JavaScript's dates": ("javascript_dates.csv", {}, 20),
    },
)
def test_demand_in_a_loggers_shape_is_read(file, keys, per_day):
    assert read_demand(SHAPES / file, **keys).mean_per_day == pytest.approx(per_day)


def test_swapped_days_and_months_move_no_mean():
    with pytest.warns(DataWarning, match="day and month swapped|SCV"):
        durations = read_durations(SHAPES / "swapped_day_month.csv")
    with pytest.raises(InputError, match=r"day and month swapped.*--since.*--date-order"):
        read_demand(SHAPES / "swapped_day_month.csv")

    assert durations.mean_hours == pytest.approx(1)
    assert durations.count + sum(durations.left_out.values()) == 36


def test_a_row_whose_date_is_written_the_other_way_is_left_out(write):
    day_first = [f"{day}/05/2024 08:00,{day}/05/2024 09:00" for day in (13, 14, 15)]
    month_first = "05/16/2024 08:00,05/16/2024 10:00"

    with pytest.warns(DataWarning) as warned:
        durations = read_durations(write(["start,end", *day_first, month_first]))

    assert durations.mean_hours == 1
    assert "left out 1 of 4" in str(warned[0].message)


@pytest.mark.parametrize(
    ("header", "ten_per_kwh"),
    [
        ("电价(元/兆瓦时)", 0.01),
        ("电价（厘/千瓦时）", 0.01),
        ("电价 分/度", 0.1),
        ("単価(銭/kWh)", 0.1),
        ("SMP(원/kWh)", 10),
        ("Tariff (paise/unit)", 0.1),
        ("Price (Rs./kWh)", 10),
        ("Preis in Cent pro Kilowattstunde", 0.1),
        ("Price in euros per megawatt hour", 0.01),
        ("Цена (руб/МВт·ч)", 0.01),
        ("Cena [gr/kWh]", 0.1),
        ("Prix (c€/kWh)", 0.1),
        ("Preis (Rp./kWh)", 0.1),
        ("R$/MWh", 0.01),
        ("Price (EUR/MWh) excl. VAT", 0.01),
        ("SpotPrice_NOK_per_kWh", 10),
    ],
)
def test_a_unit_is_understood_in_any_language(write, header, ten_per_kwh):
    prices = read_prices(write(hourly_prices(header)))

    assert prices.per_kwh.iloc[0] == pytest.approx(ten_per_kwh)


@named_cases(
    ("encoding", "header"),
    {
        "Japan": ("cp932", "受渡日,時刻コード,約定総量(kWh),システムプライス(円/kWh)"),
        "China": ("gbk", "日期,时段,电量,出清电价(元/千瓦时)"),
        "Taiwan": ("big5", "日期,時段,電量,價格(元/度)"),
        "Korea": ("cp949", "거래일,시간,수요,가격(원/kWh)"),
    },
)
def test_an_east_asian_export_needs_no_key(write, encoding, header):
    rows = [header, *(f"2025/06/16,{slot},{9000 + slot},{slot}" for slot in range(1, 25))]

    prices = read_prices(write(rows, encoding=encoding))

    assert prices.understood["price"] == header.split(",")[-1]
    assert prices.span[0] == "2025-06-16 00:00"
    assert prices.mean_per_kwh == 12.5


def test_a_row_for_each_day_with_korean_hours_and_summaries_is_read(write):
    header = ",".join(["기간", *(f"{hour}시" for hour in range(1, 25)), "최대", "가중평균"])
    days = [",".join([f"2025/06/{day}", *map(str, range(101, 125)), "124", "112"]) for day in (17, 16)]

    prices = read_prices(write(["단위: 원/kWh", header, *days], encoding="cp949"))

    assert prices.count == 48
    assert prices.span[0] == "2025-06-16 00:00"
    assert prices.per_kwh.iloc[0] == 101


def test_an_xls_workbook_is_read(tmp_path):
    book = xlwt.Workbook()
    as_a_time = xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    sheet = book.add_sheet("Prices")
    sheet.write(0, 0, "Time")
    sheet.write(0, 1, "EUR/MWh")
    for row, time in enumerate(ONE_DAY, start=1):
        sheet.write(row, 0, time.to_pydatetime(), as_a_time)
        sheet.write(row, 1, row + 0.5)
    book.save(tmp_path / "prices.xls")

    prices = read_prices(tmp_path / "prices.xls")

    assert list(prices.per_kwh.index) == list(ONE_DAY)
    assert prices.mean_per_kwh == pytest.approx(0.013)


@named_cases(
    "rows",
    {
        "plain": counter_readings(range(5000, 5480, 10)),
        "commas": counter_readings([f"{total:,}" for total in range(900, 1380, 10)]),
        "points": counter_readings(
            [f"{total:,}".replace(",", ".") for total in range(5000, 5480, 10)], name="Zählerstand"
        ),
        "a reset": counter_readings([*range(5000, 5300, 10), *range(10, 190, 10)]),
        "a bad reading": counter_readings([*range(5000, 5300, 10), 0, *range(5310, 5480, 10)]),
        "daily resets": counter_readings([*range(0, 240, 10)] * 2, name="累计换电次数"),
        "uneven polls": counter_readings(
            7000 + (UNEVEN_TIMES - UNEVEN_TIMES[0]) // pd.Timedelta("6min"), UNEVEN_TIMES, "value"
        ),
    },
)
def test_a_running_total_gives_its_rate_of_ten_an_hour(write, rows):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*the total falls")
        demand = read_demand(write(rows))

    assert demand.rates_per_hour == pytest.approx(np.full((1, 24), 10))


def test_the_session_ids_of_a_log_are_no_running_total(write):
    rows = counter_readings(range(500, 581), UNEVEN_TIMES, "Session id")

    assert read_demand(write(rows)).count == 81


@pytest.mark.parametrize("name", ["order_number", "session", "Ticket"])
def test_a_serial_number_that_skips_is_no_running_total(write, name):
    times = TWO_DAYS + pd.to_timedelta(np.arange(48) * 7 % 50, "min")
    rows = [f"{1000 + 9 * place},{time}" for place, time in enumerate(times)]

    assert read_demand(write([f"{name},arrival", *rows])).mean_per_day == pytest.approx(24)


JULY_MORNINGS = ["arrival", *(f"2024-07-{day:02}T08:{minute}:07+02:00" for day in range(1, 15) for minute in (13, 44))]
JANUARY_PRICES = hourly_prices(
    times=pd.date_range("2025-01-13", periods=48, freq="h"), time_format="%Y-%m-%dT%H:%M+01:00"
)


def busy_hours_of_a_station(write, prices, arrivals, **keys):
    files = {"price": {"file": write(prices)}, "demand": {"file": write(arrivals, "log.csv")}}
    scenario = load_scenario("summer", horizon_hours=24, **files, **keys)
    return [time for time, rate in scenario.demand.daily if rate]


def test_the_offset_of_winter_prices_does_not_move_a_summer_log(write):
    assert busy_hours_of_a_station(write, JANUARY_PRICES, JULY_MORNINGS) == ["08:00"]


@named_cases(
    ("prices", "arrivals"),
    {
        "the log is in UTC": (
            JANUARY_PRICES,
            [row.replace("T08", "T06").replace("+02:00", "Z") for row in JULY_MORNINGS],
        ),
        "the prices are in UTC": ([row.replace("+01:00", "Z") for row in JANUARY_PRICES], JULY_MORNINGS),
    },
)
def test_an_offset_from_another_season_does_not_pass_for_a_zone(write, prices, arrivals):
    with pytest.raises(InputError, match=r"only the offset.*--timezone"):
        busy_hours_of_a_station(write, prices, arrivals)
    assert busy_hours_of_a_station(write, prices, arrivals, timezone="Europe/Berlin") == ["08:00"]


@pytest.mark.parametrize(
    "zone", ["America/Santiago", "Asia/Jerusalem", "Africa/Cairo", "Australia/Lord_Howe", "America/Halifax"]
)
def test_changing_offsets_keep_the_wall_clock_in_any_country(write, zone):
    mornings = pd.date_range("2024-01-01 08:10", "2024-12-31 08:10", freq="D")
    mornings = (mornings + pd.to_timedelta(np.arange(366) % 7, "min")).tz_localize(zone)
    hours = pd.date_range("2024-02-01", "2024-12-01", freq="h", tz=zone)

    demand = read_demand(write(["arrival", *map(str, mornings)]))
    prices = read_prices(write(["Time,EUR/MWh", *(f"{time},{time.hour + 10}" for time in hours)])).per_kwh

    assert np.flatnonzero(demand.rates_per_hour).tolist() == [8]
    assert prices.to_numpy() == pytest.approx((prices.index.hour + 10) / 1000)


def tariff_as_the_urdb_dumps_it(letter, rate):
    all_day = [[0] * 24] * 12
    return {
        "_id": {"$oid": letter * 24},
        "rateName": f"T{letter}",
        "minChargeUnits": "$/month",
        "energyWeekdaySched": all_day,
        "energyWeekendSched": all_day,
        "energyRateStrux": [{"energyRateTiers": [{"rate": rate}]}],
        "flatDemandStrux": [{"flatDemandTiers": [{"rate": 5, "adj": 1}]}],
        "flatDemandMonths": [0] * 12,
    }


@named_cases(
    "where",
    {"rateName": {"rateName": "Tb"}, "name": {"name": "Tb"}, "label": {"label": "b" * 24}, "_id": {"_id": "b" * 24}},
)
def test_a_tariff_is_chosen_from_the_urdbs_dump_by_its_name_or_its_label(write, where):
    dump = [tariff_as_the_urdb_dumps_it("a", 0.1), tariff_as_the_urdb_dumps_it("b", 0.2)]
    path = write(json.dumps(dump), "tariffs.json")

    with pytest.raises(InputError, match=f"--where.*label={'b' * 24} or name=Tb"):
        read_prices(path)
    with pytest.warns(DataWarning) as warned:
        scenario = load_scenario("summer", start="2025-07-01", price={"file": path, "where": where})

    assert scenario.price.values == (0.2,)
    assert scenario.peak_charges[0].per_kw == 6
    assert "minimum" not in str(warned[0].message)


FIELDS_DOWN_THE_SIDE = [
    "Made up",
    ",".join(["Day", *["2025-06-16"] * 24]),
    ",".join(["Hour", *map(str, range(1, 25))]),
    f"EUR/MWh,{RISING_PRICES}",
]


@named_cases(
    ("rows", "question", "answer"),
    {
        "a start that looks like an end": (
            hourly_prices(times=AN_HOUR_LATE, time_header="Start"),
            "--stamps",
            {"stamps": "end"},
        ),
        "an end that looks like a start": (hourly_prices(time_header="Ending"), "--stamps", {"stamps": "start"}),
        "hours of the next zone": (
            hourly_prices(times=AN_HOUR_LATE, time_format="%Y-%m-%dT%H:%M+03:00"),
            "--stamps",
            {"stamps": "end"},
        ),
        "an unknown coin": (
            hourly_prices("Price (tiyin/kWh)"),
            "partly understood.*--unit.*--scale",
            {"unit": "/kWh", "scale": 0.001},
        ),
        "tens of thousands": (hourly_prices("电价(万元/MWh)"), "partly understood", {"unit": "/MWh"}),
        "a hundred kWh": (hourly_prices("EUR/100 kWh"), "partly understood", {"unit": "/MWh"}),
        "no date": (hourly_prices(time_format="%H:%M"), "--date", {"date": "2025-06-16"}),
        "two dates in the title": (
            ["From 15.06.2025 to 16.06.2025", *hourly_prices(time_format="%H:%M")],
            "--date",
            {"date": "2025-06-16"},
        ),
        "odd rows below": (
            [*hourly_prices(), "2025-06-16 23:00,see note", "2025-06-16 23:00,1"],
            "--last-row. to 25",
            {"last_row": 25},
        ),
        "a short header": (
            ["Time,EUR/MWh", *(f"{row},7" for row in hourly_prices()[1:])],
            "--header-row",
            {"header_row": 1},
        ),
        "another table above": (
            ["Day,Peak", *(f"2025-06-{day} 18:00,99" for day in range(10, 17)), *hourly_prices()],
            "--header-row",
            {"header_row": 9},
        ),
        "fields down the side": (
            FIELDS_DOWN_THE_SIDE,
            "--time-runs|--time-column|--header-row",
            {"time_runs": "across"},
        ),
    },
)
def test_each_refusal_names_a_key_that_gives_the_right_prices(write, rows, question, answer):
    path = write(rows)

    with pytest.raises(InputError, match=question):
        read_prices(path)
    assert_is_the_rising_day(read_prices(path, **answer))


@named_cases(
    ("rows", "per_day_by_answer"),
    {
        "numbers that rise through each day": (counter_readings([*range(24)] * 2), {"interval": 276, "total": 24}),
        "a total that never rises": (counter_readings([10] * 48, name="Cumulative swaps"), {"interval": 240}),
        "counts at uneven times": (counter_readings([2] * 81, UNEVEN_TIMES), {"rows": 81 / 3, "interval": 162 / 3}),
    },
)
def test_where_numbers_could_count_in_two_ways_that_is_asked(write, rows, per_day_by_answer):
    path = write(rows)

    with pytest.raises(InputError, match="--counts"):
        read_demand(path)
    for answer, per_day in per_day_by_answer.items():
        with warnings.catch_warnings(action="ignore"):
            demand = read_demand(path, counts=answer)
        assert demand.mean_per_day == pytest.approx(per_day)


def test_the_row_of_a_table_that_runs_across_is_asked_for(evswap):
    question = evswap("inspect", "prices", SHAPES / "omie_day.txt").err
    column, first_choice = re.search(r"--where\): (\w+) is one of '([^']*)'", question).groups()

    answered = evswap("inspect", "prices", SHAPES / "omie_day.txt", "--where", f"{column}={first_choice}", "--json")

    assert answered.json["mean_per_kwh"] == pytest.approx(0.053)


@pytest.mark.filterwarnings("ignore")
def test_an_option_given_twice_counts_twice_or_is_refused(evswap, write):
    log = write(["site,arrival", "A,2024-05-13 08:05", "B,2024-05-13 09:17", "C,2024-05-13 11:41"])
    workbook = SHAPES / "sheet_per_month.xlsx"

    two_sites = evswap("inspect", "demand", log, "--where", "site=A", "--where", "site=C", "--json")
    two_sheets = evswap(
        "inspect", "prices", workbook, "--sheet", "Jan", "--sheet", "Feb", "--unit", "USD/MWh", "--json"
    )
    two_scales = evswap("inspect", "demand", log, "--scale", "2", "--scale", "3")

    assert two_sites.json["count"] == 2
    assert two_sheets.json["count"] == 48
    assert two_scales.refuses("given twice")


def test_a_file_of_power_limits_in_mw_gives_kw(write):
    limit = {"file": write(hourly_prices("Limit (MW)"))}

    scenario = load_scenario("summer", horizon_hours=2, power_limit=limit)

    assert scenario.power_limit.values == (10_000, 11_000)


@named_cases(
    "rows",
    {
        "01h across": [
            "구분," + ",".join(f"{hour:02}h" for hour in range(1, 25)) + ",최대",
            f"20250616,{RISING_PRICES},33",
        ],
        "a date and 24 prices": [f"2025-06-16,{RISING_PRICES}"],
        "a compact date and 24 prices": [f"20250616,{RISING_PRICES}"],
        "epochs across": [
            "Area," + ",".join(f"{time.timestamp():.0f}000" for time in ONE_DAY),
            f"North,{RISING_PRICES}",
        ],
        "HE01": ["Date,Hour Ending,price", *(f"2025-06-16,HE{hour + 1:02},{10 + hour}" for hour in range(24))],
        "0100 to 2400": ["date,time,price", *(f"20250616,{100 * (hour + 1):04},{10 + hour}" for hour in range(24))],
        "0 to 2300": ["Date,Hour,price", *(f"2025-06-16,{100 * hour},{10 + hour}" for hour in range(24))],
    },
)
def test_hours_with_no_colon_or_no_header_are_read(write, rows):
    assert_is_the_rising_day(read_prices(write(rows), unit="/MWh"))
