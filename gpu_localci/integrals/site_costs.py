"""Which rank makes and keeps the integrals of each site, by their estimated flops."""

import numpy as np

from gpu_localci.integrals.three_index import ThreeIndex, functions_on
from gpu_localci.locality.truncation import WEAK, Neighbourhoods, Region, Truncation

AO_INTEGRAL = 3000
"""Flops that a core does in the time of one three-centre integral."""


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
    return float(2 * fitting * (turning + products))


def site_owners(source: ThreeIndex, truncation: Truncation, near: Neighbourhoods, ranks: int) -> np.ndarray:
    """The rank of each site. Each rank gets a run of sites, so that at most one region is made twice for each cut."""
    regions = [(region, truncation.dimensions[region.basis]) for region in near.regions]
    fixed = [_region_cost(region, source, near, virtuals) for region, virtuals in regions]
    sites = [
        (site, number, _site_cost(site, truncation, near, len(source.functions(region.atoms)), virtuals))
        for number, (region, virtuals) in enumerate(regions)
        for site in region.sites.tolist()
    ]

    def filled(most: float) -> np.ndarray:
        owners, rank, load, made = np.zeros(len(near.partners), dtype=int), 0, 0.0, -1
        for site, region, cost in sites:
            if load and load + cost + fixed[region] * (region != made) > most:
                rank, load, made = rank + 1, 0.0, -1
            owners[site], load, made = rank, load + cost + fixed[region] * (region != made), region
        return owners

    low, high = 0.0, 2 * (sum(fixed) + sum(cost for _, _, cost in sites))
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (low, middle) if filled(middle).max() < ranks else (middle, high)
    return filled(high)
