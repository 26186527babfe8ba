"""A scenario's ``[as_built]`` table: how the real station differs from the paper's model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import model_validator

from evswap_gym.base.validation import NonNegative, Positive, Validated, at_most
from evswap_gym.errors import InputError

_LONGEST_HOURS = 100_000


class AsBuiltKeys(Validated):
    """The keys of the table. The same names are arguments of ``plan``, ``replay`` and ``size_station``."""

    charge_hours: Annotated[Positive, at_most(_LONGEST_HOURS)] | None = None
    durations: Any = None
    """A path, a table of a file and how to read it, or what ``read_durations`` takes or returns."""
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
    """The table, and the folder that its file is relative to. That file is read only by those who need it.

    All tables compare equal, as the table is no part of the model's identity. So take it from the scenario that was
    loaded, and never from a ``Station``, which equal scenarios share.
    """

    keys: AsBuiltKeys = field(default_factory=AsBuiltKeys, compare=False)
    folder: Path = field(default_factory=Path, compare=False)

    @classmethod
    def parse(cls, table: Any, folder: Path | None = None) -> "AsBuiltTable":
        """Validate the table as a scenario has it."""
        if isinstance(table, cls):
            return table
        if table is not None and not isinstance(table, Mapping):
            raise InputError("must be a table, with keys such as charge_hours and swap_minutes")
        return cls(AsBuiltKeys.parse(table or {}), (folder or Path()).resolve())
