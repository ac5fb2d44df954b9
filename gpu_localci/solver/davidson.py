"""Davidson's method for (H - E_ref) c = E G c, with a bounded subspace that stays on the back end."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array

Sigma = Callable[[Array, Array], None]
"""sigma(c, out) sets out = H c."""

SINGLE_PRECISION_RESIDUAL = 2e-4
"""Single-precision products are accurate to about 1e-5, so the residual means something down to here."""

OUTSIDE_WEIGHT = 0.02
"""Added to g when roots are compared, so that even at g = 0 an intruder's trace of the reference is no overlap."""

CHUNK = 1 << 16
"""Columns of the subspace rotated at a time when it is collapsed in place."""


class Step(NamedTuple):
    """One iteration: the correlation energy and its change in hartree, and the residual norm."""

    number: int
    energy: float
    change: float
    residual: float
    converged: bool


@dataclass(frozen=True, eq=False)
class Eigenproblem:
    """`sigma` and `diagonal` include `origin`, the reference energy. `metric` is G's diagonal, or None for 1.

    With `single_sigma`, a cheaper single-precision H, `sigma` is applied only once: to the nearly converged
    vector. Later updates are so small that their rounding errors do not reach the energy.
    """

    sigma: Sigma
    diagonal: Array
    origin: float
    metric: Array = None
    single_sigma: Sigma | None = None


def vectors_held(max_space: int) -> int:
    """Full-length vectors that a solution takes, the diagonal and the metric included."""
    return 2 * max_space + 4


class Subspace:
    """Orthonormal vectors V with their images H V, and the small matrices V (H - E_ref) V^T and V G V^T."""

    def __init__(self, problem: Eigenproblem, capacity: int, backend: Backend) -> None:
        self._problem, self._backend = problem, backend
        self.vectors = backend.xp.empty((capacity, len(problem.diagonal)))
        self.images = backend.xp.empty((capacity, len(problem.diagonal)))
        self.hamiltonian, self.metric = np.zeros((0, 0)), np.zeros((0, 0))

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


def _ritz_pair(space: Subspace, energy: float, reference: np.ndarray | None) -> tuple[float, np.ndarray]:
    """The lowest root, or with a metric the lowest of those that overlap most with the `reference` state.

    Overlaps are measured in the metric: in a large molecule the plain one falls below that of other roots.
    G may be singular, so E is iterated in the ordinary problem of H + E (1 - G); this converges quadratically.
    """
    if reference is None:
        energies, vectors = linalg.eigh(space.hamiltonian)
        return float(energies[0]), vectors[:, 0]
    for _ in range(100):
        vectors = linalg.eigh(space.hamiltonian - energy * space.metric)[1]
        norms = np.einsum("pn,pq,qn->n", vectors, space.metric, vectors)
        overlaps = (reference @ vectors) ** 2 / (norms + OUTSIDE_WEIGHT * (1 - norms))
        vector = vectors[:, (overlaps >= 0.5 * overlaps.max()).argmax()]
        previous, energy = (energy, float(vector @ space.hamiltonian @ vector / (vector @ space.metric @ vector)))
        if abs(energy - previous) < 1e-14:
            break
    return energy, vector


def davidson(
    problem: Eigenproblem,
    positions: np.ndarray,
    start: np.ndarray,
    backend: Backend,
    *,
    conv_tol: float,
    max_cycle: int,
    max_space: int,
    observe: Callable[[Step], None] = lambda _: None,
) -> tuple[Step, Array]:
    """The last step and its normalised vector, from a reference state with coefficients `start` at `positions`.

    Converged means an energy change below `conv_tol` and a residual norm below its square root.
    """
    space = Subspace(problem, max_space, backend)
    where, reference = backend.to_device(positions), backend.to_device(start)
    update = backend.xp.zeros(len(problem.diagonal))
    update[where] = reference
    rough = problem.single_sigma is not None
    sigma = cheap = problem.single_sigma or problem.sigma
    energy, previous = 0.0, np.zeros(0)
    for number in range(1, max_cycle + 1):
        grew = space.extend(update, sigma)
        sigma = cheap
        overlaps = None if problem.metric is None else backend.to_host(space.vectors[: len(space), where] @ reference)
        last, (energy, coefficients) = energy, _ritz_pair(space, energy, overlaps)
        vector = space.combine(space.vectors, coefficients)
        vector *= problem.origin + (energy if problem.metric is None else energy * problem.metric)
        update = space.combine(space.images, coefficients)
        update -= vector
        residual = float(update @ update) ** 0.5
        settled = abs(energy - last) < conv_tol and number > 1
        converged = not rough and residual < conv_tol**0.5 and (settled or residual < conv_tol)
        step = Step(number, energy, energy - last, residual, converged)
        observe(step)
        if converged or number == max_cycle:
            break
        if rough and (residual < max(SINGLE_PRECISION_RESIDUAL, conv_tol**0.5) or not grew):
            update, rough, sigma, previous = (
                space.combine(space.vectors, coefficients),
                False,
                problem.sigma,
                np.zeros(0),
            )
            space.collapse(np.zeros((len(space), 0)))
            continue
        # If the last update added nothing, the plain residual does: it is orthogonal to the subspace.
        if grew:
            shift = problem.origin + (energy if problem.metric is None else 0.0)
            backend.precondition(update, problem.diagonal, shift)
        if len(space) == max_space:
            # With the previous Ritz vector, a restart loses little of the convergence rate.
            kept = linalg.qr(
                np.column_stack([coefficients, np.pad(previous, (0, len(space) - len(previous)))]), mode="economic"
            )[0]
            space.collapse(kept)
            coefficients = kept.T @ coefficients
        previous = coefficients
    return step, space.combine(space.vectors, coefficients)
