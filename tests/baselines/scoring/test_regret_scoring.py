"""Scoring by regret from underneath an agent's wrappers, against exact scores."""

import random

import gymnasium as gym
import numpy as np
import pytest

from cases import named_cases
from evswap_baselines import RecordGap, VectorRecordGap, evaluate, evaluate_suite, make_policy
from evswap_gym import InputError
from stations import EXTENSIONS, awkward_station

PRICE = 9
"""An entry of the observation."""


def assert_mean_is(samples, exact):
    standard_error = np.std(samples) / np.sqrt(len(samples))
    assert abs(np.mean(samples) - exact) <= 4 * standard_error + 1e-6


def info_at_the_end(envs, choose_actions, **reset_arguments):
    """Play one episode under a gap recorder, and return the last step's info."""
    observations, info = envs.reset(**reset_arguments)
    while "gap_percent" not in info:
        observations, _, _, _, info = envs.step(choose_actions(observations))
    return info


def first_action(observations):
    return np.zeros(len(observations), int)


def charges_when_cheap(observations):
    return np.where(observations[..., PRICE] < 0.7, 3, 0)


class StickyActions(gym.ActionWrapper):
    """Repeats the last action at random, by the global random streams."""

    last_action = 0

    def action(self, action):
        if np.random.random() + random.random() > 0.6:
            self.last_action = action
        return self.last_action


@pytest.mark.parametrize("mode", ["chargers", "threshold", "phases", "power"])
@pytest.mark.parametrize("kind", ["exponential", "looping", "bimodal", "erlang-on-grid"])
def test_the_mean_of_the_summed_regrets_is_the_exact_gap(kind, mode):
    scenario = awkward_station(kind, **EXTENSIONS["all"])
    policy = make_policy("off-peak", scenario, mode)
    envs = VectorRecordGap(gym.make_vec("EVSwap-v0", 3000, scenario=scenario, action_mode=mode))
    exact = evaluate(policy)

    info = info_at_the_end(envs, lambda observations: policy.predict(observations)[0], seed=0)

    assert_mean_is(info["gap_percent"], exact.gap_percent)
    assert_mean_is(info["learning_gap_percent"], exact.learning_gap_percent)


@named_cases("options", {"the usual start": None, "a later start": {"time_hours": 3.5, "depleted": 4, "regime": 2}})
def test_the_optimal_policy_has_no_regret_and_the_wrapper_changes_nothing(options):
    scenario = awkward_station("erlang", **EXTENSIONS["all"])
    policy = make_policy("optimal", scenario)
    bare = gym.make("EVSwap-v0", scenario=scenario)
    wrapped = RecordGap(gym.make("EVSwap-v0", scenario=scenario))
    bare.reset(seed=0, options=options)
    observation, info = wrapped.reset(seed=0, options=options)

    while np.isnan(info["gap_percent"]):
        action, _ = policy.predict(observation)
        observation, reward, _, _, info = wrapped.step(action)
        bare_observation, bare_reward, *_ = bare.step(action)
        assert observation.tolist() == bare_observation.tolist()
        assert reward == bare_reward

    assert info["learning_gap_percent"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("vectorization", ["vector_entry_point", "sync"])
def test_each_env_of_a_family_is_measured_on_its_own_station(vectorization):
    stations = [awkward_station(), awkward_station(batteries=7, horizon_hours=7)]
    envs = VectorRecordGap(gym.make_vec("EVSwapFamily-v0", 200, vectorization, family=stations))

    for number, station in enumerate(stations):
        info = info_at_the_end(envs, first_action, seed=0, options={"station": number})

        assert_mean_is(info["gap_percent"], evaluate("always-on", station).gap_percent)


def test_a_vector_env_takes_a_station_for_each_env():
    envs = gym.make_vec("EVSwapFamily-v0", 3, family="test")

    _, info = envs.reset(seed=0, options={"station": [5, 0, 9]})

    assert info["station"].tolist() == [5, 0, 9]


def test_a_policy_behind_stacked_frames_is_scored_by_regret_with_a_narrow_interval():
    hjb = make_policy("hjb", "premium", "threshold")
    exact = evaluate(hjb)

    def on_the_last_frame(frames):
        return hjb.predict(frames[:, -1])[0]

    score = evaluate(
        on_the_last_frame, "premium", "threshold", wrapper=lambda env: gym.wrappers.FrameStackObservation(env, 2)
    )

    assert abs(score.expected_cost - exact.expected_cost) <= 2 * score.half_width + 1e-6
    assert score.half_width < 1e-4 * exact.optimal_cost


def score_with_sticky_actions(**settings):
    return evaluate(charges_when_cheap, awkward_station(), wrapper=StickyActions, **settings)


def test_a_random_wrapper_is_simulated_and_the_seed_fixes_its_score():
    score = score_with_sticky_actions(episodes=50, seed=0)

    assert score.method == "simulated"
    assert "regret" in score.note
    assert score_with_sticky_actions(episodes=50, seed=0) == score
    assert score_with_sticky_actions(episodes=50, seed=1) != score


def test_a_random_wrapper_leaves_the_global_streams_where_they_were():
    np.random.seed(3)
    random.seed(3)

    score_with_sticky_actions(episodes=50)

    assert np.random.random() == np.random.RandomState(3).random()
    assert random.random() == random.Random(3).random()


def test_a_random_wrapper_is_refused_an_exact_score():
    with pytest.raises(InputError, match="cannot be scored exactly"):
        score_with_sticky_actions(exact=True)


def test_a_wrapper_without_memory_keeps_the_score_exact():
    def doubling(env):
        return gym.wrappers.TransformObservation(env, lambda observation: 2 * observation, None)

    unwrapped = evaluate(charges_when_cheap, awkward_station())

    wrapped = evaluate(lambda doubled: charges_when_cheap(doubled / 2), awkward_station(), wrapper=doubling)

    assert wrapped.method == "exact"
    assert wrapped.half_width == 0
    assert wrapped.expected_cost == pytest.approx(unwrapped.expected_cost)


def test_an_agent_on_a_suite_must_say_whose_observations_it_uses():
    with pytest.raises(InputError, match="env_id"):
        evaluate_suite(first_action, [awkward_station()])


@pytest.mark.parametrize(("env_id", "same_rule"), [("EVSwap-v0", "never"), ("EVSwapFamily-v0", "always-on")])
def test_the_env_id_decides_what_an_action_on_a_suite_means(env_id, same_rule):
    (result,) = evaluate_suite(first_action, [awkward_station()], env_id=env_id)

    assert result.median_gap_percent == pytest.approx(evaluate(same_rule, awkward_station()).gap_percent)


def test_a_range_of_training_stations_can_start_later():
    (first_six,) = evaluate_suite("never", "train", num_stations=6)

    (last_two,) = evaluate_suite("never", "train", num_stations=2, start_station=4)

    assert last_two.stations == first_six.stations[4:]


def test_a_suites_median_has_an_interval():
    (result,) = evaluate_suite("never", "train", num_stations=6)

    low, high = result.median_gap_interval
    assert low < result.median_gap_percent < high
