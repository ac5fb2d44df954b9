"""Potential curves from a CSV or text file: a column of distances, and one of energies for each state."""

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from io import StringIO
from pathlib import Path

import numpy as np

from gpu_localci.errors import InputError
from gpu_localci.io.output import write_atomically
from gpu_localci.io.table import Table, read_table
from gpu_localci.io.unit_names import ENERGIES, LENGTHS, Unit, split_heading, unit_named, units_mentioned

_DISTANCE = re.compile(r"r|r[_(].*|r\d+|.*(distance|length|separation).*|dist|bond", re.IGNORECASE)
_COUNTER = re.compile(r"|#|i|n|id|no\.?|nr\.?|index|point|step|row|unnamed: 0", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class CurveFile:
    """Curves in angstrom and hartree, whatever the file's units.

    Attributes:
        distances: In the order of the file.
        energies: By heading, or "column 2" and so on; NaN where a cell is empty.
        length_unit, energy_units: What the file was taken to be in.
    """

    distances: np.ndarray
    energies: dict[str, np.ndarray]
    length_unit: str
    energy_units: dict[str, str]


def read_curve(
    path: str | Path,
    *,
    length_unit: str | None = None,
    energy_unit: str | None = None,
    columns: Sequence[str] | None = None,
) -> CurveFile:
    """Read a table with commas, semicolons, tabs or spaces between its columns.

    Args:
        length_unit, energy_unit: By default those of the headings or the title, and else angstrom and hartree.
        columns: The headings of the energies to read, or their numbers from 1. By default all but the distances.
    """
    table = read_table(path)
    counters = [column for column in range(len(table.headings)) if _counts_rows(table, column)]
    distance = _distance_column(table, counters, path)
    if invalid := np.flatnonzero(~(table.values[:, distance] > 0)).tolist():
        raise InputError(
            f"{path}, line {table.lines[invalid[0]]}: the distance is missing or not positive; "
            "put the distances in the first column, or head theirs with r"
        )
    others = [column for column in range(len(table.headings)) if column != distance and column not in counters]
    if not others:
        raise InputError(f"{path} has only one column of numbers; give a distance and an energy on each line")
    split = {column: split_heading(table.headings[column], ENERGIES) for column in others}
    names = {column: split[column][0] or f"column {column + 1}" for column in others}
    if len(set(names.values())) < len(names):
        names = {column: f"{name} ({column + 1})" for column, name in names.items()}
    chosen = others if columns is None else [_column(wanted, names, table, path) for wanted in columns]

    length = _unit(length_unit, [split_heading(table.headings[distance], LENGTHS)[1]], "length", table, path)
    energies, units = {}, {}
    for column in chosen:
        # A unit that is given for one state only is meant for them all.
        stated = [split[column][1]] if split[column][1] else [unit for _, unit in split.values()]
        units[names[column]] = unit = _unit(energy_unit, stated, "energy", table, path)
        energies[names[column]] = table.values[:, column] * ENERGIES[unit].size
    return CurveFile(table.values[:, distance] * LENGTHS[length].size, energies, length, units)


def write_curves(path: str | Path, curves: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> None:
    """Write named (distances, energies), in angstrom and hartree, as one table with gaps."""
    columns = [dict(zip(distances.tolist(), energies.tolist(), strict=True)) for distances, energies in curves.values()]
    writer = csv.writer(text := StringIO(), lineterminator="\n")
    writer.writerow(["r / angstrom", *(f"{name} / hartree" for name in curves)])
    writer.writerows([r, *(column.get(r) for column in columns)] for r in sorted(set().union(*columns)))
    write_atomically(path, text.getvalue())


def _counts_rows(table: Table, column: int) -> bool:
    """Whether a column is a row number, as pandas writes one."""
    if len(table.headings) < 3 or not _COUNTER.fullmatch(table.headings[column]):
        return False
    values = table.values[:, column]
    return bool((values % 1 == 0).all() and values.min() in (0, 1) and (np.diff(np.sort(values)) == 1).all())


def _distance_column(table: Table, counters: list[int], path: str | Path) -> int:
    if counters and not any(table.headings):
        raise InputError(
            f"{path}: column {counters[0] + 1} may hold row numbers or distances; add headings, such as r,E"
        )
    rest = [column for column in range(len(table.headings)) if column not in counters]
    if not rest:
        raise InputError(f"{path} has no column of distances; give a distance and an energy on each line")
    for column in rest:
        heading = table.headings[column]
        if _DISTANCE.fullmatch(split_heading(heading, LENGTHS)[0]) or units_mentioned(heading, LENGTHS):
            return column
    return rest[0]


def _column(wanted: str, names: dict[int, str], table: Table, path: str | Path) -> int:
    for column, name in names.items():
        if str(wanted).strip().lower() in (name.lower(), table.headings[column].lower(), str(column + 1)):
            return column
    raise InputError(f"{path} has no energies headed {wanted!r}; choose from {', '.join(names.values())}")


def _unit(given: str | None, stated: list[str | None], kind: str, table: Table, path: str | Path) -> str:
    """The caller's unit, else that of the headings, else that of the title, else the usual one."""
    known: dict[str, Unit] = LENGTHS if kind == "length" else ENERGIES
    if given is not None:
        if (unit := unit_named(str(given), known)) is None:
            raise InputError(f"unknown {kind} unit {given!r}; choose from {', '.join(known)}")
        return unit
    found = sorted({unit for unit in stated if unit}) or units_mentioned(table.preamble, known)
    if not found and re.search(r"\b(a\.u\.|atomic units)", table.preamble, re.IGNORECASE) and kind == "length":
        found = ["angstrom", "bohr"]  # the title may mean only the energies
    if len(found) > 1:
        raise InputError(
            f"{path} leaves open whether the {kind} unit is {' or '.join(found)}; "
            f"put it in the heading, or give {kind}_unit (--{kind}-unit)"
        )
    return found[0] if found else next(iter(known))
