"""The index ranges of the corrections, in one orthonormal basis: closed, open, empty and CABS orbitals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyscf import gto
from scipy import linalg

from gpu_localci.corrections.density_set import DensitySet

LINEAR_DEPENDENCE = 1e-8
"""A normalised function with a smaller squared norm outside the others adds nothing."""


@dataclass(frozen=True, eq=False)
class Spaces:
    """Host arrays. The basis K is ordered as closed, open (natural orbitals), empty, CABS.

    Attributes:
        mol, union: The orbital basis set (OBS), and that followed by the functions for the CABS.
        basis: (functions of `union`, K).
        orbitals: The size of the OBS.
        closed: The number of closed orbitals.
        occupations: Of the closed and open orbitals, which together are the occupied ones i.
        natural: (given open orbital, natural one).
    """

    mol: gto.Mole
    union: gto.Mole
    basis: np.ndarray
    orbitals: int
    closed: int
    occupations: np.ndarray
    natural: np.ndarray

    @property
    def size(self) -> int:
        return self.basis.shape[1]

    @property
    def occupied(self) -> int:
        return len(self.occupations)

    @cached_property
    def occupied_ao(self) -> np.ndarray:
        """(functions of `mol`, i)."""
        return np.ascontiguousarray(self.basis[: self.mol.nao, : self.occupied])

    def core_hamiltonian(self) -> np.ndarray:
        return self.basis.T @ (self.union.intor("int1e_kin") + self.union.intor("int1e_nuc")) @ self.basis


def _complement(taken: np.ndarray, functions: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the part of the columns `functions` outside the orthonormal columns `taken`."""
    functions = functions / np.sqrt(np.einsum("mn,mn->n", functions, overlap @ functions))
    # The first pass magnifies rounding errors, which the second removes.
    for _ in range(2):
        functions = functions - taken @ (taken.T @ (overlap @ functions))
        values, vectors = np.linalg.eigh(functions.T @ overlap @ functions)
        kept = values > LINEAR_DEPENDENCE
        functions = functions @ (vectors[:, kept] / np.sqrt(values[kept]))
    return functions


def build_spaces(state: DensitySet, cabs: gto.Mole) -> Spaces:
    """Complete the occupied orbitals to the OBS, and that by CABS+ (Valeev 2004) with spherical functions."""
    mol, density = state.mol, state.density
    union = gto.conc_mol(mol, cabs)
    overlap = union.intor("int1e_ovlp")
    occupied = np.vstack([state.mo_coeff[:, density.occupied], np.zeros((cabs.nao, len(density.occupied)))])
    values, vectors = linalg.eigh(occupied.T @ overlap @ occupied)
    occupied = occupied @ (vectors / np.sqrt(values)) @ vectors.T
    numbers, natural = np.linalg.eigh(density.one)
    closed = len(density.closed)
    occupied[:, closed:] = occupied[:, closed:] @ natural

    own, others = np.hsplit(np.eye(union.nao), [mol.nao])
    orbitals = np.hstack([occupied, _complement(occupied, own, overlap)])
    others = others @ cabs.cart2sph_coeff() if mol.cart else others
    basis = np.hstack([orbitals, _complement(orbitals, others, overlap)])
    return Spaces(
        mol, union, basis, orbitals.shape[1], closed, np.concatenate([np.full(closed, 2.0), numbers]), natural
    )
