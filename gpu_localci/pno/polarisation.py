"""First-order amplitudes that move an inactive electron to a virtual orbital while the active space changes state.

    Y[i, a, r] = -sum_tu W[i, a, t, u] X[t, u, r] / (e_a - e_i)

W is 2 (ia|tu) - (ti|ua) for a singlet change and (ti|ua) for a triplet one, and X X^T is the covariance of t+ u
in the reference state. An uncontracted CI also holds the product of any two such excitations, however far apart.
No first-order pair sees these products, yet two open-shell fragments owe them 0.1% of their correlation energy.
"""

import numpy as np

from gpu_localci.backend.operations import Array
from gpu_localci.integrals.active_field import ActiveField
from gpu_localci.pno.first_order import SMALLEST_GAP


def polarisation_amplitudes(field: ActiveField, covariances: list[np.ndarray], energies: np.ndarray) -> Array:
    """Y on the back end, from the singlet and triplet covariances over (u, t), and all orbitals' Fock energies."""
    backend, count, internals = field.backend, len(field.coulomb), field.internals
    inactive = internals - count
    coulomb, exchange = (matrices[:, :, :inactive, internals:] for matrices in (field.coulomb, field.exchange))
    parts = []
    for covariance, weights in zip(covariances, (2 * coulomb - exchange, exchange), strict=True):
        variances, modes = np.linalg.eigh(covariance)
        roots = (modes * np.sqrt(variances.clip(0))).reshape(count, count, count**2)
        parts.append(backend.contract("tuia,utr->iar", weights, backend.to_device(roots)))
    gaps = (energies[internals:] - energies[:inactive, None]).clip(SMALLEST_GAP)
    return backend.xp.concatenate(parts, axis=2) / backend.to_device(gaps[:, :, None])
