"""The algorithms and their default hyperparameters, as hyperparameters.toml lists them."""

import inspect
import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from evswap_gym.errors import unknown
from evswap_gym.ids import FAMILY_ENV, NETWORK_ENV

_NOT_TUNABLE = {"policy", "env", "seed", "device", "verbose", "tensorboard_log", "use_sde", "sde_sample_freq"}
_SECTIONS = {FAMILY_ENV: "family", NETWORK_ENV: "network"}
"""The part of the file whose tables replace an algorithm's own defaults in these envs."""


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
