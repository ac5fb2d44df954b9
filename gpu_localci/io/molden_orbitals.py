"""The [MO] section of a Molden file."""

import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from gpu_localci.errors import InputError
from gpu_localci.io.atom_line import quote
from gpu_localci.io.text import parse_count, parse_number

Lines = Iterator[tuple[int, str]]
"""Lines that are not blank, each after its number."""

MAX_COEFFICIENT = 1e8
_KEY = re.compile(r"(sym|ene|spin|occ)[a-z]*\s*=\s*(.*)", re.IGNORECASE)
# A wide coefficient in a fixed format touches its index.
_TOUCHING = re.compile(r"^(\d+)(?=-\d*\.)")


@dataclass(eq=False)
class Orbital:
    """The orbital that starts at `line`. `indices` count from 1; coefficients that are left out are zero."""

    line: int
    energy: float = 0.0
    occupation: float = 0.0
    beta: bool = False
    indices: array = field(default_factory=lambda: array("l"))
    values: array = field(default_factory=lambda: array("d"))


def parse_orbitals(lines: Lines, name: str) -> list[Orbital]:
    """The orbitals of one section. Each begins with any of Sym=, Ene=, Spin= and Occup=, in any order."""
    orbitals: list[Orbital] = []
    for number, line in without_remarks(lines, lambda line: line[0].isdigit() or bool(_KEY.match(line)), name):
        where = f"{name}, line {number}"
        if key := _KEY.match(line):
            if not orbitals or orbitals[-1].indices:
                orbitals.append(Orbital(number))
            _describe(orbitals[-1], key[1].lower(), key[2], where)
            continue
        fields = line.split()
        if len(fields) == 1:
            fields = _TOUCHING.sub(r"\1 ", line).split()
        index = parse_count(fields[0])
        if not index or not orbitals:
            raise InputError(f"{where}: expected Ene=, Occup=, or a function's number from 1, found {quote(line)}")
        (value,) = numbers(fields[1:], 1, "a coefficient after the function's number", where)
        if abs(value) > MAX_COEFFICIENT:
            raise InputError(f"{where}: coefficient {value:g} is far too large; correct it")
        orbitals[-1].indices.append(index)
        orbitals[-1].values.append(value)
    for orbital in orbitals:
        if not orbital.indices or len(set(orbital.indices)) < len(orbital.indices):
            raise InputError(
                f"{name}, line {orbital.line}: this orbital has no coefficients, or two for one function; "
                "the file is cut short or damaged, so write it again"
            )
    return orbitals


def _describe(orbital: Orbital, key: str, value: str, where: str) -> None:
    if key == "ene":
        # An energy that overflowed its field belongs to a high virtual, and only orders the orbitals.
        orbital.energy = 1e9 if value.startswith("***") else numbers(value.split(), 1, "an orbital energy", where)[0]
    elif key == "occ":
        (orbital.occupation,) = numbers(value.split(), 1, "an occupation", where)
        if not -0.05 <= orbital.occupation <= 2.05:
            raise InputError(f"{where}: occupation {orbital.occupation:g} is not between 0 and 2; correct it")
    elif key == "spin":
        if not value.lower().startswith(("alpha", "beta")):
            raise InputError(f"{where}: expected Spin= Alpha or Beta, found {quote(value)}")
        orbital.beta = value.lower().startswith("beta")


def numbers(fields: list[str], count: int, expected: str, where: str) -> list[float]:
    """The first `count` fields as finite numbers."""
    values = [value for field in fields[:count] if (value := parse_number(field)) is not None]
    if len(values) < count:
        raise InputError(f"{where}: expected {expected}, found {quote(' '.join(fields))}")
    return values


def without_remarks(lines: Iterable[tuple[int, str]], is_data: Callable[[str], bool], name: str) -> Lines:
    """The lines of data. Other text may follow them; among them it is more likely a damaged line."""
    remark = None
    for number, line in lines:
        if not is_data(line):
            remark = remark or (number, line)
        elif remark:
            raise InputError(f"{name}, line {remark[0]}: cannot read {quote(remark[1])}; correct or remove the line")
        else:
            yield number, line
