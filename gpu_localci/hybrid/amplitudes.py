"""The amplitudes that a hybrid method updates, as one vector, and their places among the fixed ones.

Capital letters are active orbitals. Level I updates t[I, A] and t[I, J, A, B]. Level II updates all singles,
and the doubles with at most one restricted index.
"""

from math import prod
from typing import NamedTuple

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array
from gpu_localci.hybrid.spaces import Spaces


class Blocks(NamedTuple):
    """The updated doubles of one spin case, without their mirror images under (i, a) <-> (j, b)."""

    holes: Array
    """[i, J, A, B], where i is active or, at level II, any."""
    particles: Array
    """[I, J, a, B], where a is restricted. Empty at level I."""


class Amplitudes:
    """All amplitudes. `opposite` and `same` are [i, j, a, b], and are changed in place.

    If `spin_adapted`, the same-spin amplitudes follow from the others and are not in the vector.
    """

    def __init__(
        self, opposite: Array, same: Array, spaces: Spaces, level: int, spin_adapted: bool, backend: Backend
    ) -> None:
        self.opposite, self.same, self.spin_adapted = opposite, same, spin_adapted
        self.spaces, self.level, self.backend = spaces, level, backend
        self.singles = backend.xp.zeros((spaces.occupied, spaces.virtual))
        self.active_holes = slice(spaces.restricted_occupied, spaces.occupied)
        self.active_particles = slice(0, spaces.active_virtual)
        self.holes = self.active_holes if level == 1 else slice(0, spaces.occupied)
        last = spaces.active_virtual if level == 1 else spaces.virtual
        self.particles, self.restricted_particles = slice(0, last), slice(spaces.active_virtual, last)
        self.independent = (opposite,) if spin_adapted else (opposite, same)

    def blocks(self, doubles: Array) -> Blocks:
        """Views of the updated blocks of an array [i, j, a, b]."""
        hole, particle = self.active_holes, self.active_particles
        return Blocks(
            doubles[self.holes, hole, particle, particle], doubles[hole, hole, self.restricted_particles, particle]
        )

    def pack(self, singles: Array, doubles: list[Blocks]) -> np.ndarray:
        """The host vector of the updated part of `singles` [i, a], and of each independent spin case."""
        parts = [singles[self.holes, self.particles], *(block for case in doubles for block in case)]
        return self.backend.to_host(self.backend.xp.concatenate([part.ravel() for part in parts]))

    def vector(self) -> np.ndarray:
        return self.pack(self.singles, [self.blocks(doubles) for doubles in self.independent])

    def update(self, vector: np.ndarray) -> None:
        """Put the values of `vector` in their places."""
        values, start, parts = self.backend.to_device(vector), 0, []
        places = [self.singles[self.holes, self.particles], *self.blocks(self.opposite) * len(self.independent)]
        for place in places:
            parts.append(values[start : start + prod(place.shape)].reshape(place.shape))
            start += prod(place.shape)
        places[0][...] = parts[0]
        self._store(self.opposite, Blocks(*parts[1:3]))
        holes, particles = parts[-2:]
        # For same-spin values that are given, this only removes rounding errors.
        scale = 1.0 if self.spin_adapted else 0.5
        same = scale * (holes - holes.swapaxes(2, 3)), scale * (particles - particles.swapaxes(0, 1))
        self._store(self.same, Blocks(*same))

    def _store(self, doubles: Array, values: Blocks) -> None:
        for target in (doubles, doubles.transpose(1, 0, 3, 2)):
            for place, block in zip(self.blocks(target), values, strict=True):
                place[...] = block
        active = self.active_holes, self.active_holes, self.active_particles, self.active_particles
        doubles[active] = (doubles[active] + doubles[active].transpose(1, 0, 3, 2)) / 2

    def denominators(self, gaps: Array) -> np.ndarray:
        """The vector of gaps[i, a] for singles, and of gaps[i, a] + gaps[j, b] for doubles."""
        active = gaps[self.active_holes, self.active_particles][None, :, None, :]
        firsts = gaps[self.holes, self.active_particles], gaps[self.active_holes, self.restricted_particles]
        doubles = Blocks(*(first[:, None, :, None] + active for first in firsts))
        return self.pack(gaps, [doubles] * len(self.independent))
