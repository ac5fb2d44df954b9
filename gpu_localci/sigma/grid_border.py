"""The terms with three virtual indices as part of the ladder on a grid, so that (ia|bc) is never formed.

Each matrix C[c, d] gets a border of internal orbitals k. The elements C[c, k] hold the coefficients with one virtual
electron that are coupled to its channel, and the ladder takes them to sum_c (ac|kb) C[c, k]. The border of the result
is the adjoint term.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpu_localci.backend import operations as ops
from gpu_localci.backend.base import Backend
from gpu_localci.locality.truncation import ALL_VIRTUALS
from gpu_localci.sigma.grid_ladder import Span, Spans, pair_spans
from gpu_localci.sigma.groups import build_groups
from gpu_localci.sigma.links import channel_products
from gpu_localci.sigma.sectors import Connection, Sector
from gpu_localci.sigma.tables import ChannelMatrix, MixBuilder, Strided
from gpu_localci.sigma.terms import INTEGRAL_CLASSES, integral_weights
from gpu_localci.space.layout import Block, ChannelSet, Layout

LABEL = INTEGRAL_CLASSES[3]


class _Coupling(NamedTuple):
    """pair[channel, c, internal] += scale * sum of `matrix`[channel, other] single[other, c]."""

    pair: Block
    internal: int
    single: Block
    matrix: ChannelMatrix
    transposed: ChannelMatrix
    scale: float


def split_sectors(sectors: list[Sector]) -> tuple[list[Sector], list[Sector]]:
    """The sectors without their connections of three virtual indices, and one sector for each of those."""
    others = [replace(s, connections=[c for c in s.connections if c.term.virtual_indices < 3]) for s in sectors]
    three = [replace(s, connections=[c]) for s in sectors for c in s.connections if c.term.virtual_indices == 3]
    return [sector for sector in others if sector.connections], three


def _weight(connection: Connection) -> float:
    """The packed element of the border that stands for a unit coefficient on the right."""
    term, left, right = connection
    ((weight, slots),) = integral_weights(left.fragment, right.fragment)
    # The ladder gives (ac|kb) C[c, k], and C[c, k] is the transpose of the element that packing keeps.
    with_first = slots.index(term.left.index("p")) // 2 == slots.index(len(term.left)) // 2
    return sqrt(2) * weight * (-1 if with_first and left.fragment.antisymmetric("p") else 1)


def _couplings(sector: Sector, inactive: int) -> Iterator[_Coupling]:
    (connection,) = sector.connections
    matrices: dict[tuple[ChannelSet, ChannelSet], list[tuple[int, ChannelMatrix, ChannelMatrix]]] = {}
    for (bra, ket), products in channel_products(sector).items():
        for _, adjoint, active, element, value in products:
            for t in () if adjoint else np.unique(active).tolist():
                where = np.divmod(element[active == t], ket.count)
                matrix = sparse.csr_array((value[active == t], where), shape=(bra.count, ket.count))
                both = ChannelMatrix.of(matrix), ChannelMatrix.of(matrix.T.tocsr())
                matrices.setdefault((bra, ket), []).append((t, *both))
    weight = _weight(connection)
    for group in build_groups(sector):
        singles = [member for members in group.members[connection.right].values() for member in members]
        for entry, pairs in group.members[connection.left].items():
            for (pair, outer), (single, inner) in product(pairs, singles):
                for t, matrix, transposed in matrices.get((pair.channels, single.channels), ()):
                    internal = entry.holes[0] if entry.holes else inactive + t
                    yield _Coupling(pair, internal, single, matrix, transposed, weight * outer * inner)


def _rows(offset: int, stride: int) -> Strided:
    return Strided(offset, 0, 1, stride, 0)


class Border:
    """Plans the bordered matrices, and those of the result, in `scratch_size` elements from `start` on.

    `sectors` are the second result of `split_sectors`. The virtuals must not be truncated.
    """

    def __init__(self, layout: Layout, sectors: list[Sector], start: int, backend: Backend) -> None:
        self._layout, self._sectors, self._backend = layout, sectors, backend
        self._plain, self._virtuals = pair_spans(layout)[ALL_VIRTUALS], layout.dimensions[ALL_VIRTUALS]
        self._order = self._virtuals + layout.inactive + layout.active.orbitals
        self._bordered: dict[int, Span] = {}
        self.scratch_size = 0
        for antisymmetric, span in self._plain.items():
            size, source = span.channels * ops.packed_size(self._order, antisymmetric), start + self.scratch_size
            self._bordered[antisymmetric] = Span(source, source + size, span.channels)
            self.scratch_size += 2 * size
        self.spans: Spans = {ALL_VIRTUALS: self._bordered}

    def _edge(self, block: Block, internal: int) -> tuple[Strided, Strided]:
        """Where the elements [internal, c] of a block's channels are read, and where they are written."""
        antisymmetric = block.channels.antisymmetric
        width, span = ops.packed_size(self._order, antisymmetric), self._bordered[antisymmetric]
        row = (block.offset - self._plain[antisymmetric].source) // block.width
        offset = row * width + ops.packed_size(self._virtuals + internal, antisymmetric)
        return _rows(span.source + offset, width), _rows(span.target + offset, width)

    def operations(self) -> tuple[list[ops.Operation], list[ops.Operation]]:
        """Those that come before the ladder, and those after it."""
        copy, fill, back = (MixBuilder(self._backend) for _ in range(3))
        for antisymmetric, plain in self._plain.items():
            inner, whole = (ops.packed_size(order, antisymmetric) for order in (self._virtuals, self._order))
            source, target, count = self._bordered[antisymmetric]
            identity = ChannelMatrix.of(sparse.eye_array(count, format="csr"))
            copy.add(copy.task(_rows(source, whole), count, 1, inner), _rows(plain.source, inner), identity, 1.0)
            # Tasks without segments write zeros.
            copy.task(_rows(source + inner, whole), count, 1, whole - inner)
            copy.task(_rows(target, whole), count, 1, whole)
            back.add(back.task(_rows(plain.target, inner), count, 1, inner), _rows(target, whole), identity, 1.0)
        v, size = self._virtuals, self._layout.size
        for sector in self._sectors:
            for pair, internal, single, matrix, transposed, scale in _couplings(sector, self._layout.inactive):
                read, written = self._edge(pair, internal)
                fill.add(fill.task(read, pair.channels.count, 1, v), _rows(single.offset, v), matrix, scale)
                task = back.task(_rows(size + single.offset, v), single.channels.count, 1, v)
                back.add(task, written, transposed, scale)
        return [copy.finish(LABEL, add=False), fill.finish(LABEL, add=True)], [back.finish(LABEL, add=True)]
