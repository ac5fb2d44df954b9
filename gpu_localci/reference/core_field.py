"""The mean field of the closed shells during an iteration, no more accurate than each step needs.

Exchange is what costs, in proportion to the rank of the density. When only one region of a molecule
relaxes, the change of the density has few large eigenvalues, and only these are contracted. The rest is
not lost: it stays in the difference from the density already contracted, until it matters.
"""

import numpy as np

from gpu_localci.reference.pair_tensor import PairTensor

EPSILON = float(np.finfo(np.float32).eps)

SLACK = 0.1
"""The error allowed in the density, as a share of the orbital gradient of the step before."""


class CoreField:
    """J - K / 2 for a sequence of similar closed-shell densities.

    Attributes:
        missed: The density that the last K leaves out, as a matrix over the last orbitals.
        energy_rounding: A generous estimate of the last energy's error from single precision, in hartree.
    """

    def __init__(self, tensor: PairTensor, overlap: np.ndarray) -> None:
        self._tensor, self._overlap = tensor, overlap
        self._density, self._exchange, self.missed = np.zeros((3, *overlap.shape))
        self._rounding = self.energy_rounding = 0.0
        # The norm of K per unit norm of the density. Heavy atoms raise it, and the rounding errors with it.
        self._strength = 1.0

    def __call__(self, orbitals: np.ndarray, closed: np.ndarray, tolerance: float) -> tuple[np.ndarray, float]:
        """The potential (AOs, AOs) and the two-electron energy, whose error is of second order.

        Args:
            orbitals: The complete orthonormal set, (AOs, orbitals).
            closed: Indices of the doubly occupied ones.
            tolerance: The Frobenius norm of the density that K may miss. 0 gives a fresh build in
                double precision.
        """
        core = orbitals[:, closed]
        density = 2 * core @ core.T
        norm = 2 * len(closed) ** 0.5
        single = EPSILON * self._strength * norm < tolerance
        cost = len(closed) * (1 if single else 2)
        if not (tolerance and self._add_change(orbitals, density, tolerance, cost)):
            self._exchange = self._tensor.exchange(core, np.full(len(closed), 2.0), single=single)
            self._strength = float(np.linalg.norm(core.T @ self._exchange @ core)) / max(norm, 1.0)
            self._density, self._rounding = density, EPSILON * self._strength * norm * single
            self.missed = np.zeros((orbitals.shape[1],) * 2)
        self.energy_rounding = 2 * norm * self._rounding
        coulomb = self._tensor.coulomb(density)
        energy = np.vdot(density, coulomb) / 2 - np.vdot(2 * density - self._density, self._exchange) / 4
        return coulomb - self._exchange / 2, float(energy)

    def _add_change(self, orbitals: np.ndarray, density: np.ndarray, tolerance: float, limit: int) -> bool:
        """Update K from the change of the density, if that is accurate enough with under `limit` columns."""
        dual = self._overlap @ orbitals
        weights, vectors = np.linalg.eigh(dual.T @ (density - self._density) @ dual)
        order = np.argsort(abs(weights))
        dropped, kept = np.split(order, [np.count_nonzero(np.cumsum(weights[order] ** 2) <= tolerance**2)])
        rounding = float(np.hypot(self._rounding, EPSILON * self._strength * np.linalg.norm(weights[kept])))
        if len(kept) >= limit or rounding > tolerance:
            return False
        self.missed = vectors[:, dropped] * weights[dropped] @ vectors[:, dropped].T
        vectors, weights = orbitals @ vectors[:, kept], weights[kept]
        self._exchange = self._exchange + self._tensor.exchange(vectors, weights, single=True)
        self._density = self._density + vectors * weights @ vectors.T
        self._rounding = rounding
        return True
