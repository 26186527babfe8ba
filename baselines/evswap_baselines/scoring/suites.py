"""Policies on every station of a family, and the distribution of their gaps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from evswap_baselines.adapters.agent_info import AgentInfo
from evswap_baselines.adapters.resolving import Policies, describe_agents
from evswap_baselines.adapters.stacks import Wrapper
from evswap_baselines.running.progress import track
from evswap_baselines.scoring.bootstrap import median_interval
from evswap_baselines.scoring.evaluator import Settings, evaluators_for, score_all
from evswap_baselines.scoring.results import Score, SuiteScore
from evswap_gym.errors import error_context
from evswap_gym.families.family import FamilyLike, Member, load_family, why_not_in_a_family


def evaluate_suite(
    policies: Policies,
    suite: FamilyLike = "test",
    action_mode: str | None = None,
    *,
    deterministic: bool = True,
    episodes: int | None = None,
    seed: int = 0,
    exact: bool = False,
    wrapper: Wrapper | None = None,
    env_id: str | None = None,
    window_hours: float | None = None,
    num_stations: int | None = None,
    start_station: int = 0,
) -> list[SuiteScore]:
    """Score policies on each station of a suite, as ``compare`` does on one.

    Args:
        policies: A list of policies, a mapping from names to policies, or a single policy.
        suite: "test", "shifted", "validation" or "train", or a list or folder of scenarios. With ``window_hours``
            it is one long scenario.
        action_mode: By default each agent has its own, or else the default of its env.
        deterministic: With False, a policy is scored as it samples its actions.
        episodes: The episodes to simulate. An exact score gets them as a cross-check.
        seed: Fixes the episodes, and all that the agent and its wrappers draw from the global random streams.
        exact: With True nothing is simulated. A large station takes its time, and a policy that fails its audit is
            an error.
        wrapper: A function from the bare env to the env that the agent plays in. Built-in names are not wrapped.
        env_id: The env whose observations and actions the agent uses, if it has no ``env_id`` of its own.
        window_hours: The length of the stations that a long scenario is cut into, one from each local midnight.
        num_stations: How many of the suite's stations to score. "train" has no end, and needs this.
        start_station: The number of the first station to score.

    Returns:
        A result for each policy, in the same order.

    Raises:
        InputError: The suite is unknown, or a policy does not fit a station, or could be meant in two ways.

    Example:
        >>> (result,) = evaluate_suite("never", "train", num_stations=3)
        >>> len(result.stations)
        3
    """
    settings = Settings(action_mode, env_id, deterministic, episodes, seed, exact)
    members = load_family(suite, num_stations, window_hours, start_station).members()
    return score_members(describe_agents(policies, wrapper), members, settings)


def score_members(agents: list[AgentInfo], members: Sequence[Member], settings: Settings) -> list[SuiteScore]:
    """Score each agent on each of these stations."""
    # If the family's env cannot play every station, an agent for the whole suite is not one of that env.
    could_be_a_family = not any(why_not_in_a_family(member.scenario) for member in members)
    by_station = []
    for member in track(members, "Scoring each station"):
        with error_context(member.name):
            evaluators = evaluators_for(agents, member.scenario, settings, in_suite=could_be_a_family)
            by_station.append(score_all(evaluators, settings, member.name))
    return [_summary(list(scores), members) for scores in zip(*by_station, strict=True)]


def _known(scores: Sequence[Score], name: str) -> list[float]:
    return [getattr(score, name) for score in scores if getattr(score, name) is not None]


def _figures(scores: Sequence[Score]) -> dict[str, Any]:
    gaps = _known(scores, "gap_percent")
    learning_gaps = _known(scores, "learning_gap_percent")
    figures: dict[str, float | None] = dict.fromkeys(
        ("median_gap_percent", "mean_gap_percent", "p90_gap_percent", "median_learning_gap_percent")
    )
    if gaps:
        figures["median_gap_percent"] = float(np.median(gaps))
        figures["mean_gap_percent"] = float(np.mean(gaps))
        figures["p90_gap_percent"] = float(np.quantile(gaps, 0.9))
    if learning_gaps:
        figures["median_learning_gap_percent"] = float(np.median(learning_gaps))
    return figures


def _summary(scores: list[Score], members: Sequence[Member]) -> SuiteScore:
    groups: dict[str, list[Score]] = {}
    for score, member in zip(scores, members, strict=True):
        if member.group:
            groups.setdefault(member.group, []).append(score)
    gaps = _known(scores, "gap_percent")
    interval = None
    if len(gaps) > 1:
        interval = median_interval([np.array(gaps)])[1:]
    notes = []
    if left_out := len(scores) - len(gaps):
        notes.append(f"{left_out} of {len(scores)} stations have no gap in percent, and are left out.")
    if simulated := [score for score in scores if score.method != "exact"]:
        notes.append(f"{len(simulated)} of {len(scores)} stations are simulated.")
    return SuiteScore(
        policy=scores[0].policy,
        groups={name: _figures(own) for name, own in groups.items()},
        stations=scores,
        note=" ".join(notes) or None,
        median_gap_interval=interval,
        **_figures(scores),
    )
