"""Screening of the terms that couple one pair of inactive holes to another."""

import numpy as np

from gpu_localci.locality.truncation import HoleLinks


class LinkCollector:
    """Takes (ik|jl) pair by pair, and keeps the links whose first-order energy may pass a threshold.

    That energy is at most |coupling| |T_ij| |T_kl|, with |T| the norm of a pair's amplitudes.
    """

    def __init__(self, fock: np.ndarray, threshold: float) -> None:
        self._fock, self._threshold = fock, threshold
        self._norms = np.full(fock.shape, -1.0)
        self._holes, self._values = [np.zeros((0, 4), dtype=np.int64)], [np.zeros((0, 2))]

    def add(self, i: int, j: int, integrals: np.ndarray, norm: float) -> None:
        """A strong pair i >= j with its matrix (ik|jl). It is linked to the pairs added before, and itself."""
        self._norms[i, j] = norm
        bound = np.abs(integrals)
        bound[:, j] += np.abs(self._fock[i])
        bound[i, :] += np.abs(self._fock[j])
        bound = np.maximum(bound, bound.T) * norm * self._norms
        bound[i, j] = np.inf
        k, m = np.nonzero((self._norms >= 0) & (bound >= self._threshold))
        self._holes.append(np.column_stack([np.full(len(k), i), np.full(len(k), j), k, m]))
        self._values.append(np.column_stack([integrals[k, m], integrals[m, k]]))

    def links(self, fluctuating: np.ndarray) -> HoleLinks:
        direct, exchange = np.concatenate(self._values).T
        return HoleLinks(np.concatenate(self._holes), direct, exchange, self._fock, fluctuating)
