"""Active-space solvers for several states of one spin, of one irrep or of any."""

from functools import reduce
from math import comb
from operator import xor
from typing import Any

import numpy as np
from pyscf import fci, gto

from gpu_localci.errors import InputError
from gpu_localci.reference.spin_solver import MAX_DENSE, SPIN_PENALTY, spin_basis

OTHER_IRREP = 1e3
"""In hartree: lifts the determinants of other irreps above all states of the right one."""


class DenseStates(fci.direct_spin1.FCISolver):
    """By diagonalisation, which cannot miss a state whose symmetry the start vectors lack."""

    def kernel(
        self, h1e: np.ndarray, eri: np.ndarray, norb: int, nelec: tuple[int, int], *_: Any, **options: Any
    ) -> tuple[Any, Any]:
        """As PySCF's: lists if there are several roots. `orbsym` and `wfnsym` are its numbers of irreps."""
        basis, count = spin_basis(norb, *nelec), options.get("nroots") or self.nroots
        addresses, hamiltonian = self.pspace(h1e, eri, norb, nelec, np=len(basis))
        if self.wfnsym is not None:
            alpha, beta = (
                np.array([reduce(xor, self.orbsym[row], 0) for row in fci.cistring.gen_occslst(range(norb), n)])
                for n in nelec
            )
            hamiltonian += np.diag(OTHER_IRREP * ((alpha[:, None] ^ beta) != self.wfnsym).ravel()[addresses])
        energies, vectors = np.linalg.eigh(basis[addresses].T @ hamiltonian @ basis[addresses])
        if (found := np.count_nonzero(energies < OTHER_IRREP / 2)) < count:
            kind = "spin" if self.wfnsym is None else "spin and irrep"
            raise InputError(
                f"the active space has {found} states of this {kind}, and {count} are wanted; enlarge it with --cas"
            )
        self.converged = True
        states = [(basis @ vector).reshape(comb(norb, nelec[0]), -1) for vector in vectors.T[:count]]
        energies = energies[:count] + options.get("ecore", 0.0)
        return (energies, states) if count > 1 else (energies[0], states[0])

    # PySCF calls this between orbital steps, in place of its own approximate update.
    approx_kernel = kernel


def state_solver(
    mol: gto.Mole, orbitals: int, electrons: tuple[int, int], orbsym: np.ndarray | None, irrep: int | None
) -> fci.direct_spin1.FCISolver:
    """Held to S = (alpha - beta) / 2 and, unless it is None, to an `irrep` of `mol.groupname`, D2h or below."""
    if comb(orbitals, electrons[0]) * comb(orbitals, electrons[1]) <= MAX_DENSE:
        solver = DenseStates(mol)
    else:
        solver = (fci.direct_spin1 if irrep is None else fci.direct_spin1_symm).FCISolver(mol)
        solver.conv_tol, solver.lindep, solver.max_cycle = 1e-12, 1e-16, 200
        spin = (electrons[0] - electrons[1]) / 2
        solver = fci.addons.fix_spin(solver, shift=SPIN_PENALTY, ss=spin * (spin + 1))
    solver.orbsym, solver.wfnsym = orbsym, irrep
    return solver
