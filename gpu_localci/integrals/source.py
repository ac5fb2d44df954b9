"""Integral sources that keep every block with up to two virtual indices for the whole molecule."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import joined
from gpu_localci.backend.operations import Array, Constant
from gpu_localci.integrals.active_field import ActiveField
from gpu_localci.integrals.blocks import (
    Blocks,
    Index,
    IntegralSource,
    ReferenceField,
    Request,
    restrict,
    standard_order,
    unordered,
)
from gpu_localci.locality.truncation import WEAK, Truncation


class GlobalIntegrals(NamedTuple):
    """In chemists' order; o is internal and v virtual."""

    oooo: Array
    ooov: Array
    oovv: Array
    ovov: Array


class GlobalSource(IntegralSource, Blocks):
    """Serves every site alike."""

    def __init__(self, field: ReferenceField, internals: int, truncation: Truncation, backend: Backend) -> None:
        self.field, self.internals, self.backend = field, internals, backend
        self.virtuals = len(field.fock) - internals
        self.bases = [None, *truncation.bases[1:]]
        self.dimensions = truncation.dimensions
        used = set(truncation.pair_basis.ravel().tolist()) - {WEAK}
        self.largest_basis = max((self.dimensions[basis] for basis in used), default=0)

    @abstractmethod
    def _compute_global(self) -> GlobalIntegrals: ...

    @abstractmethod
    def _three_virtual(self, internal: np.ndarray, a: int, b: int, c: int) -> Array:
        """(ia|bc) for the internal orbitals i and three bases."""

    def constant(self, requests: Sequence[Request]) -> Constant:
        return joined([(request.size, partial(request.job, self)) for request in requests], self.backend)

    def global_size(self) -> int:
        o, v = self.internals, self.virtuals
        return o**2 * (o**2 + o * v + 2 * v**2) + 3 * (len(self.field.density) * (o + v)) ** 2

    def slab_size(self, order: int) -> int:
        """The temporary arrays of one slab of a matrix W, with virtual bases of up to `order` functions."""
        row = self.virtuals * order * max(order, self.internals)
        return 4 * min(self.internals * row, max(self.backend.batch_size // 2, row))

    @cached_property
    def _global(self) -> GlobalIntegrals:
        return self._compute_global()

    @cached_property
    def _active_field(self) -> ActiveField:
        oooo, ooov, oovv, ovov = self._global
        count, total = len(self.field.density), len(self.field.fock)
        t, o, v = (slice(self.internals - count, self.internals), slice(self.internals), slice(self.internals, None))
        coulomb, exchange = (self.backend.xp.empty((count, count, total, total)) for _ in range(2))
        coulomb[:, :, o, o], coulomb[:, :, o, v], coulomb[:, :, v, v] = oooo[t, t], ooov[t, t], oovv[t, t]
        for rows, columns, block in ((o, o, oooo), (o, v, ooov), (v, v, ovov)):
            exchange[:, :, rows, columns] = block[t, :, t].transpose(0, 2, 1, 3)
        coulomb[:, :, v, o] = coulomb[:, :, o, v].transpose(0, 1, 3, 2)
        exchange[:, :, v, o] = exchange[:, :, o, v].transpose(1, 0, 3, 2)
        return ActiveField.of(self.field, coulomb, exchange, self.internals, self.bases, self.backend)

    def release(self, *, keep_ladder: bool) -> None:
        self.__dict__.pop("_global", None)

    def block(self, *indices: Index) -> Array:
        if self._active_field.holds(indices):
            return self._active_field.block(*indices)
        kind, order = standard_order(indices)
        ordered = [indices[n] for n in order]
        if kind == "ovvv":
            return unordered(self._three_virtual(*ordered), order)  # type: ignore[arg-type]
        return unordered(restrict(getattr(self._global, kind), ordered, self.bases, self.backend), order)
