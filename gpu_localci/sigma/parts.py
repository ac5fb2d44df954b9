"""A sector's remnants in chunks, and the rows (active index, remnant) that each side fills in a chunk."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from gpu_localci.sigma.sectors import Sector, Side
from gpu_localci.sigma.tables import ChannelMatrix
from gpu_localci.space.layout import ChannelSet

DENSE_FILL = 0.6
"""With listed references most (active orbital, remnant) rows are zero. Below this fill, a side that is
multiplied by virtual-virtual matrices is split by active orbital, so that those rows cost nothing."""


@dataclass(frozen=True, eq=False)
class Part:
    """The rows `indices` x `remnants` of a side. Remnants are ascending positions in the sector's order."""

    indices: range
    remnants: np.ndarray
    gather: dict[ChannelSet, ChannelMatrix]
    scatter: dict[ChannelSet, ChannelMatrix]


Chunk = dict[Side, list[Part]]


class Remnants:
    """The remnants of a sector, ordered so that those which the same sides share are neighbours."""

    def __init__(self, sector: Sector) -> None:
        self._sides = sector.sides
        self._keys = np.unique(np.concatenate([side.remnants for side in self._sides]))
        reached = {side: np.isin(self._keys, side.remnants) for side in self._sides}
        useful = {side: np.zeros(len(self._keys), dtype=bool) for side in self._sides}
        for _, left, right in sector.connections:
            useful[left] |= reached[left] & reached[right]
            useful[right] |= reached[left] & reached[right]
        self._support = {side: self._split(side, useful[side], sector) for side in self._sides}
        split = [mask for parts in self._support.values() for _, mask in parts]
        order = np.lexsort([*split, *useful.values()])
        self._order = order[np.any(split, axis=0)[order]]

    def _split(self, side: Side, useful: np.ndarray, sector: Sector) -> list[tuple[range, np.ndarray]]:
        if sector.spectators.particles and side.fragment.operators in ("p-", "p+"):
            filled = np.zeros((side.active_indices, len(useful)), dtype=bool)
            for part in side.coefficients.values():
                filled[part.active_index, np.searchsorted(self._keys, part.remnant)] = True
            if filled[:, useful].mean() < DENSE_FILL:
                return [(range(t, t + 1), mask & useful) for t, mask in enumerate(filled)]
        return [(range(side.active_indices), useful)]

    def rows(self, side: Side) -> int:
        """Number of (active index, remnant) rows of a side."""
        return sum(len(indices) * int(mask.sum()) for indices, mask in self._support[side])

    def chunks(self, count: int) -> list[Chunk]:
        """The remnants in at most `count` chunks of equal length."""
        edges = np.unique(np.linspace(0, len(self._order), count + 1).round().astype(int))
        located = {
            side: {channels: np.searchsorted(self._keys, part.remnant) for channels, part in side.coefficients.items()}
            for side in self._sides
        }
        return [
            {side: self._parts(side, located[side], self._order[start:stop]) for side in self._sides}
            for start, stop in pairwise(edges)
        ]

    def _parts(self, side: Side, located: dict[ChannelSet, np.ndarray], chunk: np.ndarray) -> list[Part]:
        parts = []
        for indices, mask in self._support[side]:
            positions = np.flatnonzero(mask[chunk])
            if not len(positions):
                continue
            local = np.full(len(self._keys), -1)
            local[chunk[positions]] = np.arange(len(positions))
            gather, scatter = {}, {}
            for channels, (index, _, channel, value) in side.coefficients.items():
                remnant = local[located[channels]]
                kept = (remnant >= 0) & (index >= indices.start) & (index < indices.stop)
                where = (index[kept] - indices.start) * len(positions) + remnant[kept], channel[kept]
                matrix = sparse.csr_array((value[kept], where), shape=(len(indices) * len(positions), channels.count))
                gather[channels] = ChannelMatrix.of(matrix)
                scatter[channels] = ChannelMatrix.of(matrix.T.tocsr())
            parts.append(Part(indices, positions, gather, scatter))
        return parts


def shared_runs(target: Part, sources: list[Part]) -> list[tuple[int, int, list[tuple[Part, int]]]]:
    """Cut the target's remnants into (start, count, [(source, its start)]), listing the sources that hold them."""
    held = [np.isin(target.remnants, source.remnants) for source in sources]
    places = [np.searchsorted(source.remnants, target.remnants) for source in sources]
    cut = np.zeros(len(target.remnants) - 1, dtype=bool)
    for has, place in zip(held, places, strict=True):
        cut |= (has[1:] != has[:-1]) | (has[1:] & (np.diff(place) != 1))
    edges = [0, *(np.flatnonzero(cut) + 1).tolist(), len(target.remnants)]
    return [
        (
            start,
            stop - start,
            [(s, int(place[start])) for s, has, place in zip(sources, held, places, strict=True) if has[start]],
        )
        for start, stop in pairwise(edges)
    ]
