"""Bytes to text, however an editor saved them."""

import codecs
import os
from collections.abc import Callable

from orpf.errors import InputError

_MARKS = (  # UTF-32 comes first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def decode(data: bytes, path: str | os.PathLike[str]) -> str:
    """The text of a file, with no byte-order mark and with "\\n" for every line end.

    What is neither marked, UTF-16 nor mostly UTF-8 is taken as Windows-1252, or failing that Latin-1.
    """
    return decode_noting(data, path)[0]


def decode_noting(data: bytes, path: str | os.PathLike[str]) -> tuple[str, tuple[str, ...]]:
    """The text, and a note if its encoding had to be guessed."""
    notes: tuple[str, ...] = ()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: damaged {encoding.upper()} text at byte {error.start}") from None
        text, guess = _guessed(data)
        notes = (
            f"the file is not valid UTF-8 and is read as {guess}; if names look wrong, save it as UTF-8",
        )
    text = text.lstrip("\ufeff").rstrip("\0\x1a")  # DOS ends a file with Ctrl-Z
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file: it holds NUL bytes")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text, notes


def _guessed(data: bytes) -> tuple[str, str]:
    text = data.decode("utf-8", "replace")
    stray = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * stray:
        return text, "UTF-8 with stray bytes"
    try:
        return data.decode("cp1252"), "Windows-1252"
    except UnicodeDecodeError:
        return data.decode("latin-1"), "Latin-1"


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly-ASCII text in UTF-16 has a zero in every other byte."""
    head = data[:512]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) // 4 or min(even, odd) > len(head) // 16:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def lossless(data: bytes) -> tuple[str, Callable[[str], bytes]]:
    """Text with the same lines and ASCII as `decode` gives, and a way back to the very same bytes."""
    mark, family = next(((mark, name) for mark, name in _MARKS if data.startswith(mark)), (b"", ""))
    wide = (
        f"{family}-{'le' if mark[:1] == codecs.BOM_UTF16_LE[:1] else 'be'}"
        if family not in ("", "utf-8")
        else ""
    )
    encoding = wide or (not mark and _unmarked_utf16(data)) or "latin-1"
    return data[len(mark) :].decode(encoding), lambda text: mark + text.encode(encoding)
