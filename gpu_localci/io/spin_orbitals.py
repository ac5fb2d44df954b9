"""Orbitals that a file stores for each spin, made into one set."""

from collections.abc import Sequence

import numpy as np
from pyscf import gto
from scipy import linalg

from gpu_localci.errors import InputError
from gpu_localci.io.occupations import Request
from gpu_localci.io.orthonormal import check_orthonormal, orthonormalise
from gpu_localci.report import Report

RESTRICTED = 1e-7
"""A natural occupation this close to a whole number shows rounding, and not spin polarisation."""


def spin_free(
    mol: gto.Mole,
    sets: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]],
    request: Request,
    name: str,
    allowance: float,
    report: Report,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Orbitals, occupations, energies and the doubled spin, from the first three of those for alpha and beta.

    Many programs write RHF and ROHF orbitals twice. True UHF ones give their natural orbitals, if `cas` asks.
    """
    (alpha, up, energies), (beta, down, _) = sets
    if not up.any() or max(up.max(), down.max()) > 1.05:
        raise InputError(f"{name}: the alpha and beta occupations must lie between 0 and 1, with some alpha ones 1")
    overlap, spin = mol.intor_symmetric("int1e_ovlp"), abs(round(float(up.sum() - down.sum())))
    for orbitals in (alpha, beta):
        check_orthonormal(orbitals, overlap, name, allowance)
    shared = alpha.T @ overlap @ beta
    density = np.diag(up) + (shared * down) @ shared.T
    whole = np.abs(density - np.diag(density.diagonal().round())).max() < allowance
    if whole and abs(density.trace().round() - up.sum() - down.sum()) < 0.01:
        return alpha, density.diagonal().round(), energies, spin

    weighted = np.hstack([orthonormalise([c[:, n > 0]], overlap) * np.sqrt(n[n > 0]) for c, n, _ in sets])
    numbers, vectors = linalg.eigh(weighted.T @ overlap @ weighted)
    kept = np.flatnonzero(numbers > 10 * RESTRICTED)[::-1]
    natural, numbers = weighted @ vectors[:, kept] / np.sqrt(numbers[kept]), numbers[kept]
    if np.abs(numbers - numbers.round()).max() < RESTRICTED:
        numbers = numbers.round()
    elif request.cas is None or request.active is not None:
        raise InputError(
            f"{name} has different orbitals for the two spins; use an ROHF or CASSCF file, "
            "or give cas to work in the natural orbitals of this one"
        )
    report.line("  the alpha and beta orbitals differ, so their natural orbitals are used")
    return natural, numbers, np.zeros(len(numbers)), spin
