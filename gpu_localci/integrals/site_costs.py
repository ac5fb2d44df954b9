"""Which rank makes and keeps the integrals of each site, by their estimated flops."""

import numpy as np

from gpu_localci.integrals.three_index import ThreeIndex, functions_on
from gpu_localci.locality.truncation import WEAK, Neighbourhoods, Region, Truncation

AO_INTEGRAL = 3000
"""Flops that a core does in the time of one three-centre integral."""

SITE_SLOWDOWN = 2.2
"""The time of a flop in a site's narrow products and copies, against one in a region's wide products."""

SMALLEST_GAIN = 0.01
"""Sites move only while the busiest rank can gain this share of its load: the estimates are no better."""


def _region_cost(region: Region, source: ThreeIndex, near: Neighbourhoods, virtuals: int) -> float:
    """Of B[Q, p, q] and (ik|ab), which every rank with one of the region's sites needs."""
    fitting, aos = len(source.functions(region.atoms)), len(functions_on(source.mol, region.atoms))
    members = int(near.partners[region.sites].any(axis=0).sum())
    size = members + virtuals
    each = AO_INTEGRAL * aos**2 / 2 + 2 * aos * size * (aos + size) + fitting * size**2 + (members * virtuals) ** 2
    return float(fitting * each)


def _site_cost(site: int, truncation: Truncation, near: Neighbourhoods, fitting: int, virtuals: int) -> float:
    """Of turning B into the bases of a site's pairs and singles, and of the products that give its integrals."""
    dimensions, active = np.array(truncation.dimensions, dtype=float), len(near.partners) - 1
    partners = np.flatnonzero(truncation.pair_basis[site] != WEAK)
    sizes, single = (
        dimensions[truncation.pair_basis[site, partners]],
        dimensions[(truncation.single_basis or [0] * (site + 1))[site]],
    )
    holes = [tuple(sorted(hole for hole in (site, other) if hole < active))[::-1] for other in partners.tolist()]
    own = sizes[[near.site(pair) == site for pair in holes]]
    turning = virtuals * (virtuals * (own.sum() + single) + (own**2).sum() + single * sizes.sum())
    products = (own**4).sum() / 8 + single * (sizes**2).sum() + sizes.sum() * (sizes.sum() + virtuals * len(sizes))
    return float(SITE_SLOWDOWN * 2 * fitting * (turning + products))


def balanced(site_costs: np.ndarray, region_of: np.ndarray, region_costs: np.ndarray, ranks: int) -> np.ndarray:
    """The rank of each site, where a rank also pays once for each region that it has a site of.

    Whole regions are dealt out, the dearest first. Single sites then leave the busiest rank while that helps.
    """
    totals = region_costs + np.bincount(region_of, site_costs, len(region_costs))
    loads, owners = np.zeros(ranks), np.zeros(len(site_costs), dtype=int)
    for region in np.argsort(-totals, kind="stable"):
        owners[region_of == region] = rank = loads.argmin()
        loads[rank] += totals[region]
    while True:
        counts = np.zeros((len(totals), ranks), dtype=int)
        np.add.at(counts, (region_of, owners), 1)
        loads = region_costs @ (counts > 0) + np.bincount(owners, site_costs, ranks)
        own = np.flatnonzero(owners == loads.argmax())
        added = site_costs[own, None] + region_costs[region_of[own], None] * (counts[region_of[own]] == 0)
        allowed = loads + added < (1 - SMALLEST_GAIN) * loads.max()
        movable = np.sort(site_costs[own])[:-1].sum()
        if not allowed.any() or movable < SMALLEST_GAIN * loads.max():
            return owners
        # A rank that has the region already comes first, since another would have to make it too.
        repeated = (added - site_costs[own, None]).ravel()
        best = np.lexsort(((loads + added).ravel(), repeated, ~allowed.ravel()))[0]
        owners[own[best // ranks]] = best % ranks


def site_owners(source: ThreeIndex, truncation: Truncation, near: Neighbourhoods, ranks: int) -> np.ndarray:
    """The rank of each site."""
    region_of, site_costs = np.zeros(len(near.partners), dtype=int), np.zeros(len(near.partners))
    region_costs = np.zeros(len(near.regions))
    for number, region in enumerate(near.regions):
        fitting, virtuals = len(source.functions(region.atoms)), truncation.dimensions[region.basis]
        region_of[region.sites], region_costs[number] = number, _region_cost(region, source, near, virtuals)
        site_costs[region.sites] = [_site_cost(s, truncation, near, fitting, virtuals) for s in region.sites.tolist()]
    return balanced(site_costs, region_of, region_costs, ranks)
