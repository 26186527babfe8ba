"""The package as users get it: away from the checkout, and where nothing can be written."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from evswap_baselines import bill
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


@pytest.mark.slow
def test_the_lowest_versions_allowed_train_and_evaluate(tmp_path):
    """But for torch, whose floor would be a download of gigabytes: that stays at the version in constraints.txt."""
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    floors = [re.sub(r">=([\d.]+).*", r"==\1", each) for each in declared if not each.startswith("torch")]
    (torch,) = re.findall(r"^torch==.*", (ROOT / "constraints.txt").read_text(), re.M)
    python("-m", "venv", tmp_path / "venv")
    python("-m", "pip", "--python", tmp_path / "venv/bin/python", "install", "--quiet", torch, *floors, ROOT)

    def evswap(*arguments):
        command = [tmp_path / "venv/bin/evswap", *map(str, arguments), "--json"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, env={"PATH": os.environ["PATH"]})
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    month = ROOT / "docs/example/month.toml"
    trained = evswap("train", "--scenario", "premium", "--steps", 20_000, "--out", "run")
    own, packaged = evswap("evaluate", "run", "ppo:family", "--plot", "scores.png")
    assert own["expected_cost"] == trained["expected_cost"]
    assert packaged["gap_percent"] < 1
    assert evswap("bill", month, "--plot", "bill.png")["total_cost"] == pytest.approx(bill(month).total_cost)
    assert evswap("backtest", month, "--actual", month.with_name("made-up-real-time.csv"))[0]["saving_share"] > 0.5
    assert evswap("inspect", "prices", ROOT / "docs/example/made-up-prices.csv", "--plot", "prices.png")["count"] > 70
