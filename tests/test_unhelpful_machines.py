"""Damaged caches, files that are held open, read-only arrays and NumPy's numbers never stop the work."""

import os
import pickle

import gymnasium as gym
import numpy as np
import pytest

from evswap_agents import runs, train
from evswap_baselines import RecordGap
from evswap_gym import InputError, load_scenario
from processes import run_python

A_DAY = load_scenario("summer", horizon_hours=24)
BRIEFLY = {"steps": 128, "hyperparameters": {"n_envs": 2, "n_steps": 32, "batch_size": 32}}
A_SMALL_KERNEL = """
import numpy as np
from evswap_baselines.planning.search.first_guess import _levels
ones = np.ones(3)
print(_levels(np.zeros(4), ones, ones, np.array([90.0, 9.0, 4.0]), ones, ones, 0.0).tolist())
"""


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_kernel_is_compiled_again_and_mended(tmp_path, suffix):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    at_first = run_python("-c", A_SMALL_KERNEL, env=environment)
    (file,) = tmp_path.rglob(f"*_levels*.{suffix}")
    half = file.read_bytes()[: file.stat().st_size // 2]
    file.write_bytes(half)

    printed = run_python("-c", A_SMALL_KERNEL, env=environment)

    assert printed == at_first
    assert file.stat().st_size > 1.5 * len(half)


def hold_the_model_open(monkeypatch, tries):
    """Make the next tries to replace model.zip fail, as they do on Windows while another program reads it."""
    replace = os.replace
    refusals = iter(range(tries))

    def refusing(source, target):
        if str(target).endswith("model.zip") and next(refusals, None) is not None:
            raise PermissionError(13, "in use")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)


def test_training_skips_a_checkpoint_that_another_program_has_open(tmp_path, monkeypatch):
    hold_the_model_open(monkeypatch, tries=3)

    with pytest.warns(UserWarning, match="a checkpoint was skipped"):
        train(A_DAY, out=tmp_path, **BRIEFLY)

    assert runs.Run.open(tmp_path).progress()[0] == 128


@pytest.mark.filterwarnings("ignore:a checkpoint was skipped")
def test_a_final_model_that_cannot_take_its_place_is_kept(tmp_path, monkeypatch):
    hold_the_model_open(monkeypatch, tries=10_000)

    with pytest.raises(InputError, match=r"model-final\.zip"):
        train(A_DAY, out=tmp_path, **BRIEFLY)

    monkeypatch.undo()
    (tmp_path / "model-final.zip").rename(tmp_path / "model.zip")
    assert runs.Run.open(tmp_path).progress()[0] == 128


def test_training_takes_numpys_numbers_and_a_folder_that_finder_has_seen(tmp_path):
    (tmp_path / ".DS_Store").write_bytes(b"\0")
    numbers = {"n_envs": np.int64(2), "n_steps": np.int32(32), "batch_size": 32, "gamma": np.float32(0.5)}

    train(
        A_DAY, out=tmp_path, seed=np.int64(1), steps=np.int64(64), hyperparameters=numbers | {"net_arch": np.array([8])}
    )

    stored = runs.Run.open(tmp_path).config.hyperparameters
    assert (stored["gamma"], stored["n_steps"], stored["net_arch"]) == (0.5, 32, [8])


def copy_of(env, make_buffer):
    buffers = []
    data = pickle.dumps(env, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(data, buffers=[make_buffer(each.raw()) for each in buffers])


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make("EVSwap-v0", horizon_hours=12),
        lambda: RecordGap(gym.make("EVSwap-v0", scenario="spiky", horizon_hours=12)),
        lambda: gym.make("EVSwap-v0", scenario="bimodal"),
        lambda: gym.make("EVSwapFamily-v0"),
        lambda: RecordGap(gym.make("EVSwapNetwork-v0", scenario="network-3")),
    ],
    ids=["a station", "regimes with RecordGap", "the grid", "a family", "a network with RecordGap"],
)
def test_an_env_whose_arrays_arrive_read_only_plays_like_any_copy(make):
    def episode(env):
        env.reset(seed=0)
        env.action_space.seed(0)
        rewards = []
        is_over = False
        while not is_over:
            _, reward, terminated, truncated, info = env.step(env.action_space.sample())
            rewards.append(reward)
            is_over = terminated or truncated
        return rewards, info.get("learning_gap_percent"), info.get("bound_gap_percent")

    env = make()

    assert episode(copy_of(env, bytes)) == episode(copy_of(env, bytearray))


def test_a_demand_of_minus_zero_brings_no_cars():
    script = """
import gymnasium as gym
env = gym.make("evswap_gym:EVSwap-v0", demand=-0.0)
env.reset(seed=0)
print(env.step(20)[4]["served_swaps"])
"""

    assert run_python("-c", script, timeout=120).strip() == "0"
