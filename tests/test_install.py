"""The package as users get it: away from the checkout, and where nothing can be written."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest

from stations import ROOT, python

STEP = """
import json, gymnasium, evswap_gym
from evswap_gym.simulation import events
env = gymnasium.make("EVSwap-v0")
env.reset(seed=0)
rewards = [env.step(20)[1] for _ in range(8)]
stats = events.advance.stats
print(json.dumps([evswap_gym.__file__, rewards, bool(stats.cache_hits), bool(stats.cache_misses)]))
"""


def test_kernels_compile_once_and_need_no_writable_folder(tmp_path):
    """Files stand where the cache folders would be, which stops even root."""
    python("-c", STEP)
    _, rewards, loaded, compiled = json.loads(python("-c", STEP))
    assert (loaded, compiled) == (True, False)

    package = shutil.copytree(ROOT / "evswap_gym", tmp_path / "evswap_gym", ignore=shutil.ignore_patterns("__py*"))
    for folder in (package, package / "simulation"):
        (folder / "__pycache__").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(package / "__pycache__"))
    origin, *found = json.loads(python("-c", STEP, cwd=tmp_path, env=os.environ | nowhere))
    assert Path(origin).parent == package
    assert found == [rewards, False, True]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_outside_the_checkout_trains_and_evaluates(tmp_path, source):
    """It borrows this environment's dependencies, without the editable install's paths."""
    wanted, site = f"git+{ROOT.as_uri()}", tmp_path / "site"
    if source == "wheel":
        python("-m", "build", "--outdir", tmp_path, ROOT)
        (wanted,) = tmp_path.glob("*.whl")
    python("-m", "pip", "install", "--no-deps", "--target", site, wanted)
    path = os.pathsep.join([str(site), *(each for each in sys.path if each.endswith("site-packages"))])

    def evswap(*arguments):
        script = site / "bin/evswap"
        return json.loads(
            python("-S", script, *arguments, "--json", cwd=tmp_path, env=os.environ | {"PYTHONPATH": path})
        )

    trained = evswap("train", "--scenario", "premium", "--action-mode", "threshold", "--steps", 20_000, "--out", "run")
    own, packaged, rule = evswap("evaluate", "run", "ppo", "price-cutoff")
    assert own["expected_cost"] == trained["expected_cost"]
    assert packaged["gap_percent"] < rule["gap_percent"] / 10
    assert (site / "evswap_agents/rl_zoo.yml").is_file()
    assert list(site.rglob("*.nbi"))  # so it was this copy that ran
