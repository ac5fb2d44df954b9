"""The matrices W of the terms L+ W R, assembled from integrals in the pairs' own bases."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import pack_last_axes
from gpu_localci.backend.operations import Array
from gpu_localci.integrals.source import Index, IntegralSource
from gpu_localci.sigma.couplings import active_index_count
from gpu_localci.sigma.groups import Entries
from gpu_localci.sigma.terms import Fragment, integral_weights
from gpu_localci.space.layout import Layout


class Axis(NamedTuple):
    """The rows or columns of W: (active index, entry, virtual index), the last running fastest."""

    fragment: Fragment
    entries: Entries


class Weights:
    """Builds W[left axis, right axis] on the back end."""

    def __init__(self, layout: Layout, integrals: IntegralSource, backend: Backend) -> None:
        self._layout, self._integrals, self._backend = layout, integrals, backend
        self._active = np.arange(layout.inactive, layout.inactive + layout.active.orbitals)

    def _shape(self, axis: Axis) -> tuple[int, int]:
        length = sum(entry.length(axis.fragment, self._layout.dimensions) for entry in axis.entries)
        return active_index_count(axis.fragment, len(self._active)), length

    def size(self, axes: tuple[Axis, Axis]) -> int:
        return int(np.prod([self._shape(axis) for axis in axes]))

    def build(self, axes: tuple[Axis, Axis]) -> Array:
        """W with shape (left active, left entries and virtuals, right active, right entries and virtuals)."""
        result = self._backend.xp.empty((*self._shape(axes[0]), *self._shape(axes[1])))
        right_pieces = self._pieces(axes[1])
        for rows, left in self._pieces(axes[0]):
            for columns, right in right_pieces:
                result[:, rows, :, columns] = self._piece(left, right)
        return result

    def _pieces(self, axis: Axis) -> list[tuple[slice, Axis]]:
        """Split an axis into runs of entries with one basis."""
        pieces, start = [], 0
        for _, entries in groupby(axis.entries, key=lambda entry: entry.basis):
            piece = Axis(axis.fragment, tuple(entries))
            stop = start + self._shape(piece)[1]
            pieces.append((slice(start, stop), piece))
            start = stop
        return pieces

    def _indices(self, axis: Axis) -> list[Index]:
        labels = np.unique([entry.holes for entry in axis.entries]).astype(np.int64)
        kinds: dict[str, Index] = {"h": labels, "p": axis.entries[0].basis}
        return [kinds.get(letter, self._active) for letter in axis.fragment.operators]

    def _piece(self, left: Axis, right: Axis) -> Array:
        indices = self._indices(left) + self._indices(right)
        tensor = 0.0
        for weight, slots in integral_weights(left.fragment, right.fragment):
            block = self._integrals.block(*(indices[slot] for slot in slots))
            tensor = tensor + weight * block.transpose(np.argsort(slots).tolist())
        return self._fold(self._fold(tensor, left), right)

    def _fold(self, tensor: Array, axis: Axis) -> Array:
        """Replace the leading axes, one per operator, by trailing (active index, entries and virtuals)."""
        xp, fragment = self._backend.xp, axis.fragment
        actives: list[int] = []
        others: list[int] = []
        kept = tensor.ndim - len(fragment.operators)
        for position, (letter, count, spin) in enumerate(fragment.runs()):
            tensor = xp.moveaxis(tensor, list(range(count)), list(range(-count, 0)))
            if count == 2:
                tensor = pack_last_axes(self._backend, tensor, int(spin == 2))
            if count == 2 and letter == "h":
                i, j = (
                    np.unique([entry.holes for entry in axis.entries], return_inverse=True)[1]
                    .reshape(-1, 2)
                    .T
                )
                packed = i * (i - 1 if spin else i + 1) // 2 + j
                tensor = xp.take(tensor, self._backend.to_device(packed), axis=-1)
            (actives if letter in "-+" else others).append(kept + position)
        return tensor.transpose([*range(kept), *actives, *others]).reshape(
            *tensor.shape[:kept], *self._shape(axis)
        )
