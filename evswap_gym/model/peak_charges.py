"""A charge for each kW of a calendar month's highest power. Only a bill counts it."""

import re
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from evswap_gym.base.arrays import Bools
from evswap_gym.base.limits import MAX_MONEY
from evswap_gym.base.validation import Count, Number, Validated, at_most

WEEK_MINUTES = 7 * 1440


def _minutes(span: str) -> list[int]:
    return [int(hour) * 60 + int(minute) for hour, minute in re.findall(r"(\d+):(\d+)", span)]


def _spans(value: Any) -> Any:
    if isinstance(value, str):
        spans = [value]
    else:
        spans = value
    time = r"(([01]?\d|2[0-3]):[0-5]\d|24:00)"
    for span in spans if isinstance(spans, list | tuple) else ():
        if not isinstance(span, str) or not re.fullmatch(f"{time} ?- ?{time}", span) or len(set(_minutes(span))) < 2:
            raise ValueError(f'{span!r} is not a span of the day such as "16:00-21:00"')
    return spans


class Times(Validated):
    """Some months, kinds of day and hours. A span may wrap over midnight."""

    months: tuple[Annotated[Count, Field(le=12)], ...] | None = None
    days: Literal["all", "weekdays", "weekends"] = "all"
    hours: Annotated[tuple[str, ...], BeforeValidator(_spans)] = ("00:00-24:00",)

    def week(self, month: int) -> Bools:
        """Each minute of a week in that month, from Monday 00:00."""
        minute = np.arange(1440)
        counted = np.zeros((7, 1440), bool)
        days = {"all": slice(7), "weekdays": slice(5), "weekends": slice(5, 7)}[self.days]
        for start, end in map(_minutes, self.hours if self.months is None or month in self.months else ()):
            counted[days] |= (minute >= start) & (minute < end) if start < end else (minute >= start) | (minute < end)
        return counted.ravel()


class PeakCharge(Times):
    """One ``[[peak_charges]]`` table. It counts in its own times, and in those of ``also``."""

    name: str | None = None
    per_kw: Annotated[Number | None, at_most(MAX_MONEY)] = None
    """A tariff may lack it, or give one below 0. That stops a bill, and nothing else."""
    also: tuple[Times, ...] = ()
    from_tariff: bool = False
    """It came with the price file, and goes if the price is replaced."""

    def week(self, month: int) -> Bools:
        counted: Bools = np.any([super().week(month), *(each.week(month) for each in self.also)], axis=0)
        return counted
