"""The memory of the corrections, and the batches that fit into what is allowed."""

from typing import NamedTuple

from gpu_localci.backend.base import Backend
from gpu_localci.corrections.integrals import Integrals
from gpu_localci.corrections.spaces import Spaces
from gpu_localci.integrals.three_index import BATCH
from gpu_localci.memory import DOUBLE, Limits

AO_COPIES = 4
"""Arrays of the size of a batch of atomic-orbital integrals that are alive at once."""

PAIR_COPIES = 9
"""The same for a batch of R."""

EFFICIENT_ROWS = 256
"""Rows from which a matrix product runs at full speed."""


class Budget(NamedTuple):
    """Elements in a batch of atomic-orbital integrals, orbitals K in a batch of R, and the peak in bytes."""

    batch: int
    step: int
    peak: float


def plan_memory(
    spaces: Spaces, geminals: int, mixed: int, sources: tuple[Integrals, Integrals], limits: Limits, backend: Backend
) -> Budget:
    """Size the batches, or raise if even the smallest do not fit. Three-index arrays are held whole.

    Args:
        geminals, mixed: The number of geminal orbitals, and of open ones among them.
        sources: The integrals of the Fock matrix, and those of [2]_R12.
    """
    field, pair = (source.needs(geminals) for source in sources)
    size, occupied, orbitals = spaces.size, spaces.occupied, spaces.orbitals
    opened = (occupied - spaces.closed) * bool(mixed)
    matrices = 14 * spaces.union.nao**2
    cumulants = 8 * (mixed * opened) ** 2
    factors = pair.rank * ((occupied + 2 * geminals) * size + 14 * geminals * occupied)
    whitening = min(BATCH, max(field.rank, pair.rank) * occupied * size)
    integrating = max(field.rank * occupied * (size + 3 * occupied) + field.working, factors + cumulants + pair.working)
    integrating += matrices + whitening
    summing = matrices + factors + cumulants + pair.working + 2 * opened**2 * orbitals
    summing += pair.rank * (geminals + opened) * orbitals
    smallest, row = max(field.batch, pair.batch), PAIR_COPIES * geminals**2 * size + 2 * pair.rank * occupied

    limits.require(DOUBLE * max(integrating + AO_COPIES * smallest, summing + row))
    on_host = matrices + cumulants + max(field.working, pair.working)
    limits.require_host(DOUBLE * (on_host + AO_COPIES * smallest))
    host = int(limits.room() // DOUBLE)
    room = host if limits.device is None else int(limits.device // DOUBLE)
    spare = min(room - integrating, host - on_host)
    batch = max(smallest, min(backend.batch_size // 4, spare // AO_COPIES))
    step = min(size, (room - summing) // row, max(backend.batch_size // row, -(-EFFICIENT_ROWS // geminals)))
    return Budget(batch, max(step, 1), DOUBLE * max(integrating + AO_COPIES * batch, summing + step * row))
