"""Bonds named by their atoms, and the geometry at which they are intact."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from numbers import Integral
from typing import Any

import numpy as np
from pyscf import gto
from scipy.sparse.csgraph import connected_components

from gpu_localci.errors import InputError
from gpu_localci.reference.molecule import covalent_radii, relative_distances

BONDED = 1.35
"""Atoms closer than this multiple of their covalent radii are joined."""

CLASH = 0.75
"""Atoms of different fragments must stay farther apart than this multiple of their covalent radii."""

# Typical lengths of single, double and triple bonds over the sum of single-bond radii.
_LENGTHS = {1: 1.05, 2: 0.92, 3: 0.85}


@dataclass(frozen=True)
class Bond:
    """Two atoms, counted from 0, and the number of electron pairs between them that are active."""

    first: int
    second: int
    pairs: int = 1

    def __str__(self) -> str:
        """As written on the command line, with atoms counted from 1."""
        return f"{self.first + 1}{'-=#'[self.pairs - 1]}{self.second + 1}"


def named_bonds(mol: gto.Mole, bonds: Any) -> tuple[Bond, ...]:
    """Checked bonds from what Python users write: a list of (atom, atom, pairs), or (atom, atom) for one pair."""
    named = []
    for entry in bonds if np.iterable(bonds) and not isinstance(bonds, str) else [bonds]:
        numbers = astuple(entry) if isinstance(entry, Bond) else tuple(entry) if np.iterable(entry) else ()
        if len(numbers) not in (2, 3) or not all(isinstance(n, Integral) and not isinstance(n, bool) for n in numbers):
            raise InputError(f"{entry!r} is not a bond; write a list of (atom, atom, pairs), such as [(0, 1, 1)]")
        if not all(0 <= atom < mol.natm for atom in numbers[:2]):
            raise InputError(f"bond {entry!r} names an atom that does not exist; count from 0 to {mol.natm - 1}")
        named.append(Bond(*map(int, numbers)))
    with counted_from_zero():
        check_bonds(mol, named)
    return tuple(named)


@contextmanager
def counted_from_zero() -> Iterator[None]:
    """Tell Python users, whose atoms count from 0, that a message about atoms counts them as a viewer does."""
    try:
        yield
    except InputError as error:
        text = str(error).replace(", which are counted from 1", "").replace(" (counted from 1)", "")
        if not re.search(r"\b(atoms?|bond) \d", text) or "from 0" in text:
            raise
        raise InputError(f"{text} (this message counts atoms from 1, and Python arguments from 0)") from None


def active_space_size(mol: gto.Mole, bonds: Sequence[Bond]) -> tuple[int, int]:
    """Electrons and orbitals: two of each for every pair, and one of each for every open shell."""
    size = 2 * sum(bond.pairs for bond in bonds) + mol.spin
    return size, size


def check_bonds(mol: gto.Mole, bonds: Sequence[Bond]) -> None:
    """Raise InputError for bonds that the molecule cannot have, whatever its geometry."""
    seen = set()
    for bond in bonds:
        if bond.pairs not in _LENGTHS:
            raise InputError(f"a bond has 1, 2 or 3 electron pairs, not {bond.pairs}")
        atoms = frozenset((bond.first, bond.second))
        if not all(0 <= atom < mol.natm for atom in atoms):
            raise InputError(f"bond {bond} names an atom that does not exist; count from 1 to {mol.natm}")
        if len(atoms) == 1:
            raise InputError(f"bond {bond} joins an atom to itself; name two atoms")
        if atoms in seen:
            raise InputError(f"bond {bond} is named twice; name it once, as 2=3 if it is a double bond")
        seen.add(atoms)
    pairs = sum(bond.pairs for bond in bonds)
    available = min(mol.nelec[1], mol.nao - mol.nelec[0])
    if pairs > available:
        raise InputError(
            f"the bonds need {pairs} electron pairs, but this multiplicity and basis leave {available}; "
            "name fewer bonds (open shells are always active)"
        )


def intact_molecule(mol: gto.Mole, bonds: Sequence[Bond]) -> gto.Mole:
    """The molecule with its fragments moved rigidly together until the bonds have normal lengths.

    Returns `mol` itself if no bond is stretched. A bond within a ring cannot be closed, and stays.
    """
    xyz = mol.atom_coords(unit="angstrom")
    radius = covalent_radii(mol)
    joined = relative_distances(mol, xyz) < BONDED
    for bond in bonds:
        joined[bond.first, bond.second] = joined[bond.second, bond.first] = False
    count, fragment = connected_components(joined, directed=False)

    # Each bond asks for one difference of fragment shifts. Cycles of bonds make it a least-squares fit.
    incidence, wanted = np.zeros((len(bonds), count)), np.zeros((len(bonds), 3))
    for row, bond in enumerate(bonds):
        vector = xyz[bond.second] - xyz[bond.first]
        length = np.linalg.norm(vector)
        normal = _LENGTHS[bond.pairs] * (radius[bond.first] + radius[bond.second])
        if fragment[bond.first] != fragment[bond.second]:
            incidence[row, fragment[[bond.first, bond.second]]] = -1, 1
            if length > 1.25 * normal:
                wanted[row] = vector * (normal / length - 1)
    if not wanted.any():
        return mol
    moved = xyz + np.linalg.lstsq(incidence, wanted, rcond=None)[0][fragment]

    ratio = relative_distances(mol, moved)
    ratio[fragment[:, None] == fragment] = np.inf
    for bond in bonds:
        ratio[bond.first, bond.second] = ratio[bond.second, bond.first] = np.inf
    if ratio.min() < CLASH:
        i, j = np.unravel_index(ratio.argmin(), ratio.shape)
        raise InputError(
            f"closing {', '.join(map(str, bonds))} would push atom {i + 1} into atom {j + 1}, so these atoms "
            "do not face each other; check the atom numbers (counted from 1), or use --cas"
        )
    return mol.set_geom_(moved, unit="angstrom", inplace=False)
