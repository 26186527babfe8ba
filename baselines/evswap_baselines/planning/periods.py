"""The periods of the peak charges in each month: the times in which the same charges count."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from evswap_gym import InputError, Scenario
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.model.peak_charges import WEEK_MINUTES
from evswap_gym.model.piecewise import SAME_TIME, Piecewise
from evswap_gym.model.schedules import parse_schedule
from evswap_gym.simulation.station import ALLOWED, Station, Timetable, lay_out

ENERGY = "energy"
LOST_SWAPS = "lost swaps"
"""The other parts of a bill, whose names no charge may take."""


@dataclass(frozen=True, eq=False)
class Month:
    """A limit is a number of chargers for each of its P periods. C counts all charges of the scenario."""

    name: str
    timetable: Timetable
    """Of the pieces that begin in it."""
    touches: Bools
    """(P, pieces). A step of a grid may touch several periods."""
    counts: Bools
    """(C, P): the periods in which each charge counts."""
    most: Ints
    """(P): what the station may run in each without a further limit."""
    rates: Floats
    """(C), for one charger."""
    week: Bools
    """(C, minutes of a week): when each charge counts."""

    def peaks(self, limits: Ints) -> Ints:
        """(C): the highest limit in each charge's times."""
        peaks: Ints = (self.counts * limits).max(axis=1, initial=0)
        return peaks

    def fee(self, limits: Ints) -> float:
        return float(self.rates @ self.peaks(limits))

    def raised(self, limits: Ints) -> Ints:
        """The highest limits that cost the same fee."""
        return self.allowed_by(self.peaks(limits))

    def allowed_by(self, peaks: Ints) -> Ints:
        """The highest limits that keep each charge to its peak."""
        paid = np.where(self.counts, peaks[:, None], self.most)
        return np.minimum(paid.min(axis=0, initial=self.most.max(initial=0)), self.most)

    def under(self, limits: Ints) -> Timetable:
        pieces = self.timetable.pieces.copy()
        lowest = np.where(self.touches, limits[:, None], np.inf).min(axis=0, initial=np.inf)
        pieces[..., ALLOWED] = np.minimum(pieces[..., ALLOWED], lowest[:, None])
        return self.timetable._replace(pieces=pieces)


def charge_names(scenario: Scenario) -> list[str]:
    names = [charge.name or f"peak charge {place}" for place, charge in enumerate(scenario.peak_charges, 1)]
    taken = [*names, ENERGY, LOST_SWAPS]
    return [name if taken.count(name) == 1 else f"{name} ({place})" for place, name in enumerate(names, 1)]


def _rates(scenario: Scenario) -> Floats:
    for name, charge in zip(charge_names(scenario), scenario.peak_charges, strict=True):
        if charge.per_kw is None:
            if charge.from_tariff:
                mend = "give its rate in the tariff"
            else:
                mend = "set its per_kw"
            raise InputError(f"peak_charges: there is no rate for {name!r}; {mend}, or 0 to leave it out")
        if charge.per_kw < 0:
            raise InputError(
                f"peak_charges: {name!r} has a negative rate, {charge.per_kw:g}, which would pay for peaks"
            )
    return scenario.charger_kw * np.array([charge.per_kw for charge in scenario.peak_charges], float)


def _as_table(week: Floats) -> dict[str, Any]:
    """A value for each minute of a week whose weekdays are alike, as the keys of a schedule."""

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


def _by_month(weeks: dict[str, Floats]) -> dict[str, Any]:
    tables = {name: _as_table(week) for name, week in weeks.items()}
    first = next(iter(tables.values()))
    if all(table == first for table in tables.values()):
        return first
    return {"monthly": tables}


def split_months(scenario: Scenario) -> tuple[Station, list[Month]]:
    """The station, with its pieces cut wherever a month or a period ends."""
    clock = scenario.clock()
    rates = _rates(scenario)
    if scenario.start is None:
        raise InputError('a bill goes by calendar months, so the scenario needs a start, such as "2025-07-01 00:00"')
    names, edges = clock.months()
    weeks = {
        name: np.array([each.week(int(name[-2:])) for each in scenario.peak_charges], bool).reshape(-1, WEEK_MINUTES)
        & (rates[:, None] > 0)
        for name in names
    }
    kinds = {name: np.unique(week, axis=1, return_inverse=True) for name, week in weeks.items()}
    table = parse_schedule(_by_month({name: 1.0 * kind.ravel() for name, (_, kind) in kinds.items()})).tabulate(clock)
    station = lay_out(scenario, np.append(table.edges, edges))
    cuts = np.unique(np.concatenate([table.edges, edges, station.demand.edges]))
    middles = ((cuts[:-1] + cuts[1:]) / 2)[(np.diff(cuts) > SAME_TIME) & (cuts[:-1] < station.horizon_hours)]
    pieces, month_of = (np.searchsorted(each, middles) - 1 for each in (station.demand.edges, edges))
    kind_of = table.at(middles)
    firsts = np.searchsorted(station.demand.edges, edges - SAME_TIME)
    months = []
    for place, name in enumerate(names[: month_of[-1] + 1]):
        first = firsts[place]
        end = min(firsts[place + 1], len(station.allowed))
        counts = kinds[name][0]
        spans = {kind: pieces[(month_of == place) & (kind_of == kind)] for kind in np.flatnonzero(counts.any(axis=0))}
        spans = {kind: own for kind, own in spans.items() if len(own)}
        touches = np.array([np.isin(np.arange(first, end), own) for own in spans.values()], bool)
        most = np.array([station.allowed[own].max() for own in spans.values()], np.int64)
        timetable = station.timetable.part(first, end)
        touches = touches.reshape(len(spans), end - first)
        months.append(Month(name, timetable, touches, counts[:, list(spans)], most, rates, weeks[name]))
    return station, months


def limit_schedule(station: Station, months: list[Month], limits: list[Ints]) -> dict[str, Any]:
    """The ``[power_limit]`` table for these limits. Where the station has one already, it is the lower of the two."""
    scenario = station.scenario
    weeks = {}
    for month, own in zip(months, limits, strict=True):
        peaks = np.where(month.counts.any(axis=1), month.peaks(own), station.chargers)
        chargers = np.where(month.week, peaks[:, None], station.chargers).min(axis=0, initial=station.chargers)
        weeks[month.name] = _in_kw(chargers, scenario)
    weeks = dict.fromkeys(station.clock.months()[0], weeks[months[-1].name]) | weeks  # a grid may end a month early
    if scenario.power_limit is None:
        return _by_month(weeks)
    given = scenario.power_limit.tabulate(station.clock)
    if len(given.values) == 1:
        return _by_month({name: np.minimum(week, given.values[0]) for name, week in weeks.items()})
    chosen = parse_schedule(_by_month(weeks)).tabulate(station.clock)
    edges = np.union1d(given.edges.round(9), chosen.edges.round(9))
    lower = Piecewise.from_starts(edges[:-1], np.minimum(given.lowest(edges), chosen.lowest(edges)), edges[-1])
    return {"edges_hours": lower.edges.tolist(), "values": lower.values.tolist()}


def _in_kw(chargers: Ints, scenario: Scenario) -> Floats:
    """Without the last digits of rounding, which make 3 × 7.4 a long number."""
    levels, places = np.unique(chargers, return_inverse=True)
    return np.array([float(f"{level * scenario.charger_kw:.14g}") for level in levels])[places]
