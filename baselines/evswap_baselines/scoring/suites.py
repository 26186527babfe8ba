"""Policies on every station of a family, and the distribution of their gaps."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from evswap_baselines.running.sampling import median_interval
from evswap_baselines.scoring.agent.resolving import Policies
from evswap_baselines.scoring.agent.wrappers import Wrapper
from evswap_baselines.scoring.measuring.optima import Optimum
from evswap_baselines.scoring.playing.paths import PATHS
from evswap_baselines.scoring.playing.plain_loop import Place
from evswap_baselines.scoring.result.entrants import Entrants
from evswap_baselines.scoring.result.evaluator import Settings
from evswap_baselines.scoring.result.results import Score, SuiteScore
from evswap_gym.base.waiting import track
from evswap_gym.errors import error_context
from evswap_gym.families.family import Family, FamilyLike, Member, load_family, why_not_in_a_family
from evswap_gym.simulation.station import station_of

_STATIONS_CHECKED = 4
"""On this many stations, spread over the suite, the faster paths are held against the plain loop."""
_ABOUT_THE_AGENT = re.compile(r"It was made for [^.]*\.|This may not be the agent as trained.*")
"""The parts of a station's note that the suite's note repeats."""
_SUMMED = ("expected_cost", "charging_cost", "lost_demand_cost", "energy_kwh", "half_width")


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
        exact: With True nothing is simulated. A large station takes its time, and a policy that has no exact score is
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
    family = load_family(suite, num_stations, window_hours, start_station)
    return score_suite(Entrants(policies, settings, wrapper), family, family.members())


def places_in(family: Family, members: Sequence[Member]) -> list[Place]:
    """Return each station of a suite as a place to score on."""
    # If the family's env cannot play every station, an agent for the whole suite is not one of that env.
    could_be_a_family = not any(why_not_in_a_family(member.scenario) for member in members)
    numbered = zip(family.numbers, members, strict=True)
    return [Place(member.scenario, family, number, could_be_a_family) for number, member in numbered]


def score_suite(
    entrants: Entrants, family: Family, members: Sequence[Member], is_checked: bool = True
) -> list[SuiteScore]:
    """Score each policy on each member of a family. The stations that are checked come first."""
    places = places_in(family, members)
    checked = set(np.linspace(0, len(places) - 1, _STATIONS_CHECKED).astype(int).tolist())
    by_station = {}
    for index in track(sorted(range(len(places)), key=lambda index: index not in checked), "Scoring each station"):
        name = members[index].name
        with error_context(name):
            by_station[index] = entrants.scores(places[index], name, is_checked and index in checked)
    by_policy = zip(*(by_station[index] for index in range(len(places))), strict=True)
    return [_summary(list(scores), members) for scores in by_policy]


def pooled_scores(entrants: Entrants, family: Family, label: str) -> list[Score]:
    """Return each policy's score for an episode on a station that is drawn from the suite.

    Its percentages are of the mean optimum, so stations whose optimum is near zero do not swamp them.
    """
    members = family.members()
    arrivals = [station_of(member.scenario).expected_arrivals for member in members]
    pooled = []
    for result in score_suite(entrants, family, members):
        scores = result.stations
        means: dict[str, Any] = {name: float(np.mean([getattr(score, name) for score in scores])) for name in _SUMMED}
        optimum = Optimum.mean_of([Optimum(score.optimal_cost, score.stepped_optimum) for score in scores])
        notes = [f"This is the mean over the {len(scores)} stations of {label!r}.", result.note]
        score = replace(
            max(scores, key=lambda score: PATHS.index(str(score.path))),
            served_share=float(np.average([score.served_share for score in scores], weights=arrivals)),
            optimal_cost=optimum.optimal_cost,
            stepped_optimum=optimum.stepped_optimum,
            simulated_cost=None,
            paired_difference=None,
            note=" ".join(filter(None, notes)),
            scenario=label,
        )
        pooled.append(replace(score, **means, **vars(optimum.gaps(means["expected_cost"]))))
    return pooled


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
    notes += dict.fromkeys(found for score in scores for found in _ABOUT_THE_AGENT.findall(score.note or ""))
    return SuiteScore(
        policy=scores[0].policy,
        groups={name: _figures(own) for name, own in groups.items()},
        stations=scores,
        note=" ".join(notes) or None,
        median_gap_interval=interval,
        **_figures(scores),
    )
