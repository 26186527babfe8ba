"""The units of prices and of power. A wrong one costs a factor of 100 or 1,000."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from evswap_gym.errors import InputError, listing
from evswap_gym.files.tables import numerals
from evswap_gym.files.tables.header import NOTE
from evswap_gym.files.tables.keys import ask, key
from evswap_gym.files.tables.table import Table
from evswap_gym.files.tables.vocabulary import words

_IN_WORDS = r" ?watt[ -]?(?:hours?|stunden?|heures?|uur)"
_ENERGY = {
    "kwh": rf"k ?w[ .·-]?h[re]?(?![a-z])|kilo{_IN_WORDS}|квт[ .·*-]?ч|千瓦[时時]|キロワット時|킬로와트시"
    r"|(?<=[/每]) ?度电?|(?:(?<=/)|(?<=per )) ?units?\b",
    "mwh": rf"m ?w[ .·-]?h[re]?(?![a-z])|m[eé]ga{_IN_WORDS}|мвт[ .·*-]?ч|(?:兆|千千)瓦[时時]|千度|メガワット時",
    "gwh": r"g ?w[ .·-]?h[re]?(?![a-z])",
}
KWH_IN = {"kwh": 1.0, "mwh": 1e3, "gwh": 1e6}
ANY_ENERGY = re.compile("|".join(f"(?P<{name}>{spellings})" for name, spellings in _ENERGY.items()))
_PER = re.compile(r"(?:/|每|毎|per|\b(?:pro|je|par|por|za))[\s(\[]*(?P<many>[\d万萬百千.,]*) ?$")
_COINS = {
    0.1: "角 毛",
    0.01: "c ct cts cent cents eurocent eurocents euroct eurc usc usdc auc audc nzc cac ¢ p pence penny gbx öre øre "
    "ore snt senti sentti senttiä rappen rp centime centimes centavo centavos céntimo céntimos centimo centimos "
    "centesimi gr grosz groszy paise paisa ps fen sen 分 銭 전 коп kuruş kurus bani haléř haléřů fillér satang "
    "agorot kobo",
    0.001: "厘",
}
_COIN_VALUES = {name: value for value, names in _COINS.items() for name in names.split()}
_NEAR_ONE = "$ € £ eur euro euros usd gbp aud cad nzd sgd chf dollar dollars pound pounds franken us a au nz ca s"
_OTHER_CURRENCIES = (
    "¥ ₹ ₩ ₽ ₺ ₪ ₫ ฿ ₱ ₴ 元 人民币 圓 円 원 руб грн r rs rm kr kč zł zl ft lei lev tl nt hk yen yuan won rupee rupees "
    "rupiah peso pesos real reais rand baht dong krone kroner kronor krona dkk nok sek isk pln czk huf ron bgn rsd try "
    "uah rub jpy cny rmb twd ntd hkd inr krw idr myr thb vnd php pkr bdt lkr npr brl mxn cop clp ars pen uyu zar ngn "
    "kes egp mad ils aed sar qar kzt gel hrk all bam mkd ghs rwf ugx tzs"
)
_CURRENCIES = (*_NEAR_ONE.split(), *_OTHER_CURRENCIES.split())
_SPELLINGS = {"EUR": "€ euro euros eurocent eurocents euroct eurc", "GBP": "£ p pence penny gbx", "USD": "usc usdc"}
_CURRENCY_CODES = {word: code for code, spellings in _SPELLINGS.items() for word in spellings.split()}
_FILLERS = (
    "price prices cost costs rate tariff in en net gross preis prix precio prezzo pris prijs cena value unit spot"
)
_MULTIPLE = re.compile(
    r"\b(?:mills?|milli\w*|thousands?|tsd|hundreds?|lakhs?|crores?|[km]eur|[km]usd)\b"
    r"|\b[km] ?[€$£]|[千万萬百천만][元円원]|0{3}|[x×] ?10"
)
_ADVICE = (
    f"set {key('unit')}, such as 'EUR/MWh', 'USD/kWh' or 'p/kWh'. "
    f"For any other money, give '/kWh' or '/MWh', and its worth in your main currency as {key('scale')}"
)
_EASTERN_MONEY = re.compile("(人民币|[元圓円원分角毛厘銭전])$")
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
class PriceUnit:
    """Units are equal if they convert alike. ``factor`` gives main currency units per kWh."""

    factor: float
    text: str = field(compare=False)
    familiar: bool = field(compare=False)
    """Whether the currency is worth about a dollar, or is not named, so that a price's size can be judged."""
    names_money: bool = field(compare=False)
    currency: str | None = field(compare=False)


def plain_unit(text: str) -> str:
    """Return a text in lower case, with its words set apart."""
    plain = numerals.tidy(text).replace("GBp", "pence").replace("_", " ")
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", plain).lower()


def _money_words(before: str) -> tuple[list[str], bool]:
    """Return the words before "per", and whether a bracket shows that all of them belong to the unit."""
    inner = re.split(r"[(\[【]", before.rstrip(" )]"))
    found = re.findall(r"[^\W\d]+|\d+|[^\w\s.,:;*'()\[\]|-]", inner[-1])
    if len(inner) == 1 and found and (money := _EASTERN_MONEY.search(found[-1])):  # no spaces set these apart
        found[-1] = money[0]
    return found, len(inner) > 1


def _readings(text: str) -> Iterator[PriceUnit | None]:
    """Yield each money per energy in the text. None stands for one that is only partly understood."""
    plain = plain_unit(text)
    for energy in ANY_ENERGY.finditer(plain):
        per = _PER.search(plain[: energy.start()])
        money, bracketed = _money_words(plain[: per.start() if per else energy.start()].rstrip(" ([."))
        names_money = bool(money) and (money[-1] in _COIN_VALUES or money[-1] in _CURRENCIES)
        lone_letter = names_money and len(money[-1]) == 1 and money[-1].isascii() and money[-1].isalpha()
        if not per and (lone_letter or not (names_money or money[-1:] in (["price"], ["cost"]))):
            continue  # an amount of energy, not a price
        coins = {_COIN_VALUES[word] for word in (money if bracketed else money[-2:]) if word in _COIN_VALUES}
        coins |= {0.01} if re.search(r"\b(?:euro ?)?(?:cents?|pence|öre|øre|paise)\b", plain) else set()
        known = (*_CURRENCIES, *_COIN_VALUES, *_FILLERS.split())
        strange = [word for word in (money if bracketed else money[-1:]) if word not in known]
        is_clear = all(_is_a_name(word, bracketed) for word in strange) and len(coins) <= 1
        is_a_multiple = _MULTIPLE.search(" ".join(money) if bracketed else plain[: energy.start()])
        if not is_clear or is_a_multiple or (per and per["many"]):
            yield None
            continue
        familiar = not names_money or money[-1] in _NEAR_ONE.split() or bool(re.search("eur|usd", plain))
        shown = re.search(r"[^\s(\[]*\s?/\s?[^\s)\]]+", text)
        factor = min(coins, default=1.0) / KWH_IN[str(energy.lastgroup)]
        yield PriceUnit(factor, shown[0] if shown else text, familiar, names_money, _currency(money))


def _currency(money: list[str]) -> str | None:
    """Return the main currency that some words name, such as "EUR" for euros and "GBP" for pence."""
    for word in reversed(money):
        if word in _CURRENCY_CODES:
            return _CURRENCY_CODES[word]
        if word in _CURRENCIES and (len(word) > 1 or not word.isascii() or word == "$"):
            return word.upper() if len(word) == 3 else word
    return None


def _is_a_name(word: str, bracketed: bool) -> bool:
    """Return whether this is a word for the price that leaves the money unsaid, such as "电价" in "电价/kWh"."""
    return not bracketed and "price" in words(word).split()


def mentions_unit(text: str) -> bool:
    """Return whether a text names a money per energy."""
    return bool(list(_readings(text)))


def parse_unit(text: str) -> PriceUnit | None:
    """Return the money per energy in a header, a title or the ``unit`` key, if it is wholly understood."""
    return next(_readings(text), None)


def unit_places(table: Table, column: str) -> list[Iterable[str]]:
    """Return the texts that may give a column's unit, nearest first.

    They are the cells, the header, a column of units or of row labels, and the titles.
    """
    cells = {numerals.unit_in(text) for text in table.sample(column)}
    labels = [name for name in table.columns if name != column and table.kind(name) == "text"]
    labels = [name for name in labels if re.search(r"\b(units?|einheit|uom)\b", words(name)) or column == "value"]
    if any(_COIN_VALUES.get(unit.lower()) == 0.01 for unit in cells):  # 20.3p under "Price per kWh"
        column = f"cents {column}"
    return [cells, [column], [text for name in labels for text in table.distinct(name)[:100]], table.titles]


def _stated(table: Table, column: str) -> tuple[list[PriceUnit], str | None]:
    """Return the unit from the nearest place that gives one, or else the text there if it is only partly understood."""
    for texts in unit_places(table, column):
        readings = {text: list(_readings(text)) for text in texts}
        if partial := next((text for text, units in readings.items() if None in units), None):
            return [], partial
        if units := list(dict.fromkeys(unit for each in readings.values() for unit in each if unit)):
            return units, None
    return [], None


def price_unit(table: Table, column: str, given: str | None, typical: float, is_scaled: bool) -> PriceUnit:
    """Return the unit of a column of prices, or ask for it.

    Args:
        table: The table.
        column: Its column of prices.
        given: The ``unit`` key.
        typical: The size of the column's numbers.
        is_scaled: Whether ``scale`` is given, so that the user has seen to the size of the prices.
    """
    stated, partial = _stated(table, column)
    if len(stated) == 1 and stated[0].text.lower().startswith("rp") and typical * stated[0].factor > 3:
        stated, partial = [], f"{stated[0].text}: Rappen, or rupiah (IDR)"
    if given is not None:
        unit = parse_unit(given) or parse_unit(f"/{given}")
        if unit is None:
            raise InputError(f"unit {given!r} is not understood as money per energy; {_ADVICE}")
        # A header such as "price per kWh" leaves room for cents.
        open_to_cents = len(stated) == 1 and not stated[0].names_money
        if stated and not _is_plausible(stated[0], typical) and (unit in stated or _is_plausible(unit, typical)):
            return unit  # the answer to the question below
        if stated and unit not in stated and not (open_to_cents and np.isclose(unit.factor, stated[0].factor * 0.01)):
            raise InputError(
                f"unit is {given!r}, but the file says {stated[0].text!r}. "
                f"If the file is wrong, correct it with {key('scale')}"
            )
        if not is_scaled and not _is_plausible(unit, typical):
            raise InputError(f"{_as_read(unit, typical)}; correct {key('unit')}, or if so, set {key('scale')} to 1")
        return unit
    if len(stated) != 1:
        found = "does not give the unit"
        if stated:
            found = f"gives several units, {listing(unit.text for unit in stated)}"
        if partial:
            found = f"gives a unit that is only partly understood, {partial!r},"
        garbled = "" if column.isascii() else f". If that name is garbled, set {key('encoding')}"
        raise InputError(f"the file {found} for {column!r}; {_ADVICE}{garbled}")
    if not is_scaled and not _is_plausible(stated[0], typical):
        raise InputError(f"{_as_read(stated[0], typical)}; set {key('unit')} to the true one, also if it is that")
    return stated[0]


def _is_plausible(unit: PriceUnit, typical: float) -> bool:
    return not (unit.familiar and typical) or 0.001 < typical * unit.factor < 3


def _as_read(unit: PriceUnit, typical: float) -> str:
    return f"in {unit.text}, a typical price would be {typical * unit.factor:.3g} per kWh"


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
