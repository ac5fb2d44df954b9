"""What a plan needs, estimated before any integral is computed, and where each part is kept.

If not all fits, the solver's subspace shrinks first, since that costs only a few iterations. Then integrals are
rebuilt at each use, or read from a scratch file.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Constant, GridProduct, Plan
from gpu_localci.integrals.blocks import Footprint
from gpu_localci.memory import DOUBLE, SINGLE, Limits, describe
from gpu_localci.sigma.loading import piece_size

PRECISIONS = np.float64, np.float32
"""Of the programs, in order; only mixed precision has the second."""

NOTHING: frozenset[Constant] = frozenset()


@dataclass(frozen=True)
class Placement:
    """Sizes are in bytes.

    Attributes:
        host, device: The estimated peaks of what the calculation adds.
        space: The solver's vectors for each root.
        recomputed, spilled: The constants that are rebuilt at each use, and those in the scratch file.
        disk: The scratch files at their largest.
        resident_bytes: Each program's room on a GPU.
    """

    host: float
    device: float
    space: int
    recomputed: frozenset[Constant]
    spilled: frozenset[Constant]
    disk: float
    resident_bytes: tuple[int | None, ...]

    def describe(self) -> str:
        text = f"about {describe(self.host)} of memory"
        if self.device:
            text += f" and {describe(self.device)} on the GPU"
        if self.recomputed:
            rebuilt = DOUBLE * sum(constant.size for constant in self.recomputed)
            text += f"; {describe(rebuilt)} of the integrals for (ab|cd) do not fit and are rebuilt in every iteration"
        return text + f"; {describe(self.disk)} in scratch files" * bool(self.disk)


class Needs:
    """Of a plan and its integral source. `vectors` maps each size of the subspace, the preferred one first, to the
    full-length vectors that the solver then holds."""

    def __init__(
        self, plan: Plan, source: Footprint, limits: Limits, backend: Backend, vectors: Mapping[int, int], mixed: bool
    ) -> None:
        self._plan, self._source, self._limits, self._vectors, self._mixed = plan, source, limits, vectors, mixed
        self._constants, self._element = plan.constants(), DOUBLE + SINGLE * mixed
        self._stored = self._element * sum(constant.size for constant in self._constants)
        self._largest = DOUBLE * max((constant.size for constant in self._constants), default=0)
        self._grid = max((backend.grid_scratch(op) for op in plan.operations if isinstance(op, GridProduct)), default=0)
        self._piece = piece_size(backend)
        precisions = PRECISIONS[: 1 + mixed]
        self._rooms = [0 if limits.device is None else backend.least_resident_bytes(plan, kind) for kind in precisions]

    def _working(self, space: int, recomputed: frozenset[Constant], spilled: frozenset[Constant]) -> float:
        """Bytes on the back end besides the stored constants."""
        source, work = self._source, self._element * self._plan.work_size
        iterating = work + DOUBLE * (self._vectors[space] * self._plan.size + self._grid)
        if recomputed:
            iterating += DOUBLE * (source.ladder + max(constant.size for constant in recomputed))
        iterating += 2 * self._element * min(self._piece, max((constant.size for constant in spilled), default=0))
        if self._limits.device is not None:
            return max(iterating, work + DOUBLE * source.set_up + self._largest)
        passing = max((constant.largest_part or constant.size for constant in spilled), default=0)
        # The work array takes no memory until it is first written.
        return max(iterating, DOUBLE * (source.set_up + source.host + passing))

    def _placement(self, space: int, recomputed: frozenset[Constant], spilled: frozenset[Constant]) -> Placement:
        working, device, mixed = self._working(space, recomputed, spilled), self._limits.device, self._mixed
        stored = self._stored - self._element * sum(constant.size for constant in recomputed | spilled)
        disk = DOUBLE * (self._source.disk + sum(constant.size for constant in spilled))
        placement = Placement(working + stored, 0.0, space, recomputed, spilled, disk, (None,) * len(self._rooms))
        if device is None:
            return placement
        streamed = max(0.0, working + stored - device)
        host = DOUBLE * self._source.host + streamed + mixed * stored * DOUBLE / self._element
        # With mixed precision the double program runs only once: it gets what the other leaves.
        spare = int(device - working - sum(self._rooms))
        single = min(spare, stored * SINGLE // self._element) if mixed else 0
        shares = tuple(room + share for room, share in zip(self._rooms, (spare - single, single), strict=False))
        least = working + sum(self._rooms)
        return replace(placement, host=host, device=max(least, min(device, least + stored)), resident_bytes=shares)

    def _economies(self, room: float, scratch: bool) -> Iterator[Placement]:
        """Placements from the fastest on, each with as few constants out of memory as brings it within `room`."""

        def fewest(candidates: list[Constant], make: Callable[[frozenset[Constant]], Placement]) -> Placement:
            trials = (make(frozenset(candidates[:count])) for count in range(1, len(candidates)))
            return next((trial for trial in trials if trial.host <= room), None) or make(frozenset(candidates))

        def out_of_memory(space: int, rebuilt: frozenset[Constant]) -> Placement:
            others = sorted((c for c in self._constants if c not in rebuilt), key=lambda constant: -constant.size)
            return fewest(others, lambda spilled: self._placement(space, rebuilt, spilled))

        def rebuilding(space: int) -> Placement:
            return fewest(ladder, lambda rebuilt: self._placement(space, rebuilt, NOTHING))

        ladder = [constant for constant in reversed(self._constants) if constant.recomputable]
        yield from (self._placement(space, NOTHING, NOTHING) for space in self._vectors)
        yield from map(rebuilding, self._vectors if ladder else ())
        for space in self._vectors if scratch else ():
            yield from (out_of_memory(space, rebuilt) for rebuilt in dict.fromkeys((frozenset(ladder), NOTHING)))

    def place(self, room: float, *, scratch: bool = True) -> Placement:
        """The fastest placement within `room` bytes of the host, or else the smallest."""
        tried = []
        for placement in self._economies(room, scratch):
            if placement.host <= room and placement.device <= (self._limits.device or 0):
                return placement
            tried.append(placement)
        return min(tried, key=lambda placement: (max(placement.device, self._limits.device or 0), placement.host))
