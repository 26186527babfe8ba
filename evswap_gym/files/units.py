"""The unit of a price. A wrong one costs a factor of 100 or 1,000, so it is never assumed."""

import re
from dataclasses import dataclass, field

from evswap_gym.errors import InputError, listing
from evswap_gym.files.tables import numerals
from evswap_gym.files.tables.keys import key, warn
from evswap_gym.files.tables.table import Table, words

_KWH_IN = {"k": 1.0, "m": 1e3, "g": 1e6}
_HUNDREDTHS = r"cents?|cts?|pence|penny|[øö]re|ore|snt|rappen|rp|centimes?|centavos?|c[eé]ntimos?|paise|fen|sen|gbx|¢"
_HUNDREDTHS_BEFORE_SLASH = re.compile(
    r"(?:^|[^a-z])(?:p|gr|(?:eur|usd?|aud?|nzd?|cad?)? ?c(?:ts?|ents?)?(?:€|\$|eur)?)$"
)
_NEAR_ONE = r"[$€£]|\b(?:eur|euros?|usd|gbp|aud|cad|nzd|sgd|chf|dollars?|pounds?)\b"
_OTHER_CURRENCIES = (
    r"[¥₹]|\b(?:dkk|nok|sek|kr|pln|zł|czk|huf|ron|bgn|try|jpy|yen|cny|rmb|inr|krw|brl|mxn|zar|price|cost)\b"
)
_MULTIPLE = re.compile(r"\b(?:mills?|milli\w*|thousands?|tsd|[km]eur|[km]usd)\b|\b[km][€$£]|(?:/|per) ?10+ ?[km]wh")
"""Rare multiples of a unit. They are asked about, so that none is taken for the unit itself."""
_PER_ENERGY = re.compile(
    r"(?P<per>/|per|\bpro|\bje|\bpar|\bpor)?[\s(\[]*"
    r"(?P<prefix>[kmg])(?: ?w[ .·-]?h[re]?|(?:ilo|ega) ?watt[ -]?hours?)(?![a-z])"
)


@dataclass(frozen=True)
class PriceUnit:
    """Units are equal if they convert alike. ``factor`` gives main currency units per kWh."""

    factor: float
    text: str = field(compare=False)
    familiar: bool = field(compare=False)
    """Whether the currency is worth about a dollar, or is not named, so that a price's size can be judged."""


def parse_unit(text: str) -> PriceUnit | None:
    """The money per energy in a header, a title or the ``unit`` key."""
    plain = numerals.tidy(text).replace("GBp", "pence").replace("_", " ")
    plain = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", plain).lower()
    if _MULTIPLE.search(plain):
        return None
    for match in _PER_ENERGY.finditer(plain):
        money = plain[: match.start()].rstrip(" ([.)]")
        small = bool(
            re.search(rf"(?<![a-z])(?:euro?)?(?:{_HUNDREDTHS})(?![a-z])", plain)
            or _HUNDREDTHS_BEFORE_SLASH.search(money)
        )
        other = re.search(_OTHER_CURRENCIES, money)
        if match["per"] or small or re.search(_NEAR_ONE, money) or other:
            familiar = bool(re.search(_NEAR_ONE, plain)) or not money or bool(other and other[0] in ("price", "cost"))
            shown = re.search(r"[^\s(\[]*\s?/\s?[kmg]whr?", text, re.I)
            return PriceUnit((0.01 if small else 1.0) / _KWH_IN[match["prefix"]], shown[0] if shown else text, familiar)
    return None


def _stated(table: Table, column: str) -> list[PriceUnit]:
    """From the nearest place that gives one: the cells, the header, a column of units, the titles."""
    cells = {numerals.unit_in(text) for text in table.sample(column)}
    unit_columns = [name for name in table.columns if re.search(r"\b(units?|einheit|uom)\b", words(name))]
    if any(re.fullmatch(rf"p|c|{_HUNDREDTHS}", unit.lower()) for unit in cells):  # 20.3p under "Price per kWh"
        column = f"cents {column}"
    for texts in (cells, [column], [text for name in unit_columns for text in table.distinct(name)], table.titles):
        if units := list(dict.fromkeys(filter(None, map(parse_unit, texts)))):
            return units
    return []


def price_unit(table: Table, column: str, given: str | None) -> PriceUnit:
    stated = _stated(table, column)
    if given is not None:
        unit = parse_unit(given) or parse_unit(f"/{given}")
        if unit is None:
            raise InputError(f"unit {given!r} is not money per energy, such as 'EUR/MWh', 'USD/kWh' or 'p/kWh'")
        # A header such as "price per kWh" leaves room for cents.
        open_to_cents = len(stated) == 1 and not re.search(f"{_NEAR_ONE}|/", stated[0].text.lower().replace("_", " "))
        if stated and unit not in stated and not (open_to_cents and unit.factor == stated[0].factor * 0.01):
            raise InputError(
                f"unit is {given!r}, but the file says {stated[0].text!r}. "
                f"If the file is wrong, correct it with {key('scale')}"
            )
        return unit
    if len(stated) != 1:
        found = f"gives several units, {listing(unit.text for unit in stated)}" if stated else "does not give the unit"
        raise InputError(f"the file {found} for {column!r}; set {key('unit')}, such as 'EUR/MWh', 'USD/kWh' or 'p/kWh'")
    return stated[0]


def check_plausible(name: str, unit: PriceUnit, typical_per_kwh: float) -> None:
    if unit.familiar and typical_per_kwh and not 0.001 < typical_per_kwh < 3:
        warn(f"{name}: read as {unit.text}, a typical price is {typical_per_kwh:.3g} per kWh; check {key('unit')}")
