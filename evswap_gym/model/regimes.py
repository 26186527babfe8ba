"""A Markov chain that moves price and demand. The operator sees its state, and cannot foresee the next."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from evswap_gym.base.arrays import Floats
from evswap_gym.base.limits import MAX_REGIMES
from evswap_gym.base.validation import NonNegative, Number, Positive, Validated, at_most, normalized
from evswap_gym.errors import InputError

_Matrix = Annotated[tuple[tuple[NonNegative, ...], ...], at_most(MAX_REGIMES, len)]


@dataclass(frozen=True, eq=False)
class RegimeChain:
    """R regimes as arrays. Known prices are the chain with one."""

    names: tuple[str, ...]
    initial: Floats
    matrices: Floats
    """(1 or 24, R, R): for all day, or for each hour."""
    price_scale: Floats
    price_add: Floats
    demand_scale: Floats

    def __len__(self) -> int:
        return len(self.initial)

    def number(self, regime: int | str) -> int:
        """Return a regime's number, from its number or its name."""
        if regime in self.names:
            return self.names.index(regime)
        if isinstance(regime, int | np.integer) and 0 <= regime < len(self):
            return int(regime)
        raise InputError(f"regime must be 0 to {len(self) - 1} or one of {', '.join(self.names)}, not {regime!r}")


class Regimes(Validated):
    """The ``[regimes]`` table. docs/uncertainty.md describes the keys."""

    transition: _Matrix | None = None
    transition_by_hour: tuple[_Matrix, ...] | None = None
    every_hours: Positive | None = None
    initial: tuple[NonNegative, ...] | None = None
    price_scale: tuple[Number, ...] | None = None
    price_add: tuple[Number, ...] | None = None
    demand_scale: tuple[NonNegative, ...] | None = None
    names: tuple[str, ...] | None = None

    @model_validator(mode="after")
    def _is_a_chain(self) -> Self:
        self.chain()
        return self

    def _matrices(self) -> Floats:
        if (self.transition is None) == (self.transition_by_hour is None):
            raise InputError("give either transition or transition_by_hour")
        named = {"transition": self.transition or ()}
        if self.transition_by_hour is not None:
            if len(self.transition_by_hour) != 24:
                raise InputError(f"transition_by_hour must have 24 matrices, not {len(self.transition_by_hour)}")
            named = {f"transition_by_hour at {hour:02}:00": each for hour, each in enumerate(self.transition_by_hour)}
        count = max(1, len(next(iter(named.values()))))
        matrices = []
        for name, rows in named.items():
            if len(rows) != count or any(len(row) != count for row in rows):
                lengths = ", ".join(dict.fromkeys(str(len(row)) for row in rows)) or "no"
                raise InputError(f"{name} must be {count} by {count}, but has {len(rows)} rows of {lengths} entries")
            matrices.append([normalized(f"row {place} of {name}", row) for place, row in enumerate(rows, 1)])
        return np.array(matrices)

    def chain(self) -> RegimeChain:
        """Return the regimes as arrays."""
        matrices = self._matrices()
        count = matrices.shape[1]
        for key in ("initial", "price_scale", "price_add", "demand_scale", "names"):
            given = getattr(self, key)
            if given is not None and len(given) != count:
                raise InputError(f"{key} must have {count} entries, one for each regime, not {len(given)}")
        if self.names and len(set(self.names)) < count:
            raise InputError("names must all differ")
        return RegimeChain(
            names=self.names or tuple(f"regime {place}" for place in range(count)),
            initial=normalized("initial", self.initial) if self.initial else np.eye(count)[0],
            matrices=matrices,
            price_scale=np.array(self.price_scale or np.ones(count)),
            price_add=np.array(self.price_add or np.zeros(count)),
            demand_scale=np.array(self.demand_scale or np.ones(count)),
        )

    def steps_between_draws(self, step_hours: float) -> int:
        """Return the steps from one draw to the next, or raise ``InputError`` if they are not whole."""
        steps = (self.every_hours or step_hours) / step_hours
        if not 0.5 < steps < 1e12 or abs(steps - round(steps)) > 1e-6 * steps:
            raise InputError(f"every_hours must be a whole number of {step_hours:g} h steps, not {self.every_hours:g}")
        return round(steps)


SINGLE_REGIME = RegimeChain(("regime 0",), np.ones(1), np.ones((1, 1, 1)), np.ones(1), np.zeros(1), np.ones(1))
