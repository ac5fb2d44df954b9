"""The sections [atoms], [basis] and [orbitals] of a density exchange file."""

from collections.abc import Iterator

import numpy as np
from pyscf import gto
from pyscf.data import nist

from gpu_localci.corrections.basis_defaults import symbols
from gpu_localci.errors import InputError
from gpu_localci.io.atom_line import element
from gpu_localci.io.density.sections import Line, Section
from gpu_localci.io.stored_basis import LETTERS, Atom, Shell, stored_molecule
from gpu_localci.io.text import parse_count, parse_number

GHOST = "ghost-"


def _norms(mol: gto.Mole) -> np.ndarray:
    """PySCF does not normalise Cartesian functions to one, and the file does."""
    return np.sqrt(np.diag(mol.intor("int1e_ovlp")))[:, None]


def molecule_lines(mol: gto.Mole, mo_coeff: np.ndarray) -> Iterator[str]:
    """The three sections, with lengths in angstrom."""
    yield "[atoms]"
    for symbol, charge, place in zip(symbols(mol), mol.atom_charges(), mol.atom_coords(unit="angstrom"), strict=True):
        yield f"{GHOST * (not charge)}{symbol:<2}" + "".join(f" {value:20.14f}" for value in place)
    yield "\n[basis]"
    for shell in range(mol.nbas):
        yield f"shell {mol.bas_atom(shell) + 1} {LETTERS[mol.bas_angular(shell)]}"
        for row in np.column_stack([mol.bas_exp(shell), mol.bas_ctr_coeff(shell)]):
            yield "".join(f" {value:22.15e}" for value in row)
    yield "\n[orbitals]\n# orbital, function, coefficient"
    for (orbital, function), value in np.ndenumerate((mo_coeff * _norms(mol)).T):
        if abs(value) > 1e-15:
            yield f"{orbital + 1:4d} {function + 1:4d} {value:22.15e}"


def _atoms(section: Section, unit: float) -> list[Atom]:
    atoms = []
    for line in section.lines:
        name, *rest = line.fields
        symbol, place = element(name.lower().removeprefix(GHOST)), _numbers(rest)
        if symbol is None or len(place) != 3:
            raise line.error("an element and three coordinates")
        atoms.append(
            Atom(symbol, [unit * x for x in place], 0 if name.lower().startswith(GHOST) else gto.charge(symbol))
        )
    if not atoms:
        raise InputError(f"{section.path}: [atoms] is empty; list the atoms")
    return atoms


def _numbers(fields: list[str]) -> list[float]:
    """None at all unless every field is one."""
    values = [value for text in fields if (value := parse_number(text)) is not None]
    return values if len(values) == len(fields) else []


def _shells(section: Section, atoms: int) -> list[Shell]:
    """One for each column of coefficients."""
    groups: list[tuple[Line, list[list[float]]]] = []
    for line in section.lines:
        if line.fields[0].lower() == "shell":
            groups.append((line, []))
        elif not groups or len(row := _numbers(line.fields)) < 2:
            raise line.error("a line such as 'shell 1 s', or below one an exponent and its coefficients")
        elif (rows := groups[-1][1]) and len(row) != len(rows[0]):
            raise line.error(f"{len(rows[0])} numbers, as in the line before")
        else:
            rows.append(row)
    shells = []
    for line, rows in groups:
        atom, letter = (parse_count(line.fields[1]) or 0, line.fields[2].lower()) if len(line.fields) == 3 else (0, "")
        if not 1 <= atom <= atoms or letter not in set(LETTERS) or not rows:
            raise line.error(f"shell, an atom from 1 to {atoms} and one of the letters {LETTERS}, then its primitives")
        exponents, *columns = np.array(rows).T
        for column in columns:
            shells.append(Shell(atom - 1, LETTERS.index(letter), exponents, column))
            shells[-1].check(line.where)
    return shells


def read_molecule(sections: dict[str, Section]) -> tuple[gto.Mole, np.ndarray]:
    """The molecule and its orbitals (AOs, orbitals), in PySCF's order and normalisation."""
    state = sections["state"]
    atoms = _atoms(sections["atoms"], 1 if state.choice("unit", ("angstrom", "bohr")) == "bohr" else 1 / nist.BOHR)
    cart = state.choice("functions", ("spherical", "cartesian")) == "cartesian"
    mol, places = stored_molecule(atoms, _shells(sections["basis"], len(atoms)), cart, state.path)
    mol.charge, mol.spin = int(state.number("charge", whole=True)), int(state.number("multiplicity", whole=True)) - 1
    if not 0 <= mol.spin <= (electrons := mol.atom_charges().sum() - mol.charge) or (electrons - mol.spin) % 2:
        raise InputError(f"{state.path}: {electrons} electrons cannot have multiplicity {mol.spin + 1}; check both")

    (orbital, function), values, lines = sections["orbitals"].tables[2].arrays()
    if (beyond := np.maximum(orbital, function) >= mol.nao).any():
        raise InputError(
            f"{state.path}, line {lines[beyond][0]}: an index exceeds the {mol.nao} functions of [basis]; "
            "check whether they are spherical or Cartesian"
        )
    coefficients = np.zeros((mol.nao, orbital.max(initial=-1) + 1))
    coefficients[function, orbital] = values
    if (repeated := coefficients[function, orbital] != values).any():
        raise InputError(
            f"{state.path}, line {lines[repeated][0]}: a later line gives this coefficient too; remove one"
        )
    return mol, coefficients[np.argsort(np.concatenate([np.arange(mol.nao)[place] for place in places]))] / _norms(mol)
