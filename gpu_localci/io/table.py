"""A table of numbers as spreadsheets and people save it: any common separator, titles, notes and decimal commas."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path
from statistics import mode

import numpy as np

from gpu_localci.errors import InputError
from gpu_localci.io.text import parse_number, read_lines
from gpu_localci.io.unit_names import ENERGIES, LENGTHS, unit_named

SEPARATORS = ";", "\t", "|", ",", " "
MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "none", "null", "-", "--", "\u2014"})
COMMENT = "#!%"

_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_NUMBER_LIKE = re.compile(r"[-+.,;|'\s]*\d[-+\d.,;|'\seEdD]*")


@dataclass(frozen=True, eq=False)
class Table:
    """The columns that hold numbers.

    Attributes:
        headings: By column, with a row of units below it joined on; empty where there is none.
        values: (rows, columns), with NaN in empty cells.
        lines: The line of each row, from 1.
        preamble: The text above the headings.
    """

    headings: list[str]
    values: np.ndarray
    lines: list[int]
    preamble: str


def read_table(path: str | Path) -> Table:
    """Raise InputError, naming the line, for anything that could be read in more than one way."""
    lines = read_lines(path)
    sample = [line for line in lines if not _is_comment(line)][:200]
    separator = max(SEPARATORS, key=lambda mark: sum(_fitness(_cells(line, mark)) for line in sample))
    rows = [(number, _cells(line, separator)) for number, line in enumerate(lines, 1) if not _is_comment(line)]
    rows = [(number, cells) for number, cells in rows if any(cells)]
    starts = [index for index, (_, cells) in enumerate(rows) if _is_data(cells)]
    if not starts:
        raise InputError(f"{path} has no rows of numbers; give a distance and an energy on each line")
    # Text below the table is a note, and a copy of the headings within it comes from joining two files.
    while starts[0] and _lacks_first_number(rows[starts[0] - 1][1], len(rows[starts[0]][1])):
        starts.insert(0, starts[0] - 1)
    above = [cells for _, cells in rows[: starts[0]]]
    last = max(index for index, (_, cells) in enumerate(rows) if index in starts[-1:] or _is_damaged(cells))
    data = [(number, cells) for number, cells in rows[starts[0] : last + 1] if cells not in above]
    # An empty last column still has a heading.
    width = max(len(_trimmed(cells)) for _, cells in data)
    if above and width < len(_trimmed(above[-1])) and (separator == "\t" or len(above[-1]) == len(data[0][1])):
        width = len(_trimmed(above[-1]))
    numbered = [cells[0] for _, cells in data[:3]] in (["0", "1", "2"], ["1", "2", "3"])
    headings, preamble = _headings(lines[: data[0][0] - 1], separator, width, numbered)

    grid = [(cells + [""] * width)[:width] for _, cells in data]
    parsed = [[parse_number(cell) for cell in cells] for cells in grid]
    columns = [
        column
        for column in range(width)
        if any(_NUMBER_LIKE.fullmatch(cells[column]) for cells in grid) and not _is_labels(grid, column)
    ]
    for (number, _), cells, values in zip(data, grid, parsed, strict=True):
        for column in columns:
            if values[column] is None and cells[column].lower() not in MISSING:
                raise InputError(
                    f"{path}, line {number}: {cells[column][:40]!r} is not a number; correct it or remove the line, "
                    "and use no thousands separators"
                )
    _check_marks(path, [(number, [cells[c] for c in columns]) for (number, _), cells in zip(data, grid, strict=True)])
    widths = [len(cells) for _, cells in data]
    if separator == "," and width > 3 and all(re.fullmatch(r"-?\d*", cell) for cells in grid for cell in cells):
        raise InputError(f"{path} seems to have commas both in and between its numbers; save it with semicolons")
    if separator in " ," and len(set(widths)) > 1:
        usual = mode(widths)
        number, cells = next(row for row in data if len(row[1]) != usual)
        raise InputError(
            f"{path}, line {number}: {len(cells)} values, but other lines have {usual}; write nan for a gap"
        )
    table = np.array([[values[column] for column in columns] for values in parsed], dtype=float)
    return Table([headings[column] for column in columns], table, [number for number, _ in data], preamble)


def _is_comment(line: str) -> bool:
    return line.startswith(tuple(COMMENT)) and not _SPREADSHEET_ERROR.match(line)


def _cells(line: str, separator: str) -> list[str]:
    line = re.sub(r"\s#\s.*", "", line)
    if separator == " ":
        # A unit in brackets, or after a slash, stays with its heading.
        line = re.sub(r"(?<!\s)\s+(?=[(\[/])|(?<=/)\s+", "", line)
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip().lstrip("'") for cell in cells]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def _numbers(cells: list[str]) -> int:
    return sum(parse_number(cell) is not None for cell in cells)


def _fitness(cells: list[str]) -> int:
    """How well a separator suits a line: it should leave several numbers, and none run together."""
    alike = sum(bool(_NUMBER_LIKE.fullmatch(cell)) for cell in cells)
    return (alike > 1) + (_numbers(cells) == alike > 1)


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    leads = len(cells) > 1 and parse_number(filled[0]) is not None
    return leads or _numbers(filled) >= max(2, len(filled) / 2)


def _is_damaged(cells: list[str]) -> bool:
    """A row of data that was cut short or mistyped, and so must not pass for a note."""
    return sum(bool(_NUMBER_LIKE.fullmatch(cell)) for cell in cells) >= len(_trimmed(cells)) / 2


def _lacks_first_number(cells: list[str], width: int) -> bool:
    """A first row of data whose distance is spoilt, and so must not pass for a title."""
    first = cells[0].lower()
    spoilt = (
        first in MISSING or _SPREADSHEET_ERROR.match(cells[0]) or re.search(r"^[-+]?inf(inity)?$|\d[.,]\d+$", first)
    )
    return bool(spoilt) and len(cells) == width and _numbers(cells[1:]) > 0


def _is_labels(grid: list[list[str]], column: int) -> bool:
    words = [cells[column] for cells in grid if cells[column].lower() not in MISSING]
    return sum(not word.lstrip("+-.,")[:1].isdigit() for word in words) > len(words) / 2


def _headings(lines: list[str], separator: str, width: int, numbered: bool) -> tuple[list[str], str]:
    """From the last lines above the numbers, which may be comments, and the text before those."""
    texts = [line.lstrip(COMMENT + " ") if _is_comment(line) else line for line in lines if re.search(r"\w", line)]
    texts = [text for text in texts if not _is_damaged(_cells(text, separator))]  # rows that were commented out
    found: list[list[str]] = []
    while texts and len(found) < 2:
        cells = _trimmed(_cells(texts[-1], separator))
        if numbered and len(cells) == width - 1 > 1:
            cells.insert(0, "")  # pandas and R leave row numbers without a heading
        # Only a row of units has a second row of headings above it.
        if len(cells) != width or (found and not all(_is_unit(cell) for cell in found[0])):
            break
        found.insert(0, cells)
        texts.pop()
    joined = [" / ".join(filter(None, parts)) for parts in zip(*found, strict=True)]
    return joined or [""] * width, "\n".join(texts)


def _is_unit(cell: str) -> bool:
    return not cell or any(unit_named(cell.strip("()[]"), units) for units in (LENGTHS, ENERGIES))


def _check_marks(path: str | Path, rows: list[tuple[int, list[str]]]) -> None:
    """With both marks in one file, 1,234 could be a thousand times 1.234."""
    comma, point = (next(((n, cell) for n, cells in rows for cell in cells if mark in cell), None) for mark in ",.")
    if comma and point:
        raise InputError(
            f"{path} has {comma[1]} on line {comma[0]} and {point[1]} on line {point[0]}; "
            "use one decimal mark, and no thousands separators"
        )
