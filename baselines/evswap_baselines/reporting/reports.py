"""``report``: finding each algorithm's runs, and comparing them."""

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from evswap_baselines.reporting import shipped
from evswap_baselines.reporting.results import Report, TaskResult
from evswap_baselines.reporting.runs import Run, read_run
from evswap_baselines.reporting.statistics import summaries, task_result
from evswap_baselines.scoring.result.episode_log import SUFFIX, Header, TaskIdentity, logs_in
from evswap_gym import InputError, load_scenario, network_names, scenario_names
from evswap_gym.base.input_files import check_names_no_output
from evswap_gym.errors import warn
from evswap_gym.ids import NETWORK_ENV, STATION_ENV, TASKS_BY_ID
from evswap_gym.tasks import make_task

Folder = str | os.PathLike[str]


def report(*folders: Folder | Iterable[Folder]) -> Report:
    """Compare learning algorithms, from the logs that ``RecordGap(env, log_dir=...)`` wrote.

    Runs on any scenario get their gaps and curves, and those on the standard tasks also get a score. A run that cannot
    be used is left out with a ``DataWarning`` that says why, and the rest is still reported.

    Args:
        *folders: One folder for each algorithm, or a list of them. The runs may lie anywhere below it.

    Returns:
        Each algorithm's gaps on each task and its score, beside those of the shipped baselines.

    Raises:
        InputError: A folder does not exist, or no run at all can be used.
    """
    named = _named(folders)
    results = results_of(named, shipped.rule_gaps())
    if not results:
        raise InputError(
            f"there is no run to report in {', '.join(map(str, named.values()))}; "
            "record one with RecordGap(gym.make('evswap/Premium-v0'), log_dir=FOLDER)"
        )
    modes = {TASKS_BY_ID[result.task].action_mode for result in results if result.task in TASKS_BY_ID}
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


def _runs_below(folder: Path) -> list[Run]:
    """Return the runs below an algorithm's folder. Of those that have the same episodes, the longest is kept."""
    run_folders = _run_folders(folder)
    if not run_folders:
        warn(f"{folder} has no run: no log of RecordGap (*{SUFFIX}) lies in it or below it")
    check_names_no_output([log for each in run_folders for log in logs_in(each)], Path())
    runs = []
    for run_folder in run_folders:
        try:
            runs.append(read_run(run_folder))
        except (InputError, OSError) as error:
            warn(f"{error}; the run is left out")
    kept: list[Run] = []
    for run in sorted(runs, key=lambda run: -run.steps):
        of_its_task = (other for other in kept if other.header.identity == run.header.identity)
        if original := next(filter(run.is_a_copy_of, of_its_task), None):
            warn(f"{run.folder} has the same episodes as {original.folder}, so the two count as one run")
        else:
            kept.append(run)
    return [run for run in runs if run in kept]


def _name_of(header: Header) -> str:
    """Return the id of a standard task, the name of a built-in scenario, or else what the env was made from."""
    if header.identity.standard_task:
        return header.identity.standard_task
    for name in {STATION_ENV: scenario_names(), NETWORK_ENV: network_names()}.get(header.env_id, ()):
        with suppress(InputError):  # it lacks that action mode
            if TaskIdentity.of(make_task(load_scenario(name), header.action_mode)) == header.identity:
                return name
    if header.stations in (*scenario_names(), *network_names()):
        return f"{header.stations}, changed"
    return header.stations


def _task_names(runs: Iterable[Run]) -> dict[TaskIdentity, str]:
    """Return a name for each task, with the standard ones first. Tasks that would share a name are told apart."""
    names = {
        identity: _name_of(header) for identity, header in {run.header.identity: run.header for run in runs}.items()
    }
    places = {task: place for place, task in enumerate(TASKS_BY_ID)}
    distinct = {}
    for identity, name in sorted(names.items(), key=lambda item: places.get(item[1], len(places))):
        is_shared = list(names.values()).count(name) > 1
        distinct[identity] = f"{name} ({identity.action_mode}, {identity.fingerprint[:6]})" if is_shared else name
    return distinct


def _look_like_several_algorithms(names: list[str]) -> bool:
    """Return whether the folders of some runs form several groups of seeds, such as ppo/seed-0 and dqn/seed-0."""
    without_the_last_number = {re.sub(r"\d+(?=\D*$)", "", name) for name in names}
    without_numbers = {re.sub(r"\d+", "", name) for name in names}
    repeats_a_seed = len({Path(name).name for name in names}) < len(names)
    if len(without_numbers) > 1 and (len(without_numbers) < len(names) or repeats_a_seed):
        return True
    return 1 < len(without_the_last_number) < len(names)


def results_of(folders: Mapping[str, Path], rule_gaps: Mapping[str, float]) -> list[TaskResult]:
    """Return each algorithm's result on each task that has runs below its folder."""
    runs = {algorithm: _runs_below(folder) for algorithm, folder in folders.items()}
    tasks = _task_names(run for own in runs.values() for run in own)
    results = []
    for algorithm, folder in folders.items():
        for identity, task in tasks.items():
            own = [run for run in runs[algorithm] if run.header.identity == identity]
            names = [run.folder.relative_to(folder).as_posix() for run in own]
            if _look_like_several_algorithms(names):
                warn(
                    f"{folder} is taken as one algorithm, so its runs on {task} are pooled: {', '.join(names)}. "
                    "If they are of several algorithms or settings, give the folder of each"
                )
            if own:
                results.append(task_result(algorithm, task, own, names, rule_gaps.get(task)))
    return results
