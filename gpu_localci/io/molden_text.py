"""The sections of a Molden file, as they are written. What the numbers mean is left to `molden_conventions`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path

import numpy as np
from pyscf import gto
from pyscf.data import elements, nist

from gpu_localci.errors import InputError
from gpu_localci.io.atom_line import element, quote
from gpu_localci.io.molden_orbitals import Lines, Orbital, numbers, parse_orbitals, without_remarks
from gpu_localci.io.stored_basis import LETTERS, Atom, Shell
from gpu_localci.io.text import parse_count, parse_number, stream_blocks

SECTION = re.compile(r"\[([^\]]*)\](.*)")
_SPHERICAL = {"5d": {2, 3}, "5d7f": {2, 3}, "5d10f": {2}, "7f": {3}, "9g": {4, 5, 6}}


@dataclass(eq=False)
class MoldenText:
    """`spherical` holds the angular momenta that the file declares as such."""

    name: str
    atoms: list[Atom] = field(default_factory=list)
    shells: list[Shell] = field(default_factory=list)
    orbitals: list[Orbital] = field(default_factory=list)
    spherical: set[int] = field(default_factory=set)
    from_orca: bool = False


def parse_molden(path: str | Path) -> MoldenText:
    """Read the sections that describe orbitals, in any order, and skip the others."""
    text = MoldenText(str(path))
    kept: dict[str, tuple[str, str, list[tuple[int, str]]]] = {}
    for (number, title, rest), group in groupby(_by_section(path), key=lambda item: item[0]):
        lines, where = (line for _, line in group if line), f"{path}, line {number}"
        if title == "mo":
            text.orbitals += parse_orbitals(lines, text.name)
        elif title == "sto":
            raise InputError(f"{where}: Slater functions are not supported; use a Gaussian basis set")
        elif title in ("atoms", "gto", "core", "pseudo"):
            if title in kept:
                raise InputError(f"{where}: a second [{title}] section; keep one calculation in each file")
            kept[title] = where, rest, list(lines)
        else:
            text.spherical |= _SPHERICAL.get(title, set())
            text.from_orca |= any("orca_2mkl" in line for _, line in lines)
    for title, present in (("Atoms", "atoms" in kept), ("GTO", "gto" in kept), ("MO", text.orbitals)):
        if not present:
            raise InputError(f"{path} has no [{title}] section, or an empty one; write a Molden file with orbitals")

    atoms = _atoms(*kept["atoms"], text.name)
    for title in kept.keys() & {"core", "pseudo"}:
        _remove_cores(atoms, kept[title][2], title, text.name)
    shells = _shells(iter(kept["gto"][2]), list(atoms), text.name)
    # Dummy atoms, which have neither charge nor functions, are left out.
    centres = {shell.atom for shell in shells}
    order = {number: at for at, number in enumerate(n for n, atom in atoms.items() if atom.charge or n in centres)}
    text.atoms = [atoms[number] for number in order]
    text.shells = [replace(shell, atom=order[shell.atom]) for shell in shells]
    return text


def _by_section(path: str | Path) -> Iterator[tuple[tuple[int, str, str], tuple[int, str] | None]]:
    """Each line with its number, under its section's line number, title and the text after the title."""
    section = (0, "", "")
    for first, lines in stream_blocks(path):
        for number, line in enumerate(lines, first):
            if line.startswith("[") and (heading := SECTION.match(line)):
                section = (number, heading[1].strip().lower(), heading[2].lower())
                yield section, None
            elif line and line[0] not in "#!":
                yield section, (number, line)


def _atoms(heading: str, unit: str, lines: list[tuple[int, str]], name: str) -> dict[int, Atom]:
    """The atoms by the number that the file gives them."""
    if not re.search(r"ang|a\.?u|bohr", unit):
        raise InputError(f"{heading}: the unit is missing; write [Atoms] AU or [Atoms] Angs")
    atoms = {}
    for number, line in without_remarks(lines, lambda line: len(line.split()) > 3, name):
        fields, where = line.split(), f"{name}, line {number}"
        index, charge = (parse_count(field) for field in fields[1:3])
        if len(fields) < 6 or index is None or charge is None or index in atoms:
            raise InputError(f"{where}: expected a label, a new number, Z and three coordinates, found {quote(line)}")
        position = np.array(numbers(fields[3:6], 3, "three coordinates", where)) / (nist.BOHR if "ang" in unit else 1)
        atoms[index] = Atom(_element(fields[0], charge, where), position.tolist(), charge)
    return atoms


def _element(label: str, charge: int, where: str) -> str:
    """Labels are free, as CA for a carbon, and the charge may lack the core: so both are consulted."""
    by_label, by_charge = element(label), element(str(charge))
    if by_charge and (by_label is None or by_charge == label[0].upper()):
        return by_charge
    if by_label is None and charge == 0:
        return elements.ELEMENTS[1]
    if by_label is None or charge > gto.charge(by_label):
        raise InputError(f"{where}: {quote(label)} cannot have atomic number {charge}; correct one of them")
    return by_label


def _remove_cores(atoms: dict[int, Atom], lines: list[tuple[int, str]], title: str, name: str) -> None:
    """[Core] has lines "atom : core electrons", and [Pseudo] has "label atom remaining charge"."""
    for number, line in without_remarks(lines, lambda line: line[-1].isdigit(), name):
        fields = ["", *line.replace(":", " ").split()][-2:]
        count, index = parse_count(fields[1]), parse_count(fields[0])
        chosen = [n for n, atom in atoms.items() if n == index or (index is None and atom.symbol == element(fields[0]))]
        if count is None or not chosen or count > gto.charge(atoms[chosen[0]].symbol):
            raise InputError(f"{name}, line {number}: expected an atom and a count of electrons, found {quote(line)}")
        for n in chosen:
            atoms[n] = replace(atoms[n], charge=gto.charge(atoms[n].symbol) - count if title == "core" else count)


def _shells(lines: Lines, atoms: list[int], name: str) -> list[Shell]:
    """The shells in the file's order, with the file's atom numbers."""
    shells, atom = [], None
    for number, line in lines:
        fields, where = line.lower().split(), f"{name}, line {number}"
        if fields[0].isdecimal() and len(fields) <= 2:
            if (atom := parse_count(fields[0])) not in atoms:
                raise InputError(f"{where}: [Atoms] has no atom {quote(fields[0])}; correct the number or the list")
            continue
        count = parse_count(fields[1]) if len(fields) > 1 else None
        if atom is None or not count or fields[0] not in (*LETTERS, "sp"):
            raise InputError(f"{where}: expected an atom's number or a shell such as 's 3 1.00', found {quote(line)}")
        rows = []
        for _ in range(count):
            at, row = next(lines, (number, ""))
            expected = f"an exponent and a coefficient for the {count} primitives of line {number}"
            rows.append(numbers(row.split(), 1 + len(fields[0]), expected, f"{name}, line {at}"))
        exponents, *columns = np.array(rows).T
        scale = min(abs((parse_number(fields[2]) if len(fields) > 2 else None) or 1.0), 1e30)
        for letter, coefficients in zip(fields[0], columns, strict=True):
            shells.append(Shell(atom, LETTERS.index(letter), exponents.clip(-1e30, 1e30) * scale**2, coefficients))
            shells[-1].check(where)
    return shells
