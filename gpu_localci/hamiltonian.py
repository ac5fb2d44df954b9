"""The Hamiltonian of a CI space, or one rank's share of it: planned, fitted into memory, loaded and applied."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from gpu_localci.backend.base import Program
from gpu_localci.backend.operations import Array, Plan
from gpu_localci.errors import InsufficientMemoryError
from gpu_localci.integrals.blocks import IntegralSource
from gpu_localci.integrals.local import LocalIntegrals
from gpu_localci.memory import DOUBLE, LIBRARIES, resident_memory
from gpu_localci.placement import PRECISIONS, Needs, Placement
from gpu_localci.problem import CorrelatedOrbitals, LocalSpace
from gpu_localci.scratch import ScratchFile, require_disk
from gpu_localci.sigma.couplings import Couplings
from gpu_localci.sigma.loading import announced, built_once, through_file
from gpu_localci.sigma.plan import build_plan
from gpu_localci.sigma.share import Share
from gpu_localci.sources import EXACT, ON_DISK, Sources
from gpu_localci.space.layout import Layout

BATCHES, SMALLEST_BATCH = 64, 1 << 18
"""Under a tight limit, a batch is this many times smaller than the memory, but has at least so many elements."""


class Problem(NamedTuple):
    """What defines the Hamiltonian, besides the integrals."""

    couplings: Couplings
    orbitals: CorrelatedOrbitals
    local: LocalSpace
    layout: Layout


class Demand(NamedTuple):
    """One rank's estimates in bytes: its process at its peak, the limit on that, and the GPU, the scratch files and
    the integrals, wherever those are kept."""

    process: float
    allowed: float
    device: float
    scratch: float
    integrals: float


class Task(NamedTuple):
    """What to plan. With `from_references` it serves only products with reference states. With `only_in_memory`
    it is refused unless it could do without scratch files."""

    kind: str
    from_references: bool
    only_in_memory: bool


class Batches(NamedTuple):
    """The elements that a batch should have, and the most that it may."""

    usual: int
    most: int


class _Arrangement(NamedTuple):
    integrals: IntegralSource
    plan: Plan
    needs: Needs
    checksum: int


class Hamiltonian:
    """`arrange`, `load` and `apply` follow in this order."""

    integrals: IntegralSource
    plan: Plan
    placement: Placement

    def __init__(self, problem: Problem, sources: Sources) -> None:
        self.problem, self.sources = problem, sources
        self.programs: list[Program] = []

    def batches(self) -> Batches:
        most = max(int(self.sources.limits.room() / DOUBLE / BATCHES), SMALLEST_BATCH)
        return Batches(min(self.sources.backend.batch_size, most), most)

    def arrange(self, task: Task, vectors: Mapping[int, int]) -> list[Demand]:
        """Plan, or raise InsufficientMemoryError. `vectors` is as for `Needs`. Returns each rank's demand."""
        return [self.arrange_share(task, vectors, Share(), self.batches())[0]]

    def arrange_share(
        self, task: Task, vectors: Mapping[int, int], share: Share, batches: Batches
    ) -> tuple[Demand, int]:
        """The same for one share, with the checksum of the division. The batches decide how the work is cut, so
        they must be the same on every rank."""
        (couplings, orbitals, local, layout), sources = self.problem, self.sources
        backend, limits, mixed = sources.backend, sources.limits, sources.options.precision == "mixed"
        backend.batch_size = batches.usual

        def planned(kind: str) -> _Arrangement:
            (integrals, truncation), own = sources.make(kind, orbitals, local, layout), share.anew()
            plan = build_plan(
                layout,
                couplings,
                truncation,
                integrals,
                backend,
                from_references=task.from_references,
                share=own,
                most=batches.most,
            )
            needs = Needs(plan, integrals.footprint(), limits, backend, vectors, mixed)
            return _Arrangement(integrals, plan, needs, own.checksum)

        chosen = first = planned(task.kind)
        in_memory = first.needs.place(limits.host, scratch=False)
        if task.only_in_memory:
            self._require(in_memory)
        placement = first.needs.place(room := limits.room())
        if placement.host > room and task.kind == EXACT and len(layout.dimensions) == 1 and sources.mol.nbas:
            other = planned(ON_DISK)
            if (smaller := other.needs.place(room)).host < placement.host:
                chosen, placement = other, smaller
        try:
            self._require(placement)
        except InsufficientMemoryError:
            if not placement.disk or in_memory.host > limits.host:
                raise
            # There is no disk to use. The process then exceeds its limit by what it held before, with a warning.
            chosen, placement = first, first.needs.place(room, scratch=False)
            self._require(placement)
        self.integrals, self.plan, self.placement = chosen.integrals, chosen.plan, placement
        integrals = DOUBLE * sum(constant.size for constant in self.plan.constants())
        peak = resident_memory() + LIBRARIES + placement.host
        return Demand(peak, limits.process, placement.device, placement.disk, integrals), chosen.checksum

    def _require(self, placement: Placement) -> None:
        if self.sources.limits.device is not None:
            self.sources.limits.require(placement.device)
        self.sources.limits.require_host(placement.host)
        if placement.disk:
            require_disk(self.sources.scratch, placement.disk)

    def load(self) -> None:
        """Compute the integrals into a double-precision program and, for mixed precision, a single one."""
        backend, report, placement = self.sources.backend, self.sources.report, self.placement
        plan, passing = self.plan, placement.recomputed
        if placement.spilled:
            plan, read = through_file(plan, placement.spilled, ScratchFile(self.sources.scratch), backend)
            passing |= read
        if not isinstance(getattr(self.integrals, "analytic", self.integrals), LocalIntegrals):  # which reports itself
            plan = announced(plan, passing, report)
        if self.sources.options.precision == "mixed":
            plan = built_once(plan, passing, backend)
        self.programs = [
            backend.load(plan, dtype, recomputed=passing, resident_bytes=room)
            for dtype, room in zip(PRECISIONS, placement.resident_bytes, strict=False)
        ]
        self.integrals.release(keep_ladder=bool(placement.recomputed))
        backend.synchronize()

    def apply(self, vector: Array, out: Array, *, single: bool = False) -> None:
        """out = (H - E_core) vector, in double or `single` precision."""
        self.programs[single].apply(vector, out)

    def seconds(self) -> dict[str, float]:
        """Time spent in `apply`, by class of integrals."""
        by_class: Counter[str] = Counter()
        for program in self.programs:
            by_class.update(program.seconds())
        return dict(by_class)

    def release(self) -> None:
        """Free what other processes hold for it. This one's memory goes with the object."""
