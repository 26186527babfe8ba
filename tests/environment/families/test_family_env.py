"""EVSwapFamily-v0, which draws a station at each reset."""

import copy
import hashlib
import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_env_for_sb3

from cases import named_cases
from evswap_agents import EVSwapVecEnv, ShapedEnv
from evswap_gym import InputError, load_scenario
from evswap_gym.families import generator
from evswap_gym.families.family import load_family
from stations import EXTENSIONS, awkward_station


def make_env(family="train", **keywords):
    return gym.make("EVSwapFamily-v0", family=family, **keywords)


def station_drawn(env, **reset_arguments):
    _, info = env.reset(**reset_arguments)
    return info["station"]


def episode_costs(envs, power):
    """Play a vector env that has been reset to its horizon, with one action in the power mode."""
    costs = np.zeros(envs.num_envs)
    terminated = [False]
    while not terminated[0]:
        _, rewards, terminated, _, _ = envs.step(np.full((envs.num_envs, 1), power, np.float32))
        costs -= rewards
    return costs


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", ["threshold", "chargers", "power"])
def test_gymnasiums_and_sb3s_checkers_are_silent(mode):
    check_env(make_env(action_mode=mode).unwrapped, skip_render_check=True)
    check_env_for_sb3(ShapedEnv(make_env(action_mode=mode)))


def test_each_reset_draws_another_station_and_a_seed_repeats_it():
    env = make_env()

    first = station_drawn(env, seed=1)
    later = [station_drawn(env) for _ in range(50)]

    assert len({first, *later}) == 51
    assert station_drawn(env, seed=1) == first


def test_a_reset_can_choose_the_station():
    env = make_env()

    chosen = station_drawn(env, options={"station": 7})
    *_, info = env.step(0)

    assert chosen == info["station"] == 7
    assert env.unwrapped.scenario == load_family("train").member(7).scenario


def test_num_stations_keeps_the_draws_to_the_first_ones():
    env = make_env(num_stations=3)

    assert {station_drawn(env, seed=seed) for seed in range(40)} == {0, 1, 2}


@named_cases("family", {"train": "train", "shifted": "shifted", "a list": [awkward_station(), "spot"]})
def test_a_member_costs_what_its_own_scenario_does(family):
    episodes = 600
    in_the_family = gym.make_vec("EVSwapFamily-v0", episodes, family=family, action_mode="power")
    in_the_family.reset(seed=0, options={"station": 0})
    alone = gym.make_vec("EVSwap-v0", episodes, scenario=in_the_family.unwrapped.scenarios[0], action_mode="power")
    alone.reset(seed=1)

    family_costs = episode_costs(in_the_family, power=0.2)
    own_costs = episode_costs(alone, power=0.2)

    standard_error = np.std([family_costs, own_costs]) * np.sqrt(2 / episodes)
    assert abs(family_costs.mean() - own_costs.mean()) < 4 * standard_error


def test_observations_do_not_depend_on_the_currency():
    in_dollars = load_scenario("premium")
    in_cents = load_scenario("premium", charger_kw=4100, lost_swap_penalty=100 * in_dollars.lost_swap_penalty)

    seen_in_dollars, _ = make_env([in_dollars]).reset(seed=0)
    seen_in_cents, _ = make_env([in_cents]).reset(seed=0)

    assert seen_in_dollars == pytest.approx(seen_in_cents, abs=1e-6)


def test_each_env_of_a_vector_env_has_its_own_station_and_a_new_one_after_an_episode():
    envs = gym.make_vec("EVSwapFamily-v0", 16, family="test")
    first_stations = set(station_drawn(envs, seed=0))

    for _ in range(289):
        observations, _, _, _, info = envs.step(np.zeros(16, int))
        assert observations in envs.observation_space

    later_stations = set(info["station"])
    assert len(first_stations) == len(later_stations) == 16
    assert later_stations != first_stations


def test_peers_share_a_station_and_not_its_arrivals():
    envs = EVSwapVecEnv(8, family="train", peers=4, seed=0)
    envs.reset()
    never_charge = np.zeros(8, int)

    returns = sum(envs.step(never_charge)[1] for _ in range(300))
    *_, infos = envs.step(never_charge)

    stations = [info["station"] for info in infos]
    assert stations == [stations[0]] * 4 + [stations[4]] * 4
    assert stations[0] != stations[4]
    assert len(set(returns)) == 8


def test_the_picture_follows_the_station():
    env = make_env("test", render_mode="rgb_array")

    frames = []
    for station in (0, 1):
        env.reset(seed=0, options={"station": station})
        env.step(0)
        frames.append(env.render())

    assert frames[0].shape == frames[1].shape
    assert (frames[0] != frames[1]).mean() > 0.01


@pytest.mark.parametrize(("suite", "size", "digest"), [("test", 200, "0d0686f5781a"), ("shifted", 100, "8a210621515f")])
def test_a_suite_is_frozen(suite, size, digest):
    stations = [member.scenario.to_dict() for member in load_family(suite).members()]

    assert len(stations) == size
    assert hashlib.sha256(json.dumps(stations).encode()).hexdigest()[:12] == digest


def test_the_generator_draws_all_sizes_negative_prices_and_closed_hours():
    drawn = generator.generate(np.arange(5000))

    assert drawn.batteries.min() == 6
    assert drawn.batteries.max() == 48
    assert (drawn.cost < 0).any(axis=1).mean() > 0.02
    assert (drawn.demand == 0).any(axis=1).mean() > 0.1


@pytest.mark.parametrize("name", ["summer", "winter", "busy", "premium", "spot"])
def test_the_generator_draws_a_station_like_each_built_in_one(name):
    scenario = load_scenario(name)
    mean_hours = scenario.charging.mean_hours
    demand = scenario.demand.tabulate(scenario.clock()).at(np.arange(72.0))
    price = scenario.price.tabulate(scenario.clock()).at(np.arange(72.0))
    cost = np.abs(price).mean() * scenario.charger_kw * mean_hours / scenario.lost_swap_penalty
    own_features = [scenario.batteries, scenario.chargers, mean_hours, demand.mean(), cost]

    drawn = generator.generate(np.arange(5000))

    features = [drawn.batteries, drawn.chargers, drawn.mean_hours, drawn.demand.mean(1), np.abs(drawn.cost).mean(1)]
    distances = np.abs(np.log(features).T - np.log(own_features)).max(axis=1)
    assert distances.min() < 0.4


def test_a_long_scenario_is_cut_into_windows_that_start_a_day_apart():
    five_days = load_scenario("summer", horizon_hours=120, price={"values": [1, 2, 3, 4, 5], "every_hours": 24})
    env = make_env(five_days, window_hours=72)

    env.reset(options={"station": 2})

    last_window = env.unwrapped.scenario
    assert last_window.price.tabulate(last_window.clock()).values.tolist() == [3, 4, 5]
    with pytest.raises(InputError, match="station"):
        env.reset(options={"station": 3})


@named_cases(
    "make",
    {
        "a family's folder": lambda file: make_env(file.parent),
        "a family's list": lambda file: make_env([awkward_station()]),
        "a loaded scenario": lambda file: gym.make("EVSwap-v0", scenario=awkward_station()),
        "a scenario's path": lambda file: gym.make("EVSwap-v0", scenario=file),
    },
)
def test_a_spec_with_scenarios_or_paths_survives_json(tmp_path, make):
    file = tmp_path / "station.json"
    file.write_text(json.dumps(awkward_station().to_dict()))
    env = make(file)

    made_again = gym.make(EnvSpec.from_json(env.spec.to_json()))

    assert np.array_equal(made_again.reset(seed=0)[0], env.reset(seed=0)[0])


@named_cases(
    ("keywords", "cause"),
    {
        "several phases": ({"family": ["summer", "h2"]}, "h2.*its charging is hyperexponential"),
        "regimes": ({"family": ["spiky"]}, "it has regimes"),
        "a power limit": ({"family": [awkward_station(**EXTENSIONS["limit"])]}, "power limit"),
        "a misspelt suite": ({"family": "tset"}, "did you mean 'test'"),
        "an empty list": ({"family": []}, "holds no scenario"),
        "more than the suite has": ({"family": "test", "num_stations": 201}, "only 200"),
        "the phases mode": ({"action_mode": "phases"}, "not 'phases'"),
    },
)
def test_what_a_family_cannot_play_is_refused(keywords, cause):
    with pytest.raises(InputError, match=cause):
        make_env(**keywords)


ALL_DEPLETED = load_scenario("summer", initial_depleted=23, step_hours=0.001, horizon_hours=0.01, demand=0)
both_envs = named_cases(
    ("env_id", "keywords"),
    {
        "one station": ("EVSwap-v0", {"scenario": ALL_DEPLETED}),
        "family": ("EVSwapFamily-v0", {"family": [ALL_DEPLETED]}),
    },
)


@both_envs
@pytest.mark.parametrize(("power", "chargers"), [(-7, 0), (-1, 0), (-0.94, 1), (0.02, 10), (1, 20), (np.inf, 20)])
def test_the_power_mode_runs_a_rounded_share_of_the_chargers(env_id, keywords, power, chargers):
    env = gym.make(env_id, action_mode="power", **keywords).unwrapped
    env.reset(seed=0)

    *_, info = env.step(np.float32([power]))

    assert info["energy_kwh"] == pytest.approx(chargers * ALL_DEPLETED.charger_kw * ALL_DEPLETED.step_hours)


@both_envs
def test_the_power_mode_refuses_nan(env_id, keywords):
    env = gym.make(env_id, action_mode="power", **keywords).unwrapped
    env.reset(seed=0)

    with pytest.raises(InputError, match="number from -1 to 1"):
        env.step(np.float32([np.nan]))


@pytest.mark.parametrize("env_id", ["EVSwap-v0", "EVSwapFamily-v0"])
def test_the_vector_env_honours_a_time_limit(env_id):
    envs = gym.make_vec(env_id, 2, max_episode_steps=3)
    envs.reset(seed=0)

    truncations = [envs.step(np.zeros(2, int))[3].all() for _ in range(7)]

    assert truncations == [False, False, True, False, False, False, True]  # the fourth step resets


def test_stations_that_were_drawn_ahead_are_those_that_come():
    env = make_env()
    told_which = make_env()
    env.reset(seed=0)

    for _ in range(70):
        observation, info = env.reset()
        expected, _ = told_which.reset(options={"station": info["station"]})
        assert observation == pytest.approx(expected, abs=1e-6)

    twin = copy.deepcopy(env)
    for _ in range(50):
        assert np.array_equal(env.step(4)[0], twin.step(4)[0])
    assert len(env.unwrapped.simulator.layout.constants) == 32
