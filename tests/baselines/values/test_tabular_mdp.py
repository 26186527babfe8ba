"""The env's model, exported as dense arrays."""

import gymnasium as gym
import numpy as np
import pytest

from evswap_baselines import stepped_optimum, tabular_mdp
from evswap_gym import TooLargeError
from stations import CHARGING_KINDS, EXTENSIONS, awkward_station


@pytest.mark.parametrize("mode", ["chargers", "threshold"])
@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_plain_backward_induction_on_it_gives_the_stepped_optimum(kind, mode):
    scenario = awkward_station(kind, **EXTENSIONS["all"])
    model = tabular_mdp(scenario, mode)

    values = model.final_costs
    for step in reversed(range(model.steps)):
        q_values = model.costs(step) + model.transitions(step) @ values
        values = q_values.min(axis=0)
        np.testing.assert_allclose(model.transitions(step).sum(axis=2), 1)
        np.testing.assert_allclose(model.q_values(step), q_values, rtol=1e-5, atol=1e-6)

    assert model.initial @ values == pytest.approx(stepped_optimum(scenario, mode))


@pytest.mark.parametrize("mode", ["chargers", "threshold"])
@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_the_envs_first_observation_is_that_of_a_possible_start(kind, mode):
    scenario = awkward_station(kind, **EXTENSIONS["all"])
    model = tabular_mdp(scenario, mode)

    observation, _ = gym.make("EVSwap-v0", scenario=scenario).reset(seed=0)

    assert observation.tolist() in model.observations(0)[model.initial > 0].tolist()


def test_transitions_that_are_too_many_to_export_are_refused():
    with pytest.raises(TooLargeError, match="transition"):
        tabular_mdp("erlang5").transitions(0)
