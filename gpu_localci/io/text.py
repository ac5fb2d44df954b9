"""Text files as editors save them. Every reader decodes here."""

import codecs
import io
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from gpu_localci.errors import InputError

MAX_BYTES = 64 * 2**20
BLOCK = 2**20
"""Characters that `stream_blocks` decodes at a time."""

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The typographic minus and dashes that come with text pasted from a paper, and invisible marks.
_TYPOGRAPHY = {0x2212: "-", 0x2010: "-", 0x2013: "-", 0xFEFF: None, 0x200B: None, 0x1A: None}
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([ed][+-]?\d+)?", re.ASCII | re.IGNORECASE)
_COUNT = re.compile(r"\+?(\d{1,9})(?:[.,]0*)?", re.ASCII)
# Fortran drops the E to make room for a third digit in the exponent.
_UNDERFLOW = re.compile(r"[+-]?\d?\.\d{4,}-[1-3]\d\d", re.ASCII)


def read_lines(path: str | Path) -> list[str]:
    """The lines of a text file, as `decode_lines` gives them."""
    try:
        with open(path, "rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES >> 20} MB; check that it is the right file")
    return decode_lines(data, str(path))


def decode_lines(data: bytes, name: str) -> list[str]:
    """Split UTF-8, UTF-16 or UTF-32 text with any line ending into stripped lines.

    Bytes of a legacy code page become U+FFFD. They do no harm in a comment, and match no symbol or
    number, so the code page need not be guessed.
    """
    return _split(data.decode(_encoding(data), errors="replace"), name)


def stream_blocks(path: str | Path) -> Iterator[tuple[int, list[str]]]:
    """The lines of a text file of any size in blocks, each with the number of its first line, counted from 1."""
    try:
        with open(path, "rb") as stream, io.TextIOWrapper(stream, _encoding(stream.peek(400)), "replace") as text:
            first = 1
            while block := text.read(BLOCK):
                rest = text.readline(BLOCK)
                if len(rest) == BLOCK:
                    raise InputError(f"{path} has a line of over {BLOCK} characters; check that it is the right file")
                lines = _split((block + rest).removesuffix("\n"), str(path))
                yield first, lines
                first += len(lines)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


def _split(text: str, name: str) -> list[str]:
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(f"{name} is not a text file; save it as plain text")
    text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    return [line.strip() for line in (re.split(r"\r*\n|\r", text) if "\r" in text else text.split("\n"))]


def parse_number(field: str) -> float | None:
    """The value of a finite number, which may have a Fortran D exponent or a decimal comma; else None."""
    if not _NUMBER.fullmatch(field):
        return 0.0 if _UNDERFLOW.fullmatch(field) else None
    value = float(field.lower().replace("d", "e").replace(",", "."))
    return value if math.isfinite(value) else None


def parse_count(field: str) -> int | None:
    """The value of a whole number that is not negative, written as 6 or 6.0; else None."""
    whole = _COUNT.fullmatch(field)
    return int(whole[1]) if whole else None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, mostly ASCII text in UTF-16 shows as a zero in every other byte.
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.05 * len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
