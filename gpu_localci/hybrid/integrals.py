"""What the hybrid methods ask of the two-electron integrals.

Indices: i j k l occupied; a b c d virtual; x occupied or active; p q s any correlated orbital, in `Spaces` order.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array
from gpu_localci.hybrid.spaces import Spaces


class Stacks(NamedTuple):
    """Three stacks of matrices, with the stack's index first: densities, or the operators made from them.

    coulomb:   D[x, s] -> sum (pq|xs) D[x, s]   as [p, q]
    exchange:  D[x, s] -> sum (ps|xq) D[x, s]   as [p, q]
    pair:      D[q, s] -> sum (pq|xs) D[q, s]   as [p, x]
    """

    coulomb: Array
    exchange: Array
    pair: Array


class HybridIntegrals(ABC):
    """No method costs more than N^5, and `operators` costs N^4 for each density."""

    description: str

    def __init__(self, spaces: Spaces, backend: Backend) -> None:
        self.spaces, self.backend = spaces, backend

    @abstractmethod
    def exchange(self) -> Array:
        """(ia|jb) as [i, j, a, b]."""

    @abstractmethod
    def diagonals(self, orbitals: np.ndarray) -> tuple[Array, Array]:
        """(pp|qq) and (pq|pq) over other `orbitals`, which are given in terms of the correlated ones."""

    @abstractmethod
    def one_particle_terms(self, opposite: Array, same: Array) -> tuple[Array, Array]:
        """U[i, p] = sum (pd|kc) u[i, k, d, c] and W[a, q] = sum (kq|lc) u[k, l, a, c], for u = opposite + same."""

    @abstractmethod
    def operators(self, densities: Stacks) -> Stacks:
        """The operators of all the densities, in one pass over the integrals."""
