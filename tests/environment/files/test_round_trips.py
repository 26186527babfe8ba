"""A known series, written in a shape that is drawn at random, reads back as itself."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pytest

from evswap_gym import read_demand, read_durations, read_prices

pytestmark = pytest.mark.filterwarnings("error")

Words = namedtuple("Words", "date time price units summary")
"""A market's headers. ``units`` gives a price of 1 per kWh in each of its units."""

WORDS_BY_ENCODING = {
    "utf-8": Words("Date", "Time", "Price ({})", {"EUR/MWh": 1000, "ct/kWh": 100, "USD per kWh": 1}, "Average"),
    "cp1252": Words("Datum", "Uhrzeit", "Preis [{}]", {"€/MWh": 1000, "Cent/kWh": 100}, "Summe"),
    "gbk": Words("日期", "时刻", "电价({})", {"元/MWh": 1000, "分/千瓦时": 100}, "平均"),
    "cp932": Words("日付", "時刻", "価格({})", {"円/kWh": 1, "銭/kWh": 100}, "合計"),
    "cp949": Words("날짜", "시간", "가격({})", {"원/kWh": 1}, "평균"),
    "big5": Words("日期", "時間", "價格({})", {"元/度": 1}, "合計"),
}
DATE_FORMATS = ("%Y-%m-%d", "%d.%m.%Y", "%Y/%m/%d", "%m/%d/%Y", "%d-%b-%Y")


class RandomExporter:
    """Writes tables with an encoding, a date format, separators, titles and footers that a seed decides."""

    def __init__(self, seed):
        self.generator = np.random.default_rng(seed)
        self.encoding = self.pick(WORDS_BY_ENCODING)
        self.date_format = self.pick(DATE_FORMATS)
        self.separator, self.decimal = self.pick([(",", "."), (";", ","), (";", "."), ("\t", ",")])

    def pick(self, choices):
        return list(choices)[self.generator.integers(len(choices))]

    def number(self, value):
        return f"{value:.5f}".replace(".", self.decimal)

    def export(self, write, header, rows, summary=("End",)):
        """Write the table with the ``write`` fixture, and return its path."""
        is_newest_first = self.pick([False, False, True])
        if is_newest_first:
            rows = rows[::-1]
        titles = self.pick([[], [["Made up for a test"]], [["Report"], [""], ["Source: nobody"]]])
        footer = self.pick([[], [[""], ["Note: figures are provisional"]], [summary]])
        lines = [self.separator.join(row) for row in (*titles, header, *rows, *footer)]
        return write(lines, encoding=self.encoding, end=self.pick(["\n", "\r\n"]))


def stamp_layouts(date_format, minutes):
    """Return the ways to write an interval's time. Each is a function from its start to one cell or two."""

    def minute_of_day(start):
        return start.hour * 60 + start.minute

    def clock(minute):
        return f"{minute // 60:02}:{minute % 60:02}"

    def first(start):
        return clock(minute_of_day(start))

    def last(start):
        return clock(minute_of_day(start) + minutes)

    return {
        "start": lambda start: [f"{start:{date_format} %H:%M}"],
        "end": lambda start: [f"{start + pd.Timedelta(minutes=minutes):{date_format} %H:%M}"],
        "javascript": lambda start: [f"{start:%a %b %d %Y %H:%M:%S} GMT+0900 (Japan Standard Time)"],
        "date and time": lambda start: [f"{start:{date_format}}", first(start)],
        "up to 24:00": lambda start: [f"{start:{date_format}}", last(start)],
        "range": lambda start: [f"{start:{date_format}}", f"{first(start)}-{last(start)}"],
        "slot": lambda start: [f"{start:{date_format}}", str(minute_of_day(start) // minutes + 1)],
    }


@pytest.mark.parametrize("seed", range(150))
def test_prices_read_back_as_themselves(write, seed):
    exporter = RandomExporter(seed)
    words = WORDS_BY_ENCODING[exporter.encoding]
    unit = exporter.pick(words.units)
    minutes = exporter.pick([15, 30, 60])
    per_day = 24 * 60 // minutes
    starts = pd.date_range("2025-06-16", periods=per_day * exporter.pick([1, 2, 3]), freq=f"{minutes}min")
    per_kwh = exporter.generator.integers(-20, 400, len(starts)) / 1000
    layout = exporter.pick(stamp_layouts(exporter.date_format, minutes).values())
    stamps = [layout(start) for start in starts]
    cells = [exporter.number(price * words.units[unit]) for price in per_kwh]
    has_a_date_column = len(stamps[0]) == 2
    has_a_row_for_each_day = has_a_date_column and exporter.pick([False, True])
    if has_a_row_for_each_day:
        header = [words.date, *(time for _, time in stamps[:per_day])]
        rows = [[stamps[first][0], *cells[first : first + per_day]] for first in range(0, len(starts), per_day)]
        summary = [words.summary, *cells[:per_day]]
        keys = {"unit": unit}
    else:
        header = [words.time, words.price.format(unit)]
        rows = [[*stamp, cell] for stamp, cell in zip(stamps, cells, strict=True)]
        summary = [words.summary, cells[0]]
        keys = {}
        if has_a_date_column:
            header.insert(0, words.date)
            summary.insert(1, "")

    if exporter.encoding == "cp949":  # a header of a few Korean words may be too short to tell its encoding
        keys["encoding"] = "cp949"

    prices = read_prices(exporter.export(write, header, rows, summary), **keys).per_kwh

    assert list(prices.index.tz_localize(None)) == list(starts)
    assert prices.to_numpy() == pytest.approx(per_kwh)


@pytest.mark.parametrize("seed", range(60))
def test_demand_reads_back_as_itself(write, seed):
    exporter = RandomExporter(seed)
    time_format = f"{exporter.date_format} %H:%M:%S"
    rates_per_hour = exporter.generator.integers(0, 9, 24)
    counts = np.tile(rates_per_hour, 3)
    hours = pd.date_range("2025-06-16", periods=len(counts) + 1, freq="h")
    kind = exporter.pick(["a row for each car", "counts", "a running total"])
    polled_at = hours + pd.to_timedelta(exporter.generator.integers(0, exporter.pick([1, 9]), len(hours)), "s")
    if kind == "a row for each car":
        into_the_hour = pd.to_timedelta(exporter.generator.integers(0, 3600, counts.sum()), "s")
        header = ["Arrival", "kWh"]
        rows = [[f"{time:{time_format}}", exporter.number(30.5)] for time in hours[:-1].repeat(counts) + into_the_hour]
    else:
        readings = counts
        if kind == "a running total":
            readings = exporter.pick([0, 990, 123_456]) + np.cumsum([0, *counts])
        header = ["Time", "Swaps"]
        rows = [[f"{time:{time_format}}", str(reading)] for time, reading in zip(polled_at, readings, strict=False)]

    demand = read_demand(exporter.export(write, header, rows))

    assert demand.rates_per_hour[0] == pytest.approx(rates_per_hour)


@pytest.mark.parametrize("seed", range(40))
def test_charging_times_read_back_as_themselves(write, seed):
    exporter = RandomExporter(seed)
    time_format = f"{exporter.date_format} %H:%M"
    lengths_minutes = np.ceil(exporter.generator.gamma(3, 20, 40))
    starts = pd.Timestamp("2025-06-16") + pd.to_timedelta(exporter.generator.integers(0, 5000, 40), "min")
    second_columns = {
        "Duration (h)": [exporter.number(minutes / 60) for minutes in lengths_minutes],
        "Duration": [f"{minutes // 60:.0f}:{minutes % 60:02.0f}:00" for minutes in lengths_minutes],
        "End": (starts + pd.to_timedelta(lengths_minutes, "min")).strftime(time_format),
    }
    name = exporter.pick(second_columns)
    rows = list(zip(starts.strftime(time_format), second_columns[name], strict=True))

    durations = read_durations(exporter.export(write, ["Start", name], rows), max_phases=8)

    assert np.sort(durations.hours) == pytest.approx(np.sort(lengths_minutes) / 60, abs=1e-5)
