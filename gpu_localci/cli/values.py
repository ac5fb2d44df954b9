"""Converters from the text of a flag to its value."""

import math
import re
from argparse import ArgumentTypeError

from gpu_localci.reference.bonds import Bond

_MEGABYTES = {"k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_MEBIBYTES = {prefix: 1024**power / 1e6 for power, prefix in enumerate("kmgt", start=1)}


def bond(text: str) -> Bond:
    """2-3, 2=3, 2#3 or 2-3:PAIRS, with atoms counted from 1."""
    match = re.fullmatch(r"(\d{1,9})(?:([=#])(\d{1,9})|-(\d{1,9})(?::([123]))?)", text.strip(), re.ASCII)
    if not match:
        raise ArgumentTypeError(f"{text!r} is not a bond: write 2-3, 2=3 (or 2-3:2), or 2#3 (or 2-3:3)")
    first, symbol, second, plain_second, pairs = match.groups()
    atoms = int(first), int(second or plain_second)
    if 0 in atoms:
        raise ArgumentTypeError(f"{text!r} names atom 0, but atoms are counted from 1")
    return Bond(atoms[0] - 1, atoms[1] - 1, "-=#".index(symbol) + 1 if symbol else int(pairs or 1))


def active_space(text: str) -> tuple[int, int]:
    """NELEC,NORB."""
    match = re.fullmatch(r"\(?\s*(\d{1,9})\s*,\s*(\d{1,9})\s*\)?", text.strip(), re.ASCII)
    if not match:
        raise ArgumentTypeError(f"{text!r} is not an active space: write electrons,orbitals, such as 4,4")
    return int(match[1]), int(match[2])


def orbitals(text: str) -> list[int]:
    """Orbitals counted from 1, such as 3,6 or 5-8, as indices from 0."""
    indices: list[int] = []
    for part in text.replace(",", " ").split() or [""]:
        match = re.fullmatch(r"(\d{1,5})(?:-(\d{1,5}))?", part, re.ASCII)
        if not match or not 0 < int(match[1]) <= int(match[2] or match[1]):
            raise ArgumentTypeError(f"{text!r} is not a list of orbitals: count from 1, as in 3,6 or 5-8")
        indices += range(int(match[1]) - 1, int(match[2] or match[1]))
    if len(set(indices)) < len(indices):
        raise ArgumentTypeError(f"{text!r} names an orbital twice")
    return indices


def frozen(text: str) -> int | str:
    """The word auto, or a number of orbitals."""
    if text.lower() == "auto":
        return "auto"
    if not re.fullmatch(r"\d{1,9}", text, re.ASCII):
        raise ArgumentTypeError(f"{text!r} is neither auto nor a number of orbitals")
    return int(text)


def references(text: str) -> str | list[str]:
    """The name of a reference list, or occupation strings separated by commas."""
    if text.isalpha():
        return text.lower()
    strings = text.replace(",", " ").split()
    if not strings or not all(re.fullmatch("[012]+", string) for string in strings):
        raise ArgumentTypeError(f"{text!r} is not pp, rci, irrep, or occupations of 0, 1 and 2 such as 20,02")
    return strings


def memory(text: str) -> float:
    """A size in MB (10^6 bytes), from a bare number of them or one with a unit such as 8GB or 8GiB."""
    match = re.fullmatch(r"(.*?)\s*(?:([kmgt])(ib|b)?)?", text.strip().lower(), re.DOTALL)
    assert match is not None
    try:
        size = positive_number(match[1]) * (_MEBIBYTES if match[3] == "ib" else _MEGABYTES)[match[2] or "m"]
    except ArgumentTypeError:
        size = math.inf
    if math.isinf(size):
        raise ArgumentTypeError(f"{text!r} is not a size: write megabytes, or a unit as in 8GB")
    return size


def positive_number(text: str) -> float:
    """A finite number above zero."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise ArgumentTypeError(f"{text!r} is not a positive number")
    return value


def positive_integer(text: str) -> int:
    """A whole number above zero."""
    if not re.fullmatch(r"\d{1,9}", text, re.ASCII) or int(text) == 0:
        raise ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)
