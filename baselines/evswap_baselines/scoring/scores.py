"""A policy's cost beside the optimum: exact where that can be had, and simulated otherwise."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.work_limits import why_too_slow
from evswap_baselines.policies.built_in import Policy
from evswap_baselines.policies.player import Player
from evswap_baselines.scoring.entrants import entrants_of, players_for, venue
from evswap_baselines.scoring.episodes import Episodes, Estimate, check_sampling, run_episodes
from evswap_baselines.scoring.exact import Totals, play
from evswap_baselines.solvers.optimum import DEFAULT_TOLERANCE, optimum_of
from evswap_baselines.solvers.stepped import stepped_cost
from evswap_baselines.solvers.value_tables import ValueTables, served_share
from evswap_gym import InputError, TooLargeError
from evswap_gym.errors import error_context
from evswap_gym.loading import ScenarioLike
from evswap_gym.simulation.station import Station


@dataclass(frozen=True)
class Score:
    """One policy on one scenario. A field that cannot be had at this size is None, and ``note`` says why.

    Percentages are of ``abs(optimal_cost)``, and are None too where that is about zero.
    """

    policy: str
    action_mode: str
    method: str
    """How the cost, its split, the energy and the share served were found: "exact" or "simulated"."""
    expected_cost: float
    charging_cost: float
    lost_demand_cost: float
    energy_kwh: float
    served_share: float
    optimal_cost: float | None
    stepped_optimum: float | None
    gap: float | None
    gap_percent: float | None
    learning_gap: float | None
    learning_gap_percent: float | None
    simulated_cost: Estimate | None = None
    paired_difference: Estimate | None = None
    """In ``compare``: the simulated cost less the first policy's, episode by episode."""
    note: str | None = None
    scenario: str | None = None
    """What it was scored on: a built-in name, the path that was given, or "custom"."""


def evaluate(
    policy: Any,
    scenario: ScenarioLike | None = None,
    action_mode: str | None = None,
    *,
    deterministic: bool = True,
    episodes: int | None = None,
    seed: int = 0,
    exact: bool = False,
) -> Score:
    """Score a built-in policy's name, or any object with ``predict``.

    ``scenario`` and ``action_mode`` default to the policy's own where it knows them, and else to "summer" and
    the mode that fits it. A Stable-Baselines3 model that has its env plays through that env's wrappers.
    ``deterministic=False`` scores the policy as it samples. ``episodes`` adds a simulated cross-check.
    A policy with memory, or a station where exact scoring is slow, is simulated instead; with
    ``exact=True`` the first is an error and the second takes its time.
    """
    options: dict[str, Any] = {"deterministic": deterministic, "episodes": episodes, "seed": seed, "exact": exact}
    return compare([policy], scenario, action_mode, **options)[0]


def compare(
    policies: Iterable[Any] | Mapping[str, Any],
    scenario: ScenarioLike | None = None,
    action_mode: str | None = None,
    *,
    deterministic: bool = True,
    episodes: int | None = None,
    seed: int = 0,
    exact: bool = False,
) -> list[Score]:
    """``evaluate`` for several policies, on the same episodes. A mapping names them.

    Without ``scenario`` or ``action_mode``, the first that any policy has stands for those that have none.
    """
    check_sampling(episodes, seed)
    entrants = entrants_of(policies)
    label, station = venue(entrants, scenario)
    players = players_for(entrants, station, action_mode, deterministic, seed)
    return [replace(score, scenario=label) for score in score_players(players, episodes, seed, exact)]


def score_players(
    players: list[tuple[str, Player]], episodes: int | None = None, seed: int = 0, exact: bool = False
) -> list[Score]:
    scores: list[Score] = []
    runs: list[Episodes] = []
    obstacles = []
    for name, player in players:
        with error_context(name):
            obstacles.append((None if exact else why_too_slow(player.station, player.dispatch)) or player.obstacle)
            if exact and obstacles[-1]:
                raise InputError(f"cannot be scored exactly: {obstacles[-1]}")
    episodes = episodes or (min(player.usual_episodes for _, player in players) if any(obstacles) else None)
    for (name, player), obstacle in zip(players, obstacles, strict=True):
        with error_context(name):
            if exact:
                work_limits.stepped_work(player.station, player.dispatch, force_exact=True)
            runs += [run_episodes(player, episodes, seed)] if episodes else []
            score = score_of(name, player, runs[-1].means if obstacle else play(player), obstacle, exact)
        if runs:
            if len(runs) > 1:
                paired = Estimate.of(runs[-1].cost - runs[0].cost)
            else:
                paired = None
            score = replace(score, simulated_cost=Estimate.of(runs[-1].cost), paired_difference=paired)
        scores.append(score)
    return scores


def optimum_if_any(station: Station) -> ValueTables | None:
    try:
        return optimum_of(station)
    except TooLargeError:
        return None


def score_of(
    name: str, player: Player, totals: Totals, obstacle: str | None = None, force_exact: bool = False
) -> Score:
    station = player.station
    mode = player.dispatch.mode
    optimum = optimum_if_any(station)
    if force_exact or not why_too_slow(station, player.dispatch):
        stepped = stepped_cost(station, mode)
    else:
        stepped = None
    optimal = None
    scale = 0.0
    if optimum is not None:
        optimal, lost_swaps = optimum.totals
        if stepped is not None and 0 < optimal - stepped < DEFAULT_TOLERANCE * abs(optimal):
            optimal = stepped  # the two are equal, and this one has no integration error
        turnover = abs(optimal - station.penalty * lost_swaps) + station.penalty * lost_swaps
        if abs(optimal) > max(1e-3 * turnover, 1e-6 * station.money_scale):
            scale = abs(optimal)
        else:
            scale = 0.0

    def excess(best: float | None) -> tuple[float | None, float | None]:
        if best is None:
            return None, None
        if abs(totals.cost - best) < 1e-11 * abs(best):
            money = 0.0
        else:
            money = totals.cost - best
        return money, 100 * money / scale if scale else None

    gap, gap_percent = excess(optimal)
    learning_gap, learning_gap_percent = excess(stepped)
    if obstacle:
        notes = [f"Simulated, because {obstacle}."]
    else:
        notes = []
    notes += ["The optimum is past the size limits, so there is no gap."] if optimum is None else []
    notes += ["The optimal cost is about zero, so gaps are in money alone."] if optimum and not scale else []
    notes += [player.agent.note] if isinstance(player.agent, Policy) and player.agent.note else []
    notes += [f"This may not be the agent as trained: {doubt}."] if (doubt := player.origin.doubt) else []
    return Score(
        policy=name,
        action_mode=mode,
        method="simulated" if obstacle else "exact",
        expected_cost=totals.cost,
        charging_cost=totals.charging_cost,
        lost_demand_cost=station.penalty * totals.lost_swaps,
        energy_kwh=totals.energy_kwh,
        served_share=served_share(station, totals.lost_swaps),
        optimal_cost=optimal,
        stepped_optimum=stepped,
        gap=gap,
        gap_percent=gap_percent,
        learning_gap=learning_gap,
        learning_gap_percent=learning_gap_percent,
        note=" ".join(notes) or None,
    )
