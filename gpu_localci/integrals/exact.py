"""Exact integrals, transformed from the atomic-orbital ones in two halves."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np
from numba import njit

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import transform_symmetric, triangle_weights, unpack_symmetric
from gpu_localci.backend.operations import Array, packed_size
from gpu_localci.integrals.blocks import Footprint, LadderRows, ReferenceField, held_ladder_rows, restrict
from gpu_localci.integrals.source import GlobalIntegrals, GlobalSource
from gpu_localci.locality.truncation import ALL_VIRTUALS, Truncation

BATCH = 1 << 20
"""Elements in one batch of rows."""


@njit(cache=True, nogil=True)
def expand_rows(triangle: np.ndarray, weights: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Rows start:stop of the symmetric matrix with the given lower triangle, scaled by `weights` on both sides."""
    rows = np.empty((stop - start, len(weights)))
    for row in range(start, stop):
        first = row * (row + 1) // 2
        for column in range(row + 1):
            rows[row - start, column] = weights[row] * weights[column] * triangle[first + column]
    # The rest of these rows lies in later rows of the triangle, where it is contiguous along `row`.
    for tile in range(start + 1, len(weights), 16):
        for row in range(start, stop):
            for column in range(max(tile, row + 1), min(tile + 16, len(weights))):
                value = triangle[column * (column + 1) // 2 + row]
                rows[row - start, column] = weights[row] * weights[column] * value
    return rows


def _batches(stop: int, width: int, first: int = 0) -> Iterator[slice]:
    step = max(1, BATCH // max(width, 1))
    return (slice(start, min(start + step, stop)) for start in range(first, stop, step))


class ExactIntegrals(GlobalSource):
    """Integrals from `ao_integrals()`, the host array of (mu nu|la si) with eightfold symmetry.

    `orbitals` is the host (AO, internal then virtual) coefficient matrix. `held` says that the array exists already.
    """

    description = "exact integrals"

    def __init__(
        self,
        ao_integrals: Callable[[], np.ndarray],
        orbitals: np.ndarray,
        field: ReferenceField,
        internals: int,
        truncation: Truncation,
        backend: Backend,
        *,
        held: bool = False,
    ) -> None:
        super().__init__(field, internals, truncation, backend)
        self._ao_integrals, self._nao, self._held = ao_integrals, len(orbitals), held
        self._orbitals = backend.to_device(np.ascontiguousarray(orbitals))
        self._pairs = packed_size(self._nao, 0)
        self._packed_virtual: tuple[int, Array] | None = None

    def footprint(self) -> Footprint:
        o, v, pairs = self.internals, self.virtuals, self._pairs
        half = pairs * max(o * (o + v), packed_size(self.largest_basis, 0))
        batches = max(4 * min(BATCH, pairs**2) + 3 * (o + v) ** 3, self.slab_size(self.largest_basis or v))
        return Footprint(self.global_size() + o * v**3 + half + batches, 0, packed_size(pairs, 0) * (not self._held))

    @cached_property
    def _triangle(self) -> np.ndarray:
        return self._ao_integrals()

    def _for_ao_rows(self, function: Callable[[slice, Array], None]) -> None:
        """Call `function` with each batch of rows of the AO integrals, packed in both pairs."""
        self._for_stored_rows(function, 0, self._pairs)

    def _for_stored_rows(self, function: Callable[[slice, Array], None], start: int, stop: int) -> None:
        triangle, weights, to_device = self._triangle, triangle_weights(self._nao), self.backend.to_device
        self.backend.for_each(
            lambda rows: function(rows, to_device(expand_rows(triangle, weights, rows.start, rows.stop))),
            _batches(stop, self._pairs, start),
        )

    def _halves(self, first_half: Callable[[Array], Array]) -> Iterable[Array]:
        """(ip|mu nu) as [p, AO pair] for each internal i. `first_half` turns rows of AO integrals into [row, i, p]."""
        half = self.backend.xp.empty((self.internals, len(self.field.fock), self._pairs))

        def fill(rows: slice, values: Array) -> None:
            half[:, :, rows] = first_half(values).transpose(1, 2, 0)

        self._for_ao_rows(fill)
        return (half[i] for i in range(self.internals))

    @cached_property
    def _ovvv(self) -> Array:
        return self.backend.xp.empty((self.internals, *[self.virtuals] * 3))

    def _keep_three_virtual(self, i: int, values: Array) -> None:
        self._ovvv[i] = values

    def _compute_global(self) -> GlobalIntegrals:
        backend, xp, o, v = self.backend, self.backend.xp, self.internals, self.virtuals
        orbitals, nao = self._orbitals, self._nao
        blocks = GlobalIntegrals(*(xp.empty(s) for s in ((o, o, o, o), (o, o, o, v), (o, o, v, v), (o, v, o, v))))

        def first_half(values: Array) -> Array:
            quarter = unpack_symmetric(backend, values, nao).reshape(-1, nao) @ orbitals[:, :o]
            return backend.contract("rni,np->rip", quarter.reshape(len(values), nao, o), orbitals)

        for i, half in enumerate(self._halves(first_half)):
            full = unpack_symmetric(backend, transform_symmetric(backend, half, orbitals), o + v)
            blocks.oooo[i], blocks.ooov[i], blocks.oovv[i] = full[:o, :o, :o], full[:o, :o, o:], full[:o, o:, o:]
            blocks.ovov[i] = full[o:, :o, o:]
            self._keep_three_virtual(i, full[o:, o:, o:])
        return blocks

    def _three_virtual(self, internal: np.ndarray, a: int, b: int, c: int) -> Array:
        self._global  # noqa: B018 - the same transformation gives (ia|bc)
        return restrict(self._ovvv, (internal, a, b, c), self.bases, self.backend)

    def _four_virtual(self, basis: int) -> Array:
        """(ab|cd) in one basis, packed in both pairs. The last one is kept, since slabs come in turn."""
        if self._packed_virtual is None or self._packed_virtual[0] != basis:
            self._packed_virtual = None
            orbitals = self._orbitals[:, self.internals :]
            if basis != ALL_VIRTUALS:
                orbitals = orbitals @ self.bases[basis]
            size = packed_size(orbitals.shape[1], 0)
            half = self.backend.xp.empty((self._pairs, size))

            def first_half(rows: slice, values: Array) -> None:
                half[rows] = transform_symmetric(self.backend, values, orbitals)

            def second_half(columns: slice) -> None:
                # Copied first, so that the transposition works in cache.
                block = self.backend.xp.ascontiguousarray(half[:, columns])
                half[:size, columns] = transform_symmetric(self.backend, block.T, orbitals).T

            self._for_ao_rows(first_half)
            self.backend.for_each(second_half, _batches(size, 4 * self._pairs))
            self._packed_virtual = basis, half[:size]
        return self._packed_virtual[1]

    def ladder_rows(self, basis: int) -> LadderRows:
        return held_ladder_rows(self._four_virtual(basis), self.backend)

    def release(self, *, keep_ladder: bool) -> None:
        super().release(keep_ladder=keep_ladder)
        self._packed_virtual = None
        for name in ("_ovvv", "_triangle"):
            self.__dict__.pop(name, None)
