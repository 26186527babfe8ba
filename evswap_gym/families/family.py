"""A family: the stations that ``EVSwapFamily-v0`` draws from, and that a suite is scored on."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from evswap_gym.errors import InputError, error_context, unknown
from evswap_gym.families import generator
from evswap_gym.loading import ScenarioLike, load_scenario, read_document, scenario_names
from evswap_gym.model.piecewise import SAME_TIME, Piecewise
from evswap_gym.model.scenario import Scenario
from evswap_gym.model.schedules import Series

FAMILY_NAMES = ("train", "validation", "test", "shifted")
STORED = Path(__file__).parent / "suites"
STREAMS = {"train": 0, "validation": 1, "test": 2, "shifted": 3}
_SIZES = {"train": 2**40, "validation": 200}


@dataclass(frozen=True)
class Member:
    name: str
    scenario: Scenario
    group: str | None = None


@dataclass(frozen=True)
class Family:
    """``size`` stations: the ``listed`` ones, or else the first of the generator's ``stream``."""

    name: str
    size: int
    listed: tuple[Member, ...] = ()
    stream: int = 0

    def __deepcopy__(self, memo: object) -> "Family":
        return self

    def member(self, number: int) -> Member:
        if self.listed:
            return self.listed[number]
        return Member(f"{self.name}-{number}", Scenario.parse(generator.draw(np.array([number]), self.stream).keys(0)))

    def check_finite(self) -> None:
        if self.size > 100_000:
            raise InputError(f"{self.name!r} has no end; take 'validation', 'test', 'shifted' or a folder")

    def members(self) -> list[Member]:
        self.check_finite()
        return [self.member(number) for number in range(self.size)]

    def keys(self) -> dict[str, Any]:
        """Arguments of ``load_family`` that JSON can hold, and that name no file."""
        if self.name in FAMILY_NAMES:
            return {"family": self.name, "num_stations": self.size}
        return {"family": [member.scenario.to_dict() for member in self.listed]}


FamilyLike = Family | ScenarioLike | Sequence[ScenarioLike]


def load_family(family: FamilyLike, num_stations: int | None = None, window_hours: float | None = None) -> Family:
    """From a name, a list or folder of scenarios, or one long scenario that is cut into windows."""
    if window_hours is None:
        found = _whole(family)
    else:
        found = _windows(family, window_hours)
    if num_stations is None:
        return found
    if isinstance(num_stations, bool) or not isinstance(num_stations, int | np.integer) or num_stations < 1:
        raise InputError(f"num_stations must be a whole number from 1, not {num_stations!r}")
    if num_stations > found.size:
        raise InputError(f"num_stations is {num_stations:,}, but {found.name} has only {found.size:,} stations")
    return Family(found.name, int(num_stations), found.listed[:num_stations], found.stream)


def _listed(name: str, members: Sequence[Member]) -> Family:
    if not members:
        raise InputError(f"{name} holds no scenario")
    return Family(name, len(members), tuple(members))


def _whole(family: Any) -> Family:
    if isinstance(family, Family):
        return family
    if isinstance(family, list | tuple):
        return _listed("the list", [_member(each, f"station {place}") for place, each in enumerate(family)])
    if isinstance(family, str) and family in FAMILY_NAMES:
        if family in _SIZES:
            return Family(family, _SIZES[family], stream=STREAMS[family])
        return _stored(family)
    if isinstance(family, str | os.PathLike) and Path(family).is_dir():
        files = [each for each in Path(family).iterdir() if each.suffix.lower() in (".toml", ".json")]
        members = [_member(each, each.stem) for each in sorted(files) if not each.name.startswith(".")]
        return _listed(f"{Path(family).resolve().name}/", members)
    if isinstance(family, str) and family not in scenario_names() and not Path(family).exists():
        raise unknown("family or folder", family, FAMILY_NAMES)
    return _listed("the list", [_member(family, "station 0")])


def _member(source: ScenarioLike, otherwise: str) -> Member:
    if isinstance(source, str | os.PathLike):
        return Member(Path(source).stem, load_scenario(source))
    with error_context(otherwise):
        return Member(otherwise, load_scenario(source))


@cache
def _stored(name: str) -> Family:
    groups = read_document(STORED / f"{name}.json")
    scenarios = [(group, Scenario.parse(keys)) for group, stations in groups.items() for keys in stations]
    members = [
        Member(f"{name}-{number}", scenario, group if len(groups) > 1 else None)
        for number, (group, scenario) in enumerate(scenarios)
    ]
    return _listed(name, members)


def _windows(source: Any, hours: float) -> Family:
    """A station for each local midnight from which ``hours`` fit into the horizon."""
    if isinstance(source, list | tuple | Family) or (isinstance(source, str) and source in FAMILY_NAMES):
        raise InputError("window_hours cuts one long scenario, so give that as the family")
    whole = load_scenario(source)
    if isinstance(hours, bool) or not isinstance(hours, int | float) or not 0 < hours <= whole.horizon_hours:
        raise InputError(f"window_hours must lie between 0 and the horizon of {whole.horizon_hours:g} h, not {hours!r}")
    clock = whole.clock()
    members = []
    tables = {key: schedule.tabulate(clock) for key, schedule in whole.schedules.items()}
    for begin in clock.midnights():
        if begin + hours <= whole.horizon_hours + SAME_TIME:
            cut = {
                key: Series.of(Piecewise.from_starts(table.edges[:-1] - begin, table.values, hours))
                for key, table in tables.items()
            }
            if whole.start:
                start = {"start": clock.moment(begin) if whole.timezone else clock.label(begin)}
            else:
                start = {}
            members.append(Member(clock.label(begin), load_scenario(whole, horizon_hours=hours, **cut, **start)))
    return _listed(f"windows of {hours:g} h from midnight", members)


def obstacle(scenario: Scenario) -> str | None:
    """Why the family's observation cannot describe this station, if so."""
    causes = {
        f"its charging is {scenario.charging.kind}": len(scenario.charging.to_phases(scenario.step_hours)) > 1,
        "it has grid dispatch": scenario.dispatch == "grid",
        "it has regimes": scenario.regimes is not None,
        "it has a power limit": scenario.power_limit is not None,
        "it has a final_charge_cost": scenario.final_charge_cost > 0,
    }
    found = next((cause for cause, holds in causes.items() if holds), None)
    return found and (
        "EVSwapFamily-v0 is for exponential charging in continuous time, with known prices and no limit or "
        f"final cost, but {found}"
    )
