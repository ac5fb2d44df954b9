"""The ladder term on a grid: sigma[a, b] += sum_g X[g, a] sum_d (A_g + 2 f)[b, d] sum_c X[g, c] C[c, d].

Since X^T X = 1, and packing takes the symmetric or antisymmetric part, the 2 f gives exactly f C + C f.
"""

from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from gpu_localci.backend import operations as ops
from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import pack_last_axes
from gpu_localci.backend.operations import Array
from gpu_localci.integrals.blocks import Blocks, Request
from gpu_localci.integrals.grid_source import PseudospectralIntegrals
from gpu_localci.locality.truncation import ALL_VIRTUALS, NO_SITE
from gpu_localci.sigma.share import Share
from gpu_localci.sigma.terms import INTEGRAL_CLASSES
from gpu_localci.space.layout import Layout


class Span(NamedTuple):
    """Where consecutive packed matrices are read, where their results are added, and their number."""

    source: int
    target: int
    channels: int


Spans = dict[int, dict[int, Span]]
"""By basis and then antisymmetry."""


def pair_spans(layout: Layout) -> Spans:
    """The rows of the vector with two virtual electrons."""
    assert layout.irreps is None, "a grid point has no symmetry"
    spans: Spans = {}
    for tiles in layout.stacks():
        if (block := tiles[0].block).channels.particles == 2:
            span = Span(tiles[0].offset, layout.size + tiles[0].offset, sum(len(tile.rows) for tile in tiles))
            spans.setdefault(block.basis, {})[block.channels.antisymmetric] = span
    return spans


def _batches(sizes: np.ndarray, limit: int) -> Iterator[tuple[int, int]]:
    """Ranges of points whose sizes add up to about the same, and about `limit` at most."""
    ends = np.cumsum(sizes)
    count = -(-int(sizes.sum()) // limit)
    edges = np.unique([0, *np.searchsorted(ends, np.arange(1, count) * sizes.sum() / max(count, 1)), len(sizes)])
    return zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)


def _shift(basis: Array, backend: Backend, blocks: Blocks) -> Array:
    return 2 * pack_last_axes(backend, basis.T @ blocks.block(ALL_VIRTUALS, ALL_VIRTUALS) @ basis, 0)


def grid_ladder_operations(
    spans: Spans, integrals: PseudospectralIntegrals, backend: Backend, limit: int, share: Share
) -> list[ops.GridProduct]:
    """One operation for each batch of points. Its constant, and its intermediates, have about `limit` elements."""
    grid = integrals.grid
    orders = {basis: grid.order(basis) for basis in spans}
    constant, scratch = np.zeros((2, len(grid.points)), dtype=np.int64)
    for basis, by_symmetry in spans.items():
        kept = grid.pair_grids[basis].points
        constant[kept] += ops.grid_row_size(orders[basis])
        scratch[kept] += 2 * orders[basis] * sum(span.channels for span in by_symmetry.values())

    @cache
    def shift(basis: int) -> Array:
        virtuals = grid.bases[basis]
        request = Request(ops.packed_size(virtuals.shape[1], 0), NO_SITE, partial(_shift, virtuals, backend))
        return integrals.constant([request]).build()

    def build(start: int, stop: int, bases: list[int]) -> Array:
        return grid.rows(start, stop, {basis: shift(basis) for basis in bases})

    operations, own = [], np.flatnonzero(share.chosen(constant))
    for first, end in _batches(np.maximum(constant, scratch)[own], limit):
        start, stop = int(own[first]), int(own[end - 1]) + 1
        tasks, bases, size = [], [], 0
        for basis, by_symmetry in spans.items():
            if points := int(np.diff(np.searchsorted(grid.pair_grids[basis].points, [start, stop]))[0]):
                tasks += [
                    ops.GridTask(target, source, size, orders[basis], channels, antisymmetric, points)
                    for antisymmetric, (source, target, channels) in by_symmetry.items()
                ]
                bases.append(basis)
                size += points * ops.grid_row_size(orders[basis])
        rows = ops.Constant(size, partial(build, start, stop, bases), recomputable=True)
        operations.append(ops.GridProduct(INTEGRAL_CLASSES[4], ops.table(tasks, ops.GridTask), rows))
    return operations
