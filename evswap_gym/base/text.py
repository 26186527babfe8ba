"""Bytes to text: the one place that decides a file's encoding."""

import codecs
import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path

from evswap_gym.base.context import setting
from evswap_gym.base.limits import MAX_FILE_BYTES
from evswap_gym.errors import InputError, TooLargeError

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


_EAST_ASIAN = ("gb18030", "cp932", "cp950", "cp949", "euc_jp")


def check_size(name: object, size: int) -> None:
    """Raise ``TooLargeError`` if a file has too many bytes."""
    if size > MAX_FILE_BYTES:
        raise TooLargeError(
            f"{name} holds {size / 1e6:,.0f} MB; the limit is {MAX_FILE_BYTES / 1e6:.0f} MB. "
            "Cut it down to the rows and columns that you need."
        )


_OUTPUTS: ContextVar[Mapping[str, Path] | None] = ContextVar("outputs", default=None)


@contextlib.contextmanager
def never_reading(outputs: Mapping[str, Path]) -> Iterator[None]:
    """Within the block, refuse to read a file that is about to be written. Each is given under its flag."""
    with setting(_OUTPUTS, outputs):
        yield


def _check_is_no_output(path: Path) -> None:
    """Raise ``InputError`` if an input is one of those files, under any name."""
    for flag, output in (_OUTPUTS.get() or {}).items():
        if output.exists() and path.exists() and output.samefile(path):
            raise InputError(f"{flag} would overwrite {path}, which is an input; give {flag} another name")


def read_bytes(path: Path) -> bytes:
    """Return a file's content, or raise ``InputError`` with the cause."""
    if not path.is_file():
        raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
    _check_is_no_output(path)
    try:
        check_size(path, path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return a file's text, in the given encoding or in the one that is detected."""
    return decode(read_bytes(path), path, encoding)


def decode(raw: bytes, name: object, encoding: str | None = None, telltales: Sequence[str] = ()) -> str:
    """Return the text, with Unix line ends and no byte-order mark.

    ``telltales`` are words that it is likely to hold.
    """
    try:
        if encoding:
            text = raw.decode(encoding)
        else:
            text = _detect(raw, telltales)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        raise InputError(f"{name} is not valid text: {error}; set encoding (--encoding) to its own") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{name} is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _detect(raw: bytes, telltales: Sequence[str]) -> str:
    text = _as_unicode(raw)
    if text is None:
        return raw.decode(_code_page(raw, telltales), errors="replace")
    return text


def _as_unicode(raw: bytes) -> str | None:
    """Return the text if the bytes are in one of Unicode's encodings, and else None."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    head = raw[:2000]
    if head.count(0) > len(head) / 4:
        return raw.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        if _is_damaged_utf8(raw):
            return raw.decode("utf-8", errors="replace")
        return None


def _is_damaged_utf8(raw: bytes) -> bool:
    """Return whether most of what is not ASCII is valid UTF-8, which a code page's text never is."""
    letters = re.sub(r"[\x00-\x7f]+", "", raw[:2_000_000].decode("utf-8", errors="replace"))
    faults = letters.count("\ufffd")
    return len(letters) - faults > faults


def is_in_a_code_page(raw: bytes) -> bool:
    """Return whether ``decode`` has to guess the encoding of these bytes."""
    return _as_unicode(raw) is None


def _code_page(raw: bytes, telltales: Sequence[str]) -> str:
    """Guess the encoding of a file that is not Unicode.

    A header alone is too little text for statistics, so known words decide first. A wrong guess can garble a name but
    not a number, and the ``encoding`` key settles names.
    """
    lines = dict.fromkeys(line for line in raw[:2_000_000].split(b"\n")[:-1] or [raw] if not line.isascii())
    sample = b"\n".join(list(lines)[:300])
    hits = {}
    for encoding in _EAST_ASIAN:
        with contextlib.suppress(UnicodeDecodeError):
            text = sample.decode(encoding)
            hits[encoding] = sum(word in text for word in telltales)
    if any(hits.values()):
        return max(hits, key=hits.__getitem__)
    wordy = re.findall(rb"(?:[\x81-\xfe][\x40-\x7e\x80-\xfe]){2,}", sample)
    if not any(sum(byte > 127 for byte in word) > 2 for word in wordy):  # accents here and there
        return "cp1252"
    import charset_normalizer  # few files get this far, and every scenario is read through this module

    best = charset_normalizer.from_bytes(
        b" ".join(dict.fromkeys(wordy)), cp_isolation=[*hits, "cp1251", "cp1252"]
    ).best()
    if best:
        return best.encoding
    return next(iter(hits), "cp1252")
