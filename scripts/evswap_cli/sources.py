"""What a POLICY argument names. Torch is loaded only for a trained agent."""

import importlib
import inspect
import re
import sys
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

from evswap_baselines.policies.player import only_fitting_mode
from evswap_baselines.scoring.catalogue import APPROXIMATE_NAMES, POLICY_NAMES
from evswap_gym import InputError, Scenario, load_scenario
from evswap_gym.errors import blaming, unknown

_BUILT_IN = POLICY_NAMES + APPROXIMATE_NAMES


def _is_pretrained(name: str) -> bool:
    return name.partition(":")[0] == "ppo"


def scenario_for(names: list[str], given: str | None) -> tuple[str, Scenario]:
    """A title and the scenario: the one given, or the first run folder's, or summer."""
    for name in names if given is None else []:
        folder = Path(name).parent if Path(name).name == "model.zip" else Path(name)
        if name not in _BUILT_IN and not _is_pretrained(name) and (folder / "config.json").is_file():
            from evswap_agents.runs import Run

            run = Run.open(folder)
            return run.config.scenario_name, run.scenario
    return given or "summer", load_scenario(given or "summer")


def find_policy(name: str, scenario: Scenario, action_mode: str | None, trust_pickle: bool) -> Any:
    if name in _BUILT_IN:
        return name
    path = Path(name) if Path(name).exists() or not Path(f"{name}.zip").exists() else Path(f"{name}.zip")
    if _is_pretrained(name) or path.exists():
        from evswap_agents import load_agent

        agent = load_agent(name if _is_pretrained(name) else path, scenario, trust_pickle=trust_pickle)
        if agent.action_mode or action_mode:
            return agent
        with blaming(name):
            return replace(agent, action_mode=only_fitting_mode(agent, scenario))
    if match := re.fullmatch(r"(.+):([\w.]+)", name):
        with blaming(name):
            return _imported(match[1], match[2])
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{name} does not exist")
    raise unknown("policy", name, [*_BUILT_IN, "ppo"])


def _imported(module: str, attribute: str) -> Any:
    """An object with ``predict``, or a class or function that makes one from no arguments."""
    source = Path(module)
    folder, module = (source.parent, source.stem) if source.suffix == ".py" else (Path(), module)
    sys.path.insert(0, str(folder.resolve()))
    try:
        found = reduce(getattr, attribute.split("."), importlib.import_module(module))
        makes_one = inspect.isclass(found) or (callable(found) and not hasattr(found, "predict"))
        return found() if makes_one else found  # type: ignore[operator]
    except Exception as error:  # the user's own code runs here
        raise InputError(f"{type(error).__name__}: {error}") from None
