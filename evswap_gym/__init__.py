"""EV battery-swap stations as Gymnasium environments. Importing this package registers their ids."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from evswap_gym.errors import DataWarning, InputError, TooLargeError, missing_package
from evswap_gym.ids import DEFAULT_MODES, STANDARD_TASKS, TASKS_BY_ID
from evswap_gym.loading import ScenarioLike, load_scenario
from evswap_gym.loading.documents import network_names, scenario_names
from evswap_gym.model.network import Network
from evswap_gym.model.scenario import Scenario
from evswap_gym.model.schedules import Function

if TYPE_CHECKING:
    from evswap_gym.env import EVSwapEnv, EVSwapFamilyEnv, EVSwapNetworkEnv
    from evswap_gym.families.family import Family, load_family
    from evswap_gym.files.demand import Demand, read_demand
    from evswap_gym.files.durations import Durations, read_durations
    from evswap_gym.files.power import Power, read_power
    from evswap_gym.files.prices import Prices, read_prices
    from evswap_gym.vector_env import EVSwapFamilyVectorEnv, EVSwapNetworkVectorEnv, EVSwapVectorEnv

__version__ = "0.5.0"

__all__ = [
    "STANDARD_TASKS",
    "DataWarning",
    "Demand",
    "Durations",
    "EVSwapEnv",
    "EVSwapFamilyEnv",
    "EVSwapFamilyVectorEnv",
    "EVSwapNetworkEnv",
    "EVSwapNetworkVectorEnv",
    "EVSwapVectorEnv",
    "Family",
    "Function",
    "InputError",
    "Network",
    "Power",
    "Prices",
    "Scenario",
    "TooLargeError",
    "load_family",
    "load_scenario",
    "network_names",
    "parallel_env",
    "read_demand",
    "read_durations",
    "read_power",
    "read_prices",
    "scenario_names",
]

# These modules load Numba or pandas, which take a second each, so they wait until they are used.
_LAZY_MODULES = {
    "env": ("EVSwapEnv", "EVSwapFamilyEnv", "EVSwapNetworkEnv"),
    "vector_env": ("EVSwapVectorEnv", "EVSwapFamilyVectorEnv", "EVSwapNetworkVectorEnv"),
    "families.family": ("Family", "load_family"),
    "files.demand": ("Demand", "read_demand"),
    "files.durations": ("Durations", "read_durations"),
    "files.power": ("Power", "read_power"),
    "files.prices": ("Prices", "read_prices"),
}


def __getattr__(name: str) -> Any:
    for module, names in _LAZY_MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def parallel_env(
    scenario: ScenarioLike = "network-10",
    reward: str = "team",
    *,
    action_mode: str = "chargers",
    render_mode: str | None = None,
    uniform_actions: bool = False,
    **overrides: Any,
) -> Any:
    """Return a network as a PettingZoo ``ParallelEnv``, with an agent for each station.

    Each agent sees the entries that all stations share, and then its own. It requests chargers as in
    ``EVSwapNetworkEnv``. The env's ``state()`` is the observation of the whole network.

    Args:
        scenario: A built-in network's name, a path, a dict or a ``Network``.
        reward: With "team" every agent gets minus the total cost. With "own" it gets minus its station's cost.
        action_mode: "chargers" or "power".
        render_mode: "rgb_array", "ansi" or "human".
        uniform_actions: Give every agent the action space of the largest station, as libraries that share one policy
            need. A request above a station's own chargers then means all of them. Use this in place of a library's
            padding, which turns such a request into 0.
        **overrides: Keys to replace, as for ``load_scenario``.

    Returns:
        The env. Its agents have the names of the stations.

    Raises:
        InputError: An argument is not valid.
        ImportError: PettingZoo is not installed. The extra "pettingzoo" brings it.
    """
    with missing_package("parallel_env", pettingzoo='this package with its "pettingzoo" extra'):
        from evswap_gym.multi_agent import NetworkParallelEnv
    from evswap_gym.env import EVSwapNetworkEnv

    return NetworkParallelEnv(
        EVSwapNetworkEnv(scenario, action_mode, render_mode, **overrides), reward, uniform_actions
    )


def _register(env_id: str, kind: str, arguments: dict[str, Any]) -> None:
    # There is no max_episode_steps, because the horizon is part of the task and learners bootstrap past a truncation.
    name = kind.removesuffix("-v0")
    gymnasium.register(
        env_id,
        entry_point=f"evswap_gym.env:{name}Env",
        vector_entry_point=f"evswap_gym.vector_env:{name}VectorEnv",
        kwargs=arguments,
    )


for _kind in DEFAULT_MODES:
    _register(_kind, _kind, {})
for _task in TASKS_BY_ID.values():
    _register(_task.id, _task.kind, _task.env_arguments)
