"""How much memory a calculation may take: by the machine, the container or batch job, and the user's limit."""

import ctypes
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path

import psutil

from gpu_localci import ranks
from gpu_localci.backend.base import Backend
from gpu_localci.errors import InsufficientMemoryError

MB = 1e6
DOUBLE, SINGLE = 8, 4
CGROUP, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")

LIBRARIES = 150 * MB
"""What Numba's compiler and the buffers of BLAS add to a process once they are in use."""

NEGLIGIBLE = 50 * MB
"""Less than this is not worth saving for the sake of the whole process: its size is not known any better."""


def resident_memory() -> float:
    """Bytes that this process holds, after it has returned what it has freed."""
    with suppress(OSError, AttributeError, TypeError):  # only glibc has this
        ctypes.CDLL(None).malloc_trim(0)
    return float(psutil.Process().memory_info().rss)


def peak_memory() -> float:
    """The most bytes that this process has held."""
    return float(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024))


def _control_groups() -> Iterator[tuple[Path, str]]:
    """The files with the limits of this process's groups and their ancestors, each with its name for memory in use.

    A container sees its own group as the root; a batch job's lies further down.
    """
    lines = MEMBERSHIP.read_text().splitlines() if MEMBERSHIP.exists() else []
    for _, controllers, name in (line.split(":", 2) for line in ["0::/", "0:memory:/", *lines]):
        for group in (own := Path(name.lstrip("/")), *own.parents):
            if not controllers:
                yield CGROUP / group / "memory.max", "anon"
            elif "memory" in controllers.split(","):
                yield CGROUP / "memory" / group / "memory.limit_in_bytes", "total_rss"


def available_memory() -> float:
    """Bytes that this process can still take, within the limits of its container, its batch job and `ulimit -v`."""
    process = psutil.Process()
    own, rooms = process.memory_info(), [psutil.virtual_memory().available]
    for path, counter in _control_groups():
        # A group without the controller has no such file, and one without a limit says "max".
        with suppress(OSError, ValueError):
            limit, used = int(path.read_text()), own.rss
            with suppress(OSError, KeyError):
                used = int(dict(map(str.split, path.with_name("memory.stat").read_text().splitlines()))[counter])
            rooms.append(limit - used)
    # Slurm may enforce its grant by polling, with no control group.
    if (granted := os.environ.get("SLURM_MEM_PER_NODE", "")).isdigit() and int(granted):
        rooms.append(int(granted) * 2**20 - own.rss)
    if hasattr(psutil, "RLIMIT_AS") and (space := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        rooms.append(space - own.vms)
    return float(max(min(rooms), 0))


def host_limit(max_memory: float | None) -> float:
    """Bytes allowed on the host: the user's limit in MB, or what is free if that is less."""
    return min(available_memory(), (max_memory or inf) * MB)


def describe(size: float) -> str:
    return f"{size / 1e9:.3g} GB" if size >= 999.5 * MB else f"{size / MB:.3g} MB"


def _require(needed: float, limit: float, place: str, setting: str) -> None:
    if needed > limit:
        # Rounded up, so that the size named is one that works.
        raise InsufficientMemoryError(
            f"the calculation needs at least {describe(needed * 1.005)} of {place}, but {describe(limit)} is "
            f"allowed: raise {setting}, or use a looser local scheme, fewer references or more frozen orbitals"
        )


@dataclass(frozen=True)
class Limits:
    """In bytes. A calculation that needs more than `host`, or than `device` if there is a GPU, is refused.

    `process` is what the whole process should stay within, with all that it holds already.
    """

    host: float
    device: float | None
    process: float = inf

    @classmethod
    def of(
        cls, max_memory: float | None, max_device_memory: float | None, backend: Backend, *, divided: bool = False
    ) -> "Limits":
        """From the user's limits in MB, or what is free if that is less. Without `max_memory`, the ranks of a machine
        that are at work together, or will be on a `divided` calculation, take equal parts.

        A process that has passed `max_memory` already cannot keep it, so it then bounds only what is added.
        """
        held, allowed, free = resident_memory(), (max_memory or inf) * MB, backend.free_memory()
        available = available_memory() / (
            ranks.neighbours() if not max_memory and (divided or ranks.count() == 1) else 1
        )
        device = None if free is None else min(free, (max_device_memory or inf) * MB)
        process = min(allowed if allowed > held + LIBRARIES else inf, held + available)
        return cls(min(available, allowed), device, process)

    def room(self) -> float:
        """What may be added on the host from now on."""
        return min(self.host, max(self.process - resident_memory() - LIBRARIES, NEGLIGIBLE))

    def require(self, needed: float) -> None:
        """Raise unless `needed` bytes fit where the back end keeps its arrays."""
        if self.device is None:
            self.require_host(needed)
        else:
            _require(needed, self.device, "GPU memory", "max_device_memory")

    def require_host(self, needed: float) -> None:
        _require(needed, self.host, "memory", "max_memory (--max-memory)")
