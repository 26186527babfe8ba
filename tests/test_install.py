"""The package as users get it: from a wheel or from git, away from the checkout, and at other versions."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from evswap_baselines import bill
from processes import Output, run_python
from stations import ROOT

DEPENDENCIES = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
FOR_TRAINING = ("torch", "sb3-contrib", "stable-baselines3", "tensorboard")
EXAMPLE = ROOT / "docs/example"


def built_wheel(folder):
    """Build the source archive, and from that the wheel."""
    run_python("-m", "build", "--no-isolation", "--outdir", folder, ROOT)
    (wheel,) = folder.glob("*.whl")
    return wheel


def git_url(folder):
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [built_wheel, pytest.param(git_url, marks=pytest.mark.slow)])
def test_an_install_outside_the_checkout_trains_and_evaluates(tmp_path, source):
    """It borrows this environment's dependencies, without the paths of the editable install."""
    site = tmp_path / "site"
    run_python(
        "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-compile", "--target", site, source(tmp_path)
    )
    libraries = [path for path in sys.path if path.endswith("site-packages")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), *libraries])}

    def evswap(*arguments):
        return json.loads(run_python("-S", site / "bin/evswap", *arguments, "--json", cwd=tmp_path, env=environment))

    trained = evswap("train", "--scenario", "premium", "--action-mode", "threshold", "--steps", 20_000, "--out", "run")
    own_agent, shipped_agent, rule = evswap("evaluate", "run", "ppo", "price-cutoff")

    assert own_agent["expected_cost"] == trained["expected_cost"]
    assert shipped_agent["gap_percent"] < rule["gap_percent"] / 10
    assert (site / "evswap_agents/rl_zoo.yml").is_file()
    assert list(site.rglob("*.nbi"))  # compiled kernels, so it was this copy that ran


def new_environment(folder, *pip_installs):
    """Make a virtual environment, run pip with each list of arguments, and return its command line as a function."""
    run_python("-m", "venv", folder / "venv")
    for arguments in pip_installs:
        run_python("-m", "pip", "--python", folder / "venv/bin/python", "install", "--quiet", *arguments)

    def evswap(*arguments):
        command = [folder / "venv/bin/evswap", *map(str, arguments), "--json"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, env={"PATH": os.environ["PATH"]})
        return Output(done.returncode, done.stdout, done.stderr)

    return evswap


def test_the_light_requirements_are_the_dependencies_without_those_for_training():
    _, *light = (ROOT / "requirements-light.txt").read_text().splitlines()

    assert light == [each for each in DEPENDENCIES if not each.startswith(FOR_TRAINING)]


@pytest.mark.slow
def test_a_light_install_scores_and_says_what_training_needs(tmp_path):
    evswap = new_environment(tmp_path, ["-r", ROOT / "requirements-light.txt"], ["--no-deps", ROOT])

    (rule,) = evswap("evaluate", "off-peak", "--plot", "gaps.png").json

    assert rule["gap_percent"] == pytest.approx(0.748, abs=1e-3)
    for command in ("train", "evaluate ppo", "benchmark --out out"):
        assert evswap(*command.split()).refuses("pip install torch")


PRINT_TWO_EPISODES = """
import gymnasium
for env_id in ("EVSwap-v0", "EVSwapFamily-v0"):
    env = gymnasium.make(f"evswap_gym:{env_id}")
    env.reset(seed=0)
    for _ in range(60):
        observation, reward, *_ = env.step(1)
        print(observation.tolist(), reward)
"""


@pytest.mark.slow
@pytest.mark.parametrize("commit", ["0898dab", "cbc77dc"], ids=["0.2.0", "0.3.0"])
def test_an_upgrade_over_a_releases_compiled_kernels_plays_the_same_episodes(tmp_path, commit):
    """It needs the repository's history."""
    archive = subprocess.check_output(["git", "archive", commit, "evswap_gym"], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=tmp_path, check=True)
    as_released = run_python("-c", PRINT_TWO_EPISODES, cwd=tmp_path)
    assert list(tmp_path.rglob("*.nbi"))

    for old_source in tmp_path.rglob("*.py"):
        old_source.unlink()
    without_kernels = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "evswap_gym", tmp_path / "evswap_gym", ignore=without_kernels, dirs_exist_ok=True)

    assert run_python("-c", PRINT_TWO_EPISODES, cwd=tmp_path) == as_released


@pytest.mark.slow
@pytest.mark.parametrize("versions", ["lowest", "newest"])
def test_the_commands_work_with_the_versions_that_are_allowed(tmp_path, versions):
    """PyTorch stays at the version in constraints.txt, as any other would be a download of gigabytes."""
    pins = re.findall(r"^torch==.*", (ROOT / "constraints.txt").read_text(), re.MULTILINE)
    if versions == "lowest":
        pins += [re.sub(r">=([\d.]+).*", r"==\1", each) for each in DEPENDENCIES if not each.startswith("torch")]
    evswap = new_environment(tmp_path, [*pins, ROOT, "pytest", "pettingzoo"])
    quick_tests = ["environment/test_env.py", "environment/test_vector_env.py", "environment/test_copies_and_misuse.py"]
    quick_tests += ["baselines/reporting/test_recording.py", "baselines/scoring/test_record_gap.py"]
    pytest_there = [tmp_path / "venv/bin/pytest", "-q", "-p", "no:cacheprovider"]
    tested = subprocess.run([*pytest_there, *quick_tests], cwd=ROOT / "tests", capture_output=True, text=True)
    assert tested.returncode == 0, tested.stdout

    solved = evswap("solve", "network-3").json
    with_phases = evswap("solve", "erlang3").json
    trained = evswap("train", "--scenario", "premium", "--steps", 20_000, "--out", "run").json
    own_agent, shipped_agent = evswap("evaluate", "run", "ppo:family", "--plot", "scores.png").json
    billed = evswap("bill", EXAMPLE / "month.toml", "--plot", "bill.png").json
    best_strategy, *_ = evswap("backtest", EXAMPLE / "month.toml", "--actual", EXAMPLE / "made-up-real-time.csv").json
    inspected = evswap("inspect", "prices", EXAMPLE / "made-up-prices.csv", "--plot", "prices.png").json

    assert solved["lower_bound"] == pytest.approx(1665.2, abs=0.1)
    assert with_phases["optimal_cost"] == pytest.approx(3139.95, abs=0.01)
    assert own_agent["expected_cost"] == trained["expected_cost"]
    assert shipped_agent["gap_percent"] < 1
    assert billed["total_cost"] == pytest.approx(bill(EXAMPLE / "month.toml").total_cost)
    assert best_strategy["saving_share"] > 0.5
    assert inspected["count"] > 70
