"""A family: the stations that ``EVSwapFamily-v0`` draws from, and that a suite is scored on."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from evswap_gym.base.arrays import NeverCopied
from evswap_gym.base.limits import MAX_FAMILY_STEPS
from evswap_gym.base.validation import check_whole
from evswap_gym.errors import InputError, TooLargeError, error_context, unknown
from evswap_gym.families import generator
from evswap_gym.loading import ScenarioLike, load_one_station, load_scenario
from evswap_gym.loading.documents import network_names, read_document, scenario_names
from evswap_gym.model.network import model_keys
from evswap_gym.model.piecewise import SAME_TIME, Piecewise
from evswap_gym.model.scenario import Scenario, why_not_exponential
from evswap_gym.model.schedules import Series

FAMILY_NAMES = ("train", "validation", "test", "shifted")
STORED = Path(__file__).parent / "suites"
STREAMS = {"train": 0, "validation": 1, "test": 2, "shifted": 3}
_SIZES = {"train": 2**40, "validation": 200}


@dataclass(frozen=True)
class Member:
    """One station of a family, with its name and the name of its group, if it has one."""

    name: str
    scenario: Scenario
    group: str | None = None


@dataclass(frozen=True)
class Family(NeverCopied):
    """A numbered set of stations. Make one with ``load_family``.

    Attributes:
        name: What reports call it.
        size: The number of its stations.
        listed: Its stations, if they were given. Otherwise the generator makes them.
        stream: The generator's random stream.
        start: The number of its first station.
    """

    name: str
    size: int
    listed: tuple[Member, ...] = ()
    stream: int = 0
    start: int = 0

    @property
    def numbers(self) -> range:
        """The numbers of its stations."""
        return range(self.start, self.start + self.size)

    def member(self, number: int) -> Member:
        """Return one station.

        Args:
            number: One of ``numbers``.
        """
        if self.listed:
            return self.listed[number - self.start]
        keys = generator.generate(np.array([number]), self.stream).keys(0)
        return Member(f"{self.name}-{number}", Scenario.parse(keys))

    def check_finite(self) -> None:
        """Raise ``InputError`` if there are too many stations to score."""
        if self.size > 100_000:
            raise InputError(
                f"{self.name!r} has no end; keep to some of its stations with num_stations (--num-stations), "
                "or take 'validation', 'test', 'shifted' or a folder"
            )

    def members(self) -> list[Member]:
        """Return all its stations."""
        self.check_finite()
        return [self.member(number) for number in self.numbers]

    def env_arguments(self) -> dict[str, Any]:
        """Return the arguments of ``load_family`` for it, as plain JSON values that name no file."""
        if self.name not in FAMILY_NAMES:
            return {"family": [model_keys(member.scenario) for member in self.listed]}
        arguments = {"family": self.name, "num_stations": self.size}
        if self.start:
            arguments["start_station"] = self.start
        return arguments


FamilyLike = Family | ScenarioLike | Sequence[ScenarioLike]


def load_family(
    family: FamilyLike,
    num_stations: int | None = None,
    window_hours: float | None = None,
    start_station: int = 0,
) -> Family:
    """Return a family of stations.

    Args:
        family: "train", "validation", "test" or "shifted", or a list or folder of scenarios. With ``window_hours``
            it is one long scenario.
        num_stations: How many stations to keep. By default they are all kept.
        window_hours: The length of the stations that a long scenario is cut into, one from each local midnight.
        start_station: The number of the first station to keep. Ranges that do not overlap share no station.

    Returns:
        The family, which every function that takes a family or a suite accepts.

    Raises:
        InputError: The family is unknown, or has too few stations.
    """
    if window_hours is None:
        whole = _whole(family)
    else:
        whole = _windows(family, window_hours)
    check_whole("start_station", start_station, least=0)
    available = whole.size - int(start_station)
    if available < 1:
        raise InputError(f"start_station is {start_station:,}, but {whole.name} has only {whole.size:,} stations")
    if num_stations is None:
        num_stations = available
    check_whole("num_stations", num_stations, least=1)
    if num_stations > available:
        after = f" from station {start_station:,} on" if start_station else ""
        raise InputError(f"num_stations is {num_stations:,}, but {whole.name} has only {available:,} stations{after}")
    listed = whole.listed[start_station : start_station + num_stations]
    return Family(whole.name, int(num_stations), listed, whole.stream, whole.start + int(start_station))


def family_of_one(scenario: Scenario) -> Family:
    """Return the family whose only station is this one."""
    return Family("one station", 1, (Member("the station", scenario),))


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
    if isinstance(family, str) and family not in scenario_names() + network_names() and not Path(family).exists():
        raise unknown("family or folder", family, FAMILY_NAMES)
    return _listed("the list", [_member(family, "station 0")])


def _member(source: ScenarioLike, otherwise: str) -> Member:
    if isinstance(source, str | os.PathLike):
        return Member(Path(source).stem, load_one_station(source, "a member of a family or suite"))
    with error_context(otherwise):
        return Member(otherwise, load_one_station(source, "a member of a family or suite"))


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
    """Return a station for each local midnight from which ``hours`` fit into the horizon."""
    if isinstance(source, list | tuple | Family) or (isinstance(source, str) and source in FAMILY_NAMES):
        raise InputError("window_hours cuts one long scenario, so give that as the family")
    whole = load_one_station(source, "window_hours")
    if isinstance(hours, bool) or not isinstance(hours, Real) or not 0 < hours <= whole.horizon_hours:
        raise InputError(f"window_hours must lie between 0 and the horizon of {whole.horizon_hours:g} h, not {hours!r}")
    clock = whole.clock()
    tables = {key: schedule.tabulate(clock) for key, schedule in whole.schedules.items()}
    begins = [begin for begin in clock.midnights() if begin + hours <= whole.horizon_hours + SAME_TIME]
    changes = max(len(table.values) for table in tables.values()) * hours / whole.horizon_hours
    steps = max(hours / whole.step_hours, changes)
    if len(begins) * steps > MAX_FAMILY_STEPS:
        raise TooLargeError(
            f"{len(begins):,} windows of {steps:,.0f} steps or changes each make {len(begins) * steps:,.0f}, and the "
            f"limit is {MAX_FAMILY_STEPS:,}; take a smaller window_hours, or a shorter horizon"
        )
    members = []
    for begin in begins:
        keys: dict[str, Any] = {key: _cut(table, begin, hours) for key, table in tables.items()}
        if whole.start:
            keys["start"] = clock.moment(begin) if whole.timezone else clock.label(begin)
        members.append(Member(clock.label(begin), load_scenario(whole, horizon_hours=hours, **keys)))
    return _listed(f"windows of {hours:g} h from midnight", members)


def _cut(table: Piecewise, begin: float, hours: float) -> Series:
    first, end = np.searchsorted(table.edges[:-1], [begin, begin + hours])
    part = slice(max(first - 1, 0), end + 1)
    return Series.of(Piecewise.from_starts(table.edges[:-1][part] - begin, table.values[part], hours))


def why_not_in_a_family(scenario: Scenario) -> str | None:
    """Return why the family's observation cannot describe this station, or None if it can."""
    cause = why_not_exponential(scenario)
    if cause is None and scenario.power_limit is not None:
        cause = "it has a power limit"
    if cause is None and scenario.final_charge_cost > 0:
        cause = "it has a final_charge_cost"
    if cause is None:
        return None
    return (
        "EVSwapFamily-v0 is for exponential charging in continuous time, with known prices and no limit or "
        f"final cost, but {cause}"
    )
