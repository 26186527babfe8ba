"""Algorithms × scenarios or families × seeds, on local processes or a Dask cluster."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from evswap_agents.benchmarking.jobs import EVENTS_PREFIX, Job, list_jobs
from evswap_agents.benchmarking.report import write_report
from evswap_agents.benchmarking.workers import on_cluster, on_this_machine
from evswap_agents.runs import locked
from evswap_baselines.running.threads import cores
from evswap_gym import InputError
from evswap_gym.base import atomic
from evswap_gym.base.validation import check_whole
from evswap_gym.base.waiting import bar

_RESULT = "result.json"


@dataclass(frozen=True)
class BenchmarkResult:
    """The result of ``benchmark``.

    Attributes:
        rows: The rows of results.csv, one for each finished job.
        skipped: The number of jobs that the folder held already.
        failures: The error of each job that failed, by its name.
    """

    rows: list[dict[str, Any]]
    failures: dict[str, str]
    skipped: int


def benchmark(
    spec: str | Path | Mapping[str, Any], out: str | Path, *, workers: int | None = None, scheduler: str | None = None
) -> BenchmarkResult:
    """Train every job of a benchmark, and write its results and leaderboard.

    Local jobs run in spawned processes, so a script must call this under ``if __name__ == "__main__"``.

    Args:
        spec: A TOML file of jobs, or its keys.
        out: The folder for the results. Jobs that it already holds are skipped.
        workers: The number of local processes. The default is one for each core.
        scheduler: The address of a Dask scheduler to run on instead.

    Returns:
        The finished jobs and the failed ones. A job that fails does not stop the others.

    Raises:
        InputError: The jobs are not valid, or the folder is in use.
    """
    jobs = list_jobs(spec)
    out = Path(out)
    if workers is not None:
        check_whole("workers", workers, 1)
    if out.exists() and not (out / "jobs").is_dir() and (not out.is_dir() or atomic.entries(out)):
        raise InputError(f"{out} already exists and does not hold a benchmark; choose another folder")
    (out / "jobs").mkdir(parents=True, exist_ok=True)
    with locked(out):
        return _run(jobs, out, workers, scheduler)


def _run(jobs: list[Job], out: Path, workers: int | None, scheduler: str | None) -> BenchmarkResult:
    unfinished = [job for job in jobs if _stored(out, job) is None]
    failures = {}
    pending = list({job.name: job for job in unfinished}.values())  # one run serves all the labels that it has
    if pending:
        if scheduler:
            finished = on_cluster(pending, scheduler)
        else:
            finished = on_this_machine(pending, workers or cores())
        with bar("Benchmark") as show:
            for done, (job, outcome) in enumerate(finished, 1):
                if isinstance(outcome, str):
                    failures[job.name] = outcome
                else:
                    _store(out, [each for each in unfinished if each.name == job.name], outcome)
                show(done / len(pending), f"Benchmark, {done} of {len(pending)} jobs, {len(failures)} failed")
    results = [(job, result) for job in jobs if (result := _stored(out, job)) is not None]
    return BenchmarkResult(write_report(out, results, failures), failures, len(jobs) - len(unfinished))


def _store(out: Path, jobs: list[Job], files: dict[str, bytes]) -> None:
    """Write the files of one run. Its curves go under the label of each job that it serves."""
    curves = {name: content for name, content in files.items() if name.startswith(EVENTS_PREFIX)}
    for job in jobs:
        folder = out / "tensorboard" / job.curves_folder
        if folder.exists():  # the job has been changed, and the earlier run stays
            folder = folder.with_name(f"{folder.name} ({job.name.rpartition('-')[2]})")
        for name, content in curves.items():
            atomic.write(folder / Path(name).name, content)
    for name in sorted(files.keys() - curves, key=lambda name: name == _RESULT):  # last, as it marks the job done
        atomic.write(out / "jobs" / jobs[0].name / Path(name).name, files[name])


def _stored(out: Path, job: Job) -> dict[str, Any] | None:
    try:
        result = json.loads((out / "jobs" / job.name / _RESULT).read_bytes())
    except (OSError, ValueError):
        return None
    if isinstance(result, dict) and {"score", "history", "train_seconds"} <= set(result):
        return result
    return None
