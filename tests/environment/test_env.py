"""EVSwap-v0, as Gymnasium's users meet it."""

import copy
import pickle
from collections import namedtuple

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

from cases import named_cases
from evswap_gym import InputError, load_scenario, scenario_names
from evswap_gym.simulation.encoder import encoder_of
from evswap_gym.simulation.station import station_of
from processes import run_python
from stations import CHARGING_KINDS, awkward_station

Step = namedtuple("Step", "observation reward terminated truncated info")


def play_episode(env, choose_action, seed=0):
    """Return the steps of one episode."""
    env.reset(seed=seed)
    steps = [Step(*env.step(choose_action()))]
    while not steps[-1].terminated:
        steps.append(Step(*env.step(choose_action())))
    return steps


def arrivals_in_each_step(env, choose_action, seed):
    steps = play_episode(env, choose_action, seed)
    return [step.info["served_swaps"] + step.info["lost_swaps"] for step in steps]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", ["chargers", "threshold", "phases"])
@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_gymnasiums_checker_is_silent(kind, mode):
    env = gym.make("EVSwap-v0", scenario=awkward_station(kind), action_mode=mode)

    check_env(env.unwrapped, skip_render_check=True)


@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker_is_silent_about_rendering():
    check_env(gym.make("EVSwap-v0").unwrapped)


def test_the_default_scenario_is_summer():
    assert gym.make("EVSwap-v0").unwrapped.scenario == load_scenario("summer")


@named_cases(
    ("keywords", "actions"),
    {
        "0 to 20 chargers": ({}, 21),
        "a threshold for 30 batteries": ({"batteries": 30, "action_mode": "threshold"}, 31),
        "each set of 3 phases": ({"scenario": "erlang3", "action_mode": "phases"}, 8),
    },
)
def test_the_actions_follow_the_keywords(keywords, actions):
    assert gym.make("EVSwap-v0", **keywords).action_space == gym.spaces.Discrete(actions)


def test_the_id_works_without_an_import():
    script = "import gymnasium; print(gymnasium.make('evswap_gym:EVSwap-v0').action_space.n)"

    assert run_python("-c", script) == "21\n"


def test_the_spec_survives_json():
    env = gym.make("EVSwap-v0", price={"values": [0.1, 0.2], "every_hours": 2})

    made_again = gym.make(EnvSpec.from_json(env.spec.to_json()))

    assert made_again.unwrapped.scenario == env.unwrapped.scenario


@pytest.mark.parametrize("name", scenario_names())
def test_an_episode_stays_in_bounds_and_terminates_at_the_horizon(name):
    env = gym.make("EVSwap-v0", scenario=name)
    expected_steps = {"continuous": 480, "grid": 615}[env.unwrapped.scenario.dispatch]

    steps = play_episode(env, env.action_space.sample)

    assert len(steps) == expected_steps
    assert all(step.observation in env.observation_space for step in steps)
    assert not any(step.truncated for step in steps)
    with pytest.raises(ResetNeeded):
        env.step(0)


@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_the_info_accounts_for_the_reward(kind):
    station = awkward_station(kind)
    env = gym.make("EVSwap-v0", scenario=station)
    most_kwh = station.chargers * station.charger_kw * station.step_hours
    horizon_hours = {"continuous": 10, "grid": 9.8}[station.dispatch]  # a grid has only whole steps

    steps = play_episode(env, env.action_space.sample)

    for _, reward, _, _, info in steps:
        assert reward == pytest.approx(-info["charging_cost"] - station.lost_swap_penalty * info["lost_swaps"])
        assert info["depleted"] == info["phase_counts"].sum() <= station.batteries
        assert 0 <= info["energy_kwh"] <= most_kwh + 1e-9
    assert steps[-1].info["time_hours"] == pytest.approx(horizon_hours)


@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_arrivals_depend_on_the_seed_and_not_on_the_policy(kind):
    env = gym.make("EVSwap-v0", scenario=awkward_station(kind))

    never_charging = arrivals_in_each_step(env, lambda: 0, seed=1)

    assert arrivals_in_each_step(env, lambda: 3, seed=1) == never_charging
    assert arrivals_in_each_step(env, env.action_space.sample, seed=1) == never_charging
    assert arrivals_in_each_step(env, lambda: 0, seed=2) != never_charging


@named_cases("clone", {"deepcopy": copy.deepcopy, "pickle": lambda env: pickle.loads(pickle.dumps(env))})
def test_a_copy_goes_on_as_the_original_will_and_does_not_move_it(clone):
    env = gym.make("EVSwap-v0", scenario="h2", render_mode="ansi")
    env.reset(seed=3)
    for _ in range(50):
        env.step(9)

    twin = clone(env)
    twins_rewards = [twin.step(9)[1] for _ in range(30)]
    own_rewards = [env.step(9)[1] for _ in range(30)]

    assert own_rewards == twins_rewards
    assert env.render() == twin.render()


def test_later_steps_do_not_overwrite_what_a_step_returned():
    env = gym.make("EVSwap-v0")
    env.reset(seed=0)
    first = Step(*env.step(np.array(0)))
    as_it_was = copy.deepcopy(first)

    for _ in range(20):
        env.step(0)

    assert np.array_equal(first.observation, as_it_was.observation)
    assert np.array_equal(first.info["phase_counts"], as_it_was.info["phase_counts"])


def test_an_episode_can_start_at_a_given_time_and_state():
    env = gym.make("EVSwap-v0", scenario="h2")

    _, info = env.reset(options={"time_hours": 119.5, "phase_counts": [2, 5]})
    terminations = [Step(*env.step(0)).terminated for _ in range(2)]

    assert info["time_hours"] == 119.5
    assert info["depleted"] == 7
    assert info["phase_counts"].tolist() == [2, 5]
    assert terminations == [False, True]


def test_an_episode_can_start_with_a_number_depleted():
    _, info = gym.make("EVSwap-v0", scenario="h2").reset(options={"depleted": 9})

    assert info["depleted"] == 9


@named_cases(
    ("options", "cause"),
    {
        "inside a step": ({"time_hours": 0.1}, "not the start of a step"),
        "at the horizon": ({"time_hours": 120}, "not the start of a step"),
        "too many depleted": ({"depleted": 24}, "the station has 23"),
        "a misspelt option": ({"depleetd": 2}, "did you mean 'depleted'"),
        "too many phases": ({"phase_counts": [1, 1]}, "1 entries"),
    },
)
def test_a_bad_reset_option_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        gym.make("EVSwap-v0").reset(options=options)


@pytest.mark.parametrize("action", [-1, 21, 2**70, 1.5, float("nan"), "on", None, [1, 2]], ids=repr)
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env = gym.make("EVSwap-v0").unwrapped
    env.reset(seed=0)

    with pytest.raises(InputError, match="action"):
        env.step(action)

    assert Step(*env.step(0)).info["time_hours"] == 0.25


def test_the_phases_mode_is_refused_above_eight_phases():
    with pytest.raises(InputError, match="at most 8 phases"):
        gym.make("EVSwap-v0", scenario="bimodal", action_mode="phases")


def test_bimodal_runs_at_full_size_with_the_same_observations():
    small = gym.make("EVSwap-v0", scenario="bimodal", batteries=4)
    large = gym.make("EVSwap-v0", scenario="bimodal", batteries=23)

    steps = play_episode(large, lambda: 0)

    assert large.observation_space == small.observation_space
    assert max(step.info["depleted"] for step in steps) == 23


def test_the_observation_of_v0_is_frozen():
    """Changing any of this needs a new env id. It is 14:00, and the price rises at 15:00 and falls at 20:00."""

    def scaled(price):
        return np.tanh(price * 41 * 0.78 / 3.01)

    def change_to(mean_price):
        return np.tanh(3 * (scaled(mean_price) - scaled(0.068)))

    load = np.tanh(14.51 * 0.78 / 23)
    expected = {
        "depleted": 20 / 23,
        "stockout_1": np.exp(-3 / 1.5),
        "stockout_5": np.exp(-3 / 5),
        "time_left": 10 / 120,
        "ending_1": np.exp(-10 / 0.78),
        "ending_4": np.exp(-10 / 0.78 / 4),
        "ending_16": np.exp(-10 / 0.78 / 16),
        "day_sin": np.sin(2 * np.pi * 14 / 24),
        "day_cos": np.cos(2 * np.pi * 14 / 24),
        "price": scaled(0.068),
        "price_change_0.5h": 0,
        "price_change_1h": change_to((0.068 + 0.223) / 2),
        "price_change_2h": change_to(0.223),
        "price_change_4h": change_to(0.223),
        "price_change_8h": change_to((2.25 * 0.068 + 1.75 * 0.223) / 4),
        "price_change_24h": 0,
        "demand": load,
        "demand_2h": load,
        "demand_8h": load,
    }
    env = gym.make("EVSwap-v0")

    observation, _ = env.reset(options={"time_hours": 110, "depleted": 20})

    assert env.unwrapped.observation_names == tuple(expected)
    assert observation == pytest.approx(list(expected.values()), abs=1e-6)


def test_observations_do_not_depend_on_the_currency():
    in_dollars = awkward_station()
    in_yen = awkward_station(lost_swap_penalty=5 * 150, price={"values": [9, 30, -6, 16.5, 45], "every_hours": 0.9})

    dollar_steps = play_episode(gym.make("EVSwap-v0", scenario=in_dollars), lambda: 2)
    yen_steps = play_episode(gym.make("EVSwap-v0", scenario=in_yen), lambda: 2)

    for one, other in zip(dollar_steps, yen_steps, strict=True):
        assert one.observation == pytest.approx(other.observation, abs=1e-6)


@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_scoring_shows_a_policy_what_the_env_would(kind):
    env = gym.make("EVSwap-v0", scenario=awkward_station(kind))
    station = station_of(awkward_station(kind))

    steps = play_episode(env, env.action_space.sample)

    for number, step in enumerate(steps, start=1):
        (shown,) = encoder_of(station).observe_states(station, np.array([number]), step.info["phase_counts"][None])
        assert np.array_equal(shown, step.observation)
