"""The env ids: the three kinds of env, and the standard tasks that are made of them.

A kind says what the observations and actions mean. A standard task is a kind with its stations and its action mode
fixed, so that a script needs nothing but the id.
"""

from dataclasses import dataclass
from typing import Any

from evswap_gym.errors import InputError, unknown

STATION_ENV = "EVSwap-v0"
FAMILY_ENV = "EVSwapFamily-v0"
NETWORK_ENV = "EVSwapNetwork-v0"
DEFAULT_MODES = {STATION_ENV: "chargers", FAMILY_ENV: "threshold", NETWORK_ENV: "chargers"}
"""The default action mode of each kind of env."""


@dataclass(frozen=True)
class StandardTask:
    """One of the twelve tasks on which learning algorithms are compared.

    Attributes:
        id: The id to give ``gym.make``.
        kind: The id of the env whose observations and actions it has.
        stations: The name of its scenario or its family.
        action_mode: "chargers", or "power" for a continuous twin.
        rule: The simple rule that a learner should beat.
        test_suite: The suite on which a finished agent is scored, if that is not the task's own scenario.
    """

    id: str
    kind: str
    stations: str
    action_mode: str
    rule: str = "base-stock"
    test_suite: str | None = None

    @property
    def env_arguments(self) -> dict[str, Any]:
        """The arguments that make its kind of env play it."""
        key = "family" if self.kind == FAMILY_ENV else "scenario"
        return {key: self.stations, "action_mode": self.action_mode}

    @property
    def scored_on(self) -> str:
        """The name of the scenario or the suite on which a finished agent is scored."""
        return self.test_suite or self.stations

    def conflict(self, argument: str) -> InputError:
        """Return the error for an argument that would change the task."""
        return InputError(
            f"{self.id} is {self.stations!r} in {self.action_mode!r} mode, and {argument} conflicts with that; "
            f"leave it out, or take the env id {self.kind}"
        )

    def checked_mode(self, action_mode: str | None) -> str:
        """Return the task's action mode, or raise ``InputError`` if another one is asked for."""
        if action_mode not in (None, self.action_mode):
            raise self.conflict(f"the action mode {action_mode!r}")
        return self.action_mode


def _tasks(suffix: str, mode: str) -> list[StandardTask]:
    return [
        StandardTask(f"evswap/Premium{suffix}-v0", STATION_ENV, "premium", mode),
        StandardTask(f"evswap/Spiky{suffix}-v0", STATION_ENV, "spiky", mode),
        StandardTask(f"evswap/PhaseType{suffix}-v0", STATION_ENV, "premium-h2", mode),
        StandardTask(f"evswap/Bimodal{suffix}-v0", STATION_ENV, "bimodal", mode),
        StandardTask(f"evswap/Family{suffix}-v0", FAMILY_ENV, "train", mode, test_suite="test"),
        StandardTask(f"evswap/Network{suffix}-v0", NETWORK_ENV, "network-10", mode, rule="uncoordinated"),
    ]


TASKS_BY_ID = {task.id: task for task in [*_tasks("", "chargers"), *_tasks("Continuous", "power")]}
STANDARD_TASKS = tuple(task.id for task in TASKS_BY_ID.values() if task.action_mode == "chargers")
"""The ids of the six standard tasks. Each has a twin with continuous actions, like ``evswap/PremiumContinuous-v0``."""


def parse_env_id(env_id: object) -> tuple[str, StandardTask | None]:
    """Return the kind of env that an id names, and its standard task if it is one. Raise ``InputError`` for others."""
    plain = str(env_id).removeprefix("evswap_gym:")
    if plain in TASKS_BY_ID:
        return TASKS_BY_ID[plain].kind, TASKS_BY_ID[plain]
    if plain not in DEFAULT_MODES:
        raise unknown("env id", env_id, [*DEFAULT_MODES, *TASKS_BY_ID])
    return plain, None
