"""The tables that only the built station reads: ``[as_built]`` for the station, and ``[site]`` for its meter."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from evswap_gym.base.arrays import Floats
from evswap_gym.base.validation import NonNegative, Positive, Validated, at_most
from evswap_gym.errors import InputError
from evswap_gym.model.schedules import AnySchedule, Schedule

_LONGEST_HOURS = 100_000


class AsBuiltKeys(Validated):
    """The keys of the table. The same names are arguments of ``plan`` and its three siblings."""

    charge_hours: Annotated[Positive, at_most(_LONGEST_HOURS)] | None = None
    durations: Any = None
    """A path, a table of a file and its keys, a table of ``hours``, or what ``read_durations`` takes or returns."""
    patience_minutes: Annotated[NonNegative, at_most(60 * _LONGEST_HOURS)] | None = None
    swap_minutes: Annotated[NonNegative, at_most(60 * _LONGEST_HOURS)] | None = None

    @model_validator(mode="after")
    def _has_one_source_of_times(self) -> Self:
        if self.charge_hours is not None and self.durations is not None:
            raise InputError("give charge_hours or durations, not both")
        if isinstance(self.durations, bool | int | float):
            raise InputError("durations must name a log of charging times; a fixed time is charge_hours")
        return self

    @property
    def are_given(self) -> bool:
        """Whether any key has a value."""
        return any(value is not None for _, value in self)


@dataclass(frozen=True)
class AsBuiltTable:
    """The table of a loaded scenario.

    All tables compare equal, as the table is no part of the model's identity. So take it from the scenario that was
    loaded, and never from a ``Station``, which equal scenarios share.

    Attributes:
        keys: The keys as they were given.
        read_hours: Reads the log of ``durations``, given the station's zone. Only those who need the times call it.
    """

    keys: AsBuiltKeys = field(default_factory=AsBuiltKeys, compare=False)
    read_hours: Callable[[str | None], Floats] | None = field(default=None, compare=False, repr=False)

    def charging_hours(self, zone: str | None) -> Floats | None:
        """Return the charging times to draw from, or None if the table gives none."""
        if self.keys.charge_hours is not None:
            return np.array([float(self.keys.charge_hours)])
        return self.read_hours(zone) if self.read_hours else None

    def to_dict(self, zone: str | None) -> dict[str, Any]:
        """Return the keys that are given, with the times of a log in the place of its name."""
        keys = {name: value for name, value in self.keys if value is not None}
        if self.read_hours is not None:
            keys["durations"] = {"hours": self.read_hours(zone).tolist()}
        return keys


class Site(Validated):
    """The other load and the solar generation in kW, and what a kWh that is sold earns."""

    load: AnySchedule | None = None
    solar: AnySchedule | None = None
    export_price: AnySchedule | None = None

    @model_validator(mode="after")
    def _prices_its_exports(self) -> Self:
        if self.solar is not None and self.export_price is None:
            raise InputError("with solar, give export_price: what a kWh that is sold earns, if only 0")
        return self

    @property
    def schedules(self) -> dict[str, Schedule]:
        """The schedules that it has, by key."""
        return {key: schedule for key, schedule in self if schedule is not None}
