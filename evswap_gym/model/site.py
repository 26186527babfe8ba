"""A scenario's ``[site]`` table: what else is behind the station's meter."""

from typing import Self

from pydantic import model_validator

from evswap_gym.base.validation import Validated
from evswap_gym.errors import InputError
from evswap_gym.model.schedules import AnySchedule, Schedule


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
