"""Screening of the terms that couple one pair of inactive holes to another."""

import numpy as np

from gpu_localci.locality.choices import LINKS, Choices
from gpu_localci.locality.truncation import HoleLinks


class LinkCollector:
    """Takes (ik|jl) pair by pair, and keeps the links whose first-order energy may pass a threshold.

    That energy is at most |coupling| |T_ij| |T_kl|, with |T| the norm of a pair's amplitudes.
    """

    def __init__(self, fock: np.ndarray, threshold: float, choices: Choices) -> None:
        self._fock, self._threshold, self._choices = fock, threshold, choices
        self._own = [np.zeros(0, dtype=np.int64)]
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
        k, m = np.nonzero(self._norms >= 0)
        kept = self._choose(i * len(bound) + j, k * len(bound) + m, bound[k, m] >= self._threshold)
        k, m = k[kept], m[kept]
        self._holes.append(np.column_stack([np.full(len(k), i), np.full(len(k), j), k, m]))
        self._values.append(np.column_stack([integrals[k, m], integrals[m, k]]))

    def _choose(self, pair: int, others: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Which of the links from `pair` to `others` to keep. A link's code does not depend on the pairs' order."""
        codes = np.maximum(pair, others) * self._fock.size + np.minimum(pair, others)
        self._own.append(codes[own])
        if (held := self._choices.held.get(LINKS)) is None:
            return own
        return held[np.searchsorted(held, codes).clip(max=len(held) - 1)] == codes

    def links(self, fluctuating: np.ndarray) -> HoleLinks:
        self._choices.made[LINKS] = np.sort(np.concatenate(self._own))
        fluctuating = self._choices.array("fluctuating", fluctuating)
        direct, exchange = np.concatenate(self._values).T
        return HoleLinks(np.concatenate(self._holes), direct, exchange, self._fock, fluctuating)
