"""A benchmark's jobs: planning them from its file, and running one."""

import hashlib
import json
import re
import tempfile
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from pydantic import Field

from evswap_agents.config import RunConfig, make_config
from evswap_agents.loading import load_agent
from evswap_agents.models import small_networks
from evswap_agents.runs import Run
from evswap_agents.training import scenario_label, train_run
from evswap_baselines import evaluate
from evswap_gym import InputError, Scenario, load_scenario, scenario_names
from evswap_gym.base.validation import Count, Validated, Whole
from evswap_gym.errors import blaming
from evswap_gym.loading import read_document


class _Group(Validated):
    algos: tuple[str, ...] = Field(("ppo",), min_length=1)
    scenarios: tuple[str, ...] = Field(("summer",), min_length=1)
    seeds: tuple[Whole, ...] = Field((0,), min_length=1)
    steps: Count | None = None
    action_mode: str = "auto"
    hyperparameters: dict[str, Any] = Field(default_factory=dict)
    label: str | None = None


@dataclass(frozen=True)
class Job:
    """All that a worker needs, as plain values, so no disk has to be shared."""

    label: str
    config_json: str
    scenario_json: str

    @cached_property
    def config(self) -> RunConfig:
        return RunConfig.parse(json.loads(self.config_json))

    def scenario(self) -> Scenario:
        return load_scenario(json.loads(self.scenario_json))

    @cached_property
    def name(self) -> str:
        """Ends in a digest of the settings, so that a changed job is not taken for a finished one."""
        config = self.config
        settings = json.dumps(config.model_dump(exclude={"evswap_version"}), sort_keys=True) + self.scenario_json
        scenario = re.sub(r"[^\w-]", "_", config.scenario_name)[:40]
        return f"{scenario}-{config.algo}-seed{config.seed}-{hashlib.sha256(settings.encode()).hexdigest()[:8]}"


def plan(spec: str | Path | Mapping[str, Any]) -> list[Job]:
    """Each ``[[group]]`` is a product of algorithms, scenarios and seeds. Top-level keys are their defaults."""
    if isinstance(spec, Mapping):
        return _plan(dict(spec), Path())
    keys = read_document(Path(spec))
    with blaming(spec):
        return _plan(keys, Path(spec).parent)


def _plan(keys: dict[str, Any], folder: Path) -> list[Job]:
    groups, jobs = keys.pop("group", [{}]), {}
    if not isinstance(groups, list) or not groups or not all(isinstance(group, dict) for group in groups):
        raise InputError("group must be a list of tables, each headed [[group]]")
    for group in (_Group.parse(keys | group) for group in groups):
        for source in group.scenarios:
            scenario = load_scenario(source if source in scenario_names() else folder / source)
            stored = json.dumps(scenario.to_dict())
            for algo, seed in product(group.algos, group.seeds):
                config = make_config(
                    scenario, scenario_label(source), algo, group.action_mode, seed, group.steps, group.hyperparameters
                )
                job = Job(f"{algo} ({group.label})" if group.label else algo, config.model_dump_json(), stored)
                jobs[job.name] = job
    _check_distinct(list(jobs.values()))
    return list(jobs.values())


def _check_distinct(jobs: list[Job]) -> None:
    """Runs that share a line of the leaderboard must differ in their seed alone."""
    scenarios: dict[str, str] = {}
    lines: dict[tuple[str, str], object] = {}
    for job in jobs:
        name, settings = job.config.scenario_name, job.config.model_dump(exclude={"seed"})
        if scenarios.setdefault(name, job.scenario_json) != job.scenario_json:
            raise InputError(f"two different scenarios are both called {name!r}; rename one file")
        if lines.setdefault((name, job.label), settings) != settings:
            raise InputError(f"{job.label} runs on {name} with two different settings; give each group a label")


def run_job(job: Job) -> dict[str, bytes]:
    """Train and score, and return the files of the run."""
    with tempfile.TemporaryDirectory(prefix="evswap-") as scratch, small_networks():
        run, started = Run.create(Path(scratch) / "run", job.config, job.scenario()), time.perf_counter()
        train_run(run, tensorboard=False)
        seconds, score = time.perf_counter() - started, evaluate(load_agent(run.folder), run.scenario)
        result = {
            "score": asdict(score) | {"policy": job.label},
            "history": run.progress()[1],
            "train_seconds": seconds,
        }
        files = {name: (run.folder / name).read_bytes() for name in ("config.json", "scenario.json", "model.zip")}
    return files | {"result.json": json.dumps(result).encode()}
