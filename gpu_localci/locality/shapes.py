"""Spheres and capsules around orbitals, and which of them overlap. Lengths are in bohr."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from gpu_localci.locality.populations import main_atoms

TOUCHING = 1e-8
"""Shapes that touch overlap, whichever way their distance is rounded."""


@dataclass(frozen=True, eq=False)
class Shapes:
    """The points within `radii` (n,) of the segments from `starts` to `ends` (n, 3); equal ends, a sphere."""

    starts: np.ndarray
    ends: np.ndarray
    radii: np.ndarray

    def overlaps(self, other: "Shapes") -> np.ndarray:
        """Boolean matrix, (these shapes, the other shapes)."""
        distances = segment_distances(self.starts[:, None], self.ends[:, None], other.starts, other.ends)
        return distances <= self.radii[:, None] + other.radii + TOUCHING


def orbital_shapes(
    populations: np.ndarray,
    coordinates: np.ndarray,
    *,
    threshold: float,
    scale: float,
    default_radius: float,
    capsule_radius: float = 0.0,
    n_active: int = 0,
) -> Shapes:
    """A shape for each row of `populations` (orbitals, atoms), by the rules in the docstring of `Spheres`.

    The last `n_active` orbitals are active, and get a capsule if they have two main atoms.
    """
    n = len(populations)
    starts, ends, radii = np.empty((n, 3)), np.empty((n, 3)), np.empty(n)
    for i, row in enumerate(populations):
        atoms = main_atoms(row, threshold)
        if i >= n - n_active and len(atoms) == 2:
            starts[i], ends[i] = coordinates[atoms]
            radii[i] = capsule_radius
        else:
            starts[i] = ends[i] = np.average(coordinates[atoms], axis=0, weights=row[atoms])
            # A ghost atom on top of a real one is still a single site.
            extent = pdist(coordinates[atoms]).max(initial=0.0)
            radii[i] = scale * extent if extent > TOUCHING else default_radius
    return Shapes(starts, ends, radii)


def segment_distances(a0: np.ndarray, a1: np.ndarray, b0: np.ndarray, b1: np.ndarray) -> np.ndarray:
    """Least distances between segments a0-a1 and b0-b1, which may be points. Arrays (..., 3) broadcast."""
    # The least distance is reached at one of the four ends, or else on the lines' common perpendicular.
    normal = np.cross(a1 - a0, b1 - b0)
    foot = a0 + _fraction(np.cross(b0 - a0, b1 - b0), normal) * (a1 - a0)
    candidates = [_point_distances(point, b0, b1) for point in (a0, a1, foot)]
    candidates += [_point_distances(point, a0, a1) for point in (b0, b1)]
    return np.min(np.broadcast_arrays(*candidates), axis=0)


def _point_distances(point: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    nearest = start + _fraction(point - start, end - start) * (end - start)
    return np.linalg.norm(point - nearest, axis=-1)


def _fraction(vector: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """vector . axis / axis . axis, clipped to [0, 1], and 0 for a zero axis: (..., 3) -> (..., 1)."""
    square = np.sum(axis * axis, axis=-1, keepdims=True)
    return np.clip(np.sum(vector * axis, axis=-1, keepdims=True) / np.where(square > 0, square, 1), 0, 1)
