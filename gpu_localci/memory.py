"""What a calculation needs, estimated from its plan before any integral is computed, and where it is kept."""

from dataclasses import dataclass
from math import inf
from pathlib import Path

import numpy as np
import psutil

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Constant, GridProduct, Plan
from gpu_localci.errors import InsufficientMemoryError
from gpu_localci.integrals.blocks import Footprint

MB = 1e6
DOUBLE, SINGLE = 8, 4
PRECISIONS = np.float64, np.float32
"""Of the programs, in order; only mixed precision has the second."""
CGROUP = Path("/sys/fs/cgroup")


def available_memory() -> float:
    """Bytes that this process can still take, within its container's limit if there is one."""
    free = psutil.virtual_memory().available
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            free = min(free, int((CGROUP / name).read_text()) - psutil.Process().memory_info().rss)
        except (OSError, ValueError):
            continue  # no such controller, or "max"
    return float(free)


def host_limit(max_memory: float | None) -> float:
    """Bytes allowed on the host: the user's limit in MB, or what is free if that is less."""
    return min(available_memory(), (max_memory or inf) * MB)


def describe(size: float) -> str:
    return f"{size / 1e9:.3g} GB" if size >= 1e9 else f"{size / MB:.3g} MB"


def _require(needed: float, limit: float, place: str, setting: str) -> None:
    if needed > limit:
        # Rounded up, so that the size named is one that works.
        raise InsufficientMemoryError(
            f"the calculation needs at least {describe(needed * 1.005)} of {place}, but {describe(limit)} is "
            f"allowed: raise {setting}, or use a looser local scheme, fewer references or more frozen orbitals"
        )


@dataclass(frozen=True)
class Limits:
    """Bytes allowed on the host and on the device; `device` is None without a GPU."""

    host: float
    device: float | None

    @classmethod
    def of(cls, max_memory: float | None, max_device_memory: float | None, backend: Backend) -> "Limits":
        """From the user's limits in MB, or what is free if that is less."""
        host, free = host_limit(max_memory), backend.free_memory()
        return cls(host, None if free is None else min(free, (max_device_memory or inf) * MB))

    def require(self, needed: float) -> None:
        """Raise unless `needed` bytes fit where the back end keeps its arrays."""
        if self.device is None:
            self.require_host(needed)
        else:
            _require(needed, self.device, "GPU memory", "max_device_memory")

    def require_host(self, needed: float) -> None:
        _require(needed, self.host, "memory", "max_memory (--max-memory)")


@dataclass(frozen=True)
class Placement:
    """The estimated peaks in bytes, the constants rebuilt at each use, and each program's room on a GPU."""

    host: float
    device: float
    recomputed: frozenset[Constant]
    resident_bytes: tuple[int | None, ...]

    def describe(self) -> str:
        text = f"about {describe(self.host)} of memory"
        if self.device:
            text += f" and {describe(self.device)} on the GPU"
        if self.recomputed:
            rebuilt = DOUBLE * sum(constant.size for constant in self.recomputed)
            text += f"; {describe(rebuilt)} of the integrals for (ab|cd) do not fit and are rebuilt in every iteration"
        return text


def place(plan: Plan, source: Footprint, limits: Limits, backend: Backend, *, vectors: int, mixed: bool) -> Placement:
    """Fit a plan, its integral source and the solver's `vectors` into the limits, or raise."""
    per_element, precisions = DOUBLE + SINGLE * mixed, PRECISIONS[: 1 + mixed]
    constants = plan.constants()
    stored = per_element * sum(constant.size for constant in constants)
    largest = DOUBLE * max((constant.size for constant in constants), default=0)
    work, solver = per_element * plan.work_size, DOUBLE * vectors * plan.size
    scratch = max((backend.grid_scratch(op) for op in plan.operations if isinstance(op, GridProduct)), default=0)

    def peaks(rebuilding: bool) -> tuple[float, float]:
        """Bytes on the host, and on the back end besides the stored constants."""
        iterating = work + solver + DOUBLE * scratch + rebuilding * (DOUBLE * source.ladder + largest)
        if limits.device is None:
            # The work array takes no memory until it is first written.
            working = max(iterating, DOUBLE * (source.set_up + source.host))
            return working + stored, working
        working = max(iterating, work + DOUBLE * source.set_up + largest)
        streamed = max(0.0, working + stored - limits.device)
        return DOUBLE * source.host + streamed + mixed * stored * DOUBLE / per_element, working

    recomputed: list[Constant] = []
    for constant in reversed(constants):
        if constant.recomputable and peaks(bool(recomputed))[0] > limits.host:
            recomputed.append(constant)
            stored -= per_element * constant.size
    host, working = peaks(bool(recomputed))
    if limits.device is None:
        limits.require_host(host)
        return Placement(host, 0.0, frozenset(recomputed), (None,) * len(precisions))
    rooms = [backend.least_resident_bytes(plan, dtype) for dtype in precisions]
    limits.require(working + sum(rooms))
    limits.require_host(host)
    # With mixed precision the double program runs only once: it gets what the other leaves.
    spare = int(limits.device - working - sum(rooms))
    single = min(spare, stored * SINGLE // per_element) if mixed else 0
    shares = tuple(room + share for room, share in zip(rooms, (spare - single, single), strict=False))
    return Placement(host, min(limits.device, working + stored + sum(rooms)), frozenset(recomputed), shares)
