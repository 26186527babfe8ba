"""The ways in which a date, a time of day, or a range of them is written.

The patterns match a cell's shape: its text in lower case, with every digit turned into 0. A column has
few shapes, so each is matched once, and gives the places of the fields in all its cells.
"""

import re
from dataclasses import dataclass
from functools import lru_cache

_MONTH_NAMES = (
    "january januar janvier enero gennaio januari janeiro jänner janv",
    "february februar février febrero febbraio februari fevereiro févr",
    "march märz mars marzo maart março marts mrz mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho juil",
    "august août agosto augustus augusti",
    "september septembre septiembre settembre setembro sept",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro desember",
)
MONTHS = {
    spelling: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for spelling in (name, name[:3])
    if spelling != "jui"
}
_ABBREVIATIONS = {
    0: "z utc gmt wet",
    1: "cet mez bst west",
    2: "cest mesz eet",
    3: "eest",
    8: "sgt hkt awst",
    9: "jst kst",
    9.5: "acst",
    10: "aest",
    10.5: "acdt",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
    -4: "edt",
    -5: "est cdt",
    -6: "cst mdt",
    -7: "mst pdt",
    -8: "pst",
}
OFFSET_HOURS = {name: hours for hours, names in _ABBREVIATIONS.items() for name in names.split()}

_NAME = f"(?P<name>{'|'.join(sorted(MONTHS, key=len, reverse=True))})"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th)?"
_DATES = (
    r"(?P<year>0000)[-/.年년] ?(?P<month>00?)[-/.月월] ?(?P<day>00?)[日일.]?",
    r"(?P<minguo>000)[/年](?P<month>00?)[/月](?P<day>00?)日?",  # Taiwan counts years from 1912
    r"(?P<first>00?)(?P<mark>[-/.]) ?(?P<second>00?)(?P=mark) ?(?P<year>0000|00)",
    rf"{_DAY}\.?[-/ ]?{_NAME}\.?,?[-/ ]?(?P<year>0000|00)",
    rf"{_NAME}\.?[-/ ]{_DAY},?[-/ ](?P<year>0000|00)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ]{_DAY}",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?=[t :]0)",
)
_HALF = r"(?: ?(?P<half>[ap])\.?m\.?)"
# A letter after the hour marks the one that comes twice when the clocks go back.
_EARLY_HALF = "(?:(?P<early_half>上午|下午|午前|午後|오전|오후) ?)?"
_CLOCK = (
    rf"{_EARLY_HALF}(?P<hour>00?)[ab]?[:h时時点시] ?(?P<minute>00)[分분]?"
    rf"(?:(?::|(?<=[分분]) ?)(?P<second_of>00)(?:[.,]0+)?[秒초]?)?"
    rf"{_HALF}?(?: ?(?:h|uhr)\b)?"
)
_HOUR = rf"(?P<hour>00?)(?:{_HALF}|[abhx]\b|[*时時点시])?"
_TIMES_AFTER_DATE = (
    _CLOCK,
    r"(?P<hour>00?)\.(?P<minute>00)(?:\.(?P<second_of>00))?",
    r"(?P<hour>00)(?P<minute>00)(?P<second_of>00)?",
    _HOUR,
)
_ZONE = (
    r"(?: ?\(?(?:(?:utc|gmt)?(?P<sign>[-+])(?P<offset_hour>00?)(?::?(?P<offset_minute>00))?(?: \([^()]*(?=\)))?"
    rf"|(?P<zone>{'|'.join(OFFSET_HOURS)}))\)?)?"
)
_WEEKDAY = r"(?:[^\W\d]{2,10}\.?,? )??"
_DATED = [
    re.compile(f"{_WEEKDAY}{date}{time}")
    for date in _DATES
    for time in (
        "",
        *(f"(?:t|,? |(?<=[日일])|(?<=0{{8}}):|_| - | at | kl\\.? ){time}{_ZONE}" for time in _TIMES_AFTER_DATE),
    )
]
_UNDATED = [re.compile(_CLOCK + _ZONE), re.compile(f"(?P<hour>00?){_HALF}")]
_BARE_HOUR = re.compile(_HOUR)
_DASH = re.compile(r" ?(?:[-–—/~〜]| to | bis ) ?")
AFTERNOON = ("p", "下午", "午後", "오후")
_ZEROS = str.maketrans("123456789", "000000000")


@dataclass(frozen=True)
class Spelling:
    """Where the parts of a time stand in a text, and those of its end if the text is a range."""

    start: re.Match[str]
    end: re.Match[str] | None = None


def shape_of(text: str) -> str:
    """Return the text with each digit as 0, so that all times of one format look alike."""
    return text.lower().translate(_ZEROS)


def _match(patterns: list[re.Pattern[str]], shape: str, begin: int, end: int) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(shape, begin, end) for pattern in patterns)), None)


@lru_cache(maxsize=4096)
def spelling_of(shape: str) -> Spelling | None:
    """Return how a shape spells a time, or None if it is no time."""
    if len(shape) > 120 or "0" not in shape:
        return None
    whole = _match(_DATED + _UNDATED, shape, 0, len(shape))
    # In 00:00-01:00 the dash is a range. After a date it is an offset, unless the column shows otherwise.
    if whole and (whole.re in _DATED or whole.groupdict().get("sign") != "-"):
        return Spelling(whole)
    for dash in _DASH.finditer(shape):
        start = _match([*_DATED, *_UNDATED, _BARE_HOUR], shape, 0, dash.start())
        end = start and _match([*_DATED, *_UNDATED, _BARE_HOUR], shape, dash.end(), len(shape))
        if start and end and "hour" in start.groupdict() and "hour" in end.groupdict():
            return Spelling(start, end)
    return None
