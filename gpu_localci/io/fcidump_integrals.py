"""The integrals of an FCIDUMP file, read in blocks so that its text is never held whole."""

import warnings
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import psutil

from gpu_localci.errors import InputError, InsufficientMemoryError
from gpu_localci.io.atom_line import quote
from gpu_localci.io.fcidump_header import Header, parse_header
from gpu_localci.io.text import parse_count, parse_number, stream_blocks

DISAGREEMENT = 1e-6
"""Two lines for one integral may differ by this much, in hartree."""


@dataclass(frozen=True, eq=False)
class Integrals:
    """The constant, h[p, q], and (pq|rs) packed with eightfold symmetry, in hartree."""

    header: Header
    constant: float
    one_electron: np.ndarray
    two_electron: np.ndarray


def packed_index(i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """The position of (i, j) or (j, i) in a lower triangle."""
    high = np.maximum(i, j)
    return high * (high + 1) // 2 + np.minimum(i, j)


def parse_fcidump(path: str | Path) -> Integrals:
    """Lines "value i j k l" give (ij|kl); with k = l = 0, h[i, j]; and with all four zero, the constant."""
    name, blocks = str(path), stream_blocks(path)
    _, opening = next(blocks, (1, []))
    header = parse_header(opening, name)
    pairs = header.orbitals * (header.orbitals + 1) // 2
    size = pairs * (pairs + 1) // 2
    if 8 * size > psutil.virtual_memory().available:
        raise InsufficientMemoryError(
            f"the integrals of the {header.orbitals} orbitals in {name} need {8e-9 * size:.1f} GB; write fewer orbitals"
        )
    # One array, so that one rule covers repeated lines: two-electron integrals, one-electron ones, the constant.
    store, reader = np.zeros(size + pairs + 1), _Rows(name, header.orbitals)
    has_constant = False
    for first, lines in chain([(header.length + 1, opening[header.length :])], blocks):
        numbers, values, indices = reader.parse(first, lines)
        i, j, k, l = indices.T - 1  # noqa: E741
        left = packed_index(i, j)
        places = np.where(k >= 0, packed_index(left, packed_index(k, l)), size + np.where(i >= 0, left, pairs))
        kept = (j >= 0) | (i < 0)  # The rest are orbital energies.
        numbers, values, places = numbers[kept], values[kept], places[kept]
        before = store[places]
        store[places] = values
        clash = np.maximum(np.abs(store[places] - values), np.abs(before - values) * (before != 0)) > DISAGREEMENT
        if clash.any():
            raise InputError(
                f"{name}, line {numbers[clash][0]}: this integral has another value elsewhere in the file; "
                "only real, spin-restricted integrals in chemists' notation are supported"
            )
        has_constant |= bool((places == size + pairs).any())
    if not has_constant or not store[size:-1].any():
        raise InputError(
            f"{name} lacks its one-electron integrals or its constant, the line 'value 0 0 0 0'; "
            "it is probably cut short, so write it again"
        )
    one_electron = store[size + packed_index(*np.indices((header.orbitals,) * 2))]
    return Integrals(header, float(store[-1]), one_electron, store[:size])


class _Rows:
    """Parses successive blocks. Text may follow the integrals; among them it is more likely a damaged line."""

    def __init__(self, name: str, orbitals: int) -> None:
        self._name, self._orbitals = name, orbitals
        self._remark: str | None = None

    def parse(self, first: int, lines: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The line numbers, values, and indices (lines, 4) of a block."""
        table = None if self._remark else _regular(lines)
        numbers, table = (first + np.arange(len(lines)), table) if table is not None else self._by_line(first, lines)
        values, indices = table[:, 0], table[:, 1:]
        used = indices > 0
        valid = (np.abs(values) < 1e10) & ((indices >= 0) & (indices <= self._orbitals)).all(axis=1)
        valid &= (indices == indices.round()).all(axis=1)
        valid &= (used[:, :-1] >= used[:, 1:]).all(axis=1) & (used[:, 2] == used[:, 3])
        if not valid.all():
            number = numbers[~valid][0]
            raise self._fault(number, lines[number - first])
        return numbers, values, indices.astype(np.int64)

    def _by_line(self, first: int, lines: list[str]) -> tuple[np.ndarray, np.ndarray]:
        numbers, rows = [], []
        for number, line in enumerate(lines, first):
            fields = line.replace(";", " ").split()
            if len(fields) < 5 or fields[0].endswith(","):
                fields = line.replace(",", " ").split()
            if not fields or line[0] in "#!":
                continue
            row = [parse_number(fields[0]), *map(parse_count, fields[1:5])]
            extra = len(fields) > 5 and fields[5][0] not in "#!"
            if len(row) == 5 and None not in row and not extra:
                if self._remark:
                    raise InputError(self._remark)
                numbers.append(number)
                rows.append(row)
            elif row[0] is not None or (len(row) == 5 and None not in row[1:]):
                raise self._fault(number, line)
            else:
                self._remark = self._remark or str(self._fault(number, line))
        return np.array(numbers, dtype=int), np.array(rows, dtype=float).reshape(-1, 5)

    def _fault(self, number: int, line: str) -> InputError:
        return InputError(
            f"{self._name}, line {number}: expected a real integral and four orbital numbers up to "
            f"{self._orbitals}, found {quote(' '.join(line.split()))}"
        )


def _regular(lines: list[str]) -> np.ndarray | None:
    """The table, by NumPy's far faster parser, if every line is five plain numbers."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about blocks without data
        try:
            table = np.loadtxt([line.replace("D", "E") for line in lines], comments=None, ndmin=2)
        except ValueError:
            return None
    return table if table.shape == (len(lines), 5) else None
