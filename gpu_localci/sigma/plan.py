"""The whole Hamiltonian as one plan."""

from collections.abc import Sequence
from operator import attrgetter
from sys import maxsize

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Operation, Plan
from gpu_localci.integrals.blocks import IntegralSource
from gpu_localci.integrals.grid_source import PseudospectralIntegrals
from gpu_localci.locality.truncation import Truncation
from gpu_localci.sigma.blocked.plan import blocked_plan
from gpu_localci.sigma.couplings import Couplings
from gpu_localci.sigma.factored import FactoredSector
from gpu_localci.sigma.grid_border import Border, split_sectors
from gpu_localci.sigma.grid_ladder import grid_ladder_operations, pair_spans
from gpu_localci.sigma.groups import Group, build_groups
from gpu_localci.sigma.hole_links import HoleLadder, own_links
from gpu_localci.sigma.ladder import ladder_operations
from gpu_localci.sigma.links import Links
from gpu_localci.sigma.screening import screened_sectors
from gpu_localci.sigma.sectors import build_sectors
from gpu_localci.sigma.share import Share
from gpu_localci.sigma.tables import ConstantPool
from gpu_localci.sigma.views import Views
from gpu_localci.sigma.weights import Weights
from gpu_localci.space.layout import Layout

LADDER_BATCHES = 4
"""A ladder constant is this many times the batch size: it is read only once per sigma, so cache is no concern."""


def build_plan(
    layout: Layout,
    couplings: Couplings,
    truncation: Truncation,
    integrals: IntegralSource,
    backend: Backend,
    *,
    from_references: bool = False,
    share: Share | None = None,
    most: int = maxsize,
) -> Plan:
    """The map c -> (H - E_core) c on the CSFs of `layout`. No integral is computed until the plan is loaded.

    With `from_references` it is right only for a c without holes and particles, and needs no (ia|bc) or (ab|cd).
    With a `share` it is one term of a sum over ranks. `most` bounds the elements of a batch, to save memory.
    """
    near, limit = truncation.neighbourhoods, min(max(backend.batch_size, layout.size), most)
    share = share or Share()

    def ladder(border: Border | None = None) -> Sequence[Operation]:
        if from_references:
            return []
        if isinstance(integrals, PseudospectralIntegrals):
            spans = border.spans if border else pair_spans(layout)
            before, after = border.operations() if border else ([], [])
            return [*before, *grid_ladder_operations(spans, integrals, backend, LADDER_BATCHES * limit, share), *after]
        return ladder_operations(layout, near, integrals, backend, LADDER_BATCHES * limit, share)

    if layout.irreps is not None:
        return blocked_plan(layout, couplings, integrals, backend, ladder(), share, from_references=from_references)
    sectors = build_sectors(layout, couplings, screened=near is not None, from_references=from_references)
    bordered = isinstance(integrals, PseudospectralIntegrals) and integrals.grid.bordered and not from_references
    sectors, three_virtual = split_sectors(sectors) if bordered else (sectors, [])
    views, weights = Views(layout, truncation, backend), Weights(layout, integrals, backend)
    links = Links([sector for sector in sectors if sector.precontracted], layout, near, views, weights, backend, share)
    hole_links = own_links(near.links, truncation, share) if near else None
    hole_ladder = HoleLadder(layout, truncation, hole_links, views, backend) if hole_links else None
    factored = [
        FactoredSector(piece, share.of(groups, Group.cost, attrgetter("site")), layout, views, backend)
        for sector in sectors
        if not sector.precontracted
        for piece, groups in (screened_sectors(sector, near) if near else [(sector, build_groups(sector))])
    ]

    pool = ConstantPool(weights.size, weights.constant)
    before, after = views.operations()
    operations: list[Operation] = [*before, links.operation(), *(hole_ladder.operations() if hole_ladder else ())]
    for sector in factored:
        operations += sector.operations(pool, limit)
    border = Border(layout, three_virtual, views.scratch, backend) if bordered else None
    operations += [*ladder(border), *after]
    scratch = max([border.scratch_size if border else 0, *(sector.scratch_size for sector in factored)])
    return Plan(layout.size, views.cleared, views.scratch + scratch, tuple(op for op in operations if len(op.tasks)))
