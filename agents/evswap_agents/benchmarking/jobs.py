"""A benchmark's jobs: listing them from its file, and running one."""

import hashlib
import json
import re
import tempfile
import time
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from pydantic import Field

from evswap_agents.config import RunConfig, make_config
from evswap_agents.loading import load_agent
from evswap_agents.models import small_networks
from evswap_agents.runs import Run, load_stored_stations, stations_file, stored_stations
from evswap_agents.training import scenario_label, train_run
from evswap_baselines import SuiteScore, compare, evaluate_suite
from evswap_gym import InputError, load_scenario, network_names, scenario_names
from evswap_gym.base.validation import Count, Positive, Validated, Whole
from evswap_gym.errors import error_context
from evswap_gym.families.family import FAMILY_NAMES, Family, load_family
from evswap_gym.loading.documents import read_document
from evswap_gym.model.scenario import BILL_DETAILS
from evswap_gym.tasks import Stations

EVENTS_PREFIX = "events.out.tfevents"
"""How the name of a file of TensorBoard begins."""


class _Group(Validated):
    algos: tuple[str, ...] = Field(("ppo",), min_length=1)
    scenarios: tuple[str, ...] | None = Field(None, min_length=1)
    families: tuple[str, ...] = ()
    num_stations: tuple[Count, ...] | Count | None = None
    start_station: Whole = 0
    window_hours: Positive | None = None
    suites: tuple[str, ...] = Field(("test", "shifted"), min_length=1)
    seeds: tuple[Whole, ...] = Field((0,), min_length=1)
    steps: Count | None = None
    action_mode: str = "auto"
    hyperparameters: dict[str, Any] = Field(default_factory=dict)
    label: str | None = None

    def named_stations(self, folder: Path) -> Iterator[tuple[str, Stations]]:
        """Yield each scenario and family, with its name."""
        scenarios = self.scenarios or ()
        if not scenarios and not self.families:
            scenarios = ("summer",)
        for source in scenarios:
            yield scenario_label(source), load_scenario(_located(source, folder))
        counts = self.num_stations if isinstance(self.num_stations, tuple) else (self.num_stations,)
        for source, count in product(self.families, counts):
            name = f"family {scenario_label(source)}"
            if self.start_station:
                name += f" from {self.start_station}"
            if count:
                name += f", first {count}"
            yield name, load_family(_located(source, folder), count, self.window_hours, self.start_station)


def _located(source: str, folder: Path) -> str | Path:
    if source in (*scenario_names(), *network_names(), *FAMILY_NAMES):
        return source
    return folder / source


def _as_first_released(stations_json: str) -> str:
    """Return the stations without the details of a bill, which no training reads and earlier releases lacked."""

    def without_details(table: dict[str, Any]) -> dict[str, Any]:
        if "batteries" not in table:
            return table
        return {key: value for key, value in table.items() if key not in BILL_DETAILS}

    return json.dumps(json.loads(stations_json, object_hook=without_details))


@dataclass(frozen=True)
class Job:
    """All that a worker needs, as plain values, so no disk has to be shared."""

    label: str
    config_json: str
    scenario_json: str
    suites_json: str = ""
    """For a family: what its agent is scored on."""

    @cached_property
    def config(self) -> RunConfig:
        return RunConfig.parse(json.loads(self.config_json))

    def stations(self) -> Stations:
        """Return what it trains on."""
        return load_stored_stations(self.config, json.loads(self.scenario_json))

    def suites(self) -> dict[str, Family]:
        """Return the suites that a family agent is scored on, by name."""
        return {name: load_family(**keys) for name, keys in json.loads(self.suites_json or "{}").items()}

    @cached_property
    def name(self) -> str:
        """Ends in a digest of the settings, so that a changed job is not taken for a finished one."""
        config = self.config
        settings = (
            json.dumps(config.model_dump(exclude={"evswap_version"}), sort_keys=True)
            + _as_first_released(self.scenario_json)
            + self.suites_json
        )
        scenario = re.sub(r"[^\w-]", "_", config.scenario_name)[:40]
        return f"{scenario}-{config.algo}-seed{config.seed}-{hashlib.sha256(settings.encode()).hexdigest()[:8]}"

    @property
    def curves_folder(self) -> Path:
        """Its name in TensorBoard, as in ``premium/ppo (small steps)/seed 0``."""
        names = self.config.scenario_name, self.label, f"seed {self.config.seed}"
        return Path(*(re.sub(r"[^\w ()=,.+-]|^\.|\.$", "_", name)[:80] for name in names))


def list_jobs(spec: str | Path | Mapping[str, Any]) -> list[Job]:
    """Return the jobs. A ``[[group]]`` is a product of algorithms, scenarios and seeds. Top-level keys are defaults."""
    if isinstance(spec, Mapping):
        return _jobs_of(dict(spec), Path())
    keys = read_document(Path(spec))
    with error_context(spec):
        return _jobs_of(keys, Path(spec).parent)


def _jobs_of(keys: dict[str, Any], folder: Path) -> list[Job]:
    groups = keys.pop("group", [{}])
    jobs = {}
    if not isinstance(groups, list) or not groups or not all(isinstance(group, dict) for group in groups):
        raise InputError("group must be a list of tables, each headed [[group]]")
    for group in (_Group.parse(keys | group) for group in groups):
        for name, stations in group.named_stations(folder):
            stored = stored_stations(stations), _stored_suites(group, folder) if isinstance(stations, Family) else ""
            for algo, seed in product(group.algos, group.seeds):
                config = make_config(stations, name, algo, group.action_mode, seed, group.steps, group.hyperparameters)
                job = Job(f"{algo} ({group.label})" if group.label else algo, config.model_dump_json(), *stored)
                jobs[job.name, job.label] = job
    _check_distinct(list(jobs.values()))
    return list(jobs.values())


def _stored_suites(group: _Group, folder: Path) -> str:
    suites = {scenario_label(source): load_family(_located(source, folder)) for source in group.suites}
    for suite in suites.values():
        suite.check_finite()
    return json.dumps({name: suite.env_arguments() for name, suite in suites.items()})


def _check_distinct(jobs: list[Job]) -> None:
    """Runs that share a line of the leaderboard must differ in their seed alone."""
    scenarios: dict[str, str] = {}
    lines: dict[tuple[str, str], object] = {}
    for job in jobs:
        name = job.config.scenario_name
        settings = job.config.model_dump(exclude={"seed"})
        if scenarios.setdefault(name, job.scenario_json) != job.scenario_json:
            raise InputError(f"two different scenarios are both called {name!r}; rename one file")
        if lines.setdefault((name, job.label), settings) != settings:
            raise InputError(f"{job.label} runs on {name} with two different settings; give each group a label")


def run_job(job: Job) -> dict[str, bytes]:
    """Train and score, and return the files of the run."""
    with tempfile.TemporaryDirectory(prefix="evswap-") as scratch, small_networks():
        run = Run.create(Path(scratch) / "run", job.config, job.stations())
        started = time.perf_counter()
        train_run(run)
        result: dict[str, Any] = {"train_seconds": time.perf_counter() - started, "history": run.progress()[1]}
        agent = {job.label: load_agent(run.folder)}
        if run.scenario is not None:
            result["score"] = asdict(compare(agent, run.scenario)[0]) | {"scenario": job.config.scenario_name}
        else:
            result["score"] = suite_columns(
                {name: evaluate_suite(agent, suite)[0] for name, suite in job.suites().items()}
            )
        files = {
            name: (run.folder / name).read_bytes() for name in ("config.json", stations_file(job.config), "model.zip")
        }
        files |= {path.name: path.read_bytes() for path in run.tensorboard_path.glob(f"{EVENTS_PREFIX}*")}
    return files | {"result.json": json.dumps(result).encode()}


def suite_columns(suites: Mapping[str, SuiteScore]) -> dict[str, Any]:
    """Return the figures by column, such as "test/median_gap_percent", or "shifted/larger/p90_gap_percent"."""
    columns: dict[str, Any] = {}
    for name, suite in suites.items():
        parts = {name: vars(suite)} | {f"{name}/{group}": each for group, each in suite.groups.items()}
        for part, key in product(parts, ("median_gap_percent", "mean_gap_percent", "p90_gap_percent")):
            columns[f"{part}/{key}"] = parts[part][key]
    return columns
