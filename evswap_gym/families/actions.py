"""The action map of ``EVSwapFamily-v0``: one action space for stations of all sizes."""

from typing import Any

import numpy as np
from gymnasium import spaces

from evswap_gym.base.arrays import Ints
from evswap_gym.errors import InputError
from evswap_gym.simulation.dispatch import power_space, powered_chargers, whole_actions
from evswap_gym.simulation.task import ActionMap

OFFSETS = (-(10**5), -4, -2, -1, 0, 1, 2, 10**5)
"""In threshold mode, charging goes on while more batteries are depleted than now plus this offset.

The ends mean "on" and "off". A threshold far from the present stock acts as one of those, so a learner has few actions
to tell apart at any size.
"""
SHARES = 20
"""In chargers mode, action a runs a / 20 of the chargers."""
_BATTERIES_PER_OFFSET = 50
"""Offsets are doubled from this many batteries on, and so forth, because more happens in a step."""
_OFFSETS = np.array(OFFSETS)
_COUNTS = {"threshold": len(OFFSETS), "chargers": SHARES + 1, "power": 0}


class FamilyActions(ActionMap):
    """Thresholds relative to the present stock, or shares of the chargers."""

    def __init__(self, mode: str) -> None:
        if mode not in _COUNTS:
            raise InputError(f"a family's action mode is 'threshold', 'chargers' or 'power', not {mode!r}")
        self.mode = mode
        self.count = _COUNTS[mode]

    def space(self) -> spaces.Space[Any]:
        if self.mode == "power":
            return power_space()
        return spaces.Discrete(self.count)

    def rules(self, actions: Any, steps: Any, depleted: Any, batteries: Any, chargers: Any) -> Ints:
        if self.mode == "power":
            return powered_chargers(actions, chargers)
        chosen = whole_actions(actions, self.count, self.mode)
        if self.mode == "chargers":
            return np.asarray(_share(chosen, chargers))
        return np.minimum(np.maximum(_threshold(_OFFSETS[chosen], depleted, batteries), 0), batteries)

    def rule(self, action: int, depleted: int, batteries: int, chargers: int) -> int:
        if self.mode == "chargers":
            return int(_share(action, chargers))
        threshold: int = _threshold(OFFSETS[action], depleted, batteries)
        if threshold < 0:
            return 0
        if threshold > batteries:
            return batteries
        return threshold


def _share(action: Any, chargers: Any) -> Any:
    return (action * chargers + SHARES // 2) // SHARES


def _threshold(offset: Any, depleted: Any, batteries: Any) -> Any:
    return depleted + offset * (1 + batteries // _BATTERIES_PER_OFFSET)
