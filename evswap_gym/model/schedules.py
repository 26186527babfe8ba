"""The ways to say how demand or price varies over time."""

import re
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

import cloudpickle
import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, SerializeAsAny, model_validator

from evswap_gym.base.arrays import Floats
from evswap_gym.base.limits import MAX_PIECES
from evswap_gym.base.validation import Number, Positive, Validated
from evswap_gym.errors import InputError, TooLargeError, listing, unknown
from evswap_gym.model.clock import WEEKDAYS, Clock
from evswap_gym.model.piecewise import SAME_TIME, Piecewise

_TIME = r"([01]?\d|2[0-3]):([0-5]\d)"


def _wall_hours(key: str) -> float:
    """Return the hours from midnight for "15:30", and from Monday's midnight for "Tue 15:30"."""
    day, _, time = key.rpartition(" ")
    hour, minute = time.split(":")
    return 24 * (WEEKDAYS.index(day) if day else 0) + int(hour) + int(minute) / 60


def _entries(pattern: str, example: str) -> BeforeValidator:
    def check(table: Any) -> Any:
        if not isinstance(table, Mapping) or not table:
            raise ValueError(f'must be a table such as {{ "{example}" = 0.2 }}')
        for key in table:
            if not re.fullmatch(pattern, str(key)):
                raise ValueError(f'{key!r} is not a time such as "{example}" (00:00 to 23:59)')
        if len({_wall_hours(key) for key in table}) < len(table):
            raise ValueError("gives one time twice")
        return sorted(table.items(), key=lambda entry: _wall_hours(entry[0]))

    return BeforeValidator(check)


# Held as tuples so that a scenario is immutable and hashable; written as tables.
_Entries = tuple[tuple[str, Number], ...]
_DayTable = Annotated[_Entries, _entries(_TIME, "15:00"), PlainSerializer(lambda rows: dict(rows))]
_WeekTable = Annotated[
    _Entries, _entries(f"({'|'.join(WEEKDAYS)}) {_TIME}", "Mon 15:00"), PlainSerializer(lambda rows: dict(rows))
]


def _check_pieces(count: float) -> None:
    if count > MAX_PIECES:
        raise TooLargeError(f"changes {count:,.0f} times within the horizon; the limit is {MAX_PIECES:,}")


class Schedule(Validated):
    """A quantity as a function of time."""

    @abstractmethod
    def tabulate(self, clock: Clock) -> Piecewise:
        """Return the schedule over the clock's horizon."""

    def at(self, hours: Floats, table: Piecewise) -> Floats:
        """Return the value at each time, given this schedule's table."""
        return table.at(hours)

    def storable(self, clock: Clock) -> "Schedule":
        """Return an equal schedule that JSON can hold."""
        return self

    def pinned(self, clock: Clock) -> "Schedule":
        """Return an equal schedule that nothing outside it can change."""
        return self

    def cycle_hours(self) -> float | None:
        """Return the time after which it repeats: 0 for a constant, and None if it has no such time."""
        return None


class Constant(Schedule):
    """The same value at all times."""

    constant: Number

    def tabulate(self, clock: Clock) -> Piecewise:
        return Piecewise(np.array([0.0, clock.horizon_hours]), np.array([self.constant]))

    def cycle_hours(self) -> float:
        return 0.0


class _ByClock(Schedule):
    """Repeats each week on the wall clock, through daylight-saving changes."""

    @abstractmethod
    def week(self) -> list[tuple[float, float]]:
        """Return each change of the week, as hours from Monday 00:00 and the new value."""

    def tabulate(self, clock: Clock) -> Piecewise:
        times, levels = np.array(self.week()).T
        _check_pieces(len(times) * clock.horizon_hours / 168)
        starts = []
        values = []
        for begin, end, shift in zip(clock.edges[:-1], clock.edges[1:], clock.shifts, strict=True):
            weeks = np.arange((begin + shift) // 168 - 1, (end + shift) // 168 + 1)
            changes = (168 * weeks[:, None] + times).ravel() - shift - begin
            stretch = Piecewise.from_starts(changes, np.tile(levels, len(weeks)), end - begin)
            starts.append(stretch.edges[:-1] + begin)
            values.append(stretch.values)
        return Piecewise.from_starts(np.concatenate(starts), np.concatenate(values), clock.horizon_hours)

    def cycle_hours(self) -> float:
        week = self.tabulate(Clock.over(168, None, None))
        times = week.edges[:-1] + 1e-6
        daily = all(np.array_equal(week.at(times), week.at((times + 24 * day) % 168)) for day in range(7))
        if len(times) == 1:
            return 0.0
        if daily:
            return 24.0
        return 168.0


class Daily(_ByClock):
    """Values by time of day. Before a table's first time, its last value holds."""

    daily: _DayTable | None = None
    weekdays: _DayTable | None = None
    weekends: _DayTable | None = None

    @model_validator(mode="after")
    def _covers_the_week(self) -> Self:
        if self.daily and self.weekdays and self.weekends:
            raise ValueError("daily has no days left beside weekdays and weekends; remove one")
        for days in ("weekdays", "weekends"):
            if not (getattr(self, days) or self.daily):
                raise ValueError(f"{days} is missing")
        return self

    def week(self) -> list[tuple[float, float]]:
        changes = []
        for day in range(7):
            table = (self.weekdays if day < 5 else self.weekends) or self.daily or ()
            by_hour = {0.0: table[-1][1]} | {_wall_hours(key): value for key, value in table}
            changes += [(24 * day + hour, value) for hour, value in by_hour.items()]
        return changes


class Weekly(_ByClock):
    """Values by day and time, wrapping from Sunday to Monday."""

    weekly: _WeekTable

    def week(self) -> list[tuple[float, float]]:
        return [(_wall_hours(key), value) for key, value in self.weekly]


def _by_month(table: Any) -> Any:
    if not isinstance(table, Mapping) or not all(re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", str(key)) for key in table):
        raise ValueError('must be a table such as { "2025-07" = { constant = 400 } }')
    return sorted((month, parse_schedule(each)) for month, each in table.items())


class Monthly(Schedule):
    """Another schedule for each calendar month."""

    monthly: Annotated[
        tuple[tuple[str, Schedule], ...],
        BeforeValidator(_by_month),
        PlainSerializer(lambda rows: {month: each.model_dump(mode="json", exclude_none=True) for month, each in rows}),
    ]

    def tabulate(self, clock: Clock) -> Piecewise:
        names, edges = clock.months()
        given = dict(self.monthly)
        for name in names:
            if name not in given:
                raise InputError(f"monthly has no entry for {name}")
            if not isinstance(given[name], Constant | _ByClock):
                raise InputError(f"monthly: {name} must be constant, daily, weekdays and weekends, or weekly")
        starts = []
        values = []
        for name, begin, end in zip(names, edges[:-1], edges[1:], strict=True):
            table = given[name].tabulate(clock)
            starts.append(np.append(begin, table.edges[(table.edges > begin + SAME_TIME) & (table.edges < end)]))
            values.append(table.at(starts[-1] + SAME_TIME))
        return Piecewise.from_starts(np.concatenate(starts), np.concatenate(values), clock.horizon_hours)


class Repeating(Schedule):
    """Equally spaced values from the episode's start, repeated as needed."""

    values: tuple[Number, ...] = Field(min_length=1)
    every_hours: Positive

    def tabulate(self, clock: Clock) -> Piecewise:
        _check_pieces(clock.horizon_hours / self.every_hours)
        count = int(clock.horizon_hours / self.every_hours) + 1
        values = np.resize(np.array(self.values), count)
        return Piecewise.from_starts(np.arange(count) * self.every_hours, values, clock.horizon_hours)

    def cycle_hours(self) -> float:
        count = len(self.values)
        shortest = next(n for n in range(1, count + 1) if count % n == 0 and self.values[n:] == self.values[:-n])
        if shortest > 1:
            return self.every_hours * shortest
        return 0.0


class Series(Schedule):
    """``values[k]`` from ``edges_hours[k]`` to ``edges_hours[k + 1]``, never repeated.

    This is what a dated file becomes once it is read.
    """

    edges_hours: tuple[Number, ...]
    values: tuple[Number, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _edges_fit(self) -> Self:
        edges = self.edges_hours
        if len(edges) != len(self.values) + 1 or edges[0] != 0 or np.any(np.diff(edges) <= 0):
            raise ValueError("edges_hours must rise from 0 and have one entry more than values")
        return self

    @classmethod
    def of(cls, table: Piecewise) -> "Series":
        return cls.parse({"edges_hours": table.edges.tolist(), "values": table.values.tolist()})

    def tabulate(self, clock: Clock) -> Piecewise:
        if self.edges_hours[-1] < clock.horizon_hours - SAME_TIME:
            raise InputError(
                f"the data ends at {clock.label(self.edges_hours[-1])}, "
                f"before the horizon at {clock.label(clock.horizon_hours)}"
            )
        return Piecewise.from_starts(np.array(self.edges_hours[:-1]), np.array(self.values), clock.horizon_hours)


class Function(Schedule):
    """A schedule that is any function of the elapsed hours. It is read when a scenario is loaded, and never later.

    The simulator and the solvers all use its mean over short cells, so they agree with each other. Against the
    function itself, the error in a cost falls with the square of the cell's length.

    Args:
        function: A function from elapsed hours to a value. It must be smooth except at ``jumps``.
        jumps: The times at which it jumps. Cells are split there.
        resolution_hours: The length of a cell. The default is 15 seconds, or a 100,000th of a longer horizon.
        **rest: The samples of a function that has been read already.
    """

    function: Callable[[float], float]
    jumps: tuple[Number, ...] = ()
    resolution_hours: Positive | None = None
    samples: bytes = Field(b"", repr=False, exclude=True)
    """Once it is in a scenario: each cell's start, end and mean, and the function just inside both ends."""

    def __init__(
        self, function: Callable[[float], float], jumps: Any = (), resolution_hours: float | None = None, **rest: Any
    ) -> None:
        super().__init__(**{"function": function, "jumps": jumps, "resolution_hours": resolution_hours, **rest})

    def __call__(self, hours: Floats) -> Floats:
        return np.array([self.function(time) for time in hours.tolist()], dtype=float)

    def __hash__(self) -> int:
        return hash(self.samples)

    def __getstate__(self) -> dict[Any, Any]:
        # Pickle alone refuses a lambda, and workers send their scenario through it.
        return {"packed": cloudpickle.dumps(super().__getstate__())}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        super().__setstate__(cloudpickle.loads(state["packed"]))

    def pinned(self, clock: Clock) -> "Function":
        horizon = clock.horizon_hours
        if self.samples and self._cells()[1, -1] == horizon:
            return self
        cell = self.resolution_hours or max(1 / 240, horizon / 100_000)
        _check_pieces(horizon / cell)
        edges = np.unique(np.clip([*np.arange(0, horizon, cell), *self.jumps, horizon], 0, horizon))
        starts = edges[:-1]
        ends = edges[1:]
        middles = (starts + ends) / 2
        gauss_offset = np.diff(edges) / np.sqrt(12)
        means = (self(middles - gauss_offset) + self(middles + gauss_offset)) / 2
        samples = np.array([starts, ends, means, *map(self, _just_inside(starts, ends))])
        return self.model_copy(update={"samples": samples.tobytes()})

    def _cells(self) -> Floats:
        return np.frombuffer(self.samples).reshape(5, -1)

    def tabulate(self, clock: Clock) -> Piecewise:
        if not self.samples:
            return self.pinned(clock).tabulate(clock)
        starts, _, means, _, _ = self._cells()
        return Piecewise.from_starts(starts, means, clock.horizon_hours)

    def at(self, hours: Floats, table: Piecewise) -> Floats:
        starts, ends, _, *inside = self._cells()
        return np.interp(hours, np.column_stack(_just_inside(starts, ends)).ravel(), np.column_stack(inside).ravel())

    def storable(self, clock: Clock) -> Schedule:
        return Series.of(self.tabulate(clock))


def _just_inside(starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    inset = np.minimum(1e-8, (ends - starts) / 4)
    return starts + inset, ends - inset


_FORMS: dict[str, type[Schedule]] = {
    "constant": Constant,
    "daily": Daily,
    "weekdays": Daily,
    "weekends": Daily,
    "weekly": Weekly,
    "monthly": Monthly,
    "edges_hours": Series,
    "every_hours": Repeating,
    "function": Function,
}


def parse_schedule(spec: Any) -> Schedule:
    """Return a schedule from a table, a plain number or a function."""
    if isinstance(spec, Schedule):
        return spec
    if not isinstance(spec, Mapping):
        spec = {"function" if callable(spec) else "constant": spec}
    forms = {_FORMS[key]: key for key in spec if key in _FORMS}
    if len(forms) > 1:
        raise InputError(f"give only one of {listing(forms.values())}")
    if forms:
        return next(iter(forms)).model_validate(spec)
    for key in spec:
        if key != "values":
            raise unknown("key", key, [*_FORMS, "values", "file"])
    raise InputError("give constant, daily, weekdays and weekends, weekly, values with every_hours, or file")


AnySchedule = Annotated[SerializeAsAny[Schedule], BeforeValidator(parse_schedule)]
"""The type of a key that takes a schedule in any form."""
