"""Values for each minute of a week, as the keys of a schedule that a user can paste into a scenario."""

from typing import Any

import numpy as np

from evswap_gym.base.arrays import Floats
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.model.schedules import parse_schedule
from evswap_gym.simulation.station import Station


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


def by_month(weeks: dict[str, Floats]) -> dict[str, Any]:
    """Return each month's weekly limits as the keys of a schedule."""
    tables = {name: _as_table(week) for name, week in weeks.items()}
    first = next(iter(tables.values()))
    if all(table == first for table in tables.values()):
        return first
    return {"monthly": tables}


def limit_table(station: Station, chargers_by_month: dict[str, Floats]) -> dict[str, Any]:
    """Return the ``[power_limit]`` table for these chargers. With a limit of the station's own it is the lower."""
    scenario = station.scenario
    weeks = {name: _in_kw(chargers, scenario.charger_kw) for name, chargers in chargers_by_month.items()}
    last_week = list(weeks.values())[-1]
    weeks = dict.fromkeys(station.clock.months()[0], last_week) | weeks  # a grid may end a month early
    if scenario.power_limit is None:
        return by_month(weeks)
    given = scenario.power_limit.tabulate(station.clock)
    if len(given.values) == 1:
        return by_month({name: np.minimum(week, given.values[0]) for name, week in weeks.items()})
    chosen = parse_schedule(by_month(weeks)).tabulate(station.clock)
    edges = np.union1d(given.edges.round(9), chosen.edges.round(9))
    lower = Piecewise.from_starts(edges[:-1], np.minimum(given.lowest(edges), chosen.lowest(edges)), edges[-1])
    return {"edges_hours": lower.edges.tolist(), "values": lower.values.tolist()}


def _in_kw(chargers: Floats, charger_kw: float) -> Floats:
    """Return the power without the last digits of rounding, which would make 3 × 7.4 a long number."""
    levels, places = np.unique(chargers, return_inverse=True)
    return np.array([float(f"{level * charger_kw:.14g}") for level in levels])[places]
