"""The integrals with two active indices, from fitting functions near the active space."""

import numpy as np

from gpu_localci.backend.dense import pack_last_axes, unpack_symmetric
from gpu_localci.backend.operations import Array
from gpu_localci.integrals.three_index import ThreeIndex, whitened
from gpu_localci.locality.projection import Projector


def active_matrices(source: ThreeIndex, orbitals: np.ndarray, active: slice, atoms: np.ndarray) -> tuple[Array, Array]:
    """(tu|pq) and (tp|uq) as [t, u, p, q] over all columns of the host matrix `orbitals`.

    The active orbitals must vanish outside the Boolean `atoms`. The potential of tu reaches every p and q.
    """
    backend, count, total = source.backend, active.stop - active.start, orbitals.shape[1]
    xp = backend.xp
    if not count:
        return xp.zeros((0, 0, total, total)), xp.zeros((0, 0, total, total))
    local = Projector(source.mol, orbitals, backend).onto(atoms)
    half = source.half_transformed(local[:, active], atoms, atoms)
    whitening = source.whitening(atoms)
    half = whitened(whitening, half.reshape(len(half), -1)).reshape(-1, len(local), count)
    exchange = local.T @ backend.contract("xmt,xnu->tumn", half, half) @ local

    fit = pack_last_axes(backend, backend.contract("xmt,mu->xtu", half, local[:, active]), 0)
    fit = fit if whitening is None else whitening.T @ fit
    potentials = source.potentials(fit, atoms)
    everywhere = backend.to_device(np.ascontiguousarray(orbitals))
    potentials = everywhere.T @ unpack_symmetric(backend, potentials, len(orbitals)) @ everywhere
    coulomb = unpack_symmetric(backend, potentials.transpose(1, 2, 0), count).transpose(2, 3, 0, 1)
    return xp.ascontiguousarray(coulomb), exchange
