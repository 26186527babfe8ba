"""Scoring from underneath an agent's wrappers, against exact scores."""

import random

import gymnasium as gym
import numpy as np
import pytest

from evswap_baselines import (
    RecordGap,
    VectorRecordGap,
    evaluate,
    evaluate_suite,
    make_policy,
    stepped_optimum,
    tabular_mdp,
)
from evswap_gym import InputError, TooLargeError
from stations import EXTRAS, LAWS, awkward

EPISODES = 3000


def agrees(samples, exact):
    return abs(np.mean(samples) - exact) <= 4 * np.std(samples) / np.sqrt(len(samples)) + 1e-6


@pytest.mark.parametrize("mode", ["chargers", "threshold", "phases", "power"])
@pytest.mark.parametrize("law", ["exponential", "looping", "bimodal", "erlang-on-grid"])
def test_the_mean_of_summed_regrets_is_the_exact_gap(law, mode):
    scenario = awkward(law, **EXTRAS["all"])
    policy = make_policy("off-peak", scenario, mode)
    envs = VectorRecordGap(gym.make_vec("EVSwap-v0", EPISODES, scenario=scenario, action_mode=mode))
    observations, info = envs.reset(seed=0)
    while "gap_percent" not in info:
        observations, _, _, _, info = envs.step(policy.predict(observations)[0])
    exact = evaluate(policy)
    assert agrees(info["gap_percent"], exact.gap_percent)
    assert agrees(info["learning_gap_percent"], exact.learning_gap_percent)


@pytest.mark.parametrize("options", [None, {"time_hours": 3.5, "depleted": 4, "regime": 2}])
def test_the_optimal_policy_has_no_regret_and_the_wrapper_changes_nothing(options):
    scenario = awkward("erlang", **EXTRAS["all"])
    policy = make_policy("optimal", scenario)
    bare = gym.make("EVSwap-v0", scenario=scenario)
    env = RecordGap(gym.make("EVSwap-v0", scenario=scenario))
    bare.reset(seed=0, options=options)
    observation, info = env.reset(seed=0, options=options)
    while "gap_percent" not in info:
        action = policy.predict(observation)[0]
        observation, reward, _, _, info = env.step(action)
        assert (observation.tolist(), reward) == (lambda seen, paid, *_: (seen.tolist(), paid))(*bare.step(action))
    assert info["learning_gap_percent"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("vectorization", ["vector_entry_point", "sync"])
def test_each_env_of_a_family_is_measured_on_its_own_station(vectorization):
    stations = [awkward(), awkward(batteries=7, horizon_hours=7)]
    envs = VectorRecordGap(gym.make_vec("EVSwapFamily-v0", 200, vectorization, family=stations))
    for number, station in enumerate(stations):
        _, info = envs.reset(seed=0, options={"station": number})
        while "gap_percent" not in info:
            info = envs.step(np.zeros(200, int))[4]
        assert agrees(info["gap_percent"], evaluate("always-on", station).gap_percent)


def test_a_vector_env_takes_a_station_for_each_env():
    envs = gym.make_vec("EVSwapFamily-v0", 3, family="test")
    assert envs.reset(seed=0, options={"station": [5, 0, 9]})[1]["station"].tolist() == [5, 0, 9]


def charges_when_cheap(observations):
    return np.where(observations[..., 9] < 0.7, 3, 0)


def test_a_policy_with_memory_is_scored_by_regret_with_a_narrow_interval():
    def stacked(env):
        return gym.wrappers.FrameStackObservation(env, 2)

    best = make_policy("hjb", "premium", "threshold")
    exact = evaluate(best)
    score = evaluate(lambda frames: best.predict(frames[:, -1])[0], "premium", "threshold", wrapper=stacked)
    assert abs(score.expected_cost - exact.expected_cost) <= 2 * score.half_width + 1e-6
    assert score.half_width < 1e-4 * exact.optimal_cost


class Sticky(gym.ActionWrapper):
    """Repeats the last action at random, by the global streams."""

    last = 0

    def action(self, action):
        if np.random.random() + random.random() > 0.6:
            self.last = action
        return self.last


def test_a_policy_that_fails_its_audit_is_simulated_and_the_seed_fixes_it():
    np.random.seed(3)
    random.seed(3)
    one, again, other = (
        evaluate(charges_when_cheap, awkward(), wrapper=Sticky, episodes=50, seed=seed) for seed in (0, 0, 1)
    )
    assert (np.random.random(), random.random()) == (np.random.RandomState(3).random(), random.Random(3).random())
    assert one.method == "simulated"
    assert "regret" in one.note
    assert one == again != other
    with pytest.raises(InputError, match="cannot be scored exactly"):
        evaluate(charges_when_cheap, awkward(), wrapper=Sticky, exact=True)


def test_a_wrapper_without_memory_keeps_the_score_exact():
    def doubled(env):
        return gym.wrappers.TransformObservation(env, lambda seen: 2 * seen, None)

    wrapped = evaluate(lambda seen: charges_when_cheap(seen / 2), awkward(), wrapper=doubled)
    assert (wrapped.method, wrapped.half_width) == ("exact", 0)
    assert wrapped.expected_cost == pytest.approx(evaluate(charges_when_cheap, awkward()).expected_cost)


def test_an_agent_on_a_suite_must_say_whose_observations_it_uses():
    def first_action(observations):
        return np.zeros(len(observations), int)

    with pytest.raises(InputError, match="env_id"):
        evaluate_suite(first_action, [awkward()])
    for env_id, same in (("EVSwap-v0", "never"), ("EVSwapFamily-v0", "always-on")):
        (result,) = evaluate_suite(first_action, [awkward()], env_id=env_id)
        assert result.median_gap_percent == pytest.approx(evaluate(same, awkward()).gap_percent)


def test_ranges_of_training_stations_are_disjoint_and_the_median_has_an_interval():
    (whole,) = evaluate_suite("never", "train", num_stations=6)
    (later,) = evaluate_suite("never", "train", num_stations=2, start_station=4)
    assert later.stations == whole.stations[4:]
    low, high = whole.median_gap_interval
    assert low < whole.median_gap_percent < high


@pytest.mark.parametrize("mode", ["chargers", "threshold"])
@pytest.mark.parametrize("law", LAWS)
def test_plain_backward_induction_on_the_exported_model(law, mode):
    scenario = awkward(law, **EXTRAS["all"])
    model = tabular_mdp(scenario, mode)
    values = model.final_costs
    for step in reversed(range(model.steps)):
        np.testing.assert_allclose(model.transitions(step).sum(axis=2), 1)
        q_values = model.costs(step) + model.transitions(step) @ values
        np.testing.assert_allclose(model.q_values(step), q_values, rtol=1e-5, atol=1e-6)
        values = q_values.min(axis=0)
    assert model.initial @ values == pytest.approx(stepped_optimum(scenario, mode))
    first = gym.make("EVSwap-v0", scenario=scenario).reset(seed=0)[0]
    assert first.tolist() in model.observations(0)[model.initial > 0].tolist()


def test_transitions_that_are_too_many_to_export_are_refused():
    with pytest.raises(TooLargeError, match="transition"):
        tabular_mdp("erlang5").transitions(0)
