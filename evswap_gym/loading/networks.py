"""From the keys of a network to a ``Network``."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evswap_gym.base import limits
from evswap_gym.base.context import sharing_results
from evswap_gym.errors import InputError, TooLargeError, error_context, unknown
from evswap_gym.loading.documents import given_keys
from evswap_gym.loading.stations import parse_station, with_overrides
from evswap_gym.model.network import COMMON_KEYS, Network
from evswap_gym.model.scenario import Scenario, names_data, why_not_exponential
from evswap_gym.model.schedules import Schedule

_OF_THE_NETWORK = ("stations", "power_limit")


@sharing_results()
def parse_network(keys: Mapping[str, Any], overrides: Mapping[str, Any], folder: Path) -> Network:
    """Return a network. Top-level keys are the stations' defaults, and ``overrides`` apply to every station."""
    given = {**keys, **overrides}
    for key in given:
        if key not in Scenario.model_fields and key != "stations":
            raise unknown("key", key, [*Scenario.model_fields, "stations"])
    tables = _station_tables(given["stations"])
    if given.get("power_limit") is None:
        raise InputError("a network needs a top-level [power_limit]: the kW that its stations share")
    defaults = {key: value for key, value in keys.items() if key not in _OF_THE_NETWORK}
    changes = {key: value for key, value in overrides.items() if key not in _OF_THE_NETWORK}
    names = _names(tables)
    stations: list[Scenario] = []
    changes_so_far = 0
    for name, table in zip(names, tables, strict=True):
        own = {key: value for key, value in table.items() if key != "name"}
        with error_context(name):
            station = parse_station(with_overrides(defaults | own, changes), folder)
            if cause := why_not_exponential(station):
                if names_data((defaults | own | changes).get("charging")):
                    cause += "; with max_phases = 1, a fit gives exponential charging"
                raise InputError(
                    f"a network's stations need exponential charging, continuous dispatch and no regimes, but {cause}"
                )
        if stations:
            _check_same_clock(names[0], stations[0], name, station)
        elif (steps := len(tables) * station.horizon_hours / station.step_hours) > limits.MAX_STATION_STEPS:
            raise TooLargeError(f"stations × steps is {steps:,.0f}; the limit is {limits.MAX_STATION_STEPS:,}")
        clock = station.clock()
        changes_so_far += sum(len(each.tabulate(clock).values) for each in station.schedules.values())
        if changes_so_far > limits.MAX_NETWORK_CHANGES:
            raise TooLargeError(
                f"the stations' prices and demand change over {limits.MAX_NETWORK_CHANGES:,} times in all; "
                "use coarser schedules, or a shorter horizon"
            )
        stations.append(station)
    return Network(tuple(stations), names, _shared_limit(given["power_limit"], stations[0], folder))


def _station_tables(tables: Any) -> list[Mapping[str, Any]]:
    if not isinstance(tables, list | tuple) or not tables or not all(isinstance(each, Mapping) for each in tables):
        raise InputError("stations must be a list of one or more tables, each headed [[stations]]")
    if len(tables) > limits.MAX_STATIONS:
        raise TooLargeError(f"the network has {len(tables):,} stations; the limit is {limits.MAX_STATIONS:,}")
    return list(tables)


def _names(tables: list[Mapping[str, Any]]) -> tuple[str, ...]:
    names: dict[str, None] = {}
    for number, table in enumerate(tables):
        name = table.get("name", f"station_{number}")
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"the name of station {number} must be some text, not {name!r}")
        if name in names:
            raise InputError(f"two stations are both called {name!r}")
        names[name] = None
    return tuple(names)


def _check_same_clock(first_name: str, first: Scenario, name: str, station: Scenario) -> None:
    for key in COMMON_KEYS:
        if getattr(station, key) != getattr(first, key):
            raise InputError(
                f"the stations of a network share one clock, but {key} is {getattr(first, key)} for {first_name} "
                f"and {getattr(station, key)} for {name}; give {key} once, at the top level"
            )


def _shared_limit(table: Any, station: Scenario, folder: Path) -> Schedule:
    """Read and check the shared limit as that of a station on the network's clock."""
    limit = parse_station(given_keys(station) | {"power_limit": table}, folder)
    if limit.start != station.start:
        raise InputError("power_limit comes from a dated file, so the network needs a top-level start")
    assert limit.power_limit is not None
    return limit.power_limit
