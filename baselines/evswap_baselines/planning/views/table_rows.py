"""A plan as rows that a person can read: one for each change, or under a tariff one table for each kind of day.

Times are on the station's clock: "2025-06-02 18:00", or "day 2 18:00" for a scenario with no dates. A table that
repeats says how often in the column ``repeats``. If that is every day or every week, its times are like "18:00" or "Mon
18:00".
"""

import math
from dataclasses import dataclass
from datetime import UTC, timedelta
from typing import Any

import numpy as np

from evswap_baselines.planning.search.rows import Part
from evswap_baselines.planning.views.plans import Plan
from evswap_gym.model.clock import WEEKDAYS, Clock
from evswap_gym.model.piecewise import SAME_TIME

_PERIODS = {24.0: "every day", 168.0: "every week"}
_DAY_NAMES = ("Mondays", "Tuesdays", "Wednesdays", "Thursdays", "Fridays", "Saturdays", "Sundays")


def _time_of_day(hours: float) -> str:
    seconds = round(3600 * hours) % 86_400
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}".removesuffix(":00")


def _label(clock: Clock, hours: float, repeats: str | None) -> str:
    wall_hours = round(3600 * float(clock.wall_hours(np.array(hours)))) / 3600
    time = _time_of_day(wall_hours)
    days = int(wall_hours // 24)
    if repeats == "every day":
        return time
    if repeats == "every week":
        return f"{WEEKDAYS[days % 7]} {time}"
    if clock.start is None:
        return f"day {days + 1} {time}"
    moment = (clock.start.astimezone(UTC) + timedelta(seconds=round(3600 * hours))).astimezone(clock.start.tzinfo)
    time = moment.strftime("%H:%M:%S").removesuffix(":00")
    if moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset():  # this time comes twice
        time += moment.isoformat()[-6:]
    return f"{moment.date()} {time}"


def has_solar(plan: Plan) -> bool:
    """Return whether the plan's site ever generates."""
    return bool(plan.rows.course.tables["solar"].values.any())


def _orders_at(plan: Plan, hours: float) -> dict[str, Any]:
    """Return the columns of the row that holds at a time."""
    step = np.searchsorted(plan.step_edges_hours[1:-1], hours + SAME_TIME)
    limit_kw = plan.limit.value_at(hours + SAME_TIME)
    columns = {"target": int(plan.targets[step]), "limit_kw": limit_kw if limit_kw < math.inf else None}
    if has_solar(plan):
        columns["use_surplus"] = bool(plan.use_surplus[step])
    return columns


def _changes(plan: Plan) -> list[float]:
    changed = (np.diff(plan.targets) != 0) | (plan.use_surplus[1:] != plan.use_surplus[:-1])
    times = np.union1d(plan.step_edges_hours[1:-1][changed], plan.limit.edges)
    return list(times[np.diff(times, prepend=-1.0) > SAME_TIME].tolist())


def table_rows(plan: Plan) -> list[dict[str, Any]]:
    """Return a row for each change, as ``plan --csv`` writes them."""
    clock = plan.rows.course.clock
    repeats = None
    if plan.repeats:
        repeats = _PERIODS.get(round(clock.horizon_hours, 6), f"every {clock.horizon_hours:.10g} hours")
    edges = _changes(plan)
    labels = [_label(clock, hours, repeats) for hours in edges]
    rows = [
        {"start": start, "end": end, **_orders_at(plan, hours)}
        for start, end, hours in zip(labels, labels[1:], edges, strict=False)
    ]
    return [row | {"repeats": repeats} if repeats else row for row in rows]


@dataclass(frozen=True)
class DayTable:
    """The rows for some days. Each has the time from which it holds under "from", and the columns of the CSV file."""

    months: str
    days: str
    rows: list[dict[str, Any]]


def _without_repeats(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [row for row, last in zip(rows, [{}, *rows], strict=False) if row | {"from": ""} != last | {"from": ""}]


def day_tables(plan: Plan) -> list[DayTable]:
    """Return a table for each month and kind of day, with equal months together, or on dated prices for each date."""
    rows = plan.rows
    course = rows.course
    if rows.are_dated:
        by_day: dict[str, list[dict[str, Any]]] = {}
        for hours in np.union1d(_changes(plan)[:-1], course.day_edges[:-1]).tolist():
            day, _, time = _label(course.clock, hours, None).rpartition(" ")
            by_day.setdefault(day, []).append({"from": time, **_orders_at(plan, hours)})
        return [DayTable("", day, _without_repeats(own)) for day, own in by_day.items()]
    months: dict[str, list[int]] = {}
    tables = {}
    for part in rows.parts:
        own = _tables_of(plan, part)
        tables[repr(own)] = own
        months.setdefault(repr(own), []).extend(part.months)
    return [
        DayTable(_months_in_words(plan, sorted(places)), days, own)
        for key, places in months.items()
        for days, own in tables[key].items()
    ]


def _tables_of(plan: Plan, part: Part) -> dict[str, list[dict[str, Any]]]:
    rows = plan.rows
    assert part.kind_of_day is not None
    names = {0: ("every day",), 1: ("weekdays", "weekends"), 6: _DAY_NAMES}[part.kind_of_day.max()]
    tables: dict[str, list[dict[str, Any]]] = {}
    for row in part.rows.tolist():
        steps = np.flatnonzero(rows.of_step == row)
        hours = plan.step_edges_hours[steps[plan.limits_kw[steps].argmin()]]
        tables.setdefault(names[rows.kinds[row]], []).append(
            {"from": _time_of_day(rows.hours[row]), **_orders_at(plan, hours)}
        )
    return {days: _without_repeats(own) for days, own in tables.items()}


def _months_in_words(plan: Plan, places: list[int]) -> str:
    """Return such as "2025-01 to 2025-05, 2025-10". A table that repeats holds in any month."""
    if plan.repeats and len(plan.months) == 1:
        return ""
    runs = np.split(np.array(places), np.flatnonzero(np.diff(places) > 1) + 1)
    return ", ".join(" to ".join(dict.fromkeys(plan.months[place].month for place in run[[0, -1]])) for run in runs)
