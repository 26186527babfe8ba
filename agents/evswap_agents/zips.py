"""Reading a Stable-Baselines3 zip without running pickled code.

A zip describes its pickled parts in plain JSON beside them. That description and the shapes of the weights are
enough to rebuild any MlpPolicy that has the library's own parts.
"""

import ast
import base64
import pickletools
import re
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib import ARS, QRDQN, TQC, CrossQ, MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.policies import BasePolicy

from evswap_baselines.scoring.agent.info import sign_of_other_inputs
from evswap_gym import InputError

_REBUILT = (PPO, DQN, SAC, TD3, QRDQN, TQC, CrossQ, MaskablePPO, RecurrentPPO)
"""A2C and TRPO have PPO's policy, and DDPG has TD3's."""
_BY_MODULE: dict[str, Any] = {next(iter(each.policy_aliases.values())).__module__: each for each in (*_REBUILT, ARS)}
_SHAPING = (
    "net_arch",
    "n_quantiles",
    "n_critics",
    "lstm_hidden_size",
    "n_lstm_layers",
    "shared_lstm",
    "enable_critic_lstm",
)
_HARMLESS = {*_SHAPING, "activation_fn", "ortho_init", "optimizer_class", "optimizer_kwargs", "log_std_init"}


def _activation(data: dict[str, Any]) -> Any:
    found = re.fullmatch(r"<class 'torch\.nn\.modules\.activation\.(\w+)'>", data["policy_kwargs"]["activation_fn"])
    if found:
        return getattr(torch.nn, found[1], None)
    return None


def _shaping_argument(described: Any) -> Any:
    """Return sizes as plain values, or None if they cannot be read. Those that hold NumPy numbers are given as text."""
    if not isinstance(described, str):
        return described
    try:
        return ast.literal_eval(re.sub(r"np\.\w+\((\d+)\)", r"\1", described))
    except (ValueError, SyntaxError):
        return None


def _space(described: dict[str, Any]) -> spaces.Space[Any]:
    kind = re.sub(r".*\.|'>", "", described[":type:"])
    if kind == "Discrete":
        return spaces.Discrete(int(described["n"]), start=int(described.get("start", 0)))
    if kind == "MultiDiscrete" and "..." not in described["nvec"]:
        return spaces.MultiDiscrete(np.array(re.findall(r"\d+", described["nvec"]), np.int64))
    if kind != "Box":
        raise InputError(
            f"it has a {kind} space, which cannot be rebuilt from a zip; score the model with its env, in Python"
        )
    low, high = (np.array(re.findall(r"-?inf|-?\d[\d.e+-]*", described[key]), float) for key in ("low", "high"))
    return spaces.Box(np.float32(low.min()), np.float32(high.max()), tuple(described["_shape"]), np.float32)


def check_library(data: dict[str, Any], path: Path) -> None:
    """Refuse a zip of SBX, which has the same layout but holds JAX weights."""
    if str(data["policy_class"].get("__module__")).partition(".")[0] == "sbx":
        raise InputError(
            f"{path} was saved by SBX; load it with that library, and give the model to evaluate in Python"
        )


def why_not_rebuildable(data: dict[str, Any]) -> str | None:
    """Return why a zip's policy cannot be built without running its pickles, or None if it can."""
    _space(data["action_space"]), _space(data["observation_space"])
    if _BY_MODULE.get(data["policy_class"].get("__module__")) not in _REBUILT:
        return f"its policy class is from {data['policy_class'].get('__module__')}"
    given = {"use_sde": data.get("use_sde")} | data["policy_kwargs"]
    custom = sorted(key for key in given if key not in _HARMLESS and key[0] != ":" and (key != "use_sde" or given[key]))
    if "activation_fn" in given and _activation(data) is None:
        custom.append("activation_fn")
    custom += [key for key in _SHAPING if key in given and _shaping_argument(given[key]) is None and given[key]]
    if custom:
        return f"it has its own {', '.join(custom)}"
    return None


def rebuild(data: dict[str, Any], weights: dict[str, torch.Tensor]) -> BasePolicy:
    """Build a zip's policy from its description and weights, with no pickle run."""
    given = data["policy_kwargs"]
    arguments = {key: _shaping_argument(given[key]) for key in _SHAPING if key in given}
    if "activation_fn" in given:
        arguments["activation_fn"] = _activation(data)
    kind = next(iter(_BY_MODULE[data["policy_class"]["__module__"]].policy_aliases.values()))
    with torch.random.fork_rng(devices=[]):  # initialising weights must not move a caller's stream
        policy: BasePolicy = kind(
            _space(data["observation_space"]), _space(data["action_space"]), lambda _: 0.0, **arguments
        )
    policy.load_state_dict(weights)
    return policy


def algorithm_of(data: dict[str, Any]) -> Any:
    """Return an algorithm that can open the zip: by its policy's class, or else by settings that it alone has."""
    marks = {
        "top_quantiles_to_drop_per_net": TQC,
        "n_quantiles": QRDQN,
        "exploration_rate": DQN,
        "target_policy_noise": TD3,
        "policy_delay": CrossQ,
        "target_entropy": SAC,
        "n_delta": ARS,
        "_last_lstm_states": RecurrentPPO,
    }
    marked = next((algorithm for key, algorithm in marks.items() if key in data), PPO)
    return _BY_MODULE.get(data["policy_class"].get("__module__"), marked)


def _last_observations(data: dict[str, Any], width: int) -> Any:
    """Read the model's last observations out of a pickle's opcodes, none of which is run."""
    stored = data.get("_last_obs")
    if not isinstance(stored, dict):
        return None
    arguments = (argument for _, argument, _ in pickletools.genops(base64.b64decode(stored[":serialized:"])))
    raw = max((each for each in arguments if isinstance(each, bytes | bytearray)), key=len, default=b"")
    if raw and len(raw) % (4 * width) == 0:
        return np.frombuffer(raw, np.float32).reshape(-1, width)
    return None


def warning_for(data: dict[str, Any]) -> str | None:
    """Return why the agent may not play on the bare env as it did in training."""
    space = _space(data["observation_space"])
    with np.errstate(invalid="ignore"):
        sign = sign_of_other_inputs(space, _last_observations(data, int(np.prod(space.shape or 1))))
    if sign is None and algorithm_of(data) is MaskablePPO:
        return "it may have been trained with action masks"
    return sign
