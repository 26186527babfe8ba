"""Bytes to text: the one place that decides a file's encoding."""

from pathlib import Path

import chardetng_py
import webencodings

from evswap_gym.base.input_files import read_bytes
from evswap_gym.errors import InputError

_ADVICE = "save it as UTF-8, or for a data file set encoding (--encoding) to its own"


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return a file's text, in the given encoding or in the one that is detected."""
    return decode(read_bytes(path), path, encoding)


def decode(raw: bytes, name: object, encoding: str | None = None) -> str:
    """Return the text, with Unix line ends and no byte-order mark."""
    try:
        if encoding:
            text = raw.decode(encoding)
        else:  # without the tld, a pound sign is taken for a Polish letter
            text, _ = webencodings.decode(raw, chardetng_py.detect(raw, allow_utf8=True, tld=b"uk"))
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        raise InputError(f"{name} is not valid text: {error}; {_ADVICE}") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{name} is not a text file in a usual encoding; {_ADVICE}")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
