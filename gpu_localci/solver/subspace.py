"""The eigenproblem (H - E_ref) c = E G c, and a bounded subspace for it that stays on the back end."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array
from gpu_localci.solver.preconditioner import Preconditioner

Sigma = Callable[[Array, Array], None]
"""sigma(c, out) sets out = H c."""

CHUNK = 1 << 16
"""Columns of the subspace rotated at a time when it is collapsed in place."""


@dataclass(frozen=True, eq=False)
class Eigenproblem:
    """`sigma` and `preconditioner` include `origin`, the reference energy. `metric` is G's diagonal, or None for 1.

    With `single_sigma`, a cheaper single-precision H, `sigma` is applied only once to each nearly converged
    vector. Later updates are so small that their rounding errors do not reach the energy.
    """

    sigma: Sigma
    preconditioner: Preconditioner
    origin: float
    metric: Array = None
    single_sigma: Sigma | None = None


class Subspace:
    """Orthonormal vectors V with their images H V, and the small matrices V (H - E_ref) V^T and V G V^T."""

    def __init__(self, problem: Eigenproblem, capacity: int, backend: Backend) -> None:
        self._problem, self._backend = problem, backend
        shape = capacity, len(problem.preconditioner.diagonal)
        self.vectors, self.images = backend.xp.empty(shape), backend.xp.empty(shape)
        self.hamiltonian, self.metric = np.zeros((0, 0)), np.zeros((0, 0))
        self.products = 0

    def __len__(self) -> int:
        return len(self.hamiltonian)

    def combine(self, rows: Array, coefficients: np.ndarray) -> Array:
        return self._backend.to_device(np.ascontiguousarray(coefficients)) @ rows[: len(self)]

    def extend(self, vector: Array, sigma: Sigma) -> bool:
        """Add the part of `vector`, which is overwritten, that is new. False if there is none."""
        count, to_host = len(self), self._backend.to_host
        length = initial = float(vector @ vector) ** 0.5
        for _ in range(2 if count else 0):
            vector -= (self.vectors[:count] @ vector) @ self.vectors[:count]
            before, length = length, float(vector @ vector) ** 0.5
            if length > 0.1 * before:
                break
        if length <= 1e-12 * initial:
            return False
        vector /= length
        self.vectors[count] = vector
        sigma(vector, self.images[count])
        self.products += 1
        basis, metric = self.vectors[: count + 1], self._problem.metric
        row = to_host(basis @ self.images[count]).copy()
        row[-1] -= self._problem.origin
        self.hamiltonian = _bordered(self.hamiltonian, row)
        self.metric = (
            np.eye(count + 1) if metric is None else _bordered(self.metric, to_host(basis @ (metric * vector)))
        )
        return True

    def collapse(self, kept: np.ndarray) -> None:
        """Keep the combinations given by the orthonormal columns of `kept`."""
        rotation = self._backend.to_device(np.ascontiguousarray(kept.T))
        step = max(CHUNK, self.vectors.shape[1] // 16)
        for rows in (self.vectors, self.images) if len(rotation) else ():
            for start in range(0, rows.shape[1], step):
                rows[: len(rotation), start : start + step] = rotation @ rows[: len(self), start : start + step]
        self.hamiltonian, self.metric = kept.T @ self.hamiltonian @ kept, kept.T @ self.metric @ kept


def _bordered(matrix: np.ndarray, row: np.ndarray) -> np.ndarray:
    result = np.pad(matrix, (0, 1))
    result[-1], result[:, -1] = row, row
    return result
