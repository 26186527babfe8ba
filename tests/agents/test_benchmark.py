import json
import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from evswap_agents import benchmark, load_agent
from evswap_baselines import evaluate
from evswap_baselines.scoring.bootstrap import median_interval
from evswap_gym import InputError
from stations import awkward


@pytest.fixture
def spec(tmp_path, tiny):
    (tmp_path / "=a|b.json").write_text(json.dumps(awkward().to_dict()))
    return tiny | {"scenarios": [str(tmp_path / "=a|b.json")], "seeds": [0, 1, 2]}


def costs(result):
    return [row["expected_cost"] for row in result.rows]


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def test_report_and_rerun(tmp_path, spec):
    out = tmp_path / "out"
    first = benchmark(spec, out, workers=1)
    table, leaderboard = pd.read_csv(out / "results.csv"), (out / "leaderboard.md").read_text()
    assert table["seed"].tolist() == [0, 1, 2]
    assert set(table["scenario"]) == {"'=a|b"}  # a user's text is not a formula, nor a table's border
    assert r"## =a\|b" in leaderboard
    assert f"{table['gap_percent'].median():.3f} [" in leaderboard
    assert "| off-peak |" in leaderboard
    assert (out / "curves.png").stat().st_size > 10_000
    job = out / "jobs" / table["job"][1]
    assert evaluate(load_agent(job), awkward()).expected_cost == pytest.approx(costs(first)[1])

    (job / "result.json").unlink()
    again = benchmark(spec, out, workers=1)
    assert (again.skipped, costs(again)) == (2, costs(first))


@pytest.mark.slow
def test_a_job_that_fails_or_dies_loses_no_other(tmp_path, spec):
    diverging = {"label": "wild", "seeds": [0], "hyperparameters": spec["hyperparameters"] | {"learning_rate": 1e30}}
    with ThreadPoolExecutor() as pool:
        before = set(multiprocessing.active_children())
        running = pool.submit(benchmark, spec | {"group": [{}, diverging]}, tmp_path / "out", workers=1)
        (worker,) = wait_for(lambda: set(multiprocessing.active_children()) - before)
        worker.kill()
        result = running.result()
    assert [row["seed"] for row in result.rows] == [1, 2]
    assert len(result.failures) == 2
    assert "died" in next(iter(result.failures.values()))
    assert "## Failed jobs" in (tmp_path / "out/leaderboard.md").read_text()


@pytest.mark.slow
def test_the_outputs_describe_the_last_call_alone(tmp_path, spec):
    benchmark(spec | {"seeds": [0]}, tmp_path / "out", workers=1)
    spec["hyperparameters"]["learning_rate"] = 1e30
    benchmark(spec | {"seeds": [0]}, tmp_path / "out", workers=1)
    assert [each.name for each in (tmp_path / "out").glob("[a-z]*.*")] == ["leaderboard.md"]
    assert "**ppo**" not in (tmp_path / "out/leaderboard.md").read_text()


@pytest.mark.slow
def test_dask_with_a_worker_killed_in_mid_run(tmp_path, spec):
    spec |= {"steps": 20_000}
    keys = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=0, **keys) as cluster, Client(cluster) as client, ThreadPoolExecutor() as pool:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--no-nanny"]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        homes = [tmp_path / name for name in ("doomed", "survivor")]
        workers = []
        try:
            for home in homes:
                home.mkdir()
                workers.append(subprocess.Popen(command, cwd=home, env=os.environ | {"TMPDIR": str(home)}))
            client.wait_for_workers(2, timeout=120)
            running = pool.submit(benchmark, spec, tmp_path / "cluster", scheduler=cluster.scheduler_address)
            wait_for(lambda: list(homes[0].glob("evswap-*/run/model.zip")))
            workers[0].kill()
            result = running.result(timeout=300)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert (len(result.rows), result.failures) == (3, {})
    assert costs(result)[:1] == costs(benchmark(spec | {"seeds": [0]}, tmp_path / "local", workers=1))


def test_the_bootstrap_interval_covers_the_true_median():
    generator = np.random.default_rng(0)
    intervals = [median_interval([generator.normal(size=21)]) for _ in range(100)]
    assert 88 <= sum(low < 0 < high for _, low, high in intervals) <= 99


def test_mistakes_are_found_before_any_job_runs(tmp_path, spec):
    for change, cause in (({"algos": ["ppo", "dgn"]}, "did you mean 'dqn'"), ({"seed": [1]}, "did you mean 'seeds'")):
        with pytest.raises(InputError, match=cause):
            benchmark(spec | change, tmp_path / "out")
    assert not (tmp_path / "out").exists()
    with pytest.raises(InputError, match="does not hold a benchmark"):
        benchmark(spec, tmp_path)
