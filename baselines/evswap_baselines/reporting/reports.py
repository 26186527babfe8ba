"""``report``: finding each algorithm's runs, and comparing them."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from evswap_baselines.gaps.episode_log import SUFFIX, logs_in
from evswap_baselines.reporting import shipped
from evswap_baselines.reporting.results import Report, TaskResult
from evswap_baselines.reporting.runs import Run, read_run
from evswap_baselines.reporting.statistics import summaries, task_result
from evswap_gym import InputError
from evswap_gym.base.input_files import check_names_no_output
from evswap_gym.errors import warn
from evswap_gym.ids import TASKS_BY_ID

Folder = str | os.PathLike[str]


def report(*folders: Folder | Iterable[Folder]) -> Report:
    """Compare learning algorithms on the standard tasks, from the logs that ``RecordGap(env, log_dir=...)`` wrote.

    A run that cannot be used is left out with a ``DataWarning`` that says why, and the rest is still reported.

    Args:
        *folders: One folder for each algorithm, or a list of them. The runs may lie anywhere below it.

    Returns:
        Each algorithm's gaps on each task and its score, beside those of the shipped baselines.

    Raises:
        InputError: A folder does not exist, or no run at all can be used.
    """
    named = _named(folders)
    rule_gaps = shipped.rule_gaps()
    results = [result for name, folder in named.items() for result in results_in(folder, name, rule_gaps)]
    if not results:
        raise InputError(
            f"there is no run of a standard task to report in {', '.join(map(str, named.values()))}; "
            "record one with RecordGap(gym.make('evswap/Premium-v0'), log_dir=FOLDER)"
        )
    modes = {TASKS_BY_ID[result.task].action_mode for result in results}
    baselines = [result for result in shipped.baseline_results() if TASKS_BY_ID[result.task].action_mode in modes]
    return Report(results, summaries(results), baselines, summaries(baselines))


def _named(given: Iterable[Folder | Iterable[Folder]]) -> dict[str, Path]:
    """Return the folders by their names. Two that have the same name are called by their paths."""
    paths: dict[Path, Path] = {}
    for each in given:
        for folder in [each] if isinstance(each, str | os.PathLike) else each:
            path = Path(folder).expanduser()
            if not path.is_dir():
                raise InputError(f"{path} is not a folder; give one folder of runs for each algorithm")
            paths.setdefault(path.resolve(), path)
    if not paths:
        raise InputError("give one folder of runs for each algorithm")
    names = [real.name if path.name in ("", "..") else path.name for real, path in paths.items()]
    return {
        name if names.count(name) == 1 else str(path): path for name, path in zip(names, paths.values(), strict=True)
    }


def _run_folders(top: Path) -> list[Path]:
    """Return the folders that hold logs, each once, also where links lead to them."""
    found = []
    seen = set()
    for folder, below, files in os.walk(top, followlinks=True):
        if (real := Path(folder).resolve()) in seen:
            below.clear()
            continue
        seen.add(real)
        below.sort()
        if any(name.endswith(SUFFIX) for name in files) and logs_in(Path(folder)):
            found.append(Path(folder))
    return found


def results_in(folder: Path, algorithm: str, rule_gaps: Mapping[str, float]) -> list[TaskResult]:
    """Return the result on each task that has runs below a folder."""
    run_folders = _run_folders(folder)
    if not run_folders:
        warn(f"{folder} has no run: no log of RecordGap (*{SUFFIX}) lies in it or below it")
    check_names_no_output([log for each in run_folders for log in logs_in(each)], Path())
    by_task: dict[str, list[Run]] = {task: [] for task in TASKS_BY_ID}
    for run_folder in run_folders:
        try:
            run = read_run(run_folder)
        except (InputError, OSError) as error:
            warn(f"{error}; the run is left out")
        else:
            by_task[run.task].append(run)
    for task, runs in by_task.items():
        if len({(run.steps, run.gap_percent()) for run in runs if run.gap_percent()}) == 1 < len(runs):
            warn(f"the runs of {algorithm} on {task} are all the same; give each a seed of its own")
    return [task_result(algorithm, runs, rule_gaps[task]) for task, runs in by_task.items() if runs]
