"""Contractions of the fitted integrals B[mu nu, Q], of which only significant pairs are stored."""

import threading
from dataclasses import dataclass

import numpy as np

from gpu_localci.reference.ao_pairs import AOPairs
from gpu_localci.reference.pair_integrals import PANEL
from gpu_localci.reference.workers import in_order

NEGLIGIBLE = 1e-12
"""Smaller coefficients are zeroed in single precision, where they would make slow subnormal numbers."""


@dataclass(frozen=True, eq=False)
class PairTensor:
    """B in `panels` of shape (pairs, some fitting functions), contracted by `workers` threads.

    The half-transformed integrals of one panel are made for at most `width` orbitals at a time.
    """

    pairs: AOPairs
    panels: list[np.ndarray]
    workers: int
    width: int

    @property
    def naux(self) -> int:
        return sum(panel.shape[1] for panel in self.panels)

    def coulomb(self, densities: np.ndarray) -> np.ndarray:
        """J[mu, nu] = sum (mu nu|la si) D[la, si], for densities (..., AOs, AOs)."""
        folded = np.ascontiguousarray(self.pairs.fold(densities))
        total = np.zeros_like(folded)
        for part in in_order(lambda panel: (folded @ panel) @ panel.T, self.panels, self.workers):
            total += part
        return self.pairs.unpack(total)

    def exchange(self, orbitals: np.ndarray, weights: np.ndarray, *, single: bool = False) -> np.ndarray:
        """K[mu, nu] = sum_i w_i (mu i|nu i), for orbitals (AOs, n) and weights of either sign.

        `single` does the products within each panel in single precision, at twice the speed.
        """
        total = np.zeros((self.pairs.nao,) * 2)
        order = np.argsort(-weights)
        order = order[weights[order] != 0]
        for start in range(0, len(order), self.width):
            chosen = order[start : start + self.width]
            factor = orbitals[:, chosen] * np.sqrt(abs(weights[chosen]))
            if single:
                factor = np.where(abs(factor) > NEGLIGIBLE, factor, 0).astype(np.float32)
            self._add_exchange(total, np.ascontiguousarray(factor), np.count_nonzero(weights[chosen] > 0))
        return total

    def half_transformed(self, orbitals: np.ndarray) -> np.ndarray:
        """B[mu, i, Q] for a few orbitals (AOs, n)."""
        orbitals = np.ascontiguousarray(orbitals)
        result = np.empty((*orbitals.shape, self.naux))

        def fill(number: int) -> None:
            self._transform(self.panels[number], orbitals, result[..., number * PANEL : (number + 1) * PANEL])

        list(in_order(fill, range(len(self.panels)), self.workers))
        return result

    def transformed(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """B[p, q, Q] for two sets of orbitals (AOs, n)."""
        if left.shape[1] < right.shape[1]:
            return self.transformed(right, left).transpose(1, 0, 2)
        right = np.ascontiguousarray(right)
        result = np.empty((left.shape[1], right.shape[1], self.naux))

        def fill(number: int) -> None:
            half = np.empty((*right.shape, self.panels[number].shape[1]))
            self._transform(self.panels[number], right, half)
            result[..., number * PANEL : (number + 1) * PANEL] = np.tensordot(left.T, half, 1)

        list(in_order(fill, range(len(self.panels)), self.workers))
        return result

    def _add_exchange(self, total: np.ndarray, factor: np.ndarray, positive: int | np.integer) -> None:
        """Add the exchange matrix of the first `positive` columns of `factor`, and subtract the others'."""
        scratch = threading.local()

        def part(panel: np.ndarray) -> np.ndarray:
            if not hasattr(scratch, "array"):
                scratch.array = np.empty(factor.size * PANEL, factor.dtype)
            half = scratch.array[: factor.size * panel.shape[1]].reshape(*factor.shape, -1)
            self._transform(panel, factor, half)
            plus, minus = np.hsplit(half.reshape(len(half), -1), [positive * panel.shape[1]])
            # NumPy recognises A A^T and computes only one triangle.
            return plus @ plus.T - minus @ minus.T if minus.size else plus @ plus.T

        for matrix in in_order(part, self.panels, self.workers):
            total += matrix

    def _transform(self, panel: np.ndarray, orbitals: np.ndarray, out: np.ndarray) -> None:
        """out[mu, i, Q] = sum_nu C[nu, i] B[mu nu, Q], in the precision of the orbitals."""
        for functions, partners, numbers in self.pairs.shells:
            coefficients = orbitals.take(partners, axis=0).T
            # One AO at a time, so that the gathered rows are still in the cache when they are multiplied.
            for rows, target in zip(numbers, out[functions], strict=True):
                np.matmul(coefficients, panel.take(rows, axis=0).astype(out.dtype, copy=False), out=target)
