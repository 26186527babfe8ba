"""A plan's limits for the peak charges, as the keys of a ``[power_limit]`` table that a user can paste."""

from typing import Any

import numpy as np

from evswap_baselines.planning.meter.calendar import weeks_of
from evswap_baselines.planning.search.rows import Rows, Table
from evswap_baselines.planning.station.course import own_limit_of
from evswap_gym.base.arrays import Floats
from evswap_gym.model.clock import Clock
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.model.schedules import Constant, Daily
from evswap_gym.model.tariff import WEEK_MINUTES


def _as_table(week: Floats) -> dict[str, Any]:
    """Return a value for each minute of a week whose weekdays are alike, as the keys of a schedule."""

    def day(values: Floats) -> dict[str, float]:
        changes = np.flatnonzero(np.diff(values, prepend=np.nan)).tolist()
        return {f"{minute // 60:02}:{minute % 60:02}": float(values[minute]) for minute in changes}

    weekdays = day(week[:1440])
    weekends = day(week[-1440:])
    if weekdays != weekends:
        return {"weekdays": weekdays, "weekends": weekends}
    if len(weekdays) > 1:
        return {"daily": weekdays}
    return {"constant": weekdays["00:00"]}


def limit_table(rows: Rows, table: Table) -> dict[str, Any]:
    """Return the limits within the scenario's own. Where there is none, it is the most that the meter can draw."""
    course = rows.course
    scenario = course.scenario
    most_kw = round(max(course.other_kw.max(), 0) + scenario.chargers * scenario.charger_kw, 9)
    if isinstance(scenario.power_limit, Constant | Daily | None):
        own_week = own_limit_of(scenario, Clock.over(168, None, None)).at((np.arange(WEEK_MINUTES) + 0.5) / 60)
        tables = {}
        for month, limits_kw in zip(rows.months, table.limits_kw, strict=True):
            by_charge = np.where(weeks_of(month.charges, month.calendar.number), limits_kw[:, None], np.inf)
            tables[month.calendar.name] = _as_table(np.minimum(by_charge.min(axis=0, initial=most_kw), own_week))
        first = next(iter(tables.values()))
        if all(each == first for each in tables.values()):
            return first
        if scenario.start is not None:
            return {"monthly": tables}
    chosen_kw = rows.limits_kw(table.changed("is_off", slice(None), False), course.step)
    limits_kw = np.minimum(np.minimum(chosen_kw, course.own_limit_kw), most_kw)[: course.round_pieces]
    limit = Piecewise.from_starts(course.edges[: course.round_pieces], limits_kw, course.clock.horizon_hours)
    return {"edges_hours": limit.edges.tolist(), "values": limit.values.tolist()}
