"""Train the baselines of the standard tasks, and put their summaries in the package.

`python scripts/train_baselines.py FOLDER [ALGORITHM...]` skips the runs that FOLDER holds already, so it can be stopped
and started again, and several copies can share the work. stock_learners.toml has the hyperparameters.
"""

import json
import shutil
import sys
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import filelock
import stable_baselines3
from gymnasium import spaces
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecNormalize

from evswap_agents import EVSwapVecEnv, VecRecordGap
from evswap_agents.models import small_networks
from evswap_baselines import TaskResult, evaluate
from evswap_baselines.reporting import shipped
from evswap_baselines.reporting.reports import results_of
from evswap_baselines.reporting.runs import RUN_STEPS
from evswap_gym.base import atomic
from evswap_gym.ids import TASKS_BY_ID, StandardTask

SETTINGS = tomllib.loads(Path(__file__).with_name("stock_learners.toml").read_text(encoding="utf-8"))
SEEDS = (0, 1, 2)
NETWORK_EPISODES = 10_000


def can_play(algorithm: str, task: StandardTask) -> bool:
    """Return whether an algorithm takes the task's actions. DQN needs a single discrete one."""
    return algorithm != "DQN" or isinstance(EVSwapVecEnv(**task.env_arguments).action_space, spaces.Discrete)


def train(algorithm: str, task: StandardTask, seed: int, log_dir: Path, steps: int = RUN_STEPS) -> None:
    """Train one run, with no knowledge of swap stations."""
    settings: dict[str, Any] = dict(SETTINGS[algorithm])
    bare = EVSwapVecEnv(settings.pop("num_envs"), full_info=False, **task.env_arguments)
    envs = VecNormalize(VecRecordGap(bare, log_dir=log_dir), gamma=settings["gamma"])
    if settings.pop("anneal"):
        settings["learning_rate"] = LinearSchedule(settings["learning_rate"], 0.0, 1.0)
    network = {"net_arch": settings.pop("net_arch")}
    with small_networks():
        model = getattr(stable_baselines3, algorithm)("MlpPolicy", envs, seed=seed, policy_kwargs=network, **settings)
        model.learn(steps)
    envs.close()


def train_missing(folder: Path, algorithms: list[str]) -> None:
    """Train each run that is neither finished nor being trained. A run is moved to its place once it is whole."""
    for seed in SEEDS:
        for task in TASKS_BY_ID.values():
            for algorithm in (each for each in algorithms if can_play(each, task)):
                name = f"{task.id.removeprefix('evswap/')}-seed{seed}"
                finished = folder / algorithm / name
                scratch = folder / "unfinished" / f"{algorithm}-{name}"
                try:
                    with filelock.FileLock(f"{scratch}.lock", blocking=False):
                        if not finished.exists():
                            print(f"Training {algorithm} on {task.id} with seed {seed}", flush=True)
                            shutil.rmtree(scratch, ignore_errors=True)
                            train(algorithm, task, seed, scratch)
                            finished.parent.mkdir(exist_ok=True)
                            scratch.rename(finished)
                except filelock.Timeout:
                    continue


def measure_rule_gap(task_id: str) -> float:
    """Score a task's rule as a run is scored: its learning gap, or on the network its gap to the bound."""
    task = TASKS_BY_ID[task_id]
    score = evaluate(task.rule, env_id=task_id)
    if score.bound_gap_percent is None:
        return float(score.learning_gap_percent or 0.0)
    return float(evaluate(task.rule, env_id=task_id, episodes=NETWORK_EPISODES).bound_gap_percent or 0.0)


def write_shipped(rule_gaps: Mapping[str, float], results: Sequence[TaskResult]) -> None:
    """Replace the package's figures. Each result has a line of its own, with numbers of five digits."""

    def compact(value: Any) -> str:
        return json.dumps(json.loads(json.dumps(value), parse_float=lambda text: float(f"{float(text):.5g}")))

    lines = ",\n".join(compact(asdict(replace(result, folders=""))) for result in results)
    atomic.write(
        shipped.FILE, f'{{"rule_gap_percent": {json.dumps(rule_gaps, indent=1)},\n"results": [\n{lines}\n]}}\n'
    )


def publish(folder: Path) -> None:
    """Put the summaries of the finished runs in the package, with the gaps of the rules."""
    rule_gaps = {task: measure_rule_gap(task) for task in TASKS_BY_ID}
    results = results_of({f"SB3 {name}": folder / name for name in SETTINGS}, rule_gaps)
    expected = sum(can_play(name, task) for name in SETTINGS for task in TASKS_BY_ID.values())
    finished = sum(result.follows_the_rules for result in results)
    if finished < expected:
        sys.exit(f"Nothing is published, as only {finished} of the {expected} results are whole and within the rules.")
    write_shipped(rule_gaps, results)


if __name__ == "__main__":
    if len(sys.argv) < 2 or set(sys.argv[2:]) - set(SETTINGS):
        sys.exit(__doc__)
    train_missing(Path(sys.argv[1]), sys.argv[2:] or list(SETTINGS))
    publish(Path(sys.argv[1]))
