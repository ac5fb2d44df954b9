"""The rows (active index, entry, virtual index) of a side, sorted by their irrep. W is diagonal in that irrep."""

from typing import NamedTuple

import numpy as np

from gpu_localci.backend.operations import packed_size
from gpu_localci.sigma.groups import Entry
from gpu_localci.sigma.terms import Fragment
from gpu_localci.sigma.weights import Axis
from gpu_localci.space.irreps import Irreps, pair_irreps


def active_index_irreps(fragment: Fragment, irreps: Irreps) -> np.ndarray:
    """The irrep of each value of a fragment's joint active index."""
    if fragment.operators in ("--", "++"):
        return pair_irreps(irreps.active, fragment.antisymmetric("-+"))
    result = np.zeros(1, dtype=np.int64)
    for _ in range(sum(letter in "-+" for letter in fragment.operators)):
        result = np.bitwise_xor.outer(result, irreps.active).ravel()
    return result


class Run(NamedTuple):
    """For each of `indices` active indices of one irrep, `length` virtual indices of another, `stride` rows apart."""

    entry: Entry
    active_irrep: int
    virtual_irrep: int
    indices: int
    length: int
    start: int
    stride: int


class Rows(NamedTuple):
    """The rows of one irrep: their runs, and their places in the whole axis of W."""

    runs: list[Run]
    places: np.ndarray


def rows_by_irrep(axis: Axis, irreps: Irreps) -> list[Rows]:
    fragment, entries = axis
    particles, antisymmetric, virtuals = fragment.operators.count("p"), fragment.antisymmetric("p"), len(irreps.virtual)
    columns = irreps.columns(particles, antisymmetric)
    width = packed_size(virtuals, antisymmetric) if particles == 2 else virtuals**particles
    labels, holes = active_index_irreps(fragment, irreps), [irreps.of_holes(entry.holes) for entry in entries]
    result = []
    for irrep in range(irreps.order):
        runs, places, start = [], [np.zeros(0, dtype=np.int64)], 0
        for active_irrep in np.unique(labels).tolist():
            indices, rest = np.flatnonzero(labels == active_irrep), [irrep ^ active_irrep ^ hole for hole in holes]
            within = np.concatenate([n * width + columns[each] for n, each in enumerate(rest)])
            places.append(np.add.outer(indices * width * len(entries), within).ravel())
            position = start
            for entry, each in zip(entries, rest, strict=True):
                if length := len(columns[each]):
                    runs.append(Run(entry, active_irrep, each, len(indices), length, position, len(within)))
                    position += length
            start += len(places[-1])
        result.append(Rows(runs, np.concatenate(places)))
    return result
