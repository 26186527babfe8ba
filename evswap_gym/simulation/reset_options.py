"""The options of ``reset``, which say where an episode starts."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.validation import NonNegative, Validated, Whole
from evswap_gym.errors import InputError, error_context


def _as_tuple(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return tuple(value)
    return (value,)


def _dimensions_of(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return value.ndim
    if isinstance(value, list | tuple | range):
        return 1 + max(map(_dimensions_of, value[:1]), default=0)
    return 0


OneOrEach = Annotated[tuple[Whole, ...], BeforeValidator(_as_tuple)]
"""One whole number for all, or a list with one for each."""


class ResetOptions(Validated):
    """The option that every env takes."""

    time_hours: NonNegative = 0.0
    dimensions: ClassVar[dict[str, int]] = {"time_hours": 0, "depleted": 0, "phase_counts": 1, "regime": 0}
    """Of one env's value of each option. With one more, a vector env's option has a value for each env."""

    @classmethod
    def by_env(cls, options: Mapping[str, Any], envs: Ints, num_envs: int) -> list[tuple[Ints, Self]]:
        """Return groups of the ``envs`` that start alike, each with its options."""
        lists = {}
        for name, value in options.items():
            if name in cls.model_fields and _dimensions_of(value) == cls.dimensions.get(name, -2) + 1:
                if len(value) != num_envs:
                    raise InputError(
                        f"{name} must be one value, or one for each of the {num_envs} envs, but has {len(value)}"
                    )
                lists[name] = value.tolist() if isinstance(value, np.ndarray) else value
        if not lists:
            return [(envs, cls.parse(options))]
        groups: dict[str, list[int]] = {}
        for env in envs.tolist():
            groups.setdefault(repr([values[env] for values in lists.values()]), []).append(env)
        found = []
        for group in groups.values():
            with error_context(f"env {group[0]}"):
                start = cls.parse({**options, **{name: values[group[0]] for name, values in lists.items()}})
            found.append((np.array(group), start))
        return found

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
