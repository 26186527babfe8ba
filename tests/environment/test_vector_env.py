import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode

from evswap_gym import EVSwapVectorEnv, InputError
from evswap_gym.simulation.events import LANES
from stations import LAWS, awkward, python


@pytest.mark.parametrize("autoreset", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("law", LAWS)
def test_equals_single_envs_across_episodes(law, autoreset):
    """The copies fill one block of the simulator, in which they change lanes, and begin another."""
    keys, seeds = {"scenario": awkward(law, horizon_hours=5)}, list(range(LANES + 3))
    native = gym.make_vec("EVSwap-v0", len(seeds), autoreset_mode=autoreset, **keys)
    singles = gym.make_vec("EVSwap-v0", len(seeds), "sync", {"autoreset_mode": autoreset}, **keys)
    assert isinstance(native, EVSwapVectorEnv)
    assert native.metadata["autoreset_mode"] is autoreset
    assert np.array_equal(native.reset(seed=seeds)[0], singles.reset(seed=seeds)[0])
    native.action_space.seed(0)
    for _ in range(35):
        actions = native.action_space.sample()
        (*ours, our_info), (*theirs, their_info) = native.step(actions), singles.step(actions)
        for one, other in zip(ours, theirs, strict=True):
            np.testing.assert_allclose(one, other, atol=1e-9)
        assert our_info.keys() == their_info.keys()
        for key in ("depleted", "lost_swaps", "time_hours", "phase_counts", "_depleted"):
            assert np.array_equal(our_info[key], their_info[key])
        if "final_obs" in our_info:
            assert np.array_equal(np.stack(our_info["final_obs"]), np.stack(their_info["final_obs"]))


def test_neighbouring_seeds_share_no_stream():
    def returns(seed):
        envs = gym.make_vec("EVSwap-v0", 16)
        envs.reset(seed=seed)
        return set(sum(envs.step(np.full(16, 20))[1] for _ in range(30)))

    assert len(returns(0) | returns(1)) == 32
    assert returns(0) == returns(0)


def test_reset_mask_with_autoreset_disabled():
    envs = gym.make_vec("EVSwap-v0", 2, autoreset_mode="Disabled", horizon_hours=0.5)
    envs.reset(seed=0)
    envs.step([0, 0])
    options = {"reset_mask": np.array([True, False])}
    assert envs.reset(options=options)[1]["time_hours"].tolist() == [0, 0.25]
    assert "reset_mask" in options
    assert envs.step([0, 0])[2].tolist() == [False, True]
    with pytest.raises(ResetNeeded):
        envs.step([0, 0])


@pytest.mark.parametrize("actions", [[0, 21], [-1, 0], [0], [0.5, 1]])
def test_bad_actions(actions):
    envs = gym.make_vec("EVSwap-v0", 2)
    envs.reset()
    with pytest.raises(InputError, match="action"):
        envs.step(actions)


def test_forked_workers_after_a_threaded_solve():
    script = """
import gymnasium as gym, evswap_gym, evswap_baselines
evswap_baselines.solve(evswap_gym.load_scenario("erlang5", horizon_hours=0.25))
envs = gym.make_vec("EVSwap-v0", 2, "async", {"context": "fork"})
envs.reset(seed=0)
print(envs.step([20, 20])[4]["time_hours"].tolist())
envs.close()
"""
    assert python("-c", script, timeout=300) == "[0.25, 0.25]\n"
