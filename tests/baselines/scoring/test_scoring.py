"""`evaluate`, `compare` and `regret_map` on users' own policies."""

from types import SimpleNamespace

import numpy as np
import pytest

from cases import named_cases
from evswap_baselines import POLICY_NAMES, compare, evaluate, make_policy, regret_map
from evswap_gym import InputError
from stations import CHARGING_KINDS, awkward_station

DEPLETED_SHARE = 0
TIME_LEFT = 3
"""Entries of the observation."""


class Batched:
    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        return np.where(observations[..., DEPLETED_SHARE] > 0.4, 3, 0), None


class OneAtATime:
    def predict(self, observation):
        if observation[DEPLETED_SHARE] > 0.4:
            return 3
        return 0


class Dice:
    def __init__(self):
        self.generator = np.random.default_rng(0)

    def predict(self, observations, **_):
        return self.generator.integers(4, size=len(observations)), None


class DeclaredDice(Dice):
    def action_probabilities(self, observations):
        return np.full((len(observations), 4), 0.25)


class AlternatingByMemory:
    """Charges in the even steps, which it counts in SB3's recurrent state."""

    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        step = 0
        if state is not None:
            step = state + 1
        return np.full(len(observations), 3 * (step % 2 == 0)), step


class AlternatingByTheClock:
    """Charges in the even ones of 29 steps, which it reads from the observation."""

    def predict(self, observations, **_):
        steps = np.rint((1 - observations[:, TIME_LEFT]) * 29)
        return np.where(steps % 2 == 0, 3, 0), None


def test_any_object_with_predict_is_scored_exactly():
    batched, one_at_a_time = compare([Batched(), OneAtATime()], awkward_station())

    assert batched.method == one_at_a_time.method == "exact"
    assert batched.expected_cost == one_at_a_time.expected_cost


def test_both_gaps_are_percentages_of_the_optimum():
    score = evaluate(Batched(), awkward_station())

    learning_gap = score.expected_cost - score.stepped_optimum
    assert score.gap_percent == pytest.approx(100 * (score.expected_cost / score.optimal_cost - 1))
    assert score.learning_gap_percent == pytest.approx(100 * learning_gap / score.optimal_cost)


def test_a_random_policy_is_exact_only_if_it_gives_its_probabilities():
    built_in, declared, undeclared = compare(["random", DeclaredDice(), Dice()], awkward_station())

    assert declared.method == "exact"
    assert declared.expected_cost == pytest.approx(built_in.expected_cost)
    assert undeclared.method == "simulated"
    assert abs(undeclared.expected_cost - built_in.expected_cost) < 2 * undeclared.simulated_cost.half_width


def test_a_policy_with_memory_is_simulated():
    by_memory, by_the_clock = compare([AlternatingByMemory(), AlternatingByTheClock()], awkward_station())

    assert by_memory.method == "simulated"
    assert "memory" in by_memory.note
    assert by_the_clock.method == "exact"
    assert by_the_clock.paired_difference.mean == 0


def test_a_policy_with_memory_is_refused_an_exact_score():
    with pytest.raises(InputError, match="memory"):
        evaluate(AlternatingByMemory(), awkward_station(), exact=True)


@pytest.mark.parametrize("kind", ["exponential", "looping", "bimodal"])
@pytest.mark.parametrize("name", [name for name in POLICY_NAMES if name != "random"])
def test_a_built_in_policy_predicts_what_is_scored(kind, name):
    scenario = awkward_station(kind)
    as_a_users_own = SimpleNamespace(predict=make_policy(name, scenario).predict)

    score = evaluate(as_a_users_own, scenario)

    assert score.expected_cost == pytest.approx(evaluate(name, scenario).expected_cost)


def test_always_on_asks_for_every_charger():
    action, _ = make_policy("always-on").predict(np.zeros(19))

    assert action == 20


@pytest.mark.parametrize("policy", ["off-peak", "random", "optimal"])
@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_the_regrets_add_up_to_the_learning_gap(kind, policy):
    regrets = regret_map(policy, awkward_station(kind))

    assert regrets.regret.sum() == pytest.approx(regrets.score.learning_gap, abs=1e-8)
    assert regrets.regret.min() >= -1e-12
    assert regrets.visits.sum(axis=1) == pytest.approx(1)


def test_the_regrets_show_that_off_peak_goes_wrong_in_the_last_hours():
    night, peak, last_step = 4, 64, 479

    regrets = regret_map("off-peak")

    assert regrets.regret[-12:].sum() > 0.999 * regrets.regret.sum()
    assert regrets.learned_threshold[[night, peak, last_step]].tolist() == [1, 24, 1]
    assert regrets.optimal_threshold[[night, peak]].tolist() == [1, 24]


def test_there_is_no_percentage_of_an_optimum_near_zero():
    cost_of_the_one_depleted_battery = 0.1 * 40 * 0.8

    score = evaluate("always-on", awkward_station(demand=0, price=0.1))

    assert score.gap_percent is None
    assert score.learning_gap_percent is None
    assert score.gap == pytest.approx(cost_of_the_one_depleted_battery, rel=1e-4)


def test_the_gap_is_positive_where_the_optimum_is_negative():
    score = evaluate("never", awkward_station(price=-0.5))

    assert score.optimal_cost < 0
    assert score.gap_percent > 0


@named_cases(
    ("policy", "cause"),
    {
        "a misspelt name": ("of-peak", "did you mean 'off-peak'"),
        "no policy at all": (object(), "no predict"),
        "an action out of range": (SimpleNamespace(predict=lambda observation: 9), "action 9 is out of range"),
        "another station's actions": (make_policy("never", "summer"), "action space"),
        "another station's observations": (make_policy("never", "h2"), "observation"),
    },
)
def test_a_policy_that_cannot_play_is_refused_with_the_cause(policy, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(policy, awkward_station())
