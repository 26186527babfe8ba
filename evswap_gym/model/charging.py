"""Charging-time distributions. Each reduces to ``Phases``, which is all that the rest of the code sees."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import gcd, lcm
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from evswap_gym.base.arrays import Floats, Ints
from evswap_gym.base.limits import MAX_CHARGING_STEPS, MAX_PHASES
from evswap_gym.base.validation import (
    Count,
    NonNegative,
    Number,
    Positive,
    Validated,
    at_most,
    in_lower_case,
    normalized,
)
from evswap_gym.errors import InputError, TooLargeError, unknown

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Phases:
    """A charge as a walk over J phases, which moves only while the battery is on a charger.

    ``initial`` (J) is the paper's α. ``rates`` (J, J) is the sub-generator, per hour.
    """

    initial: Floats
    rates: Floats

    def __len__(self) -> int:
        return len(self.initial)

    @cached_property
    def leave_rates(self) -> Floats:
        return -np.diag(self.rates)

    @cached_property
    def move_rates(self) -> Floats:
        """ν, of shape (J, J + 1): the rate to each other phase and, in the last column, to "ready"."""
        finish = -self.rates.sum(axis=1)
        finish[finish < _ROUNDING * self.leave_rates] = 0.0
        return np.column_stack([self.rates + np.diag(self.leave_rates), finish])

    @cached_property
    def hours_left(self) -> Floats:
        """The expected charging time that remains in each phase."""
        return np.linalg.solve(-self.rates, np.ones(len(self)))

    @cached_property
    def priority(self) -> Ints:
        """The phases by least time left, ties to the lower phase."""
        return np.argsort(np.round(np.log(self.hours_left), 10), kind="stable")

    @property
    def mean_hours(self) -> float:
        return float(self.initial @ self.hours_left)

    @property
    def moves_per_charge(self) -> float:
        return float(self.initial @ np.linalg.solve(-self.rates, self.leave_rates))

    def step_probabilities(self, step_hours: float) -> Floats:
        """Return where a battery stands after one grid step on a charger, of shape (J, J + 1)."""
        moving = self.leave_rates * step_hours
        moving = np.where(moving > 1 - 1e-6, 1.0, moving)
        probabilities = self.move_rates * (moving / self.move_rates.sum(axis=1))[:, None]
        probabilities[np.diag_indices(len(self))] = 1 - moving
        return probabilities


class ChargingDistribution(Validated):
    """The distribution of the time that a battery needs on a charger."""

    kind: str
    needs_grid: ClassVar[bool] = False

    @abstractmethod
    def to_phases(self, step_hours: float) -> Phases:
        """Return it as a phase-type distribution. A discrete one has a phase for each step."""


class Exponential(ChargingDistribution):
    """The paper's memoryless charging time."""

    kind: Literal["exponential"] = "exponential"
    mean_hours: Positive

    def to_phases(self, step_hours: float) -> Phases:
        return Phases(np.ones(1), np.array([[-1 / self.mean_hours]]))


class Erlang(ChargingDistribution):
    """A number of exponential phases in a row, with one rate."""

    kind: Literal["erlang"] = "erlang"
    phases: Annotated[Count, at_most(MAX_PHASES)]
    mean_hours: Positive

    def to_phases(self, step_hours: float) -> Phases:
        count = self.phases
        return Phases(np.eye(count)[0], (np.eye(count, k=1) - np.eye(count)) * count / self.mean_hours)


class Hyperexponential(ChargingDistribution):
    """Given branch by branch, or by mean and SCV with the balanced means of section 6.3.2."""

    kind: Literal["hyperexponential"] = "hyperexponential"
    probabilities: Annotated[tuple[NonNegative, ...] | None, at_most(MAX_PHASES, len)] = None
    means_hours: tuple[Positive, ...] | None = None
    mean_hours: Positive | None = None
    scv: Positive | None = Field(None, ge=1, le=1e6)

    def to_phases(self, step_hours: float) -> Phases:
        by_branch = (self.probabilities, self.means_hours)
        by_moments = (self.mean_hours, self.scv)
        if self.probabilities and self.means_hours and by_moments == (None, None):
            if len(self.probabilities) != len(self.means_hours):
                raise InputError("probabilities and means_hours must be equally long")
            return Phases(normalized("probabilities", self.probabilities), -np.diag(1 / np.array(self.means_hours)))
        if self.mean_hours and self.scv and by_branch == (None, None):
            spread = np.sqrt((self.scv - 1) / (self.scv + 1))
            shares = np.array([1 + spread, 1 - spread]) / 2
            return Phases(shares, -np.diag(2 * shares / self.mean_hours))
        raise InputError("give either probabilities and means_hours, or mean_hours and scv")


class PhaseType(ChargingDistribution):
    """Any phase-type distribution, by its initial probabilities and its rates."""

    kind: Literal["phase_type"] = "phase_type"
    initial: Annotated[tuple[NonNegative, ...], Field(min_length=1), at_most(MAX_PHASES, len)]
    rates: tuple[tuple[Number, ...], ...]

    @model_validator(mode="after")
    def _is_square(self) -> Self:
        count = len(self.initial)
        if len(self.rates) != count or any(len(row) != count for row in self.rates):
            raise ValueError(f"rates must be {count} by {count}, like initial")
        return self

    def to_phases(self, step_hours: float) -> Phases:
        phases = Phases(normalized("initial", self.initial), np.array(self.rates))
        if np.any(phases.leave_rates <= 0) or np.any(phases.move_rates < 0):
            raise InputError("rates must be negative on the diagonal, and nowhere else")
        if np.any(phases.rates.sum(axis=1) > _ROUNDING * phases.leave_rates):
            raise InputError("each row of rates must sum to 0 or less")
        finishes = phases.move_rates[:, -1] > 0
        for _ in range(len(phases)):
            finishes |= phases.move_rates[:, :-1] @ finishes > 0
        if not finishes.all():
            raise InputError(f"rates: a battery in phase {np.argmin(finishes) + 1} would never finish")
        return phases


def _countdown(hours: Sequence[float], shares: Floats, step_hours: float) -> Phases:
    """Phase j holds the batteries with j + 1 steps left."""
    exact = np.array(hours) / step_hours
    if exact.max() > MAX_CHARGING_STEPS + 0.5:
        raise TooLargeError(f"{max(hours):g} h is {exact.max():,.0f} steps; the limit is {MAX_CHARGING_STEPS:,}")
    steps = np.rint(exact).astype(int)
    off_grid = (np.abs(exact - steps) > 1e-6 * exact) | (steps == 0)
    if off_grid.any():
        fractions = [Fraction(time).limit_denominator(10**6) for time in hours]
        common = gcd(*(time.numerator for time in fractions)) / lcm(*(time.denominator for time in fractions))
        fits = common / max(1, np.ceil(common / step_hours))
        workable = fits * MAX_CHARGING_STEPS >= max(hours)
        raise InputError(
            f"{hours[int(np.argmax(off_grid))]:g} h is not a whole number of {step_hours:g} h steps; "
            + (f"step_hours = {fits:.10g} would work" if workable else "round the times to multiples of the step")
        )
    count = int(steps.max())
    return Phases(
        np.bincount(steps - 1, shares, count).astype(float), (np.eye(count, k=-1) - np.eye(count)) / step_hours
    )


class Discrete(ChargingDistribution):
    """A few fixed times, each with its probability."""

    kind: Literal["discrete"] = "discrete"
    needs_grid: ClassVar[bool] = True
    hours: tuple[Positive, ...] = Field(min_length=1)
    probabilities: tuple[NonNegative, ...]

    def to_phases(self, step_hours: float) -> Phases:
        if len(self.hours) != len(self.probabilities):
            raise InputError("hours and probabilities must be equally long")
        return _countdown(self.hours, normalized("probabilities", self.probabilities), step_hours)


class Bimodal(ChargingDistribution):
    """Section 6.3.3: half the mean with probability 4c / (4c + 1), else (2c + 1) times the mean."""

    kind: Literal["bimodal"] = "bimodal"
    needs_grid: ClassVar[bool] = True
    mean_hours: Positive
    scv: Positive

    @property
    def hours(self) -> tuple[float, float]:
        return self.mean_hours / 2, (2 * self.scv + 1) * self.mean_hours

    @property
    def probabilities(self) -> Floats:
        return np.array([4 * self.scv, 1]) / (4 * self.scv + 1)

    def to_phases(self, step_hours: float) -> Phases:
        return _countdown(self.hours, self.probabilities, step_hours)


_DISTRIBUTIONS: dict[str, type[ChargingDistribution]] = {
    "exponential": Exponential,
    "erlang": Erlang,
    "hyperexponential": Hyperexponential,
    "phase_type": PhaseType,
    "bimodal": Bimodal,
    "discrete": Discrete,
}


def parse_distribution(spec: Any) -> ChargingDistribution:
    """Return the distribution that a ``[charging]`` table describes."""
    if isinstance(spec, ChargingDistribution):
        return spec
    if not isinstance(spec, Mapping) or not isinstance(spec.get("kind"), str):
        raise InputError('give a table with a kind, such as kind = "exponential"')
    kind = in_lower_case(spec["kind"])
    if kind not in _DISTRIBUTIONS:
        raise unknown("kind", spec["kind"], [*_DISTRIBUTIONS, "fit"])
    return _DISTRIBUTIONS[kind].model_validate({**spec, "kind": kind})
