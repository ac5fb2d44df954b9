"""The ladder term: sigma[a, b] += sum_cd ((ac|bd) + f_ac delta_bd + delta_ac f_bd) C[c, d].

It keeps the holes and the channel, so it acts directly on the packed rows of the CI vector, with one matrix for
each virtual basis, pair spin and pair irrep. These matrices are symmetric and are the largest integrals, so only
their lower triangle is kept, as *panels* of rows that end at the diagonal. Each panel is also used transposed.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpu_localci.backend import operations as ops
from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import pack_last_axes
from gpu_localci.backend.operations import Array, packed_size
from gpu_localci.integrals.blocks import Blocks, IntegralSource, Request
from gpu_localci.locality.truncation import NO_SITE, Neighbourhoods
from gpu_localci.sigma.share import Share
from gpu_localci.sigma.tables import Tasks, gemm
from gpu_localci.sigma.terms import INTEGRAL_CLASSES
from gpu_localci.space.layout import Layout

PANELS, PANEL_ROWS = 16, 64
"""A matrix is cut into this many panels, unless they would have fewer rows than products need to be fast."""


class _Stack(NamedTuple):
    """Rows of the CI vector that meet one matrix. `before[a]` of its packed `columns` have a first index below a."""

    offset: int
    rows: int
    antisymmetric: int
    columns: np.ndarray
    before: list[int]


@dataclass(frozen=True, eq=False)
class _Panel:
    """The rows (a, b <= a) with start <= a < stop, of all matrices of one basis."""

    basis: int
    stacks: list[_Stack]
    start: int
    stop: int

    def shape(self, stack: _Stack) -> tuple[int, int]:
        return stack.before[self.stop] - stack.before[self.start], stack.before[self.stop]

    @property
    def size(self) -> int:
        return sum(rows * columns for rows, columns in map(self.shape, self.stacks))


def _build(panels: list[_Panel], backend: Backend, blocks: Blocks) -> Array:
    basis, stacks = panels[0].basis, panels[0].stacks
    values, offset, rows_of = backend.xp.empty(sum(panel.size for panel in panels)), 0, []
    for panel in panels:
        matrices = []
        for rows, columns in map(panel.shape, stacks):
            matrices.append(values[offset : offset + rows * columns].reshape(rows, columns))
            offset += rows * columns
        rows_of += [(a, panel, matrices) for a in range(panel.start, panel.stop)]
    fock, diagonal = blocks.block(basis, basis), backend.xp.arange(panels[-1].stop)
    ladder_rows = blocks.ladder_rows(basis)

    def fill(item: tuple[int, _Panel, list[Array]]) -> None:
        a, panel, matrices = item
        square = ladder_rows(a, panel.stop)
        square[diagonal[: a + 1], :, diagonal[: a + 1]] += fock[a, : panel.stop]
        square[:, a, :] += fock[: a + 1, : panel.stop]
        # Packing the row pair: (b, a) repeats (a, b), and the two add up to sqrt(2).
        square[:a] *= 2**0.5
        for stack, matrix in zip(stacks, matrices, strict=True):
            first, end, top = stack.before[a], stack.before[a + 1], stack.before[panel.start]
            if end > first:
                b = int(stack.columns[first]) - packed_size(a, stack.antisymmetric)
                packed = pack_last_axes(backend, square[b : b + end - first], stack.antisymmetric)
                if packed.shape[1] > matrix.shape[1]:
                    packed = packed[:, backend.to_device(stack.columns[: matrix.shape[1]])]
                matrix[first - top : end - top] = packed

    backend.for_each(fill, reversed(rows_of))
    return values


def _panels(basis: int, stacks: list[_Stack], limit: int) -> list[_Panel]:
    before = max(stacks, key=lambda stack: stack.before[-1]).before
    height = max(PANEL_ROWS, before[-1] // PANELS)
    panels = [_Panel(basis, stacks, 0, 1)]
    for a in range(1, len(before) - 1):
        grown = replace(panels[-1], stop=a + 1)
        low = before[a] - before[grown.start] < height or before[-1] - before[a] < PANEL_ROWS
        if low and grown.size <= limit:
            panels[-1] = grown
        else:
            panels.append(_Panel(basis, stacks, a, a + 1))
    return panels


def _add_products(panels: list[_Panel], offset: int, size: int, plain: Tasks, mirrored: Tasks) -> None:
    """The tasks of consecutive panels of one basis, which lie at `offset` in their constant."""
    for number, panel in enumerate(panels):
        edges = [0, *(earlier.start for earlier in panels[: number + 1])]
        for stack in panel.stacks:
            (rows, ld), width, before = panel.shape(stack), stack.before[-1], stack.before
            if not rows:
                continue
            own = stack.offset + before[panel.start]
            plain[size + own, width, stack.rows, rows] = [(stack.offset, width, offset, ld, ld)]
            for start, stop in pairwise(before[edge] for edge in edges):
                if stop > start:
                    task = size + stack.offset + start, width, stack.rows, stop - start
                    mirrored.setdefault(task, []).append((own, width, offset + start, ld, rows))
            offset += rows * ld


def ladder_operations(
    layout: Layout, near: Neighbourhoods | None, integrals: IntegralSource, backend: Backend, limit: int, share: Share
) -> list[ops.Gemm]:
    """Products whose constants have about `limit` elements each, so that any of them can be recomputed."""
    stacks: dict[int, list[_Stack]] = {}
    sites = {}
    for tiles in layout.stacks():
        block, rows = tiles[-1].block, sum(len(tile.rows) for tile in tiles)
        if block.channels.particles == 2:
            antisymmetric, columns = block.channels.antisymmetric, layout.columns(tiles[0])
            starts = [packed_size(a, antisymmetric) for a in range(layout.dimensions[block.basis] + 1)]
            stack = _Stack(tiles[0].offset, rows, antisymmetric, columns, np.searchsorted(columns, starts).tolist())
            stacks.setdefault(block.basis, []).append(stack)
            sites[block.basis] = near.site(block.holes) if near else NO_SITE
    batches: list[dict[int, list[_Panel]]] = []
    filled = limit
    every = [panel for basis, own in stacks.items() for panel in _panels(basis, own, limit)]
    for panel in share.of(every, lambda panel: panel.size, lambda panel: sites[panel.basis]):
        if filled + panel.size > limit or not batches:
            batches.append({})
            filled = 0
        batches[-1].setdefault(panel.basis, []).append(panel)
        filled += panel.size
    operations = []
    for batch in batches:
        plain: Tasks = {}
        mirrored: Tasks = {}
        requests, offset = [], 0
        for basis, panels in batch.items():
            _add_products(panels, offset, layout.size, plain, mirrored)
            size = sum(panel.size for panel in panels)
            requests.append(Request(size, sites[basis], partial(_build, panels, backend), ((basis, basis),)))
            offset += size
        constant = replace(integrals.constant(requests), recomputable=integrals.recomputes_ladder)
        operations += [
            gemm(INTEGRAL_CLASSES[4], tasks, constant, left=False, transposed=tasks is plain, add=True)
            for tasks in (plain, mirrored)
        ]
    return operations
