"""Every command's ``--csv`` and ``--plot`` are checked first, never replace an input, and are saved before printing."""

import os
import shutil
import stat
import subprocess
import sys
import threading
from pathlib import Path

import gymnasium as gym
import pytest

from evswap_baselines import RecordGap
from stations import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::evswap_gym.DataWarning")
needs_posix = pytest.mark.skipif(os.name != "posix", reason="links, pipes and modes")


@pytest.fixture
def example(tmp_path):
    return shutil.copytree(ROOT / "docs/example", tmp_path, dirs_exist_ok=True)


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("replay day.toml --arrivals made-up-swaps.csv", "made-up-swaps.csv"),
        ("solve station.toml", "made-up-prices.csv"),
        ("size station.toml", "made-up-prices.csv"),
        ("plan premium --durations made-up-swaps.csv", "made-up-swaps.csv"),
        ("bill station.toml", "made-up-swaps.csv"),
        ("evaluate never --scenario station.toml", "made-up-prices.csv"),
        ("backtest month.toml --actual made-up-real-time.csv", "made-up-real-time.csv"),
    ],
)
def test_an_output_never_replaces_an_input(evswap, example, command, name):
    before = (example / name).read_bytes()

    done = evswap(*command.split(), "--csv", example / name)

    assert done.status == 2
    assert "which is an input" in done.err
    assert (example / name).read_bytes() == before


def test_a_report_never_replaces_a_log(evswap, tmp_path):
    env = RecordGap(gym.make("evswap/Premium-v0"), log_dir=tmp_path / "logs/run")
    env.reset(seed=0)
    for _ in range(480):
        env.step(20)
    env.close()
    (log,) = tmp_path.rglob("*.episodes.csv")
    before = log.read_bytes()

    done = evswap("report", "logs", "--csv", log)

    assert done.status == 2
    assert log.read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--csv a-file/table.csv", "a-file is a file"),
        ("--plot a-file/picture.png", "a-file is a file"),
        ("--csv a-folder", "it is a folder"),
        ("--csv same.png --plot same.png", "the same file"),
    ],
)
def test_an_output_that_cannot_be_written_is_refused_before_the_work(evswap, tmp_path, flags, cause):
    (tmp_path / "a-file").touch()
    (tmp_path / "a-folder").mkdir()

    done = evswap("solve", *flags.split())

    assert (done.status, done.out) == (2, "")
    assert cause in done.err


def test_a_reader_that_stops_early_loses_no_file(tmp_path):
    command = [sys.executable, "-u", "-m", "evswap_cli", "solve", "--csv", "table.csv"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        process.stdout.close()

    assert (tmp_path / "table.csv").read_text().startswith("start,end")


@needs_posix
def test_an_output_follows_a_link_and_keeps_the_files_permissions(evswap, tmp_path):
    real = tmp_path / "real.csv"
    real.touch(0o600)
    Path("link.csv").symlink_to(real)

    evswap("solve", "--csv", "link.csv")

    assert real.read_text().startswith("start,end")
    assert stat.S_IMODE(real.stat().st_mode) == 0o600


@needs_posix
def test_an_output_is_written_into_a_pipe(evswap, tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    received = []
    reader = threading.Thread(target=lambda: received.append(pipe.read_text()), daemon=True)
    reader.start()

    evswap("solve", "--csv", pipe)

    reader.join(10)
    assert received[0].startswith("start,end")


@needs_posix
def test_a_tilde_that_the_shell_left_means_the_home_folder(evswap, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))

    evswap("solve", "--csv=~/table.csv")

    assert (tmp_path / "home/table.csv").exists()
