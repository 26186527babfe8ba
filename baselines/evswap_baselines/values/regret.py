"""Where a policy goes, what it does there, and what that loses.

The regret at (step, x) is P(x at that step) × (the policy's Q there - the best Q there), with Q that of
the stepped optimum. By the performance-difference identity the regrets sum to the learning gap.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from evswap_baselines.mdp import work_limits
from evswap_baselines.mdp.forward import Decisions
from evswap_baselines.mdp.states import States, states_of
from evswap_baselines.scoring.agent.wrappers import Wrapper
from evswap_baselines.scoring.result.entrants import Entrants
from evswap_baselines.scoring.result.evaluator import Evaluator, Settings
from evswap_baselines.scoring.result.results import Score
from evswap_baselines.solvers.optimum import optimum_of
from evswap_baselines.solvers.regrets import regret_table
from evswap_baselines.values.discounting import mean_under
from evswap_gym import InputError, Network, Scenario, TooLargeError
from evswap_gym.base.arrays import Bools, Floats, Ints
from evswap_gym.loading import ScenarioLike
from evswap_gym.simulation.dispatch import Dispatch

VISITED = 1e-3
"""The probability from which a number of depleted batteries counts as visited."""
_NOTICEABLE = 0.01
"""With several phases: the share of a level's probability that must charge for the level to count."""


@dataclass(frozen=True, eq=False)
class RegretMap:
    """Where a policy goes and what it loses there. Maps have the shape (steps, N + 1), by step and number depleted.

    Maps are over all regimes. With several regimes, the thresholds and ``threshold_loss`` have a first axis for them.

    Attributes:
        scenario: The station.
        score: The policy's exact score.
        step_edges_hours: The start of each step, and then the horizon.
        regret: The expected money lost. It sums to ``score.learning_gap``.
        visits: The probability of each number depleted at the start of each step.
        chargers: The mean number of chargers that the policy starts the step with.
        learned_threshold: In each step, the fewest depleted at which the policy charges. Stray states that it never
            visits are left out.
        optimal_threshold: The same for the HJB policy. With several phases it is the projected threshold, over the
            states that the policy visits.
        threshold_loss: The expected money lost in a step by charging from each number depleted on, and not from the
            best such number. Its shape is (steps, N + 2).
    """

    scenario: Scenario
    score: Score
    step_edges_hours: Floats
    regret: Floats
    visits: Floats
    chargers: Floats
    learned_threshold: Ints
    optimal_threshold: Ints
    threshold_loss: Floats | None = None


def regret_map(
    policy: Any,
    scenario: ScenarioLike | None = None,
    action_mode: str | None = None,
    *,
    deterministic: bool = True,
    wrapper: Wrapper | None = None,
    env_id: str | None = None,
) -> RegretMap:
    """Find where a policy goes on one station, what it does there, and what that loses.

    Args:
        policy: Any policy that ``evaluate`` can score exactly.
        scenario: The station. The default is the policy's own, or else "summer".
        action_mode: As for ``evaluate``.
        deterministic: With False, the policy is mapped as it samples its actions.
        wrapper: A function from the bare env to the env that the agent plays in.
        env_id: The env whose observations and actions the agent uses, if it has no ``env_id`` of its own.

    Returns:
        The maps, by step and number of depleted batteries.

    Raises:
        InputError: The policy is not a function of the step and the state, or the scenario is a network.
        TooLargeError: The station has too many steps and states for a map.
    """
    entrants = Entrants([policy], Settings(action_mode, env_id, deterministic), wrapper)
    label, evaluator = entrants.on_one_station(scenario, "a regret map")
    regrets = _map(evaluator)
    return replace(regrets, score=replace(regrets.score, scenario=label))


def regret_map_if_any(evaluator: Evaluator) -> RegretMap | None:
    """Return the map, or None for a network, a station that is too large, or a policy that must be simulated."""
    if isinstance(evaluator.scenario, Network) or evaluator.why_not_exact:
        return None
    try:
        return _map(evaluator)
    except TooLargeError:
        return None


def _map(evaluator: Evaluator) -> RegretMap:
    (station,) = evaluator.optima.stations
    mode = evaluator.action_mode
    work_limits.check_map(station)
    table = regret_table(station, mode)
    if evaluator.why_not_exact:
        raise InputError(f"{evaluator.info.name} has no regret map: {evaluator.why_not_exact}")
    states = states_of(station)
    optimum = optimum_of(station, with_policy=True)
    dispatch = Dispatch.of(station, mode)
    rules = range(len(dispatch))
    wanted = np.array([dispatch.allocate(states.counts, rule, station.chargers).sum(axis=1) for rule in rules])
    maps = np.empty((6, len(station.regimes), station.steps, station.batteries + 1))

    def watch(step: int, visits: Floats, decisions: Decisions) -> None:
        expected = partial(mean_under, decisions)
        losses = table.in_step(step).reshape(len(visits), len(states), -1).swapaxes(1, 2)
        running = np.minimum(wanted, station.allowed[station.first_piece[step]])[None]
        idle = np.where(running == 0, losses, np.inf).min(axis=1)
        busy = np.where(running.any(axis=1), np.where(running > 0, losses, np.inf).min(axis=1), idle)
        weighted = visits * np.array([expected(losses), np.ones_like(idle), busy - idle])
        behaviour = np.array([expected(running), expected(running > 0) > 0.5, optimum.charges(step)])
        maps[:, :, step] = states.by_level(np.vstack([weighted, _within_level(states, visits) * behaviour]))

    totals = evaluator.exact_totals(watch)
    regret, visits, loss_by_charging, chargers, learned, optimal = maps
    in_regime = np.maximum(visits.sum(axis=2, keepdims=True), 1e-300)
    visited = visits / in_regime >= VISITED
    loss_at_level = np.pad(loss_by_charging / in_regime, ((0, 0), (0, 0), (0, 1)))
    from_level_on = np.cumsum(loss_at_level[..., ::-1], axis=2)[..., ::-1]

    def by_regime(values: Any) -> Any:
        if len(station.regimes) == 1:
            return values[0]
        return values

    return RegretMap(
        scenario=station.scenario,
        score=evaluator.exact_score(totals),
        step_edges_hours=station.step_edges.copy(),
        regret=regret.sum(axis=0),
        visits=visits.sum(axis=0),
        chargers=np.average(chargers, axis=0, weights=visits + 1e-200),
        learned_threshold=by_regime(_threshold(learned > _NOTICEABLE, visited)),
        optimal_threshold=by_regime(_threshold(optimal > _NOTICEABLE, visited)),
        threshold_loss=by_regime(from_level_on - from_level_on.min(axis=2, keepdims=True)),
    )


def _within_level(states: States, visits: Floats) -> Floats:
    """Return each state's share of its level: equal shares in a level that is never reached."""
    weights = visits + 1e-200
    return weights / states.by_level(weights)[..., states.depleted]


def _threshold(charges: Bools, visited: Bools) -> Ints:
    """Return the lowest charging level from the first visited one up, extended down while the charging goes on.

    An agent is arbitrary where it never is, so a stray charging level below its range does not count.
    """
    levels = np.arange(charges.shape[-1])
    in_range = charges & (levels >= visited.argmax(axis=-1)[..., None])
    lowest = np.where(in_range.any(axis=-1), in_range.argmax(axis=-1), len(levels))
    return np.where(~charges & (levels < lowest[..., None]), levels, 0).max(axis=-1) + 1
