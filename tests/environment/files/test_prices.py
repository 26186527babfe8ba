"""Made-up prices in the layouts that exporters use. Every layout holds the same known series."""

import json

import numpy as np
import pandas as pd
import pytest

from cases import named_cases
from evswap_gym import DataWarning, InputError, TooLargeError, load_scenario, read_prices
from evswap_gym.base import input_files
from evswap_gym.simulation.station import station_of

pytestmark = pytest.mark.filterwarnings("error")


def made_up_prices(start="2024-05-13", days=3, step="60min", zone=None):
    """Return a series of prices per MWh, some of them negative."""
    first = pd.Timestamp(start)
    index = pd.date_range(first, first + pd.Timedelta(days=days), freq=step, tz=zone, inclusive="left")
    return pd.Series(np.random.default_rng(0).integers(-2000, 20_000, len(index)) / 100, index)


PRICES = made_up_prices()
IN_CENTS_PER_KWH = (PRICES / 10).round(3)
SPRING = made_up_prices("2024-03-30", zone="Europe/Berlin")
AUTUMN = made_up_prices("2024-10-26", zone="Europe/Berlin")
FRAME = pd.DataFrame({"time": PRICES.index.astype(str), "price_eur_per_mwh": PRICES.to_numpy()})
ONE_HOUR = pd.Timedelta("1h")


def csv_lines(prices=PRICES, time_format="%Y-%m-%d %H:%M", separator=",", decimal=".", header="Price (EUR/MWh)"):
    """Return the plainest layout: a column of times and a column of prices."""
    rows = [f"{time:{time_format}}{separator}{str(price).replace('.', decimal)}" for time, price in prices.items()]
    return [f"Time{separator}{header}", *rows]


def table(header, write_row, prices=PRICES):
    """Return a header, and a line for each time and price."""
    return [header, *(write_row(time, price) for time, price in prices.items())]


def assert_holds(found, prices=PRICES):
    assert found.per_kwh.to_numpy() == pytest.approx(prices.to_numpy() / 1000)
    assert list(found.per_kwh.index) == list(prices.index)
    assert found.count == len(prices)
    assert found.gaps == []


def hourly_prices_in_a_scenario(path, hours=24, start=None, **price_keys):
    """Return the price per MWh in each hour of a scenario that names this file."""
    price = {"file": str(path), **price_keys}
    scenario = load_scenario("summer", price=price, start=start, horizon_hours=hours, charger_kw=1000)
    return station_of(scenario).charger_cost.at(np.arange(hours) + 0.5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@named_cases(
    ("separator", "decimal"), {"comma": (",", "."), "semicolon": (";", ","), "tab": ("\t", ","), "bar": ("|", ".")}
)
def test_any_encoding_and_separator_is_read(write, encoding, separator, decimal):
    rows = csv_lines(separator=separator, decimal=decimal, header="Preis [€/MWh]")

    assert_holds(read_prices(write(rows, encoding=encoding, end="\r\n")))


@pytest.mark.parametrize(
    "time_format",
    [
        "%d.%m.%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d/%m/%Y %H:%M",
        "%d-%b-%Y %H:%M",
        "%Y/%m/%d %H:%M:%S",
        "%Y%m%d%H%M",
        "%a %d %B %Y %H:%M",
        "%Y-%m-%dT%H:%M:%S.000",
        "%d.%m.%Y kl. %H:%M",
    ],
)
def test_any_usual_format_of_times_is_read(write, time_format):
    assert_holds(read_prices(write(csv_lines(time_format=time_format))))


@named_cases(
    "rows",
    {
        "titles, blanks and a footer": [
            "Made-up prices in EUR/MWh",
            "",
            *csv_lines(header="Area 1")[:9],
            ",",
            *csv_lines()[9:],
            "Average,90",
        ],
        "newest first": csv_lines(PRICES[::-1]),
        "shuffled": csv_lines(PRICES.sample(frac=1, random_state=0)),
        "range": table(
            "MTU,EUR/MWh", lambda time, price: f"{time:%d.%m.%Y %H:%M} - {time + ONE_HOUR:%d.%m.%Y %H:%M},{price}"
        ),
        "hour range": table(
            "Date,Hours,EUR/MWh", lambda time, price: f"{time:%d-%m-%Y,%H}\xa0-\xa0{time + ONE_HOUR:%H},{price}"
        ),
        "slot": table("Date,Period,EUR/MWh", lambda time, price: f"{time:%d %b %Y},{time.hour + 1},{price}"),
        "hour ending": table(
            "Date,Hour Ending,$/MWh", lambda time, price: f"{time:%m/%d/%Y},{time.hour + 1:02}:00,{price}"
        ),
        "date and time": table("Date;Time;EUR/MWh", lambda time, price: f"{time:%Y-%m-%d;%H:%M};{price}"),
        "calendar columns": table(
            "Year,Month,Day,Hour,EUR/MWh",
            lambda time, price: f"{time.year},{time.month},{time.day},{time.hour},{price}",
        ),
        "units row": ["Time,Price", ",EUR/MWh", *csv_lines()[1:]],
        "unit column": table("Time,Price,Unit", lambda time, price: f"{time:%Y-%m-%d %H:%M},{price},EUR/MWh"),
        "unit as words": csv_lines(IN_CENTS_PER_KWH, header="Price (P/K Wh)"),
        "dashes for units": [csv_lines()[0], ",-", *csv_lines()[1:]],
        "a bar in the zone's name": table("Time,Area,EUR/MWh", lambda time, price: f"{time},BZN|FR,{price}"),
        "names in any language": table(
            "Doba;Godz.;zł/MWh", lambda time, price: f"{time:%Y%m%d};{time.hour + 1};{price}"
        ),
        "dates in merged cells": table(
            "Day,Time,EUR/MWh", lambda time, price: f"{'' if time.hour else time.date()},{time:%H:%M},{price}"
        ),
        "a count of lines at the end": ["H,Time,EUR/MWh", *(f"D,{row}" for row in csv_lines()[1:]), "T,72 lines"],
        "cents": csv_lines(IN_CENTS_PER_KWH, header="ct/kWh"),
        "days by hours": [
            "Prices in EUR/MWh",
            ",".join(["Date", *(f"Hour {hour + 1}" for hour in range(24))]),
            *(",".join([f"{day}", *map(str, prices)]) for day, prices in PRICES.groupby(PRICES.index.date)),
        ],
        "hours by days": [
            "Prices in EUR/MWh",
            "Time,2024-05-13,2024-05-14,2024-05-15",
            *(",".join([f"{hour:02}:00", *map(str, PRICES.iloc[hour::24])]) for hour in range(24)),
        ],
    },
)
def test_any_usual_layout_is_read(write, rows):
    assert_holds(read_prices(write(rows)))


@pytest.mark.parametrize("orient", ["records", "columns", "index", "split", "table"])
def test_json_as_pandas_writes_it_is_read(write, orient):
    assert_holds(read_prices(write(FRAME.to_json(orient=orient), "prices.json")))


def test_json_with_epochs_and_its_unit_beside_the_data_is_read(write):
    seconds = [int(time.timestamp()) for time in SPRING.index]
    document = {"unit": "EUR / MWh", "unix_seconds": seconds, "price": SPRING.tolist()}

    found = read_prices(write(json.dumps(document), "prices.json"), timezone="Europe/Berlin")

    assert_holds(found, SPRING)


def test_json_with_nested_keys_and_epochs_as_text_is_read(write):
    rows = [
        {"millisUTC": f"{time.timestamp():.0f}000", "areas": {"N": price, "S": 0}} for time, price in SPRING.items()
    ]

    found = read_prices(write(json.dumps(rows), "prices.json"), column="N", unit="EUR/MWh", timezone="Europe/Berlin")

    assert_holds(found, SPRING)


def test_garbled_names_point_to_the_encoding(write):
    path = write(csv_lines(header="価格(円/MWh)"), encoding="cp932")

    with pytest.raises(InputError, match="--encoding"):
        read_prices(path, column="価格(円/MWh)", encoding="latin-1")
    assert_holds(read_prices(path, column="価格(円/MWh)"))


def test_a_workbooks_table_is_found_behind_a_cover_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "prices.xlsx") as book:
        pd.DataFrame({"Notes": ["Made up"]}).to_excel(book, sheet_name="Cover", index=False)
        FRAME.assign(time=PRICES.index).to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)

    assert_holds(read_prices(tmp_path / "prices.xlsx"))


@named_cases("prices", {"no zone": PRICES, "across a clock change": AUTUMN})
def test_a_pandas_series_stands_for_a_file(prices):
    found = read_prices(prices, unit="EUR/MWh")
    scenario = load_scenario("summer", price=prices.rename("EUR/MWh"), horizon_hours=72)

    assert_holds(found, prices)
    assert scenario.price.values[:72] == pytest.approx(prices.to_numpy()[:72] / 1000)


def test_daily_files_are_joined_by_a_pattern(write, tmp_path):
    for day, prices in PRICES.groupby(PRICES.index.date):
        write(csv_lines(prices), f"{day}.csv")

    assert_holds(read_prices(tmp_path / "2024-*.csv"))


@named_cases("keys", {"told so": {"stamps": "end"}, "not told": {}})
@pytest.mark.parametrize("step", ["5min", "15min", "30min"])
def test_stamps_at_the_ends_of_short_intervals_are_read(write, step, keys):
    prices = made_up_prices(step=step)
    stamped_at_the_ends = prices.shift(1, step)

    assert_holds(read_prices(write(csv_lines(stamped_at_the_ends)), **keys), prices)


def numbered_hours(prices):
    """Return a table whose hours are numbered through each day, up to 23, 24 or 25."""
    numbers = prices.groupby(prices.index.date).cumcount() + 1
    return table("Date,Hour,EUR/MWh", lambda time, price: f"{time:%Y-%m-%d},{numbers[time]},{price}", prices)


@named_cases("prices", {"23 hours": SPRING, "25 hours": AUTUMN})
@named_cases(
    "lay_out",
    {
        "local times": csv_lines,
        "newest first": lambda prices: csv_lines(prices[::-1]),
        "offsets": lambda prices: csv_lines(prices, "%Y-%m-%dT%H:%M%z"),
        "numbered hours": numbered_hours,
    },
)
def test_the_day_of_a_clock_change_keeps_each_price_at_its_time(write, prices, lay_out):
    path = write(lay_out(prices))

    assert_holds(read_prices(path, timezone="Europe/Berlin"), prices)
    assert hourly_prices_in_a_scenario(path, hours=70) == pytest.approx(prices.to_numpy()[:70])


def test_local_time_beside_utc_gives_the_zone(write):
    rows = table(
        "HourUTC,HourLocal,EUR/MWh",
        lambda time, price: f"{time.tz_convert('UTC'):%Y-%m-%d %H:%M},{time:%Y-%m-%d %H:%M},{price}",
        AUTUMN,
    )

    found = read_prices(write(rows))

    assert_holds(found, AUTUMN)
    assert found.span[0] == "2024-10-26 00:00"


def test_a_guessed_zone_gives_way_to_a_stated_one(write):
    """Chicago's clocks change on the days that New York's do, so the prices alone cannot tell."""
    prices = write(csv_lines(made_up_prices("2024-11-02", zone="America/Chicago")))
    arrivals = write(["time,timezone", "2024-11-02T14:10:00Z,America/Chicago"], "arrivals.csv")

    scenario = load_scenario("summer", price={"file": prices}, demand={"file": arrivals}, horizon_hours=48)

    assert scenario.timezone == "America/Chicago"
    assert dict(scenario.demand.daily)["09:00"] == 1


def test_the_start_picks_the_window_and_scale_and_add_apply(write):
    found = hourly_prices_in_a_scenario(write(csv_lines()), start="2024-05-14 06:00", scale=2, add=0.01)

    assert found == pytest.approx(2 * PRICES.to_numpy()[30:54] + 10)


def test_the_start_sets_the_clock_of_a_daily_demand(write):
    scenario = load_scenario("summer", price={"file": write(csv_lines())}, start="2024-05-14 06:00", horizon_hours=6)

    around_nine = station_of(scenario).demand.at(np.array([2.9, 3.1]))

    assert around_nine == pytest.approx([5.68, 14.51])


WITHOUT_HOUR_30 = csv_lines(PRICES.drop(PRICES.index[30]))


def test_a_gap_is_an_error_only_inside_the_window(write):
    path = write(WITHOUT_HOUR_30)

    assert hourly_prices_in_a_scenario(path, hours=30) == pytest.approx(PRICES.to_numpy()[:30])
    with pytest.raises(InputError, match=r"no price from 2024-05-14 06:00 to 2024-05-14 07:00.*fill"):
        hourly_prices_in_a_scenario(path, hours=31)


@named_cases(
    ("fill", "price"),
    {"previous": ("previous", PRICES.iloc[29]), "linear": ("linear", (PRICES.iloc[29] + PRICES.iloc[31]) / 2)},
)
def test_a_gap_is_filled_on_request_with_a_warning(write, fill, price):
    with pytest.warns(DataWarning, match="filled"):
        found = hourly_prices_in_a_scenario(write(WITHOUT_HOUR_30), hours=32, fill=fill)

    assert found[30] == pytest.approx(price)


def test_dated_prices_never_repeat(write):
    path = write(csv_lines())
    one_day = load_scenario("summer", price={"file": path}, horizon_hours=24)

    with pytest.raises(InputError, match="to 2024-05-16 00:00"):
        hourly_prices_in_a_scenario(path, hours=73)
    with pytest.raises(InputError, match="the data ends at"):
        load_scenario(one_day, horizon_hours=25)


@named_cases(
    ("rows", "question", "answer"),
    {
        "no unit": (csv_lines(header="Price"), "does not give the unit.*--unit", {"unit": "EUR/MWh"}),
        "an unknown unit": (csv_lines(header="mills/kWh"), "only partly understood", {"unit": "USD/MWh"}),
        "no header": (
            table("PRICES;", lambda time, price: f"{time.year};{time.month};{time.day};{time.hour + 1};{price};"),
            "--time-column",
            {"time_column": ["1", "2", "3", "4"], "unit": "EUR/MWh"},
        ),
        "a row for each zone": (
            table("Time,Zone,$/MWh", lambda time, price: f"{time},N,{price}\n{time},S,{price + 1}"),
            "--where.*Zone is one of 'N', 'S'",
            {"where": {"Zone": "N"}},
        ),
        "a column for each area": (
            table("Time,North (EUR/MWh),South (EUR/MWh)", lambda time, price: f"{time},{price},{price + 1}"),
            "--column.*'North .*'South ",
            {"column": "North"},
        ),
    },
)
def test_what_is_unclear_is_asked_and_the_answer_works(write, rows, question, answer):
    path = write(rows)

    with pytest.raises(InputError, match=question):
        read_prices(path)
    assert_holds(read_prices(path, **answer))


def test_a_day_and_a_month_that_cannot_be_told_apart_are_asked_about(write):
    prices = made_up_prices("2024-05-06", days=1)
    path = write(csv_lines(prices, "%d/%m/%Y %H:%M"))

    with pytest.raises(InputError, match=r"date_order.*6 May.*5 June"):
        read_prices(path)
    assert_holds(read_prices(path, date_order="dmy"), prices)


@named_cases(
    ("rows", "keys", "cause"),
    {
        "another unit than the file's": (csv_lines(), {"unit": "EUR/kWh"}, "the file says"),
        "a misspelt key": (csv_lines(), {"colum": "x"}, "did you mean 'column'"),
        "a misspelt zone": (csv_lines(), {"timezone": "Europe/Berln"}, "did you mean 'Europe/Berlin'"),
        "a word for a price": ([*csv_lines()[:40], "2024-05-14 15:00,abc", *csv_lines()[41:]], {}, "row 41: 'abc'"),
        "two prices for one time": ([*csv_lines(), "2024-05-14 15:00,1.5"], {}, "2 values for 2024-05-14 15:00"),
        "the 30th of February": ([*csv_lines()[:40], "2024-02-30 15:00,1"], {}, "not a real date"),
        "commas for columns and decimals": (csv_lines(decimal=","), {}, "decimal commas"),
        "an empty file": ([""], {}, "is empty"),
        "only a header": (csv_lines()[:1], {}, "no rows"),
        "a web page": (["<html></html>"], {}, "HTML"),
        "JSON that is cut short": (['{"a": ['], {}, "not valid JSON"),
    },
)
def test_a_fault_is_named(write, rows, keys, cause):
    with pytest.raises(InputError, match=cause):
        read_prices(write(rows), **keys)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-32"])
def test_a_rare_encoding_needs_its_key(write, encoding):
    path = write(csv_lines(header="Preis [€/MWh]"), encoding=encoding)

    with pytest.raises(InputError, match="--encoding"):
        read_prices(path)
    assert_holds(read_prices(path, encoding=encoding))


def test_an_unlikely_unit_of_the_user_is_refused_until_scale_is_given(write):
    path = write(csv_lines(header="Price"))

    with pytest.raises(InputError, match=r"typical price.*--unit.*--scale"):
        read_prices(path, unit="EUR/kWh")
    assert_holds(read_prices(path, unit="EUR/kWh", scale=0.001))


def test_an_unlikely_unit_of_the_file_is_settled_by_the_key(write):
    path = write(csv_lines(header="Price (EUR/kWh)"))

    with pytest.raises(InputError, match=r"typical price.*--unit"):
        read_prices(path)
    assert_holds(read_prices(path, unit="EUR/MWh"))
    assert read_prices(path, unit="EUR/kWh").mean_per_kwh > 3


def test_a_file_past_the_size_limit_is_refused(write, monkeypatch):
    monkeypatch.setattr(input_files, "MAX_FILE_BYTES", 1000)

    with pytest.raises(TooLargeError, match="limit"):
        read_prices(write(csv_lines()))


def test_a_urdb_tariff_follows_the_month_and_the_day_of_the_week(write):
    evenings_from_july = [[int(month >= 6 and 16 <= hour < 21) for hour in range(24)] for month in range(12)]
    tariff = {
        "energyratestructure": [[{"rate": 0.1, "adj": 0.02}], [{"rate": 0.3, "max": 99}, {"rate": 0.4}]],
        "energyweekdayschedule": evenings_from_july,
        "energyweekendschedule": [[0] * 24] * 12,
        "flatdemandstructure": [[{"rate": 9}]],
    }
    path = write(json.dumps({"items": [tariff]}), "tariff.json")

    with pytest.warns(DataWarning, match="leaves out holidays"):
        week_from_monday = hourly_prices_in_a_scenario(path, hours=24 * 7, start="2025-06-30")

    assert week_from_monday[18::24] == pytest.approx([120, 300, 300, 300, 300, 120, 120])
