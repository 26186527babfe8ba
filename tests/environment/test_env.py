import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

from evswap_gym import InputError, load_scenario, scenario_names
from evswap_gym.simulation.encoder import encoder_of
from evswap_gym.simulation.station import station_of
from stations import LAWS, awkward, python

MODES = ("chargers", "threshold", "phases")


def play(env, policy, seed=0, **options):
    env.reset(seed=seed, options=options)
    steps = []
    while not (steps and steps[-1][2]):
        steps.append(env.step(policy()))
    return steps


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("law", LAWS)
def test_gymnasium_checker_is_silent(law, mode):
    check_env(gym.make("EVSwap-v0", scenario=awkward(law), action_mode=mode).unwrapped, skip_render_check=True)


@pytest.mark.filterwarnings("error")
def test_gymnasium_checker_with_rendering():
    check_env(gym.make("EVSwap-v0").unwrapped)


def test_default_is_summer_and_overrides_apply():
    assert gym.make("EVSwap-v0").unwrapped.scenario == load_scenario("summer")
    assert gym.make("EVSwap-v0").action_space == gym.spaces.Discrete(21)
    assert gym.make("EVSwap-v0", batteries=30, action_mode="threshold").action_space.n == 31
    assert gym.make("EVSwap-v0", scenario="erlang3", action_mode="phases").action_space.n == 8


def test_id_works_without_an_import():
    assert python("-c", "import gymnasium as g; print(g.make('evswap_gym:EVSwap-v0').action_space.n)") == "21\n"


def test_spec_survives_json():
    env = gym.make("EVSwap-v0", price={"values": [0.1, 0.2], "every_hours": 2})
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == env.unwrapped.scenario


@pytest.mark.parametrize("name", scenario_names())
def test_episode_terminates_at_the_horizon_within_bounds(name):
    env = gym.make("EVSwap-v0", scenario=name)
    steps = play(env, env.action_space.sample)
    assert len(steps) == (615 if env.unwrapped.scenario.dispatch == "grid" else 480)
    assert all(step[0] in env.observation_space and not step[3] for step in steps)
    with pytest.raises(ResetNeeded):
        env.step(0)


@pytest.mark.parametrize("law", LAWS)
def test_info_accounts_for_the_reward(law):
    env = gym.make("EVSwap-v0", scenario=awkward(law))
    for _, reward, _, _, info in play(env, env.action_space.sample):
        assert reward == pytest.approx(-info["charging_cost"] - 5 * info["lost_swaps"])
        assert info["depleted"] == info["phase_counts"].sum() <= 4
        assert 0 <= info["energy_kwh"] <= 3 * 40 * 0.35 + 1e-9
    assert info["time_hours"] == pytest.approx(9.8 if env.unwrapped.scenario.dispatch == "grid" else 10)


@pytest.mark.parametrize("law", LAWS)
def test_arrivals_do_not_depend_on_the_policy(law):
    env = gym.make("EVSwap-v0", scenario=awkward(law))

    def arrivals(policy, seed):
        return [info["served_swaps"] + info["lost_swaps"] for *_, info in play(env, policy, seed)]

    assert arrivals(lambda: 0, 1) == arrivals(lambda: 3, 1) == arrivals(env.action_space.sample, 1)
    assert arrivals(lambda: 0, 1) != arrivals(lambda: 0, 2)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_goes_on_alike_and_apart(clone):
    env = gym.make("EVSwap-v0", scenario="h2", render_mode="ansi")
    env.reset(seed=3)
    for _ in range(50):
        env.step(9)
    twin = clone(env)
    ahead = [twin.step(9)[1] for _ in range(30)]
    assert [env.step(9)[1] for _ in range(30)] == ahead
    assert env.render() == twin.render()


def test_results_are_fresh_objects():
    env = gym.make("EVSwap-v0")
    env.reset(seed=0)
    first = env.step(np.array(0))
    kept = copy.deepcopy(first)
    for _ in range(20):
        env.step(0)
    assert np.array_equal(first[0], kept[0])
    assert np.array_equal(first[4]["phase_counts"], kept[4]["phase_counts"])


def test_reset_at_a_given_time_and_state():
    env = gym.make("EVSwap-v0", scenario="h2")
    _, info = env.reset(options={"time_hours": 119.5, "phase_counts": [2, 5]})
    assert (info["time_hours"], info["depleted"], info["phase_counts"].tolist()) == (119.5, 7, [2, 5])
    assert [env.step(0)[2] for _ in range(2)] == [False, True]
    assert env.reset(options={"depleted": 9})[1]["depleted"] == 9


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"time_hours": 0.1}, "not the start of a step"),
        ({"time_hours": 120}, "not the start of a step"),
        ({"depleted": 24}, "the station has 23"),
        ({"depleetd": 2}, "did you mean 'depleted'"),
        ({"phase_counts": [1, 1]}, "1 entries"),
    ],
)
def test_bad_reset_options(options, cause):
    with pytest.raises(InputError, match=cause):
        gym.make("EVSwap-v0").reset(options=options)


@pytest.mark.parametrize("action", [-1, 21, 2**70, 1.5, float("nan"), "on", None, [1, 2]])
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env = gym.make("EVSwap-v0").unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match="action"):
        env.step(action)
    assert env.step(0)[4]["time_hours"] == 0.25


def test_phases_mode_is_refused_above_eight_phases():
    with pytest.raises(InputError, match="at most 8 phases"):
        gym.make("EVSwap-v0", scenario="bimodal", action_mode="phases")


def test_bimodal_runs_at_full_size_with_the_same_observation():
    small, large = (gym.make("EVSwap-v0", scenario="bimodal", batteries=size) for size in (4, 23))
    assert small.observation_space == large.observation_space
    assert max(info["depleted"] for *_, info in play(large, lambda: 0)) == 23


def test_observation_of_v0_is_frozen():
    """Changing any of this needs a new env id."""
    env = gym.make("EVSwap-v0")
    observation, _ = env.reset(options={"time_hours": 110, "depleted": 20})
    cheap, dear = np.tanh(np.array([0.068, 0.223]) * 41 * 0.78 / 3.01)
    rise, load = np.tanh(3 * (dear - cheap)), np.tanh(14.51 * 0.78 / 23)
    expected = {
        "depleted": 20 / 23,
        "stockout_1": np.exp(-3 / 1.5),
        "stockout_5": np.exp(-3 / 5),
        "time_left": 10 / 120,
        **{f"ending_{scale}": np.exp(-10 / 0.78 / scale) for scale in (1, 4, 16)},
        "day_sin": np.sin(2 * np.pi * 14 / 24),
        "day_cos": np.cos(2 * np.pi * 14 / 24),
        "price": cheap,
        "price_change_0.5h": 0,
        "price_change_1h": np.tanh(3 * (np.tanh((0.068 + 0.223) / 2 * 41 * 0.78 / 3.01) - cheap)),
        "price_change_2h": rise,
        "price_change_4h": rise,
        "price_change_8h": np.tanh(3 * (np.tanh((2.25 * 0.068 + 1.75 * 0.223) / 4 * 41 * 0.78 / 3.01) - cheap)),
        "price_change_24h": 0,
        "demand": load,
        "demand_2h": load,
        "demand_8h": load,
    }
    assert env.unwrapped.observation_names == tuple(expected)
    assert observation == pytest.approx(list(expected.values()), abs=1e-6)


def test_observation_does_not_depend_on_the_currency():
    yen = {"lost_swap_penalty": 5 * 150, "price": {"values": [9, 30, -6, 16.5, 45], "every_hours": 0.9}}
    first, second = (gym.make("EVSwap-v0", scenario=each) for each in (awkward(), awkward(**yen)))
    for one, other in zip(play(first, lambda: 2), play(second, lambda: 2), strict=True):
        assert one[0] == pytest.approx(other[0], abs=1e-6)


@pytest.mark.parametrize("law", LAWS)
def test_scoring_shows_a_policy_what_the_env_would(law):
    env, observer = gym.make("EVSwap-v0", scenario=awkward(law)), encoder_of(station_of(awkward(law)))
    for step, (observation, *_, info) in enumerate(play(env, env.action_space.sample), 1):
        (seen,) = observer.observe_states(observer.station, np.array([step]), info["phase_counts"][None])
        assert np.array_equal(seen, observation)
