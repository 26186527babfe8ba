"""Where a policy goes, what it does there, and what that loses.

The regret at (step, x) is P(x at that step) × (the policy's Q there - the best Q there), with Q that of
the stepped optimum. By the performance-difference identity the regrets sum to the learning gap.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.states import States, states_of
from evswap_baselines.mdp.step_model import step_model
from evswap_baselines.policies.player import Player
from evswap_baselines.scoring.entrants import entrants_of, players_for, venue
from evswap_baselines.scoring.exact import play
from evswap_baselines.scoring.scores import Score, score_of
from evswap_baselines.solvers.optimum import optimum_of
from evswap_baselines.solvers.stepped import stepped_values
from evswap_gym import InputError, Scenario, TooLargeError
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.loading import ScenarioLike

VISITED = 1e-3
"""The probability from which a number of depleted batteries counts as visited."""
_NOTICEABLE = 0.01
"""With several phases: the share of a level's probability that must charge for the level to count."""


@dataclass(frozen=True, eq=False)
class RegretMap:
    """Maps are (steps, N + 1): by step, and by the number depleted at its start, over all regimes.

    With several regimes, the thresholds and ``threshold_loss`` have a first axis for them.
    """

    scenario: Scenario
    score: Score
    step_edges_hours: Floats
    regret: Floats
    """Expected money lost. It sums to ``score.learning_gap``."""
    visits: Floats
    chargers: Floats
    """The mean number of chargers that the policy starts the step with."""
    learned_threshold: Ints
    """(steps): the fewest depleted at which the policy charges, leaving out stray unvisited states."""
    optimal_threshold: Ints
    """(steps): the same measure of the HJB policy. With one phase, that is its threshold. With
    several, it is the projected threshold over the phase compositions that the policy visits."""
    threshold_loss: Floats | None = None
    """(steps, N + 2): the expected money lost in a step, where the policy is, by charging from each number
    depleted on and not from the best such number."""


def regret_map(
    policy: Any, scenario: ScenarioLike | None = None, action_mode: str | None = None, *, deterministic: bool = True
) -> RegretMap:
    """Takes what ``evaluate`` takes. Raises ``TooLargeError`` past the limits."""
    entrants = entrants_of([policy])
    label, station = venue(entrants, scenario)
    regrets = _map(*players_for(entrants, station, action_mode, deterministic)[0])
    return replace(regrets, score=replace(regrets.score, scenario=label))


def regret_map_if_any(name: str, player: Player) -> RegretMap | None:
    """None where the station is too large for a map, or the policy cannot be scored exactly."""
    try:
        work_limits.check_map(player.station)
        if player.obstacle:
            return None
        return _map(name, player)
    except TooLargeError:
        return None


def _map(name: str, player: Player) -> RegretMap:
    station = player.station
    dispatch = player.dispatch
    work_limits.stepped_work(station, dispatch, force_exact=False)
    work_limits.check_map(station)
    if player.obstacle:
        raise InputError(f"{name} has no regret map: {player.obstacle}")
    states = states_of(station)
    optimum = optimum_of(station, with_policy=True)
    model = step_model(station, dispatch.mode)
    values = stepped_values(station, dispatch.mode)
    actions = range(len(dispatch))
    wanted = np.array([dispatch.allocate(states.counts, action, station.chargers).sum(axis=1) for action in actions])
    maps = np.empty((6, len(station.regimes), station.steps, station.batteries + 1))

    def watch(step: int, visits: Floats, decisions: Ints | Floats) -> None:
        def expected(table: Any) -> Floats:
            if decisions.ndim == 3:
                return np.sum(table * decisions, axis=1)
            return np.take_along_axis(table, decisions[:, None].astype(np.intp), axis=1)[:, 0]

        losses = model.action_values(station.during(step), values[step + 1]) - values[step][:, None]
        running = np.minimum(wanted, station.allowed[station.first_piece[step]])[None]
        idle = np.where(running == 0, losses, np.inf).min(axis=1)
        busy = np.where(running.any(axis=1), np.where(running > 0, losses, np.inf).min(axis=1), idle)
        weighted = visits * np.array([expected(losses), np.ones_like(idle), busy - idle])
        behaviour = np.array([expected(running), expected(running > 0) > 0.5, optimum.charges(step)])
        maps[:, :, step] = states.by_level(np.vstack([weighted, _within_level(states, visits) * behaviour]))

    score = score_of(name, player, play(player, watch))
    regret, visits, starting, chargers, learned, optimal = maps
    in_regime = np.maximum(visits.sum(axis=2, keepdims=True), 1e-300)
    thresholds = [_threshold(share > _NOTICEABLE, visits / in_regime >= VISITED) for share in (learned, optimal)]
    from_level_on = np.cumsum(np.pad(starting / in_regime, ((0, 0), (0, 0), (0, 1)))[..., ::-1], axis=2)[..., ::-1]
    by_regime: list[Any] = [*thresholds, from_level_on - from_level_on.min(axis=2, keepdims=True)]
    overall = regret.sum(axis=0), visits.sum(axis=0), np.average(chargers, axis=0, weights=visits + 1e-200)
    if len(station.regimes) == 1:
        by_regime = [each[0] for each in by_regime]
    return RegretMap(station.scenario, score, station.step_edges.copy(), *overall, *by_regime)


def _within_level(states: States, visits: Floats) -> Floats:
    """Each state's share of its level: equal shares in a level that is never reached."""
    weights = visits + 1e-200
    return weights / states.by_level(weights)[..., states.depleted]


def _threshold(charges: Bools, visited: Bools) -> Ints:
    """The lowest charging level from the first visited one up, extended down while the charging goes on.

    An agent is arbitrary where it never is, so a stray charging level below its range does not count.
    """
    levels = np.arange(charges.shape[-1])
    in_range = charges & (levels >= visited.argmax(axis=-1)[..., None])
    lowest = np.where(in_range.any(axis=-1), in_range.argmax(axis=-1), len(levels))
    return np.where(~charges & (levels < lowest[..., None]), levels, 0).max(axis=-1) + 1
