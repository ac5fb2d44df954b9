from pathlib import Path

import numpy as np
import pytest
from geometric import internal
from scipy.spatial.distance import pdist

from gpu_localci.errors import InputError
from gpu_localci.io.xyz import Geometry, read_xyz
from gpu_localci.workflows.geometry import Coordinate, split_at

BUTANE = read_xyz(Path(__file__).parents[1] / "data/geometries/butane.xyz")
RING = Geometry(("C",) * 3, np.array([[0, 0, 0], [1.5, 0, 0], [0.75, 1.3, 0]]))
LINE = Geometry(("H", "C", "C", "H"), np.array([[0, 0, z] for z in (0, 1.06, 2.26, 3.32)]))


@pytest.mark.parametrize(
    ("atoms", "value", "peer"),
    [
        ((1, 2), 4.0, lambda xyz: internal.Distance(1, 2).value(xyz)),
        ((0, 1, 2), 140.0, lambda xyz: np.degrees(internal.Angle(0, 1, 2).value(xyz))),
        ((0, 1, 2, 3), -65.0, lambda xyz: np.degrees(internal.Dihedral(0, 1, 2, 3).value(xyz))),
    ],
)
def test_moves_are_rigid_and_reach_the_value(atoms, value, peer):
    moved = Coordinate(atoms).moved(BUTANE, value).coordinates
    assert peer(moved) == pytest.approx(value)
    assert Coordinate(atoms).measure(moved) == pytest.approx(value)
    side = split_at(BUTANE, 1, 2)
    assert np.flatnonzero(side).tolist() == [2, 3, 9, 10, 11, 12, 13]
    assert pdist(moved[side]) == pytest.approx(pdist(BUTANE.coordinates[side]))
    assert np.array_equal(moved[~side], BUTANE.coordinates[~side])


def test_a_straight_angle_bends_and_a_broken_bond_closes():
    angle, bond = Coordinate((0, 1, 2)), Coordinate((1, 2))
    assert angle.measure(angle.moved(LINE, 150).coordinates) == pytest.approx(150)
    assert bond.moved(bond.moved(LINE, 5.0), 1.2).coordinates == pytest.approx(LINE.coordinates)


@pytest.mark.parametrize(
    ("geometry", "atoms", "value", "message"),
    [
        (BUTANE, (0, 3), 2.0, r"atoms 1 \(C\) and 4 \(C\) are not bonded.*bonded to 2 \(C\), 5"),
        (BUTANE, (0, 14), 2.0, "does not exist; count from 1 to 14"),
        (BUTANE, (-1, 1), 2.0, "does not exist"),
        (BUTANE, (0, 1, 0), 90.0, "twice"),
        (BUTANE, (0,), 90.0, "2, 3 or 4 atoms"),
        (BUTANE, (0, 1, 2), 200.0, "1 to 180"),
        (BUTANE, (0, 1), 0.0, "at least"),
        (RING, (0, 1), 2.0, "in a ring"),
        (LINE, (0, 1, 2, 3), 10.0, "on a line"),
    ],
)
def test_impossible_moves(geometry, atoms, value, message):
    with pytest.raises(InputError, match=message):
        Coordinate(atoms).moved(geometry, value)
