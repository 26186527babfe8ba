"""Loading a trained agent without running pickled code.

An SB3 zip describes its pickled parts in plain JSON beside them. That description and the shapes of the
weights are enough to rebuild any MlpPolicy that has SB3's own parts.
"""

import io
import json
import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib import QRDQN, RecurrentPPO
from sb3_contrib.qrdqn.policies import QRDQNPolicy
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.dqn.policies import DQNPolicy

from evswap_agents.runs import PROGRESS_MEMBER, Run, reading_zip
from evswap_gym import DataWarning, InputError, load_scenario
from evswap_gym.errors import listing, unknown
from evswap_gym.loading import ScenarioLike

PRETRAINED = Path(__file__).parent / "pretrained"

_POLICIES: dict[str, Any] = {
    "stable_baselines3.common.policies": ActorCriticPolicy,
    "stable_baselines3.dqn.policies": DQNPolicy,
    "sb3_contrib.qrdqn.policies": QRDQNPolicy,
}
_HARMLESS = {"net_arch", "activation_fn", "n_quantiles", "ortho_init", "optimizer_class", "optimizer_kwargs"}


@dataclass(frozen=True)
class Agent:
    """A trained network with SB3's ``predict``. ``action_mode`` is None if the file does not record it."""

    name: str
    policy: BasePolicy
    action_mode: str | None
    exploration_rate: float = 0.0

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

    "ppo" is the packaged agent for ``scenario``, and "ppo:premium" the one trained on that scenario.
    ``trust_pickle`` lets SB3 unpickle a zip that has custom parts, which runs whatever code is in it.
    """
    if isinstance(source, str) and source.partition(":")[0] == "ppo":
        return _from_zip(source, PRETRAINED / f"{_pretrained_name(source, scenario)}.zip", False)
    path = Path(source)
    if path.is_dir():
        path = Run.open(path).model_path
        if not path.exists():
            raise InputError(f"{source} has no checkpoint yet; train it with --resume")
    elif not path.is_file():
        raise InputError(f"{path} does not exist")
    return _from_zip(str(source), path, trust_pickle)


def _pretrained_name(source: str, scenario: ScenarioLike) -> str:
    names, chosen = pretrained_names(), source.partition(":")[2]
    if chosen and chosen not in names:
        raise unknown("pretrained agent", chosen, names)
    wanted = load_scenario(scenario)
    found = chosen or next((name for name in names if load_scenario(name) == wanted), None)
    if found is None:
        raise InputError(
            f"there is no pretrained agent for this scenario. "
            f"Train one, or borrow one as ppo:NAME from {listing(names)}"
        )
    return found


def _from_zip(name: str, path: Path, trust_pickle: bool) -> Agent:
    with reading_zip(path), zipfile.ZipFile(path) as archive:
        data = json.loads(archive.read("data"))
        own = json.loads(archive.read(PROGRESS_MEMBER)) if PROGRESS_MEMBER in archive.namelist() else {}
        obstacle = _why_not_rebuildable(data)
        if obstacle is None:
            weights = torch.load(io.BytesIO(archive.read("policy.pth")), map_location="cpu", weights_only=True)
            policy = _rebuild(data, weights)
        elif trust_pickle:
            policy = _algorithm(data).load(path, device="cpu").policy
        else:
            raise InputError(
                f"{path} cannot be loaded from its weights alone: {obstacle}. "
                "If you trust whoever made it, allow its pickled code to run with --trust-pickle"
            )
    if not all(torch.isfinite(weight).all() for weight in policy.parameters()):
        raise InputError(f"{path} holds weights that are not finite numbers")
    if data.get("_last_original_obs") is not None and "replay_buffer_class" not in data:
        message = f"{path} was trained under VecNormalize; if that scaled its observations, it will play badly here"
        warnings.warn(message, DataWarning, stacklevel=3)
    return Agent(name, policy, own.get("action_mode"), float(data.get("exploration_rate", 0.0)))


def _activation(data: dict[str, Any]) -> Any:
    found = re.fullmatch(r"<class 'torch\.nn\.modules\.activation\.(\w+)'>", data["policy_kwargs"]["activation_fn"])
    return getattr(torch.nn, found[1], None) if found else None


def _why_not_rebuildable(data: dict[str, Any]) -> str | None:
    if "Discrete" not in data["action_space"][":type:"].replace("MultiDiscrete", ""):
        raise InputError("its action space is not Discrete, so it was not trained on EVSwap-v0")
    if "_shape" not in data["observation_space"] or not data["observation_space"]["_shape"]:
        raise InputError("its observations are not a flat Box, so it was not trained on EVSwap-v0")
    if data["policy_class"].get("__module__") not in _POLICIES:
        return f"its policy class is from {data['policy_class'].get('__module__')}"
    custom = sorted(key for key in data["policy_kwargs"] if key not in _HARMLESS and not key.startswith(":"))
    if "activation_fn" in data["policy_kwargs"] and _activation(data) is None:
        custom.append("activation_fn")
    return f"it has its own {', '.join(custom)}" if custom else None


def _rebuild(data: dict[str, Any], weights: dict[str, torch.Tensor]) -> BasePolicy:
    given = data["policy_kwargs"]
    arguments = {key: given[key] for key in ("net_arch", "n_quantiles") if key in given}
    if "activation_fn" in given:
        arguments["activation_fn"] = _activation(data)
    observations = spaces.Box(-1.0, 1.0, tuple(data["observation_space"]["_shape"]), np.float32)
    actions = spaces.Discrete(int(data["action_space"]["n"]))
    with torch.random.fork_rng(devices=[]):  # initialising weights must not move a caller's stream
        policy: BasePolicy = _POLICIES[data["policy_class"]["__module__"]](
            observations, actions, lambda _: 0.0, **arguments
        )
    policy.load_state_dict(weights)
    return policy


def _algorithm(data: dict[str, Any]) -> Any:
    """An algorithm that can open the zip. Any on-policy one does for predicting, so A2C's opens as PPO."""
    if "n_quantiles" in data:
        return QRDQN
    if "exploration_rate" in data:
        return DQN
    return RecurrentPPO if "_last_lstm_states" in data else PPO
