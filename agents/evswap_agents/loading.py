"""Loading a trained agent from a run folder, a zip or the package."""

import contextlib
import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from evswap_agents.agent import Agent, BiddingAgent
from evswap_agents.runs import PROGRESS_MEMBER, Run, reading_zip
from evswap_agents.zips import algorithm_of, check_library, rebuild, warning_for, why_not_rebuildable
from evswap_baselines.scoring.agent.fingerprint import Fingerprint
from evswap_baselines.scoring.agent.guest import Guest
from evswap_baselines.scoring.agent.info import OTHER_INPUTS
from evswap_baselines.scoring.agent.resolving import built_in_name
from evswap_gym import InputError, load_scenario
from evswap_gym.errors import listing, unknown, warn
from evswap_gym.ids import FAMILY_ENV
from evswap_gym.loading import ScenarioLike
from evswap_gym.tasks import env_id_of

PRETRAINED = Path(__file__).parent / "pretrained"


def pretrained_names() -> list[str]:
    """Return the names of the agents in the package."""
    return sorted(path.stem for path in PRETRAINED.glob("*.zip"))


def load_agent(source: str | Path, scenario: ScenarioLike = "summer", *, trust_pickle: bool = False) -> Agent:
    """Load a trained agent. No pickled code runs unless that is allowed.

    Args:
        source: A run folder, a Stable-Baselines3 zip, or a packaged agent. "ppo" is the packaged agent for
            ``scenario``, "ppo:premium" the one trained on that scenario, and "ppo:family" the one for any exponential
            station.
        scenario: Chooses the agent where ``source`` is "ppo".
        trust_pickle: Let Stable-Baselines3 unpickle a zip that has custom parts, which runs whatever code is in it.

    Returns:
        The agent, with its env id, action mode and scenario as far as the source records them.

    Raises:
        InputError: There is no such agent, or its file is damaged or needs ``trust_pickle``.

    Example:
        >>> load_agent("ppo:premium").action_mode
        'threshold'
    """
    if isinstance(source, str) and source.partition(":")[0] == "ppo":
        name = _pretrained_name(source, scenario)
        agent = _from_zip(source, PRETRAINED / f"{name}.zip", trust_pickle=False)
        if name == "family":
            return replace(agent, env_id=FAMILY_ENV)
        own = load_scenario(name)
        return replace(agent, scenario=own, env_id=env_id_of(own))
    path = Path(source)
    if path.name == "model.zip" and (path.parent / "config.json").is_file() and _has_progress(path):
        path = path.parent
    if path.is_dir():
        run = Run.open(path)
        if not run.model_path.exists():
            raise InputError(f"{source} has no checkpoint yet; train it with --resume")
        agent = _from_zip(str(source), run.model_path, trust_pickle)
        return replace(agent, scenario=run.scenario, env_id=run.config.task_id or run.config.env_id)
    if not path.is_file():
        raise InputError(f"{path} does not exist")
    return _from_zip(str(source), path, trust_pickle)


def _has_progress(path: Path) -> bool:
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return PROGRESS_MEMBER in archive.namelist()
    return False


def _pretrained_name(source: str, scenario: ScenarioLike) -> str:
    names = pretrained_names()
    chosen = source.partition(":")[2]
    if chosen and chosen not in names:
        raise unknown("pretrained agent", chosen, names)
    found = chosen or built_in_name(load_scenario(scenario))
    if found not in names:
        raise InputError(
            "there is no pretrained agent for this scenario. Train one, take ppo:family for exponential charging or "
            f"ppo:network-10 for a network, or borrow one as ppo:NAME from {listing(names)}"
        )
    return found


def _unpickled_policy(data: dict[str, Any], path: Path) -> Any:
    try:
        with Guest(Fingerprint(None), seed=0).playing():  # loading seeds the global streams
            return algorithm_of(data).load(path, device="cpu").policy
    except ModuleNotFoundError as error:
        raise InputError(
            f"{path} needs the module {error.name}, which cannot be imported; run this from the folder that holds it"
        ) from None


def _from_zip(name: str, path: Path, trust_pickle: bool) -> Agent:
    progress = {}
    with reading_zip(path), zipfile.ZipFile(path) as archive:
        data = json.loads(archive.read("data"))
        if PROGRESS_MEMBER in archive.namelist():
            progress = json.loads(archive.read(PROGRESS_MEMBER))
        check_library(data, path)
        cause = why_not_rebuildable(data)
        warning = warning_for(data)
        if cause is None:
            weights = torch.load(io.BytesIO(archive.read("policy.pth")), map_location="cpu", weights_only=True)
            policy = rebuild(data, weights)
        elif trust_pickle:
            policy = _unpickled_policy(data, path)
        else:
            raise InputError(
                f"{path} cannot be loaded from its weights alone: {cause}. "
                "If you trust whoever made it, allow its pickled code to run with --trust-pickle"
            )
    if not all(torch.isfinite(weight).all() for weight in policy.parameters()):
        raise InputError(f"{path} holds weights that are not finite numbers")
    if warning and not warning.startswith(OTHER_INPUTS):  # scoring refuses such an agent, unless it gets its wrappers
        warn(f"{path}: {warning}. A zip holds no wrappers; to score it behind them, give evaluate a wrapper")
    agent_class = BiddingAgent if progress.get("bidding") else Agent
    return agent_class(
        name=name,
        policy=policy,
        action_mode=progress.get("action_mode"),
        exploration_rate=float(data.get("exploration_rate", 0.0)),
        warning=warning,
        env_id=progress.get("env_id"),
    )
