"""`benchmark`: many training jobs, their report, and what happens when some fail."""

import json
import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from cases import named_cases
from evswap_agents import benchmark, load_agent
from evswap_agents.benchmarking.report import curves_figure
from evswap_baselines import evaluate
from evswap_baselines.running.sampling import median_interval
from evswap_gym import InputError
from stations import awkward_station


@pytest.fixture
def spec(tmp_path, briefly):
    """Three seeds on a station whose name could pass for a formula, or for a table's border."""
    (tmp_path / "=a|b.json").write_text(json.dumps(awkward_station().to_dict()))
    return briefly | {"scenarios": [str(tmp_path / "=a|b.json")], "seeds": [0, 1, 2]}


def diverging(spec):
    return {"hyperparameters": spec["hyperparameters"] | {"learning_rate": 1e30}}


def costs_of(result):
    return [row["expected_cost"] for row in result.rows]


def wait_for(look):
    """Return what ``look`` finds, as soon as it finds anything."""
    deadline = time.monotonic() + 200
    while not (found := look()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def test_a_benchmark_reports_each_job_and_a_second_call_runs_only_what_is_missing(tmp_path, spec):
    out = tmp_path / "out"

    first = benchmark(spec, out, workers=1)

    table = pd.read_csv(out / "results.csv")
    leaderboard = (out / "leaderboard.md").read_text()
    second_job = out / "jobs" / table["job"][1]
    assert table["seed"].tolist() == [0, 1, 2]
    assert set(table["scenario"]) == {"'=a|b"}
    assert r"## =a\|b" in leaderboard
    assert f"{table['gap_percent'].median():.3f} [" in leaderboard
    assert "| off-peak |" in leaderboard
    assert (out / "curves.png").stat().st_size > 10_000
    assert evaluate(load_agent(second_job), awkward_station()).expected_cost == pytest.approx(costs_of(first)[1])

    (second_job / "result.json").unlink()
    again = benchmark(spec, out, workers=1)

    assert again.skipped == 2
    assert costs_of(again) == costs_of(first)


def test_a_job_that_dies_or_diverges_is_reported_and_the_others_are_kept(tmp_path, spec):
    groups = [{}, {"label": "wild", "seeds": [0]} | diverging(spec)]
    earlier_children = set(multiprocessing.active_children())

    with ThreadPoolExecutor() as threads:
        running = threads.submit(benchmark, spec | {"group": groups}, tmp_path / "out", workers=1)
        (first_worker,) = wait_for(lambda: set(multiprocessing.active_children()) - earlier_children)
        first_worker.kill()
        result = running.result()

    first_failure, second_failure = result.failures.values()
    assert [row["seed"] for row in result.rows] == [1, 2]
    assert pd.read_csv(tmp_path / "out/results.csv")["seed"].tolist() == [1, 2]
    assert "died" in first_failure
    assert "diverged" in second_failure
    assert "## Failed jobs" in (tmp_path / "out/leaderboard.md").read_text()


@pytest.mark.slow
def test_the_outputs_describe_the_last_call_alone(tmp_path, spec):
    one_seed = spec | {"seeds": [0]}
    benchmark(one_seed, tmp_path / "out", workers=1)

    benchmark(one_seed | diverging(spec), tmp_path / "out", workers=1)

    assert [path.name for path in (tmp_path / "out").glob("[a-z]*.*")] == ["leaderboard.md"]
    assert "**ppo**" not in (tmp_path / "out/leaderboard.md").read_text()


@contextmanager
def dask_worker(scheduler_address, folder):
    """Run a worker on this machine, which keeps its temporary files in this folder."""
    folder.mkdir()
    command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler_address, "--no-nanny"]
    command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = subprocess.Popen(command, cwd=folder, env=os.environ | {"TMPDIR": str(folder)})
    try:
        yield worker
    finally:
        worker.kill()
        worker.wait()


@pytest.mark.slow
def test_on_dask_a_killed_workers_job_runs_again_with_the_same_result(tmp_path, spec):
    spec |= {"steps": 20_000}
    on_this_machine = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}

    with (
        LocalCluster(n_workers=0, **on_this_machine) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor() as threads,
        dask_worker(cluster.scheduler_address, tmp_path / "doomed") as doomed,
        dask_worker(cluster.scheduler_address, tmp_path / "survivor"),
    ):
        client.wait_for_workers(2, timeout=120)
        running = threads.submit(benchmark, spec, tmp_path / "cluster", scheduler=cluster.scheduler_address)
        wait_for(lambda: list((tmp_path / "doomed").glob("evswap-*/run/model.zip")))
        doomed.kill()
        result = running.result(timeout=300)

    first_seed_here = benchmark(spec | {"seeds": [0]}, tmp_path / "local", workers=1)
    assert len(result.rows) == 3
    assert result.failures == {}
    assert costs_of(result)[:1] == costs_of(first_seed_here)


def test_runs_that_were_scored_at_other_steps_share_one_curve():
    histories = [{0: 8.0, 100: 2.0}, {0: 6.0, 50: 1.0, 100: 0.0}]
    runs = [
        {"scenario": "a", "algo": "ppo", "history": [{"steps": at, "gap_percent": gap} for at, gap in history.items()]}
        for history in histories
    ]

    (median,) = curves_figure(runs, {}).axes[0].lines

    assert median.get_xydata().tolist() == [[0, 7], [50, 3], [100, 1]]


def test_the_bootstrap_interval_covers_the_true_median_about_95_times_in_100():
    generator = np.random.default_rng(0)

    intervals = [median_interval([generator.normal(size=21)]) for _ in range(100)]

    assert 88 <= sum(low < 0 < high for _, low, high in intervals) <= 99


@named_cases(
    ("change", "cause"),
    {
        "a misspelt algorithm": ({"algos": ["ppo", "dgn"]}, "did you mean 'dqn'"),
        "a misspelt key": ({"seed": [1]}, "did you mean 'seeds'"),
    },
)
def test_a_mistake_is_found_before_any_job_runs(tmp_path, spec, change, cause):
    with pytest.raises(InputError, match=cause):
        benchmark(spec | change, tmp_path / "out")

    assert not (tmp_path / "out").exists()


def test_a_folder_with_other_files_is_not_taken_for_a_benchmarks(tmp_path, spec):
    with pytest.raises(InputError, match="does not hold a benchmark"):
        benchmark(spec, tmp_path)
