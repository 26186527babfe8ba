"""How a station is built, from its scenario's ``[as_built]`` table and the arguments that override it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from evswap_gym import Scenario
from evswap_gym.base.arrays import Floats
from evswap_gym.errors import error_context
from evswap_gym.loading.as_built import parse_as_built
from evswap_gym.model.as_built import AsBuiltTable
from evswap_gym.simulation.sampling import charging_hours
from evswap_gym.simulation.station import Station


@dataclass(frozen=True, eq=False)
class AsBuilt:
    """The options that ``plan``, ``replay`` and ``size_station`` share.

    Attributes:
        logged_hours: The charging times to draw from, or None for the scenario's distribution.
        patience_hours: How long a car waits for its swap to start.
        swap_hours: How long a swap occupies the one bay.
        is_given: Whether the table or an argument says anything.
    """

    logged_hours: Floats | None
    patience_hours: float
    swap_hours: float
    is_given: bool

    @classmethod
    def of(cls, scenario: Scenario, **arguments: Any) -> "AsBuilt":
        """Take each key from the arguments, or else from the table. Either source of times replaces the table's."""
        overrides = parse_as_built(arguments, Path())
        given = overrides.keys
        table = scenario.as_built.keys
        if given.charge_hours is not None or given.durations is not None:
            logged_hours = _logged_hours(overrides, scenario.timezone)
        else:
            with error_context("as_built.durations"):
                logged_hours = _logged_hours(scenario.as_built, scenario.timezone)
        patience_minutes = table.patience_minutes if given.patience_minutes is None else given.patience_minutes
        swap_minutes = table.swap_minutes if given.swap_minutes is None else given.swap_minutes
        return cls(
            logged_hours, (patience_minutes or 0) / 60, (swap_minutes or 0) / 60, given.are_given or table.are_given
        )

    @property
    def has_a_fixed_time(self) -> bool:
        """Whether every charge takes equally long."""
        return self.logged_hours is not None and len(self.logged_hours) == 1

    def mean_hours(self, station: Station) -> float:
        """Return the mean charging time."""
        if self.logged_hours is None:
            return float(station.phases.mean_hours)
        return float(self.logged_hours.mean())

    def draw_hours(self, station: Station, generator: Generator, count: int) -> Floats:
        """Draw the charging times of some batteries."""
        if self.logged_hours is None:
            return charging_hours(station, generator, count)
        return self.logged_hours[generator.integers(len(self.logged_hours), size=count)]

    def describe(self, station: Station) -> str:
        """Return the options in words."""
        mean = f"{60 * self.mean_hours(station):.3g} minutes"
        if self.has_a_fixed_time:
            charge = f"a charge takes {mean}"
        elif self.logged_hours is None:
            charge = f"charges are {station.scenario.charging.kind} with a mean of {mean}, and known on arrival"
        else:
            charge = f"charges are drawn from {len(self.logged_hours):,} logged ones with a mean of {mean}"
        return f"{charge}; a swap takes {60 * self.swap_hours:g} minutes, and cars wait {60 * self.patience_hours:g}"


def _logged_hours(table: AsBuiltTable, zone: str | None) -> Floats | None:
    if table.keys.charge_hours is not None:
        return np.array([float(table.keys.charge_hours)])
    if table.read_hours is None:
        return None
    return table.read_hours(zone)
