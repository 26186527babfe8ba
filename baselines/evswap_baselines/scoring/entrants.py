"""The one way from whatever a user hands in to a player: its name, its scenario, its action mode and its wrappers."""

import os
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

from evswap_baselines.policies.origin import Origin
from evswap_baselines.policies.player import Player
from evswap_baselines.policies.wrapped import WrappedPlayer
from evswap_baselines.scoring.catalogue import policy_named
from evswap_gym import Scenario, load_scenario, scenario_names
from evswap_gym.errors import error_context
from evswap_gym.loading import ScenarioLike
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import Station, station_of

Entrants = list[tuple[str, Origin]]
"""The agent of a built-in policy is its name."""


def entrants_of(policies: Iterable[Any] | Mapping[str, Any]) -> Entrants:
    if isinstance(policies, Mapping):
        named = list(policies.items())
    else:
        named = [(each if isinstance(each, str) else getattr(each, "name", None), each) for each in policies]
    entrants = [(name if isinstance(name, str) else type(each).__name__, Origin(each)) for name, each in named]
    for name, origin in entrants:
        with error_context(name):
            origin.warn()
    return entrants


@cache
def _built_in() -> dict[Scenario, str]:
    return {load_scenario(name): name for name in scenario_names()}


def name_of(scenario: Scenario) -> str:
    return _built_in().get(scenario, "custom")


def venue(entrants: Entrants, scenario: ScenarioLike | None) -> tuple[str, Station]:
    """The scenario given, or the first that an entrant knows as its own, or summer; and what to call it."""
    if scenario is None:
        scenario = next(filter(None, (origin.scenario for _, origin in entrants)), "summer")
    loaded = load_scenario(scenario)
    return os.fspath(scenario) if isinstance(scenario, str | os.PathLike) else name_of(loaded), station_of(loaded)


def modes_of(entrants: Entrants, station: Station, action_mode: str | None) -> list[str]:
    """The mode given, or each one's own, or the one that fits its spaces, or the first that any has."""
    if action_mode:
        Dispatch.of(station, action_mode)
        return [action_mode] * len(entrants)
    modes = [origin.action_mode for _, origin in entrants]
    for place, (name, origin) in enumerate(entrants):
        if not modes[place] and getattr(origin.agent, "action_space", None) is not None:
            with error_context(name):
                modes[place] = origin.fitting_mode(station, next(filter(None, modes), None))
    return [mode or next(filter(None, modes), "chargers") for mode in modes]


def players_for(
    entrants: Entrants, station: Station, action_mode: str | None, deterministic: bool = True, seed: int = 0
) -> list[tuple[str, Player]]:
    players = []
    for (name, origin), mode in zip(entrants, modes_of(entrants, station, action_mode), strict=True):
        if isinstance(origin.agent, str):
            origin = Origin(policy_named(origin.agent, station, mode, seed))
        with error_context(name):
            wrapped = origin.layers is not None and origin.layers.names and not origin.layers.normalize
            players.append(
                (name, (WrappedPlayer if wrapped else Player)(origin, origin.view(station, mode), deterministic))
            )
    return players
