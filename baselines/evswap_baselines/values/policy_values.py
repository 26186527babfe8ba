"""``exact_values``: a policy's own values, action values and visits, for studying a learner."""

from typing import Any

import numpy as np

from evswap_baselines.mdp.forward import Decisions
from evswap_baselines.mdp.step_model import by_action
from evswap_baselines.scoring.agent.wrappers import Wrapper
from evswap_baselines.scoring.result.entrants import Entrants
from evswap_baselines.scoring.result.evaluator import Settings
from evswap_baselines.values.discounting import DiscountedValues, checked_gamma, checked_step
from evswap_gym.base.arrays import Floats
from evswap_gym.errors import InputError, TooLargeError, error_context
from evswap_gym.loading import ScenarioLike


class ExactValues:
    """A policy's values on one station. Make one with ``exact_values``.

    States and actions are in the order of ``tabular_mdp``. Values are costs, so a critic of the env's rewards estimates
    their negative.

    Attributes:
        steps: The number of steps.
        gamma: The discount of each step.
    """

    def __init__(self, discounted: DiscountedValues, visits: Floats) -> None:
        self._discounted = discounted
        self._visits = visits
        self.steps: int = discounted.station.steps
        self.gamma: float = discounted.gamma

    def values(self, step: int) -> Floats:
        """Return the policy's expected discounted cost from the start of a step on.

        Args:
            step: From 0 to ``steps - 1``.

        Returns:
            V of shape (S).

        Raises:
            InputError: The step is out of range.
        """
        return self._discounted.values[checked_step(step, self.steps - 1)].flatten()

    def q_values(self, step: int) -> Floats:
        """Compute the expected discounted cost of each action in a step, where the policy plays from then on.

        Args:
            step: From 0 to ``steps - 1``.

        Returns:
            Q of shape (A, S).

        Raises:
            InputError: The step is out of range.
        """
        return by_action(self._discounted.q_values(checked_step(step, self.steps - 1)))

    def visits(self, step: int) -> Floats:
        """Return the probability of each state at the start of a step. The discount does not enter it.

        Args:
            step: From 0 to ``steps - 1``.

        Returns:
            The probabilities, of shape (S).

        Raises:
            InputError: The step is out of range.
        """
        return self._visits[checked_step(step, self.steps - 1)].flatten()


def exact_values(
    policy: Any,
    scenario: ScenarioLike | None = None,
    action_mode: str | None = None,
    *,
    gamma: float = 1.0,
    deterministic: bool = True,
    wrapper: Wrapper | None = None,
    env_id: str | None = None,
) -> ExactValues:
    """Compute a policy's own values, action values and visits on one station.

    Args:
        policy: Any policy that ``evaluate`` scores exactly.
        scenario: The station. The default is the policy's own, or else "summer".
        action_mode: As for ``evaluate``.
        gamma: The discount, which applies to the env's rewards step by step. A final cost counts with the last step.
        deterministic: With False, the values are those of the policy as it samples its actions.
        wrapper: A function from the bare env to the env that the agent plays in. The values stay those of the bare
            env's states, actions and costs.
        env_id: As for ``evaluate``.

    Returns:
        The values. With no discount, their mean at the start is ``evaluate``'s expected cost.

    Raises:
        InputError: The policy is not a function of the step and the state, the scenario is a network, or the discount
            is not above 0 and at most 1.
        TooLargeError: The station is too large for an exact score.

    Example:
        >>> values = exact_values("off-peak", "summer", gamma=0.99)
        >>> values.q_values(0).shape
        (21, 24)
    """
    gamma = checked_gamma(gamma)
    entrants = Entrants([policy], Settings(action_mode, env_id, deterministic), wrapper)
    _, evaluator = entrants.on_one_station(scenario, "exact_values")
    with error_context(evaluator.info.name):
        if cause := evaluator.why_not_exact:
            error = TooLargeError if evaluator.optima.why_no_table else InputError
            raise error(f"it has no exact values, because {cause}")
        (station,) = evaluator.optima.stations
        table = evaluator.found.table
        with evaluator.playing():
            discounted = DiscountedValues.induct(station, evaluator.action_mode, gamma, table.everywhere)
        visits = np.empty_like(discounted.values[:-1])

        def keep_visits(step: int, probabilities: Floats, decisions: Decisions) -> None:
            visits[step] = probabilities

        evaluator.exact_totals(keep_visits)
    return ExactValues(discounted, visits)
