"""A two-particle density as a list of its distinct elements.

two[p, q, r, s] = two[r, s, p, q] = two[q, p, s, r] = two[s, r, q, p] for a real wave function, and there is no other
symmetry. The key of four such elements is the largest of their flat indices.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpu_localci.corrections.density_set import Density


def element_keys(indices: Sequence[np.ndarray], size: int) -> np.ndarray:
    """The keys for four arrays of positions below `size`, which are broadcast against each other."""
    p, q, r, s = (np.asarray(index, dtype=np.int64) for index in indices)

    def larger(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.maximum(first, second) * size**2 + np.minimum(first, second)

    return np.maximum(larger(p * size + q, r * size + s), larger(q * size + p, s * size + r))


@dataclass(frozen=True, eq=False)
class SparseDensity:
    """Ascending `keys` and their `values`, over `size` orbitals. Calling it gives a block, as `Density.two` does."""

    keys: np.ndarray
    values: np.ndarray
    size: int

    def __call__(self, p: np.ndarray, q: np.ndarray, r: np.ndarray, s: np.ndarray) -> np.ndarray:
        wanted = element_keys(np.ix_(p, q, r, s), self.size)
        if not len(self.keys):
            return np.zeros(wanted.shape)
        places = np.searchsorted(self.keys, wanted).clip(max=len(self.keys) - 1)
        return np.where(self.keys[places] == wanted, self.values[places], 0.0)

    def indices(self) -> tuple[np.ndarray, ...]:
        return np.unravel_index(self.keys, (self.size,) * 4) if self.size else (self.keys,) * 4


def _blocks(density: Density, anchors: np.ndarray | None) -> Iterator[tuple[np.ndarray, ...]]:
    every = np.arange(len(density.open))
    if anchors is None:
        yield from ((every[p : p + 1], *[every[: p + 1]] * 3) for p in every)
    elif len(some := np.flatnonzero(np.isin(density.open, anchors))):
        yield from ((some, every, some, every), (every, some, some, every), (every, every, some, some))


def sparse_density(density: Density, anchors: np.ndarray | None, threshold: float) -> SparseDensity:
    """The elements above `threshold`: all of them, or those with two or more of the orbitals `anchors`."""
    keys, values = [np.zeros(0, dtype=np.int64)], [np.zeros(0)]
    for indices in _blocks(density, anchors):
        block = density.two(*indices)
        kept = np.abs(block) > threshold
        keys.append(element_keys(np.ix_(*indices), len(density.open))[kept])
        values.append(block[kept])
    distinct, first = np.unique(np.concatenate(keys), return_index=True)
    return SparseDensity(distinct, np.concatenate(values)[first], len(density.open))
