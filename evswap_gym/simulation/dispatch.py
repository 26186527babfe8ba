"""Action modes, as tables of dispatch rules. The simulator and the exact solvers read the same table."""

import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from evswap_gym.base.arrays import Ints
from evswap_gym.base.limits import MAX_MASK_PHASES
from evswap_gym.errors import InputError, TooLargeError, unknown
from evswap_gym.simulation.station import Station
from evswap_gym.simulation.task import ActionMap

ACTION_MODES = ("chargers", "threshold", "phases", "power")


def power_space() -> spaces.Box:
    """Return the action space of "power" mode."""
    return spaces.Box(-1.0, 1.0, (1,), np.float32)


def powered_chargers(actions: ArrayLike, chargers: Ints | int) -> Ints:
    """Return the chargers that actions in "power" mode run: -1 runs none, and 1 runs all."""
    given = np.asarray(actions)
    if given.dtype.kind not in "fiu" or np.isnan(given).any():
        raise InputError(f"action {reprlib.repr(given.tolist())}: in 'power' mode each must be a number from -1 to 1")
    return np.rint((np.clip(given.astype(float).ravel(), -1, 1) + 1) / 2 * chargers).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Dispatch(ActionMap):
    """The action map of one station, with a rule for each action.

    A rule is a row of ``table``: the most chargers to run, the fewest depleted batteries at which to run any, and a bit
    for each phase that is held back. Chargers go to phases in the order of ``priority``. The rule ``on`` runs all the
    chargers possible, and ``off`` none.
    """

    mode: str
    table: Ints
    priority: Ints
    on: int
    off: int
    count: int
    actions_are_rules: bool

    @classmethod
    def of(cls, station: Station, mode: str) -> "Dispatch":
        """Return the rules of a station in an action mode."""
        return cls.sized(station.batteries, station.chargers, station.phases.priority, mode)

    @classmethod
    def sized(cls, batteries: int, chargers: int, priority: Ints, mode: str) -> "Dispatch":
        """Return the rules of any station of this size and order of phases."""
        phases = len(priority)
        if mode in ("chargers", "power"):
            rules = [(most, 0, 0) for most in range(chargers + 1)]
            on = chargers
            off = 0
        elif mode == "threshold":
            rules = [(chargers, below + 1, 0) for below in range(batteries + 1)]
            on = 0
            off = batteries
        elif mode == "phases":
            if phases > MAX_MASK_PHASES:
                raise TooLargeError(
                    f'action mode "phases" takes at most {MAX_MASK_PHASES} phases, and this charging distribution '
                    f'has {phases}; use "chargers" or "threshold"'
                )
            on = 2**phases - 1
            off = 0
            rules = [(chargers, 0, on ^ chosen) for chosen in range(on + 1)]
        else:
            raise unknown("action mode", mode, ACTION_MODES)
        count = 0 if mode == "power" else len(rules)
        return cls(mode, np.array(rules, dtype=np.int64), priority, on, off, count, actions_are_rules=count > 0)

    def __len__(self) -> int:
        return len(self.table)

    def space(self) -> spaces.Space[Any]:
        if self.mode == "power":
            return power_space()
        return spaces.Discrete(len(self))

    def as_actions(self, rules: Ints) -> Any:
        """Return the actions that choose these rules."""
        if self.mode == "power":
            return (2 * rules[..., None] / self.on - 1).astype(np.float32)
        return rules

    def allocate(self, counts: Ints, action: int, allowed: int) -> Ints:
        """Chargers per phase, (states, J), for the depleted batteries per phase in ``counts``."""
        most, fewest, held_back = self.table[action].tolist()
        free = np.where(counts.sum(axis=1) >= fewest, min(most, allowed), 0)
        active = np.zeros_like(counts)
        for phase in self.priority.tolist():
            if not held_back >> phase & 1:
                active[:, phase] = np.minimum(counts[:, phase], free)
                free -= active[:, phase]
        return active

    def rules(self, actions: Any, steps: Any, depleted: Any, batteries: Any, chargers: Any) -> Ints:
        if self.mode == "power":
            return powered_chargers(actions, self.on)
        return whole_actions(actions, len(self), self.mode)


def whole_actions(actions: ArrayLike, count: int, mode: str) -> Ints:
    """Return discrete actions as integers, or raise ``InputError`` for one outside the space."""
    given = np.asarray(actions)
    if given.dtype.kind in "iu":
        if not given.size or (given.min() >= 0 and given.max() < count):
            return given.astype(np.int64)
        given = given[(given < 0) | (given >= count)]
    wrong = given.item(0) if given.size else actions
    raise InputError(f"action {wrong!r} is out of range: in {mode!r} mode it must be an integer from 0 to {count - 1}")


def best_action_mode(station: Station) -> str:
    """Return the mode that can come closest to the optimum."""
    if station.on_grid or len(station.phases) > MAX_MASK_PHASES:
        return "chargers"
    if len(station.phases) == 1:
        return "threshold"
    return "phases"
