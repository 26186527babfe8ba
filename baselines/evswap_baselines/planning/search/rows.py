"""The rows of a table: the stretches of time that get one target, and the months that are searched together.

Under a tariff, a row is a time of day on a kind of day, and holds all through a month. Months with the same tariff and
demand, and no site, share their rows and limits. On dated prices, each row is one stretch of the horizon.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from evswap_baselines.planning.meter.calendar import changes_of, minutes_of_week, times_on_the_clock, weeks_of
from evswap_baselines.planning.meter.meter import Month, months_of
from evswap_baselines.planning.station.course import Course
from evswap_baselines.planning.station.kernel import Orders
from evswap_baselines.solvers.repeating import cycle_of_price
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.model.piecewise import SAME_TIME
from evswap_gym.model.schedules import Monthly

KINDS_OF_DAY = (np.zeros(7, int), np.array([0, 0, 0, 0, 0, 1, 1]), np.arange(7))
"""The kind of each day from Monday: all alike, weekdays and weekends, or each by itself."""


@dataclass(frozen=True, eq=False)
class Table:
    """What a search chooses. A row that is off has a limit of 0."""

    targets: Ints
    is_off: Bools
    use_surplus: Bools
    limits_kw: Floats
    """For each month and each peak charge. It is infinite where there is none."""

    def changed(self, name: str, places: object, values: object) -> "Table":
        """Return the table with some entries of one array replaced."""
        array = getattr(self, name).copy()
        array[places] = values
        return replace(self, **{name: array})

    def with_rows_of(self, other: "Table", rows: Ints) -> "Table":
        """Return the table with some rows taken from another."""
        table = self
        for name in ("targets", "is_off", "use_surplus"):
            table = table.changed(name, rows, getattr(other, name)[rows])
        return table


@dataclass(frozen=True, eq=False)
class Part:
    """Months that share their rows and their limits.

    Attributes:
        months: Their places. The first is the longest, and is the one that is searched.
        rows: Their rows.
        kind_of_day: Under a tariff, the kind of each day of the week.
    """

    months: list[int]
    rows: Ints
    kind_of_day: Ints | None


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a course.

    Attributes:
        course: The course.
        months: Its months.
        parts: The months that are searched together.
        of_step: The row of each step of the horizon.
        kinds: Under a tariff, the kind of day of each row.
        hours: Under a tariff, the time of day at which each row begins. Otherwise its time in the horizon.
    """

    course: Course
    months: list[Month]
    parts: list[Part]
    of_step: Ints
    kinds: Ints
    hours: Floats

    @property
    def are_dated(self) -> bool:
        """Whether each row holds only once in the horizon."""
        return self.parts[0].kind_of_day is None

    @cached_property
    def of_piece(self) -> Ints:
        """The row of each piece of the course."""
        return self.of_step[self.course.step]

    @cached_property
    def _month_of_step(self) -> Ints:
        return _months_at(self.months, self.course.step_edges[:-1])

    @cached_property
    def limited(self) -> Bools:
        """For each peak charge, the steps that touch its demand windows, and so must keep to its limit."""
        limited = np.zeros((len(self.months[0].charges), len(self.of_step)), bool)
        for month in self.months:
            charges, pieces = np.nonzero(month.counted)
            limited[charges, self.course.step[month.pieces][pieces]] = True
        return limited

    def limits_kw(self, table: Table, steps: Ints | slice = slice(None)) -> Floats:
        """Return the table's limit in some steps, without the scenario's own."""
        limits_kw = np.where(table.is_off[self.of_step[steps]], 0.0, np.inf)
        for of_the_charge, limited in zip(table.limits_kw.T, self.limited, strict=True):
            np.minimum(limits_kw, of_the_charge[self._month_of_step[steps]], out=limits_kw, where=limited[steps])
        return limits_kw

    def orders(self, table: Table, pieces: slice = slice(None)) -> Orders:
        """Return the kernel's orders for some pieces."""
        rows = self.of_piece[pieces]
        limits_kw = self.limits_kw(table, self.course.step[pieces])
        return self.course.orders(table.targets[rows], limits_kw, table.use_surplus[rows], pieces=pieces)

    def means(self, values: Floats) -> Floats:
        """Return the mean of a value of each piece over each row. It is 0 for a row that no step has."""
        measured = self.course.measured
        rows = self.of_piece[measured]
        lengths = self.course.lengths[measured]
        totals = np.bincount(rows, lengths * values[measured], len(self.hours))
        return np.asarray(totals / np.maximum(np.bincount(rows, lengths, len(self.hours)), SAME_TIME))

    def always_on(self) -> Table:
        """Return the table that keeps every battery ready or charging."""
        never = np.zeros(len(self.hours), bool)
        unlimited = np.full((len(self.months), len(self.months[0].charges)), np.inf)
        return Table(np.full(len(never), self.course.scenario.batteries, np.int64), never, never, unlimited)

    def off_above(self, price: float) -> Table:
        """Return the table that charges all or nothing, up to a price."""
        is_off = self.means(self.course.price) - 1e-12 > price
        return replace(self.always_on(), is_off=is_off).changed("targets", is_off, 0)


def _months_at(months: list[Month], hours: Floats) -> Ints:
    return np.searchsorted([month.calendar.begin for month in months[1:]], hours + SAME_TIME)


def _moments_of_change(course: Course, months: list[Month]) -> Floats:
    """Return the times at which a person can be asked to follow another row.

    They are the whole hours on the clock, the changes of the power limit, the changes to a price that then holds for an
    hour or more, and where a peak charge's times begin or end.
    """
    price = course.tables["price"]
    moments = [
        times_on_the_clock(course.clock, np.arange(24.0), 24),
        price.edges[1:-1][np.diff(price.edges)[1:] >= 1 - SAME_TIME],
        course.tables["power_limit"].edges[1:-1],
        changes_of(months[0].charges, course.clock),
    ]
    return np.unique(np.concatenate(moments))


def _weekday_and_hour(course: Course, hours: Floats) -> tuple[Ints, Floats]:
    days, seconds = np.divmod(np.round(course.clock.wall_hours(hours) * 3600), 86_400)
    return days.astype(int) % 7, seconds / 3600


def _weekly_patterns(course: Course, months: list[Month]) -> list[Floats] | None:
    """Return the prices, charges and demand of each month by day of the week and time of day.

    They are NaN where the horizon has no such time. The result is None if they do not repeat from week to week.
    """
    tables = [course.tables[key] for key in ("price", "demand", "power_limit")]
    charges = [*months[0].charges, *course.scenario.energy_tiers]
    changes = np.concatenate([*(table.edges[1:-1] for table in tables), changes_of(charges, course.clock)])
    slots = np.unique(np.append(_weekday_and_hour(course, changes)[1], np.arange(24.0)))
    if len(slots) > 1440:
        return None
    times = np.append(times_on_the_clock(course.clock, slots, 24), 0.0) + 1e-3
    patterns = []
    for place, month in enumerate(months):
        own = times[_months_at(months, times) == place]
        applies = weeks_of(charges, month.calendar.number)[:, minutes_of_week(course.clock, own)]
        values = np.column_stack([*(table.at(own) for table in tables), *applies])
        weekdays, hours = _weekday_and_hour(course, own)
        places = weekdays, np.searchsorted(slots, hours, "right") - 1
        pattern = np.full((7, len(slots), values.shape[1]), np.nan)
        pattern[places] = values
        if not np.array_equal(pattern[places], values):
            return None
        patterns.append(pattern)
    return patterns


def _agree(patterns: Floats) -> bool:
    """Return whether all the entries along the first axis are equal, as far as they are known."""
    return not np.any(np.fmax.reduce(patterns) > np.fmin.reduce(patterns))


def rows_of(course: Course) -> Rows:
    """Return the rows of a table that a person can follow."""
    months = months_of(course)
    moments = _moments_of_change(course, months)
    patterns = _weekly_patterns(course, months)
    if patterns is None:
        return _dated_rows(course, months, moments)
    kinds = [
        next(kinds for kinds in KINDS_OF_DAY if all(_agree(pattern[kinds == kind]) for kind in set(kinds)))
        for pattern in patterns
    ]
    # The dated prices of a few days cannot show that they repeat, unless the days are all alike.
    hours = min(max(month.hours for month in months), course.clock.horizon_hours)
    is_shown = hours >= 336 or (hours >= 48 and not any(each.any() for each in kinds))
    cycle = cycle_of_price(course.scenario)
    is_said = isinstance(course.scenario.price, Monthly) or (cycle is not None and (not cycle or 168 % cycle == 0))
    if not (is_shown or is_said):
        return _dated_rows(course, months, moments)
    groups: list[list[int]] = []
    for place in sorted(range(len(months)), key=lambda place: -months[place].hours):
        for group in groups:
            lacks_nothing = not np.any(np.isnan(patterns[group[0]]) & ~np.isnan(patterns[place]))
            if not course.other_kw.any() and lacks_nothing and _agree(np.array([patterns[group[0]], patterns[place]])):
                group.append(place)
                break
        else:
            groups.append([place])
    return _weekly_rows(course, months, moments, sorted(groups, key=min), kinds)


def _dated_rows(course: Course, months: list[Month], moments: Floats) -> Rows:
    starts = course.step_edges[:-1]
    first_steps = np.unique(np.append(np.searchsorted(starts, moments - SAME_TIME), 0))
    hours = starts[first_steps[first_steps < len(starts)]]
    parts = [Part([place], np.flatnonzero(_months_at(months, hours) == place), None) for place in range(len(months))]
    return Rows(course, months, parts, np.searchsorted(hours, starts, "right") - 1, np.zeros(len(hours), int), hours)


def _weekly_rows(
    course: Course, months: list[Month], moments: Floats, groups: list[list[int]], kinds: list[Ints]
) -> Rows:
    starts = course.step_edges[:-1]
    times = np.concatenate([starts, moments])
    is_a_step = np.arange(len(times)) < len(starts)
    month_of = _months_at(months, times)
    weekdays, hours = _weekday_and_hour(course, times)
    of_step = np.zeros(len(starts), np.int64)
    parts = []
    row_kinds: list[int] = []
    row_hours: list[float] = []
    for group in groups:
        first_row = len(row_hours)
        kind_of_day = kinds[group[0]]
        for kind in range(kind_of_day.max() + 1):
            own = np.isin(month_of, group) & (kind_of_day[weekdays] == kind)
            slots = np.unique(np.append(hours[own & ~is_a_step], np.arange(24.0)))
            used, places = np.unique(np.searchsorted(slots, hours[own & is_a_step], "right") - 1, return_inverse=True)
            of_step[own[is_a_step]] = len(row_hours) + places
            row_kinds += [kind] * len(used)
            row_hours += slots[used].tolist()
        parts.append(Part(group, np.arange(first_row, len(row_hours)), kind_of_day))
    return Rows(course, months, parts, of_step, np.array(row_kinds), np.array(row_hours))
