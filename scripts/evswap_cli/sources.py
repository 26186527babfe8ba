"""What a POLICY argument names. PyTorch is loaded only for a trained agent."""

import importlib
import inspect
import re
import sys
from functools import reduce
from pathlib import Path
from typing import Any

from evswap_baselines.policies.catalogue import ALL_NAMES
from evswap_baselines.scoring.agent.resolving import built_in_name, describe_agents, resolve_scenario
from evswap_cli.printing import load_agents
from evswap_gym import Family, InputError, Network, Scenario
from evswap_gym.errors import error_context, unknown
from evswap_gym.tasks import Stations


def _is_pretrained(name: str) -> bool:
    return name.partition(":")[0] == "ppo"


def find_policies(
    names: list[str], stations: Stations | None, trust_pickle: bool, for_suite: bool = False
) -> dict[str, Any]:
    """Return the policies by name. Plain "ppo" is the pretrained agent for the stations that will be scored."""
    found = {name: _find(name, trust_pickle) for name in names if name != "ppo"}
    if "ppo" in names:
        if stations is None and not for_suite:
            stations = resolve_scenario(describe_agents(found) if found else [], None)[1]
        if stations is None or isinstance(stations, Family):
            found["ppo"] = load_agents().load_agent("ppo:family")
        else:
            found["ppo"] = load_agents().load_agent("ppo", stations)
    return {name: found[name] for name in names}


def title_of(names: list[str], scenario: Scenario | Network) -> str:
    """Return the name of a scenario that was not given: as in the first run folder that has it, or as a built-in."""
    for name in names:
        folder = Path(name)
        if folder.name == "model.zip":
            folder = folder.parent
        if name not in ALL_NAMES and not _is_pretrained(name) and (folder / "config.json").is_file():
            from evswap_agents.runs import Run

            run = Run.open(folder)
            if run.scenario == scenario:
                return run.config.scenario_name
    return built_in_name(scenario)


def _find(name: str, trust_pickle: bool) -> Any:
    if name in ALL_NAMES:
        return name
    if _is_pretrained(name):
        return load_agents().load_agent(name)
    for path in (Path(name), Path(f"{name}.zip")):
        if path.exists():
            if trust_pickle:  # its pickles may name the user's own modules
                sys.path.insert(0, str(Path.cwd()))
            return load_agents().load_agent(path, trust_pickle=trust_pickle)
    if match := re.fullmatch(r"(.+):([\w.]+)", name):
        with error_context(name):
            return _imported(match[1], match[2])
    if Path(name).suffix or len(Path(name).parts) > 1:
        raise InputError(f"{name} does not exist")
    raise unknown("policy", name, [*ALL_NAMES, "ppo"])


def _is_a_factory(found: Any) -> bool:
    """Return whether this is a class, or a function of no arguments, and so makes a policy instead of being one."""
    if inspect.isclass(found):
        return True
    if hasattr(found, "predict") or not callable(found):
        return False
    try:
        inspect.signature(found).bind()
    except TypeError:
        return False
    return True


def _imported(module: str, attribute: str) -> Any:
    """Import a policy from a module, or from a file that ends in ``.py``."""
    folder = Path()
    if module.endswith(".py"):
        folder = Path(module).parent
        module = Path(module).stem
    sys.path.insert(0, str(folder.resolve()))
    try:
        found: Any = reduce(getattr, attribute.split("."), importlib.import_module(module))
        if _is_a_factory(found):
            return found()
        return found
    except Exception as error:  # the user's own code runs here
        raise InputError(f"{type(error).__name__}: {error}") from None
