"""A station as it is built: its scenario, with the options that override it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from evswap_gym import InputError, Scenario, load_scenario
from evswap_gym.base.arrays import Floats
from evswap_gym.base.context import sharing_results
from evswap_gym.base.validation import check_whole
from evswap_gym.errors import error_context
from evswap_gym.loading import ScenarioLike, only_station
from evswap_gym.loading.documents import read_keys
from evswap_gym.loading.stations import overridden, parse_as_built
from evswap_gym.model.as_built import Site
from evswap_gym.model.clock import parse_start
from evswap_gym.model.schedules import Series


@dataclass(frozen=True, eq=False)
class BuiltStation:
    """A scenario, and the charging times to draw from. With None they come from its ``[charging]`` table."""

    scenario: Scenario
    logged_hours: Floats | None

    @classmethod
    def of(cls, scenario: Scenario) -> "BuiltStation":
        """Read the scenario's log of charging times, if it names one."""
        if scenario.regimes is not None:
            raise InputError(
                "the built station needs known prices and demand, and cannot follow regimes; remove [regimes]"
            )
        with error_context("as_built.durations"):
            return cls(scenario, scenario.as_built.charging_hours(scenario.timezone))

    @property
    def patience_hours(self) -> float:
        """How long a car waits for its swap to start."""
        return (self.scenario.as_built.keys.patience_minutes or 0) / 60

    @property
    def swap_hours(self) -> float:
        """How long a swap occupies the one bay."""
        return (self.scenario.as_built.keys.swap_minutes or 0) / 60

    @property
    def has_a_fixed_time(self) -> bool:
        """Whether every charge takes equally long."""
        return self.logged_hours is not None and len(self.logged_hours) == 1

    @cached_property
    def model_mean_hours(self) -> float:
        """The mean of ``[charging]``, which is the charge that ``final_charge_cost`` pays for."""
        return self.scenario.charging.to_phases(self.scenario.step_hours).mean_hours

    @cached_property
    def mean_hours(self) -> float:
        """The mean charging time."""
        if self.logged_hours is None:
            return self.model_mean_hours
        return float(self.logged_hours.mean())

    def draw_hours(self, generator: Generator, count: int) -> Floats:
        """Draw the charging times of some batteries."""
        if self.logged_hours is None:
            return charging_hours(self.scenario, generator, count)
        return self.logged_hours[generator.integers(len(self.logged_hours), size=count)]

    def describe(self) -> str:
        """Return how it is built, in words."""
        mean = f"{60 * self.mean_hours:.3g} minutes"
        if self.has_a_fixed_time:
            charge = f"a charge takes {mean}"
        elif self.logged_hours is None:
            charge = f"charges are {self.scenario.charging.kind} with a mean of {mean}, and known on arrival"
        else:
            charge = f"charges are drawn from {len(self.logged_hours):,} logged ones with a mean of {mean}"
        return f"{charge}; a swap takes {60 * self.swap_hours:g} minutes, and cars wait {60 * self.patience_hours:g}"


@sharing_results()
def load_with_options(
    scenario: ScenarioLike,
    purpose: str,
    start: Any,
    days: int | None,
    keep_limits: bool,
    charge_hours: float | None,
    durations: Any,
    patience_minutes: float | None,
    swap_minutes: float | None,
) -> Scenario:
    """Load one station with the options that ``plan`` and its siblings share, which ``plan`` describes."""
    keys, path = read_keys(scenario)
    overrides: dict[str, Any] = {}
    if "stations" not in keys:
        with error_context("as_built"):
            own_table = parse_as_built(keys.get("as_built"), path.parent if path else Path())
        charging = {"charge_hours": charge_hours, "durations": durations}
        minutes = {"patience_minutes": patience_minutes, "swap_minutes": swap_minutes}
        overrides["as_built"] = overridden(own_table, charging | minutes)
    if start is not None:
        _check_can_move(keys, start)
        overrides["start"] = start
    if days is not None:
        check_whole("days", days, least=1)
        # The zone may come from a data file. Until it is known, only the hours that any such days have are asked for.
        clock = only_station(load_scenario(scenario, **overrides, horizon_hours=24 * days - 1), purpose).clock()
        overrides["horizon_hours"] = 24 * days
        if clock.start is not None:
            overrides["horizon_hours"] = ((clock.start + timedelta(days)).timestamp() - clock.start.timestamp()) / 3600
    loaded = only_station(load_scenario(scenario, **overrides), purpose)
    if not keep_limits:
        return loaded
    if loaded.power_limit is None:
        raise InputError("keep_limits (--keep-limits) needs a [power_limit], such as the one that `evswap bill` prints")
    return loaded.model_copy(update={"peak_charges": ()})


def _check_can_move(keys: Mapping[str, Any], start: Any) -> None:
    """Refuse another start for numbers that belong to the scenario's own dates, and would move along with it."""
    sections = dict(keys)
    if isinstance(keys.get("site"), Mapping | Site):
        sections.update(keys["site"])
    for key, value in sections.items():
        if isinstance(value, Series) or (isinstance(value, Mapping) and "edges_hours" in value):
            try:
                is_the_same = parse_start(start) == parse_start(keys.get("start"))
            except ValueError:
                is_the_same = False
            if not is_the_same:
                raise InputError(
                    f"{key} holds the numbers of the scenario's own dates, so start cannot be changed; give the "
                    "scenario as it names its data files"
                )


def charging_hours(scenario: Scenario, generator: Generator, count: int) -> Floats:
    """Draw the whole charging times of many batteries at once, from the station's distribution."""
    phases = scenario.charging.to_phases(scenario.step_hours)
    next_phases = np.cumsum(phases.move_rates, axis=1)
    hours = np.zeros(count)
    charging = np.arange(count)
    present = generator.choice(len(phases), count, p=phases.initial)
    while len(charging):
        stages = 1 / phases.leave_rates[present]
        hours[charging] += stages if scenario.charging.needs_grid else generator.exponential(stages)
        draws = generator.random(len(charging)) * next_phases[present, -1]
        for phase in np.unique(present).tolist():
            draws[present == phase] = next_phases[phase].searchsorted(draws[present == phase], "right")
        is_ready = draws == len(phases)
        charging = charging[~is_ready]
        present = draws[~is_ready].astype(np.int64)
    return hours
