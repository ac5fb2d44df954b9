"""The Hamiltonian of one irrep as a plan. Only the blocks that symmetry allows are stored and multiplied."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache, partial
from itertools import accumulate, product

from gpu_localci.backend import operations as ops
from gpu_localci.backend.base import Backend
from gpu_localci.integrals.blocks import Blocks, IntegralSource, Request
from gpu_localci.locality.truncation import NO_SITE
from gpu_localci.sigma.blocked.active import ACTIVE_TERMS, active_product, dense_families
from gpu_localci.sigma.blocked.rows import Rows, rows_by_irrep
from gpu_localci.sigma.blocked.sector import BlockedSector, Panel, by_shared_remnants
from gpu_localci.sigma.blocked.squares import Squares
from gpu_localci.sigma.couplings import Couplings
from gpu_localci.sigma.sectors import Side, build_sectors
from gpu_localci.sigma.share import Share
from gpu_localci.sigma.tables import ConstantPool, Tasks, gemm
from gpu_localci.sigma.terms import INTEGRAL_CLASSES, Term
from gpu_localci.sigma.weights import Axis, Matrix, Weights
from gpu_localci.space.irreps import Irreps
from gpu_localci.space.layout import Family, Layout


class Blocking:
    """What the sectors of a layout with untruncated virtuals share. Without a point group there is one irrep."""

    def __init__(self, layout: Layout, couplings: Couplings, backend: Backend) -> None:
        self._layout, self._couplings, self._limit = layout, couplings, max(backend.batch_size, layout.size)
        self.irreps = layout.irreps or Irreps.trivial(layout.inactive, layout.active.orbitals, layout.dimensions[0])
        self.squares = Squares(layout, self.irreps, backend)
        self.rows_of: Callable[[Axis], list[Rows]] = cache(partial(rows_by_irrep, irreps=self.irreps))

    def sectors(
        self, *, ladder_fock: bool = False, from_references: bool = False, omitted: Collection[tuple[Term, Family]] = ()
    ) -> Iterator[BlockedSector]:
        sectors = build_sectors(
            self._layout,
            self._couplings,
            screened=False,
            precontract=False,
            ladder_fock=ladder_fock,
            from_references=from_references,
            omitted=omitted,
        )
        for whole in sectors:
            for sector, remnants in by_shared_remnants(whole):
                yield BlockedSector(sector, remnants, self.irreps, self.squares, self.rows_of, self._limit)


class _BlockedWeights:
    """Each W as its diagonal blocks, one after another."""

    def __init__(self, layout: Layout, blocking: Blocking, integrals: IntegralSource, backend: Backend) -> None:
        self._rows_of, self._integrals, self._backend = blocking.rows_of, integrals, backend
        self._whole = Weights(layout, integrals, backend)
        self.pool = ConstantPool(lambda matrix: self.starts(matrix)[-1], self._constant)

    def _pairs(self, matrix: Matrix) -> Iterator[tuple[Rows, Rows]]:
        return zip(self._rows_of(matrix.rows), self._rows_of(matrix.columns), strict=True)

    def starts(self, matrix: Matrix) -> list[int]:
        return list(accumulate((len(a.places) * len(b.places) for a, b in self._pairs(matrix)), initial=0))

    def _constant(self, matrices: Sequence[Matrix]) -> ops.Constant:
        return self._integrals.constant([Request(self.starts(m)[-1], NO_SITE, partial(self._cut, m)) for m in matrices])

    def _cut(self, matrix: Matrix, blocks: Blocks) -> ops.Array:
        to_device, by_slab = self._backend.to_device, []
        for slab in self._whole.slabs(matrix):
            whole = self._whole.build(slab, blocks)
            whole = whole.reshape(whole.shape[0] * whole.shape[1], -1)
            by_slab.append([whole[to_device(a.places)[:, None], to_device(b.places)] for a, b in self._pairs(slab)])
        return self._backend.xp.concatenate(
            [part.reshape(-1) for parts in zip(*by_slab, strict=True) for part in parts]
        )


def _products(sector: BlockedSector, batch: list[Panel], weights: _BlockedWeights) -> list[ops.Gemm]:
    """Y = W X for each connection and direction. The first product into a side overwrites its Y."""
    operations = []
    written: set[Side] = set()
    for term, left, right in sector.connections:
        matrix = Matrix(sector.axes[left], sector.axes[right], NO_SITE)
        (constant, _), starts = weights.pool.join([matrix]), weights.starts(matrix)
        for adjoint in (False, True) if left is not right else (False,):
            target, source = (right, left) if adjoint else (left, right)
            tasks: Tasks = {}
            for panel in batch:
                rows, depth, ld = (len(sector.rows[side][panel.irrep].places) for side in (target, source, right))
                y, x, count = panel.offsets[target] + panel.size, panel.offsets[source], panel.columns
                if rows and (depth or target not in written):
                    task = (y, count, rows, count) if sector.from_left else (y, rows, count, rows)
                    segment = x, count if sector.from_left else depth, starts[panel.irrep], ld, depth
                    tasks[task] = [segment] if depth else []
            label, transposed = INTEGRAL_CLASSES[term.virtual_indices], adjoint == sector.from_left
            operations.append(
                gemm(label, tasks, constant, left=sector.from_left, transposed=transposed, add=target in written)
            )
            written.add(target)
    return operations


def blocked_plan(
    layout: Layout,
    couplings: Couplings,
    integrals: IntegralSource,
    backend: Backend,
    ladder: Sequence[ops.Operation],
    share: Share,
    *,
    from_references: bool = False,
) -> ops.Plan:
    """The map c -> (H - E_core) c on the tiles of `layout`, given the operations of the ladder term."""
    blocking = Blocking(layout, couplings, backend)
    weights, squares = _BlockedWeights(layout, blocking, integrals, backend), blocking.squares
    unpack, pack = squares.operations()
    operations: list[ops.Operation] = [unpack]
    if not from_references and share.of([None], lambda _: 1):
        operations.append(active_product(layout, couplings, integrals, backend))
    scratch, dense = 0, set(product(ACTIVE_TERMS, dense_families(layout)))
    for sector in blocking.sectors(from_references=from_references, omitted=dense):
        for batch in share.of(list(sector.batches()), lambda batch: sum(panel.size for panel in batch)):
            gather, scatter = (sector.mixing(batch, backend, back=back) for back in (False, True))
            operations += [gather, *_products(sector, batch, weights), scatter]
        scratch = max(scratch, sector.scratch_size)
    operations += [*ladder, pack]
    return ops.Plan(
        layout.size, squares.cleared, squares.scratch + scratch, tuple(op for op in operations if len(op.tasks))
    )
