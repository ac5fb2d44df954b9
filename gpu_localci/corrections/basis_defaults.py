"""The geminal exponent, the complementary auxiliary basis set (CABS) and the fitting sets that go with a basis set.

A basis set is recognised by its exponents, so that one read from a file needs no name.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto
from pyscf.data import elements

from gpu_localci.errors import InputError
from gpu_localci.reference.basis_sets import check_basis

Choice = str | Mapping[str, str] | None
"""A basis set's name, one for each element, or None for the default."""


class Family(NamedTuple):
    """An orbital basis set under its name in PySCF's library. `gamma` is in 1/bohr."""

    name: str
    cardinal: int
    gamma: float
    cabs: str


# Exponents recommended by Peterson, Adler and Werner, J. Chem. Phys. 128, 084102 (2008).
FAMILIES = (
    Family("aug-cc-pvdz", 2, 1.1, "aug-cc-pvdz-optri"),
    Family("aug-cc-pvtz", 3, 1.2, "aug-cc-pvtz-optri"),
    Family("aug-cc-pvqz", 4, 1.4, "aug-cc-pvqz-optri"),
    Family("aug-cc-pv5z", 5, 1.4, "aug-cc-pv5z-optri"),
    Family("cc-pvdz-f12-nz", 2, 0.9, "cc-pvdz-f12-optri"),
    Family("cc-pvtz-f12-nz", 3, 1.0, "cc-pvtz-f12-optri"),
    Family("cc-pvqz-f12-nz", 4, 1.1, "cc-pvqz-f12-optri"),
)
OTHER_GAMMA = 1.0
"""For a basis set without a recommended exponent."""

WIDE_SETS = {"ri": "def2-qzvppd-ri", "jkfit": "def2-universal-jkfit"}
"""For the elements that the correlation-consistent fitting sets lack."""


def symbols(mol: gto.Mole) -> list[str]:
    """The element of each atom; for a ghost, the one whose functions it carries."""
    return [elements._std_symbol_without_ghost(mol.atom_symbol(atom)) for atom in range(mol.natm)]


@cache
def library_shells(name: str, symbol: str) -> list[Any]:
    """An element's shells in a named set, in PySCF's format; none if the set lacks it."""
    try:
        check_basis(name, [symbol])
    except InputError:
        return []
    return list(gto.format_basis({symbol: name})[symbol])


def _cardinal(mol: gto.Mole, atom: int, symbol: str) -> int:
    return max((mol.bas_angular(shell) for shell in mol.atom_shell_ids(atom)), default=0) + (symbol in ("H", "He"))


def _family(mol: gto.Mole, atom: int, symbol: str) -> Family | None:
    ours = sorted({(mol.bas_angular(shell), a) for shell in mol.atom_shell_ids(atom) for a in mol.bas_exp(shell)})
    for family in FAMILIES:
        if family.cardinal == _cardinal(mol, atom, symbol):
            theirs = sorted({(shell[0], row[0]) for shell in library_shells(family.name, symbol) for row in shell[1:]})
            if len(theirs) == len(ours) and np.allclose(theirs, ours, rtol=1e-4):
                return family
    return None


def default_gamma(mol: gto.Mole) -> float:
    """The exponent recommended for the basis set of the heaviest atom, in 1/bohr."""
    names = symbols(mol)
    atom = max(range(mol.natm), key=lambda n: gto.charge(names[n]))
    family = _family(mol, atom, names[atom])
    return family.gamma if family else OTHER_GAMMA


def _chosen(choice: Choice, symbol: str, kind: str) -> str | None:
    name = choice.get(symbol) if isinstance(choice, Mapping) else choice
    if name is not None:
        check_basis(name, [symbol], kind=kind)
    return name


def cabs_names(mol: gto.Mole, choice: Choice) -> list[str]:
    """The CABS of each atom: the one chosen, or the OptRI set of its orbital basis."""
    names = []
    for atom, symbol in enumerate(symbols(mol)):
        if (name := _chosen(choice, symbol, "CABS")) is None:
            if (family := _family(mol, atom, symbol)) is None:
                raise InputError(
                    f"no CABS exists for the basis set on {symbol}: use aug-cc-pVXZ (X = D, T, Q, 5) or cc-pVXZ-F12 "
                    "(X = D, T, Q), or name a large set as cabs (--cabs), such as aug-cc-pvtz-optri"
                )
            if not library_shells(name := family.cabs, symbol):
                raise InputError(
                    f"no CABS exists for {symbol} in {family.name}, since {name} lacks it: "
                    "name a large set as cabs (--cabs), such as def2-qzvppd-ri"
                )
        names.append(name)
    return names


def fitting_names(mol: gto.Mole, choice: Choice, kind: str) -> list[str]:
    """The "ri" or "jkfit" set of each atom. The default is at least one cardinal number above the orbital basis,
    because the products to be fitted hold a CABS function."""
    names = []
    for atom, symbol in enumerate(symbols(mol)):
        if (name := _chosen(choice, symbol, "fitting set")) is None:
            letter = ("tttq5" if kind == "ri" else "qqqq5")[min(_cardinal(mol, atom, symbol), 4)]
            known = [n for n in (f"aug-cc-pv{letter}z-{kind}", WIDE_SETS[kind]) if library_shells(n, symbol)]
            if not known:
                raise InputError(f"no {kind} fitting set is known for {symbol}: name one, or use exact integrals")
            name = known[0]
        names.append(name)
    return names


def on_atoms(mol: gto.Mole, shells: Sequence[list[Any]]) -> gto.Mole:
    """A molecule without nuclei that has the given shells at each atom of `mol`, Cartesian if that is."""
    labels = [f"X{atom}" for atom in range(mol.natm)]
    atoms, basis = list(zip(labels, mol.atom_coords(), strict=True)), dict(zip(labels, shells, strict=True))
    return gto.M(atom=atoms, basis=basis, unit="bohr", cart=mol.cart, verbose=0, parse_arg=False)


def named_set(mol: gto.Mole, names: Sequence[str]) -> gto.Mole:
    """`on_atoms` for one set from the library at each atom."""
    return on_atoms(mol, [library_shells(name, symbol) for name, symbol in zip(names, symbols(mol), strict=True)])
