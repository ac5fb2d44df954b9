"""What the Hamiltonian asks of its integrals.

Correlated orbitals are *internal* (inactive, then active) or virtual. An index of an integral block is a
host array of internal orbitals, or the number of a virtual basis.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import transform_axis
from gpu_localci.backend.operations import Array
from gpu_localci.locality.truncation import ALL_VIRTUALS, WEAK, Truncation

Index = np.ndarray | int


class ReferenceField(NamedTuple):
    """What comes from the reference's own integrals, whatever approximates the others. Host arrays.

    Attributes:
        fock: Generalised Fock matrix (inactive and active field) over internal, then virtual orbitals.
        density: Spin-summed active density that `fock` was made with.
        active_eri: (tu|vw).
    """

    fock: np.ndarray
    density: np.ndarray
    active_eri: np.ndarray


class GlobalIntegrals(NamedTuple):
    """Blocks with at most two virtual indices, in chemists' order; o is internal and v virtual."""

    oooo: Array
    ooov: Array
    oovv: Array
    ovov: Array


class Footprint(NamedTuple):
    """Elements that a source holds besides the blocks it hands out."""

    set_up: int
    """On the back end, at the peak of the set-up."""
    ladder: int
    """On the back end during the iterations, if the ladder is recomputed."""
    host: int
    """On the host during the set-up."""


class IntegralSource(ABC):
    """Blocks of f_pq and (pq|rs) on the back end. Nothing is computed before the first request."""

    recomputes_ladder = False
    """Whether `ladder_rows` is cheap enough to call in every iteration."""

    def __init__(
        self, field: ReferenceField, internals: int, truncation: Truncation, backend: Backend
    ) -> None:
        self.field, self.internals, self.bases, self.backend = field, internals, truncation.bases, backend
        self.largest_basis = max(
            (self.bases[b].shape[1] for b in np.unique(truncation.pair_basis) if b != WEAK), default=0
        )
        self.virtuals = len(field.fock) - internals

    @abstractmethod
    def _compute_global(self) -> GlobalIntegrals: ...

    @abstractmethod
    def _three_virtual(self, internal: np.ndarray, a: int, b: int, c: int) -> Array:
        """(ia|bc) for the internal orbitals i and three bases."""

    @abstractmethod
    def ladder_rows(self, basis: int, start: int, stop: int) -> Iterator[tuple[int, Array]]:
        """For start <= a < stop, a and a new array [b, c, d] = (ac|bd) with b <= a, all in one basis."""

    @abstractmethod
    def footprint(self) -> Footprint: ...

    def global_size(self) -> int:
        o, v = self.internals, self.virtuals
        return o**2 * (o**2 + o * v + 2 * v**2)

    @cached_property
    def _active(self) -> slice:
        return slice(self.internals - len(self.field.density), self.internals)

    @cached_property
    def _global(self) -> GlobalIntegrals:
        blocks, active = self._compute_global(), self._active
        blocks.oooo[active, active, active, active] = self.backend.to_device(self.field.active_eri)
        return blocks

    @cached_property
    def _inactive_fock(self) -> Array:
        """f = F - sum_tu D_tu ((pq|tu) - (pt|uq) / 2).

        Taking the active field out with the integrals that later put it back makes the Hamiltonian
        normal-ordered against the whole reference: its mean field is exact even if they are not.
        """
        contract, (oooo, ooov, oovv, ovov) = self.backend.contract, self._global
        fock, density = (
            self.backend.to_device(array.copy()) for array in (self.field.fock, self.field.density)
        )
        t, o, v = self._active, slice(self.internals), slice(self.internals, None)
        for rows, columns, coulomb, exchange in (
            (o, o, oooo[t, t], oooo[t, :, t]),
            (o, v, ooov[t, t], ooov[t, :, t]),
            (v, v, oovv[t, t], ovov[t, :, t]),
        ):
            fock[rows, columns] -= contract("tu,tupq->pq", density, coulomb)
            fock[rows, columns] += 0.5 * contract("tu,tpuq->pq", density, exchange)
        fock[v, o] = fock[o, v].T
        return fock

    def release(self, *, keep_ladder: bool) -> None:
        """Free what only the set-up needs; with `keep_ladder`, the ladder can still be recomputed."""
        self._inactive_fock  # noqa: B018 - caches the value before its ingredients go
        self.__dict__.pop("_global", None)

    def block(self, *indices: Index) -> Array:
        """f[p, q] for two indices, (pq|rs) for four. The result may be a view: do not write to it."""
        virtual = [isinstance(index, int) for index in indices]
        if len(indices) == 2:
            rows, columns = (
                slice(self.internals, None) if is_v else slice(self.internals) for is_v in virtual
            )
            return self._restrict(self._inactive_fock[rows, columns], indices)
        pairs = [sorted(pair, key=virtual.__getitem__) for pair in ((0, 1), (2, 3))]
        order = [
            n for pair in sorted(pairs, key=lambda pair: virtual[pair[0]] + virtual[pair[1]]) for n in pair
        ]
        ordered = tuple(indices[n] for n in order)
        if sum(virtual) == 3:
            result = self._three_virtual(*ordered)  # type: ignore[arg-type]
        else:
            result = self._restrict(getattr(self._global, "".join("ov"[virtual[n]] for n in order)), ordered)
        return result.transpose(np.argsort(order).tolist())

    def _restrict(self, tensor: Array, indices: tuple[Index, ...]) -> Array:
        """Select the internal orbitals, then turn each virtual axis into its basis."""
        scattered = []
        for axis, index in enumerate(indices):
            if isinstance(index, np.ndarray):
                if len(index) and index[-1] - index[0] + 1 == len(index):
                    tensor = tensor[(slice(None),) * axis + (slice(int(index[0]), int(index[-1]) + 1),)]
                else:
                    scattered.append((axis, index))
        for axis, index in scattered:
            tensor = tensor[(slice(None),) * axis + (self.backend.to_device(index),)]
        for axis, basis in enumerate(indices):
            if isinstance(basis, int) and basis != ALL_VIRTUALS:
                tensor = transform_axis(tensor, axis, self.bases[basis])
        return tensor
