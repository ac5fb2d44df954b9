"""Blocks in the forms that terms read: unpacked, or with spectator particles in another basis.

Each view is made once per sigma. One that is written has a twin that accumulates contributions in the same
form, which are summed first and projected back once.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from gpu_localci.backend import operations as ops
from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import joined
from gpu_localci.locality.truncation import ALL_VIRTUALS, Truncation
from gpu_localci.sigma.tables import ConstantPool, Strided, Tasks, gemm, task_table
from gpu_localci.space.layout import Block, Layout

LABEL = "basis changes"


class View(NamedTuple):
    """A block with its spectator particles in `basis`. If `square`, it is C[own basis, basis], unpacked."""

    block: Block
    basis: int
    square: bool


class Views:
    """Places views in the work array: [input | output | accumulators | views | scratch].

    Every view must be requested before any address is read.
    """

    def __init__(self, layout: Layout, truncation: Truncation, backend: Backend) -> None:
        self._layout, self._dimensions = layout, layout.dimensions
        self._offsets: dict[View, int] = {}
        self._accumulators: dict[View, int] = {}
        self._size = self._accumulated = 0

        def overlap(key: tuple[int, int]) -> ops.Array:
            own = truncation.bases[key[1]]
            return own if key[0] == ALL_VIRTUALS else truncation.bases[key[0]].T @ own

        def size(key: tuple[int, int]) -> int:
            return layout.dimensions[key[0]] * layout.dimensions[key[1]]

        self._overlaps = ConstantPool(
            size, lambda keys: joined([(size(key), partial(overlap, key)) for key in keys], backend)
        )

    @property
    def cleared(self) -> int:
        return 2 * self._layout.size + self._accumulated

    @property
    def scratch(self) -> int:
        return self.cleared + self._size

    def request(self, block: Block, removed_particles: int, basis: int, *, writes: bool = True) -> View:
        """The form in which a fragment that removes `removed_particles` reads a block, and `writes` to it."""
        particles = block.channels.particles
        spectators = particles - removed_particles
        view = View(block, basis if spectators else block.basis, particles == 2 and spectators == 1)
        if view not in self._offsets and (view.square or view.basis != block.basis):
            if view.square and view.basis != block.basis:
                self.request(block, 1, block.basis)
            self._offsets[view] = self._size
            self._size += block.channels.count * self._stride(view)
        if writes and view in self._offsets and view not in self._accumulators:
            self._accumulators[view] = self._accumulated
            self._accumulated += block.channels.count * self._stride(view)
        return view

    def _stride(self, view: View) -> int:
        size = self._dimensions[view.basis]
        return self._dimensions[view.block.basis] * size if view.square else view.block.channels.width(size)

    def source(self, view: View) -> Strided:
        start = self.cleared + self._offsets[view] if view in self._offsets else view.block.offset
        return Strided(start, self._dimensions[view.basis], 1, self._stride(view), 0)

    def target(self, view: View) -> Strided:
        size = self._layout.size
        start = 2 * size + self._accumulators[view] if view in self._accumulators else size + view.block.offset
        return Strided(start, self._dimensions[view.basis], 1, self._stride(view), 0)

    def operations(self) -> tuple[list[ops.Operation], list[ops.Operation]]:
        """The operations that make the views, and those that fold the accumulators into the output."""
        moved = [view for view in self._offsets if view.basis != view.block.basis]
        overlaps, starts = self._overlaps.join((view.basis, view.block.basis) for view in moved)
        unpack, pack = [], []
        expand: Tasks = {}
        reduce: Tasks = {}
        expand_packed: Tasks = {}
        reduce_packed: Tasks = {}
        for view in self._offsets:
            block, channels = view.block, view.block.channels
            own, size = self._dimensions[block.basis], self._dimensions[view.basis]
            source, target = self.source(view).offset, self.target(view).offset
            if view.basis == block.basis:
                unpack.append((block.offset, source, own, channels.count, channels.antisymmetric))
                pack.append((self._layout.size + block.offset, target, *unpack[-1][2:]))
                continue
            parent = View(block, block.basis, view.square)
            read, written = self.source(parent).offset, self.target(parent).offset
            overlap = starts[view.basis, block.basis]
            if channels.particles == 2 and not view.square:
                shape = channels.count, channels.antisymmetric
                expand_packed[(source, size, *shape)] = [(read, own, overlap)]
                if view in self._accumulators:
                    reduce_packed.setdefault((written, own, *shape), []).append((target, size, overlap))
            else:
                rows = channels.count * (own if view.square else 1)
                expand[source, size, rows, size] = [(read, own, overlap, own, own)]
                if view in self._accumulators:
                    reduce.setdefault((written, own, rows, own), []).append((target, size, overlap, own, size))
        before: list[ops.Operation] = [
            ops.Unpack(LABEL, ops.table(unpack, ops.PackTask)),
            gemm(LABEL, expand, overlaps, left=False, transposed=True, add=False),
            _projection(expand_packed, overlaps, back=False),
        ]
        after: list[ops.Operation] = [
            _projection(reduce_packed, overlaps, back=True),
            gemm(LABEL, reduce, overlaps, left=False, transposed=False, add=True),
            ops.Pack(LABEL, ops.table(pack, ops.PackTask), accumulate=True),
        ]
        return before, after


def _projection(tasks: Tasks, overlaps: ops.Constant, *, back: bool) -> ops.Project:
    table, segments = task_table(tasks, ops.ProjectTask)
    scales = np.ones(len(segments))
    return ops.Project(LABEL, table, ops.table(segments, ops.ProjectSegment), scales, overlaps, back, back)
