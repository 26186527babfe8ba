"""A scenario gives the same answers however it arrives, and a seed the same episodes whatever came before."""

import json

import gymnasium as gym
import numpy as np
import pytest

from cases import named_cases
from evswap_agents import EVSwapVecEnv, load_agent, train
from evswap_baselines import bill, evaluate, size_station, solve
from evswap_gym import load_scenario
from stations import CHARGING_KINDS, EXTENSIONS, MADE_UP, awkward_station, random_network

PRICES = [0.1, {"file": str(MADE_UP / "free-first-kw.json")}, {"file": str(MADE_UP / "small-first-block.json")}]


def random_keys(seed):
    """Return the keys of a station with any kind of charging, any extension, and a plain price or a tariff."""
    generator = np.random.default_rng(seed)
    keys = awkward_station().to_dict() | {"start": "2025-07-01", "price": PRICES[seed % 3]}
    del keys["dispatch"]
    keys |= CHARGING_KINDS[generator.choice(list(CHARGING_KINDS))]
    keys |= EXTENSIONS[generator.choice(list(EXTENSIONS))]
    return keys


def answers_for(scenario):
    return {
        "optimum": solve(scenario).optimal_cost,
        "rule": evaluate("off-peak", scenario).expected_cost,
        "bill": bill(load_scenario(scenario, regimes=None), episodes=20).total_cost,
    }


@pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")
@pytest.mark.parametrize("seed", range(8))
def test_an_object_a_dict_a_file_and_a_run_give_the_same_answers(seed, tmp_path):
    keys = random_keys(seed)
    overrides = [{}, {"batteries": 3}, {"price": PRICES[(seed + 1) % 3]}, {"horizon_hours": 7}][seed % 4]
    scenario = load_scenario(keys)
    (tmp_path / "station.json").write_text(json.dumps(keys))
    train(scenario, out=tmp_path / "run", steps=1, hyperparameters={"n_envs": 2, "n_steps": 2, "batch_size": 4})
    expected = answers_for(load_scenario(keys | overrides))

    for route in (scenario, scenario.to_dict(), tmp_path / "station.json", load_agent(tmp_path / "run").scenario):
        assert answers_for(load_scenario(route, **overrides)) == pytest.approx(expected, rel=1e-9)


class Dial:
    """A function of the time whose value can be changed later."""

    def __init__(self, value):
        self.value = value

    def __call__(self, hours):
        return self.value


def test_a_loaded_scenario_does_not_follow_its_function():
    price = Dial(0.1)
    scenario = awkward_station(price=price, start="2025-07-01", peak_charges=[{"per_kw": 0.1}])
    first_bill = bill(scenario, episodes=None)
    first_sizing = size_station(scenario, [3], [2])

    price.value = 5.0

    assert bill(scenario, episodes=None).total_cost == first_bill.total_cost
    assert size_station(scenario, [3], [2]).best == first_sizing.best


def test_loading_a_changed_function_again_gives_no_stale_result():
    demand = Dial(2.0)

    for rate in (2.0, 9.0):
        demand.value = rate
        as_a_function = evaluate("hjb", awkward_station(demand=demand))

        assert as_a_function.expected_cost == pytest.approx(evaluate("hjb", awkward_station(demand=rate)).expected_cost)


@named_cases(
    "arguments",
    {
        "a station": {"scenario": awkward_station("erlang", **EXTENSIONS["all"]), "stagger": True, "late_starts": 0.5},
        "a network": {"scenario": random_network(0), "stagger": True},
        "a generated family": {"family": "train", "peers": 2, "stagger": True, "late_starts": 0.5},
        "a listed family": {"family": [awkward_station(), awkward_station(batteries=6)], "peers": 4},
    },
)
def test_in_sb3s_vector_env_a_seed_gives_the_same_episodes_whatever_came_before(arguments):
    def observations_of(envs, steps):
        envs.seed(7)
        first = envs.reset()
        actions = np.ones((4, *envs.action_space.shape), int)
        return np.array([first, *(envs.step(actions)[0] for _ in range(steps))])

    fresh = EVSwapVecEnv(4, **arguments)
    used = EVSwapVecEnv(4, **arguments)
    observations_of(used, steps=333)

    assert np.array_equal(observations_of(used, steps=310), observations_of(fresh, steps=310))


@named_cases(("make", "steps"), {"single": (gym.make, 50), "vector": (lambda env_id: gym.make_vec(env_id, 3), 500)})
@pytest.mark.parametrize("env_id", ["EVSwap-v0", "EVSwapFamily-v0", "EVSwapNetwork-v0"])
def test_in_gymnasiums_envs_a_seed_gives_the_same_episodes_whatever_came_before(env_id, make, steps):
    def observations_of(env, steps):
        env.action_space.seed(0)
        first, _ = env.reset(seed=7)
        return np.array([first, *(env.step(env.action_space.sample())[0] for _ in range(steps))])

    fresh = make(env_id)
    used = make(env_id)
    observations_of(used, steps - 7)

    assert np.array_equal(observations_of(used, steps), observations_of(fresh, steps))
