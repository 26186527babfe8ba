"""Training a run from its start or from its last checkpoint."""

import os
import re
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from stable_baselines3 import SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.save_util import load_from_zip_file
from torch.utils.tensorboard import SummaryWriter

from evswap_agents.agent import Agent
from evswap_agents.callback import GapCallback
from evswap_agents.config import make_config
from evswap_agents.loading import load_agent
from evswap_agents.models import build_model, small_networks
from evswap_agents.runs import Run, check_free, locked, reading_zip
from evswap_agents.validation import main_figure_of
from evswap_agents.vec_env import load_stations
from evswap_gym import InputError
from evswap_gym.base.waiting import bar
from evswap_gym.families.family import FamilyLike
from evswap_gym.ids import FAMILY_ENV, NETWORK_ENV, STATION_ENV, parse_env_id
from evswap_gym.loading import ScenarioLike
from evswap_gym.tasks import env_id_of, stations_of

_CHECKPOINT_SECONDS = 5.0
_FINAL_SAVE_TRIES = 60
"""Each takes half a second."""
_DEFAULT_SCENARIOS = {STATION_ENV: "summer", NETWORK_ENV: "network-10"}


def train(
    scenario: ScenarioLike | None = None,
    *,
    out: str | Path,
    algo: str = "ppo",
    action_mode: str | None = None,
    seed: int = 0,
    steps: int | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    family: FamilyLike | None = None,
    num_stations: int | None = None,
    window_hours: float | None = None,
    start_station: int = 0,
    env_id: str | None = None,
) -> Agent:
    """Train an agent into a new run folder. The same arguments give the same agent on the same machine.

    Args:
        scenario: The station or network to train on.
        out: A new or empty folder for the run.
        algo: One of the algorithms in hyperparameters.toml, such as "ppo", "dqn", "sac" or "td3".
        action_mode: The default is the env's, or "power" for an algorithm with continuous actions. With "auto" it is
            the mode that suits the charging times.
        seed: Fixes the initial weights and the episodes.
        steps: The training steps. The default is the algorithm's.
        hyperparameters: Defaults of the algorithm to replace.
        family: Stations to train on in ``EVSwapFamily-v0``, in place of a scenario.
        num_stations: How many of the family's stations to train on.
        window_hours: The length of the stations that a long scenario, given as the family, is cut into.
        start_station: The number of the first station to train on.
        env_id: The env to train in. A standard task's id also sets the stations and the action mode. The algorithm
            keeps its defaults, with our shaping, so the run is not one under the rules of the standard tasks.

    Returns:
        The final model.

    Raises:
        InputError: An argument is not valid, the folder holds something, or the training diverges.
    """
    check_free(Path(out))
    kind, task = parse_env_id(env_id or STATION_ENV)
    if scenario is None and family is None:
        if kind == FAMILY_ENV:
            family = "train"
        else:
            scenario = task.stations if task else _DEFAULT_SCENARIOS[kind]
    stations = load_stations(scenario, family, num_stations, window_hours, start_station)
    label = scenario_label(scenario if family is None else family)
    if task is not None:
        if stations != stations_of(task):
            raise task.conflict("the choice of stations")
        action_mode = task.checked_mode(action_mode)
        label = task.id
    elif env_id is not None and env_id_of(stations) != kind:
        raise InputError(f"env_id is {kind}, but {label!r} is played in {env_id_of(stations)}")
    config = make_config(stations, label, algo, action_mode, seed, steps, hyperparameters or {})
    with small_networks():
        build_model(config, stations)  # so that what SB3 refuses leaves no folder behind
    train_run(Run.create(Path(out), config, stations))
    return load_agent(Path(out))


def resume(folder: str | Path) -> Agent:
    """Continue a run from its last checkpoint, with its step count, schedules and curves.

    Args:
        folder: The run folder.

    Returns:
        The trained agent.

    Raises:
        InputError: The folder holds no run, or another process is training it.
    """
    train_run(Run.open(Path(folder)))
    return load_agent(Path(folder))


def scenario_label(scenario: object) -> str:
    """Return the name that a run's reports give a scenario."""
    if isinstance(scenario, str | os.PathLike):
        return Path(scenario).stem
    return "custom"


def train_run(run: Run) -> None:
    """Train a run from its last checkpoint to its end."""
    config = run.config
    with locked(run.folder), small_networks():
        run.tidy()
        steps_done, history = run.progress()
        if steps_done >= config.steps:
            return
        model = build_model(config, run.stations, steps_done)
        if steps_done:
            _restore(model, run, steps_done)
        model.set_logger(Logger(None, [_ResumableLog(run.tensorboard_path, steps_done)]))
        # An off-policy algorithm counts this interval in episodes, of which many envs finish a great many.
        if isinstance(model, OffPolicyAlgorithm):
            log_interval = 4 * config.setup.n_envs
        else:
            log_interval = 1 + config.steps // config.rollout_steps // 200
        try:
            with bar("Training") as show:
                gaps = _BetweenUpdates(run, history, show)
                model.learn(config.steps - steps_done, gaps, log_interval, reset_num_timesteps=False)
        except (RuntimeError, ValueError) as error:  # how torch meets a number that is not finite
            _check_sane(model, failed=bool(re.search(r"\b(nan|inf)\b", str(error), re.I)))
            raise
        finally:
            model.logger.close()
        _save_final(run, model, gaps.history)


def _save_final(run: Run, model: BaseAlgorithm, history: list[dict[str, Any]]) -> None:
    """Wait for any program that has the checkpoint open, and then keep the model under another name."""
    for _ in range(_FINAL_SAVE_TRIES):
        with suppress(PermissionError):
            run.save(model, history)
            return
    spare = run.folder / "model-final.zip"
    run.save(model, history, spare)
    raise InputError(
        f"another program holds {run.model_path}, so the trained model is in {spare}; "
        "close that program, and rename the file"
    )


def _restore(model: BaseAlgorithm, run: Run, steps_done: int) -> None:
    with reading_zip(run.model_path):
        model.set_parameters(str(run.model_path))  # weights and optimiser; nothing is unpickled
        if isinstance(model, SAC) and model.log_ent_coef is not None:
            _, _, variables = load_from_zip_file(run.model_path, load_data=False)
            model.log_ent_coef.data.copy_((variables or {})["log_ent_coef"])
    model.num_timesteps = steps_done
    if isinstance(model, OffPolicyAlgorithm):
        model.learning_starts += steps_done  # the replay buffer is not kept, so it fills again first


def _check_sane(model: BaseAlgorithm, failed: bool = False) -> None:
    if failed or not all(weight.abs().max() < 1e12 for weight in model.policy.parameters() if weight.numel()):
        raise InputError(
            f"training diverged at step {model.num_timesteps:,}: the network's numbers have blown up. "
            "Start again with a lower learning_rate, or a larger reward_scale"
        )


class _ResumableLog(TensorBoardOutputFormat):
    """Tells TensorBoard to drop whatever an interrupted run logged after its last checkpoint."""

    def __init__(self, folder: Path, steps_done: int) -> None:
        self.writer = SummaryWriter(str(folder), purge_step=steps_done + 1 if steps_done else 0)
        self._is_closed = False


class _BetweenUpdates(GapCallback):
    """Adds to the scores: the check for divergence, the entropy schedule, the progress bar and checkpoints."""

    def __init__(self, run: Run, history: list[dict[str, Any]], show: Callable[..., None]) -> None:
        config = run.config
        super().__init__(action_mode=config.action_mode)
        self.history = history
        own_settings = config.model_dump(include={"algo", "scenario_name", "seed", "steps"})
        self.hyperparameters = config.hyperparameters | own_settings
        self._run = run
        self._show = show
        self._entropy = config.arguments.get("ent_coef") if config.setup.anneal else None
        self._save_at = 0.0

    def _on_rollout_start(self) -> None:
        _check_sane(self.model)  # before a diverged network is scored, or saved over the last sound checkpoint
        super()._on_rollout_start()
        steps = self.model.num_timesteps
        share = steps / self._run.config.steps
        if isinstance(self._entropy, float) and isinstance(self.model, SAC):
            self.model.ent_coef_tensor.fill_(self._entropy * (1 - share))
        elif self._entropy and not isinstance(self.model, SAC):
            self.model.ent_coef = self._entropy * (1 - share)  # type: ignore[attr-defined]
        self._show(share, f"Training, {steps:,} steps, {_standing(self.history[-1])}")
        if time.monotonic() >= self._save_at:
            try:
                self._run.save(self.model, self.history)
            except OSError as error:
                warnings.warn(f"a checkpoint was skipped, as {error.filename}: {error.strerror}", stacklevel=1)
            self._save_at = time.monotonic() + _CHECKPOINT_SECONDS

    def _on_training_end(self) -> None:
        _check_sane(self.model)
        super()._on_training_end()


def _standing(figures: dict[str, Any]) -> str:
    """Return the latest score in a few words."""
    key, name = main_figure_of(figures)
    text = f"{name} {figures[key]:.3f}%" if key.endswith("percent") else f"{name} {figures[key]:,.2f}"
    return text if figures["method"] == "exact" else f"{text} (simulated)"
