"""Turning a built-in name, a file or a dict into a ``Scenario``."""

import json
import os
import tomllib
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from evswap_gym.base.text import read_text
from evswap_gym.errors import InputError, error_context, unknown
from evswap_gym.model.scenario import Scenario, names_data

ScenarioLike = Scenario | str | os.PathLike[str] | Mapping[str, Any]

_DEEPEST = 20
_BUILT_IN = Path(__file__).parent / "scenarios"


def scenario_names() -> list[str]:
    """The names of the built-in scenarios."""
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def describe(name: str) -> str:
    """A built-in scenario in one line: the comment that opens its file."""
    return read_text(_BUILT_IN / f"{name}.toml").partition("\n")[0].lstrip("# ")


def read_document(path: Path) -> dict[str, Any]:
    """A TOML or JSON file of settings."""
    text = read_text(path)
    try:
        if path.suffix.lower() == ".json":
            document = json.loads(text)
        else:
            document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        if "\\" in text and "escape" in str(error).lower():
            hint = "; put Windows paths in 'single quotes'"
        else:
            hint = ""
        raise InputError(f"{path} cannot be read: {error}{hint}") from None
    if not isinstance(document, dict):
        raise InputError(f"{path} does not hold a table of keys")
    _check_depth(document, path)
    return document


def _check_depth(document: dict[str, Any], path: Path) -> None:
    level: list[Any] = [document]
    for _ in range(_DEEPEST):
        inner = (each.values() if isinstance(each, dict) else each for each in level)
        level = [value for values in inner for value in values if isinstance(value, dict | list)]
    if level:
        raise InputError(f"{path} is nested too deeply: over {_DEEPEST} levels")


def load_scenario(scenario: ScenarioLike = "summer", /, **overrides: Any) -> Scenario:
    """A scenario from a built-in name, a TOML or JSON file, a dict or another scenario.

    Keywords replace top-level keys, as in ``load_scenario("summer", batteries=30)``. Data files are
    read here, relative to the scenario file, and the result holds their numbers.
    """
    if isinstance(scenario, Scenario) and not overrides:
        return scenario
    keys, path = read_keys(scenario)
    if "price" in overrides and isinstance(scenario, Scenario):
        keys["peak_charges"] = tuple(each for each in scenario.peak_charges if not each.from_tariff)
    with error_context(path) if path else nullcontext():
        keys |= overrides
        if any(names_data(section) for section in keys.values()):
            from evswap_gym.files.resolve import resolve  # loads pandas

            keys = resolve(keys, path.parent if path else Path())
        return Scenario.parse(keys)


def read_keys(scenario: ScenarioLike) -> tuple[dict[str, Any], Path | None]:
    """A scenario's keys as they were written, and the user's file if they were in one."""
    if isinstance(scenario, Scenario):
        return {key: getattr(scenario, key) for key in scenario.model_fields_set}, None
    if isinstance(scenario, Mapping):
        return dict(scenario), None
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"a scenario is a name, a path, a dict or a Scenario, not {scenario!r}")
    if scenario in scenario_names():
        return read_document(_BUILT_IN / f"{scenario}.toml"), None
    path = Path(scenario)
    if not path.is_file() and not path.suffix and len(path.parts) == 1:
        raise unknown("scenario", str(scenario), scenario_names())
    return read_document(path), path
