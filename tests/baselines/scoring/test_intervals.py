"""A simulated score's interval covers the truth, also where mistakes are rare and large."""

import re

import gymnasium as gym
import numpy as np
import pytest

from evswap_baselines import evaluate, make_policy
from stations import awkward_station

STATION = awkward_station(horizon_hours=2.1, lost_swap_penalty=40, price=0.05)
BEST = make_policy("optimal", STATION)
EPISODES = 50
SEEDS = range(60)


class Slips:
    """Plays the best action, and now and then none. Its recurrent state keeps it from being scored exactly."""

    def __init__(self, probability):
        self.probability = probability

    def predict(self, observations):
        actions = BEST.predict(observations)[0]
        return np.where(np.random.random(np.shape(actions)) < self.probability, 0, actions), np.zeros(1)


class DeclaredSlips(Slips):
    def predict(self, observations):
        return super().predict(observations)[0]

    def action_probabilities(self, observations):
        probabilities = np.eye(4)[BEST.predict(observations)[0]] * (1 - self.probability)
        probabilities[:, 0] += self.probability
        return probabilities


class Outages(gym.ActionWrapper):
    """Now and then the chargers stay off for a whole episode."""

    def __init__(self, env, probability):
        super().__init__(env)
        self.probability = probability

    def reset(self, **keywords):
        self.is_out = np.random.random() < self.probability
        return self.env.reset(**keywords)

    def action(self, action):
        return 0 if self.is_out else action


def share_covered(scores, truth):
    return np.mean([abs(score.expected_cost - truth) <= score.half_width for score in scores])


@pytest.mark.parametrize("slips_expected", [0.5, 3])
def test_the_interval_covers_a_policy_that_slips_in_rare_steps(slips_expected):
    probability = slips_expected / (EPISODES * 6)
    truth = evaluate(DeclaredSlips(probability), STATION, deterministic=False)

    scores = [evaluate(Slips(probability), STATION, episodes=EPISODES, seed=seed) for seed in SEEDS]

    assert truth.method == "exact"
    assert truth.learning_gap > 0
    assert share_covered(scores, truth.expected_cost) >= 0.9


@pytest.mark.parametrize("outages_expected", [0.5, 3])
def test_the_interval_covers_a_policy_that_loses_rare_episodes_whole(outages_expected):
    probability = outages_expected / EPISODES
    truth = (1 - probability) * evaluate(BEST).expected_cost + probability * evaluate("never", STATION).expected_cost

    def with_outages(env):
        return Outages(env, probability)

    scores = [evaluate(BEST, wrapper=with_outages, episodes=EPISODES, seed=seed) for seed in SEEDS]

    assert share_covered(scores, truth) >= 0.9


def test_episodes_with_no_mistake_give_an_interval_that_is_not_zero_and_shrinks():
    few, many = (evaluate(Slips(0.0), STATION, episodes=episodes) for episodes in (100, 1000))

    assert few.learning_gap == pytest.approx(0, abs=1e-9)
    assert 0 < many.half_width == pytest.approx(few.half_width / 10)


def test_a_rare_slip_is_not_scored_as_if_it_never_came():
    def rarely_off(observation):
        return 0 if np.random.random() < 5e-4 else BEST.predict(observation)[0]

    assert evaluate(rarely_off, STATION, episodes=EPISODES).method == "simulated"


def test_a_draw_that_changes_nothing_so_far_still_makes_the_score_simulated():
    def greedy(observation, exploration_rate=0.0):
        return 0 if np.random.random() < exploration_rate else 2

    score = evaluate(greedy, STATION)

    assert score.method == "simulated"
    assert score.expected_cost == pytest.approx(evaluate(lambda _: 2, STATION).expected_cost, abs=score.half_width)
    assert "is random" in score.note
    assert re.search(r"± [\d.]+%", score.note)
