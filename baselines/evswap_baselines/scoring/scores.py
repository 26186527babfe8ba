"""``evaluate`` and ``compare``: policies on one scenario."""

from typing import Any

from evswap_baselines.adapters.resolving import Policies, describe_agents, resolve_scenario
from evswap_baselines.adapters.stacks import Wrapper
from evswap_baselines.scoring.evaluator import Settings, evaluators_for, score_all
from evswap_baselines.scoring.results import Score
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

    A policy that is a function of the step and the state is scored exactly, after an audit on real episodes. Any other
    is simulated and scored by regret, and the score says so. The global random streams are left as they were.

    Args:
        policy: A built-in policy's name, an object with ``predict``, or a function from observations to actions.
            A Stable-Baselines3 model that has its env plays through copies of that env's wrappers.
        scenario: A station or a network. The default is the policy's own, or else "summer".
        action_mode: The default is the policy's own, or the only one that fits its action space, or its env's default.
        deterministic: With False, a policy is scored as it samples its actions.
        episodes: The episodes to simulate. An exact score gets them as a cross-check.
        seed: Fixes the episodes, and all that the agent and its wrappers draw from the global random streams.
        exact: With True nothing is simulated. A large station takes its time, and a policy that fails its audit is
            an error.
        wrapper: A function from the bare env to the env that the agent plays in. Built-in names are not wrapped.
        env_id: The env whose observations and actions the agent uses, if it has no ``env_id`` of its own.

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
    return _compare([policy], scenario, settings, wrapper)[0]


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
        exact: With True nothing is simulated. A large station takes its time, and a policy that fails its audit is
            an error.
        wrapper: A function from the bare env to the env that the agent plays in. Built-in names are not wrapped.
        env_id: The env whose observations and actions the agent uses, if it has no ``env_id`` of its own.

    Returns:
        A score for each policy, in the same order.

    Raises:
        InputError: A policy does not fit the scenario, or could be meant in two ways.
        TooLargeError: ``exact`` is set, or a built-in policy needs an optimum, past the size limits.
    """
    return _compare(policies, scenario, Settings(action_mode, env_id, deterministic, episodes, seed, exact), wrapper)


def _compare(
    policies: Policies, scenario: ScenarioLike | None, settings: Settings, wrapper: Wrapper | None
) -> list[Score]:
    agents = describe_agents(policies, wrapper)
    label, loaded = resolve_scenario(agents, scenario)
    return score_all(evaluators_for(agents, loaded, settings), settings, label)
