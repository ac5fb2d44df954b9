"""The generalised Fock matrix over the orbital basis and the CABS."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_localci.backend.dense import transform_axis
from gpu_localci.backend.operations import Array
from gpu_localci.corrections.integrals import Integrals


class MeanField(NamedTuple):
    """Host matrices [K, L] in hartree: F = h + J - Kx, and Kx = sum_ij D[i, j] (Ki|jL) / 2."""

    fock: np.ndarray
    exchange: np.ndarray


def mean_fields(integrals: Integrals, factors: Array, densities: Sequence[np.ndarray]) -> list[MeanField]:
    """The field of each density D[i, j], from one pass over the integrals and their `coulomb_factors`."""
    backend, size = integrals.backend, integrals.spaces.size
    core, fields = integrals.spaces.core_hamiltonian(), []
    step = max(1, integrals.batch // (factors.size // len(factors)))
    for density, coulomb in zip(densities, integrals.coulomb_matrices(factors, densities), strict=True):
        half, exchange = backend.to_device(0.5 * density), backend.xp.zeros((size, size))
        for start in range(0, len(factors), step):
            part = factors[start : start + step]
            exchange += part.reshape(-1, size).T @ transform_axis(part, 1, half).reshape(-1, size)
        exchange = backend.to_host(exchange)
        fields.append(MeanField(core + coulomb - exchange, exchange))
    return fields
