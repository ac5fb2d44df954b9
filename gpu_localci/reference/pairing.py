"""Electron pairs in a complete active space, for perfect-pairing and restricted-CI references."""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.optimize import linear_sum_assignment

DEGENERATE = 1e-4
"""Natural occupations closer than this do not define their orbitals at a CASSCF's usual convergence."""


class Pairing(NamedTuple):
    """`rotation` takes the active orbitals to natural ones, which `occupations` and `pairs` refer to."""

    rotation: np.ndarray
    occupations: np.ndarray
    pairs: list[tuple[int, int]]

    def misfit(self, density: np.ndarray) -> float:
        """The largest deviation of a pair's electron count from two, or of another orbital's from its own."""
        excess = np.diag(self.rotation.T @ density @ self.rotation) - self.occupations
        for strong, weak in self.pairs:
            excess[strong], excess[weak] = excess[strong] + excess[weak], 0.0
        return float(np.abs(excess).max(initial=0.0))


def _natural_orbitals(density: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Natural orbitals by falling occupation, and their degenerate sets, kept close to the given orbitals."""
    values, vectors = linalg.eigh(-density)
    sets = np.split(np.arange(len(values)), np.flatnonzero(np.diff(values) > DEGENERATE) + 1)
    for members in sets:
        closest = np.sort(linalg.qr(vectors[:, members].T, pivoting=True)[2][: len(members)])
        vectors[:, members] = vectors[:, members] @ linalg.polar(vectors[np.ix_(closest, members)].T)[0]
    return vectors, sets


def pair_orbitals(density: np.ndarray, eri: np.ndarray, electrons: int, spin: int) -> Pairing:
    """Pair strongly with weakly occupied natural orbitals so that the exchange integrals (sw|sw) are largest.

    The `spin` (doubled) orbitals between them in occupation are open shells. Orbitals left without a
    partner stay doubly occupied or empty.
    """
    count, strong = len(density), (electrons - spin) // 2
    occupations = np.array([2] * strong + [1] * spin + [0] * (count - strong - spin))
    if not strong or strong + spin == count:
        return Pairing(_natural_orbitals(density)[0] if count else density, occupations, [])
    rotation, sets = _natural_orbitals(density)
    weak = np.arange(strong + spin, count)
    exchange = np.einsum("tuvw,ts,vs->suw", eri, rotation[:, :strong], rotation[:, :strong], optimize=True)
    # Degenerate weak orbitals, such as pi*, may be turned any way: turn them towards their partners.
    for members in sets:
        free, waiting = np.intersect1d(members, weak), list(range(strong))
        while len(free) > 1 and waiting:
            spectra = {s: linalg.eigh(rotation[:, free].T @ exchange[s] @ rotation[:, free]) for s in waiting}
            partner = max(waiting, key=lambda s: spectra[s][0][-1])
            rotation[:, free] = rotation[:, free] @ spectra[partner][1][:, ::-1]
            waiting.remove(partner)
            free = free[1:]
    integrals = np.einsum("suw,uk,wk->sk", exchange, rotation[:, weak], rotation[:, weak])
    rows, columns = linear_sum_assignment(integrals, maximize=True)
    return Pairing(rotation, occupations, list(zip(rows.tolist(), weak[columns].tolist(), strict=True)))
