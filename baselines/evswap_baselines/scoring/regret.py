"""Where a policy goes, what it does there, and what that loses.

The regret at (step, x) is P(x at that step) × (the policy's Q there - the best Q there), with Q that of
the stepped optimum. By the performance-difference identity the regrets sum to the learning gap.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.states import States, states_of
from evswap_baselines.mdp.step_model import step_model
from evswap_baselines.policies.player import Player
from evswap_baselines.scoring.exact import play
from evswap_baselines.scoring.scores import Score, players_for, score_of
from evswap_baselines.solvers.optimum import optimum_of
from evswap_baselines.solvers.stepped import stepped_values
from evswap_gym import InputError, Scenario, TooLargeError, load_scenario
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.loading import ScenarioLike
from evswap_gym.simulation.station import station_of

VISITED = 1e-3
"""The probability from which a number of depleted batteries counts as visited."""
_NOTICEABLE = 0.01
"""With several phases: the share of a level's probability that must charge for the level to count."""


@dataclass(frozen=True, eq=False)
class RegretMap:
    """Maps are (steps, N + 1): by step, and by the number depleted at its start."""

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


def regret_map(
    policy: Any, scenario: ScenarioLike = "summer", action_mode: str | None = None, *, deterministic: bool = True
) -> RegretMap:
    """Takes what ``evaluate`` takes. Raises ``TooLargeError`` past the limits."""
    ((name, player),) = players_for([policy], station_of(load_scenario(scenario)), action_mode, deterministic)
    return _map(name, player)


def regret_map_if_any(
    name: str, policy: Any, scenario: Scenario, action_mode: str, deterministic: bool = True
) -> RegretMap | None:
    """None where the station is too large for a map, or the policy cannot be scored exactly."""
    ((_, player),) = players_for({name: policy}, station_of(scenario), action_mode, deterministic)
    try:
        return None if player.obstacle else _map(name, player)
    except TooLargeError:
        return None


def _map(name: str, player: Player) -> RegretMap:
    station, dispatch = player.station, player.dispatch
    work_limits.stepped_work(station, dispatch, patient=False)
    work_limits.check_map(station)
    if player.obstacle:
        raise InputError(f"{name} has no regret map: {player.obstacle}")
    states, optimum = states_of(station), optimum_of(station, with_policy=True)
    model, values = step_model(station, dispatch.mode), stepped_values(station, dispatch.mode)
    running = np.array([dispatch.allocate(states.counts, action).sum(axis=1) for action in range(len(dispatch))])
    maps, everywhere = np.empty((5, station.steps, station.batteries + 1)), np.arange(len(states))

    def watch(step: int, visits: Floats, decisions: Ints | Floats) -> None:
        def expected(table: Any) -> Floats:
            return table[decisions, everywhere] if decisions.ndim == 1 else (table * decisions).sum(axis=0)

        loss = expected(model.action_values(step, values[step + 1]) - values[step])
        within = _within_level(states, visits)
        behaviour = np.array([expected(running), expected(running > 0) > 0.5, optimum.charges(step)])
        maps[:, step] = states.by_level(np.vstack([visits * loss, visits, within * behaviour]))

    score = score_of(name, player, play(player, watch))
    regret, visits, chargers, learned, optimal = maps
    thresholds = (_threshold(share > _NOTICEABLE, visits >= VISITED) for share in (learned, optimal))
    return RegretMap(station.scenario, score, station.step_edges.copy(), regret, visits, chargers, *thresholds)


def _within_level(states: States, visits: Floats) -> Floats:
    """Each state's share of its level: equal shares in a level that is never reached."""
    weights = visits + 1e-200
    return weights / states.by_level(weights)[states.depleted]


def _threshold(charges: Bools, visited: Bools) -> Ints:
    """The lowest charging level from the first visited one up, extended down while the charging goes on.

    An agent is arbitrary where it never is, so a stray charging level below its range does not count.
    """
    levels = np.arange(charges.shape[1])
    in_range = charges & (levels >= visited.argmax(axis=1)[:, None])
    lowest = np.where(in_range.any(axis=1), in_range.argmax(axis=1), len(levels))
    return np.where(~charges & (levels < lowest[:, None]), levels, 0).max(axis=1) + 1
