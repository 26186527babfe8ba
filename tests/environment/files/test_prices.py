"""Made-up prices in the layouts that exporters use. Every layout holds the same known series."""

import json

import numpy as np
import pandas as pd
import pytest

from evswap_gym import DataWarning, InputError, TooLargeError, load_scenario, read_prices
from evswap_gym.base import text
from evswap_gym.simulation.station import station_of

pytestmark = pytest.mark.filterwarnings("error")


def series(start="2024-05-13", days=3, step="60min", zone=None):
    first = pd.Timestamp(start)
    index = pd.date_range(first, first + pd.Timedelta(days=days), freq=step, tz=zone, inclusive="left")
    return pd.Series(np.random.default_rng(0).integers(-2000, 20_000, len(index)) / 100, index)


PLAIN = series()
SPRING, AUTUMN = (series(day, zone="Europe/Berlin") for day in ("2024-03-30", "2024-10-26"))


def lines(prices=PLAIN, spelling="%Y-%m-%d %H:%M", separator=",", decimal=".", header="Price (EUR/MWh)"):
    rows = [f"{time:{spelling}}{separator}" + str(value).replace(".", decimal) for time, value in prices.items()]
    return [f"Time{separator}{header}", *rows]


def assert_reads(found, prices=PLAIN):
    assert found.per_kwh.to_numpy() == pytest.approx(prices.to_numpy() / 1000)
    assert list(found.per_kwh.index) == list(prices.index)
    assert (found.count, found.gaps) == (len(prices), [])


def laid_out(path, hours=24, **keys):
    top = {key: keys.pop(key) for key in ("start",) if key in keys}
    scenario = load_scenario("summer", price={"file": str(path), **keys}, horizon_hours=hours, charger_kw=1000, **top)
    return station_of(scenario).charger_cost.at(np.arange(hours) + 0.5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ","), ("\t", ","), ("|", ".")])
def test_encodings_and_separators(write, encoding, separator, decimal):
    rows = lines(separator=separator, decimal=decimal, header="Preis [€/MWh]")
    assert_reads(read_prices(write(rows, encoding=encoding, end="\r\n")))


@pytest.mark.parametrize(
    "spelling",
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
def test_date_spellings(write, spelling):
    assert_reads(read_prices(write(lines(spelling=spelling))))


LAYOUTS = {
    "titles, blanks and a footer": [
        "Made-up prices in EUR/MWh",
        "",
        *lines(header="Area 1")[:9],
        ",",
        *lines()[9:],
        "Average,90",
    ],
    "newest first": lines(PLAIN[::-1]),
    "shuffled": lines(PLAIN.sample(frac=1, random_state=0)),
    "range": [
        "MTU,EUR/MWh",
        *(f"{t:%d.%m.%Y %H:%M} - {t + pd.Timedelta('1h'):%d.%m.%Y %H:%M},{v}" for t, v in PLAIN.items()),
    ],
    "hour range": [
        "Date,Hours,EUR/MWh",
        *(f"{t:%d-%m-%Y},{t:%H}\xa0-\xa0{(t.hour + 1) % 24:02},{v}" for t, v in PLAIN.items()),
    ],
    "slot": ["Date,Period,EUR/MWh", *(f"{t:%d %b %Y},{t.hour + 1},{v}" for t, v in PLAIN.items())],
    "hour ending": ["Date,Hour Ending,$/MWh", *(f"{t:%m/%d/%Y},{t.hour + 1:02}:00,{v}" for t, v in PLAIN.items())],
    "date and time": ["Date;Time;EUR/MWh", *(f"{t:%Y-%m-%d};{t:%H:%M};{v}" for t, v in PLAIN.items())],
    "calendar columns": [
        "Year,Month,Day,Hour,EUR/MWh",
        *(f"{t.year},{t.month},{t.day},{t.hour},{v}" for t, v in PLAIN.items()),
    ],
    "units row": ["Time,Price", ",EUR/MWh", *lines()[1:]],
    "unit column": ["Time,Price,Unit", *(f"{row},EUR/MWh" for row in lines()[1:])],
    "unit as words": lines((PLAIN / 10).round(3), header="Price (P/K Wh)"),
    "dashes for units": [lines()[0], ",-", *lines()[1:]],
    "a bar in the zone's name": ["Time,Area,EUR/MWh", *(f"{t},BZN|FR,{v}" for t, v in PLAIN.items())],
    "names in any language": ["Doba;Godz.;zł/MWh", *(f"{t:%Y%m%d};{t.hour + 1};{v}" for t, v in PLAIN.items())],
    "dates in merged cells": [
        "Day,Time,EUR/MWh",
        *(f"{'' if t.hour else t.date()},{t:%H:%M},{v}" for t, v in PLAIN.items()),
    ],
    "a count of lines at the end": ["H,Time,EUR/MWh", *(f"D,{row}" for row in lines()[1:]), "T,72 lines"],
    "cents": lines((PLAIN / 10).round(3), header="ct/kWh"),
    "days by hours": [
        "Prices in EUR/MWh",
        ",".join(["Date", *(f"Hour {hour + 1}" for hour in range(24))]),
        *(",".join([f"{day}", *map(str, values)]) for day, values in PLAIN.groupby(PLAIN.index.date)),
    ],
    "hours by days": [
        "Prices in EUR/MWh",
        "Time,2024-05-13,2024-05-14,2024-05-15",
        *(",".join([f"{hour:02}:00", *map(str, PLAIN.iloc[hour::24])]) for hour in range(24)),
    ],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(write, layout):
    assert_reads(read_prices(write(LAYOUTS[layout])))


FRAME = pd.DataFrame({"time": PLAIN.index.astype(str), "price_eur_per_mwh": PLAIN.to_numpy()})


@pytest.mark.parametrize("orient", ["records", "columns", "index", "split", "table"])
def test_json(write, orient):
    assert_reads(read_prices(write(FRAME.to_json(orient=orient), "p.json")))


def test_json_with_epochs_and_its_unit_beside_the_data(write):
    seconds = [int(time.timestamp()) for time in SPRING.index]
    document = {"unit": "EUR / MWh", "unix_seconds": seconds, "price": SPRING.tolist()}
    assert_reads(read_prices(write(json.dumps(document), "p.json"), timezone="Europe/Berlin"), SPRING)


def test_json_with_nested_keys_and_epochs_as_text(write):
    rows = [{"millisUTC": f"{t.timestamp():.0f}000", "areas": {"N": v, "S": 0}} for t, v in SPRING.items()]
    found = read_prices(write(json.dumps(rows), "p.json"), column="N", unit="EUR/MWh", timezone="Europe/Berlin")
    assert_reads(found, SPRING)


def test_garbled_names_point_to_the_encoding(write):
    path = write(lines(header="価格(円/MWh)"), encoding="cp932")
    with pytest.raises(InputError, match="--encoding"):
        read_prices(path, column="価格(円/MWh)", encoding="latin-1")
    assert_reads(read_prices(path, column="価格(円/MWh)"))


def test_workbook(tmp_path):
    with pd.ExcelWriter(tmp_path / "p.xlsx") as book:
        pd.DataFrame({"Notes": ["Made up"]}).to_excel(book, sheet_name="Cover", index=False)
        FRAME.assign(time=PLAIN.index).to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
    assert_reads(read_prices(tmp_path / "p.xlsx"))


@pytest.mark.parametrize("prices", [PLAIN, AUTUMN])
def test_pandas_series(prices):
    assert_reads(read_prices(prices, unit="EUR/MWh"), prices)
    scenario = load_scenario("summer", price=prices.rename("EUR/MWh"), horizon_hours=72)
    assert scenario.price.values[:72] == pytest.approx(prices.to_numpy()[:72] / 1000)


def test_daily_files_by_glob(write, tmp_path):
    for day, prices in PLAIN.groupby(PLAIN.index.date):
        write(lines(prices), f"{day}.csv")
    assert_reads(read_prices(tmp_path / "2024-*.csv"))


@pytest.mark.parametrize("step", ["5min", "15min", "30min"])
def test_steps_and_end_stamps(write, step):
    prices = series(step=step)
    assert_reads(read_prices(write(lines(prices.shift(1, step))), stamps="end"), prices)
    assert_reads(read_prices(write(lines(prices.shift(1, step)))), prices)


@pytest.mark.parametrize("prices", [SPRING, AUTUMN], ids=["23 hours", "25 hours"])
def test_clock_changes(write, prices):
    slots = prices.groupby(prices.index.date).cumcount() + 1
    numbered = ["Date,Hour,EUR/MWh", *(f"{t:%Y-%m-%d},{slots[t]},{v}" for t, v in prices.items())]
    for rows in (lines(prices), lines(prices[::-1]), lines(prices, "%Y-%m-%dT%H:%M%z"), numbered):
        assert_reads(read_prices(write(rows), timezone="Europe/Berlin"), prices)
        assert laid_out(write(rows), 70) == pytest.approx(prices.to_numpy()[:70])


def test_local_time_beside_utc_gives_the_zone(write):
    rows = [f"{t.tz_convert('UTC'):%Y-%m-%d %H:%M},{t:%Y-%m-%d %H:%M},{v}" for t, v in AUTUMN.items()]
    found = read_prices(write(["HourUTC,HourLocal,EUR/MWh", *rows]))
    assert_reads(found, AUTUMN)
    assert found.span[0] == "2024-10-26 00:00"


def test_a_guessed_zone_gives_way_to_a_stated_one(write):
    """Chicago's clocks change on the days that New York's do."""
    arrivals = write(["time,timezone", "2024-11-02T14:10:00Z,America/Chicago"], "arrivals.csv")
    price = {"file": write(lines(series("2024-11-02", zone="America/Chicago")))}
    scenario = load_scenario("summer", price=price, demand={"file": arrivals}, horizon_hours=48)
    assert (scenario.timezone, dict(scenario.demand.daily)["09:00"]) == ("America/Chicago", 1)


def test_start_picks_the_window_and_sets_the_clock(write):
    path = write(lines())
    assert laid_out(path, start="2024-05-14 06:00", scale=2, add=0.01) == pytest.approx(
        2 * PLAIN.to_numpy()[30:54] + 10
    )
    scenario = load_scenario("summer", price={"file": path}, start="2024-05-14 06:00", horizon_hours=6)
    assert station_of(scenario).demand.at(np.array([2.9, 3.1])) == pytest.approx([5.68, 14.51])


def test_a_gap_is_an_error_inside_the_window_only(write):
    path, values = write(lines(PLAIN.drop(PLAIN.index[30]))), PLAIN.to_numpy()
    assert laid_out(path, 30) == pytest.approx(values[:30])
    with pytest.raises(InputError, match=r"no price from 2024-05-14 06:00 to 2024-05-14 07:00.*fill"):
        laid_out(path, 31)
    for fill, value in (("previous", values[29]), ("linear", (values[29] + values[31]) / 2)):
        with pytest.warns(DataWarning, match="filled"):
            assert laid_out(path, 32, fill=fill)[30] == pytest.approx(value)


def test_dated_prices_never_repeat(write):
    with pytest.raises(InputError, match="to 2024-05-16 00:00"):
        laid_out(write(lines()), 73)
    with pytest.raises(InputError, match="the data ends at"):
        load_scenario(load_scenario("summer", price={"file": write(lines())}, horizon_hours=24), horizon_hours=25)


ZONES = [
    "Time,Zone,$/MWh",
    *(f"{t},{zone},{v + extra}" for t, v in PLAIN.items() for zone, extra in (("N", 0), ("S", 1))),
]
AREAS = ["Time,North (EUR/MWh),South (EUR/MWh)", *(f"{t},{v},{v + 1}" for t, v in PLAIN.items())]


@pytest.mark.parametrize(
    ("rows", "question", "answer"),
    [
        (lines(header="Price"), "does not give the unit.*--unit", {"unit": "EUR/MWh"}),
        (lines(header="mills/kWh"), "only partly understood", {"unit": "USD/MWh"}),
        (
            ["PRICES;", *(f"{t.year};{t.month};{t.day};{t.hour + 1};{v};" for t, v in PLAIN.items())],
            "--time-column",
            {"time_column": ["1", "2", "3", "4"], "unit": "EUR/MWh"},
        ),
        (ZONES, "--where.*Zone is one of 'N', 'S'", {"where": {"Zone": "N"}}),
        (AREAS, "--column.*'North .*'South ", {"column": "North"}),
    ],
)
def test_what_is_unclear_is_asked(write, rows, question, answer):
    with pytest.raises(InputError, match=question):
        read_prices(write(rows))
    assert_reads(read_prices(write(rows), **answer))


def test_day_and_month_that_cannot_be_told_apart(write):
    prices = series("2024-05-06", days=1)
    path = write(lines(prices, "%d/%m/%Y %H:%M"))
    with pytest.raises(InputError, match=r"date_order.*6 May.*5 June"):
        read_prices(path)
    assert_reads(read_prices(path, date_order="dmy"), prices)


@pytest.mark.parametrize(
    ("rows", "keys", "cause"),
    [
        (lines(), {"unit": "EUR/kWh"}, "the file says"),
        (lines(), {"colum": "x"}, "did you mean 'column'"),
        (lines(), {"timezone": "Europe/Berln"}, "did you mean 'Europe/Berlin'"),
        ([*lines()[:40], "2024-05-14 15:00,abc", *lines()[41:]], {}, "row 41: 'abc'"),
        ([*lines(), "2024-05-14 15:00,1.5"], {}, "2 values for 2024-05-14 15:00"),
        ([*lines()[:40], "2024-02-30 15:00,1"], {}, "not a real date"),
        (lines(decimal=","), {}, "decimal commas"),
        ([""], {}, "is empty"),
        (lines()[:1], {}, "no rows"),
        (["<html></html>"], {}, "HTML"),
        (['{"a": ['], {}, "not valid JSON"),
    ],
)
def test_faults_are_named(write, rows, keys, cause):
    with pytest.raises(InputError, match=cause):
        read_prices(write(rows), **keys)


def test_an_unlikely_unit_is_pointed_out(write):
    with pytest.warns(DataWarning, match="typical price"):
        read_prices(write(lines(header="Price")), unit="EUR/kWh")


def test_size_limit(write, monkeypatch):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 1000)
    with pytest.raises(TooLargeError, match="limit"):
        read_prices(write(lines()))


def test_urdb_tariff_by_month_and_day_type(write):
    weekday = [[int(month >= 6 and 16 <= hour < 21) for hour in range(24)] for month in range(12)]
    tariff = {
        "energyratestructure": [[{"rate": 0.1, "adj": 0.02}], [{"rate": 0.3, "max": 99}, {"rate": 0.4}]],
        "energyweekdayschedule": weekday,
        "energyweekendschedule": [[0] * 24] * 12,
        "flatdemandstructure": [[{"rate": 9}]],
    }
    path = write(json.dumps({"items": [tariff]}), "tariff.json")
    with pytest.warns(DataWarning, match="energy tier 1 of 2.*demand charges.*evswap bill"):
        evenings = laid_out(path, 24 * 7, start="2025-06-30")[18::24]
    assert evenings == pytest.approx([120, 300, 300, 300, 300, 120, 120])
