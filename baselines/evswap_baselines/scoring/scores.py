"""``evaluate`` and ``compare``: policies on one scenario."""

from typing import Any

from evswap_baselines.scoring.agent.resolving import Policies, resolve_scenario
from evswap_baselines.scoring.agent.wrappers import Wrapper
from evswap_baselines.scoring.playing.plain_loop import Place
from evswap_baselines.scoring.result.entrants import Entrants
from evswap_baselines.scoring.result.evaluator import Settings
from evswap_baselines.scoring.result.results import Score
from evswap_baselines.scoring.suites import pooled_scores
from evswap_gym import Family
from evswap_gym.loading import ScenarioLike


def evaluate(
    policy: Any,
    scenario: ScenarioLike | None = None,
    action_mode: str | None = None,
    *,
    deterministic: bool = True,
    episodes: int | None = None,
    seed: int = 0,
    exact: bool = False,
    wrapper: Wrapper | None = None,
    env_id: str | None = None,
) -> Score:
    """Score a policy against the optimum.

    The score is the mean cost of the plain Gymnasium loop. A policy that proves there to be a function of the step and
    the state is scored exactly. Any other is simulated and scored by regret, and the score says so. Torch modules play
    in evaluation mode. They and the random streams are left as they were.

    Args:
        policy: A built-in policy's name, an object with ``predict``, a function from observations to actions,
            or a ``Team``. A Stable-Baselines3 model that has its env plays through copies of that env's wrappers.
        scenario: A station or a network. The default is the policy's own, or else "summer".
        action_mode: The default is the policy's own, or the only one that fits its action space, or its env's default.
        deterministic: With False, a policy is scored as it samples its actions.
        episodes: The episodes to simulate. An exact score gets them as a cross-check.
        seed: Fixes the episodes, and all that the agent and its wrappers draw from the global random streams.
        exact: With True nothing is simulated. A large station takes its time, and a policy that has no exact score is
            an error.
        wrapper: A function from the bare env to the env that the agent plays in. Built-in names are not wrapped.
        env_id: The env whose observations and actions the agent uses, if it has no ``env_id`` of its own. A
            standard task's id also sets the scenario and the action mode. For the family's task the score is the mean
            over the suite "test".

    Returns:
        The policy's cost and gaps.

    Raises:
        InputError: The policy does not fit the scenario, or could be meant in two ways.
        TooLargeError: ``exact`` is set, or a built-in policy needs an optimum, past the size limits.

    Example:
        >>> round(evaluate("off-peak", "summer").gap_percent, 2)
        0.75
    """
    settings = Settings(action_mode, env_id, deterministic, episodes, seed, exact)
    return score_entrants(Entrants([policy], settings, wrapper), scenario)[0]


def compare(
    policies: Policies,
    scenario: ScenarioLike | None = None,
    action_mode: str | None = None,
    *,
    deterministic: bool = True,
    episodes: int | None = None,
    seed: int = 0,
    exact: bool = False,
    wrapper: Wrapper | None = None,
    env_id: str | None = None,
) -> list[Score]:
    """Score several policies as ``evaluate`` does, on the same episodes.

    Args:
        policies: A list of policies, or a mapping from names to policies.
        scenario: A station or a network. The default is the first that a policy knows as its own, or else "summer".
        action_mode: By default each agent has its own, and built-in policies take the first agent's.
        deterministic: With False, a policy is scored as it samples its actions.
        episodes: The episodes to simulate. An exact score gets them as a cross-check.
        seed: Fixes the episodes, and all that the agent and its wrappers draw from the global random streams.
        exact: With True nothing is simulated. A large station takes its time, and a policy that has no exact score is
            an error.
        wrapper: A function from the bare env to the env that the agent plays in. Built-in names are not wrapped.
        env_id: The env whose observations and actions the agent uses, if it has no ``env_id`` of its own. A
            standard task's id also sets the scenario and the action mode. For the family's task the score is the mean
            over the suite "test".

    Returns:
        A score for each policy, in the same order.

    Raises:
        InputError: A policy does not fit the scenario, or could be meant in two ways.
        TooLargeError: ``exact`` is set, or a built-in policy needs an optimum, past the size limits.
    """
    settings = Settings(action_mode, env_id, deterministic, episodes, seed, exact)
    return score_entrants(Entrants(policies, settings, wrapper), scenario)


def score_entrants(entrants: Entrants, scenario: ScenarioLike | None) -> list[Score]:
    """Score policies on a scenario, or by default on what they or their standard task are made for."""
    label, stations = resolve_scenario(entrants.agents, scenario, entrants.settings.standard_task)
    if isinstance(stations, Family):
        return pooled_scores(entrants, stations, label)
    return entrants.scores(Place(stations), label)
