"""Density-fitted or Cholesky integrals over all orbitals of the molecule."""

from functools import cached_property

import numpy as np

from gpu_localci.backend.operations import Array, packed_size
from gpu_localci.integrals.blocks import Footprint, LadderRows, ReferenceField, restrict
from gpu_localci.integrals.factors import Factors, product
from gpu_localci.integrals.source import GlobalIntegrals, GlobalSource
from gpu_localci.integrals.three_index import BATCH, ThreeIndex
from gpu_localci.locality.truncation import Truncation

SMALL_TENSOR = 1 << 26
"""Up to this size, all of (ia|bc) is kept during the set-up: it is quicker to turn into a pair's basis than B."""


class FittedIntegrals(GlobalSource):
    """`orbitals` is the host (AO, internal then virtual) coefficient matrix."""

    recomputes_ladder = True

    def __init__(
        self,
        three_index: ThreeIndex,
        orbitals: np.ndarray,
        field: ReferenceField,
        internals: int,
        truncation: Truncation,
    ) -> None:
        super().__init__(field, internals, truncation, three_index.backend)
        self._three_index, self._orbitals, self.description = three_index, orbitals, three_index.description
        self._count = len(three_index.functions(three_index.everywhere))
        self._keeps_three_virtual = len(self.bases) > 1 and internals * self.virtuals**3 <= SMALL_TENSOR

    def footprint(self) -> Footprint:
        count, o, v, largest = self._count, self.internals, self.virtuals, self.largest_basis
        factors = count * (o * (o + v) + v**2)
        ladder = factors + 2 * count * largest * v * (len(self.bases) > 1) + 3 * largest**3
        batch = min(BATCH, count * len(self._orbitals) ** 2)
        building = factors + count * (packed_size(o + v, 0) + count) + 2 * batch
        blocks = self.global_size() + self.slab_size(largest) + o * v**3 * self._keeps_three_virtual
        return Footprint(max(building, ladder + blocks), ladder, batch + self._three_index.host_size())

    @cached_property
    def _factors(self) -> Factors:
        orbitals = self.backend.to_device(np.ascontiguousarray(self._orbitals))
        packed = self._three_index.transformed(orbitals, self._three_index.everywhere)
        return Factors(packed, self.internals, self.virtuals, self.bases, self.backend)

    def _compute_global(self) -> GlobalIntegrals:
        oo, ov, vv = self._factors.oo, self._factors.ov, self._factors.vv
        return GlobalIntegrals(*(product(*pair, self.backend) for pair in ((oo, oo), (oo, ov), (oo, vv), (ov, ov))))

    @cached_property
    def _ovvv(self) -> Array:
        return product(self._factors.ov, self._factors.vv, self.backend)

    def _three_virtual(self, internal: np.ndarray, a: int, b: int, c: int) -> Array:
        if self._keeps_three_virtual:
            return restrict(self._ovvv, (internal, a, b, c), self.bases, self.backend)
        return self._factors.three_virtual(internal, a, b, c)

    def ladder_rows(self, basis: int) -> LadderRows:
        return self._factors.ladder_rows(basis)

    def release(self, *, keep_ladder: bool) -> None:
        super().release(keep_ladder=keep_ladder)
        for name in ("_ovvv",) if keep_ladder else ("_ovvv", "_factors"):
            self.__dict__.pop(name, None)
