"""An EV battery-swap station as a Gymnasium environment. Importing this registers its ids."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from evswap_gym.errors import DataWarning, InputError, TooLargeError
from evswap_gym.loading import load_scenario, scenario_names
from evswap_gym.model.scenario import Scenario
from evswap_gym.model.schedules import Function

if TYPE_CHECKING:
    from evswap_gym.env import EVSwapEnv, EVSwapFamilyEnv
    from evswap_gym.files.demand import read_demand
    from evswap_gym.files.durations import read_durations
    from evswap_gym.files.prices import read_prices
    from evswap_gym.vector_env import EVSwapFamilyVectorEnv, EVSwapVectorEnv

__all__ = [
    "DataWarning",
    "EVSwapEnv",
    "EVSwapFamilyEnv",
    "EVSwapFamilyVectorEnv",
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
    "EVSwapFamilyEnv": "env",
    "EVSwapFamilyVectorEnv": "vector_env",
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
for _name in ("EVSwap", "EVSwapFamily"):
    gymnasium.register(
        f"{_name}-v0", f"evswap_gym.env:{_name}Env", vector_entry_point=f"evswap_gym.vector_env:{_name}VectorEnv"
    )
