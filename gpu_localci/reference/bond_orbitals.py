"""Bonding and antibonding orbitals of named bonds.

In orthonormal atomic orbitals, a pair in a h_A + b h_B adds 2ab h_A h_B^T to the block of the density
matrix between atoms A and B. The singular vectors of that block are therefore the hybrids that form the
bonds, and its singular values are their bond orders. Lone pairs and other bonds hardly enter it.
"""

from collections.abc import Sequence

import numpy as np
from pyscf import gto, lo, scf

from gpu_localci.errors import InputError
from gpu_localci.reference.bonds import Bond
from gpu_localci.report import Report

FULL_BOND = 0.75
"""Bond orders above this are bonds in a Lewis structure; benzene's pi order is 2/3."""

PARTIAL_BOND = 0.55
"""The least order for a second or third pair: above the 1/2 of a three-electron bond."""

POLAR_BOND = 0.3
"""The least order for the first pair. Atoms that are not neighbours stay near 0.1."""


def atomic_orbitals(mol: gto.Mole) -> np.ndarray:
    """Orthonormal meta-Lowdin orbitals (AOs, AOs), each on the atom of the AO with its index."""
    return lo.orth_ao(mol, "meta_lowdin")


def bond_orbitals(mf: scf.hf.SCF, bonds: Sequence[Bond], report: Report) -> np.ndarray:
    """Orbitals (AOs, orbitals) in the order inactive, bonding, open-shell, antibonding, virtual.

    They span the same doubly occupied, open and empty spaces as those of `mf`.
    """
    mol = mf.mol
    local = atomic_orbitals(mol).T @ mf.get_ovlp() @ mf.mo_coeff
    closed, single, empty = (mf.mo_occ == n for n in (2, 1, 0))
    bonding, antibonding = [], []
    for bond in bonds:
        first, second = _hybrids(mol, local, mf.mo_occ, bond, report)
        plus, minus = local[:, closed].T @ (first + second), local[:, empty].T @ (first - second)
        # Of more pairs than were asked for, take those that break first: the highest in energy.
        _, mixing = np.linalg.eigh(plus.T * mf.mo_energy[closed] @ plus)
        chosen = mixing[:, -bond.pairs :]
        bonding.append(plus @ chosen)
        antibonding.append(minus @ chosen)
    strong, inactive = _split(np.hstack(bonding), bonds)
    weak, virtual = _split(np.hstack(antibonding), bonds)
    return np.hstack(
        [
            mf.mo_coeff[:, closed] @ np.hstack([inactive, strong]),
            mf.mo_coeff[:, single],
            mf.mo_coeff[:, empty] @ np.hstack([weak, virtual]),
        ]
    )


def carry_orbitals(orbitals: np.ndarray, source: gto.Mole, target: gto.Mole) -> np.ndarray:
    """Move orbitals with their atoms to another geometry, in which no fragment has turned.

    Their coefficients over orthonormal atomic orbitals are kept, and so is their orthonormality.
    """
    return atomic_orbitals(target) @ (atomic_orbitals(source).T @ source.intor("int1e_ovlp") @ orbitals)


def atom_rows(mol: gto.Mole, atom: int) -> slice:
    """The indices of an atom's AOs."""
    return slice(*mol.aoslice_by_atom()[atom, 2:])


def _hybrids(
    mol: gto.Mole, local: np.ndarray, occupations: np.ndarray, bond: Bond, report: Report
) -> tuple[np.ndarray, np.ndarray]:
    """Hybrids (atomic orbitals, pairs) on either atom, for at least the bond's number of pairs."""
    a, b = atom_rows(mol, bond.first), atom_rows(mol, bond.second)
    left, orders, right = np.linalg.svd(local[a] * occupations @ local[b].T)
    found = max(int(np.count_nonzero(orders > PARTIAL_BOND)), int(orders[0] > POLAR_BOND))
    names = " and ".join(f"{i + 1} ({mol.atom_pure_symbol(i)})" for i in (bond.first, bond.second))
    if not found:
        raise InputError(
            f"atoms {names} are not bonded (bond order {orders[0]:.2f}); check the atom numbers, "
            "which are counted from 1"
        )
    if found < bond.pairs:
        raise InputError(
            f"bond {bond} needs {bond.pairs} electron pairs, but atoms {names} share {found}; "
            f"use {Bond(bond.first, bond.second, found)} (open shells are always active)"
        )
    count = max(bond.pairs, int(np.count_nonzero(orders > FULL_BOND)))
    if count > bond.pairs:
        report.warn(
            f"atoms {names} share {count} electron pairs, and {bond} makes only the weakest {bond.pairs} "
            f"active; to break the bond use {Bond(bond.first, bond.second, min(count, 3))}"
        )
    first, second = np.zeros((2, len(local), count))
    first[a], second[b] = left[:, :count], right[:count].T
    return first, second


def _split(vectors: np.ndarray, bonds: Sequence[Bond]) -> tuple[np.ndarray, np.ndarray]:
    """The orthonormal vectors closest to the given ones, and their orthogonal complement."""
    left, values, right = np.linalg.svd(vectors)
    count = vectors.shape[1]
    # A bond's sum or difference of two hybrids has a squared norm near 2 in its own space.
    if len(values) < count or values[-1] ** 2 < 0.5:
        raise InputError(
            f"{', '.join(map(str, bonds))} lacks an electron pair and an empty orbital for each bond; "
            "name fewer bonds (open shells are always active), or use --cas"
        )
    return left[:, :count] @ right, left[:, count:]
