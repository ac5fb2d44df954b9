"""Mulliken populations, and the atoms on which an orbital sits."""

import numpy as np
from pyscf import gto

POPULATION_TIE = 1e-5
"""Populations closer than this are equal. It lies above the noise of an SCF and of six-digit coordinates."""


def mulliken_populations(mol: gto.Mole, orbitals: np.ndarray) -> np.ndarray:
    """q_iA = sum_{m on A} C_mi (S C)_mi: (AOs, n) -> (n, atoms). Ghost atoms count like any other."""
    terms = orbitals * (mol.intor_symmetric("int1e_ovlp") @ orbitals)
    return np.stack([terms[first:end].sum(axis=0) for first, end in mol.aoslice_by_atom()[:, 2:]], axis=1)


def main_atoms(populations: np.ndarray, threshold: float) -> np.ndarray:
    """Indices of the atoms of largest population, taken until their sum passes `threshold`.

    If it never does, these are all atoms of positive population.
    """
    ranked = np.sort(populations[populations > POPULATION_TIE])[::-1]
    # Symmetry makes two kinds of tie, which noise or the numbering of atoms must not decide. A sum that only
    # equals the threshold has not passed it, and atoms level with the last one taken are taken too.
    last = min(int(np.searchsorted(np.cumsum(ranked), threshold + POPULATION_TIE)), len(ranked) - 1)
    return np.flatnonzero(populations > max(ranked[last] - POPULATION_TIE, POPULATION_TIE))
