"""Factorised integrals over orbitals: (pq|rs) = sum_Q B[Q, p, q] B[Q, r, s]."""

from collections.abc import Collection
from itertools import accumulate, pairwise

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import pack_last_axes, unpack_symmetric
from gpu_localci.backend.operations import Array
from gpu_localci.integrals.blocks import Bases, LadderRows, held_ladder_rows, restrict
from gpu_localci.integrals.three_index import BATCH

SMALL_BASIS = 72
"""Up to this size a basis's (ac|bd) is made whole, which takes a quarter of the flops of making it by rows."""


def product(left: Array, right: Array, backend: Backend) -> Array:
    """(pq|rs) from B[Q, p, q] and B[Q, r, s]."""
    return backend.contract("xpq,xrs->pqrs", left, right)


class Factors:
    """B among internal (o) and virtual (v) orbitals, from its packed form over both."""

    def __init__(self, packed: Array, internals: int, virtuals: int, bases: Bases, backend: Backend) -> None:
        o, v, self._bases, self._backend = internals, virtuals, bases, backend
        self.oo, self.ov, self.vv = (backend.xp.empty((len(packed), *shape)) for shape in ((o, o), (o, v), (v, v)))
        step = max(1, BATCH // 4 // max(o + v, 1) ** 2)

        def fill(start: int) -> None:
            rows = slice(start, start + step)
            full = unpack_symmetric(backend, packed[rows], o + v)
            self.oo[rows], self.ov[rows], self.vv[rows] = full[:, :o, :o], full[:, :o, o:], full[:, o:, o:]

        backend.for_each(fill, range(0, len(packed), step))
        self._half: tuple[int, Array] | None = None
        self._known: dict[tuple[int, int], Array] = {}

    def prepare(self, pairs: Collection[tuple[int, int]]) -> None:
        """Keep `virtual` of just these pairs of bases, made in one pass over B.

        One small basis at a time, the pass is limited by memory and runs at less than half the speed.
        """
        backend, xp, (count, virtuals, _) = self._backend, self._backend.xp, self.vv.shape
        self._half, self._known = None, {}
        firsts: dict[int, list[int]] = {}
        for first, second in pairs:
            firsts.setdefault(second, []).append(first)
        if not firsts:
            return
        right = xp.concatenate([self._bases[second] for second in firsts], axis=1)
        parts, start = [], 0
        for second, listed in firsts.items():
            left, size = xp.concatenate([self._bases[first] for first in listed], axis=1), self._bases[second].shape[1]
            parts.append((slice(start, start + size), left, values := xp.empty((count, size, left.shape[1]))))
            edges = accumulate((self._bases[first].shape[1] for first in listed), initial=0)
            self._known |= {(n, second): values[:, :, a:b] for n, (a, b) in zip(listed, pairwise(edges), strict=True)}
            start += size
        step = max(1, backend.batch_size // 8 // max(right.size, virtuals**2, 1))

        def fill(first_row: int) -> None:
            rows = self.vv[first_row : first_row + step]
            half = (rows.reshape(len(rows) * virtuals, virtuals) @ right).reshape(len(rows), *right.shape)
            for columns, left, values in parts:
                values[first_row : first_row + step] = half[:, :, columns].transpose(0, 2, 1) @ left

        backend.for_each(fill, range(0, count, step))

    def mixed(self, internal: np.ndarray, basis: int) -> Array:
        """B[Q, i, a]."""
        return restrict(self.ov, (None, internal, basis), self._bases, self._backend)

    def virtual(self, first: int, second: int) -> Array:
        """B[Q, b, a] with a in the first basis. The costly half is kept while the second stays the same,
        and the result for equal bases while there is room."""
        if (first, second) in self._known:
            return self._known[first, second]
        if self._bases[second] is None:
            return restrict(self.vv, (None, None, first), self._bases, self._backend)
        count, virtuals, _ = self.vv.shape
        if self._half is None or self._half[0] != second:
            self._half = None
            # As [b, Q, a], so that each step is a single product.
            half = self._bases[second].T @ self.vv.reshape(count * virtuals, virtuals).T
            self._half = second, half.reshape(len(half), count, virtuals)
        result = restrict(self._half[1], (None, None, first), self._bases, self._backend)
        result = self._backend.xp.ascontiguousarray(result.transpose(1, 0, 2))
        if first == second:
            if sum(square.size for square in self._known.values()) > self.vv.size // 4:
                self._known = {}
            self._known[first, second] = result
        return result

    def three_virtual(self, internal: np.ndarray, a: int, b: int, c: int) -> Array:
        """(ia|bc). One of b and c is the pair's basis a; the other stays the same for all pairs of a hole."""
        if c == a != b:
            return self.three_virtual(internal, a, c, b).transpose(0, 1, 3, 2)
        return product(self.mixed(internal, a), self.virtual(b, c), self._backend).transpose(0, 1, 3, 2)

    def ladder_rows(self, basis: int) -> LadderRows:
        factor = self.virtual(basis, basis)
        count, order, _ = factor.shape
        if order <= SMALL_BASIS:
            packed = pack_last_axes(self._backend, factor, 0)
            return held_ladder_rows(packed.T @ packed, self._backend)
        matrix = factor.reshape(count, order * order)

        def rows(a: int, stop: int) -> Array:
            values = (factor[:, a, :stop].T @ matrix[:, : (a + 1) * order]).reshape(stop, a + 1, order)
            return self._backend.xp.ascontiguousarray(values[:, :, :stop].transpose(1, 0, 2))

        return rows
