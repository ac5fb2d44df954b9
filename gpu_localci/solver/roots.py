"""Which roots are wanted: their start vectors, and how they are picked from the subspace."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.optimize import linear_sum_assignment

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array
from gpu_localci.solver.preconditioner import Preconditioner
from gpu_localci.solver.subspace import Subspace

OUTSIDE_WEIGHT = 0.02
"""Added to g when roots are compared, so that even at g = 0 an intruder's trace of the reference is no overlap."""

DEGENERATE = 1e-9
"""Roots closer than this, in hartree, have no direction of their own."""

LOW_STATES = 400
"""The preconditioner's lowest states, which random start vectors are made of."""


@dataclass(frozen=True, eq=False)
class Roots:
    """`wanted` roots, started from reference states. Any further ones are *guards*: roots that are iterated only
    until they are clearly above the wanted ones.

    Attributes:
        positions: Where the reference CSFs lie in the vector.
        states: (states, reference CSFs).
        offsets: The states' energies above the eigenproblem's origin, in hartree.
        followed: Each root is the one that overlaps most with its state, whose energy is its E_ref.
        random: The number of further roots that start from random vectors, and so have a part in every symmetry.
    """

    positions: np.ndarray
    states: np.ndarray
    offsets: np.ndarray
    wanted: int = 1
    followed: bool = False
    random: int = 0

    @property
    def tracked(self) -> int:
        return len(self.states) + self.random

    def start_vectors(self, preconditioner: Preconditioner, backend: Backend) -> Iterator[Array]:
        def vector_of(positions: np.ndarray, values: np.ndarray) -> Array:
            vector = backend.xp.zeros(len(preconditioner.diagonal))
            vector[backend.to_device(positions)] = backend.to_device(np.ascontiguousarray(values))
            return vector

        for state in self.states:
            yield vector_of(self.positions, state)
        if self.random:
            energies = backend.to_host(preconditioner.diagonal)
            low = np.sort(np.argpartition(energies, min(LOW_STATES, len(energies)) - 1)[:LOW_STATES])
            for noise in np.random.default_rng(0).standard_normal((self.random, len(low))):
                yield preconditioner.in_csfs(vector_of(low, noise / (energies[low] - energies.min() + 0.1) ** 2))

    def selector(self, backend: Backend) -> Callable[[Subspace, np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """A function from the subspace and the roots' last energies above the origin to their new ones, and to
        their coefficients as columns."""
        if not self.followed:
            return self._lowest
        positions, states = backend.to_device(self.positions), backend.to_device(np.ascontiguousarray(self.states.T))
        return lambda space, levels: self._following(
            space, levels, backend.to_host(space.vectors[: len(space), positions] @ states).T
        )

    def _lowest(self, space: Subspace, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        energies, vectors = linalg.eigh(space.hamiltonian)
        return energies[: self.tracked], vectors[:, : self.tracked]

    def _following(self, space: Subspace, levels: np.ndarray, overlaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pairs = [
            _followed_root(space, overlaps, number, offset, level - offset)
            for number, (offset, level) in enumerate(zip(self.offsets, levels, strict=True))
        ]
        return self.offsets + [energy for energy, _ in pairs], np.column_stack([vector for _, vector in pairs])


def _followed_root(
    space: Subspace, references: np.ndarray, number: int, offset: float, energy: float
) -> tuple[float, np.ndarray]:
    """The root of (H - offset) c = E G c that belongs to the state `references[number]`.

    Overlaps are measured in the metric: in a large molecule the plain one falls below that of other roots.
    G may be singular, so E is iterated in the ordinary problem of H + E (1 - G); this converges quadratically.
    """
    hamiltonian = space.hamiltonian - offset * np.eye(len(space))
    for _ in range(100):
        values, vectors = linalg.eigh(hamiltonian - energy * space.metric)
        norms = np.einsum("pn,pq,qn->n", vectors, space.metric, vectors)
        amplitudes = references @ vectors
        overlaps = amplitudes**2 / (norms + OUTSIDE_WEIGHT * (1 - norms))
        if len(references) == 1:
            chosen = (overlaps[0] >= 0.5 * overlaps.max()).argmax()
        else:
            chosen = linear_sum_assignment(overlaps, maximize=True)[1][number]
        vector = vectors[:, chosen]
        if (alike := np.abs(values - values[chosen]) < DEGENERATE).sum() > 1:
            vector = vectors[:, alike] @ amplitudes[number, alike] / linalg.norm(amplitudes[number, alike])
        previous, energy = energy, float(vector @ hamiltonian @ vector / (vector @ space.metric @ vector))
        if abs(energy - previous) < 1e-14:
            break
    return energy, vector
