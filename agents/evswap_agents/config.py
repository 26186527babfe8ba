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
from stable_baselines3 import A2C, DQN, PPO

from evswap_gym import InputError, Scenario
from evswap_gym.base.maxima import MAX_MASK_PHASES
from evswap_gym.base.validation import Count, NonNegative, Positive, Validated, Whole
from evswap_gym.errors import unknown
from evswap_gym.simulation.dispatch import Dispatch
from evswap_gym.simulation.station import station_of

FORMAT_VERSION = 1
ALGORITHMS: dict[str, Any] = {"ppo": PPO, "a2c": A2C, "dqn": DQN, "qrdqn": QRDQN, "ppo-sb3": PPO}

_NOT_TUNABLE = {"policy", "env", "seed", "device", "verbose", "tensorboard_log", "use_sde", "sde_sample_freq"}
_SHARES = {"gamma", "gae_lambda", "tau", "exploration_fraction", "exploration_initial_eps", "exploration_final_eps"}
_MAY_BE_ZERO = _SHARES | {"ent_coef", "vf_coef", "learning_starts"}


class Setup(Validated):
    """The hyperparameters that are not arguments of the SB3 algorithm. hyperparameters.toml explains them."""

    n_envs: Count = Field(le=65_536)
    late_starts: NonNegative = Field(0.0, le=1)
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
    if isinstance(default, bool):
        rule, good = "true or false", isinstance(value, bool)
    else:
        whole = isinstance(default, int) and key != "max_grad_norm"
        number = type(value) in ((int,) if whole else (int, float)) and math.isfinite(value)
        good = number and (value > 0 or (value == 0 and key in _MAY_BE_ZERO)) and (value <= 1 or key not in _SHARES)
        rule = "a number from 0 to 1" if key in _SHARES else f"a positive {'whole ' * whole}number"
    if not good:
        raise InputError(f"hyperparameter {key} must be {rule}, not {value!r}")


def best_action_mode(scenario: Scenario) -> str:
    """The mode that can come closest to the optimum."""
    phases = len(station_of(scenario).phases)
    if scenario.dispatch == "grid" or phases > MAX_MASK_PHASES:
        return "chargers"
    return "threshold" if phases == 1 else "phases"


def make_config(
    scenario: Scenario,
    scenario_name: str,
    algo: str,
    action_mode: str,
    seed: int,
    steps: int | None,
    overrides: Mapping[str, Any],
) -> RunConfig:
    """The algorithm's defaults with ``overrides``. Steps are rounded down to whole rollouts, one at least."""
    if algo not in ALGORITHMS:
        raise unknown("algorithm", algo, ALGORITHMS)
    action_mode = best_action_mode(scenario) if action_mode == "auto" else action_mode
    Dispatch.of(station_of(scenario), action_mode)
    defaults = tomllib.loads((Path(__file__).parent / "hyperparameters.toml").read_text(encoding="utf-8"))[algo]
    hyperparameters = defaults | dict(overrides)
    default_steps = hyperparameters.pop("steps")
    config = RunConfig.parse(
        {
            "format_version": FORMAT_VERSION,
            "evswap_version": version("evswap-gym"),
            "algo": algo,
            "scenario_name": scenario_name,
            "action_mode": action_mode,
            "seed": seed,
            "steps": default_steps if steps is None else steps,
            "hyperparameters": hyperparameters,
        }
    )
    return config.model_copy(update={"steps": max(1, config.steps // config.rollout_steps) * config.rollout_steps})
