"""The built-in policies by name."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from evswap_baselines.mdp import work_limits
from evswap_baselines.policies import built_in
from evswap_baselines.policies.approximation import TransferredPolicy, approximate
from evswap_baselines.policies.built_in import OnOffPolicy, Policy, at_most
from evswap_baselines.policies.player import built_in_player
from evswap_baselines.running.progress import track
from evswap_baselines.scoring.episodes import run_episodes
from evswap_baselines.scoring.exact import evaluate_on_off, smallest_mode
from evswap_baselines.solvers.optimum import optimum_of
from evswap_gym import TooLargeError, load_scenario
from evswap_gym.errors import unknown
from evswap_gym.loading import ScenarioLike
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import Station, station_of

SIMPLE_RULES = ("off-peak", "price-cutoff", "always-on", "never")
POLICY_NAMES = ("hjb", "hjb-instant", "optimal", *SIMPLE_RULES, "random")
APPROXIMATE_NAMES = ("hjb-exponential", "hjb-erlang-mixture")
"""For bimodal and discrete charging: the optimum of an approximation, played on the true station."""

_CUTOFFS_AT_ONCE = 60_000
"""Steps to be scored in one round of the search, which sets how many cutoffs it tries."""
_TUNING_SEED = 2**40
"""Far from the seeds that people type, so a cutoff is not judged on the episodes that chose it."""


def make_policy(
    name: str, scenario: ScenarioLike = "summer", action_mode: str = "chargers", *, seed: int | None = None
) -> Policy:
    """One of ``POLICY_NAMES``, or for a discrete law "hjb-exponential" or "hjb-erlang-mixture".

    ``seed`` is for "random".
    """
    return policy_named(name, station_of(load_scenario(scenario)), action_mode, seed)


def policy_named(name: str, station: Station, action_mode: str, seed: int | None = None) -> Policy:
    match name:
        case "hjb":
            return built_in.hjb(station, action_mode)
        case "hjb-instant":
            return built_in.InstantPolicy(station, action_mode)
        case "optimal":
            return built_in.optimal(station, action_mode)
        case "always-on" | "never":
            return OnOffPolicy(station, action_mode, name == "always-on")
        case "off-peak":
            return OnOffPolicy(station, action_mode, at_most(station, station.step_charger_cost.min()))
        case "price-cutoff":
            return OnOffPolicy(station, action_mode, at_most(station, best_cutoff(station)))
        case "random":
            return built_in.RandomPolicy(station, action_mode, seed)
    if name not in APPROXIMATE_NAMES:
        raise unknown("policy", name, POLICY_NAMES + APPROXIMATE_NAMES)
    return TransferredPolicy(station, action_mode, station_of(approximate(station.scenario, name.removeprefix("hjb-"))))


def within_limits(names: Iterable[str], station: Station, action_mode: str) -> list[str]:
    """The names, without those that need an optimum which is past the solvers' limits."""

    def is_possible(name: str) -> bool:
        try:
            if name in ("hjb", "hjb-instant"):
                optimum_of(station, with_policy=True)
            elif name == "optimal":
                work_limits.stepped_work(station, Dispatch.of(station, action_mode), force_exact=False)
        except TooLargeError:
            return False
        return True

    return [name for name in names if is_possible(name)]


def baseline_policies(station: Station, action_mode: str) -> list[str]:
    """What stands beside an agent in every table and chart."""
    return within_limits(("hjb", *SIMPLE_RULES), station, action_mode)


@lru_cache(maxsize=8)
def best_cutoff(station: Station) -> float:
    """Tries every price where that is quick. Otherwise it tries a spread, and narrows in on the best."""
    mode = smallest_mode(station)
    exact = not work_limits.why_too_slow(station, Dispatch.of(station, mode))
    cutoffs = np.append(-np.inf, np.unique(station.step_charger_cost))
    costs = {}
    low = 0
    high = len(cutoffs) - 1
    at_once = max(5, _CUTOFFS_AT_ONCE // station.steps)
    while True:
        tried = np.unique(np.linspace(low, high, at_once).round().astype(int)).tolist()
        for index in track([index for index in tried if index not in costs], "Finding the best price cutoff"):
            on = at_most(station, cutoffs[index])
            if exact:
                costs[index] = evaluate_on_off(station, on).cost
            else:
                costs[index] = run_episodes(
                    built_in_player(OnOffPolicy(station, mode, on)), 128, _TUNING_SEED
                ).cost.mean()
        best = min(range(len(tried)), key=lambda place: costs[tried[place]])
        if len(tried) > high - low:
            return float(cutoffs[min(costs, key=costs.__getitem__)])
        low = tried[max(best - 1, 0)]
        high = tried[min(best + 1, len(tried) - 1)]
