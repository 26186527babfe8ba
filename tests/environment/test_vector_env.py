"""The native vector env, against Gymnasium's loop over single envs."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode

from cases import named_cases
from evswap_gym import EVSwapVectorEnv, InputError
from evswap_gym.simulation.events import LANES
from processes import run_python
from stations import CHARGING_KINDS, awkward_station


def assert_same_step(ours, theirs):
    *our_arrays, our_info = ours
    *their_arrays, their_info = theirs
    for our_array, their_array in zip(our_arrays, their_arrays, strict=True):
        np.testing.assert_allclose(our_array, their_array, atol=1e-9)
    assert our_info.keys() == their_info.keys()
    for key in ("depleted", "lost_swaps", "time_hours", "phase_counts", "_depleted"):
        assert np.array_equal(our_info[key], their_info[key])
    if "final_obs" in our_info:
        assert np.array_equal(np.stack(our_info["final_obs"]), np.stack(their_info["final_obs"]))


def distinct_returns(seed):
    """Return the set of the returns of 16 envs that charge for 30 steps."""
    envs = gym.make_vec("EVSwap-v0", 16)
    envs.reset(seed=seed)
    rewards = [envs.step(np.full(16, 20))[1] for _ in range(30)]
    return set(sum(rewards))


@pytest.mark.parametrize("autoreset", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("kind", CHARGING_KINDS)
def test_it_plays_as_single_envs_do_over_several_episodes(kind, autoreset):
    num_envs = LANES + 3  # they fill one block of the simulator, in which they change lanes, and begin another
    seeds = list(range(num_envs))
    station = awkward_station(kind, horizon_hours=5)
    native = gym.make_vec("EVSwap-v0", num_envs, autoreset_mode=autoreset, scenario=station)
    singles = gym.make_vec("EVSwap-v0", num_envs, "sync", {"autoreset_mode": autoreset}, scenario=station)
    native.action_space.seed(0)

    assert isinstance(native, EVSwapVectorEnv)
    assert native.metadata["autoreset_mode"] is autoreset
    assert np.array_equal(native.reset(seed=seeds)[0], singles.reset(seed=seeds)[0])
    for _ in range(35):
        actions = native.action_space.sample()
        assert_same_step(native.step(actions), singles.step(actions))


def test_neighbouring_seeds_share_no_random_stream():
    assert len(distinct_returns(seed=0) | distinct_returns(seed=1)) == 32


def test_one_seed_gives_the_same_episodes_again():
    assert distinct_returns(seed=0) == distinct_returns(seed=0)


def test_with_autoreset_disabled_a_mask_resets_some_envs():
    envs = gym.make_vec("EVSwap-v0", 2, autoreset_mode="Disabled", horizon_hours=0.5)
    envs.reset(seed=0)
    envs.step([0, 0])
    options = {"reset_mask": np.array([True, False])}

    _, info = envs.reset(options=options)
    _, _, terminated, _, _ = envs.step([0, 0])

    assert info["time_hours"].tolist() == [0, 0.25]
    assert "reset_mask" in options
    assert terminated.tolist() == [False, True]
    with pytest.raises(ResetNeeded):
        envs.step([0, 0])


@named_cases("actions", {"too high": [0, 21], "negative": [-1, 0], "too few": [0], "a fraction": [0.5, 1]})
def test_bad_actions_are_refused(actions):
    envs = gym.make_vec("EVSwap-v0", 2)
    envs.reset()

    with pytest.raises(InputError, match="action"):
        envs.step(actions)


def test_forked_workers_run_after_a_solve_on_several_threads():
    script = """
import gymnasium as gym, evswap_gym, evswap_baselines
evswap_baselines.solve(evswap_gym.load_scenario("erlang5", horizon_hours=0.25))
envs = gym.make_vec("EVSwap-v0", 2, "async", {"context": "fork"})
envs.reset(seed=0)
print(envs.step([20, 20])[4]["time_hours"].tolist())
envs.close()
"""

    assert run_python("-c", script, timeout=300) == "[0.25, 0.25]\n"
