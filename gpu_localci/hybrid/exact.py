"""Exact integrals for the hybrid methods, transformed in one index only.

The store is H[mu >= nu, x, sigma] = (mu nu|x sigma), halved where mu = nu. Taking each density to the atomic
orbitals and its operator back costs N^3, so the other three quarters of the transformation are never done.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import transform_symmetric, triangle_weights, unpack_symmetric
from gpu_localci.backend.operations import Array, packed_size
from gpu_localci.hybrid.integrals import HybridIntegrals, Stacks
from gpu_localci.hybrid.spaces import Spaces
from gpu_localci.integrals.exact import BATCH, expand_rows


def _workers(backend: Backend) -> int:
    return getattr(backend, "threads", 1)


class QuarterIntegrals(HybridIntegrals):
    """`triangle` is the host array of (mu nu|la si) with eightfold symmetry."""

    description = "exact integrals"

    @staticmethod
    def size(spaces: Spaces, backend: Backend) -> int:
        """Elements held on the back end at the peak."""
        nao = len(spaces.orbitals)
        pairs = packed_size(nao, 0)
        return pairs * spaces.leading * nao + _workers(backend) * (2 * nao**3 + 8 * min(BATCH, pairs**2))

    def __init__(self, triangle: np.ndarray, spaces: Spaces, backend: Backend) -> None:
        super().__init__(spaces, backend)
        self._triangle, self._nao = triangle, len(spaces.orbitals)
        self._orbitals = backend.to_device(np.ascontiguousarray(spaces.orbitals))
        self._weights = triangle_weights(self._nao)
        # Takes a row of packed integrals to the plain value, halved on the diagonal.
        self._halving = backend.to_device(self._weights / 2)
        pairs, step = len(self._weights), max(1, BATCH // 4 // len(self._weights))
        self._batches = [slice(start, min(start + step, pairs)) for start in range(0, pairs, step)]
        self._store = backend.xp.empty((pairs, spaces.leading, self._nao))
        leading = backend.to_device(np.ascontiguousarray(spaces.orbitals[:, : spaces.leading].T))

        def transform(rows: slice) -> None:
            squares = unpack_symmetric(backend, self._packed_rows(rows), self._nao)
            self._store[rows] = (leading @ squares) * self._halving[rows, None, None]

        backend.for_each(transform, self._batches)

    def _packed_rows(self, rows: slice) -> Array:
        return self.backend.to_device(expand_rows(self._triangle, self._weights, rows.start, rows.stop))

    def _summed(self, add: Callable[..., None], items: Sequence[Any], *shapes: tuple[int, ...]) -> list[Array]:
        """Arrays that `add(item, *arrays)` has added every item to. Each thread has fixed items and its own arrays."""
        count = _workers(self.backend)
        partial = [[self.backend.xp.zeros(shape) for shape in shapes] for _ in range(count)]

        def work(thread: int) -> None:
            for item in items[thread::count]:
                add(item, *partial[thread])

        self.backend.for_each(work, range(count))
        return [sum(parts[1:], parts[0]) for parts in zip(*partial, strict=True)]

    def _slab(self, k: int) -> Array:
        """(mu nu|k sigma) as [mu, nu, sigma]."""
        nao, index = self._nao, np.arange(self._nao)
        high, low = np.maximum.outer(index, index).ravel(), np.minimum.outer(index, index).ravel()
        rows = self.backend.to_device((high * (high + 1) // 2 + low) * self.spaces.leading + k)
        slab = self.backend.xp.take(self._store.reshape(-1, nao), rows, axis=0)
        slab[:: nao + 1] *= 2.0
        return slab.reshape(nao, nao, nao)

    def _with_hole(self, slab: Array) -> Array:
        """(l nu|k c) as [l, nu, c]."""
        nao, o = self._nao, self.spaces.occupied
        half = self._orbitals[:, :o].T @ slab.reshape(nao, nao * nao)
        return (half.reshape(o * nao, nao) @ self._orbitals[:, o:]).reshape(o, nao, self.spaces.virtual)

    def exchange(self) -> Array:
        o, v = self.spaces.occupied, self.spaces.virtual
        result = self.backend.xp.empty((o, o, v, v))

        def fill(j: int) -> None:
            result[:, j] = self._orbitals[:, o:].T @ self._with_hole(self._slab(j))

        self.backend.for_each(fill, range(o))
        return result

    def diagonals(self, orbitals: np.ndarray) -> tuple[Array, Array]:
        backend, total = self.backend, self.spaces.total
        coefficients = self.spaces.orbitals @ orbitals
        on_device, (mu, nu) = backend.to_device(coefficients), np.tril_indices(self._nao)

        def add(rows: slice, coulomb: Array, exchange: Array) -> None:
            squares = unpack_symmetric(backend, transform_symmetric(backend, self._packed_rows(rows), on_device), total)
            left = backend.to_device(coefficients[mu[rows]]) * self._halving[rows, None]
            right = backend.to_device(coefficients[nu[rows]])
            coulomb += (left * right).T @ backend.xp.ascontiguousarray(squares.diagonal(0, 1, 2))
            exchange += backend.xp.einsum("rpq,rp,rq->pq", squares, left, right)

        coulomb, exchange = self._summed(add, self._batches, (total, total), (total, total))
        return coulomb + coulomb.T, exchange + exchange.T

    def one_particle_terms(self, opposite: Array, same: Array) -> tuple[Array, Array]:
        nao, o, v = self._nao, self.spaces.occupied, self.spaces.virtual
        virtuals = self._orbitals[:, o:]

        def add(k: int, holes: Array, particles: Array) -> None:
            slab, u = self._slab(k), opposite[:, k] + same[:, k]
            holes += (virtuals @ u @ virtuals.T).reshape(o, nao * nao) @ slab.reshape(nao, nao * nao).T
            particles += self.backend.contract("lac,lnc->an", u, self._with_hole(slab))

        holes, particles = self._summed(add, range(o), (o, nao), (v, nao))
        return holes @ self._orbitals, particles @ self._orbitals

    def operators(self, densities: Stacks) -> Stacks:
        xp, nao, x, orbitals = self.backend.xp, self._nao, self.spaces.leading, self._orbitals
        counts = [len(stack) for stack in densities]
        by_row = (densities.coulomb @ orbitals.T).reshape(counts[0], x * nao)
        crossed = xp.ascontiguousarray((densities.exchange @ orbitals.T).transpose(0, 2, 1))
        pairs = xp.ascontiguousarray((orbitals @ densities.pair @ orbitals.T).transpose(1, 2, 0))

        def add(mu: int, coulomb: Array, exchange: Array, pair: Array) -> None:
            # The rows nu <= mu are read from memory once, and serve as (mu nu| and as (nu mu|.
            n, start = mu + 1, mu * (mu + 1) // 2
            block = self._store[start : start + n]
            flat = block.reshape(n * x, nao)
            coulomb[mu, :n] = block.reshape(n, x * nao) @ by_row.T
            exchange[mu] += crossed[:, :n].reshape(counts[1], n * x) @ flat
            exchange[:n] += crossed[:, mu] @ block
            if counts[2]:
                pair[mu] += (block @ pairs[:n]).sum(axis=0)
                pair[:n] += (flat @ pairs[mu]).reshape(n, x, counts[2])

        shapes = (nao, nao, counts[0]), (nao, counts[1], nao), (nao, x, counts[2])
        coulomb, exchange, pair = self._summed(add, range(nao), *shapes)
        coulomb = xp.ascontiguousarray(coulomb.transpose(2, 0, 1) + coulomb.transpose(2, 1, 0))
        return Stacks(
            orbitals.T @ coulomb @ orbitals,
            orbitals.T @ exchange.transpose(1, 0, 2) @ orbitals,
            orbitals.T @ xp.ascontiguousarray(pair.transpose(2, 0, 1)),
        )
