"""An EV battery-swap station as a Gymnasium environment. Importing this registers ``EVSwap-v0``."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from evswap_gym.errors import DataWarning, InputError, TooLargeError
from evswap_gym.loading import load_scenario, scenario_names
from evswap_gym.model.scenario import Scenario
from evswap_gym.model.schedules import Function

if TYPE_CHECKING:
    from evswap_gym.env import EVSwapEnv
    from evswap_gym.files.demand import read_demand
    from evswap_gym.files.durations import read_durations
    from evswap_gym.files.prices import read_prices
    from evswap_gym.vector_env import EVSwapVectorEnv

__all__ = [
    "DataWarning",
    "EVSwapEnv",
    "EVSwapVectorEnv",
    "Function",
    "InputError",
    "Scenario",
    "TooLargeError",
    "load_scenario",
    "read_demand",
    "read_durations",
    "read_prices",
    "scenario_names",
]

# These load numba or pandas, which take a second each, so they wait until they are used.
_LAZY = {
    "EVSwapEnv": "env",
    "EVSwapVectorEnv": "vector_env",
    "read_demand": "files.demand",
    "read_durations": "files.durations",
    "read_prices": "files.prices",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)


# No max_episode_steps: the horizon is part of the task, and learners bootstrap past a truncation.
gymnasium.register(
    "EVSwap-v0", entry_point="evswap_gym.env:EVSwapEnv", vector_entry_point="evswap_gym.vector_env:EVSwapVectorEnv"
)
