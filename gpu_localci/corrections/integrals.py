"""What the corrections ask of their two-electron integrals. Indices are those of `Spaces`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array
from gpu_localci.corrections.geminal import Geminal, Kernel
from gpu_localci.corrections.spaces import Spaces

Request = tuple[Kernel, np.ndarray]
"""A kernel, and a host matrix (K, columns) of the orbitals to pair with the geminal ones."""


class Factors(NamedTuple):
    """Two arrays [m, p, column] such that (A|kernel|B) = sum_m fit[m, A] dual[m, B] + dual[m, A] fit[m, B]."""

    fit: Array
    dual: Array


class Needs(NamedTuple):
    """Numbers of elements: the length of a factor's axis m, what is held while factors are made, and the
    smallest batch of atomic-orbital integrals."""

    rank: int
    working: int
    batch: int


class Integrals(ABC):
    """Computes nothing until asked. `batch` is the number of atomic-orbital integrals to hold at a time."""

    def __init__(self, spaces: Spaces, backend: Backend) -> None:
        self.spaces, self.backend, self.batch = spaces, backend, backend.batch_size

    @abstractmethod
    def needs(self, geminals: int) -> Needs: ...

    @abstractmethod
    def coulomb_factors(self) -> Array:
        """B[m, i, K] with (iK|jL) = sum_m B[m, i, K] B[m, j, L]."""

    @abstractmethod
    def coulomb_matrices(self, factors: Array, densities: Sequence[np.ndarray]) -> list[np.ndarray]:
        """J[K, L] = sum_ij (KL|ij) D[i, j] for each density, on the host. `factors` are the `coulomb_factors`."""

    @abstractmethod
    def geminal_factors(
        self, factors: Array, geminal: Geminal, orbitals: np.ndarray, requests: Sequence[Request]
    ) -> list[Factors]:
        """The factors of each request, for the geminal `orbitals` (i, p). `factors` are the `coulomb_factors`."""
