"""From the keys of ``[as_built]`` to the table of a loaded scenario."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from evswap_gym.base.arrays import Floats
from evswap_gym.base.validation import Positive, Validated
from evswap_gym.errors import InputError
from evswap_gym.model.as_built import AsBuiltKeys, AsBuiltTable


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
    if not isinstance(source, Mapping):
        source = {"series" if hasattr(source, "to_frame") else "file": source}
    with keys_given_by("--durations-key"):
        return durations_from(DurationKeys.parse(source), folder, zone, to_fit=False).hours


def overridden(table: AsBuiltTable, arguments: Mapping[str, Any]) -> AsBuiltTable:
    """Return a table with the arguments that are not None in it. Either source of times replaces the table's."""
    given = parse_as_built(arguments, Path())
    changes = {name: value for name, value in given.keys if value is not None}
    if given.keys.charge_hours is None and given.keys.durations is None:
        return AsBuiltTable(table.keys.model_copy(update=changes), table.read_hours)
    return AsBuiltTable(
        table.keys.model_copy(update={"charge_hours": None, "durations": None} | changes), given.read_hours
    )
