"""The options of ``reset``, which say where an episode starts."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from evswap_gym.base.arrays import Floats
from evswap_gym.base.validation import NonNegative, Validated, Whole
from evswap_gym.errors import InputError


def _as_tuple(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return tuple(value)
    return (value,)


OneOrEach = Annotated[tuple[Whole, ...], BeforeValidator(_as_tuple)]
"""One whole number for all, or a list with one for each."""


class ResetOptions(Validated):
    """The option that every env takes."""

    time_hours: NonNegative = 0.0

    def step_among(self, starts: Floats) -> int:
        """Return the step that begins at ``time_hours``, given the start of each step."""
        if not self.time_hours:
            return 0
        nearest = int(np.abs(starts - self.time_hours).argmin())
        if abs(starts[nearest] - self.time_hours) > 1e-6:
            raise InputError(
                f"time_hours {self.time_hours:g} is not the start of a step; the nearest is {starts[nearest]:g}"
            )
        return nearest

    @property
    def sets_the_start(self) -> bool:
        """Whether an option chooses the time or the state, so that the episode is not the scenario's own."""
        chosen = self.model_fields_set - {"station", "time_hours"}
        return self.time_hours > 0 or any(getattr(self, name) is not None for name in chosen)


class StockOptions(ResetOptions):
    """The options of an env of one station. The phases of ``depleted`` batteries are drawn as on arrival."""

    depleted: Whole | None = None
    phase_counts: tuple[Whole, ...] | None = None

    def depleted_of(self, batteries: int, phases: int, default: int) -> int:
        """Return the number of depleted batteries to start with, checked against the station."""
        depleted = default
        if self.depleted is not None:
            depleted = self.depleted
        if self.phase_counts is not None:
            if len(self.phase_counts) != phases:
                raise InputError(f"phase_counts must have {phases} entries, one for each phase")
            if self.depleted not in (None, sum(self.phase_counts)):
                raise InputError("phase_counts must sum to depleted")
            depleted = sum(self.phase_counts)
        if depleted > batteries:
            raise InputError(f"{depleted} batteries cannot be depleted: the station has {batteries}")
        return depleted
