"""A known series, written in a shape that is drawn at random, reads back as itself."""

import numpy as np
import pandas as pd
import pytest

from evswap_gym import read_demand, read_durations, read_prices

pytestmark = pytest.mark.filterwarnings("error")

LANGUAGES = {
    "utf-8": ("Date", "Time", "Price ({})", {"EUR/MWh": 1000, "ct/kWh": 100, "USD per kWh": 1}, "Average"),
    "cp1252": ("Datum", "Uhrzeit", "Preis [{}]", {"€/MWh": 1000, "Cent/kWh": 100}, "Summe"),
    "gbk": ("日期", "时刻", "电价({})", {"元/MWh": 1000, "分/千瓦时": 100}, "平均"),
    "cp932": ("日付", "時刻", "価格({})", {"円/kWh": 1, "銭/kWh": 100}, "合計"),
    "cp949": ("날짜", "시간", "가격({})", {"원/kWh": 1}, "평균"),
    "big5": ("日期", "時間", "價格({})", {"元/度": 1}, "合計"),
}
DATES = ("%Y-%m-%d", "%d.%m.%Y", "%Y/%m/%d", "%m/%d/%Y", "%d-%b-%Y")


class Shape:
    def __init__(self, seed):
        self.generator = np.random.default_rng(seed)
        self.encoding, self.dates = self.pick(LANGUAGES), self.pick(DATES)
        self.separator, self.decimal = self.pick([(",", "."), (";", ","), (";", "."), ("\t", ",")])

    def pick(self, choices):
        return list(choices)[self.generator.integers(len(choices))]

    def number(self, value):
        return f"{value:.5f}".replace(".", self.decimal)

    def written(self, write, header, rows, summary=None):
        rows = rows[::-1] if self.pick([0, 0, 1]) else rows
        above = self.pick([[], [["Made up for a test"]], [["Report"], [""], ["Source: nobody"]]])
        below = self.pick([[], [[""], ["Note: figures are provisional"]], [summary or ["End"]]])
        lines = [self.separator.join(row) for row in (*above, header, *rows, *below)]
        return write(lines, encoding=self.encoding, end=self.pick(["\n", "\r\n"]))


@pytest.mark.parametrize("seed", range(150))
def test_prices(write, seed):
    shape = Shape(seed)
    date, time, price, units, average = LANGUAGES[shape.encoding]
    unit, minutes = shape.pick(units), shape.pick([15, 30, 60])
    step, per_day = pd.Timedelta(minutes=minutes), 1440 // minutes
    times = pd.date_range("2025-06-16", periods=per_day * shape.pick([1, 2, 3]), freq=step)
    values = shape.generator.integers(-20, 400, len(times)) / 1000

    def clock(at, late=0):
        return "{:02}:{:02}".format(*divmod(at.hour * 60 + at.minute + late, 60))

    layouts = {
        "start": lambda at: [f"{at:{shape.dates} %H:%M}"],
        "end": lambda at: [f"{at + step:{shape.dates} %H:%M}"],
        "javascript": lambda at: [f"{at:%a %b %d %Y %H:%M:%S} GMT+0900 (Japan Standard Time)"],
        "date and time": lambda at: [f"{at:{shape.dates}}", clock(at)],
        "up to 24:00": lambda at: [f"{at:{shape.dates}}", clock(at, minutes)],
        "range": lambda at: [f"{at:{shape.dates}}", f"{clock(at)}-{clock(at, minutes)}"],
        "slot": lambda at: [f"{at:{shape.dates}}", str((at.hour * 60 + at.minute) // minutes + 1)],
    }
    stamps = [layouts[layout](at) for layout in [shape.pick(layouts)] for at in times]
    cells = [shape.number(value * units[unit]) for value in values]
    header, rows = (
        [*[date, time][-len(stamps[0]) :], price.format(unit)],
        [[*at, cell] for at, cell in zip(stamps, cells, strict=True)],
    )
    keys, summary = {}, [average, *[""] * (len(header) - 2), cells[0]]
    if len(stamps[0]) == 2 and shape.pick([0, 1]):  # a row for each day
        header, keys, summary = [date, *(at[1] for at in stamps[:per_day])], {"unit": unit}, [average, *cells[:per_day]]
        rows = [[stamps[first][0], *cells[first : first + per_day]] for first in range(0, len(times), per_day)]
    found = read_prices(shape.written(write, header, rows, summary), **keys).per_kwh
    assert list(found.index.tz_localize(None)) == list(times)
    assert found.to_numpy() == pytest.approx(values)


@pytest.mark.parametrize("seed", range(60))
def test_demand(write, seed):
    shape = Shape(seed)
    rates, times = shape.generator.integers(0, 9, 24), pd.date_range("2025-06-16", periods=72, freq="h")
    kind, counts, spelling = shape.pick(["rows", "counts", "total"]), np.tile(rates, 3), f"{shape.dates} %H:%M:%S"
    late = pd.to_timedelta(shape.generator.integers(0, shape.pick([1, 9]), 73), "s")
    if kind == "rows":
        seconds = pd.to_timedelta(shape.generator.integers(0, 3600, counts.sum()), "s")
        header, rows = (
            ["Arrival", "kWh"],
            [[f"{at:{spelling}}", shape.number(30.5)] for at in times.repeat(counts) + seconds],
        )
    else:
        values = counts if kind == "counts" else shape.pick([0, 990, 123_456]) + np.cumsum([0, *counts])
        stamps = pd.date_range(times[0], periods=len(values), freq="h") + late[: len(values)]
        header, rows = (
            ["Time", "Swaps"],
            [[f"{at:{spelling}}", str(value)] for at, value in zip(stamps, values, strict=True)],
        )
    assert read_demand(shape.written(write, header, rows)).rates_per_hour[0] == pytest.approx(rates)


@pytest.mark.parametrize("seed", range(40))
def test_durations(write, seed):
    shape = Shape(seed)
    minutes = np.ceil(shape.generator.gamma(3, 20, 40))
    starts = pd.Timestamp("2025-06-16") + pd.to_timedelta(shape.generator.integers(0, 5000, 40), "min")
    forms = {
        "Duration (h)": lambda at, length: shape.number(length / 60),
        "Duration": lambda at, length: f"{length // 60:.0f}:{length % 60:02.0f}:00",
        "End": lambda at, length: f"{at + pd.Timedelta(minutes=length):{shape.dates} %H:%M}",
    }
    name = shape.pick(forms)
    rows = [[f"{at:{shape.dates} %H:%M}", forms[name](at, length)] for at, length in zip(starts, minutes, strict=True)]
    found = read_durations(shape.written(write, ["Start", name], rows), max_phases=8)
    assert np.sort(found.hours) == pytest.approx(np.sort(minutes) / 60, abs=1e-5)
