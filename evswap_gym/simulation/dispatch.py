"""Action modes, as tables of dispatch rules. The simulator and the exact solvers read the same table."""

from dataclasses import dataclass

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from evswap_gym.base.arrays import Ints
from evswap_gym.base.maxima import MAX_MASK_PHASES
from evswap_gym.errors import InputError, unknown
from evswap_gym.simulation import events
from evswap_gym.simulation.station import Station

ACTION_MODES = ("chargers", "threshold", "phases")


@dataclass(frozen=True, eq=False)
class Dispatch:
    """One rule for each action. ``on`` runs all the chargers possible, and ``off`` none.

    A rule is a row: the most chargers to run, the fewest depleted batteries at which to run any,
    and a bit for each phase that is held back. Chargers go to phases in the order of ``priority``.
    """

    mode: str
    rules: Ints
    priority: Ints
    on: int
    off: int

    @classmethod
    def of(cls, station: Station, mode: str) -> "Dispatch":
        batteries, chargers, phases = station.batteries, station.chargers, len(station.phases)
        if mode == "chargers":
            rules, on, off = [(most, 0, 0) for most in range(chargers + 1)], chargers, 0
        elif mode == "threshold":
            rules, on, off = [(chargers, below + 1, 0) for below in range(batteries + 1)], 0, batteries
        elif mode == "phases":
            if phases > MAX_MASK_PHASES:
                raise InputError(
                    f'action mode "phases" takes at most {MAX_MASK_PHASES} phases, and this charging law '
                    f'has {phases}; use "chargers" or "threshold"'
                )
            on, off = 2**phases - 1, 0
            rules = [(chargers, 0, on ^ chosen) for chosen in range(on + 1)]
        else:
            raise unknown("action mode", mode, ACTION_MODES)
        return cls(mode, np.array(rules, dtype=np.int64), station.phases.priority, on, off)

    def __len__(self) -> int:
        return len(self.rules)

    def space(self) -> spaces.Discrete:
        return spaces.Discrete(len(self))

    def allocate(self, counts: Ints, action: int) -> Ints:
        """Chargers per phase, (states, J), for the depleted batteries per phase in ``counts``."""
        return events.allocate_all(counts, self.rules, self.priority, action)

    def checked(self, actions: ArrayLike) -> Ints:
        """The actions as a fresh integer array. Kernels index with them unchecked."""
        given = np.asarray(actions)
        if given.dtype.kind not in "iu":
            raise self.refusal(given.flat[0] if given.size else actions)
        if given.size and not (given.min() >= 0 and given.max() < len(self)):
            raise self.refusal(given[(given < 0) | (given >= len(self))].flat[0])
        return given.astype(np.int64)

    def refusal(self, action: object) -> InputError:
        action = action.item() if isinstance(action, np.generic) else action
        return InputError(
            f"action {action!r} is out of range: in {self.mode!r} mode it must be an integer from 0 to {len(self) - 1}"
        )
