"""The ladder term: sigma[a, b] += sum_cd ((ac|bd) + f_ac delta_bd + delta_ac f_bd) C[c, d].

It keeps the holes and the channel, so it acts directly on the packed rows of the CI vector, with one
symmetric and one antisymmetric matrix per virtual basis.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from gpu_localci.backend import operations as ops
from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import pack_last_axes
from gpu_localci.backend.operations import Array, packed_size
from gpu_localci.integrals.blocks import Blocks, IntegralSource, Request
from gpu_localci.locality.truncation import NO_SITE, Neighbourhoods
from gpu_localci.sigma.tables import Tasks, gemm
from gpu_localci.sigma.terms import INTEGRAL_CLASSES
from gpu_localci.space.layout import Layout


class Slab(NamedTuple):
    """The rows (a, b <= a) of a basis's ladder matrices for start <= a < stop, for some of the symmetries."""

    basis: int
    order: int
    start: int
    stop: int
    symmetries: tuple[int, ...]

    def shape(self, antisymmetric: int) -> tuple[int, int]:
        rows = packed_size(self.stop, antisymmetric) - packed_size(self.start, antisymmetric)
        return rows, packed_size(self.order, antisymmetric)

    @property
    def size(self) -> int:
        return sum(rows * columns for rows, columns in map(self.shape, self.symmetries))


def _build(slab: Slab, backend: Backend, blocks: Blocks) -> Array:
    values, offset, matrices = backend.xp.empty(slab.size), 0, {}
    for antisymmetric in slab.symmetries:
        rows, columns = slab.shape(antisymmetric)
        matrices[antisymmetric] = values[offset : offset + rows * columns].reshape(rows, columns)
        offset += rows * columns
    fock, diagonal = blocks.block(slab.basis, slab.basis), backend.xp.arange(slab.order)
    ladder_rows = blocks.ladder_rows(slab.basis)

    def fill(a: int) -> None:
        rows_of_a = ladder_rows(a)
        rows_of_a[diagonal[: a + 1], :, diagonal[: a + 1]] += fock[a]
        rows_of_a[:, a, :] += fock[: a + 1]
        # Packing the row pair: (b, a) repeats (a, b), and the two add up to sqrt(2).
        rows_of_a[:a] *= 2**0.5
        for antisymmetric, matrix in matrices.items():
            first = packed_size(a, antisymmetric) - packed_size(slab.start, antisymmetric)
            count = a + 1 - antisymmetric
            matrix[first : first + count] = pack_last_axes(backend, rows_of_a[:count], antisymmetric)

    backend.for_each(fill, reversed(range(slab.start, slab.stop)))
    return values


def _slabs(basis: int, order: int, symmetries: tuple[int, ...], limit: int) -> list[Slab]:
    slabs = [Slab(basis, order, 0, 1, symmetries)]
    for a in range(1, order):
        if (grown := slabs[-1]._replace(stop=a + 1)).size <= limit:
            slabs[-1] = grown
        else:
            slabs.append(Slab(basis, order, a, a + 1, symmetries))
    return slabs


def ladder_operations(
    layout: Layout, near: Neighbourhoods | None, integrals: IntegralSource, backend: Backend, limit: int
) -> list[ops.Gemm]:
    """Products whose constants have about `limit` elements each, so that any of them can be recomputed."""
    spans: dict[int, dict[int, list[int]]] = {}
    sites = {}
    for block in layout.blocks:
        if block.channels.particles == 2:
            span = spans.setdefault(block.basis, {}).setdefault(block.channels.antisymmetric, [block.offset, 0])
            span[1] += block.channels.count
            sites[block.basis] = near.site(block.holes) if near else NO_SITE
    batches: list[list[Slab]] = []
    filled = limit
    for basis, by_symmetry in spans.items():
        for slab in _slabs(basis, layout.dimensions[basis], tuple(by_symmetry), limit):
            if filled + slab.size > limit:
                batches.append([])
                filled = 0
            batches[-1].append(slab)
            filled += slab.size
    operations = []
    for slabs in batches:
        tasks: Tasks = {}
        offset = 0
        for slab in slabs:
            for antisymmetric, (start, channels) in spans[slab.basis].items():
                rows, width = slab.shape(antisymmetric)
                target = layout.size + start + packed_size(slab.start, antisymmetric)
                if rows:
                    tasks[target, width, channels, rows] = [(start, width, offset, width, width)]
                offset += rows * width
        requests = [Request(slab.size, sites[slab.basis], partial(_build, slab, backend)) for slab in slabs]
        constant = replace(integrals.constant(requests), recomputable=integrals.recomputes_ladder)
        operations.append(gemm(INTEGRAL_CLASSES[4], tasks, constant, left=False, transposed=True, add=True))
    return operations
