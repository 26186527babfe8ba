"""A tariff's charges beyond the price: on the highest power, and on the tiers of a month's energy."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from evswap_gym.base.arrays import Bools, Floats
from evswap_gym.base.limits import MAX_MONEY
from evswap_gym.base.validation import Count, NonNegative, Number, Validated, at_most, in_lower_case
from evswap_gym.errors import InputError

WEEK_MINUTES = 7 * 1440
_Rate = Annotated[Number, at_most(MAX_MONEY)]


def _minutes(span: str) -> list[int]:
    return [int(hour) * 60 + int(minute) for hour, minute in re.findall(r"(\d+):(\d+)", span)]


def _spans(spans: Any) -> Any:
    if isinstance(spans, str):
        spans = [spans]
    time = r"(([01]?\d|2[0-3]):[0-5]\d|24:00)"
    if isinstance(spans, list | tuple):
        for span in spans:
            is_a_span = isinstance(span, str) and re.fullmatch(f"{time} ?- ?{time}", span)
            if not is_a_span or len(set(_minutes(span))) < 2:
                raise ValueError(f'{span!r} is not a span of the day such as "16:00-21:00"')
    return spans


class Times(Validated):
    """Some months, kinds of day and hours. A span may wrap over midnight."""

    months: tuple[Annotated[Count, Field(le=12)], ...] | None = None
    days: Literal["all", "weekdays", "weekends"] = "all"
    hours: Annotated[tuple[str, ...], BeforeValidator(_spans)] = ("00:00-24:00",)

    def week(self, month: int) -> Bools:
        """Return which minutes of a week in that month, from Monday 00:00, are in these times or in any ``also``."""
        minute = np.arange(1440)
        counted = np.zeros((7, 1440), bool)
        days = {"all": slice(7), "weekdays": slice(5), "weekends": slice(5, 7)}[self.days]
        spans = self.hours
        if self.months is not None and month not in self.months:
            spans = ()
        for start, end in map(_minutes, spans):
            counted[days] |= (minute >= start) & (minute < end) if start < end else (minute >= start) | (minute < end)
        return np.any([counted.ravel(), *(times.week(month) for times in getattr(self, "also", ()))], axis=0)


def _check_rising(ends: Sequence[float | None], key: str) -> None:
    known = [end for end in ends if end is not None]
    if known != list(ends[:-1]) or known != sorted(set(known)):
        raise InputError(f"each tier but the last needs an {key} above that of the tier before, and the last has none")


def _in_each_tier(amount: Any, ends: Sequence[Any]) -> list[Any]:
    """Return how much of an amount falls in each tier. The last has no end, and none ends before an earlier one."""
    parts = []
    start = 0.0
    for end in [*ends[:-1], np.inf]:
        end = np.maximum(end, start)
        parts.append(np.clip(amount, start, end) - start)
        start = end
    return parts


class DemandTier(Validated):
    """The rate for each kW of the peak above the earlier tiers, up to ``up_to_kw``."""

    up_to_kw: NonNegative | None = None
    per_kw: _Rate


class PeakCharge(Times):
    """One ``[[peak_charges]]`` table: a charge on a month's highest power in its own times and those of ``also``."""

    name: str | None = None
    per_kw: Annotated[Number | None, at_most(MAX_MONEY)] = None
    """A tariff may lack it, or give one below 0. That stops a bill, and nothing else."""
    also: tuple[Times, ...] = ()
    from_tariff: bool = False
    """Whether it came with the price file, and goes if the price is replaced."""
    tiers: Annotated[tuple[DemandTier, ...], Field(min_length=1)] | None = None
    daily: bool | None = None
    """Whether the rates are for each day of the month."""
    per: Annotated[Literal["month", "year"] | None, BeforeValidator(in_lower_case)] = None
    """Whose peak it is on. The default is the month's."""

    @model_validator(mode="after")
    def _has_one_rate(self) -> Self:
        if self.tiers and self.per_kw is not None:
            raise InputError("give per_kw or tiers, not both")
        ends = [tier.up_to_kw for tier in self.tiers or ()]
        if ends:
            _check_rising(ends, "up_to_kw")
        return self

    def cost(self, peak_kw: Floats, days: float, share: float) -> Floats:
        """Return the charge on each of these peaks for so many days, which are this share of its month or year."""
        tiers = self.tiers or (DemandTier(per_kw=self.per_kw or 0.0),)
        parts = _in_each_tier(peak_kw, [tier.up_to_kw for tier in tiers])
        cost: Floats = np.array([tier.per_kw for tier in tiers]) @ np.array(parts)
        if self.daily:
            return cost * days
        return cost * share


class EnergyTier(Validated):
    """What is added to the price of each kWh above the earlier tiers, up to this tier's end."""

    up_to_kwh: NonNegative | None = None
    up_to_kwh_per_day: NonNegative | None = None
    up_to_kwh_per_kw: NonNegative | None = None
    within_kwh_per_kw: NonNegative | None = None
    """The end of a block that holds this tier, which cuts it short if that comes first."""
    add_per_kwh: _Rate

    @property
    def ends(self) -> list[float]:
        """The ends that it gives, of which there must be one, or in the last tier none."""
        return [end for end in (self.up_to_kwh, self.up_to_kwh_per_day, self.up_to_kwh_per_kw) if end is not None]

    def end_kwh(self, peak_kw: Any, days: float, share: float) -> Any:
        """Return the energy at which it ends in so many days, which are this share of the month."""
        end = ((self.up_to_kwh or 0) + (self.up_to_kwh_per_kw or 0) * peak_kw) * share
        end += (self.up_to_kwh_per_day or 0) * days
        if self.within_kwh_per_kw is None:
            return end
        return np.minimum(end, self.within_kwh_per_kw * peak_kw * share)


class EnergyTiers(Times):
    """One ``[[energy_tiers]]`` table. The month's whole energy sets the tiers, and these times pay them pro rata."""

    tiers: tuple[EnergyTier, ...] = Field(min_length=1)
    also: tuple[Times, ...] = ()

    @model_validator(mode="after")
    def _tiers_end(self) -> Self:
        *earlier, last = self.tiers
        if last.ends or last.within_kwh_per_kw is not None or any(len(tier.ends) != 1 for tier in earlier):
            raise InputError(
                "each tier but the last needs one of up_to_kwh, up_to_kwh_per_day and up_to_kwh_per_kw, "
                "and the last has none"
            )
        outside_blocks = [tier for tier in earlier if tier.within_kwh_per_kw is None]
        for key in ("up_to_kwh", "up_to_kwh_per_day", "up_to_kwh_per_kw"):
            ends = [getattr(tier, key) for tier in outside_blocks if getattr(tier, key) is not None]
            _check_rising([*ends, None], key)
        return self

    @property
    def depends_on_peak(self) -> bool:
        """Whether a tier's end is measured against the month's peak."""
        return any(tier.up_to_kwh_per_kw or tier.within_kwh_per_kw for tier in self.tiers)

    def added_cost(self, month_kwh: Any, peak_kw: Any, days: float, share: float) -> Any:
        """Return what the tiers would add if all of the month's energy were in these times."""
        parts = _in_each_tier(month_kwh, [tier.end_kwh(peak_kw, days, share) for tier in self.tiers])
        return sum(tier.add_per_kwh * part for tier, part in zip(self.tiers, parts, strict=True))


class TariffFacts(Validated):
    """What a tariff says of itself, beyond its rates. A bill holds the station against it."""

    left_out: tuple[str, ...] = ()
    """The charges that it has, and that are not modelled."""
    ended: str | None = None
    covers_only: Literal["delivery", "energy"] | None = None
    least_kw: Number | None = None
    most_kw: Number | None = None
    least_kwh: Number | None = None
    most_kwh: Number | None = None
    price_tier: Count | None = None
    """The energy tier whose rates are the scenario's price."""
    cycle_hours: Number | None = None
    """After how long its price repeats within the horizon's months: a day, or a week."""
