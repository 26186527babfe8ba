"""The actions of ``EVSwapFamily-v0``: one space for all sizes, mapped to each station's own dispatch rules."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from evswap_gym.base.arrays import Ints
from evswap_gym.errors import InputError
from evswap_gym.simulation.dispatch import power_space, powered_chargers, whole_actions

OFFSETS = (-(10**5), -4, -2, -1, 0, 1, 2, 10**5)
"""In threshold mode, charging goes on while more are depleted than now plus this. The ends are "on" and "off".
A level far from the present one acts as either, so a learner has few actions to tell apart at any size."""
SHARES = 20
"""In chargers mode, action a runs a / 20 of the chargers."""
_BATTERIES_PER_OFFSET = 50
"""Offsets are doubled from this many batteries on, and so forth, as more happens in a step."""
_OFFSETS = np.array(OFFSETS)


@dataclass(frozen=True)
class Controls:
    mode: str

    def __post_init__(self) -> None:
        if self.mode not in ("threshold", "chargers", "power"):
            raise InputError(f"a family's action mode is 'threshold', 'chargers' or 'power', not {self.mode!r}")

    def __len__(self) -> int:
        return {"threshold": len(OFFSETS), "chargers": SHARES + 1, "power": 0}[self.mode]

    def space(self) -> spaces.Space[Any]:
        if len(self):
            return spaces.Discrete(len(self))
        return power_space()

    def rules(self, actions: Any, depleted: Ints, batteries: Any, chargers: Any) -> Ints:
        """The actions of ``EVSwap-v0`` in this mode that these stand for; in power mode, the numbers of chargers."""
        if self.mode == "power":
            return powered_chargers(actions, chargers)
        chosen = whole_actions(actions, len(self), self.mode)
        if self.mode == "chargers":
            return np.asarray(_share(chosen, chargers))
        return np.minimum(np.maximum(_level(_OFFSETS[chosen], depleted, batteries), 0), batteries)

    def rule(self, action: int, depleted: int, batteries: int, chargers: int) -> int:
        """``rules`` for one action that is in range, without NumPy's cost for each call."""
        if self.mode == "chargers":
            return int(_share(action, chargers))
        level: int = _level(OFFSETS[action], depleted, batteries)
        if level < 0:
            return 0
        if level > batteries:
            return batteries
        return level


def _share(action: Any, chargers: Any) -> Any:
    return (action * chargers + SHARES // 2) // SHARES


def _level(offset: Any, depleted: Any, batteries: Any) -> Any:
    return depleted + offset * (1 + batteries // _BATTERIES_PER_OFFSET)
