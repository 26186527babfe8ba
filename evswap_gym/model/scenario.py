"""The scenario: one immutable, validated description of a station."""

from collections.abc import Mapping
from datetime import date, datetime, time
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from evswap_gym.base import maxima
from evswap_gym.base.validation import Count, NonNegative, Positive, Validated, Whole
from evswap_gym.errors import InputError, TooLargeError, blaming
from evswap_gym.model.charging import ChargingLaw, parse_law
from evswap_gym.model.clock import Clock
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.model.schedules import Schedule, parse_schedule


def _moment(value: Any) -> datetime:
    try:
        moment = datetime.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        moment = None
    if not isinstance(moment, date) or not 1900 <= moment.year <= 2200:
        raise ValueError(f'must be a date and time such as "2024-03-29 06:00", not {value!r}')
    # Through text, to keep a UTC offset but shed any zone or subclass that came with the value.
    whole = moment if isinstance(moment, datetime) else datetime.combine(moment, time())
    return datetime.fromisoformat(whole.isoformat())


class Window(Validated):
    """The stretch of calendar time that a scenario covers."""

    horizon_hours: Positive = Field(ge=1e-3, le=maxima.MAX_HORIZON_HOURS)
    start: Annotated[datetime, BeforeValidator(_moment)] | None = None
    timezone: str | None = None

    def clock(self) -> Clock:
        return Clock.over(self.horizon_hours, self.start, self.timezone)


class Scenario(Window):
    """A station, its demand and its prices. Build one with ``load_scenario``.

    docs/scenarios.md describes the keys.
    """

    batteries: Count = Field(le=maxima.MAX_BATTERIES)
    chargers: Count = Field(le=maxima.MAX_CHARGERS)
    lost_swap_penalty: NonNegative = Field(le=maxima.MAX_MONEY)
    charger_kw: Positive = Field(le=1e6)
    step_hours: Positive = 0.25
    initial_depleted: Whole = 0
    dispatch: Literal["continuous", "grid"] = "continuous"
    demand: Annotated[SerializeAsAny[Schedule], BeforeValidator(parse_schedule)]
    price: Annotated[SerializeAsAny[Schedule], BeforeValidator(parse_schedule)]
    charging: Annotated[SerializeAsAny[ChargingLaw], BeforeValidator(parse_law)]

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.initial_depleted > self.batteries:
            raise InputError(f"initial_depleted is {self.initial_depleted}, but batteries is {self.batteries}")
        if self.timezone and not self.start:
            raise InputError("timezone needs a start")
        if self.start and self.start.tzinfo and not self.timezone:
            # Equal instants compare equal, so without this two different clocks would too.
            object.__setattr__(self, "timezone", self.start.strftime("UTC%z"))
        if self.charging.needs_grid and self.dispatch != "grid":
            if "dispatch" in self.model_fields_set:
                raise InputError(f'{self.charging.kind} charging needs dispatch = "grid"')
            object.__setattr__(self, "dispatch", "grid")
        self._check_steps()
        with blaming("charging"):
            moves_per_charge = self._check_charging()
        clock = self.clock()
        with blaming("price"):
            _check_range(self.price.tabulate(clock), clock, -maxima.MAX_MONEY, maxima.MAX_MONEY)
        with blaming("demand"):
            demand = self.demand.tabulate(clock)
            _check_range(demand, clock, 0, maxima.MAX_RATE_PER_HOUR)
        events = (demand.integral(demand.edges[-1:])[0] + self.initial_depleted) * moves_per_charge
        if events > maxima.MAX_EVENTS:
            raise TooLargeError(f"an episode would have {events:.1e} events; the limit is {maxima.MAX_EVENTS:.0e}")
        return self

    def _check_steps(self) -> None:
        steps = self.horizon_hours / self.step_hours
        if steps > maxima.MAX_STEPS:
            raise TooLargeError(f"horizon_hours / step_hours is {steps:,.0f} steps; the limit is {maxima.MAX_STEPS:,}")
        if self.dispatch == "grid" and steps < 1 - 1e-9:
            raise InputError("on a grid, horizon_hours must be at least one step")

    def _check_charging(self) -> float:
        phases = self.charging.to_phases(self.step_hours)
        fastest = phases.leave_rates.max()
        if fastest > maxima.MAX_RATE_PER_HOUR:
            raise TooLargeError(f"a phase ends at {fastest:g} per hour; the limit is {maxima.MAX_RATE_PER_HOUR:g}")
        if not 0 < phases.hours_left.min() <= phases.hours_left.max() < 1e9:
            raise InputError("a charge would practically never finish")
        if self.dispatch == "grid" and fastest * self.step_hours > 1 + 1e-6:
            digits = 10 ** (3 - np.floor(np.log10(1 / fastest)))
            raise InputError(
                f"on a grid, rate × step must not exceed 1, but it is {fastest * self.step_hours:.3g}; "
                f"step_hours = {np.floor(digits / fastest + 1e-6) / digits:g} or less would work"
            )
        return phases.moves_per_charge

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values that ``load_scenario`` reads back, with no reference to files or code."""
        clock = self.clock()
        schedules = {"demand": self.demand.storable(clock), "price": self.price.storable(clock)}
        return self.model_copy(update=schedules).model_dump(mode="json", exclude_none=True)


def _check_range(table: Piecewise, clock: Clock, low: float, high: float) -> None:
    outside = ~((table.values >= low) & (table.values <= high))
    if outside.any():
        first = int(np.argmax(outside))
        value = table.values[first]
        rule = "must not be negative" if low == 0 and value < 0 else f"must lie between {low:g} and {high:g}"
        raise InputError(f"{rule}, but is {value:g} at {clock.label(table.edges[first])}")


def names_data(section: Any) -> bool:
    if isinstance(section, Mapping):
        return "file" in section or "series" in section or section.get("kind") == "fit"
    return hasattr(section, "to_frame")  # a pandas Series
