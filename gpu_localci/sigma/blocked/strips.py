"""A sector's remnants in *strips* of one irrep, and the coupling coefficients cut to match."""

from typing import NamedTuple

import numpy as np

from gpu_localci.sigma.blocked.rows import active_index_irreps
from gpu_localci.sigma.sectors import Side
from gpu_localci.sigma.tables import ChannelMatrix
from gpu_localci.space.irreps import Irreps
from gpu_localci.space.layout import ChannelSet


def _ranks(labels: np.ndarray) -> np.ndarray:
    """Each element's position among those with the same label."""
    order, ranks = np.argsort(labels, kind="stable"), np.empty(len(labels), dtype=np.int64)
    ranks[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return ranks


class _Matrices:
    """Many sparse matrices from one list of (matrix number, row, column, value), sorted once."""

    def __init__(self, number: np.ndarray, row: np.ndarray, column: np.ndarray, value: np.ndarray) -> None:
        self._step = int(row.max(initial=0)) + 1
        place = number * self._step + row
        order = np.argsort(place, kind="stable")
        self._place, self._column, self._value = place[order], column[order].astype(np.int32), value[order]

    def matrix(self, number: int, rows: int) -> ChannelMatrix:
        edges = np.searchsorted(self._place, number * self._step + np.minimum(np.arange(rows + 1), self._step))
        values = self._value[edges[0] : edges[-1]]
        return ChannelMatrix((edges - edges[0]).astype(np.int32), self._column[edges[0] : edges[-1]], lambda: values)


class Strip(NamedTuple):
    number: int
    remnants: int


class Strips:
    """The ascending `remnants`, with those of each irrep cut into `pieces` strips."""

    def __init__(self, remnants: np.ndarray, irreps: Irreps, pieces: int) -> None:
        self._remnants, self._irreps = remnants, irreps
        labels = irreps.of_keys(remnants)
        self._strip = labels * pieces + _ranks(labels) * pieces // np.bincount(labels)[labels]
        self._position, self._lengths = _ranks(self._strip), np.bincount(self._strip, minlength=irreps.order * pieces)
        listed = [Strip(*each) for each in enumerate(self._lengths.tolist()) if each[1]]
        self.by_irrep = [[s for s in listed if s.number // pieces == irrep] for irrep in range(irreps.order)]
        self._sorted: dict[tuple[Side, ChannelSet, bool], _Matrices] = {}
        self._known: dict[tuple[object, ...], ChannelMatrix] = {}

    def _sort(self, side: Side, channels: ChannelSet, transposed: bool) -> _Matrices:
        index, remnant, channel, value = side.coefficients[channels]
        found = np.searchsorted(self._remnants, remnant).clip(max=len(self._remnants) - 1)
        kept = self._remnants[found] == remnant
        index, found, labels = index[kept], found[kept], active_index_irreps(side.fragment, self._irreps)
        strip = self._strip[found]
        row = _ranks(labels)[index] * self._lengths[strip] + self._position[found]
        column = _ranks(self._irreps.of_keys(channels.keys))[channel[kept]]
        if transposed:
            row, column = column, row
        return _Matrices(strip * self._irreps.order + labels[index], row, column, value[kept])

    def matrix(
        self, side: Side, channels: ChannelSet, strip: Strip, active_irrep: int, rows: int, *, transposed: bool
    ) -> ChannelMatrix:
        """G[(active index of one irrep, remnant of the strip), channel of a tile], or its transpose."""
        kind = side, channels, transposed
        name = *kind, strip.number, active_irrep
        if name not in self._known:
            if kind not in self._sorted:
                self._sorted[kind] = self._sort(*kind)
            self._known[name] = self._sorted[kind].matrix(strip.number * self._irreps.order + active_irrep, rows)
        return self._known[name]
