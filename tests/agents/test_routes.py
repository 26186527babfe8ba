"""A scenario gives the same answers however it arrives, and a seed the same episodes whatever came before."""

import json

import gymnasium as gym
import numpy as np
import pytest

from evswap_agents import EVSwapVecEnv, load_agent, train
from evswap_baselines import bill, evaluate, size_station, solve
from evswap_gym import load_scenario
from stations import EXTRAS, LAWS, MADE_UP, awkward, random_network

PRICES = [0.1, {"file": str(MADE_UP / "free-first-kw.json")}, {"file": str(MADE_UP / "small-first-block.json")}]


@pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")
@pytest.mark.parametrize("seed", range(8))
def test_every_route_gives_the_same_answers(seed, tmp_path):
    generator = np.random.default_rng(seed)
    keys = awkward().to_dict() | {"start": "2025-07-01", "price": PRICES[seed % 3]}
    del keys["dispatch"]
    keys |= LAWS[generator.choice(list(LAWS))] | EXTRAS[generator.choice(list(EXTRAS))]
    overrides = [{}, {"batteries": 3}, {"price": PRICES[(seed + 1) % 3]}, {"horizon_hours": 7}][seed % 4]
    scenario = load_scenario(keys)
    (tmp_path / "station.json").write_text(json.dumps(keys))
    train(scenario, out=tmp_path / "run", steps=1, hyperparameters={"n_envs": 2, "n_steps": 2, "batch_size": 4})
    routes = [scenario, scenario.to_dict(), tmp_path / "station.json", load_agent(tmp_path / "run").scenario]

    def answers(loaded):
        costs = solve(loaded).optimal_cost, evaluate("off-peak", loaded).expected_cost
        return *costs, bill(loaded, episodes=None).total_cost

    expected = answers(load_scenario(keys | overrides))
    for route in routes:
        assert answers(load_scenario(route, **overrides)) == pytest.approx(expected, rel=1e-9)


def test_a_function_is_read_once():
    level = [0.1]
    scenario = awkward(price=lambda hours: level[0], start="2025-07-01", peak_charges=[{"per_kw": 0.1}])
    before = bill(scenario, episodes=None).total_cost, size_station(scenario, [3], [2]).best
    level[0] = 5.0
    assert (bill(scenario, episodes=None).total_cost, size_station(scenario, [3], [2]).best) == before


@pytest.mark.parametrize(
    "keys",
    [
        {"scenario": awkward("erlang", **EXTRAS["all"]), "stagger": True, "late_starts": 0.5},
        {"scenario": random_network(0), "stagger": True},
        {"family": "train", "peers": 2, "stagger": True, "late_starts": 0.5},
        {"family": [awkward(), awkward(batteries=6)], "peers": 4},
    ],
)
def test_a_seed_gives_the_same_episodes_whatever_was_played_before(keys):
    def play(envs, steps):
        envs.seed(7)
        seen = [envs.reset()]
        actions = np.ones((4, *envs.action_space.shape), int)
        return np.array(seen + [envs.step(actions)[0] for _ in range(steps)])

    used = EVSwapVecEnv(4, **keys)
    play(used, 333)
    assert np.array_equal(play(used, 310), play(EVSwapVecEnv(4, **keys), 310))


@pytest.mark.parametrize("env_id", ["EVSwap-v0", "EVSwapFamily-v0", "EVSwapNetwork-v0"])
def test_and_so_it_does_in_gymnasiums_envs(env_id):
    def play(env, steps):
        env.action_space.seed(0)
        return np.array([env.reset(seed=7)[0], *(env.step(env.action_space.sample())[0] for _ in range(steps))])

    for make, steps in ((lambda: gym.make(env_id), 50), (lambda: gym.make_vec(env_id, 3), 500)):
        used = make()
        play(used, steps - 7)
        assert np.array_equal(play(used, steps), play(make(), steps))
