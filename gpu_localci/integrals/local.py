"""Integral-direct local fitting: no three-index array over the whole molecule is ever held.

Requests are collected while the plan is made. They are then served region by region: the AO integrals on a
region's atoms are computed, reduced to the small basis of each hole in it, and thrown away.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from gpu_localci.backend.operations import Array, packed_size
from gpu_localci.integrals.active_field import ActiveField
from gpu_localci.integrals.blocks import Blocks, Footprint, IntegralSource
from gpu_localci.integrals.site import Site
from gpu_localci.integrals.three_index import BATCH, ThreeIndex, functions_on, whitened
from gpu_localci.locality.projection import Projector
from gpu_localci.locality.truncation import NO_SITE, Neighbourhoods, Truncation
from gpu_localci.report import Report


class LocalIntegrals(IntegralSource):
    """`orbitals` is the host (AO, internal then virtual) coefficient matrix. Each result can be fetched once."""

    def __init__(
        self,
        three_index: ThreeIndex,
        orbitals: np.ndarray,
        field: ActiveField,
        truncation: Truncation,
        near: Neighbourhoods,
        report: Report,
    ) -> None:
        self._source, self._orbitals, self._field, self._report = three_index, orbitals, field, report
        self._truncation, self._near = truncation, near
        self.description = f"{three_index.description}, locally"
        self._jobs: dict[int, list[tuple[Callable[[Blocks], Array], deque[np.ndarray]]]] = {}

    def _members(self, site: int) -> np.ndarray:
        """The internal orbitals of the site's partners."""
        partners, active = self._near.partners[site], len(self._field.coulomb)
        return np.flatnonzero(np.append(partners[:-1], np.full(active, partners[-1])))

    def submit(self, site: int, job: Callable[[Blocks], Array]) -> Callable[[], Array]:
        if site == NO_SITE:
            return lambda: job(self._field)
        result: deque[np.ndarray] = deque()
        self._jobs.setdefault(site, []).append((job, result))

        def fetch() -> Array:
            if self._jobs:
                self._serve()
            return self._source.backend.to_device(result.pop())

        return fetch

    def footprint(self) -> Footprint:
        largest = 0
        for site in self._jobs:
            atoms, common = self._near.atoms[site], self._truncation.dimensions[self._near.common_basis[site]]
            count, members = len(self._source.functions(atoms)), len(self._members(site))
            region = count * (packed_size(len(functions_on(self._source.mol, atoms)), 0) + count)
            largest = max(
                largest, region + 2 * count * (members + common) ** 2 + (members * common) ** 2 // 2
            )
        return Footprint(
            largest + 2 * self._field.coulomb.size, 0, min(BATCH, largest) + self._source.host_size()
        )

    def _region(self, atoms: np.ndarray) -> Array:
        source = self._source
        shape = len(source.functions(atoms)), packed_size(len(functions_on(source.mol, atoms)), 0)
        region = source.backend.xp.empty(shape)
        for rows, values in source.batches(atoms, atoms):
            region[rows] = values
        return whitened(source.whitening(atoms), region)

    def _serve(self) -> None:
        backend, bases, jobs = self._source.backend, self._truncation.bases, self._jobs
        self._jobs, projector = {}, Projector(self._source.mol, self._orbitals, backend)
        regions: dict[bytes, list[int]] = {}
        for site in sorted(jobs):
            regions.setdefault(self._near.atoms[site].tobytes(), []).append(site)
        advance = self._report.progress(len(jobs))
        for sites in regions.values():
            atoms = self._near.atoms[sites[0]]
            region, orbitals = self._region(atoms), projector.onto(atoms)
            for site in sites:
                common = bases[self._near.common_basis[site]]
                blocks = Site(region, orbitals, self._members(site), common, bases, self._field, backend)
                for job, result in jobs.pop(site):
                    result.append(backend.to_host(job(blocks)))
                del blocks  # before the next one is made
                advance(1)
            del region

    def release(self, *, keep_ladder: bool) -> None:
        """Nothing outlives `_serve`."""
