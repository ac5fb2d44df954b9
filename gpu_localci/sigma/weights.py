"""The matrices W of the terms L+ W R, assembled from integrals in the pairs' own bases."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby, pairwise, product
from math import prod
from typing import NamedTuple

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import pack_last_axes
from gpu_localci.backend.operations import Array, Constant
from gpu_localci.integrals.blocks import Blocks, Index, IntegralSource, Request, unordered
from gpu_localci.sigma.couplings import active_index_count
from gpu_localci.sigma.groups import Entries
from gpu_localci.sigma.terms import Fragment, integral_weights
from gpu_localci.space.layout import Layout


class Axis(NamedTuple):
    """The rows or columns of W: (active index, entry, virtual index), the last running fastest."""

    fragment: Fragment
    entries: Entries


class Matrix(NamedTuple):
    """Names one W, made of the integrals near `site`."""

    rows: Axis
    columns: Axis
    site: int

    def virtual_pairs(self) -> tuple[tuple[int, int], ...]:
        """With three virtual indices: each basis of the pair on the left with each of the particle on the right."""
        if (self.rows.fragment.operators + self.columns.fragment.operators).count("p") < 3:
            return ()
        left, right = (sorted({entry.basis for entry in axis.entries}) for axis in (self.rows, self.columns))
        return tuple(product(left, right))


class _Piece(NamedTuple):
    """A run of entries with one basis: the integral indices of its operators, and its place in the axis."""

    fragment: Fragment
    indices: list[Index]
    hole_positions: np.ndarray
    shape: tuple[int, int]
    span: slice


class Weights:
    """Builds W[left axis, right axis] on the back end."""

    def __init__(self, layout: Layout, integrals: IntegralSource, backend: Backend) -> None:
        self._layout, self._integrals, self._backend = layout, integrals, backend
        self._active = np.arange(layout.inactive, layout.inactive + layout.active.orbitals)

    def _shape(self, axis: Axis) -> tuple[int, int]:
        length = sum(entry.length(axis.fragment, self._layout.dimensions) for entry in axis.entries)
        return active_index_count(axis.fragment, len(self._active)), length

    def size(self, matrix: Matrix) -> int:
        return prod(self._shape(matrix.rows)) * prod(self._shape(matrix.columns))

    def constant(self, matrices: Sequence[Matrix]) -> Constant:
        """Each W[left active, left entries and virtuals, right active, right entries and virtuals] in turn."""
        slabs = [slab for matrix in matrices for slab in self.slabs(matrix)]
        return self._integrals.constant(
            [Request(self.size(m), m.site, partial(self.build, m), m.virtual_pairs()) for m in slabs]
        )

    def slabs(self, matrix: Matrix) -> list[Matrix]:
        """A large W whose rows go by single holes, as runs of rows. Making one takes several times its size."""
        fragment, entries = matrix.rows
        parts = min(-(-4 * self.size(matrix) // self._backend.batch_size), len(entries))
        if parts < 2 or fragment.operators.count("h") != 1 or active_index_count(fragment, len(self._active)) != 1:
            return [matrix]
        edges = [len(entries) * n // parts for n in range(parts + 1)]
        return [matrix._replace(rows=Axis(fragment, entries[start:stop])) for start, stop in pairwise(edges)]

    def on_host(self, matrix: Matrix) -> np.ndarray:
        values = self._backend.to_host(self.constant([matrix]).build())
        return values.reshape(*self._shape(matrix.rows), *self._shape(matrix.columns))

    def build(self, matrix: Matrix, blocks: Blocks) -> Array:
        result = self._backend.xp.empty((*self._shape(matrix.rows), *self._shape(matrix.columns)))
        weights = integral_weights(matrix.rows.fragment, matrix.columns.fragment)
        right_pieces = self._pieces(matrix.columns)
        for left in self._pieces(matrix.rows):
            for right in right_pieces:
                indices, tensor = left.indices + right.indices, 0.0
                for weight, slots in weights:
                    tensor = tensor + weight * unordered(blocks.block(*(indices[slot] for slot in slots)), slots)
                result[:, left.span, :, right.span] = self._fold(self._fold(tensor, left), right)
        return result

    def _pieces(self, axis: Axis) -> list[_Piece]:
        pieces, start = [], 0
        for basis, run in groupby(axis.entries, key=lambda entry: entry.basis):
            entries = tuple(run)
            labels, positions = np.unique(
                np.array([entry.holes for entry in entries], dtype=np.int64), return_inverse=True
            )
            kinds: dict[str, Index] = {"h": labels, "p": basis}
            indices = [kinds.get(letter, self._active) for letter in axis.fragment.operators]
            shape = self._shape(Axis(axis.fragment, entries))
            pieces.append(_Piece(axis.fragment, indices, positions, shape, slice(start, start + shape[1])))
            start += shape[1]
        return pieces

    def _fold(self, tensor: Array, piece: _Piece) -> Array:
        """Replace the leading axes, one per operator, by trailing (active index, entries and virtuals)."""
        actives: list[int] = []
        others: list[int] = []
        kept = tensor.ndim - len(piece.indices)
        for position, (letter, count, spin) in enumerate(piece.fragment.runs()):
            tensor = tensor.transpose([*range(count, tensor.ndim), *range(count)])
            if count == 2:
                tensor = pack_last_axes(self._backend, tensor, int(spin == 2))
            if count == 2 and letter == "h":
                i, j = piece.hole_positions.reshape(-1, 2).T
                tensor = tensor[..., self._backend.to_device(i * (i - 1 if spin else i + 1) // 2 + j)]
            (actives if letter in "-+" else others).append(kept + position)
        return tensor.transpose([*range(kept), *actives, *others]).reshape(*tensor.shape[:kept], *piece.shape)
