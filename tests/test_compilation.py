"""Kernels compile once, follow their source, and need no private part of Numba."""

import json
import os
import shutil

import pytest

from processes import run_python
from stations import ROOT

PLAY_EIGHT_STEPS = """
import json, gymnasium, evswap_gym
from evswap_gym.simulation import events
env = gymnasium.make("EVSwap-v0")
env.reset(seed=0)
rewards = [env.step(20)[1] for _ in range(8)]
stats = events.advance.stats
was = {"loaded": bool(stats.cache_hits), "compiled": bool(stats.cache_misses)}
print(json.dumps({"file": evswap_gym.__file__, "rewards": rewards, **was}))
"""
A_KERNEL_WITH_A_FOREIGN_CONSTANT = """
from evswap_gym.base.jit import kernel
from evswap_gym.base.limits import MAX_PHASES

@kernel
def read():
    return MAX_PHASES
"""
HIDE_THE_PRIVATE_PARTS = """
# Numba itself needs these parts, so they are missing only while we look for them.
import contextlib, importlib, unittest.mock
import numba.core.caching, numba.core.cpu, numba.core.event, numba.np.arrayobj
moved = [
    (numba.core.cpu, "CPUTargetOptions"),
    (numba.np.arrayobj, "populate_array"),
    (numba.core.caching, "Cache"),
    (numba.core.event, "Listener"),
]
with contextlib.ExitStack() as stack:
    for owner, name in moved:
        stack.enter_context(unittest.mock.patch.object(owner, name))
        delattr(owner, name)
    from evswap_gym.base import numba_parts
assert not numba_parts.present
"""
SIMULATE_AND_SOLVE = """
import json, gymnasium, numpy
from evswap_baselines import solve
from evswap_gym import load_scenario
from evswap_gym.simulation import events
scenario = load_scenario("h2", batteries=6, chargers=4, horizon_hours=24)
envs = gymnasium.make_vec("EVSwap-v0", 40, scenario=scenario)
envs.reset(seed=0)
steps = [envs.step(numpy.full(40, 3)) for _ in range(50)]
results = {"returns": sum(step[1] for step in steps).tolist(), "observations": steps[-1][0].ravel().tolist()}
print(json.dumps({**results, "optimum": solve(scenario).optimal_cost, "loaded": bool(events.advance.stats.cache_hits)}))
"""


def run_for_json(script, **options):
    return json.loads(run_python("-c", script, **options))


@pytest.fixture
def package_copy(tmp_path):
    """A copy of evswap_gym with no compiled kernels. A script that runs in ``tmp_path`` imports it."""
    return shutil.copytree(ROOT / "evswap_gym", tmp_path / "evswap_gym", ignore=shutil.ignore_patterns("__pycache__"))


def test_a_second_process_loads_the_kernels_from_disk():
    run_for_json(PLAY_EIGHT_STEPS)

    second = run_for_json(PLAY_EIGHT_STEPS)

    assert second["loaded"]
    assert not second["compiled"]


def test_kernels_need_no_writable_folder(package_copy, tmp_path):
    """Files stand where the cache folders would be, which stops even root."""
    for folder in (package_copy, package_copy / "simulation"):
        (folder / "__pycache__").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(package_copy / "__pycache__"))

    played = run_for_json(PLAY_EIGHT_STEPS, cwd=tmp_path, env=os.environ | nowhere)

    assert played["file"] == str(package_copy / "__init__.py")
    assert played["compiled"]
    assert not played["loaded"]
    assert played["rewards"] == run_for_json(PLAY_EIGHT_STEPS)["rewards"]


def test_a_kernel_is_compiled_again_when_a_constant_in_another_file_changes(package_copy, tmp_path):
    (package_copy / "probe.py").write_text(A_KERNEL_WITH_A_FOREIGN_CONSTANT)
    limits = package_copy / "base/limits.py"
    script = "from evswap_gym.probe import read; print(read(), 'loaded' if read.stats.cache_hits else 'compiled')"
    assert run_python("-c", script, cwd=tmp_path) == "64 compiled\n"
    assert run_python("-c", script, cwd=tmp_path) == "64 loaded\n"

    limits.write_text(limits.read_text().replace("MAX_PHASES = 64", "MAX_PHASES = 630"))

    assert run_python("-c", script, cwd=tmp_path) == "630 compiled\n"


def test_a_numba_without_the_private_parts_gives_the_same_results_and_keeps_its_kernels(tmp_path):
    empty_cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    usual = run_for_json(SIMULATE_AND_SOLVE)

    first = run_for_json(HIDE_THE_PRIVATE_PARTS + SIMULATE_AND_SOLVE, env=empty_cache)
    second = run_for_json(HIDE_THE_PRIVATE_PARTS + SIMULATE_AND_SOLVE, env=empty_cache)

    assert first["observations"] == usual["observations"]
    assert first["returns"] == pytest.approx(usual["returns"], rel=1e-12)
    assert first["optimum"] == pytest.approx(usual["optimum"], rel=1e-12)
    assert not first["loaded"]
    assert second["loaded"]
