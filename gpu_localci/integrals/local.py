"""Integral-direct local fitting: no three-index array over the whole molecule is ever held.

Requests are collected while the plan is made. They are then served region by region: the AO integrals on a
region's atoms are computed, reduced at once to the orbitals that its pairs use, and thrown away.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import accumulate

import numpy as np

from gpu_localci.backend.dense import joined
from gpu_localci.backend.operations import Array, Constant, Writer
from gpu_localci.integrals.active_field import ActiveField
from gpu_localci.integrals.blocks import Footprint, IntegralSource, Request
from gpu_localci.integrals.region import RegionBlocks
from gpu_localci.integrals.three_index import BATCH, ThreeIndex
from gpu_localci.locality.projection import Projector
from gpu_localci.locality.truncation import NO_SITE, Neighbourhoods, Region, Truncation
from gpu_localci.report import Report

Job = tuple[Request, Callable[[np.ndarray], None]]
"""A request, and what takes its result."""


def _fill(target: np.ndarray, start: int, values: np.ndarray) -> None:
    target[start : start + values.size] = values.ravel()


class LocalIntegrals(IntegralSource):
    """`orbitals` is the host (AO, internal then virtual) coefficient matrix. Each constant can be built once."""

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
        self._truncation, self._near, self._dimensions = truncation, near, truncation.dimensions
        self.description = f"{three_index.description}, locally"
        self._waiting: list[Sequence[Request]] = []
        self._served: dict[int, np.ndarray] = {}
        self._diverted: dict[int, Writer] = {}

    def _members(self, region: Region) -> np.ndarray:
        """The internal orbitals that are partners of the region's sites."""
        partners, active = self._near.partners[region.sites].any(axis=0), len(self._field.coulomb)
        return np.flatnonzero(np.append(partners[:-1], np.full(active, partners[-1])))

    def constant(self, requests: Sequence[Request]) -> Constant:
        backend, number = self._source.backend, len(self._waiting)
        if all(request.site == NO_SITE for request in requests):
            return joined([(request.size, partial(request.job, self._field)) for request in requests], backend)
        self._waiting.append(requests)

        def fetch() -> Array:
            self._serve()
            return backend.to_device(self._served.pop(number))

        def divert(write: Writer) -> Callable[[], None]:
            self._diverted[number] = write
            return self._serve

        sizes = [request.size for request in requests]
        return Constant(sum(sizes), fetch, divert=divert, largest_part=max(sizes))

    def _regions(self) -> list[Region]:
        """Those with requests, the largest first: the constants take little memory while they are served."""
        sites = list({request.site for requests in self._waiting for request in requests})
        wanted = [region for region in self._near.regions if np.isin(region.sites, sites).any()]
        return sorted(wanted, key=lambda region: -self._dimensions[region.basis])

    def footprint(self) -> Footprint:
        largest = 0
        for region in self._regions():
            count, members = len(self._source.functions(region.atoms)), len(self._members(region))
            virtuals = self._dimensions[region.basis]
            factors = count * (members + virtuals) ** 2
            largest = max(largest, 3 * factors // 2 + count**2 + (members * virtuals) ** 2 // 2)
        batches = 3 * min(BATCH, largest)
        return Footprint(largest + batches + 2 * self._field.coulomb.size, 0, batches // 3 + self._source.host_size())

    def _blocks(self, region: Region, projector: Projector) -> RegionBlocks:
        backend, bases, members = self._source.backend, self._truncation.bases, self._members(region)
        orbitals, common = projector.onto(region.atoms), bases[region.basis]
        own = [orbitals[:, backend.to_device(members)], orbitals[:, self._field.internals :] @ common]
        packed = self._source.transformed(backend.xp.concatenate(own, axis=1), region.atoms)
        return RegionBlocks(packed, members, common, bases, self._field, backend)

    def _batches(self, jobs: list[Job], region: Region) -> Iterator[tuple[list[tuple[int, int]], list[Job]]]:
        """A site's jobs in batches, each with virtual pairs that take at most half the room of the region's own."""
        sizes, pairs, batch = self._dimensions, set[tuple[int, int]](), list[Job]()

        def fits(pairs: Iterable[tuple[int, int]]) -> bool:
            return 2 * sum(sizes[b] * sizes[c] for b, c in pairs) <= sizes[region.basis] ** 2

        for job in sorted(jobs, key=lambda job: job[0].virtual_pairs):
            own = job[0].virtual_pairs if fits(job[0].virtual_pairs) else ()
            if not fits(pairs.union(own)):
                yield sorted(pairs), batch
                pairs, batch = set(), []
            pairs.update(own)
            batch.append(job)
        yield sorted(pairs), batch

    def _serve(self) -> None:
        """Fill all constants at once, on the host, since each needs every region."""
        if not self._waiting:
            return
        backend, regions = self._source.backend, self._regions()
        jobs: dict[int, list[Job]] = {}
        for number, requests in enumerate(self._waiting):
            *starts, size = accumulate((request.size for request in requests), initial=0)
            if (write := self._diverted.get(number)) is None:
                write = partial(_fill, self._served.setdefault(number, np.empty(size)))
            for request, start in zip(requests, starts, strict=True):
                jobs.setdefault(request.site, []).append((request, partial(write, start)))
        self._waiting = []
        projector, advance = Projector(self._source.mol, self._orbitals, backend), self._report.progress(len(jobs))
        for region in regions:
            blocks = self._blocks(region, projector)
            for site in filter(jobs.__contains__, region.sites.tolist()):
                for virtual_pairs, batch in self._batches(jobs.pop(site), region):
                    blocks.prepare(virtual_pairs)
                    for request, take in batch:
                        take(backend.to_host(request.job(blocks)))
                advance(1)
            del blocks  # before the next one is made
        assert not jobs, "every site belongs to a region"

    def release(self, *, keep_ladder: bool) -> None:
        """Nothing outlives `_serve`."""
