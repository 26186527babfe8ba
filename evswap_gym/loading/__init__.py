"""Turning a built-in name, a file or a dict into a ``Scenario`` or a ``Network``."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any, overload

from evswap_gym.errors import InputError, error_context, warn
from evswap_gym.loading.documents import read_keys
from evswap_gym.loading.networks import parse_network
from evswap_gym.loading.stations import parse_station, with_overrides
from evswap_gym.model.network import Network
from evswap_gym.model.scenario import Scenario, beyond_the_papers_station

ScenarioLike = Scenario | Network | str | os.PathLike[str] | Mapping[str, Any]
"""A built-in name, the path of a TOML or JSON file, a dict of keys, or a loaded scenario."""


@overload
def load_scenario(scenario: Scenario, /, **overrides: Any) -> Scenario: ...
@overload
def load_scenario(scenario: Network, /, **overrides: Any) -> Network: ...
@overload
def load_scenario(scenario: str | os.PathLike[str] | Mapping[str, Any] = ..., /, **overrides: Any) -> Any: ...
def load_scenario(scenario: ScenarioLike = "summer", /, **overrides: Any) -> Scenario | Network:
    """Load and validate a scenario.

    Data files are read here, relative to the scenario's file, and the result holds their numbers.

    Args:
        scenario: A built-in name, the path of a TOML or JSON file, a dict of keys, or a loaded scenario.
        **overrides: Keys to replace. In a network, ``power_limit`` is the shared limit, and any other key of a
            station is replaced in every station.

    Returns:
        A ``Scenario``, or a ``Network`` if the keys have a list of ``stations``.

    Raises:
        InputError: A key or a data file is wrong. The message names it.
        TooLargeError: The scenario is past a stated limit.

    Example:
        >>> load_scenario("summer", batteries=30).batteries
        30
    """
    if isinstance(scenario, Scenario | Network) and not overrides:
        return scenario
    keys, path = read_keys(scenario)
    folder = path.parent if path else Path()
    with error_context(path) if path else nullcontext():
        if "stations" in keys or "stations" in overrides:
            return parse_network(keys, overrides, folder)
        return parse_station(with_overrides(keys, overrides), folder)


def only_station(loaded: Scenario | Network, purpose: str) -> Scenario:
    """Refuse a network, saying that ``purpose`` is for one station."""
    if isinstance(loaded, Network):
        raise InputError(
            f"{purpose} is for one station, and this is a network of {len(loaded.stations):,} behind a shared power "
            "limit. Networks work with EVSwapNetwork-v0, and with solve, evaluate, train and benchmark"
        )
    return loaded


def load_one_station(scenario: ScenarioLike, purpose: str, /, **overrides: Any) -> Scenario:
    """Load one station for the paper's model. Refuse a network, and say what the model leaves out."""
    return as_in_the_paper(only_station(load_scenario(scenario, **overrides), purpose))


def as_in_the_paper(loaded: Any) -> Any:
    """Return a scenario, after saying in one line which parts of it the paper's station leaves out."""
    stations = loaded.stations if isinstance(loaded, Network) else [loaded]
    if parts := dict.fromkeys(part for station in stations for part in beyond_the_papers_station(station)):
        warn(f"the paper's station leaves out {', '.join(parts)}, which only plan, bill, size and replay count")
    return loaded
