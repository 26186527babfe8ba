"""What an agent says about itself is used or refused, and what its wrappers do to the episodes is told."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from evswap_baselines import compare, evaluate, evaluate_suite, make_policy
from evswap_gym import InputError, load_scenario
from stations import ROOT, awkward_station


class AlwaysOn:
    action_mode = "threshold"

    def __init__(self, **attributes):
        vars(self).update(attributes)

    def predict(self, observations):
        return np.zeros(np.shape(observations)[:-1], int)


@pytest.mark.parametrize(
    "declared",
    [
        pytest.param("premium", id="a name"),
        pytest.param(ROOT / "evswap_gym/scenarios/premium.toml", id="a path"),
        pytest.param(load_scenario("premium").to_dict(), id="a dict"),
        pytest.param(load_scenario("premium"), id="a Scenario"),
    ],
)
def test_a_declared_scenario_is_the_one_scored_on(declared):
    score = evaluate(AlwaysOn(scenario=declared))

    assert (score.scenario, score.note) == ("premium", None)
    assert score.expected_cost == pytest.approx(evaluate("always-on", "premium").expected_cost)


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({"scenario": "premum"}, "attribute scenario.*premium"),
        ({"env_id": "CartPole-v1"}, "unknown env id"),
        ({"action_mode": "treshold"}, "did you mean 'threshold'"),
        ({"env_id": "evswap/Premium-v0"}, "different action modes"),
    ],
)
def test_a_declaration_that_cannot_be_used_is_refused(attributes, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(AlwaysOn(**attributes))


def test_a_policy_on_another_scenario_than_its_own_says_so():
    policy = make_policy("off-peak", "summer", "threshold")
    shorter = load_scenario("summer", horizon_hours=48)

    on_a_station = evaluate(policy, shorter)
    (on_a_suite,) = evaluate_suite(policy, [shorter])

    assert "made for 'summer'" in on_a_station.note
    assert "made for 'summer'" in on_a_suite.note


def test_made_policies_keep_their_names():
    names = ["hjb", "optimal", "off-peak", "always-on"]

    scores = compare([make_policy(name, awkward_station()) for name in names])

    assert [score.policy for score in scores] == names


def test_the_name_of_a_trained_agent_gets_the_call_that_works():
    with pytest.raises(InputError, match=r"evswap_agents\.load_agent\('ppo', scenario\)"):
        evaluate("ppo", "premium")


def test_too_few_actions_for_a_network_are_counted():
    with pytest.raises(InputError, match=r"gave 1 numbers for 1 observation.* has 3"):
        evaluate(lambda observation: 2, "network-3", episodes=2)


def test_a_huge_penalty_does_not_make_the_optimum_about_zero():
    station = load_scenario("summer", batteries=40, chargers=40, lost_swap_penalty=1e9, horizon_hours=24)

    score = evaluate("always-on", station, "threshold")

    assert score.gap_percent == pytest.approx(100 * score.gap / score.optimal_cost)


def test_episodes_that_a_wrapper_starts_elsewhere_are_measured_from_there():
    class StartsEmpty(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=seed, options={"depleted": 4})

    from_empty = evaluate("always-on", awkward_station(initial_depleted=4), "threshold")

    score = evaluate(AlwaysOn(), awkward_station(), wrapper=StartsEmpty)

    assert score.expected_cost == pytest.approx(from_empty.expected_cost, abs=2 * score.half_width)
    assert score.optimal_cost == pytest.approx(from_empty.optimal_cost)
    assert "start episodes elsewhere" in score.note


def test_a_wrapper_that_fixes_the_seed_gets_the_cost_of_that_episode():
    class OneEpisode(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=7)

    env = gym.make("EVSwap-v0", scenario=awkward_station(), action_mode="threshold")
    env.reset(seed=7)
    cost = -sum(env.step(0)[1] for _ in range(29))

    score = evaluate(AlwaysOn(), awkward_station(), wrapper=OneEpisode, episodes=10)

    assert score.expected_cost == pytest.approx(cost)
    assert "repeat the arrivals" in score.note


def test_a_wrapper_that_passes_on_no_options_still_plays_each_station_of_a_suite():
    class DropsOptions(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=seed)

    suite = [awkward_station(), awkward_station(batteries=7)]

    agent, rule = evaluate_suite([AlwaysOn(env_id="EVSwapFamily-v0"), "always-on"], suite, wrapper=DropsOptions)

    assert [each.expected_cost for each in agent.stations] == pytest.approx([s.expected_cost for s in rule.stations])


def test_a_planner_that_sees_the_future_gets_the_cost_that_it_really_has():
    station = awkward_station(horizon_hours=1.4, price=0.1, lost_swap_penalty=9)

    class Clairvoyant:
        def watch(self, env):
            self.env = env
            return env

        def cost_to_the_end(self, action):
            twin = copy.deepcopy(self.env)
            _, reward, terminated, _, _ = twin.step(action)
            while not terminated:
                _, later, terminated, _, _ = twin.step(0)
                reward += later
            return -reward

        def predict(self, observation):
            return min(range(4), key=self.cost_to_the_end)

    planner = Clairvoyant()

    score = evaluate(planner, station, wrapper=planner.watch, episodes=800)

    assert score.expected_cost == score.simulated_cost.mean < score.optimal_cost
    assert "sees the arrivals to come" in score.note
