import numpy as np
import pytest
from scipy.spatial.distance import cdist

from gpu_localci.locality.populations import main_atoms
from gpu_localci.locality.shapes import orbital_shapes, segment_distances


@pytest.mark.parametrize("lattice", [False, True])
def test_segment_distances_match_brute_force(lattice):
    # A small lattice supplies the special cases: points, and parallel, collinear and crossing segments.
    rng = np.random.default_rng(0)
    ends = rng.integers(-1, 2, (4, 300, 3)) * [1.0, 1.0, 0.0] if lattice else rng.normal(size=(4, 300, 3))
    for a0, a1, b0, b1, distance in zip(*ends, segment_distances(*ends), strict=True):
        sampled = cdist(np.linspace(a0, a1, 201), np.linspace(b0, b1, 201)).min()
        half_spacings = (np.linalg.norm(a1 - a0) + np.linalg.norm(b1 - b0)) / 400
        assert distance**2 - 1e-12 <= sampled**2 <= (distance + half_spacings) ** 2 + 1e-12


@pytest.mark.parametrize(
    ("populations", "threshold", "atoms"),
    [
        ([0.1, 0.9, 0.0], 0.8, [1]),
        ([0.3, 0.1, 0.6], 0.8, [0, 2]),
        ([0.15 + 1e-8, 0.7, 0.15 - 1e-8], 0.8, [0, 1, 2]),
        ([0.8 + 1e-8, 0.15, 0.05], 0.8, [0, 1]),
        ([0.7, -0.1, 0.4, 0.0], 5.0, [0, 2]),
    ],
)
def test_main_atoms(populations, threshold, atoms):
    assert main_atoms(np.array(populations), threshold).tolist() == atoms


def test_only_active_orbitals_on_two_atoms_get_capsules():
    coordinates = np.outer([0.0, 2.0, 5.0], [0, 0, 1])
    populations = np.array([[0.75, 0.25, 0], [0.75, 0.25, 0], [0, 0.1, 0.9], [0.4, 0.35, 0.25]])
    shapes = orbital_shapes(
        populations, coordinates, threshold=0.8, scale=1.5, default_radius=0.7, capsule_radius=2.2, n_active=3
    )
    assert shapes.starts[:, 2] == pytest.approx([0.5, 0, 5, 1.95])
    assert shapes.ends[:, 2] == pytest.approx([0.5, 2, 5, 1.95])
    assert shapes.radii == pytest.approx([3, 2.2, 0.7, 7.5])
