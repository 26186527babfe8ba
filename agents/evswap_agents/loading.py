"""Loading a trained agent from a run folder, a zip or the package."""

import contextlib
import io
import json
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy

from evswap_agents.runs import PROGRESS_MEMBER, Run, reading_zip
from evswap_agents.zips import algorithm_of, doubt_of, rebuild, why_not_rebuildable
from evswap_baselines.scoring.entrants import name_of
from evswap_gym import DataWarning, InputError, Scenario, load_scenario
from evswap_gym.errors import listing, unknown
from evswap_gym.loading import ScenarioLike

PRETRAINED = Path(__file__).parent / "pretrained"


@dataclass(frozen=True)
class Agent:
    """A trained network with SB3's ``predict``. ``action_mode`` and ``scenario`` are None if the file does not
    record them, and ``doubt`` says why it may not play here as it did in training."""

    name: str
    policy: BasePolicy
    action_mode: str | None
    exploration_rate: float = 0.0
    scenario: Scenario | None = None
    doubt: str | None = None

    @property
    def observation_space(self) -> spaces.Space[Any]:
        return self.policy.observation_space

    @property
    def action_space(self) -> spaces.Space[Any]:
        return self.policy.action_space

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        actions, state = self.policy.predict(observation, state, episode_start, deterministic)
        if self.exploration_rate and not deterministic:
            explores = torch.rand(actions.shape).numpy() < self.exploration_rate
            choices = int(cast(spaces.Discrete, self.action_space).n)
            actions = np.where(explores, torch.randint(choices, actions.shape).numpy(), actions)
        return actions, state


def pretrained_names() -> list[str]:
    return sorted(path.stem for path in PRETRAINED.glob("*.zip"))


def load_agent(source: str | Path, scenario: ScenarioLike = "summer", *, trust_pickle: bool = False) -> Agent:
    """An agent from a run folder, an SB3 zip, or the package.

    "ppo" is the packaged agent for ``scenario``, "ppo:premium" the one trained on that scenario, and
    "ppo:family" the one for any exponential station.
    ``trust_pickle`` lets SB3 unpickle a zip that has custom parts, which runs whatever code is in it.
    """
    if isinstance(source, str) and source.partition(":")[0] == "ppo":
        name = _pretrained_name(source, scenario)
        return _from_zip(source, PRETRAINED / f"{name}.zip", False, None if name == "family" else load_scenario(name))
    path = Path(source)
    in_a_run = path.name == "model.zip" and (path.parent / "config.json").is_file() and _has_progress(path)
    if path.is_dir() or in_a_run:
        run = Run.open(path if path.is_dir() else path.parent)
    else:
        run = None
    if run is not None:
        path = run.model_path
        if not path.exists():
            raise InputError(f"{source} has no checkpoint yet; train it with --resume")
    elif not path.is_file():
        raise InputError(f"{path} does not exist")
    return _from_zip(str(source), path, trust_pickle, run.scenario if run else None)


def _has_progress(path: Path) -> bool:
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return PROGRESS_MEMBER in archive.namelist()
    return False


def _pretrained_name(source: str, scenario: ScenarioLike) -> str:
    names = pretrained_names()
    chosen = source.partition(":")[2]
    if chosen and chosen not in names:
        raise unknown("pretrained agent", chosen, names)
    found = chosen or name_of(load_scenario(scenario))
    if found not in names:
        raise InputError(
            f"there is no pretrained agent for this scenario. "
            f"Train one, take ppo:family for exponential charging, or borrow one as ppo:NAME from {listing(names)}"
        )
    return found


def _from_zip(name: str, path: Path, trust_pickle: bool, scenario: Scenario | None) -> Agent:
    with reading_zip(path), zipfile.ZipFile(path) as archive:
        data = json.loads(archive.read("data"))
        if PROGRESS_MEMBER in archive.namelist():
            own = json.loads(archive.read(PROGRESS_MEMBER))
        else:
            own = {}
        obstacle = why_not_rebuildable(data)
        doubt = doubt_of(data)
        if obstacle is None:
            weights = torch.load(io.BytesIO(archive.read("policy.pth")), map_location="cpu", weights_only=True)
            policy = rebuild(data, weights)
        elif trust_pickle:
            policy = algorithm_of(data).load(path, device="cpu").policy
        else:
            raise InputError(
                f"{path} cannot be loaded from its weights alone: {obstacle}. "
                "If you trust whoever made it, allow its pickled code to run with --trust-pickle"
            )
    if not all(torch.isfinite(weight).all() for weight in policy.parameters()):
        raise InputError(f"{path} holds weights that are not finite numbers")
    if doubt:
        message = f"{path}: {doubt}. A zip holds no wrappers; to score it behind them, evaluate the model with its env"
        warnings.warn(message, DataWarning, stacklevel=3)
    return Agent(name, policy, own.get("action_mode"), float(data.get("exploration_rate", 0.0)), scenario, doubt)
