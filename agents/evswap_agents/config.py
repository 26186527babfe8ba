"""What defines a training run: an algorithm of hyperparameters.toml, and its settings.

With its stations, this is enough to build the model again.
"""

import inspect
import math
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Literal

from pydantic import Field

from evswap_gym import InputError, Network, Scenario, __version__
from evswap_gym.base.validation import Count, NonNegative, Number, Positive, Validated, Whole, without_numpy
from evswap_gym.errors import unknown
from evswap_gym.ids import FAMILY_ENV, NETWORK_ENV, STATION_ENV, TASKS_BY_ID
from evswap_gym.simulation.dispatch import best_action_mode
from evswap_gym.simulation.station import station_of
from evswap_gym.tasks import Stations, env_id_of, make_task

_NOT_TUNABLE = {"policy", "env", "seed", "device", "verbose", "tensorboard_log", "use_sde", "sde_sample_freq"}
_SECTIONS = {FAMILY_ENV: "family", NETWORK_ENV: "network"}
"""The part of the file whose tables replace an algorithm's own defaults in these envs."""
FORMAT_VERSIONS = {STATION_ENV: 1, FAMILY_ENV: 2, NETWORK_ENV: 3}
"""The ``format_version`` of a run in each env. It says which file holds the run's stations."""

_SHARES = {"gamma", "gae_lambda", "tau", "exploration_fraction", "exploration_initial_eps", "exploration_final_eps"}
_MAY_BE_ZERO = _SHARES | {"ent_coef", "vf_coef", "learning_starts"}


@cache
def _document() -> dict[str, Any]:
    return tomllib.loads((Path(__file__).parent / "hyperparameters.toml").read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Algorithm:
    """One line of the file's ``[algorithms]`` table."""

    name: str
    model_class: Any
    actions: str
    """The action spaces that it takes: "discrete", "continuous" or "any"."""
    is_tuned: bool

    def defaults(self, env_id: str) -> dict[str, Any]:
        """Return its default hyperparameters in this env."""
        for_env = _document().get(_SECTIONS.get(env_id, ""), {})
        return dict(_document()[self.name] | for_env.get(self.name, {}))

    def tunable(self) -> dict[str, Any]:
        """Return the arguments of its class that a user may set, with the library's defaults."""
        return {
            name: parameter.default
            for name, parameter in inspect.signature(self.model_class).parameters.items()
            if name not in _NOT_TUNABLE and not name.startswith("_") and not name.endswith(("_class", "_kwargs"))
        }


def algorithm_named(name: str) -> Algorithm:
    """Return an algorithm, or raise ``InputError`` if there is none of this name."""
    table = _document()["algorithms"]
    if name not in table:
        raise unknown("algorithm", name, table)
    line = table[name]
    return Algorithm(name, resolve_name(line["class"]), line["actions"], line.get("tuned", True))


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
    action_noise: Positive | None = None
    log_std_init: Number | None = None
    bidding: bool = False


class RunConfig(Validated):
    """The content of a run folder's config.json."""

    format_version: int
    evswap_version: str
    algo: str
    scenario_name: str
    action_mode: str
    seed: Whole = Field(lt=2**32)
    steps: Count
    hyperparameters: dict[str, Any]

    @property
    def env_id(self) -> str:
        """The env that the run trains in."""
        return next(env_id for env_id, version in FORMAT_VERSIONS.items() if version == self.format_version)

    @property
    def task_id(self) -> str | None:
        """The id of the standard task that the run was started with, if any. It is the name of its stations."""
        return self.scenario_name if self.scenario_name in TASKS_BY_ID else None

    @property
    def algorithm(self) -> Algorithm:
        """The algorithm that ``algo`` names."""
        return algorithm_named(self.algo)

    @property
    def setup(self) -> Setup:
        """The hyperparameters that are ours, checked."""
        return Setup.parse({key: value for key, value in self.hyperparameters.items() if key in Setup.model_fields})

    @property
    def arguments(self) -> dict[str, Any]:
        """The hyperparameters that go to the SB3 algorithm, checked."""
        defaults = self.algorithm.tunable()
        arguments = {key: value for key, value in self.hyperparameters.items() if key not in Setup.model_fields}
        for key, value in arguments.items():
            if key not in defaults:
                raise unknown(f"{self.algo} hyperparameter", key, [*defaults, *Setup.model_fields])
            _check_argument(key, value, defaults[key])
        return arguments

    @property
    def rollout_steps(self) -> int:
        """The steps between two updates, over all envs."""
        arguments = self.algorithm.tunable() | self.arguments
        key = "train_freq" if "train_freq" in arguments else "n_steps"
        return int(self.setup.n_envs * arguments[key])


def _check_argument(key: str, value: Any, default: Any) -> None:
    if isinstance(default, str) and value == default:  # SAC's "auto"
        return
    is_number = type(value) in (int, float) and math.isfinite(value)
    is_allowed = is_number and (value > 0 or (value == 0 and key in _MAY_BE_ZERO))
    if isinstance(default, bool):
        rule = "true or false"
        is_allowed = isinstance(value, bool)
    elif key in _SHARES:
        rule = "a number from 0 to 1"
        is_allowed = is_allowed and value <= 1
    elif isinstance(default, int) and key != "max_grad_norm":
        rule = "a positive whole number"
        is_allowed = is_allowed and type(value) is int
    else:
        rule = "a positive number"
    if not is_allowed:
        raise InputError(f"hyperparameter {key} must be {rule}, not {value!r}")


def _checked_mode(stations: Stations, algorithm: Algorithm, mode: str | None, bidding: bool) -> str:
    """Return the action mode of a run. In a network that bids, the algorithm's actions are the bids."""
    name = algorithm.name
    if algorithm.actions == "discrete" and isinstance(stations, Network):
        raise InputError(f"{name} chooses one discrete action, and a network needs one for each station; use 'ppo'")
    if algorithm.actions == "discrete" and mode == "power":
        raise InputError(f"{name} needs discrete actions, and 'power' is continuous; use 'chargers'")
    if algorithm.actions == "continuous" and not bidding:
        if mode not in (None, "auto", "power"):
            raise InputError(f"{name} needs continuous actions, so its action mode is 'power', not {mode!r}")
        mode = "power"
    if mode == "auto":
        mode = None
        if isinstance(stations, Scenario):
            mode = best_action_mode(station_of(stations))
    return make_task(stations, mode).action_map.mode


def make_config(
    stations: Stations,
    scenario_name: str,
    algo: str,
    action_mode: str | None,
    seed: int,
    steps: int | None,
    overrides: Mapping[str, Any],
) -> RunConfig:
    """Return the algorithm's defaults with ``overrides``. Steps are rounded down to whole rollouts, one at least."""
    algorithm = algorithm_named(algo)
    env_id = env_id_of(stations)
    hyperparameters = algorithm.defaults(env_id) | without_numpy(overrides)
    default_steps = hyperparameters.pop("steps")
    if steps is None:
        steps = default_steps
    bidding = hyperparameters.get("bidding") is True
    if bidding and not isinstance(stations, Network):
        raise InputError("hyperparameter bidding is for networks")
    if bidding and isinstance(stations, Network) and type(hyperparameters["n_envs"]) is int:
        count = len(stations.stations)
        hyperparameters["n_envs"] = -(-hyperparameters["n_envs"] // count) * count  # whole networks
    config = RunConfig.parse(
        {
            "format_version": FORMAT_VERSIONS[env_id],
            "evswap_version": __version__,
            "algo": algo,
            "scenario_name": scenario_name,
            "action_mode": _checked_mode(stations, algorithm, action_mode, bidding),
            "seed": seed,
            "steps": steps,
            "hyperparameters": hyperparameters,
        }
    )
    return config.model_copy(update={"steps": max(1, config.steps // config.rollout_steps) * config.rollout_steps})
