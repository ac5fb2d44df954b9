"""One line of a geometry: an element and three coordinates."""

import re
from dataclasses import dataclass

from pyscf.data.elements import ELEMENTS

from gpu_localci.errors import InputError
from gpu_localci.io.text import parse_number

MAX_COORDINATE = 1e5
"""In angstrom. Farther out, rounding of the positions shows in the energy."""

# Isotopes of hydrogen have the same electronic energy.
_SYMBOLS = {symbol.upper(): symbol for symbol in ELEMENTS[1:]} | {"D": "H", "T": "H"}
_LABEL = re.compile(r"([A-Za-z]{1,2})(?:[-_:]?\d+[A-Za-z]?'*|\(\d+\))?", re.ASCII)
_OVERFLOW = re.compile(r"[+-]?(nan|inf|infinity|\*{4,})", re.IGNORECASE)


@dataclass(frozen=True)
class Columns:
    """Where the element and the first coordinate stand, counted from 0."""

    element: int = 0
    position: int = 1


def split_fields(line: str) -> list[str]:
    """Split at white space and semicolons, and at commas unless they are decimal commas."""
    fields = line.replace(";", " ").split()
    if len(fields) < 4 or any(field.endswith(",") for field in fields[:3]):
        decimal = len(fields) > 1 and all(parse_number(field) is not None for field in fields[1:])
        if not decimal or fields[0].endswith(","):
            fields = line.replace(";", " ").replace(",", " ").split()
    return [stripped for field in fields if (stripped := field.strip("\"'"))]


def element(field: str) -> str | None:
    """The symbol for a symbol in any case, an atomic number or a label such as C1; else None."""
    if re.fullmatch(r"\d{1,3}(\.0*)?", field, re.ASCII):
        number = int(float(field))
        return ELEMENTS[number] if 0 < number < len(ELEMENTS) else None
    label = _LABEL.fullmatch(field)
    return _SYMBOLS.get(label[1].upper()) if label else None


def resembles_atom(fields: list[str], columns: Columns | None = None) -> bool:
    """Whether a line was meant as an atom, so that a fault in it must not pass as a remark."""
    columns = columns or guess_columns([fields])
    if len(fields) <= columns.element or fields[0].startswith(("#", "!")):
        return False
    position = fields[columns.position : columns.position + 3]
    numbers = sum(parse_number(field) is not None or bool(_OVERFLOW.fullmatch(field)) for field in position)
    return numbers == 3 or (numbers > 0 and element(fields[columns.element]) is not None)


def guess_columns(rows: list[list[str]]) -> Columns:
    """Recognise a running number before the element, or the nuclear charge after it, on every row."""
    if all(len(row) >= 5 for row in rows):
        if all(row[0].isdecimal() and row[1][0].isalpha() and element(row[1]) for row in rows):
            return Columns(1, 2)
        # Charges are written as 6 or 6.0; a coordinate that happens to equal one has more digits.
        if all(re.fullmatch(r"\d+(\.0?)?", row[1]) and element(row[1]) == element(row[0]) for row in rows):
            return Columns(0, 2)
    return Columns()


def parse_atom(fields: list[str], columns: Columns, where: str) -> tuple[str, list[float]]:
    """The symbol and position on a line; `where` starts the message of an InputError."""
    if len(fields) < max(columns.element + 1, columns.position + 3):
        raise InputError(f"{where}: expected an element and three coordinates, found {quote(' '.join(fields))}")
    symbol = element(fields[columns.element])
    if symbol is None:
        raise InputError(
            f"{where}: {quote(fields[columns.element])} is not an element; use a symbol or an atomic number"
        )
    position = []
    for field in fields[columns.position : columns.position + 3]:
        value = parse_number(field)
        if value is None:
            raise InputError(f"{where}: coordinate {quote(field)} is not a finite number; correct it")
        if abs(value) > MAX_COORDINATE:
            raise InputError(f"{where}: coordinate {quote(field)} is too large; give angstrom")
        position.append(value)
    return symbol, position


def quote(text: str) -> str:
    """A user's text, short enough and safe for a one-line message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
