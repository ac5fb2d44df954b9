"""Factorised integrals over orbitals: (pq|rs) = sum_Q B[Q, p, q] B[Q, r, s]."""

from collections.abc import Iterator

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import unpack_symmetric
from gpu_localci.backend.operations import Array
from gpu_localci.integrals.blocks import Bases, restrict
from gpu_localci.integrals.three_index import BATCH


def product(left: Array, right: Array, backend: Backend) -> Array:
    """(pq|rs) from B[Q, p, q] and B[Q, r, s]."""
    return backend.contract("xpq,xrs->pqrs", left, right)


class Factors:
    """B among internal (o) and virtual (v) orbitals, from its packed form over both."""

    def __init__(self, packed: Array, internals: int, virtuals: int, bases: Bases, backend: Backend) -> None:
        o, v, self._bases, self._backend = internals, virtuals, bases, backend
        self.oo, self.ov, self.vv = (
            backend.xp.empty((len(packed), *shape)) for shape in ((o, o), (o, v), (v, v))
        )
        step = max(1, BATCH // 16 // max(o + v, 1) ** 2)
        for start in range(0, len(packed), step):
            rows = slice(start, start + step)
            full = unpack_symmetric(backend, packed[rows], o + v)
            self.oo[rows], self.ov[rows], self.vv[rows] = full[:, :o, :o], full[:, :o, o:], full[:, o:, o:]
        self._transformed: dict[tuple[int | None, int], Array] = {}

    def mixed(self, internal: np.ndarray, basis: int) -> Array:
        """B[Q, i, a]."""
        return restrict(self.ov, (None, internal, basis), self._bases, self._backend)

    def virtual(self, first: int | None, second: int) -> Array:
        """B[Q, a, b] in two bases. Results are kept while the second stays the same."""
        if (first, second) not in self._transformed:
            if first is None:
                self._transformed = {
                    (None, second): restrict(self.vv, (None, None, second), self._bases, self._backend)
                }
            else:
                half = self.virtual(None, second)
                self._transformed = {(None, second): half}
                self._transformed[first, second] = restrict(
                    half, (None, first, None), self._bases, self._backend
                )
        return self._transformed[first, second]

    def three_virtual(self, internal: np.ndarray, a: int, b: int, c: int) -> Array:
        """(ia|bc). One of b and c is the pair's basis a; the other stays the same for all pairs of a hole."""
        if c == a != b:
            return self.three_virtual(internal, a, c, b).transpose(0, 1, 3, 2)
        return product(self.mixed(internal, a), self.virtual(b, c), self._backend)

    def ladder_rows(self, basis: int, start: int, stop: int) -> Iterator[tuple[int, Array]]:
        factor = self.virtual(basis, basis)
        count, order, _ = factor.shape
        matrix = factor.reshape(count, order * order)
        for a in range(start, stop):
            rows = factor[:, a].T @ matrix[:, : (a + 1) * order]
            yield a, self._backend.xp.ascontiguousarray(rows.reshape(order, a + 1, order).transpose(1, 0, 2))
