"""The keys of a scenario as they were written: in a built-in file, a user's file, a dict or a loaded scenario."""

import json
import os
import re
import tomllib
import unicodedata
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from evswap_gym.base.input_files import check_names_no_output, read_text
from evswap_gym.errors import InputError, unknown
from evswap_gym.model.network import COMMON_KEYS, Network
from evswap_gym.model.scenario import Scenario

_DEEPEST = 20
_BUILT_IN = Path(__file__).parent.parent / "scenarios"


def scenario_names() -> list[str]:
    """Return the names of the built-in scenarios of one station."""
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def network_names() -> list[str]:
    """Return the names of the built-in networks, from the smallest to the largest."""
    return sorted((path.stem for path in (_BUILT_IN / "networks").glob("*.toml")), key=len)


def built_in_path(name: object) -> Path | None:
    """Return the file of a built-in scenario or network, or None if there is none of this name."""
    if name in scenario_names():
        return _BUILT_IN / f"{name}.toml"
    if name in network_names():
        return _BUILT_IN / "networks" / f"{name}.toml"
    return None


def describe(name: str) -> str:
    """Return the comment that opens a built-in scenario's file."""
    path = built_in_path(name)
    assert path is not None
    return read_text(path).partition("\n")[0].lstrip("# ")


def read_document(path: Path) -> dict[str, Any]:
    """Read a TOML or JSON file of settings."""
    parse: Callable[[str], Any] = tomllib.loads
    if path.suffix.lower() == ".json":
        parse = json.loads
    text = read_text(path)
    try:
        document = parse(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} cannot be read: {error}{_hint(text, str(error))}") from None
    return _checked(document, path)


def _hint(text: str, error: str) -> str:
    """Name a Windows path, or an invisible character or a curly quote that was pasted into the line of an error."""
    if "\\" in text and "escape" in error.lower():
        return "; put Windows paths in 'single quotes'"
    place = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    odd = [each for each in line if not each.isascii() and unicodedata.category(each) in ("Zs", "Cf", "Pi", "Pf", "Pd")]
    if not odd:
        return ""
    return f"; that line has a {unicodedata.name(odd[0]).lower()} (U+{ord(odd[0]):04X}), so type it again"


def _checked(document: Any, path: Path) -> dict[str, Any]:
    """Return the document if it is a table of keys that is not nested too deeply."""
    if not isinstance(document, dict):
        raise InputError(f"{path} does not hold a table of keys")
    level: list[Any] = [document]
    for _ in range(_DEEPEST):
        inner = (each.values() if isinstance(each, dict) else each for each in level)
        level = [value for values in inner for value in values if isinstance(value, dict | list)]
    if level:
        raise InputError(f"{path} is nested too deeply: over {_DEEPEST} levels")
    return document


def given_keys(scenario: Scenario) -> dict[str, Any]:
    return {key: getattr(scenario, key) for key in scenario.model_fields_set}


def read_keys(scenario: object) -> tuple[dict[str, Any], Path | None]:
    """Return a scenario's keys as they were written, and the user's file if they were in one."""
    if isinstance(scenario, Scenario):
        return given_keys(scenario), None
    if isinstance(scenario, Network):
        stations = []
        for name, station in zip(scenario.names, scenario.stations, strict=True):
            own = {key: value for key, value in given_keys(station).items() if key not in COMMON_KEYS}
            stations.append({"name": name, **own})
        common = {key: getattr(scenario.stations[0], key) for key in COMMON_KEYS}
        return {**common, "power_limit": scenario.power_limit, "stations": stations}, None
    if isinstance(scenario, Mapping):
        return dict(scenario), None
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"a scenario is a name, a path, a dict or a Scenario, not {scenario!r}")
    if built_in := built_in_path(scenario):
        return read_document(built_in), None
    path = Path(scenario)
    if not path.is_file() and not path.suffix and len(path.parts) == 1:
        raise unknown("scenario", str(scenario), scenario_names() + network_names())
    keys = read_document(path)
    _guard_its_files(keys, path.parent)
    return keys, path


def _guard_its_files(value: Any, folder: Path) -> None:
    """Raise ``InputError`` if the command would write over a file that these keys name, read or not."""
    if isinstance(value, dict):
        check_names_no_output([value.get("file"), value.get("durations")], folder)
        value = list(value.values())
    if isinstance(value, list):
        for each in value:
            if isinstance(each, dict | list):
                _guard_its_files(each, folder)
