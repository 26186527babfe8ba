import numpy as np
import pytest

from evswap_baselines import POLICY_NAMES, compare, evaluate, make_policy, regret_map, size_station, solve
from evswap_gym import InputError, load_scenario
from stations import LAWS, awkward


class Batched:
    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        return np.where(observations[..., 0] > 0.4, 3, 0), None


class OneAtATime:
    def predict(self, observation):
        return 3 if observation[0] > 0.4 else 0


class Coin:
    def __init__(self):
        self.generator = np.random.default_rng(0)

    def predict(self, observations, **_):
        return self.generator.integers(4, size=len(observations)), None


class DeclaredCoin(Coin):
    def action_probabilities(self, observations):
        return np.full((len(observations), 4), 0.25)


class Alternating:
    """On in the even steps, which it counts in SB3's recurrent state."""

    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        count = 0 if state is None else state + 1
        return np.full(len(observations), 3 * (count % 2 == 0)), count


class AlternatingByTheClock:
    def predict(self, observations, **_):
        return 3 * (np.rint((1 - observations[:, 3]) * 29) % 2 == 0), None


def test_any_object_with_predict():
    batched, single = compare([Batched(), OneAtATime()], awkward())
    assert (batched.method, single.method) == ("exact", "exact")
    assert batched.expected_cost == single.expected_cost
    assert batched.gap_percent == pytest.approx(100 * (batched.expected_cost / batched.optimal_cost - 1))
    assert batched.learning_gap_percent == pytest.approx(
        100 * (batched.expected_cost - batched.stepped_optimum) / batched.optimal_cost
    )


def test_a_random_policy_is_exact_only_if_it_gives_its_probabilities():
    built_in, declared, hidden = compare(["random", DeclaredCoin(), Coin()], awkward())
    assert (declared.method, hidden.method) == ("exact", "simulated")
    assert declared.expected_cost == pytest.approx(built_in.expected_cost)
    assert abs(hidden.expected_cost - built_in.expected_cost) < 2 * hidden.simulated_cost.half_width


def test_a_policy_with_memory_is_simulated():
    remembering, twin = compare([Alternating(), AlternatingByTheClock()], awkward())
    assert (remembering.method, twin.method) == ("simulated", "exact")
    assert "memory" in remembering.note
    assert twin.paired_difference.mean == 0
    with pytest.raises(InputError, match="memory"):
        evaluate(Alternating(), awkward(), exact=True)


@pytest.mark.parametrize("law", ["exponential", "looping", "bimodal"])
@pytest.mark.parametrize("name", POLICY_NAMES[:-1])
def test_built_in_policies_predict_what_is_scored(law, name):
    class Outside:
        predict = staticmethod(make_policy(name, awkward(law)).predict)

    assert evaluate(Outside(), awkward(law)).expected_cost == pytest.approx(evaluate(name, awkward(law)).expected_cost)


def test_on_is_every_charger():
    policy = make_policy("always-on")
    assert policy.predict(np.zeros(19))[0] == 20


@pytest.mark.parametrize("policy", ["off-peak", "random", "optimal"])
@pytest.mark.parametrize("law", LAWS)
def test_regret_sums_to_the_learning_gap(law, policy):
    regrets = regret_map(policy, awkward(law))
    assert regrets.regret.sum() == pytest.approx(regrets.score.learning_gap, abs=1e-8)
    assert regrets.regret.min() >= -1e-12
    assert regrets.visits.sum(axis=1) == pytest.approx(1)


def test_regret_shows_where_off_peak_goes_wrong():
    regrets = regret_map("off-peak")
    assert regrets.regret[-12:].sum() > 0.999 * regrets.regret.sum()
    assert regrets.learned_threshold[[4, 64, 479]].tolist() == [1, 24, 1]
    assert regrets.optimal_threshold[[4, 64]].tolist() == [1, 24]


def test_no_percentage_of_an_optimum_near_zero():
    score = evaluate("always-on", awkward(demand=0, price=0.1))
    assert score.gap_percent is score.learning_gap_percent is None
    assert score.gap == pytest.approx(0.1 * 40 * 0.8, rel=1e-4)


def test_gap_is_positive_where_the_optimum_is_negative():
    score = evaluate("never", awkward(price=-0.5))
    assert score.optimal_cost < 0 < score.gap_percent


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        ("of-peak", "did you mean 'off-peak'"),
        (object(), "no predict"),
        (type("Wild", (), {"predict": lambda self, row: 9})(), "action 9 is out of range"),
        (make_policy("never", "summer"), "action space"),
        (make_policy("never", "h2"), "observation"),
    ],
)
def test_mistakes_are_named(policy, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(policy, awkward())


def test_sizing_marks_the_cheapest_that_serves_enough():
    keys = {"battery_cost_per_day": 24, "charger_cost_per_day": 12}
    sizing = size_station(awkward(), [2, 4, 8], [1, 3], min_service=0.5, **keys)
    row = next(each for each in sizing.sizes if (each.batteries, each.chargers) == (4, 3))
    assert row.total_cost == pytest.approx(solve(awkward()).optimal_cost + 4 * 10 + 3 * 5)
    cheaper = [each for each in sizing.sizes if each.total_cost < sizing.best.total_cost]
    assert sizing.best.served_share >= 0.5 > max(each.served_share for each in cheaper)
    assert size_station(load_scenario("summer"), [5], [5], min_service=0.99).best is None
