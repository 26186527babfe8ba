"""A plan as rows that a person can read and edit, and from such rows back to a target for each moment.

A row has a ``start``, an ``end`` and a ``target``. Times are on the station's clock: "2025-06-02 18:00", or
"day 2 18:00" for a scenario with no dates. A table that repeats says how often in the column ``repeats``. If that is
every day or every week, its times are like "18:00" or "Mon 18:00".
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from evswap_baselines.planning.targets.plans import Plan
from evswap_gym import InputError
from evswap_gym.base.arrays import Floats
from evswap_gym.errors import error_context, listing
from evswap_gym.model.clock import HOUR, WEEKDAYS, Clock, localize
from evswap_gym.model.dates import parse_start
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.simulation.station import Station

_PERIODS = {"every day": 24.0, "every week": 168.0}
_A_SECOND = 1 / 3600
_CLOCK_TIME = re.compile(r"(?P<day>.*?)[\sT,]*(?<![\d:+-])(\d\d?):(\d\d)(?::(\d\d))?\s*(?P<half>[ap]m)?", re.I)
_NUMERIC_DATE = re.compile(r"(\d\d?)[/.-](\d\d?)[/.-](\d{4}|\d\d)")


def _label(clock: Clock, hours: float, repeats: str | None) -> str:
    seconds = round(3600 * float(clock.wall_hours(np.array(hours))))
    days, seconds = divmod(seconds, 86_400)
    time = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}".removesuffix(":00")
    if repeats == "every day":
        return time
    if repeats == "every week":
        return f"{WEEKDAYS[days % 7]} {time}"
    if clock.start is None:
        return f"day {days + 1} {time}"
    moment = (clock.start.astimezone(UTC) + timedelta(seconds=round(3600 * hours))).astimezone(clock.start.tzinfo)
    if moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset():  # this time comes twice
        time += moment.isoformat()[-6:]
    return f"{moment.date()} {time}"


def table_rows(plan: Plan) -> list[dict[str, Any]]:
    """Return a row for each change of the target."""
    edges = plan.step_edges_hours
    clock = plan.scenario.clock()
    table = Piecewise.from_starts(edges[:-1], np.asarray(plan.targets), edges[-1])
    repeats = None
    if plan.repeats:
        named = (name for name, hours in _PERIODS.items() if abs(hours - edges[-1]) < 1e-6)
        repeats = next(named, f"every {edges[-1]:.10g} hours")
    labels = [_label(clock, hours, repeats) for hours in table.edges.tolist()]
    rows = [
        {"start": start, "end": end, "target": target}
        for start, end, target in zip(labels, labels[1:], table.values.tolist(), strict=False)
    ]
    return [row | {"repeats": repeats} if repeats else row for row in rows]


@dataclass(frozen=True)
class _Row:
    place: str
    start: str
    end: str
    target: str
    repeats: str


def targets_on(source: Any, station: Station) -> Piecewise:
    """Return the targets over a dated station's horizon, from a ``Plan`` or from a file that ``plan --csv`` wrote."""
    if isinstance(source, Plan):
        if len(source.targets) != len(source.step_edges_hours) - 1:
            raise InputError("targets: the plan needs one target for each of its steps")
        rows = [
            _Row(f"from {row['start']}", row["start"], row["end"], str(row["target"]), row.get("repeats", ""))
            for row in table_rows(source)
        ]
        with error_context("targets"):
            return _over_the_horizon(rows, station)
    from evswap_gym.files.tables.keys import FileKeys  # loads pandas
    from evswap_gym.files.tables.opening import opened

    with opened(FileKeys.parse({"file": source}), Path()) as table:
        columns = {name.strip().lower(): name for name in table.columns}
        if missing := [name for name in ("start", "end", "target") if name not in columns]:
            raise InputError(
                f"a table of targets needs the columns that plan --csv writes, and this lacks {listing(missing)}"
            )
        cells = [
            table.cells[columns[name]] if name in columns else [""] * len(table)
            for name in list(_Row.__annotations__)[1:]
        ]
        rows = [_Row(table.place(row), *map(str.strip, texts)) for row, texts in enumerate(zip(*cells, strict=True))]
        return _over_the_horizon([row for row in rows if row.start or row.end or row.target], station)


def _target(row: _Row, batteries: int) -> int:
    whole = re.fullmatch(r"(\d{1,9})([.,]0{1,2})?", row.target)
    if not whole or int(whole[1]) > batteries:
        raise InputError(
            f"{row.place}: the target must be a whole number from 0 to the station's {batteries} batteries, "
            f"not {row.target!r}"
        )
    return int(whole[1])


def _period(rows: list[_Row]) -> float | None:
    """Return after how many hours the table repeats, if it does. A row that a user has added may leave that blank."""
    stated = [row for row in rows if row.repeats]
    if not stated:
        return None
    text = " ".join(stated[0].repeats.lower().split())
    for row in stated:
        if row.repeats.lower().split() != text.split():
            raise InputError(f"{row.place}: repeats is {row.repeats!r}, but in {stated[0].place} it is {text!r}")
    hours = re.fullmatch(r"every (\d+\.?\d*) hours", text)
    if text not in _PERIODS and not (hours and float(hours[1]) >= 1e-3):
        raise InputError(
            f"{stated[0].place}: repeats must be {listing(_PERIODS)} or like 'every 72 hours', not {text!r}"
        )
    return _PERIODS.get(text) or float(hours[1])  # type: ignore[index]


def _hours(text: str, clock: Clock, period: float | None, day_first: bool) -> tuple[float, bool]:
    """Return a time, and whether it is in elapsed hours. Otherwise it is in the clock's wall hours."""
    assert clock.start is not None
    parts = _CLOCK_TIME.fullmatch(text)
    day = text
    hours = 0.0
    if parts:
        day = parts["day"]
        hour, minute, second = (int(part or 0) for part in parts.groups()[1:4])
        if parts["half"]:
            hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
        hours = hour + minute / 60 + second / 3600
        if hours > 24 or max(minute, second) > 59:
            raise ValueError
    weekdays = [name.lower() for name in WEEKDAYS]
    if parts and (not day or (day[:3].lower() in weekdays and day.isalpha())):
        if period != (168 if day else 24):
            raise ValueError
        return hours + 24 * weekdays.index(day[:3].lower() or "mon"), False
    if numbered := re.fullmatch(r"day (\d+)", day, re.I):
        return 24 * (clock.shifts[0] // 24 + int(numbered[1]) - 1) + hours, False
    if numbers := _NUMERIC_DATE.fullmatch(day):  # as a spreadsheet saves it
        first, second, year = map(int, numbers.groups())
        moment = datetime(year + 2000 * (year < 100), *((second, first) if day_first else (first, second)))
    else:
        moment = parse_start(day)
    moment += timedelta(hours=hours)
    if period:
        return clock.shifts[0] + (moment.replace(tzinfo=None) - clock.start.replace(tzinfo=None)) / HOUR, False
    if clock.start.tzinfo is UTC and moment.tzinfo and moment.utcoffset():  # a scenario with no zone
        moment = moment.replace(tzinfo=None)
    return (localize(moment, clock.start.tzinfo).timestamp() - clock.start.timestamp()) / 3600, True


def _edges(rows: list[_Row], clock: Clock, period: float | None, day_first: bool) -> tuple[Floats, bool]:
    """Return each row's start and then the last one's end, and whether they are in elapsed hours."""
    edges: list[float] = []
    kinds = set()
    for row in rows:
        times = []
        for text in (row.start, row.end):
            try:
                hours, is_elapsed = _hours(text, clock, period, day_first)
            except InputError as error:
                raise InputError(f"{row.place}: {str(error).removeprefix('start ')}") from None
            except (ValueError, OverflowError):
                example = _label(clock, 0.0, {hours: name for name, hours in _PERIODS.items()}.get(period or 0))
                raise InputError(f"{row.place}: {text!r} is not a time like {example!r}") from None
            times.append(hours)
            kinds.add(is_elapsed)
        start, end = times
        length = end - start
        mismatch = start - edges[-1] if edges else 0.0
        if period:
            length = length % period or period
            mismatch = (mismatch + period / 2) % period - period / 2
        if len(kinds) > 1:
            raise InputError(f"{row.place}: its times are not written like the others")
        if abs(mismatch) > _A_SECOND / 2:
            raise InputError(f"{row.place}: it starts at {row.start}, which is not where the row before it ends")
        edges = edges or [start]
        edges.append(edges[-1] + length)
        if length <= 0 or (period and edges[-1] - edges[0] > period + _A_SECOND):
            raise InputError(f"{row.place}: its end, {row.end}, is not after its start, or is past a whole round")
    if period and edges[-1] - edges[0] < period - _A_SECOND:
        raise InputError(f"{rows[-1].place}: a table that repeats must end at the time at which it starts")
    return np.array(edges), kinds.pop()


def _edges_in_either_order(rows: list[_Row], clock: Clock, period: float | None) -> tuple[Floats, bool]:
    """Where dates could be read either way round, take the reading in which the table spans days, and not months."""
    readings = []
    for day_first in (True, False):
        with suppress(InputError):
            readings.append(_edges(rows, clock, period, day_first))
    if not readings:
        is_month_first = any(re.match(r"\d\d?/(1[3-9]|[23]\d)/", row.start) for row in rows)
        return _edges(rows, clock, period, day_first=not is_month_first)
    readings.sort(key=lambda reading: np.ptp(reading[0]))
    shortest, longest = readings[0][0], readings[-1][0]
    if not np.array_equal(shortest, longest) and np.ptp(longest) < np.ptp(shortest) + 24:
        raise InputError(
            f"{rows[0].place}: {rows[0].start!r} could be two dates; write the year first, as in 2025-06-02"
        )
    return readings[0]


def _over_the_horizon(rows: list[_Row], station: Station) -> Piecewise:
    if not rows:
        raise InputError("it has no targets")
    clock = station.clock
    horizon = station.horizon_hours
    period = _period(rows)
    edges, is_elapsed = _edges_in_either_order(rows, clock, period)
    targets = np.array([_target(row, station.batteries) for row in rows])
    segments = (
        [(0.0, horizon, 0.0)] if is_elapsed else zip(clock.edges[:-1], clock.edges[1:], clock.shifts, strict=True)
    )
    starts = []
    values = []
    for begin, end, shift in segments:
        end = min(end, horizon)
        own = edges - shift
        if period:
            rounds = np.arange((begin - own[0]) // period, (end - own[0]) // period + 1)
            own = np.append((period * rounds[:, None] + own[:-1]).ravel(), np.inf)
        elif own[0] > begin + _A_SECOND or own[-1] < end - _A_SECOND:
            raise InputError(
                f"the table covers {rows[0].start} to {rows[-1].end}, but the scenario runs from {clock.label(0)} to "
                f"{clock.label(horizon)}; plan those dates, or make a table for any dates with plan --repeat"
            )
        inside = own[(own > begin) & (own < end)]
        starts += [begin, *inside]
        places = np.searchsorted(own[1:-1], np.append(begin, inside), "right")
        values += targets[places % len(targets)].tolist()
    return Piecewise.from_starts(np.array(starts), np.array(values), horizon)
