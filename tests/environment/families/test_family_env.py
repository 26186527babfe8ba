import copy
import hashlib
import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common import env_checker

from evswap_agents import EVSwapVecEnv, ShapedEnv
from evswap_gym import InputError, load_scenario
from evswap_gym.families import generator
from evswap_gym.families.family import load_family
from stations import EXTRAS, awkward

MODES = ("threshold", "chargers", "power")


def make(family="train", **keys):
    return gym.make("EVSwapFamily-v0", family=family, **keys)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", MODES)
def test_the_checkers(mode):
    check_env(make(action_mode=mode).unwrapped, skip_render_check=True)
    env_checker.check_env(ShapedEnv(make(action_mode=mode)))


def test_each_reset_draws_a_station_and_says_which():
    env = make()
    numbers = [env.reset(seed=1)[1]["station"], *(env.reset()[1]["station"] for _ in range(50))]
    assert len(set(numbers)) == 51
    assert env.reset(seed=1)[1]["station"] == numbers[0]
    assert env.reset(options={"station": 7})[1]["station"] == 7 == env.step(0)[4]["station"]
    assert env.unwrapped.scenario == load_family("train").member(7).scenario
    few = make(num_stations=3)
    assert {few.reset(seed=seed)[1]["station"] for seed in range(40)} == {0, 1, 2}


@pytest.mark.parametrize("family", ["train", "shifted", [awkward(), "spot"]])
def test_a_member_plays_as_its_own_scenario_does(family):
    envs = gym.make_vec("EVSwapFamily-v0", 600, family=family, action_mode="power")
    envs.reset(seed=0, options={"station": 0})
    alone = gym.make_vec("EVSwap-v0", 600, scenario=envs.unwrapped.scenarios[0], action_mode="power")
    alone.reset(seed=1)
    costs, over = np.zeros((2, 600)), [False]
    while not over[0]:
        for row, each in enumerate((envs, alone)):
            _, rewards, over, _, _ = each.step(np.full((600, 1), 0.2, np.float32))
            costs[row] -= rewards
    assert abs(np.diff(costs.mean(axis=1))[0]) < 4 * costs.std() * np.sqrt(2 / 600)


def test_the_observation_is_free_of_currency():
    dear = load_scenario("premium", charger_kw=4100, lost_swap_penalty=100 * load_scenario("premium").lost_swap_penalty)
    one, other = (make([each]).reset(seed=0)[0] for each in ("premium", dear))
    assert one == pytest.approx(other, abs=1e-6)


def test_copies_have_stations_of_their_own_and_new_ones_after_an_episode():
    envs = gym.make_vec("EVSwapFamily-v0", 16, family="test")
    first = envs.reset(seed=0)[1]["station"].copy()
    for _ in range(289):
        observations, _, _, _, info = envs.step(np.zeros(16, int))
        assert observations in envs.observation_space
    assert len(set(first)) == len(set(info["station"])) == 16
    assert set(first) != set(info["station"])


def test_peers_share_a_station_and_not_its_arrivals():
    venv = EVSwapVecEnv(8, family="train", peers=4, seed=0)
    venv.reset()
    rewards = sum(venv.step(np.zeros(8, int))[1] for _ in range(300))
    stations = [info["station"] for info in venv.step(np.zeros(8, int))[3]]
    assert stations == [stations[0]] * 4 + [stations[4]] * 4 != [stations[0]] * 8
    assert len(set(rewards)) == 8


def test_rendering_follows_the_station():
    env = make("test", render_mode="rgb_array")
    pictures = []
    for station in (0, 1):
        env.reset(seed=0, options={"station": station})
        env.step(0)
        pictures.append(env.render())
    assert pictures[0].shape == pictures[1].shape
    assert (pictures[0] != pictures[1]).mean() > 0.01


def test_the_suites_are_frozen():
    for name, size, digest in (("test", 200, "0d0686f5781a"), ("shifted", 100, "8a210621515f")):
        stored = [member.scenario.to_dict() for member in load_family(name).members()]
        assert (len(stored), hashlib.sha256(json.dumps(stored).encode()).hexdigest()[:12]) == (size, digest)


def test_the_generator_spans_the_built_in_stations():
    drawn = generator.generate(np.arange(5000))
    assert (drawn.batteries.min(), drawn.batteries.max()) == (6, 48)
    assert (drawn.cost < 0).any(axis=1).mean() > 0.02
    assert (drawn.demand == 0).any(axis=1).mean() > 0.1
    for scenario in map(load_scenario, ("summer", "winter", "busy", "premium", "spot")):
        clock, hours = scenario.clock(), scenario.charging.mean_hours
        demand, price = (each.tabulate(clock).at(np.arange(72.0)) for each in (scenario.demand, scenario.price))
        cost = np.abs(price).mean() * scenario.charger_kw * hours / scenario.lost_swap_penalty
        own = np.log([scenario.batteries, scenario.chargers, hours, demand.mean(), cost])
        theirs = drawn.batteries, drawn.chargers, drawn.mean_hours, drawn.demand.mean(1), np.abs(drawn.cost).mean(1)
        assert np.abs(np.log(theirs).T - own).max(axis=1).min() < 0.4


def test_windows_of_a_long_scenario():
    prices = {"values": list(range(1, 6)), "every_hours": 24}
    env = make(load_scenario("summer", horizon_hours=120, price=prices), window_hours=72)
    env.reset(options={"station": 2})
    scenario = env.unwrapped.scenario
    assert scenario.price.tabulate(scenario.clock()).values.tolist() == [3, 4, 5]
    with pytest.raises(InputError, match="station"):
        env.reset(options={"station": 3})


def test_a_spec_with_scenarios_and_paths_is_stored(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(awkward().to_dict()))
    for env in (
        make(tmp_path),
        make([awkward()]),
        gym.make("EVSwap-v0", scenario=awkward()),
        gym.make("EVSwap-v0", scenario=tmp_path / "s.json"),
    ):
        again = gym.make(EnvSpec.from_json(env.spec.to_json()))
        assert np.array_equal(again.reset(seed=0)[0], env.reset(seed=0)[0])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"family": ["summer", "h2"]}, "h2.*its charging is hyperexponential"),
        ({"family": ["spiky"]}, "it has regimes"),
        ({"family": [awkward(**EXTRAS["limit"])]}, "power limit"),
        ({"family": "tset"}, "did you mean 'test'"),
        ({"family": []}, "holds no scenario"),
        ({"family": "test", "num_stations": 201}, "only 200"),
        ({"action_mode": "phases"}, "not 'phases'"),
    ],
)
def test_what_cannot_work_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        make(**keys)


@pytest.mark.parametrize("name", ["EVSwap-v0", "EVSwapFamily-v0"])
def test_power_runs_a_rounded_share_of_the_chargers(name):
    station = load_scenario("summer", initial_depleted=23, step_hours=0.001, horizon_hours=0.01, demand=0)
    env = gym.make(name, action_mode="power", **({"family": [station]} if "Family" in name else {"scenario": station}))
    for action, chargers in ((-7, 0), (-1, 0), (-0.94, 1), (0.02, 10), (1, 20), (np.inf, 20)):
        env.reset(seed=0)
        assert env.unwrapped.step(np.float32([action]))[4]["energy_kwh"] == pytest.approx(chargers * 0.041)
    with pytest.raises(InputError, match="number from -1 to 1"):
        env.unwrapped.step(np.float32([np.nan]))


@pytest.mark.parametrize("name", ["EVSwap-v0", "EVSwapFamily-v0"])
def test_the_vector_env_honours_a_time_limit(name):
    envs = gym.make_vec(name, 2, max_episode_steps=3)
    envs.reset(seed=0)
    assert [envs.step(np.zeros(2, int))[3].all() for _ in range(7)] == [0, 0, 1, 0, 0, 0, 1]


def test_stations_that_were_drawn_ahead_are_those_that_come():
    env, chosen = make(), make()
    env.reset(seed=0)
    for _ in range(70):
        observation, info = env.reset()
        assert observation == pytest.approx(chosen.reset(options={"station": info["station"]})[0], abs=1e-6)
    twin = copy.deepcopy(env)
    assert [np.array_equal(env.step(4)[0], twin.step(4)[0]) for _ in range(50)] == [True] * 50
    assert len(env.unwrapped.simulator.layout.constants) == 32
