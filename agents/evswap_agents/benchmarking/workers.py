"""Where jobs run. Both ways yield each job as it ends, with its files or the text of its error."""

import multiprocessing
import os
import signal
import threading
import uuid
from collections.abc import Iterator
from multiprocessing.connection import Connection, wait
from typing import Any, cast

from evswap_agents.benchmarking.jobs import Job, run_job
from evswap_gym.errors import InputError, missing_package

Outcome = dict[str, bytes] | str


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"


def attempt(job: Job) -> Outcome:
    """Run a job, and return its result or its error."""
    try:
        return run_job(job)
    except Exception as error:
        return _describe(error)


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    while True:
        pipe.send(attempt(pipe.recv()))


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def on_this_machine(jobs: list[Job], workers: int) -> Iterator[tuple[Job, Outcome]]:
    """Run the jobs in local processes.

    A worker that dies takes only its own job along, where in a ``ProcessPoolExecutor`` it would take all.
    """
    context = multiprocessing.get_context("spawn")
    waiting = jobs[::-1]
    processes: dict[Any, Any] = {}
    busy: dict[Any, Job] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                pipe = next((each for each in processes if each not in busy and processes[each].is_alive()), None)
                if pipe is None:
                    pipe, far_end = context.Pipe()
                    processes[pipe] = context.Process(target=_serve, args=(far_end,), daemon=True)
                    processes[pipe].start()
                    far_end.close()
                busy[pipe] = waiting.pop()
                pipe.send(busy[pipe])
            for ready in cast(list[Connection], wait(list(busy))):
                try:
                    outcome = ready.recv()
                except (EOFError, OSError):
                    processes[ready].join()
                    outcome = f"its process died with exit code {processes[ready].exitcode}"
                yield busy.pop(ready), outcome
    finally:
        for process in processes.values():
            if process.is_alive():
                process.kill()
                process.join()


def on_cluster(jobs: list[Job], address: str) -> Iterator[tuple[Job, Outcome]]:
    """Dask gives the job of a lost worker to another. Results come back through the scheduler."""
    with missing_package("A scheduler", distributed='this package with its "dask" extra'):
        from distributed import Client, as_completed
    try:
        client = Client(address, timeout=10, set_as_default=False, direct_to_workers=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        futures = {client.submit(attempt, job, key=f"{job.name}-{uuid.uuid4().hex[:8]}"): job for job in jobs}
        for future in as_completed(list(futures), loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = _describe(error)
            yield futures.pop(future), outcome
            future.release()
