"""What the Hamiltonian asks of its integrals.

Correlated orbitals are *internal* (inactive, then active) or virtual. An index of an integral block is an
ascending host array of internal orbitals, or the number of a virtual basis.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import transform_axis, unpack_symmetric
from gpu_localci.backend.operations import Array, Constant

Index = np.ndarray | int
Bases = Sequence[Array] | Mapping[int, Array]
LadderRows = Callable[[int, int], Array]
"""A thread-safe function from (a, stop) to a new array [b, c, d] = (ac|bd) with b <= a and c, d < stop."""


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


class Footprint(NamedTuple):
    """Elements that a source holds besides the blocks it hands out."""

    set_up: int
    """On the back end, at the peak of the set-up."""
    ladder: int
    """On the back end during the iterations, if the ladder is recomputed."""
    host: int
    """On the host during the set-up."""
    disk: int = 0
    """In scratch files during the set-up."""


class Blocks(ABC):
    """Blocks of the inactive Fock matrix f_pq and of (pq|rs), on the back end."""

    @abstractmethod
    def block(self, *indices: Index) -> Array:
        """f[p, q] for two indices, (pq|rs) for four. The result may be shared: do not write to it."""

    def ladder_rows(self, basis: int) -> LadderRows:
        """The integrals with four virtual indices, all in one basis."""
        raise NotImplementedError(f"{type(self).__name__} has no integrals with four virtual indices")


class Request(NamedTuple):
    """An array of `size` elements that `job` makes of the integrals near the hole `site`, or NO_SITE.

    `virtual_pairs` are the bases (b, c) of its integrals (ia|bc) or (ad|bc), which are quicker to make together.
    """

    size: int
    site: int
    job: Callable[[Blocks], Array]
    virtual_pairs: tuple[tuple[int, int], ...] = ()


class IntegralSource(ABC):
    """Computes nothing until a result is asked for, so that memory can be planned first."""

    description: str
    recomputes_ladder = False
    """Whether the ladder is cheap enough to rebuild in every iteration."""

    @abstractmethod
    def constant(self, requests: Sequence[Request]) -> Constant:
        """The constant that holds the results of the requests, one after another."""

    @abstractmethod
    def footprint(self) -> Footprint: ...

    @abstractmethod
    def release(self, *, keep_ladder: bool) -> None:
        """Free what only the set-up needs; with `keep_ladder`, the ladder can still be recomputed."""


def standard_order(indices: tuple[Index, ...]) -> tuple[str, list[int]]:
    """The kind of (pq|rs), one of oooo, ooov, oovv, ovov and ovvv, and the equivalent order that spells it."""
    virtual = [isinstance(index, int) for index in indices]
    pairs = [sorted(pair, key=virtual.__getitem__) for pair in ((0, 1), (2, 3))]
    order = [n for pair in sorted(pairs, key=lambda pair: virtual[pair[0]] + virtual[pair[1]]) for n in pair]
    return "".join("ov"[virtual[n]] for n in order), order


def unordered(block: Array, order: Sequence[int]) -> Array:
    """A block whose axes are the indices number `order`, with them back in their own order."""
    return block.transpose([order.index(axis) for axis in range(len(order))])


def restrict(tensor: Array, indices: Sequence[Index | None], bases: Bases, backend: Backend) -> Array:
    """Select internal orbitals, and turn each virtual axis into its basis. None leaves an axis whole, be it
    the index or the basis."""
    scattered = []
    for axis, index in enumerate(indices):
        if isinstance(index, np.ndarray):
            if len(index) == 1 or (len(index) and (np.diff(index) == 1).all()):
                tensor = tensor[(slice(None),) * axis + (slice(int(index[0]), int(index[-1]) + 1),)]
            else:
                scattered.append((axis, index))
    for axis, index in scattered:
        tensor = tensor[(slice(None),) * axis + (backend.to_device(index),)]
    for axis, basis in enumerate(indices):
        if isinstance(basis, int) and bases[basis] is not None:
            tensor = transform_axis(tensor, axis, bases[basis])
    return tensor


def packed_ladder_rows(take: Callable[[np.ndarray, int], Array], backend: Backend) -> LadderRows:
    """From the matrix (ac|bd) that is packed in both pairs. `take` copies some of its rows, up to some column."""

    def rows(a: int, stop: int) -> Array:
        c = np.arange(stop)
        larger = np.maximum(a, c)
        values = take(larger * (larger + 1) // 2 + np.minimum(a, c), stop * (stop + 1) // 2)
        values *= backend.to_device(np.where(c == a, 1.0, 0.5**0.5)[:, None])
        return backend.xp.ascontiguousarray(unpack_symmetric(backend, values, stop)[:, : a + 1].transpose(1, 0, 2))

    return rows


def held_ladder_rows(packed: Array, backend: Backend) -> LadderRows:
    """The same for a matrix of the back end."""
    return packed_ladder_rows(lambda rows, columns: packed[:, :columns][backend.to_device(rows)], backend)
