"""From the keys of one station to a ``Scenario``."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from evswap_gym.base.arrays import Floats
from evswap_gym.base.validation import Positive, Validated
from evswap_gym.errors import InputError, error_context
from evswap_gym.model.as_built import AsBuiltKeys, AsBuiltTable
from evswap_gym.model.clock import zone_of_start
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


def parse_station(keys: dict[str, Any], folder: Path) -> Scenario:
    """Return the scenario of one station. Data files are looked for in ``folder``."""
    if "as_built" in keys:
        with error_context("as_built"):
            keys = keys | {"as_built": parse_as_built(keys["as_built"], folder)}
    if not keys.get("timezone") and (zone := zone_of_start(keys.get("start"))):
        keys = keys | {"timezone": zone}
    site = keys.get("site")
    if any(map(names_data, [*keys.values(), *(site.values() if isinstance(site, Mapping) else ())])):
        from evswap_gym.files.resolve import resolve  # loads pandas

        keys = resolve(keys, folder).keys
    if "charging" not in keys and "as_built" in keys:
        with error_context("as_built.durations"):
            hours = keys["as_built"].charging_hours(keys.get("timezone"))
        if hours is not None:  # the paper's station, with the mean of the built one
            keys = keys | {"charging": {"kind": "exponential", "mean_hours": float(hours.mean())}}
    return Scenario.parse(keys)


class _ListedHours(Validated):
    """The charging times themselves, as ``Scenario.to_dict`` writes them."""

    hours: Annotated[tuple[Positive, ...], Field(min_length=1)]


def parse_as_built(table: Any, folder: Path) -> AsBuiltTable:
    """Validate the table. Its log is looked for in ``folder``."""
    if isinstance(table, AsBuiltTable):
        return table
    if table is not None and not isinstance(table, Mapping):
        raise InputError("must be a table, with keys such as charge_hours and swap_minutes")
    keys = AsBuiltKeys.parse(table or {})
    if keys.durations is None:
        return AsBuiltTable(keys)
    return AsBuiltTable(keys, partial(_read_hours, keys.durations, folder.resolve()))


def _read_hours(source: Any, folder: Path, zone: str | None) -> Floats:
    if isinstance(source, Mapping) and "hours" in source:
        return np.array(_ListedHours.parse(source).hours)
    from evswap_gym.files.durations import DurationKeys, Durations, durations_from  # loads pandas
    from evswap_gym.files.tables.keys import keys_given_by

    if isinstance(source, Durations):
        return source.hours
    with keys_given_by("--durations-key"):
        keys = DurationKeys.parse(source) if isinstance(source, Mapping) else DurationKeys.of(source, {})
        return durations_from(keys, folder, zone, to_fit=False).hours


def overridden(table: AsBuiltTable, arguments: Mapping[str, Any]) -> AsBuiltTable:
    """Return a table with the arguments that are not None in it. Either source of times replaces the table's."""
    given = parse_as_built(arguments, Path())
    changes = {name: value for name, value in given.keys if value is not None}
    if given.keys.charge_hours is None and given.keys.durations is None:
        return AsBuiltTable(table.keys.model_copy(update=changes), table.read_hours)
    changes = {"charge_hours": None, "durations": None} | changes
    return AsBuiltTable(table.keys.model_copy(update=changes), given.read_hours)
