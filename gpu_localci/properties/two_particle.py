"""The two-particle density G[p, q, r, s] = <p+ r+ s q>, spin-summed, in blocks over the reference's own orbitals.

Parts with up to three virtual indices are kept. That with four is made from the CI vector for each block.
"""

from itertools import product

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.dense import transform_axis
from gpu_localci.backend.operations import Array, packed_places
from gpu_localci.properties.fragments import fragment_densities
from gpu_localci.properties.wavefunction import Wavefunction
from gpu_localci.space.layout import Layout, Tile

IMAGES = ((0, 1, 2, 3), (2, 3, 0, 1), (1, 0, 3, 2), (3, 2, 1, 0))
"""The symmetries of a real state's density."""

BATCH = 1 << 22
"""Elements of the four-virtual part that are made at a time."""


def _outer_index(indices: list[np.ndarray]) -> tuple[np.ndarray | slice, ...]:
    """Slices where possible, since they are many times as fast."""
    if all((np.diff(index) == 1).all() for index in indices):
        return tuple(slice(index[0], index[-1] + 1) for index in indices)
    return np.ix_(*indices)


class TwoParticleDensity:
    """The density of one root, in PySCF's convention."""

    def __init__(self, wavefunction: Wavefunction, root: int, backend: Backend) -> None:
        self._backend, self._closed, classes = backend, wavefunction.closed, wavefunction.classes
        self._position = {name: np.full(len(self._closed), -1) for name in classes}
        for name, (own, _) in classes.items():
            self._position[name][own] = np.arange(len(own))
        sums: dict[str, Array] = {}
        self._pairs: list[tuple[float, Layout, Array]] = []
        for weight, layout, stored in wavefunction.mixture(root):
            layout, vector = wavefunction.in_own_virtuals(layout, stored, backend)
            self._pairs.append((weight, layout, vector))
            for name, tensor in fragment_densities(layout, wavefunction.couplings, vector, backend).items():
                sums[name] = sums.get(name, 0.0) + weight * tensor
        self._tensors: dict[str, np.ndarray] = {}
        self._one = np.diag(1.0 * self._closed)
        """The normal-ordered one-particle density plus half that of the closed shells."""
        for name, tensor in sums.items():
            for axis, letter in enumerate(name):
                if letter != "a":
                    tensor = transform_axis(tensor, axis, backend.to_device(np.ascontiguousarray(classes[letter][1].T)))
            if len(name) == 4:
                self._tensors[name] = backend.to_host(tensor)
            else:
                rows, columns = (classes[letter][0] for letter in name)
                self._one[np.ix_(rows, columns)] += (values := backend.to_host(tensor))
                self._one[np.ix_(columns, rows)] += values.T

    def block(self, *indices: np.ndarray) -> np.ndarray:
        """G for four arrays of orbital indices, none of which repeats an orbital."""
        result = np.empty([len(index) for index in indices])
        chosen = [
            {name: (np.flatnonzero(at[index] >= 0), at[index][at[index] >= 0]) for name, at in self._position.items()}
            for index in indices
        ]
        images: dict[str, list[np.ndarray]] = {}
        for (name, tensor), image in product(self._tensors.items(), IMAGES):
            images.setdefault("".join(name[axis] for axis in image), []).append(tensor.transpose(image))

        def fill(letters: str) -> None:
            places, wanted = zip(*(each[letter] for each, letter in zip(chosen, letters, strict=True)), strict=True)
            if not all(map(len, wanted)):
                return
            parts = []
            for values in images[letters]:
                for axis in np.argsort([len(index) / size for index, size in zip(wanted, values.shape, strict=True)]):
                    values = values[(slice(None),) * axis + _outer_index([wanted[axis]])]
                parts.append(values)
            result[_outer_index(list(places))] = sum(parts[1:], parts[0])

        # A large array's first touch costs as much as its values, so threads share that too.
        self._backend.for_each(lambda part: part.fill(0), np.array_split(result, 1 + result.size // BATCH))
        self._backend.for_each(fill, images)
        for weight, layout, vector in self._pairs:
            self._add_ladder(result, [each["a"] for each in chosen], 2 * weight, layout, vector)
        self._add_closed_shells(result, indices)
        return result

    def _add_ladder(
        self,
        result: np.ndarray,
        chosen: list[tuple[np.ndarray, np.ndarray]],
        weight: float,
        layout: Layout,
        vector: Array,
    ) -> None:
        """G[a, c, b, d] = 2 sum C[a, b] C[c, d], over the rows of each pair spin and irrep."""
        backend, flat, steps = self._backend, result.reshape(-1), np.array(result.strides) // result.itemsize
        for irrep in range(layout.irreps.order if layout.irreps else 1):
            stacks = [t for t in layout.stacks() if t[0].block.channels.particles == 2 and t[0].irrep == irrep]
            labels = layout.irreps.virtual if layout.irreps else np.zeros(layout.dimensions[0], dtype=np.int64)
            sides = []
            for first, second in ((0, 2), (1, 3)) if stacks else ():
                m, n = np.nonzero(np.bitwise_xor.outer(labels[chosen[first][1]], labels[chosen[second][1]]) == irrep)
                places = chosen[first][0][m] * steps[first] + chosen[second][0][n] * steps[second]
                sides.append((places, chosen[first][1][m], chosen[second][1][n]))
            if not sides or not all(len(places) for places, _, _ in sides):
                continue
            (rows, a, b), (columns, c, d) = sides
            step = max(1, BATCH // len(columns))
            grams = [_Gram(layout, tiles, vector, (a, b), (c, d), backend) for tiles in stacks]
            for start in range(0, len(rows), step):
                part = slice(start, start + step)
                values = sum(gram.rows(part, weight) for gram in grams)
                flat[rows[part, None] + columns] += backend.to_host(values)

    def _add_closed_shells(self, result: np.ndarray, indices: tuple[np.ndarray, ...]) -> None:
        """With P = 2 on the closed shells: P_pq M_rs + M_pq P_rs - (P_ps M_rq + M_ps P_rq) / 2."""
        for order, factor in (((0, 1, 2, 3), 2.0), ((2, 3, 0, 1), 2.0), ((0, 3, 2, 1), -1.0), ((2, 1, 0, 3), -1.0)):
            p, q, r, s = (indices[axis] for axis in order)
            same = np.nonzero((p[:, None] == q) & self._closed[q])
            result.transpose(order)[same] += factor * self._one[np.ix_(r, s)]


class _Gram:
    """sum over a stack's rows of C[a, b] C[c, d], from the products of just those packed columns that are needed."""

    def __init__(
        self,
        layout: Layout,
        tiles: list[Tile],
        vector: Array,
        left: tuple[np.ndarray, np.ndarray],
        right: tuple[np.ndarray, np.ndarray],
        backend: Backend,
    ) -> None:
        matrix = vector[tiles[0].offset : tiles[-1].span.stop].reshape(-1, tiles[0].width)
        columns, antisymmetric = layout.columns(tiles[0]), tiles[0].block.channels.antisymmetric
        taken, self._places, self._factors = [], [], []
        for a, b in (left, right):
            packed, factors = packed_places(a, b, antisymmetric)
            needed, places = np.unique(np.searchsorted(columns, packed).clip(max=len(columns) - 1), return_inverse=True)
            taken.append(matrix if len(needed) == len(columns) else matrix[:, backend.to_device(needed)])
            self._places.append(backend.to_device(places))
            self._factors.append(backend.to_device(factors))
        self._gram, self._xp = taken[0].T @ taken[1], backend.xp

    def rows(self, part: slice, weight: float) -> Array:
        rows = self._gram[self._places[0][part]] * (weight * self._factors[0][part, None])
        return self._xp.take(rows, self._places[1], axis=1) * self._factors[1]
