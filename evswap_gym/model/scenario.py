"""The scenario: one immutable, validated description of a station."""

from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    InstanceOf,
    SerializeAsAny,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from evswap_gym.base import limits
from evswap_gym.base.validation import Count, NonNegative, Number, Positive, Validated, Whole, at_most, in_lower_case
from evswap_gym.errors import InputError, TooLargeError, error_context
from evswap_gym.model.as_built import AsBuiltTable, Site
from evswap_gym.model.charging import ChargingDistribution, parse_distribution
from evswap_gym.model.clock import Clock, GuessedZone, parse_start
from evswap_gym.model.piecewise import Piecewise
from evswap_gym.model.regimes import SINGLE_REGIME, RegimeChain, Regimes
from evswap_gym.model.schedules import AnySchedule, Schedule
from evswap_gym.model.tariff import EnergyTiers, PeakCharge, TariffFacts, Times

_Money = Annotated[NonNegative, at_most(limits.MAX_MONEY)]
_SCHEDULES = ("demand", "price", "power_limit")
BILL_DETAILS = (
    *("energy_tiers", "minimum_charge_per_month", "minimum_charge_per_day", "minimum_charge_per_year"),
    *("demand_window_minutes", "tariff", "currency", "from_tariff"),
)
"""The keys that only a bill reads, apart from the peak charges and fixed charges."""
_OPTIONAL = ("final_charge_cost", "peak_charges", "fixed_charge_per_month", "fixed_charge_per_day", *BILL_DETAILS)


def _keeping_a_guess(zone: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """Pydantic would make a plain string of a guessed zone, which could then not be shown as a guess."""
    if isinstance(zone, GuessedZone):
        return zone
    return validate(zone)


class Window(Validated):
    """The stretch of calendar time that a scenario covers."""

    horizon_hours: Annotated[Positive, Field(ge=1e-3), at_most(limits.MAX_HORIZON_HOURS)]
    start: Annotated[datetime, BeforeValidator(parse_start)] | None = None
    timezone: Annotated[str | None, WrapValidator(_keeping_a_guess)] = None

    def clock(self) -> Clock:
        """Return the wall clock over the horizon."""
        return Clock.over(self.horizon_hours, self.start, self.timezone)


class Scenario(Window):
    """A station, its demand and its prices. Build one with ``load_scenario``. The manual's page on scenarios has the
    details.

    Attributes:
        batteries: N, the batteries that the station owns.
        chargers: K, the most batteries that can charge at once.
        lost_swap_penalty: The cost of a car that finds no ready battery.
        charger_kw: The power of one charger.
        horizon_hours: The length of an episode.
        step_hours: The time between two decisions.
        start: The local date and time at which the horizon begins.
        timezone: The station's time zone.
        initial_depleted: The depleted batteries at the start.
        dispatch: "continuous" if a free charger takes the next battery at once, or "grid" if only at a step.
        demand: The arrival rate per hour over time.
        price: The price per kWh over time.
        charging: The distribution of the charging time.
        regimes: A Markov chain that moves the price and the demand.
        power_limit: The most power in kW over time.
        final_charge_cost: The cost of each battery that is left depleted at the horizon.
        peak_charges: Charges on the highest power. This key and those below count only in ``plan``, ``bill``,
            ``size_station`` and ``replay``.
        energy_tiers: Rates that depend on the month's energy.
        fixed_charge_per_month: A charge that no policy can change. There is also ``fixed_charge_per_day``.
        minimum_charge_per_month: The least that a month costs. There are also keys by the day and by the year.
        demand_window_minutes: The window over which the meter averages power.
        site: The other load and the solar generation behind the same meter.
        currency: What reports call the money. A price file gives it, if it names one.
        as_built: How the real station differs from the paper's. It does not count when scenarios are compared.
    """

    batteries: Annotated[Count, at_most(limits.MAX_BATTERIES)]
    chargers: Annotated[Count, at_most(limits.MAX_CHARGERS)]
    lost_swap_penalty: _Money
    charger_kw: Annotated[Positive, at_most(1e6)]
    step_hours: Positive = 0.25
    initial_depleted: Whole = 0
    dispatch: Annotated[Literal["continuous", "grid"], BeforeValidator(in_lower_case)] = "continuous"
    demand: AnySchedule
    price: AnySchedule
    charging: Annotated[SerializeAsAny[ChargingDistribution], BeforeValidator(parse_distribution)]
    regimes: Regimes | None = None
    power_limit: AnySchedule | None = None
    final_charge_cost: _Money = 0.0
    peak_charges: tuple[PeakCharge, ...] = ()
    fixed_charge_per_month: Annotated[Number, at_most(limits.MAX_MONEY)] = 0.0
    fixed_charge_per_day: Annotated[Number, at_most(limits.MAX_MONEY)] = 0.0
    energy_tiers: tuple[EnergyTiers, ...] = ()
    minimum_charge_per_month: _Money = 0.0
    minimum_charge_per_day: _Money = 0.0
    minimum_charge_per_year: _Money = 0.0
    demand_window_minutes: Annotated[Count, at_most(1440)] | None = None
    site: Site | None = None
    currency: Annotated[str, Field(min_length=1, max_length=12)] | None = None
    tariff: TariffFacts | None = None
    from_tariff: tuple[str, ...] = ()
    """The keys that came with the price's tariff, and go if the price is replaced."""
    as_built: InstanceOf[AsBuiltTable] = Field(default_factory=AsBuiltTable, exclude=True, repr=False)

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
        chain = self._check_regimes()
        with error_context("charging"):
            moves_per_charge = self._check_charging()
        clock = self.clock()
        for key, schedule in self.schedules.items():
            with error_context(key):
                object.__setattr__(self, key, schedule.pinned(clock))
        with error_context("price"):
            price = self.price.tabulate(clock)
            _check_range(price, clock, -limits.MAX_MONEY, limits.MAX_MONEY, chain.price_scale, chain.price_add)
        with error_context("demand"):
            demand = self.demand.tabulate(clock)
            _check_range(demand, clock, 0, limits.MAX_RATE_PER_HOUR, chain.demand_scale)
        tables = [price, demand]
        if self.power_limit is not None:
            with error_context("power_limit"):
                tables.append(self.power_limit.tabulate(clock))
                _check_range(tables[-1], clock, 0, np.finfo(float).max)
        self._check_pieces(len(chain), tables)
        self._check_site(clock)
        arrivals = demand.integral(demand.edges[-1:])[0] * chain.demand_scale.max()
        events = (arrivals + self.initial_depleted) * moves_per_charge
        if events > limits.MAX_EVENTS:
            raise TooLargeError(f"an episode would have {events:.1e} events; the limit is {limits.MAX_EVENTS:.0e}")
        return self

    def _check_site(self, clock: Clock) -> None:
        if self.site is None:
            return
        pinned = {}
        for key, schedule in self.site.schedules.items():
            with error_context(f"site.{key}"):
                pinned[key] = schedule.pinned(clock)
                lowest = -limits.MAX_MONEY if key == "export_price" else 0
                _check_range(pinned[key].tabulate(clock), clock, lowest, limits.MAX_MONEY)
        object.__setattr__(self, "site", self.site.model_copy(update=pinned))

    def _check_steps(self) -> None:
        steps = self.horizon_hours / self.step_hours
        if steps > limits.MAX_STEPS:
            raise TooLargeError(f"horizon_hours / step_hours is {steps:,.0f} steps; the limit is {limits.MAX_STEPS:,}")
        if self.dispatch == "grid" and steps < 1 - 1e-9:
            raise InputError("on a grid, horizon_hours must be at least one step")

    def _check_pieces(self, regimes: int, tables: list[Piecewise]) -> None:
        if regimes == 1:
            return
        in_steps = np.unique(np.concatenate([table.edges[1:-1] for table in tables])) / self.step_hours
        within_steps = int(np.count_nonzero(np.abs(in_steps - in_steps.round()) > 1e-6))
        if self.dispatch == "grid":  # a step has the mean of each schedule
            within_steps = 0
        rows = regimes * (self.horizon_hours / self.step_hours + within_steps)
        if rows > limits.MAX_TIMETABLE_ROWS:
            raise TooLargeError(
                f"regimes × (steps + changes of a schedule within steps) is {rows:,.0f}; "
                f"the limit is {limits.MAX_TIMETABLE_ROWS:,}"
            )

    def _check_regimes(self) -> RegimeChain:
        if self.regimes is None:
            return SINGLE_REGIME
        with error_context("regimes"):
            self.regimes.steps_between_draws(self.step_hours)
            return self.regimes.chain()

    def _check_charging(self) -> float:
        phases = self.charging.to_phases(self.step_hours)
        fastest = phases.leave_rates.max()
        if fastest > limits.MAX_RATE_PER_HOUR:
            raise TooLargeError(f"a phase ends at {fastest:g} per hour; the limit is {limits.MAX_RATE_PER_HOUR:g}")
        if not 0 < phases.hours_left.min() <= phases.hours_left.max() < 1e9:
            raise InputError("a charge would practically never finish")
        if self.dispatch == "grid" and fastest * self.step_hours > 1 + 1e-6:
            digits = 10 ** (3 - np.floor(np.log10(1 / fastest)))
            raise InputError(
                f"on a grid, rate × step must not exceed 1, but it is {fastest * self.step_hours:.3g}; "
                f"step_hours = {np.floor(digits / fastest + 1e-6) / digits:g} or less would work"
            )
        return phases.moves_per_charge

    @property
    def times_of_charges(self) -> list[Times]:
        """The times of all its peak charges and tiers."""
        tables: list[PeakCharge | EnergyTiers] = [*self.peak_charges, *self.energy_tiers]
        return [times for table in tables for times in (table, *table.also)]

    @property
    def schedules(self) -> dict[str, Schedule]:
        """The schedules that it has, by key."""
        return {key: getattr(self, key) for key in _SCHEDULES if getattr(self, key) is not None}

    def to_dict(self) -> dict[str, Any]:
        """Return plain JSON values that ``load_scenario`` reads back, with no reference to files or code."""
        keys = station_keys(self)
        if "final_charge_cost" in self.model_fields_set:  # for a plan, 0 is not the same as leaving it out
            keys["final_charge_cost"] = self.final_charge_cost
        with error_context("as_built.durations"):
            if as_built := self.as_built.to_dict(self.timezone):
                keys["as_built"] = as_built
        return keys


def station_keys(scenario: Scenario) -> dict[str, Any]:
    """Return the keys of ``to_dict`` without ``[as_built]``: those that identify a station in runs, logs and caches."""
    clock = scenario.clock()
    schedules: dict[str, Any] = {key: schedule.storable(clock) for key, schedule in scenario.schedules.items()}
    if scenario.site is not None:
        of_the_site = {key: schedule.storable(clock) for key, schedule in scenario.site.schedules.items()}
        schedules["site"] = scenario.site.model_copy(update=of_the_site)
    # A benchmark knows its finished jobs by a digest of this, so keys that are not in use stay out.
    unused = {key for key in _OPTIONAL if not getattr(scenario, key)}
    return scenario.model_copy(update=schedules).model_dump(mode="json", exclude_none=True, exclude=unused)


def _check_range(table: Piecewise, clock: Clock, low: float, high: float, scales: Any = (), adds: Any = 0.0) -> None:
    """Raise ``InputError`` if a schedule leaves its range, by itself or as any regime moves it."""
    moves = [(1.0, 0.0), *zip(scales, np.broadcast_to(adds, len(scales)), strict=True)]
    for regime, (scale, add) in enumerate(moves, -1):
        values = table.values * scale + add
        outside = ~((values >= low) & (values <= high))
        if outside.any():
            first = int(np.argmax(outside))
            value = values[first]
            where = clock.label(table.edges[first])
            if regime >= 0:
                where += f" in regime {regime}"
            if low == 0 and value < 0:
                raise InputError(f"must not be negative, but is {value:g} at {where}")
            message = f"must lie between {low:g} and {high:g}, but is {value:g} at {where}"
            if np.isnan(value):
                raise InputError(message)
            raise TooLargeError(message)


def names_data(section: Any) -> bool:
    """Return whether a section of a scenario names a data file or a pandas Series."""
    if isinstance(section, Mapping):
        return "file" in section or "series" in section or in_lower_case(section.get("kind")) == "fit"
    return hasattr(section, "to_frame")  # a pandas Series


def why_not_exponential(scenario: Scenario) -> str | None:
    """Return why the number of depleted batteries is not this station's whole state, or None if it is."""
    if len(scenario.charging.to_phases(scenario.step_hours)) > 1:
        return f"its charging is {scenario.charging.kind}"
    if scenario.dispatch == "grid":
        return "it has grid dispatch"
    if scenario.regimes is not None:
        return "it has regimes"
    return None


def beyond_the_papers_station(scenario: Scenario) -> list[str]:
    """Return the parts of a scenario that only the built station and its meter have."""
    minimums = scenario.minimum_charge_per_month, scenario.minimum_charge_per_day, scenario.minimum_charge_per_year
    tier = scenario.tariff and scenario.tariff.price_tier
    parts = {
        "[as_built]": scenario.as_built.keys.are_given,
        "[site]": scenario.site and scenario.site.schedules,
        "peak charges": scenario.peak_charges,
        f"energy tiers other than tier {tier}" if tier else "energy tiers": scenario.energy_tiers,
        "fixed charges": scenario.fixed_charge_per_month or scenario.fixed_charge_per_day,
        "minimum charges": any(minimums),
    }
    return [name for name, is_there in parts.items() if is_there]
