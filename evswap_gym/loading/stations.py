"""From the keys of one station to a ``Scenario``."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evswap_gym.errors import error_context
from evswap_gym.loading.as_built import parse_as_built
from evswap_gym.model.dates import zone_of_start
from evswap_gym.model.scenario import Scenario, names_data


def with_overrides(keys: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys with these replaced. A new ``price`` takes away all that came with the old one's tariff."""
    keys = dict(keys)
    if "price" in overrides:
        from_tariff = keys.pop("from_tariff", ())
        if isinstance(from_tariff, list | tuple):
            for key in from_tariff:
                keys.pop(key, None)
        if isinstance(keys.get("peak_charges"), list | tuple):
            keys["peak_charges"] = [charge for charge in keys["peak_charges"] if not _is_from_tariff(charge)]
    elif isinstance(keys.get("from_tariff"), list | tuple):
        keys["from_tariff"] = [key for key in keys["from_tariff"] if key not in overrides]
    return keys | dict(overrides)


def _is_from_tariff(charge: Any) -> bool:
    if isinstance(charge, Mapping):
        return bool(charge.get("from_tariff"))
    return bool(getattr(charge, "from_tariff", False))


def read_data_files(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return the keys with the numbers of any data files in the place of their names."""
    site = keys.get("site")
    if not any(map(names_data, [*keys.values(), *(site.values() if isinstance(site, Mapping) else ())])):
        return keys
    from evswap_gym.files.resolve import resolve  # loads pandas

    return resolve(keys, folder).keys


def parse_station(keys: dict[str, Any], folder: Path) -> Scenario:
    """Return the scenario of one station. Data files are looked for in ``folder``."""
    if "as_built" in keys:
        with error_context("as_built"):
            keys = keys | {"as_built": parse_as_built(keys["as_built"], folder)}
    if not keys.get("timezone") and (zone := zone_of_start(keys.get("start"))):
        keys = keys | {"timezone": zone}
    keys = read_data_files(keys, folder)
    if "charging" not in keys and "as_built" in keys:
        with error_context("as_built.durations"):
            hours = keys["as_built"].charging_hours(keys.get("timezone"))
        if hours is not None:  # the paper's station, with the mean of the built one
            keys = keys | {"charging": {"kind": "exponential", "mean_hours": float(hours.mean())}}
    return Scenario.parse(keys)
