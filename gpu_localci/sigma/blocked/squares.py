"""Where the tiles lie in the work array, packed and unpacked: [input | output | accumulators | squares | scratch]."""

import numpy as np
from scipy import sparse

from gpu_localci.backend import operations as ops
from gpu_localci.backend.base import Backend
from gpu_localci.sigma.tables import ChannelMatrix, MixBuilder, Strided
from gpu_localci.sigma.views import LABEL
from gpu_localci.space.irreps import Irreps
from gpu_localci.space.layout import Block, Layout

ROWS_AT_ONCE = 24
"""Rows of a tile that are unpacked together: few enough for their cache lines to stay in the first cache."""


def unpacking(irreps: Irreps, antisymmetric: int, irrep: int) -> sparse.csr_array:
    """The matrix from the packed pairs of one irrep to all its (a, b), in row-major order."""
    a, b = np.nonzero(np.bitwise_xor.outer(irreps.virtual, irreps.virtual) == irrep)
    columns, (packed, factors) = irreps.columns(2, antisymmetric)[irrep], ops.packed_places(a, b, antisymmetric)
    place = np.searchsorted(columns, packed)
    rows = np.flatnonzero(factors)
    return sparse.csr_array((factors[rows], (rows, place[rows])), shape=(len(a), len(columns)))


class Squares:
    """An unpacked row is the matrices C[a, b] of the allowed pairs of irreps, one after another."""

    def __init__(self, layout: Layout, irreps: Irreps, backend: Backend) -> None:
        self._layout, self._irreps, self._backend = layout, irreps, backend
        self._tiles = {(tile.block, tile.irrep): tile for tile in layout.tiles}
        self._counts = counts = [len(columns) for columns in irreps.columns(1)]
        self._starts = [
            np.cumsum([0, *(count * counts[first ^ irrep] for first, count in enumerate(counts))]).tolist()
            for irrep in range(irreps.order)
        ]
        self._offsets: dict[tuple[Block, int], int] = {}
        size = 0
        for name, tile in self._tiles.items():
            if tile.block.channels.particles == 2:
                self._offsets[name] = size
                size += len(tile.rows) * self._starts[tile.irrep][-1]
        self.cleared = 2 * layout.size + size
        self.scratch = self.cleared + size

    def locate(self, block: Block, removed: int, first: int, second: int) -> tuple[Strided, Strided, int] | None:
        """Source, target and number of channels, if a fragment takes `removed` particles of the irrep `first` and
        leaves particles of the irrep `second`. None if symmetry forbids it."""
        if (tile := self._tiles.get((block, first ^ second))) is None:
            return None
        source, target, stride = tile.offset, self._layout.size + tile.offset, tile.width
        if removed == 1 and block.channels.particles == 2:
            start = self._offsets[block, tile.irrep] + self._starts[tile.irrep][first]
            source, target, stride = self.cleared + start, 2 * self._layout.size + start, self._starts[tile.irrep][-1]
        ld = self._counts[second]
        return Strided(source, ld, 1, stride, 0), Strided(target, ld, 1, stride, 0), len(tile.rows)

    def operations(self) -> tuple[ops.Mix, ops.Mix]:
        """Unpacking, and packing of the accumulators into the output. The columns take the place of channels."""
        unpack, pack, size = MixBuilder(self._backend), MixBuilder(self._backend), self._layout.size
        for tiles in self._layout.stacks():
            block, irrep, _, width, offset = tiles[0]
            if block.channels.particles < 2:
                continue
            matrix = unpacking(self._irreps, block.channels.antisymmetric, irrep)
            forward, back = ChannelMatrix.of(matrix), ChannelMatrix.of(matrix.T.tocsr())
            rows, area = sum(len(tile.rows) for tile in tiles), matrix.shape[0]
            for row in range(0, rows, ROWS_AT_ONCE):
                height, packed = min(ROWS_AT_ONCE, rows - row), offset + row * width
                square = self._offsets[block, irrep] + row * area
                task = unpack.task(Strided(self.cleared + square, area, 1, 1, 0), area, height, 1)
                unpack.add(task, Strided(packed, width, 1, 1, 0), forward, 1.0)
                task = pack.task(Strided(size + packed, width, 1, 1, 0), width, height, 1)
                pack.add(task, Strided(2 * size + square, area, 1, 1, 0), back, 1.0)
        return unpack.finish(LABEL, add=False), pack.finish(LABEL, add=True)
