"""Projected atomic orbitals (PAOs): |p> = sum_a |a><a|AO p>, over the correlated virtuals a."""

from dataclasses import dataclass

import numpy as np
from pyscf import gto

from gpu_localci.locality.populations import mulliken_populations

VANISHING = 1e-10
"""An AO with less of its squared norm among the virtuals has no PAO: normalising it would amplify noise."""


@dataclass(frozen=True, eq=False)
class ProjectedOrbitals:
    """PAOs in groups that enter a domain together: single PAOs, or shells.

    Attributes:
        coefficients: (virtuals, PAOs). The mean squared norm in each group is one.
        groups: The group of each PAO, (PAOs,).
        populations: Mean Mulliken populations of each group, (groups, atoms). Rows sum to one.
        functions, atoms: Each PAO's own AO and its atom, (PAOs,).
    """

    coefficients: np.ndarray
    groups: np.ndarray
    populations: np.ndarray
    functions: np.ndarray
    atoms: np.ndarray


def project_atomic_orbitals(mol: gto.Mole, virtual: np.ndarray, *, whole_shells: bool) -> ProjectedOrbitals:
    """The PAOs that do not vanish in the space of the orthonormal orbitals `virtual`, (AOs, virtuals)."""
    overlap = mol.intor_symmetric("int1e_ovlp")
    sizes = _shell_sizes(mol) if whole_shells else np.ones(len(overlap), dtype=int)
    starts = np.cumsum(sizes) - sizes
    coefficients = virtual.T @ overlap
    # Cartesian functions are neither normalised nor orthogonal within a shell. Once they are, rotating the
    # molecule mixes a shell orthogonally, and leaves its mean populations and overlap eigenvalues alone.
    for start, size in zip(starts, sizes, strict=True):
        group = slice(start, start + size)
        values, vectors = np.linalg.eigh(overlap[group, group])
        coefficients[:, group] = coefficients[:, group] @ (vectors / np.sqrt(values)) @ vectors.T
    populations = np.add.reduceat(mulliken_populations(mol, virtual @ coefficients), starts) / sizes[:, None]
    squared_norms = np.add.reduceat(np.sum(coefficients**2, axis=0), starts) / sizes
    kept = squared_norms > VANISHING
    groups = np.repeat(np.arange(kept.sum()), sizes[kept])
    functions = np.flatnonzero(np.repeat(kept, sizes))
    return ProjectedOrbitals(
        coefficients=coefficients[:, functions] / np.sqrt(squared_norms[kept][groups]),
        groups=groups,
        populations=populations[kept] / squared_norms[kept, None],
        functions=functions,
        atoms=np.repeat(np.arange(mol.natm), np.diff(mol.aoslice_by_atom()[:, 2:]).ravel())[functions],
    )


def _shell_sizes(mol: gto.Mole) -> np.ndarray:
    """Number of AOs in each shell, with each radial function of a general contraction as its own shell."""
    contractions = [mol.bas_nctr(shell) for shell in range(mol.nbas)]
    return np.repeat(np.diff(mol.ao_loc_nr()) // contractions, contractions)
