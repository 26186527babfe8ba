"""Files in the shapes of real exports, with made-up values; and following each refusal's advice to the right value."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlwt

from evswap_gym import DataWarning, InputError, load_scenario, read_demand, read_durations, read_prices

pytestmark = pytest.mark.filterwarnings("error")

SHAPES = Path(__file__).with_name("shapes")
SPAIN = "Precio marginal en el sistema español (EUR/MWh)"
DAY = pd.date_range("2025-06-16", periods=24, freq="h")
TWO_DAYS = pd.date_range("2025-06-16", periods=48, freq="h")


def hourly(header="Price (EUR/MWh)", times=DAY, spelling="%Y-%m-%d %H:%M"):
    return [f"Time,{header}", *(f"{time:{spelling}},{10 + place}" for place, time in enumerate(times))]


@pytest.mark.parametrize(
    ("name", "keys", "count", "start", "first", "mean"),
    [
        ("spp_hour_ending.csv", {"unit": "USD/MWh"}, 24, "06-16", 0.01, 0.125),
        ("spp_hour_ending.csv", {"unit": "USD/MWh", "stamps": "end"}, 24, "06-16", 0.01, 0.125),
        ("ends_to_2400.csv", {}, 192, "06-16", 0.301, 0.3485),
        ("fen_per_kwh.csv", {}, 24, "06-16", 0.35, 0.465),
        ("iex_summary_below.xlsx", {}, 96, "06-16", 3, 3.475),
        ("omie_day.txt", {"where": {"row": SPAIN}}, 24, "06-16", 0.0415, 0.053),
        ("omie_day.txt", {"time_runs": "across", "column": SPAIN}, 24, "06-16", 0.0415, 0.053),
        ("xm_wide_epoch.json", {"unit": "COP/kWh"}, 72, "06-16", 501, 512.5),
        ("sheet_per_month.xlsx", {"unit": "USD/MWh", "sheet": ["Jan", "Feb"]}, 48, "01-31", 0.001, 0.0625),
        ("sheet_per_month.xlsx", {"unit": "USD/MWh"}, 48, "01-31", 0.001, 0.0625),
        ("gbk_prices.csv", {"column": "日前价格(元/MWh)"}, 192, "06-16", 0.301, 0.3485),
    ],
)
def test_prices(name, keys, count, start, first, mean):
    found = read_prices(SHAPES / name, **keys)
    assert (found.count, found.span[0], found.gaps) == (count, f"2025-{start} 00:00", [])
    assert (found.per_kwh.iloc[0], found.mean_per_kwh) == pytest.approx((first, mean))


@pytest.mark.parametrize(
    ("name", "keys", "per_day"),
    [
        ("running_total_en.csv", {}, 240),
        ("polled_counts.csv", {}, 240),
        ("polled_counts.csv", {"column": "Swaps"}, 240),
        ("javascript_dates.csv", {}, 20),
    ],
)
def test_demand(name, keys, per_day):
    assert read_demand(SHAPES / name, **keys).mean_per_day == pytest.approx(per_day)


def test_swapped_days_and_months_move_no_mean():
    with pytest.warns(DataWarning) as warned:
        found, demand = read_durations(SHAPES / "swapped_day_month.csv"), read_demand(SHAPES / "swapped_day_month.csv")
    assert (found.mean_hours, found.count + sum(found.left_out.values()), demand.mean_per_day) == pytest.approx(
        (1, 36, 6)
    )
    assert sum("day and month swapped" in str(each.message) for each in warned) == 2


def test_a_log_whose_dates_are_written_both_ways(write):
    rows = [f"{day}/05/2024 08:00,{day}/05/2024 09:00" for day in (13, 14, 15)] + ["05/16/2024 08:00,05/16/2024 10:00"]
    with pytest.warns(DataWarning) as warned:
        assert read_durations(write(["start,end", *rows])).mean_hours == 1
    assert "left out 1 of 4" in str(warned[0].message)


@pytest.mark.parametrize(
    ("header", "per_kwh"),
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
def test_units_in_any_language(write, header, per_kwh):
    assert read_prices(write(hourly(header))).per_kwh.iloc[0] == pytest.approx(per_kwh)


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("cp932", "受渡日,時刻コード,約定総量(kWh),システムプライス(円/kWh)"),
        ("gbk", "日期,时段,电量,出清电价(元/千瓦时)"),
        ("big5", "日期,時段,電量,價格(元/度)"),
        ("cp949", "거래일,시간,수요,가격(원/kWh)"),
    ],
)
def test_east_asian_exports_need_no_key(write, encoding, header):
    rows = [header, *(f"2025/06/16,{slot},{9000 + slot},{slot}" for slot in range(1, 25))]
    found = read_prices(write(rows, encoding=encoding))
    assert (found.understood["price"], found.span[0], found.mean_per_kwh) == (
        header.split(",")[-1],
        "2025-06-16 00:00",
        12.5,
    )


def test_a_row_for_each_day_with_korean_hours(write):
    rows = ["단위: 원/kWh", ",".join(["기간", *(f"{hour}시" for hour in range(1, 25)), "최대", "가중평균"])]
    rows += [",".join([f"2025/06/{day}", *map(str, range(101, 125)), "124", "112"]) for day in (17, 16)]
    found = read_prices(write(rows, encoding="cp949"))
    assert (found.count, found.span[0], found.per_kwh.iloc[0]) == (48, "2025-06-16 00:00", 101)


def test_an_old_workbook(tmp_path):
    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    sheet = book.add_sheet("Prices")
    sheet.write(0, 0, "Time"), sheet.write(0, 1, "EUR/MWh")
    for row, time in enumerate(DAY, 1):
        sheet.write(row, 0, time.to_pydatetime(), style), sheet.write(row, 1, row + 0.5)
    book.save(tmp_path / "p.xls")
    found = read_prices(tmp_path / "p.xls")
    assert (list(found.per_kwh.index), found.mean_per_kwh) == (list(DAY), pytest.approx(0.013))


def counter(values, times=TWO_DAYS, name="Swaps"):
    return [f"Time;{name}", *(f"{time};{value}" for time, value in zip(times, values, strict=True))]


UNEVEN = DAY[0] + pd.to_timedelta(np.cumsum([0, *np.random.default_rng(0).integers(2, 15, 80) * 6]), "min")


@pytest.mark.parametrize(
    "rows",
    [
        counter(range(5000, 5480, 10)),
        counter([f"{each:,}" for each in range(900, 1380, 10)]),
        counter([f"{each:,}".replace(",", ".") for each in range(5000, 5480, 10)], name="Zählerstand"),
        counter([*range(5000, 5300, 10), *range(10, 190, 10)]),
        counter([*range(5000, 5300, 10), 0, *range(5310, 5480, 10)]),
        counter([*range(0, 240, 10)] * 2, name="累计换电次数"),
        counter(7000 + (UNEVEN - UNEVEN[0]) // pd.Timedelta("6min"), UNEVEN, "value"),
    ],
    ids=["plain", "commas", "points", "a reset", "a bad reading", "daily resets", "uneven polls"],
)
def test_a_running_total(write, rows):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*the total falls")
        assert read_demand(write(rows)).rates_per_hour == pytest.approx(np.full((1, 24), 10))


def test_the_serial_numbers_of_a_log_are_no_counter(write):
    assert read_demand(write(counter(range(500, 581), UNEVEN, "Session id"))).count == 81


JULY = ["arrival", *(f"2024-07-{day:02}T08:{minute}:07+02:00" for day in range(1, 15) for minute in (13, 44))]
JANUARY = hourly(times=pd.date_range("2025-01-13", periods=48, freq="h"), spelling="%Y-%m-%dT%H:%M+01:00")


def busy_hours(scenario):
    return [time for time, rate in scenario.demand.daily if rate]


def test_an_offset_is_not_a_zone(write):
    def station(log, prices=JANUARY, **keys):
        files = {"price": {"file": write(prices)}, "demand": {"file": write(log, "log.csv")}}
        return load_scenario("summer", horizon_hours=24, **files, **keys)

    assert busy_hours(station(JULY)) == ["08:00"]
    in_utc = [row.replace("T08", "T06").replace("+02:00", "Z") for row in JULY]
    for log, prices in ((in_utc, JANUARY), (JULY, [row.replace("+01:00", "Z") for row in JANUARY])):
        with pytest.raises(InputError, match=r"only the offset.*--timezone"):
            station(log, prices)
        assert busy_hours(station(log, prices, timezone="Europe/Berlin")) == ["08:00"]


@pytest.mark.parametrize(
    "zone", ["America/Santiago", "Asia/Jerusalem", "Africa/Cairo", "Australia/Lord_Howe", "America/Halifax"]
)
def test_changing_offsets_keep_the_wall_clock_in_any_country(write, zone):
    mornings = pd.date_range("2024-01-01 08:10", "2024-12-31 08:10", freq="D")
    mornings = (mornings + pd.to_timedelta(np.arange(366) % 7, "min")).tz_localize(zone)
    assert np.flatnonzero(read_demand(write(["arrival", *map(str, mornings)])).rates_per_hour).tolist() == [8]
    hours = pd.date_range("2024-02-01", "2024-12-01", freq="h", tz=zone)
    found = read_prices(write(["Time,EUR/MWh", *(f"{time},{time.hour + 10}" for time in hours)])).per_kwh
    assert found.to_numpy() == pytest.approx((found.index.hour + 10) / 1000)


@pytest.mark.parametrize("where", [{"rateName": "Tb"}, {"name": "Tb"}, {"label": "b" * 24}, {"_id": "b" * 24}])
def test_the_urdb_dump_reads_as_its_api_does(write, where):
    flat = [[0] * 24] * 12
    tariffs = [
        {"_id": {"$oid": letter * 24}, "rateName": f"T{letter}", "minChargeUnits": "$/month"}
        | {
            "energyWeekdaySched": flat,
            "energyWeekendSched": flat,
            "energyRateStrux": [{"energyRateTiers": [{"rate": rate}]}],
        }
        | {"flatDemandStrux": [{"flatDemandTiers": [{"rate": 5, "adj": 1}]}], "flatDemandMonths": [0] * 12}
        for letter, rate in (("a", 0.1), ("b", 0.2))
    ]
    path = write(json.dumps(tariffs), "t.json")
    with pytest.raises(InputError, match=f"--where.*label={'b' * 24} or name=Tb"):
        read_prices(path)
    with pytest.warns(DataWarning) as warned:
        scenario = load_scenario("summer", start="2025-07-01", price={"file": path, "where": where})
    assert (scenario.price.values, scenario.peak_charges[0].per_kw) == ((0.2,), 6)
    assert "minimum" not in str(warned[0].message)


LATE = DAY + pd.Timedelta("1h")
ACROSS = [
    "Made up",
    ",".join(["Day", *["2025-06-16"] * 24]),
    ",".join(["Hour", *map(str, range(1, 25))]),
    ",".join(["EUR/MWh", *map(str, range(10, 34))]),
]
QUESTIONS = {
    "a start that looks like an end": (
        [each.replace("Time", "Start") for each in hourly(times=LATE)],
        "--stamps",
        {"stamps": "end"},
    ),
    "an end that looks like a start": (
        [each.replace("Time", "Ending") for each in hourly()],
        "--stamps",
        {"stamps": "start"},
    ),
    "hours of the next zone": (hourly(times=LATE, spelling="%Y-%m-%dT%H:%M+03:00"), "--stamps", {"stamps": "end"}),
    "an unknown coin": (
        hourly("Price (tiyin/kWh)"),
        "partly understood.*--unit.*--scale",
        {"unit": "/kWh", "scale": 0.001},
    ),
    "thousands": (hourly("电价(万元/MWh)"), "partly understood", {"unit": "/MWh"}),
    "a hundred kWh": (hourly("EUR/100 kWh"), "partly understood", {"unit": "/MWh"}),
    "no date": (hourly(spelling="%H:%M"), "--date", {"date": "2025-06-16"}),
    "two dates in the title": (
        ["From 15.06.2025 to 16.06.2025", *hourly(spelling="%H:%M")],
        "--date",
        {"date": "2025-06-16"},
    ),
    "odd rows below": (
        [*hourly(), "2025-06-16 23:00,see note", "2025-06-16 23:00,1"],
        "--last-row. to 25",
        {"last_row": 25},
    ),
    "a short header": (["Time,EUR/MWh", *(f"{row},7" for row in hourly()[1:])], "--header-row", {"header_row": 1}),
    "another table above": (
        ["Day,Peak", *(f"2025-06-{day} 18:00,99" for day in range(10, 17)), *hourly()],
        "--header-row",
        {"header_row": 9},
    ),
    "fields down the side": (ACROSS, "--time-runs|--time-column|--header-row", {"time_runs": "across"}),
}


@pytest.mark.parametrize("case", QUESTIONS)
def test_each_refusal_names_a_key_that_gives_the_right_prices(write, case):
    rows, question, answer = QUESTIONS[case]
    with pytest.raises(InputError, match=question):
        read_prices(write(rows))
    found = read_prices(write(rows), **answer)
    assert (found.span[0], found.per_kwh.tolist()) == ("2025-06-16 00:00", pytest.approx(np.arange(10, 34) / 1000))


@pytest.mark.parametrize(
    ("rows", "answers"),
    [
        (counter([*range(24)] * 2), {"interval": 276, "total": 24}),
        (counter([10] * 48, name="Cumulative swaps"), {"interval": 240}),
        (counter([2] * 81, UNEVEN), {"rows": 81 / 3, "interval": 162 / 3}),
    ],
)
def test_what_the_counts_are_is_asked(write, rows, answers):
    with pytest.raises(InputError, match="--counts"):
        read_demand(write(rows))
    with warnings.catch_warnings(action="ignore"):
        assert {each: read_demand(write(rows), counts=each).mean_per_day for each in answers} == pytest.approx(answers)


def test_the_row_of_a_table_that_runs_across_is_asked_for(evswap):
    asked = evswap("inspect", "prices", SHAPES / "omie_day.txt")
    column, choice = re.search(r"--where\): (\w+) is one of '([^']*)'", asked.err).groups()
    found = evswap("inspect", "prices", SHAPES / "omie_day.txt", "--where", f"{column}={choice}", "--json").json
    assert found["mean_per_kwh"] == pytest.approx(0.053)


@pytest.mark.filterwarnings("ignore")
def test_an_option_given_twice_is_never_half_ignored(evswap, write):
    log = write(["site,arrival", "A,2024-05-13 08:05", "B,2024-05-13 09:17", "C,2024-05-13 11:41"])
    assert evswap("inspect", "demand", log, "--where", "site=A", "--where", "site=C", "--json").json["count"] == 2
    assert evswap("inspect", "demand", log, "--scale", "2", "--scale", "3").refuses("given twice")
    months = ("--sheet", "Jan", "--sheet", "Feb", "--unit", "USD/MWh", "--json")
    assert evswap("inspect", "prices", SHAPES / "sheet_per_month.xlsx", *months).json["count"] == 48


def test_a_file_of_power_limits(write):
    limit = {"file": write(hourly("Limit (MW)"))}
    assert load_scenario("summer", horizon_hours=2, power_limit=limit).power_limit.values == (10_000, 11_000)


VALUES = ",".join(map(str, range(10, 34)))


@pytest.mark.parametrize(
    "rows",
    [
        ["구분," + ",".join(f"{hour:02}h" for hour in range(1, 25)) + ",최대", f"20250616,{VALUES},33"],
        [f"2025-06-16,{VALUES}"],
        ["Area," + ",".join(f"{time.timestamp():.0f}000" for time in DAY), f"North,{VALUES}"],
        ["Date,Hour Ending,price", *(f"2025-06-16,HE{hour + 1:02},{10 + hour}" for hour in range(24))],
        [f"20250616,{VALUES}"],
        ["date,time,price", *(f"20250616,{100 * (hour + 1):04},{10 + hour}" for hour in range(24))],
        ["Date,Hour,price", *(f"2025-06-16,{100 * hour},{10 + hour}" for hour in range(24))],
    ],
)
def test_hours_with_no_colon_or_no_header(write, rows):
    found = read_prices(write(rows), unit="/MWh")
    assert (found.span[0], found.per_kwh.tolist()) == ("2025-06-16 00:00", pytest.approx(np.arange(10, 34) / 1000))


@pytest.mark.parametrize("name", ["order_number", "session", "Ticket"])
def test_a_rising_serial_number_is_no_running_total(write, name):
    times = TWO_DAYS + pd.to_timedelta(np.arange(48) * 7 % 50, "min")
    rows = [f"{1000 + 9 * place},{time}" for place, time in enumerate(times)]
    assert read_demand(write([f"{name},arrival", *rows])).mean_per_day == pytest.approx(24)
