"""[2]_S: the second-order energy of single excitations into the CABS (Kong and Valeev 2010).

(D[i, j] F[A, B] - W[i, j] delta[A, B]) c[j, B] = -w[i, A] and E = c . w, where w = D F in the CABS and 0 elsewhere.
"""

import numpy as np
from scipy import linalg

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import transform_axis
from gpu_localci.backend.operations import Array
from gpu_localci.corrections.density_set import DensitySet
from gpu_localci.corrections.spaces import Spaces
from gpu_localci.errors import InputError
from gpu_localci.report import Report

HAMILTONIANS = ("dyall", "fock")

EMPTY = 1e-8
"""Natural orbitals with a smaller occupation have no electron to excite."""


def check_reference(state: DensitySet, report: Report) -> None:
    """A given density may be a correlated one, for which [2]_S is not meant."""
    reference = state.reference
    cure = "give the CASSCF's as the reference density, or leave the singles out"
    if reference.anchors is not None:
        raise InputError(f"[2]_S needs a complete density, and this one has only its geminal elements: {cure}")
    if state.origin == "given" and len(reference.open) and len(reference.occupied) == state.mol.nao:
        report.warn(f"[2]_S is meant for a CASSCF density, but this one occupies every orbital: {cure}")


class Singles:
    """The correction for the reference of a wave function, whose occupied orbitals are among those of `spaces`.

    Attributes:
        density: The reference's D[i, j] over the occupied orbitals of `spaces`.
    """

    def __init__(self, state: DensitySet, spaces: Spaces, backend: Backend) -> None:
        self._spaces, self._reference, self._backend = spaces, state.reference, backend
        position = {orbital: n for n, orbital in enumerate(state.density.occupied.tolist())}
        given = linalg.block_diag(np.eye(spaces.closed), spaces.natural)
        self._orbitals = given[[position[orbital] for orbital in self._reference.occupied.tolist()]].T.copy()
        self._one = linalg.block_diag(2 * np.eye(len(self._reference.closed)), self._reference.one)
        self.density = self._orbitals @ self._one @ self._orbitals.T

    def _hole_matrix(self, hamiltonian: str, fock: np.ndarray, factors: Array) -> np.ndarray:
        """W, with `fock` over the reference's occupied orbitals."""
        backend, one, t = self._backend, self._one, slice(len(self._reference.closed), None)
        cumulant = self._reference.cumulant(*[np.arange(len(self._reference.open))] * 4)
        if hamiltonian == "fock":
            matrix = 0.5 * one @ fock @ one
            matrix[t, t] -= np.einsum("kl,kilj->ij", fock[t, t], cumulant)
            return matrix
        matrix, orbitals = one @ fock, backend.to_device(self._orbitals)
        if cumulant.size:
            active = transform_axis(factors[:, :, : self._spaces.occupied], 1, orbitals[:, t])
            active = transform_axis(active, 2, orbitals)
            folded = backend.contract("ijkl,mlj->mik", backend.to_device(cumulant), active[:, :, t])
            matrix[t] += backend.to_host(backend.contract("mik,mkn->in", folded, active))
        return 0.5 * (matrix + matrix.T)

    def energy(self, hamiltonian: str, fock: np.ndarray, factors: Array) -> float:
        """In hartree, from the reference's Fock matrix [K, L] and the `coulomb_factors`."""
        spaces, orbitals = self._spaces, self._orbitals
        i, cabs = slice(spaces.occupied), spaces.size - spaces.orbitals
        numbers, natural = linalg.eigh(self._one)
        holes = natural[:, numbers > EMPTY] / np.sqrt(numbers[numbers > EMPTY])
        matrix = self._hole_matrix(hamiltonian, orbitals.T @ fock[i, i] @ orbitals, factors)
        hole_energies, turn = linalg.eigh(holes.T @ matrix @ holes)
        empty = linalg.block_diag(linalg.null_space(orbitals.T), np.eye(spaces.size - spaces.occupied))
        energies, particles = linalg.eigh(empty.T @ fock @ empty)
        couplings = (orbitals @ self._one @ holes @ turn).T @ fock[i, spaces.orbitals :] @ particles[-cabs:]
        gaps = energies - hole_energies[:, None]
        if gaps.min() <= 0:
            raise InputError(
                f"[2]_S is not defined for this state: with the {hamiltonian} Hamiltonian an excitation lowers "
                f"the energy by {-gaps.min():.3f} Eh; take the other one, a larger active space, or no singles"
            )
        return -float(np.sum(couplings**2 / gaps))
