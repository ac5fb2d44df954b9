"""Coulomb and exchange matrices from any PySCF density-fitting object, through NumPy's BLAS."""

import numpy as np
from pyscf import df, lib

from gpu_localci.reference.screened_df import ScreenedDF

BATCH = 1 << 23
"""Elements in one batch of unpacked integrals."""


def exchange_and_coulomb(
    with_df: df.DF, orbitals: np.ndarray, occupations: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """J = sum_i n_i (mu nu|ii) and K = sum_i n_i (mu i|nu i), in this order, each (AOs, AOs) in hartree.

    Args:
        with_df: A `ScreenedDF`, or any object with PySCF's `loop`.
        orbitals: Shape (AOs, n). They need not be orthonormal.
        occupations: The n_i, of either sign.
    """
    occupations, nao = np.asarray(occupations, dtype=float), len(orbitals)
    if not occupations.any():
        return np.zeros((nao, nao)), np.zeros((nao, nao))
    density = orbitals * occupations @ orbitals.T
    if isinstance(with_df, ScreenedDF):
        return with_df.tensor.coulomb(density), with_df.tensor.exchange(orbitals, occupations)

    folded = lib.pack_tril(2 * density - np.diag(np.diag(density)))
    scaled = (orbitals * np.sqrt(abs(occupations))).T
    factors = [(sign, scaled[sign * occupations > 0]) for sign in (1, -1) if (sign * occupations > 0).any()]
    coulomb, exchange = np.zeros_like(folded), np.zeros((nao, nao))
    size = max(1, BATCH // nao**2)
    scratch = np.empty((size, nao, nao))
    for block in with_df.loop(size):
        coulomb += (block @ folded) @ block
        # PySCF's OpenMP threads would go on spinning while NumPy's work.
        with lib.with_omp_threads(1):
            squares = lib.unpack_tril(block, out=scratch)
        for sign, factor in factors:
            half = (factor @ squares).reshape(-1, nao)
            exchange += sign * (half.T @ half)
    return lib.unpack_tril(coulomb), exchange
