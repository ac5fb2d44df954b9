"""From the PAO domains of holes to an orthonormal virtual basis for each pair."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array
from gpu_localci.locality.choices import Table
from gpu_localci.locality.truncation import ALL_VIRTUALS, WEAK, Truncation

NOISE = 1e-10
"""Of the largest overlap eigenvalue. Below it a direction is set by the reference's convergence, and is never held."""


def without_domains(strong: np.ndarray, virtual_energies: np.ndarray, backend: Backend) -> Truncation:
    """Give all virtuals to each pair of the Boolean (holes, holes) matrix `strong`."""
    n_virtual = len(virtual_energies)
    return Truncation(
        pair_basis=np.where(strong, ALL_VIRTUALS, WEAK),
        bases=[backend.xp.eye(n_virtual)],
        energies=[backend.to_device(np.array(virtual_energies, dtype=float))],
        domain_sizes=[n_virtual],
    )


def with_domains(
    strong: np.ndarray,
    hole_domains: np.ndarray,
    paos: np.ndarray,
    virtual_energies: np.ndarray,
    *,
    overlap_threshold: float,
    ranks: Table,
    backend: Backend,
) -> Truncation:
    """Give each strong pair the span of the PAOs in the domain of either hole.

    Args:
        strong: Boolean, (holes, holes).
        hole_domains: Boolean, (holes, PAOs).
        paos: Normalised PAOs, (virtuals, PAOs), which together span the virtuals.
        virtual_energies: The Fock matrix's diagonal, (virtuals,), in hartree.
        overlap_threshold: The smallest overlap eigenvalue that is kept.
        ranks: Decides how many functions the domain of a pair keeps.
        backend: Where the linear algebra runs and the bases stay.
    """
    result = without_domains(strong, virtual_energies, backend)
    device_paos, fock = backend.to_device(paos), result.energies[ALL_VIRTUALS]
    # Seeded with the full domain, which must not lose virtuals to the threshold in a near-dependent AO basis.
    indices = {np.ones(paos.shape[1], dtype=bool).tobytes(): ALL_VIRTUALS}
    for i, j in np.argwhere(np.tril(strong)):
        domain = hole_domains[i] | hole_domains[j]
        key = domain.tobytes()
        if key not in indices:
            members = backend.to_device(np.flatnonzero(domain))
            basis = orthonormalize(device_paos[:, members], overlap_threshold, backend, partial(ranks, (i, j)))
            if basis.shape[1] == len(virtual_energies):
                indices[key] = ALL_VIRTUALS
            else:
                indices[key] = len(result.bases)
                energies, basis = diagonalize_fock(basis, fock, backend)
                result.bases.append(basis)
                result.energies.append(energies)
                result.domain_sizes.append(int(domain.sum()))
        result.pair_basis[i, j] = result.pair_basis[j, i] = indices[key]
    return result


def canonical_domain(paos: Array, fock: Array, threshold: float, backend: Backend) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors of diag(fock) in the span of the (virtuals, n) `paos`."""
    return diagonalize_fock(orthonormalize(paos, threshold, backend), fock, backend)


def orthonormalize(vectors: Array, threshold: float, backend: Backend, count: Callable[[int], int] = int) -> Array:
    """Canonical orthogonalisation, P U s^-1/2 with P^T P = U s U^T: (virtuals, PAOs) -> (virtuals, d).

    `count` takes the number of eigenvalues s that reach `threshold`, and gives the number to keep.
    """

    def surplus(values: np.ndarray) -> int:
        wanted = count(int(np.count_nonzero(values >= threshold)))
        return len(values) - min(wanted, int(np.count_nonzero(values >= min(threshold, NOISE * values[-1] or 1.0))))

    if vectors.size == 0:
        return vectors[:, :0]
    if vectors.shape[1] > len(vectors):
        # P P^T has the same eigenvalues, and is the smaller matrix.
        values, rotation = backend.xp.linalg.eigh(vectors @ vectors.T)
        return rotation[:, surplus(backend.to_host(values)) :]
    values, rotation = backend.xp.linalg.eigh(vectors.T @ vectors)
    dropped = surplus(backend.to_host(values))
    basis = vectors @ (rotation[:, dropped:] / backend.xp.sqrt(values[dropped:]))
    # Small eigenvalues magnify rounding errors by up to 1 / threshold. Each Newton-Schulz step squares them.
    for _ in range(2):
        basis = 1.5 * basis - 0.5 * (basis @ (basis.T @ basis))
    return basis


def diagonalize_fock(basis: Array, fock: Array, backend: Backend) -> tuple[Array, Array]:
    """Eigenvalues (d,) and eigenvectors (virtuals, d) of diag(fock) in the span of `basis`."""
    if basis.shape[1] == 0:
        return backend.xp.zeros(0), basis
    energies, rotation = backend.xp.linalg.eigh(basis.T @ (fock[:, None] * basis))
    return energies, basis @ rotation
