"""The base of every validated value, and one-line messages for what it refuses."""

import numbers
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from evswap_gym.errors import InputError, unknown


def _number(value: Any) -> Any:
    # Pydantic would otherwise read true as 1 and "1.234" as a number.
    if type(value) is float:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"must be a number, not {value!r}")
    return value.item() if isinstance(value, np.generic) else value


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_number)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_number)]
Whole = Annotated[int, Field(ge=0), BeforeValidator(_number)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_number)]


class Validated(BaseModel):
    """An immutable value that refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    raise unknown("key", key, cls.model_fields)
        return data

    @classmethod
    def parse(cls, data: Any) -> Self:
        """Validate ``data``, or raise an ``InputError`` that names the first fault."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise _explain(error) from None


def _explain(error: ValidationError) -> InputError:
    fault = error.errors()[0]
    place = ".".join(str(part) for part in fault["loc"])
    cause = fault.get("ctx", {}).get("error")
    if fault["type"] == "missing":
        return InputError(f"{place} is missing")
    if cause is None:
        cause = f"{fault['msg'].replace('Input should', 'must')}, not {fault['input']!r:.60}"
    kind = type(cause) if isinstance(cause, InputError) else InputError
    return kind(f"{place}: {cause}" if place else str(cause))
