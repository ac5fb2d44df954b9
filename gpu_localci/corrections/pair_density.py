"""The two-particle density between geminal pairs and occupied orbitals, as a product plus a cumulant.

G[p, q, i, j] = D[p, i] D[q, j] - D[p, j] D[q, i] / 2 + C[p, q, i, j], and C vanishes unless all four orbitals are
open. So nothing of the size of G is held for the closed shells of a large molecule. Symbols are those of
docs/basis-set-corrections.md.
"""

import numpy as np
from scipy import linalg

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import transform_axis
from gpu_localci.backend.operations import Array
from gpu_localci.corrections.density_set import Density
from gpu_localci.corrections.integrals import Factors
from gpu_localci.corrections.spaces import Spaces

DIRECT, EXCHANGED = 3 / 8, 1 / 8
"""The fixed amplitudes that meet the cusp conditions (Ten-no 2004)."""


def with_cusp(pairs: Array) -> Array:
    """T on the first two axes."""
    return DIRECT * pairs + EXCHANGED * pairs.swapaxes(0, 1)


def spin_adapted(pairs: Array) -> Array:
    """X[p, q] - X[q, p] / 2, which is what the product part of G takes of X."""
    return pairs - 0.5 * pairs.swapaxes(0, 1)


def dot(left: Array, right: Array) -> Array:
    """The sum over all elements of a product, which stays on the device."""
    return left.ravel() @ right.ravel()


class PairDensity:
    """The geminal orbitals p, closed ones first, are turned so that D is diagonal among them.

    Attributes:
        orbitals: (i, p), on the host.
        dressed: D[i, p].
        open: The open orbitals among the i.
        mixed: The open orbitals among the p.
        cumulant: C[p, q, i, j] over those.
    """

    def __init__(
        self, density: Density, geminals: np.ndarray, spaces: Spaces, fock: np.ndarray, backend: Backend
    ) -> None:
        self._backend, to_device = backend, backend.to_device
        closed, g = (np.flatnonzero(np.isin(kind, geminals)) for kind in (density.closed, density.open))
        o, turn = np.arange(len(density.open)), np.linalg.eigh(density.one[np.ix_(g, g)])[1]
        inner = spaces.natural[g].T @ turn
        self.orbitals = linalg.block_diag(np.eye(spaces.closed)[:, closed], inner)
        self.open, self.mixed = slice(spaces.closed, spaces.occupied), slice(len(closed), None)
        dressed = spaces.occupations[:, None] * self.orbitals
        self.dressed, self._numbers = to_device(dressed), to_device(np.einsum("ip,ip->p", dressed, self.orbitals))

        def cumulant(*indices: np.ndarray) -> Array:
            block = to_device(np.ascontiguousarray(density.cumulant(*indices)))
            for axis, index in enumerate(indices):
                block = transform_axis(block, axis, to_device(turn if index is g else spaces.natural))
            return block

        self.cumulant = cumulant(g, g, o, o)
        self._crossed, self._parallel = cumulant(o, g, g, o), cumulant(o, g, o, g)
        occupied_fock = fock[: spaces.occupied, : spaces.occupied] @ self.orbitals
        self._dressed_fock = to_device(dressed.T @ occupied_fock)
        half = transform_axis(self.cumulant, 2, to_device(inner))
        self._among = transform_axis(half, 3, to_device(inner))
        self._with_fock = transform_axis(half, 3, to_device(np.ascontiguousarray(occupied_fock[self.open])))

    def apply(self, pairs: Array) -> Array:
        """sum_rs G[p, q, r, s] X[r, s, K, L]."""
        t, n = self.mixed, self._numbers
        result = spin_adapted(pairs)
        result *= (n[:, None] * n)[:, :, None, None]
        result[t, t] += self._backend.contract("pqrs,rskl->pqkl", self._among, pairs[t, t])
        return result

    def apply_with_fock(self, pairs: Array) -> Array:
        """sum_pq X[p, q, K, L] H[p, q, r, s]."""

        def one_sided(x: Array) -> Array:
            t, contract = self.mixed, self._backend.contract
            result = contract("qs,rqkl->rskl", self._dressed_fock, spin_adapted(x)) * self._numbers[:, None, None, None]
            result[t] += contract("pqrs,pqkl->rskl", self._with_fock, x[t, t])
            return result

        return 0.5 * (one_sided(pairs) + one_sided(pairs.swapaxes(0, 1)).swapaxes(0, 1))

    def trace(self, first: Factors, second: Factors, cusps: int) -> Array:
        """sum (T^cusps G)[p, q, i, j] (pi|kernel|qj), from the factors [m, p, i] of each electron."""
        contract, xp, t = self._backend.contract, self._backend.xp, self.mixed
        direct, exchange, cumulant, total = 1.0, -0.5, self.cumulant, 0.0
        for _ in range(cusps):
            direct, exchange = DIRECT * direct + EXCHANGED * exchange, DIRECT * exchange + EXCHANGED * direct
            cumulant = with_cusp(cumulant)
        for left, right in ((first.fit, second.dual), (first.dual, second.fit)):
            x, y = (transform_axis(factor, 2, self.dressed) for factor in (left, right))
            total += direct * dot(xp.einsum("mpp->m", x), xp.einsum("mpp->m", y)) + exchange * dot(x, y.swapaxes(1, 2))
            total += dot(cumulant, contract("mpi,mqj->pqij", left[:, t, self.open], right[:, t, self.open]))
        return total

    def delta(self, with_fock: Array, pairs: Array) -> Array:
        """The term Delta, from sum_K R[p, q, a, K] F[K, i] and R[r, s, a, j] with i and j open."""
        contract, t = self._backend.contract, self.mixed
        # Each D of the term is diagonal, which leaves one geminal index p that need not be open.
        a, a_swapped = (x[:, t] * self._numbers[:, None, None, None] for x in (with_fock, with_fock.swapaxes(0, 1)))
        b, b_swapped = pairs[:, t], pairs.swapaxes(0, 1)[:, t]
        crossed, crossed_swapped = (contract("pqai,isqj->psaj", x, self._crossed) for x in (a, a_swapped))
        parallel = contract("pqai,isjq->psaj", a_swapped, self._parallel)
        return dot(crossed - 0.5 * crossed_swapped, b) - 0.5 * dot(crossed + parallel, b_swapped)
