"""The base of every validated value, and one-line messages for what it refuses."""

import math
import numbers
import re
import reprlib
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from evswap_gym.base.arrays import Floats
from evswap_gym.errors import InputError, TooLargeError, unknown


def _number(value: Any) -> Any:
    # Pydantic would otherwise read true as 1, and "1_0" as 10.
    if type(value) is float:
        return value
    if isinstance(value, str) and re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", value.strip()):
        raise ValueError(f"the point in {value!r} could separate thousands; write the number without quotes")
    if isinstance(value, str) and re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", value.strip()):
        return float(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"must be a number, not {reprlib.repr(value)}")
    if isinstance(value, np.generic):
        return value.item()
    return value


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_number)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_number)]
Whole = Annotated[int, Field(ge=0), BeforeValidator(_number)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_number)]


def without_numpy(value: Any) -> Any:
    """Return a value with Python's numbers and lists in place of NumPy's, also inside lists and dicts."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: without_numpy(each) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(without_numpy, value))
    return value


def in_lower_case(value: Any) -> Any:
    """Return a word of a fixed list as that list spells it. Anything else is left for validation to judge."""
    if isinstance(value, str):
        return value.strip().lower()
    return value


def at_most(limit: float, measure: Callable[[Any], float] = abs) -> AfterValidator:
    """Return a validator for a stated maximum, past which input is not wrong but too large."""

    def check(value: Any) -> Any:
        if value is not None and measure(value) > limit:
            raise TooLargeError(f"must be at most {limit:,.0f}, not {Decimal(measure(value)):,.8g}")
        return value

    return AfterValidator(check)


def check_whole(name: str, value: Any, least: int, most: float = math.inf) -> None:
    """Raise ``InputError`` unless an argument is a whole number from ``least`` to ``most``."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        end = f" to {most:,}" if most < math.inf else ""
        raise InputError(f"{name} must be a whole number from {least:,}{end}, not {value!r}")


def normalized(name: str, probabilities: Sequence[float]) -> Floats:
    """Return probabilities that sum to exactly 1, or raise ``InputError`` if they are far from that."""
    total = sum(probabilities)
    if abs(total - 1) > 1e-6:
        raise InputError(f"{name} must sum to 1, not {total:.8g}")
    return np.array(probabilities) / total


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
        except RecursionError:
            raise InputError("the tables are nested too deeply") from None


def _explain(error: ValidationError) -> InputError:
    fault = error.errors()[0]
    place = ".".join(str(part) for part in fault["loc"])
    cause = fault.get("ctx", {}).get("error")
    if fault["type"] == "missing":
        return InputError(f"{place} is missing")
    if cause is None:
        cause = f"{fault['msg'].replace('Input should', 'must')}, not {reprlib.repr(fault['input'])}"
    message = f"{place}: {cause}" if place else str(cause)
    if isinstance(cause, InputError):
        return type(cause)(message)
    return InputError(message)
