"""The unit of a column of power, or of the energy in each interval."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from evswap_gym.errors import InputError
from evswap_gym.files.tables.header import NOTE
from evswap_gym.files.tables.keys import ask, key
from evswap_gym.files.tables.table import Table
from evswap_gym.files.units import ANY_ENERGY, KWH_IN, plain_unit, unit_places

_WATTS = r"(?:w(?:e|el|ac|dc)?|va)(?![a-z])"
_POWER = {
    1e6: rf"g{_WATTS}|giga ?watts?|гвт",
    1e3: rf"m{_WATTS}|m[eé]ga ?watts?|мвт|兆瓦|メガワット",
    1.0: rf"k{_WATTS}|kilo ?watts?|квт|千瓦|キロワット",
    1e-3: r"w(?![a-z])|va(?=[)\]]|$)|watts?\b",
}
"""The kW in each unit. As in a tariff, kVA count as kW."""
_ANY_POWER = re.compile(rf"(?<![a-z])(?:{'|'.join(f'({spellings})' for spellings in _POWER.values())})")
_WATT_HOURS = re.compile(r"(?<![a-z])(?:wh|watt[ -]?hours?)(?![a-z])")
_NOT_POWER = re.compile(r"%|\b(?:percent|amps?|amp[eè]res?)\b|[(\[]k?a[)\]]|^k?a$|wh? ?/ ?m|/ ?[km]wh")


@dataclass(frozen=True)
class PowerUnit:
    """A unit of so many kW, or for an energy of so many kWh."""

    factor: float
    is_energy: bool = False

    def __str__(self) -> str:
        return {1e-3: "W", 1.0: "kW", 1e3: "MW", 1e6: "GW"}[self.factor] + ("h" if self.is_energy else "")


def _units(texts: Iterable[str]) -> set[PowerUnit | None]:
    """Return the units that these texts name. One in brackets outranks the rest of its text.

    None stands for what is no power, such as W/m², or may be part of a name, as in "Feeder W limit" or "2 MW feeder".
    """
    units: set[PowerUnit | None] = set()
    for text in texts:
        plain = re.sub(r"\b([kmg]) w\b", r"\1w", plain_unit(text)).replace("w/o", "without").replace("wh/h", "w")
        in_brackets = [found for part in re.findall(r"[(\[]([^)\]]*)", plain) if (found := _units_in(part, True))]
        units = units.union(*in_brackets or [_units_in(plain, False)])
        if not units and _NOT_POWER.search(plain):
            units.add(None)
    return units - {None} or units


def _units_in(text: str, is_in_brackets: bool) -> set[PowerUnit | None]:
    if _NOT_POWER.search(text) and re.search("w", text):
        return {None}
    units: set[PowerUnit | None] = {PowerUnit(KWH_IN[str(each.lastgroup)], True) for each in ANY_ENERGY.finditer(text)}
    text = ANY_ENERGY.sub(" ", text)
    if _WATT_HOURS.search(text):
        units.add(PowerUnit(1e-3, True))
    text = _WATT_HOURS.sub(" ", text).strip()
    for match in _ANY_POWER.finditer(text):
        is_an_amount = re.search(r"\d ?$", text[: match.start()])
        is_a_stray_letter = match[0] == "w" and not is_in_brackets and match.end() < len(text)
        units.add(None if is_an_amount or is_a_stray_letter else PowerUnit(list(_POWER)[(match.lastindex or 1) - 1]))
    return units


def stated_units(table: Table, column: str, is_a_limit: bool) -> set[PowerUnit | None]:
    """Return the units in the nearest place that gives any: the cells, the header, a column of units, or a legend.

    Other titles count only for a limit. Above a solar array's output they tend to give its size.
    """
    *near, titles = unit_places(table, column)
    legend = [line for line in titles if re.match(rf"({NOTE})?({re.escape(column)} ?:|units?\b)", line, re.I)]
    for texts in (*near, legend):
        if units := _units(texts):
            return units
    if is_a_limit:
        return {unit for unit in _units(titles) if unit and not unit.is_energy}
    return set()


def power_unit(table: Table, column: str, given: str | None, is_a_limit: bool) -> PowerUnit:
    """Return a column's unit, or ask for it. A limit is a power, and is in kW if its file names no unit at all."""
    choices = ("kW", "MW", "W") if is_a_limit else ("kW", "MW", "W", "kWh", "MWh", "Wh")
    stated = stated_units(table, column, is_a_limit)
    if not (stated or given) and is_a_limit:
        return PowerUnit(1.0)
    unit, *others = (stated if given is None else _units([given])) or [None]
    if unit is None or others or (is_a_limit and unit.is_energy):
        if given is not None:
            raise ask(f"{given!r} is not a unit of power", "unit", choices)
        problem = f"the file does not give one clear unit of power for {column!r}"
        raise ask(f"{problem} (any other unit needs a {key('scale')})" if stated else problem, "unit", choices)
    if not is_a_limit and len(stated) == 1 and stated not in ({None}, {unit}):
        raise InputError(
            f"{key('unit')} is {given!r}, but the file says {stated.pop()} for {column!r}; correct one of them"
        )
    return unit
