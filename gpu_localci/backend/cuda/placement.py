"""Which constants of a plan stay on the device, and how large the staging buffers for the others are."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from gpu_localci.backend.cuda.binding import table_bytes
from gpu_localci.backend.operations import Constant, Pack, Plan, Unpack
from gpu_localci.backend.splitting import smallest_capacity
from gpu_localci.errors import InsufficientMemoryError

STAGING_BYTES = 1 << 28
"""Size beyond which a longer staging buffer gains nothing: its copy already takes milliseconds."""


@dataclass(frozen=True)
class Placement:
    """`streamed` constants pass through two staging buffers of `capacity` elements each."""

    resident: list[Constant]
    streamed: list[Constant]
    capacity: int


def _needs(plan: Plan, constants: list[Constant]) -> tuple[dict[Constant, int], np.ndarray]:
    """The smallest staging buffer for each constant, largest first, and the room needed if the first n are kept.

    A constant that cannot be cut finely may take less room if kept than twice over in the buffers.
    """
    least = dict.fromkeys(constants, 0)
    for op in plan.operations:
        if not isinstance(op, Pack | Unpack) and op.constant in least:
            least[op.constant] = max(least[op.constant], smallest_capacity(op))
    least = dict(sorted(least.items(), key=lambda item: -item[1]))
    return least, np.cumsum([0, *(constant.size for constant in least)]) + 2 * np.array([*least.values(), 0])


def least_bytes(plan: Plan, itemsize: int) -> int:
    """The smallest `resident_bytes` that `place` accepts."""
    return table_bytes(plan) + itemsize * int(_needs(plan, plan.constants())[1].min())


def place(plan: Plan, itemsize: int, recomputed: frozenset[Constant], resident_bytes: int | None) -> Placement:
    """Fit the tables, the resident constants and both staging buffers in `resident_bytes`."""
    constants = [constant for constant in plan.constants() if constant not in recomputed]
    if resident_bytes is None:
        return Placement(constants, [], 0)
    tables = table_bytes(plan)
    room = (resident_bytes - tables) // itemsize
    if sum(constant.size for constant in constants) <= room:
        return Placement(constants, [], 0)

    least, needs = _needs(plan, constants)
    uses = Counter(op.constant for op in plan.operations)
    coarsest = list(least)
    if needs.min() > room:
        needed = tables + int(needs.min()) * itemsize
        raise InsufficientMemoryError(
            f"the Hamiltonian needs {needed / 1e6:.4g} MB on the GPU even when streamed from the host, and "
            f"{max(resident_bytes, 0) / 1e6:.4g} MB are left for it; raise max_device_memory by at least "
            f'{(needed - resident_bytes) / 1e6:.4g} MB, or use device="cpu"'
        )
    forced = int(np.argmax(needs <= room))
    resident, others = set(coarsest[:forced]), coarsest[forced:]
    room -= sum(constant.size for constant in resident)
    capacity = min(room // 4, STAGING_BYTES // itemsize, max(constant.size for constant in others))
    capacity = max(capacity, least[others[0]])
    room -= 2 * capacity
    # Keeping a constant saves its size in traffic at each use, and a small one saves a copy's latency too.
    for constant in sorted(others, key=lambda constant: (-uses[constant], constant.size)):
        if constant.size <= room:
            resident.add(constant)
            room -= constant.size
    return Placement([c for c in constants if c in resident], [c for c in constants if c not in resident], capacity)
