"""The integrals around a few holes: among their partners and the virtuals that their pairs use."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array
from gpu_localci.integrals.active_field import ActiveField
from gpu_localci.integrals.blocks import Blocks, Index, LadderRows, restrict, standard_order, unordered
from gpu_localci.integrals.factors import Factors, product


class _Coordinates(dict[int, Array]):
    """The pairs' bases in terms of the region's common basis, made as they are needed."""

    def __init__(self, common: Array, bases: list[Array]) -> None:
        self._common, self._bases = common, bases

    def __missing__(self, basis: int) -> Array:
        return self.setdefault(basis, self._common.T @ self._bases[basis])


class RegionBlocks(Blocks):
    """Blocks among the internal orbitals `members` and the span of `common`, (virtuals, d).

    `packed` is B[Q, pair] over those orbitals. Only the Fock matrix and blocks with two active indices may name
    other internal orbitals.
    """

    def __init__(
        self,
        packed: Array,
        members: np.ndarray,
        common: Array,
        bases: list[Array],
        field: ActiveField,
        backend: Backend,
    ) -> None:
        self._members, self._backend = members, backend
        self._bases = _Coordinates(common, bases)
        self._field = field.within(common, self._bases)
        self._factors = Factors(packed, len(members), common.shape[1], self._bases, backend)
        self._known: dict[tuple[object, ...], Array] = {}

    def prepare(self, virtual_pairs: Collection[tuple[int, int]]) -> None:
        """Drop the blocks kept so far, and get ready for requests with these `Request.virtual_pairs`."""
        self._known.clear()
        self._factors.prepare(virtual_pairs)

    def block(self, *indices: Index) -> Array:
        if self._field.holds(indices):
            return self._field.block(*indices)
        kind, order = standard_order(indices)
        ordered = [indices[n] for n in order]
        # Each spin coupling of a term asks for the same blocks.
        name = tuple(index if isinstance(index, int) else index.tobytes() for index in ordered)
        if name not in self._known:
            local = [i if isinstance(i, int) else np.searchsorted(self._members, i) for i in ordered]
            self._known[name] = self._compute(kind, local)
        return unordered(self._known[name], order)

    def _compute(self, kind: str, indices: list[Index]) -> Array:
        if kind == "ovvv":
            return self._factors.three_virtual(*indices)  # type: ignore[arg-type]
        if kind != "oovv":
            return product(self._factor(*indices[:2]), self._factor(*indices[2:]), self._backend)
        larger, smaller = np.maximum.outer(*indices[:2]), np.minimum.outer(*indices[:2])
        rows = restrict(
            self._coulomb, ((larger * (larger + 1) // 2 + smaller).ravel(), *indices[2:]), self._bases, self._backend
        )
        return rows.reshape(*larger.shape, *rows.shape[1:])

    def _factor(self, internal: Index, other: Index) -> Array:
        assert isinstance(internal, np.ndarray)
        if isinstance(other, np.ndarray):
            return restrict(self._factors.oo, (None, internal, other), self._bases, self._backend)
        name = internal.tobytes(), other
        if name not in self._known:
            self._known[name] = self._factors.mixed(internal, other)
        return self._known[name]

    @cached_property
    def _coulomb(self) -> Array:
        """(ik|ab) as [i >= k, a, b]."""
        i, k = map(self._backend.to_device, np.tril_indices(len(self._members)))
        return self._backend.contract("xp,xab->pab", self._factors.oo[:, i, k], self._factors.vv)

    def ladder_rows(self, basis: int) -> LadderRows:
        return self._factors.ladder_rows(basis)
