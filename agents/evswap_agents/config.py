"""What defines a training run. With its scenario, this is enough to build the model again."""

import inspect
import math
import tomllib
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from pydantic import Field
from sb3_contrib import QRDQN
from stable_baselines3 import A2C, DQN, PPO, SAC

from evswap_gym import InputError, Scenario
from evswap_gym.base.validation import Count, NonNegative, Positive, Validated, Whole
from evswap_gym.errors import unknown
from evswap_gym.families.controls import Controls
from evswap_gym.families.family import Family
from evswap_gym.simulation.dispatch import Dispatch, best_action_mode
from evswap_gym.simulation.station import station_of

Subject = Scenario | Family
"""What a run trains on."""

FORMAT_VERSIONS = (1, 2)
"""A folder of format 2 has family.json in the place of scenario.json. A run on one station is still of format 1."""
ALGORITHMS: dict[str, Any] = {"ppo": PPO, "a2c": A2C, "dqn": DQN, "qrdqn": QRDQN, "sac": SAC, "ppo-sb3": PPO}

_NOT_TUNABLE = {"policy", "env", "seed", "device", "verbose", "tensorboard_log", "use_sde", "sde_sample_freq"}
_SHARES = {"gamma", "gae_lambda", "tau", "exploration_fraction", "exploration_initial_eps", "exploration_final_eps"}
_MAY_BE_ZERO = _SHARES | {"ent_coef", "vf_coef", "learning_starts"}


class Setup(Validated):
    """The hyperparameters that are not arguments of the SB3 algorithm. hyperparameters.toml explains them."""

    n_envs: Count = Field(le=65_536)
    late_starts: NonNegative = Field(0.0, le=1)
    peers: Count = 1
    shaping: bool
    reward_scale: Positive
    anneal: bool
    net_arch: tuple[Count, ...]
    critic_arch: tuple[Count, ...] | None = None
    activation: Literal["relu", "tanh", "silu"]
    input_gain: Positive
    adam_beta2: Positive = Field(0.999, lt=1)
    n_quantiles: Count | None = None


class RunConfig(Validated):
    format_version: int
    evswap_version: str
    algo: str
    scenario_name: str
    action_mode: str
    seed: Whole = Field(lt=2**32)
    steps: Count
    hyperparameters: dict[str, Any]

    @property
    def setup(self) -> Setup:
        return Setup.parse({key: value for key, value in self.hyperparameters.items() if key in Setup.model_fields})

    @property
    def arguments(self) -> dict[str, Any]:
        """The hyperparameters that go to the SB3 algorithm, checked."""
        if self.algo not in ALGORITHMS:
            raise unknown("algorithm", self.algo, ALGORITHMS)
        defaults = _tunable(self.algo)
        arguments = {key: value for key, value in self.hyperparameters.items() if key not in Setup.model_fields}
        for key, value in arguments.items():
            if key not in defaults:
                raise unknown(f"{self.algo} hyperparameter", key, [*defaults, *Setup.model_fields])
            _check_argument(key, value, defaults[key])
        return arguments

    @property
    def rollout_steps(self) -> int:
        arguments = _tunable(self.algo) | self.arguments
        return int(self.setup.n_envs * arguments["train_freq" if "train_freq" in arguments else "n_steps"])


def _tunable(algo: str) -> dict[str, Any]:
    parameters = inspect.signature(ALGORITHMS[algo]).parameters
    return {
        name: parameter.default
        for name, parameter in parameters.items()
        if name not in _NOT_TUNABLE and not name.startswith("_") and not name.endswith(("_class", "_kwargs"))
    }


def _check_argument(key: str, value: Any, default: Any) -> None:
    if isinstance(default, str) and value == default:  # SAC's "auto"
        return
    if isinstance(default, bool):
        rule = "true or false"
        good = isinstance(value, bool)
    else:
        whole = isinstance(default, int) and key != "max_grad_norm"
        number = type(value) in ((int,) if whole else (int, float)) and math.isfinite(value)
        good = number and (value > 0 or (value == 0 and key in _MAY_BE_ZERO)) and (value <= 1 or key not in _SHARES)
        if key in _SHARES:
            rule = "a number from 0 to 1"
        else:
            rule = f"a positive {'whole ' * whole}number"
    if not good:
        raise InputError(f"hyperparameter {key} must be {rule}, not {value!r}")


def _checked_mode(subject: Subject, algo: str, mode: str | None) -> str:
    if algo == "sac" and mode not in (None, "auto", "power"):
        raise InputError(f"sac needs continuous actions, so its action mode is 'power', not {mode!r}")
    if algo in ("dqn", "qrdqn") and mode == "power":
        raise InputError(f"{algo} needs discrete actions, and 'power' is continuous; use 'chargers'")
    if algo == "sac":
        mode = "power"
    if isinstance(subject, Family):
        return Controls("threshold" if mode in (None, "auto") else str(mode)).mode
    station = station_of(subject)
    return Dispatch.of(station, best_action_mode(station) if mode == "auto" else mode or "chargers").mode


def make_config(
    subject: Subject,
    scenario_name: str,
    algo: str,
    action_mode: str | None,
    seed: int,
    steps: int | None,
    overrides: Mapping[str, Any],
) -> RunConfig:
    """The algorithm's defaults with ``overrides``. Steps are rounded down to whole rollouts, one at least."""
    if algo not in ALGORITHMS:
        raise unknown("algorithm", algo, ALGORITHMS)
    defaults = tomllib.loads((Path(__file__).parent / "hyperparameters.toml").read_text(encoding="utf-8"))
    if isinstance(subject, Family):
        of_families = defaults["family"].get(algo, {})
    else:
        of_families = {}
    hyperparameters = defaults[algo] | of_families | dict(overrides)
    default_steps = hyperparameters.pop("steps")
    config = RunConfig.parse(
        {
            "format_version": 2 if isinstance(subject, Family) else 1,
            "evswap_version": version("evswap-gym"),
            "algo": algo,
            "scenario_name": scenario_name,
            "action_mode": _checked_mode(subject, algo, action_mode),
            "seed": seed,
            "steps": default_steps if steps is None else steps,
            "hyperparameters": hyperparameters,
        }
    )
    return config.model_copy(update={"steps": max(1, config.steps // config.rollout_steps) * config.rollout_steps})
