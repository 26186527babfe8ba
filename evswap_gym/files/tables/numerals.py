"""Text to numbers, in any usual spelling, without guessing at a decimal mark."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

_BLANKS = {"", "-", "--", "---", "–", "—", ".", "na", "n/a", "n.a.", "n/e", "nan", "nat", "null", "none"}
_SIGN = r"[-+−–]"
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹]|EUR|USD|GBP|CHF)"
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>{_SIGN})? ?(?P<currency>{_CURRENCY})? ?(?P<late_sign>{_SIGN})?"
    r"(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?|[.,]?\d[\d.,]*)(?P<power>[eE][-+]?\d+)?(?P<last_sign>-)?"
    r" ?(?P<unit>[%$€£¢]|[$€£¢]?[^\W\d]*(?: ?/ ?| per )[^\W\d]+|[^\W\d]{1,7})?(?(open)\))"
)
_SPELLINGS = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:,\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d*)?"),  # India's too
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?"),
}


def tidy(text: str) -> str:
    """Return the text with plain spaces, digits and letters, and no padding."""
    return " ".join((text if text.isascii() else unicodedata.normalize("NFKC", text)).split())


def is_blank(text: str) -> bool:
    """Empty, or a usual mark for a missing value, such as a dash or a spreadsheet's #N/A."""
    text = tidy(text).lower()
    return text in _BLANKS or bool(re.fullmatch(r"#[a-z/0]+[!?]?", text))


def _split(text: str) -> tuple[re.Match[str] | None, str]:
    match = _NUMBER.fullmatch(tidy(text))
    return match, re.sub("[ '’]", "", match["digits"]) if match else ""


def possible_marks(text: str) -> set[str]:
    """Return the decimal marks under which this is a number: both for 1,234 and none for a word."""
    match, digits = _split(text)
    return {mark for mark, spelling in _SPELLINGS.items() if match and spelling.fullmatch(digits)}


def proven_marks(texts: Iterable[str]) -> set[str]:
    """Return the marks that some of these numbers cannot be read without."""
    return {mark for marks in map(possible_marks, texts) if len(marks) == 1 for mark in marks}


def unit_in(text: str) -> str:
    """Return what is written around the number, as in "€62.51/MWh"."""
    match, _ = _split(text)
    if match:
        return f"{match['currency'] or ''}{match['unit'] or ''}"
    return ""


def to_number(text: str, decimal: str) -> float:
    """Return the number, or NaN for anything that is not a number with this decimal mark."""
    match, digits = _split(text)
    if not match or not _SPELLINGS[decimal].fullmatch(digits):
        return np.nan
    size = float(digits.replace("," if decimal == "." else ".", "").replace(",", ".") + (match["power"] or ""))
    negative = match["open"] or any(match[name] not in (None, "+") for name in ("sign", "late_sign", "last_sign"))
    if not np.isfinite(size):
        return np.nan
    return -size if negative else size
