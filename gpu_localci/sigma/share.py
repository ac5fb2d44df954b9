"""One rank's share of the Hamiltonian. The shares' products with a vector add up to the whole product.

Every rank goes through the same work in the same order, and so comes to the same division without a message.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar
from zlib import crc32

import numpy as np

from gpu_localci.locality.truncation import NO_SITE

Item = TypeVar("Item")


class Share:
    """`owners` has the rank of each site, if integrals are made site by site."""

    def __init__(self, rank: int = 0, ranks: int = 1, owners: np.ndarray | None = None) -> None:
        self._rank, self._ranks, self._owners, self._turn = rank, ranks, owners, 0
        self.checksum = 0
        """Of all that has been divided so far. Ranks whose checksums differ have divided different work."""

    def anew(self) -> "Share":
        """For another plan."""
        return Share(self._rank, self._ranks, self._owners)

    def chosen(self, costs: np.ndarray) -> np.ndarray:
        """Boolean: this rank's run of consecutive items, which has about its share of their costs."""
        middles = (np.cumsum(costs, dtype=float) - costs / 2) / max(float(costs.sum()), 1.0)
        # The ranks take the first run in turn, so that short lists do not all go to the same ones.
        self._turn, self.checksum = self._turn + 1, crc32(costs.astype(float).tobytes(), self.checksum)
        return ((middles * self._ranks).astype(int).clip(max=self._ranks - 1) + self._turn) % self._ranks == self._rank

    def of(
        self, items: Sequence[Item], cost: Callable[[Item], float], site: Callable[[Item], int] = lambda _: NO_SITE
    ) -> list[Item]:
        """This rank's items: those of its sites, and a run of those that belong to no site."""
        if self._ranks == 1:
            return list(items)
        sites = np.array([NO_SITE if self._owners is None else site(item) for item in items], dtype=int)
        own, free = np.zeros(len(items), dtype=bool), np.flatnonzero(sites == NO_SITE)
        if self._owners is not None:
            own = self._owners[sites] == self._rank
        own[free] = self.chosen(np.array([cost(items[n]) for n in free.tolist()], dtype=float))
        return [item for item, taken in zip(items, own, strict=True) if taken]
