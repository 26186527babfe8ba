"""Policies on every station of a family, and the distribution of their gaps."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evswap_baselines.running.progress import track
from evswap_baselines.scoring.entrants import Entrants, entrants_of, players_for
from evswap_baselines.scoring.episodes import check_sampling
from evswap_baselines.scoring.scores import Score, score_players
from evswap_gym.errors import error_context
from evswap_gym.families.family import FamilyLike, Member, load_family
from evswap_gym.simulation.station import station_of


@dataclass(frozen=True)
class SuiteScore:
    """One policy on a suite. Stations with no ``gap_percent`` are left out of the figures, and ``note`` counts them."""

    policy: str
    median_gap_percent: float | None
    mean_gap_percent: float | None
    p90_gap_percent: float | None
    median_learning_gap_percent: float | None
    groups: dict[str, dict[str, float | None]]
    """The same four figures for each named group of stations."""
    stations: list[Score]
    note: str | None = None


def evaluate_suite(
    policies: Iterable[Any] | Mapping[str, Any],
    suite: FamilyLike = "test",
    action_mode: str | None = None,
    *,
    deterministic: bool = True,
    episodes: int | None = None,
    seed: int = 0,
    exact: bool = False,
    window_hours: float | None = None,
) -> list[SuiteScore]:
    """``compare`` on each station of "test", "shifted", "validation", or a list or folder of scenarios.

    With ``window_hours``, the suite is one long scenario whose days are the stations' starts.
    """
    check_sampling(episodes, seed)
    members = load_family(suite, window_hours=window_hours).members()
    return score_members(entrants_of(policies), members, action_mode, deterministic, episodes, seed, exact)


def score_members(
    entrants: Entrants,
    members: Sequence[Member],
    action_mode: str | None,
    deterministic: bool = True,
    episodes: int | None = None,
    seed: int = 0,
    exact: bool = False,
) -> list[SuiteScore]:
    by_station = []
    for member in track(members, "Scoring each station"):
        with error_context(member.name):
            players = players_for(entrants, station_of(member.scenario), action_mode, deterministic, seed)
            by_station.append(
                [replace(each, scenario=member.name) for each in score_players(players, episodes, seed, exact)]
            )
    return [_summed_up(list(scores), members) for scores in zip(*by_station, strict=True)]


def _figures(scores: Sequence[Score]) -> dict[str, Any]:
    gaps = [score.gap_percent for score in scores if score.gap_percent is not None]
    learning = [score.learning_gap_percent for score in scores if score.learning_gap_percent is not None]
    return {
        "median_gap_percent": float(np.median(gaps)) if gaps else None,
        "mean_gap_percent": float(np.mean(gaps)) if gaps else None,
        "p90_gap_percent": float(np.quantile(gaps, 0.9)) if gaps else None,
        "median_learning_gap_percent": float(np.median(learning)) if learning else None,
    }


def _summed_up(scores: list[Score], members: Sequence[Member]) -> SuiteScore:
    names = dict.fromkeys(member.group for member in members if member.group)
    groups = {
        name: _figures([score for score, member in zip(scores, members, strict=True) if member.group == name])
        for name in names
    }
    counts = {
        "have no gap in percent, and are left out": sum(score.gap_percent is None for score in scores),
        "are simulated": sum(score.method != "exact" for score in scores),
    }
    note = " ".join(f"{count} of {len(scores)} stations {what}." for what, count in counts.items() if count)
    return SuiteScore(scores[0].policy, **_figures(scores), groups=groups, stations=scores, note=note or None)
