"""Starting orbitals for open shells that must choose a side as a bond breaks."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from pyscf import scf
from scipy.linalg import expm

from gpu_localci.reference.bond_orbitals import atom_rows, atomic_orbitals
from gpu_localci.reference.bonds import Bond

SHARED = 0.7
"""The least coupling of a three-electron bond's two orbitals by Q_A - Q_B. Between equal atoms it is 1."""


def settle_open_shells(mf: scf.hf.SCF, orbitals: np.ndarray, bonds: Sequence[Bond]) -> np.ndarray:
    """The `orbitals`, in the order inactive, bonding, open, with each shared open shell where it costs least.

    A three-electron bond, of which O2 has two, ends as a lone pair on one atom and an open shell on the other.
    The symmetric solution is a saddle point or a higher minimum, which no optimiser leaves by itself.
    """
    mol = mf.mol
    alpha, beta = mol.nelec
    inactive, single = slice(beta - sum(bond.pairs for bond in bonds)), slice(beta, alpha)
    if not mol.spin or not inactive.stop:
        return orbitals
    occupations = (np.arange(orbitals.shape[1])[:, None] < mol.nelec).sum(axis=1, dtype=float)

    def turned(angles: np.ndarray) -> np.ndarray:
        generator = np.zeros((orbitals.shape[1],) * 2)
        generator[inactive, single] = angles
        return orbitals @ expm(generator - generator.T)

    for bond in bonds:
        local = atomic_orbitals(mol).T @ mol.intor("int1e_ovlp") @ orbitals
        first, second = (local[atom_rows(mol, atom)] for atom in (bond.first, bond.second))
        left, couplings, right = np.linalg.svd((first.T @ first - second.T @ second)[inactive, single])
        if count := int(np.count_nonzero(couplings > SHARED)):
            sides = [np.zeros(count), *map(np.array, product((np.pi / 4, -np.pi / 4), repeat=count))]
            choices = [turned(left[:, :count] * angles @ right[:count]) for angles in sides]
            orbitals = min(choices, key=lambda choice: mf.energy_tot(mf.make_rdm1(choice, occupations)))
    # A slight mixing lets one that is spread over more atoms find its side too.
    return turned(0.1 * np.random.default_rng(0).standard_normal((inactive.stop, mol.spin)) / np.sqrt(inactive.stop))
