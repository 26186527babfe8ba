"""Reading the names in a file of settings that is not in Unicode.

A name or two is too little text for statistics. So a code page counts only if every name comes out in the letters
that are in everyday use with it, and the file is refused unless that leaves one reading.
"""

import contextlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from evswap_gym.base.text import decode
from evswap_gym.errors import InputError, listing, warn

_COMMON_CHARACTERS = {
    "gb18030": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98].",
    "cp950": rb"[\xa1\xa4-\xc6].",
    "cp949": rb"[\xa1\xb0-\xc8][\xa1-\xfe]",
    "euc_jp": rb"[\xa1\xa4\xa5\xb0-\xcf][\xa1-\xfe]",
}
"""The bytes of each East Asian code page's punctuation, syllables and first level of characters."""
_WESTERN_WORD = re.compile(r"(?=.*[A-Za-z]|.$)(?!.*[^A-Za-z]{3})[A-Za-zÀ-ÏÑ-ÖØ-Üß-ïñ-öø-üŒœ]+")
_CYRILLIC_WORD = re.compile(r"[А-ЯЁІЇЄ]?[а-яёіїє]+|[А-ЯЁІЇЄ]+")
_SIGNS = re.compile(r"[€£¢°²×·–—‘’“”«»№\xa0]")
_ADVICE = "save the file as UTF-8"


def names_in(value: Any) -> Iterator[str]:
    """Yield the keys and the texts of a document that are not ASCII."""
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list):
        for each in value:
            yield from names_in(each)
    elif isinstance(value, str) and not value.isascii():
        yield value


def _looks_right(name: str, encoding: str) -> bool:
    if encoding in _COMMON_CHARACTERS:
        letters = [letter.encode(encoding, errors="replace") for letter in name if not letter.isascii()]
        has_a_word = re.search(r"[^\x00-\x7f]{2}", name) is not None
        return has_a_word and all(re.fullmatch(_COMMON_CHARACTERS[encoding], each, re.DOTALL) for each in letters)
    words = re.findall(r"[A-Za-z\x80-\U0010ffff]+", _SIGNS.sub(" ", name))
    words = [word for word in words if not word.isascii()]
    if encoding == "cp1251":
        return max(map(len, words), default=0) > 2 and all(map(_CYRILLIC_WORD.fullmatch, words))
    return all(map(_WESTERN_WORD.fullmatch, words))


def read_in_its_code_page(raw: bytes, path: Path, parse: Callable[[str], Any]) -> Any:
    """Return what ``parse`` makes of the file in the one code page that fits, or raise ``InputError``."""
    readings = {}
    for encoding in ("cp1252", "cp1251", *_COMMON_CHARACTERS):
        with contextlib.suppress(ValueError, RecursionError, InputError):
            document = parse(decode(raw, path, encoding))
            names = tuple(names_in(document))
            if all(_looks_right(name, encoding) for name in names):
                readings[names] = encoding, document
    if not readings:
        raise InputError(f"{path} is not UTF-8, and the encoding of its names cannot be told; {_ADVICE}")
    if len(readings) > 1:
        first_names = [names[0] for names in readings if names]
        raise InputError(f"{path} is not UTF-8, and a name in it could be any of {listing(first_names)}; {_ADVICE}")
    ((names, (encoding, document)),) = readings.items()
    if encoding == "cp1252":
        _warn_if_central_european(names, path)
    return document


def _warn_if_central_european(names: tuple[str, ...], path: Path) -> None:
    for name in names:
        if name.encode("cp1252", errors="replace").decode("cp1250", errors="replace") != name:
            warn(f"{path} is not UTF-8, and is read as Western European. If {name!r} is not right, {_ADVICE}")
            return
