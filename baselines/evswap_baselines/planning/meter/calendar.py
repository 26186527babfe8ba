"""A tariff's charges on the calendar: their names, the months of a horizon, and the times at which they change."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from evswap_gym import InputError, Scenario
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.model.clock import Clock
from evswap_gym.model.piecewise import SAME_TIME
from evswap_gym.model.tariff import WEEK_MINUTES, PeakCharge, Times

ENERGY = "energy"
LOST_SWAPS = "lost swaps"
MINIMUM = "minimum charge"
FIXED = "fixed charges"
OWED = "charging owed at the end"
"""The other parts of a bill, whose names no peak charge may take."""
_HOURS_OF_A_MONTH = 720.0
"""For a scenario with no start."""


def named_charges(scenario: Scenario) -> tuple[PeakCharge, ...]:
    """Return the charges that cost something, and a free one on the peak that sizes any tiers in kWh/kW."""
    names = [charge.name or f"peak charge {place}" for place, charge in enumerate(scenario.peak_charges, 1)]
    taken = [*names, ENERGY, LOST_SWAPS, MINIMUM, FIXED, OWED]
    named = []
    for place, (name, charge) in enumerate(zip(names, scenario.peak_charges, strict=True), 1):
        if taken.count(name) > 1:
            name = f"{name} ({place})"
        _check_rate(name, charge)
        if charge.per_kw or charge.tiers:
            named.append(charge.model_copy(update={"name": name}))
    sized_by_peak = [table for table in scenario.energy_tiers if table.depends_on_peak]
    if sized_by_peak:
        months = [month for month in range(1, 13) if any(table.week(month).any() for table in sized_by_peak)]
        named.append(PeakCharge(name="peak that sizes the tiers", per_kw=0.0, months=tuple(months)))
    return tuple(named)


def _check_rate(name: str, charge: PeakCharge) -> None:
    rate = charge.tiers[-1].per_kw if charge.tiers else charge.per_kw
    if rate is None:
        mend = "give its rate in the tariff" if charge.from_tariff else "set its per_kw"
        raise InputError(f"peak_charges: there is no rate for {name!r}; {mend}, or 0 to leave it out")
    if rate < 0:
        raise InputError(f"peak_charges: {name!r} has a negative rate, {rate:g}, which would pay for peaks")


@dataclass(frozen=True)
class CalendarMonth:
    """A month, and the part of it that a horizon covers.

    Attributes:
        name: Such as "2025-07", or with no start "month 1".
        year: Its year.
        number: From 1 for January.
        begin: When that part begins, in hours of the horizon.
        end: When it ends.
        whole_hours: The length of the whole month.
        year_hours: The length of its year.
    """

    name: str
    year: int
    number: int
    begin: float
    end: float
    whole_hours: float
    year_hours: float


def calendar_months(clock: Clock) -> list[CalendarMonth]:
    """Return the months that a horizon touches."""
    horizon = clock.horizon_hours
    if clock.start is None:
        whole = _HOURS_OF_A_MONTH
        return [
            CalendarMonth(f"month {n + 1}", n // 12, n % 12 + 1, begin, min(begin + whole, horizon), whole, 12 * whole)
            for n, begin in enumerate(np.arange(0, horizon - SAME_TIME, whole).tolist())
        ]
    zone = clock.start.tzinfo

    def first_hour(year: int, number: int) -> float:
        return datetime(year + (number - 1) // 12, (number - 1) % 12 + 1, 1, tzinfo=zone).timestamp() / 3600

    names, edges = clock.months()
    months = []
    for name, begin, end in zip(names, edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        year, number = map(int, name.split("-"))
        whole = first_hour(year, number + 1) - first_hour(year, number)
        months.append(CalendarMonth(name, year, number, begin, end, whole, first_hour(year, 13) - first_hour(year, 1)))
    return months


def minutes_of_week(clock: Clock, hours: Floats) -> Ints:
    """Return the minute of the week that the wall clock shows at these times."""
    return (clock.wall_hours(hours) * 60).astype(int) % WEEK_MINUTES


def weeks_of(tables: Sequence[Times], month_number: int) -> Bools:
    """Return the minutes of a week in which each table applies."""
    return np.array([table.week(month_number) for table in tables], bool).reshape(-1, WEEK_MINUTES)


def times_on_the_clock(clock: Clock, wall_hours: Floats, period: float) -> Floats:
    """Return every time of the horizon at which the wall clock shows one of these hours of a day or a week."""
    found = []
    for begin, end, shift in zip(clock.edges[:-1], clock.edges[1:], clock.shifts, strict=True):
        rounds = np.arange((begin + shift) // period, (end + shift) // period + 1)
        times = (period * rounds[:, None] + wall_hours).ravel() - shift
        found.append(times[(times > begin - SAME_TIME) & (times < end - SAME_TIME)])
    return np.maximum(np.concatenate(found), 0.0)


def changes_of(tables: Sequence[Times], clock: Clock) -> Floats:
    """Return the times at which any of these tables begins or ends to apply."""
    found: list[Floats] = [np.zeros(0)]
    for month in calendar_months(clock):
        weeks = weeks_of(tables, month.number)
        times = times_on_the_clock(clock, np.flatnonzero((weeks != np.roll(weeks, 1, axis=1)).any(axis=0)) / 60, 168)
        found.append(times[(times >= month.begin) & (times < month.end)])
    return np.concatenate(found)


def cuts_of_the_meter(scenario: Scenario, clock: Clock) -> Floats:
    """Return the times at which the meter must read: where a demand window, or the times of some tiers, begin."""
    tables = [*named_charges(scenario), *scenario.energy_tiers]
    if clock.start is None and any(each.months is not None for each in scenario.times_of_charges):
        raise InputError(
            'some charges hold only in certain months, so the scenario needs a start, such as "2025-07-01"'
        )
    cuts = [changes_of(tables, clock)]
    if scenario.demand_window_minutes:
        cuts.append(times_on_the_clock(clock, np.arange(0, 1440, scenario.demand_window_minutes) / 60, 24))
    return np.concatenate(cuts)
