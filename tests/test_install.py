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
from stations import ROOT, Output, python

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


DECLARED = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]


def in_a_new_environment(folder, *installs):
    """Runs pip with each list of arguments, and returns a function that runs the command line there."""
    python("-m", "venv", folder / "venv")
    for arguments in installs:
        python("-m", "pip", "--python", folder / "venv/bin/python", "install", "--quiet", *arguments)

    def run(*arguments):
        command = [folder / "venv/bin/evswap", *map(str, arguments), "--json"]
        environment = {"PATH": os.environ["PATH"]}
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, env=environment)
        return Output(done.returncode, done.stdout, done.stderr)

    return run


def test_the_light_requirements_are_the_dependencies_without_training():
    light = (ROOT / "requirements-light.txt").read_text().splitlines()[1:]
    assert light == [each for each in DECLARED if not each.startswith(("torch", "sb3", "stable", "tensorboard"))]


@pytest.mark.slow
def test_a_light_install_solves_and_says_what_training_needs(tmp_path):
    evswap = in_a_new_environment(tmp_path, ["-r", ROOT / "requirements-light.txt"], ["--no-deps", ROOT])
    assert evswap("evaluate", "off-peak", "--plot", "gaps.png").json[0]["gap_percent"] == pytest.approx(0.748, abs=1e-3)
    for command in (["train"], ["evaluate", "ppo"], ["benchmark", "--out", "out"]):
        assert evswap(*command).refuses("pip install torch")


def test_a_kernel_is_compiled_again_when_a_constant_in_another_file_moves(tmp_path):
    package = shutil.copytree(ROOT / "evswap_gym", tmp_path / "evswap_gym", ignore=shutil.ignore_patterns("__py*"))
    kernel = "from evswap_gym.base.jit import kernel\nfrom evswap_gym.base.limits import MAX_PHASES\n"
    (package / "probe.py").write_text(f"{kernel}@kernel\ndef read():\n    return MAX_PHASES\n")
    script = "from evswap_gym.probe import read; print(read(), bool(read.stats.cache_hits))"
    assert [python("-c", script, cwd=tmp_path) for _ in range(2)] == ["64 False\n", "64 True\n"]
    limits = package / "base/limits.py"
    limits.write_text(limits.read_text().replace("MAX_PHASES = 64", "MAX_PHASES = 630"))
    assert python("-c", script, cwd=tmp_path) == "630 False\n"


@pytest.mark.slow
def test_an_upgrade_from_0_2_0_with_a_warm_cache(tmp_path):
    """It needs the repository's history."""
    script = """
import gymnasium
for env_id in ("EVSwap-v0", "EVSwapFamily-v0"):
    env = gymnasium.make(f"evswap_gym:{env_id}")
    env.reset(seed=0)
    print([(step[0].tolist(), step[1]) for step in (env.step(1) for _ in range(60))])
"""
    archive = subprocess.check_output(["git", "archive", "0898dab", "evswap_gym"], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=tmp_path, check=True)
    before = python("-c", script, cwd=tmp_path)
    assert list(tmp_path.rglob("*.nbi"))
    for path in tmp_path.rglob("*.py"):
        path.unlink()
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "evswap_gym", tmp_path / "evswap_gym", ignore=ignored, dirs_exist_ok=True)
    assert python("-c", script, cwd=tmp_path) == before


@pytest.mark.slow
@pytest.mark.parametrize("versions", ["lowest", "newest"])
def test_the_versions_allowed_train_and_evaluate(tmp_path, versions):
    """PyTorch stays at the version in constraints.txt, as any other would be a download of gigabytes."""
    pins = re.findall(r"^torch==.*", (ROOT / "constraints.txt").read_text(), re.M)
    if versions == "lowest":
        pins += [re.sub(r">=([\d.]+).*", r"==\1", each) for each in DECLARED if not each.startswith("torch")]
    run = in_a_new_environment(tmp_path, [*pins, ROOT])

    def evswap(*arguments):
        return run(*arguments).json

    assert evswap("solve", "network-3")["lower_bound"] == pytest.approx(1665.2, abs=0.1)
    month = ROOT / "docs/example/month.toml"
    trained = evswap("train", "--scenario", "premium", "--steps", 20_000, "--out", "run")
    own, packaged = evswap("evaluate", "run", "ppo:family", "--plot", "scores.png")
    assert own["expected_cost"] == trained["expected_cost"]
    assert packaged["gap_percent"] < 1
    assert evswap("bill", month, "--plot", "bill.png")["total_cost"] == pytest.approx(bill(month).total_cost)
    assert evswap("backtest", month, "--actual", month.with_name("made-up-real-time.csv"))[0]["saving_share"] > 0.5
    assert evswap("inspect", "prices", ROOT / "docs/example/made-up-prices.csv", "--plot", "prices.png")["count"] > 70
