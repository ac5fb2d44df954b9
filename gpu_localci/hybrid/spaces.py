"""The four orbital spaces of a hybrid method."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gpu_localci.errors import InputError
from gpu_localci.reference.orbitals import Reference


@dataclass(frozen=True, eq=False)
class Spaces:
    """Correlated orbitals in the order restricted occupied, active occupied, active virtual, restricted virtual.

    Attributes:
        orbitals: Coefficients (AOs, orbitals), which diagonalise the Fock matrix within each of the four spaces.
        rotation: The same orbitals in terms of the reference's own correlated ones.
        fock: The Fock matrix in `orbitals`, in hartree.
        e_ref: The energy of the determinant.
    """

    orbitals: np.ndarray
    rotation: np.ndarray
    fock: np.ndarray
    e_ref: float
    occupied: int
    active_occupied: int
    active_virtual: int

    @property
    def total(self) -> int:
        return len(self.fock)

    @property
    def virtual(self) -> int:
        return self.total - self.occupied

    @property
    def restricted_occupied(self) -> int:
        return self.occupied - self.active_occupied

    @property
    def leading(self) -> int:
        """The number of occupied and active orbitals. Every integral that is needed has one of them."""
        return self.occupied + self.active_virtual

    @property
    def window(self) -> slice:
        """The active orbitals among all."""
        return slice(self.restricted_occupied, self.leading)


def build_spaces(reference: Reference, active: np.ndarray | None) -> Spaces:
    """Split the reference's correlated orbitals. Each column of `active` (AOs, any) is occupied or virtual."""
    source, occupied = reference.source, reference.inactive.shape[1]
    closed, core = np.hstack([reference.frozen, reference.inactive]), np.asarray(source.get_hcore())
    fock = core + reference.mean_field_of(closed, np.full(closed.shape[1], 2.0))
    e_ref = float(source.energy_nuc() + np.vdot(closed, (core + fock) @ closed))

    given = np.hstack([reference.inactive, reference.virtual])
    fock = given.T @ fock @ given
    vectors = np.zeros((len(fock), 0)) if active is None else given.T @ source.get_ovlp() @ active
    is_occupied = (vectors[:occupied] ** 2).sum(axis=0) > (vectors[occupied:] ** 2).sum(axis=0)
    if active is not None and (is_occupied.all() or not is_occupied.any()):
        raise InputError(
            f"no active orbital is {'virtual' if is_occupied.any() else 'occupied'}: name at least one occupied "
            f"and one virtual orbital; the first virtual one is {source.mol.nelectron // 2}"
        )
    holes = _split(vectors[:occupied, is_occupied], fock[:occupied, :occupied])
    particles = _split(vectors[occupied:, ~is_occupied], fock[occupied:, occupied:])
    rotation = linalg.block_diag(np.hstack(holes[::-1]), np.hstack(particles))
    counts = occupied, holes[0].shape[1], particles[0].shape[1]
    return Spaces(given @ rotation, rotation, rotation.T @ fock @ rotation, e_ref, *counts)


def _split(vectors: np.ndarray, fock: np.ndarray) -> list[np.ndarray]:
    """Semicanonical bases for the span of `vectors` and for its complement."""
    basis = np.linalg.qr(vectors, mode="complete")[0]
    return [part @ np.linalg.eigh(part.T @ fock @ part)[1] for part in np.hsplit(basis, [vectors.shape[1]])]
