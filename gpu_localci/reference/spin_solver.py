"""An active-space solver for the CASSCF that cannot change spin.

At a broken bond all spin couplings are degenerate, and a plain determinant solver drifts among them.
"""

from functools import lru_cache
from math import comb
from typing import Any

import numpy as np
from pyscf import fci, gto

MAX_DENSE = 1225
"""Determinants up to which the Hamiltonian is diagonalised outright: CAS(7,7)."""

SPIN_PENALTY = 0.5
"""In hartree per unit of S^2, for larger spaces."""


class DenseSolver(fci.direct_spin1.FCISolver):
    """The lowest state with S = M_S, by diagonalising H among the eigenvectors of S^2."""

    def kernel(
        self, h1e: np.ndarray, eri: np.ndarray, norb: int, nelec: tuple[int, int], *_: Any, **options: Any
    ) -> tuple[float, np.ndarray]:
        """The energy, and the coefficients (alpha strings, beta strings)."""
        basis = spin_basis(norb, *nelec)
        addresses, hamiltonian = self.pspace(h1e, eri, norb, nelec, np=len(basis))
        energies, vectors = np.linalg.eigh(basis[addresses].T @ hamiltonian @ basis[addresses])
        self.converged = True
        ci = (basis @ vectors[:, 0]).reshape(comb(norb, nelec[0]), -1)
        return energies[0] + options.get("ecore", 0.0), ci

    # PySCF calls this between orbital steps, in place of its own approximate update.
    approx_kernel = kernel


def spin_solver(mol: gto.Mole, orbitals: int, electrons: tuple[int, int]) -> fci.direct_spin1.FCISolver:
    """A solver for (alpha, beta) electrons in the orbitals, held to S = (alpha - beta) / 2."""
    if comb(orbitals, electrons[0]) * comb(orbitals, electrons[1]) <= MAX_DENSE:
        return DenseSolver(mol)
    solver = fci.direct_spin1.FCISolver(mol)
    solver.conv_tol, solver.lindep, solver.max_cycle = 1e-13, 1e-16, 200
    spin = (electrons[0] - electrons[1]) / 2
    return fci.addons.fix_spin(solver, shift=SPIN_PENALTY, ss=spin * (spin + 1))


@lru_cache(maxsize=4)
def spin_basis(orbitals: int, alpha: int, beta: int) -> np.ndarray:
    """Orthonormal states (determinants, states) of the lowest spin that the determinants contain."""
    shape = comb(orbitals, alpha), comb(orbitals, beta)
    square = [
        fci.spin_op.contract_ss(unit.reshape(shape), orbitals, (alpha, beta)).ravel()
        for unit in np.eye(shape[0] * shape[1])
    ]
    values, vectors = np.linalg.eigh(np.array(square))
    return vectors[:, values < values[0] + 1]
