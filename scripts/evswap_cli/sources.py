"""What a POLICY argument names. Torch is loaded only for a trained agent."""

import importlib
import inspect
import re
import sys
from functools import reduce
from pathlib import Path
from typing import Any

from evswap_baselines.policies.origin import Origin
from evswap_baselines.scoring.entrants import name_of

from evswap_baselines.scoring.catalogue import APPROXIMATE_NAMES, POLICY_NAMES
from evswap_cli.printing import load_agents
from evswap_gym import InputError, Scenario
from evswap_gym.errors import error_context, unknown

_BUILT_IN = POLICY_NAMES + APPROXIMATE_NAMES


def _is_pretrained(name: str) -> bool:
    return name.partition(":")[0] == "ppo"


def find_policies(names: list[str], scenario: Scenario | None, trust_pickle: bool, for_suite: bool) -> dict[str, Any]:
    """Plain "ppo" is the packaged agent for the scenario, which without one is the first that another policy has."""
    found = {name: _find(name, trust_pickle) for name in names if name != "ppo"}
    if "ppo" in names:
        load_agent = load_agents().load_agent
        own = (Origin(policy).scenario for policy in found.values())
        found["ppo"] = load_agent("ppo:family" if for_suite else "ppo", scenario or next(filter(None, own), "summer"))
    return {name: found[name] for name in names}


def title_of(names: list[str], scenario: Scenario) -> str:
    """For a scenario that was not given: its name in the first run folder that has it, or as a built-in."""
    for name in names:
        if Path(name).name == "model.zip":
            folder = Path(name).parent
        else:
            folder = Path(name)
        if name not in _BUILT_IN and not _is_pretrained(name) and (folder / "config.json").is_file():
            from evswap_agents.runs import Run

            if (run := Run.open(folder)).scenario == scenario:
                return run.config.scenario_name
    return name_of(scenario)


def _find(name: str, trust_pickle: bool) -> Any:
    if name in _BUILT_IN:
        return name
    if Path(name).exists() or not Path(f"{name}.zip").exists():
        path = Path(name)
    else:
        path = Path(f"{name}.zip")
    if _is_pretrained(name) or path.exists():
        return load_agents().load_agent(name if _is_pretrained(name) else path, trust_pickle=trust_pickle)
    if match := re.fullmatch(r"(.+):([\w.]+)", name):
        with error_context(name):
            return _imported(match[1], match[2])
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{name} does not exist")
    raise unknown("policy", name, [*_BUILT_IN, "ppo"])


def _imported(module: str, attribute: str) -> Any:
    """An object with ``predict``, or a class or function that makes one from no arguments."""
    source = Path(module)
    if source.suffix == ".py":
        folder, module = (source.parent, source.stem)
    else:
        folder, module = (Path(), module)
    sys.path.insert(0, str(folder.resolve()))
    try:
        found = reduce(getattr, attribute.split("."), importlib.import_module(module))
        makes_one = inspect.isclass(found) or (callable(found) and not hasattr(found, "predict"))
        if makes_one:  # type: ignore[operator]
            return found()
        return found
    except Exception as error:  # the user's own code runs here
        raise InputError(f"{type(error).__name__}: {error}") from None
