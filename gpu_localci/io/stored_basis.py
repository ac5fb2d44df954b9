"""A PySCF molecule from the atoms and Gaussian shells that a file stores.

Only checked numbers and our own element symbols reach PySCF, which evaluates some text as Python.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.data import nist
from scipy.spatial import KDTree

from gpu_localci.errors import InputError
from gpu_localci.io.atom_line import MAX_COORDINATE
from gpu_localci.reference.molecule import MAX_FUNCTIONS, MIN_DISTANCE

MAX_PRIMITIVES = 64
"""In one shell, and contractions in one shell: the limit of PySCF's integral library."""

LETTERS = "spdfghi"


@dataclass(frozen=True, eq=False)
class Shell:
    """One contraction of normalised primitives on the atom with the given index."""

    atom: int
    momentum: int
    exponents: np.ndarray
    coefficients: np.ndarray

    def size(self, cart: bool) -> int:
        return (self.momentum + 1) * (self.momentum + 2) // 2 if cart else 2 * self.momentum + 1

    def norm(self) -> float:
        """The contracted function's norm, from <a|b> = (2 sqrt(ab) / (a + b))^(l + 3/2)."""
        a, b = self.exponents[:, None], self.exponents
        overlap = (2 * np.sqrt(a * b) / (a + b)) ** (self.momentum + 1.5)
        return float(np.sqrt(max(self.coefficients @ overlap @ self.coefficients, 0.0)))

    def check(self, where: str) -> None:
        """Raise InputError, starting with `where`, unless integrals can be computed over this shell."""
        if not (0 <= self.momentum < len(LETTERS) and 0 < len(self.exponents) <= MAX_PRIMITIVES):
            raise InputError(f"{where}: a shell needs 1 to {MAX_PRIMITIVES} primitives, and a type from s to i")
        if not ((self.exponents > 1e-8) & (self.exponents < 1e13)).all():
            raise InputError(f"{where}: a shell's exponents must lie between 1e-8 and 1e13; correct them")
        if not (np.abs(self.coefficients) < 1e30).all() or self.norm() < 1e-12:
            raise InputError(f"{where}: a shell's contraction coefficients are zero or far too large; correct them")


@dataclass(frozen=True, eq=False)
class Atom:
    """A nucleus at `position`, in bohr. `charge` is 0 for a ghost, and less than Z under a core potential."""

    symbol: str
    position: Sequence[float]
    charge: int
    potential: Any = None


def stored_molecule(
    atoms: Sequence[Atom], shells: Sequence[Shell], cart: bool, name: str
) -> tuple[gto.Mole, list[slice]]:
    """The neutral molecule with normalised contractions, and the AOs that each of `shells` became."""
    _check(atoms, shells, cart, name)
    bases: list[list[Any]] = [[] for _ in atoms]
    places, start = [slice(0)] * len(shells), 0
    # PySCF's order.
    for index in sorted(range(len(shells)), key=lambda index: (shells[index].atom, shells[index].momentum)):
        shell = shells[index]
        _append(bases[shell.atom], shell)
        places[index] = slice(start, start := start + shell.size(cart))

    symbols = [atom.symbol if atom.charge else f"GHOST-{atom.symbol}" for atom in atoms]
    kinds = [(basis, atom.potential) for basis, atom in zip(bases, atoms, strict=True)]
    last = dict(zip(symbols, kinds, strict=True))
    varied = {symbol for symbol, kind in zip(symbols, kinds, strict=True) if kind != last[symbol]}
    labels = [f"{symbol}{number}" if symbol in varied else symbol for number, symbol in enumerate(symbols, 1)]
    mol = gto.M(
        atom=[(label, [float(x) for x in atom.position]) for label, atom in zip(labels, atoms, strict=True)],
        unit="bohr",
        basis=dict(zip(labels, bases, strict=True)),
        ecp={label: atom.potential for label, atom in zip(labels, atoms, strict=True) if atom.potential},
        cart=cart,
        spin=None,
        verbose=0,
        parse_arg=False,
    )
    return mol, places


def _append(basis: list[Any], shell: Shell) -> None:
    """Contractions of the same primitives become one general shell, whose integrals cost far less."""
    exponents, coefficients = shell.exponents.tolist(), (shell.coefficients / shell.norm()).tolist()
    previous: list[Any] = basis[-1] if basis else [None]
    same = previous[0] == shell.momentum and [row[0] for row in previous[1:]] == exponents
    if same and len(previous[1]) <= MAX_PRIMITIVES:
        for row, coefficient in zip(previous[1:], coefficients, strict=True):
            row.append(coefficient)
    else:
        basis.append([shell.momentum, *map(list, zip(exponents, coefficients, strict=True))])


def _check(atoms: Sequence[Atom], shells: Sequence[Shell], cart: bool, name: str) -> None:
    if (functions := sum(shell.size(cart) for shell in shells)) > MAX_FUNCTIONS:
        raise InputError(f"{name} has {functions} basis functions, but the limit is {MAX_FUNCTIONS}")
    if bare := set(range(len(atoms))) - {shell.atom for shell in shells}:
        raise InputError(f"{name}: atom {min(bare) + 1} has no basis functions; write the file again, in full")
    nuclei = [index for index, atom in enumerate(atoms) if atom.charge]
    positions = np.array([atom.position for atom in atoms]) * nist.BOHR
    if not nuclei or not (np.abs(positions) <= MAX_COORDINATE).all():
        raise InputError(f"{name} has no nuclei, or coordinates that are too large; check its atoms")
    if overlapping := KDTree(positions[nuclei]).query_pairs(MIN_DISTANCE):
        i, j = (nuclei[index] + 1 for index in min(overlapping))
        raise InputError(f"{name}: atoms {i} and {j} overlap; check their coordinates and the unit")
