"""Bond lengths, angles and torsions, and the rigid motions that set them.

Atoms are counted from 0 in arguments and from 1 in messages. Lengths are in angstrom and angles in degrees.
"""

from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral

import numpy as np
from pyscf import gto
from pyscf.data import nist, radii
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation

from gpu_localci.errors import InputError
from gpu_localci.io.xyz import Geometry
from gpu_localci.reference.bonds import BONDED
from gpu_localci.reference.molecule import MIN_DISTANCE

KINDS = {2: "bond", 3: "angle", 4: "torsion"}

MAX_NEWTON_STEPS = 500

STRAIGHT = 1e-3
"""The sine below which three atoms lie on a line, and define no plane."""


def geometry_of(mol: gto.Mole) -> Geometry:
    """The symbols and coordinates of a PySCF molecule."""
    return Geometry(tuple(map(mol.atom_pure_symbol, range(mol.natm))), mol.atom_coords(unit="angstrom"))


def bond_graph(geometry: Geometry) -> np.ndarray:
    """Boolean (atoms, atoms): the pairs that are close enough to be bonded."""
    numbers = np.minimum([gto.charge(symbol) for symbol in geometry.symbols], len(radii.COVALENT) - 1)
    radius, xyz = radii.COVALENT[numbers] * nist.BOHR, geometry.coordinates
    joined = np.linalg.norm(xyz[:, None] - xyz, axis=-1) < BONDED * (radius[:, None] + radius)
    np.fill_diagonal(joined, False)
    return joined


def check_joined(geometry: Geometry, first: int, second: int) -> None:
    """Raise InputError unless the atoms are bonded, or lie in separate fragments as the ends of a broken bond do."""
    Coordinate((first, second)).check_atoms(geometry)
    joined = bond_graph(geometry)
    fragment = connected_components(joined, directed=False)[1]
    if not joined[first, second] and fragment[first] == fragment[second]:
        distance = np.linalg.norm(geometry.coordinates[first] - geometry.coordinates[second])
        raise InputError(
            f"atoms {_name(geometry, first)} and {_name(geometry, second)} are not bonded ({distance:.2f} angstrom "
            f"apart); counted from 1, atom {first + 1} is bonded to "
            f"{', '.join(_name(geometry, atom) for atom in np.flatnonzero(joined[first]).tolist())}"
        )


def split_at(geometry: Geometry, first: int, second: int) -> np.ndarray:
    """Boolean (atoms,): those that stay with `second` when its bond to `first` is cut."""
    check_joined(geometry, first, second)
    joined = bond_graph(geometry)
    joined[first, second] = joined[second, first] = False
    fragment = connected_components(joined, directed=False)[1]
    if fragment[first] == fragment[second]:
        raise InputError(
            f"the bond between atoms {_name(geometry, first)} and {_name(geometry, second)} is in a ring, so its "
            "ends cannot be moved rigidly; use a relaxed scan, or a file with one geometry for each point"
        )
    return fragment == fragment[second]


def _name(geometry: Geometry, atom: int) -> str:
    return f"{atom + 1} ({geometry.symbols[atom]})"


@dataclass(frozen=True)
class Coordinate:
    """The bond length of two atoms, the angle of three, or the torsion of four, with IUPAC's sign."""

    atoms: tuple[int, ...]

    def __post_init__(self) -> None:
        atoms = tuple(self.atoms) if np.iterable(self.atoms) else ()
        if len(atoms) not in KINDS or not all(isinstance(atom, Integral) for atom in atoms):
            raise InputError(f"{self.atoms!r} is not a coordinate; give the indices of 2, 3 or 4 atoms")
        object.__setattr__(self, "atoms", tuple(map(int, atoms)))

    @property
    def kind(self) -> str:
        return KINDS[len(self.atoms)]

    @property
    def unit(self) -> str:
        return "angstrom" if self.kind == "bond" else "degree"

    def __str__(self) -> str:
        return f"{self.kind} {'-'.join(str(atom + 1) for atom in self.atoms)}"

    def check_atoms(self, geometry: Geometry) -> None:
        """Raise InputError for an atom that does not exist or is repeated."""
        if not all(0 <= atom < len(geometry.symbols) for atom in self.atoms):
            raise InputError(f"{self} names an atom that does not exist; count from 1 to {len(geometry.symbols)}")
        if len(set(self.atoms)) < len(self.atoms):
            raise InputError(f"{self} names an atom twice; name {len(self.atoms)} different atoms")

    def check(self, geometry: Geometry) -> None:
        """Raise InputError unless the atoms form a chain of bonds that defines the coordinate."""
        self.check_atoms(geometry)
        for first, second in pairwise(self.atoms):
            check_joined(geometry, first, second)
        if self.kind == "torsion":
            arms = _unit(np.diff(geometry.coordinates[list(self.atoms)], axis=0))
            if np.linalg.norm(np.cross(arms[:-1], arms[1:]), axis=1).min() < STRAIGHT:
                raise InputError(f"{self} is undefined, because three of its atoms lie on a line; name other atoms")

    def check_value(self, value: float) -> None:
        """Raise InputError for a value that the coordinate cannot have."""
        low, high = {"bond": (MIN_DISTANCE, np.inf), "angle": (1.0, 180.0), "torsion": (-np.inf, np.inf)}[self.kind]
        if not (np.isfinite(value) and low <= value <= high):
            cure = {"bond": f"at least {low} angstrom", "angle": "1 to 180 degrees", "torsion": "degrees"}[self.kind]
            raise InputError(f"{self} cannot be {value:g}; give {cure}")

    def measure(self, coordinates: np.ndarray) -> float:
        """The value in (atoms, 3) coordinates. A torsion lies from -180 to 180."""
        arms = np.diff(coordinates[list(self.atoms)], axis=0)
        if self.kind == "bond":
            return float(np.linalg.norm(arms[0]))
        normals = np.cross(arms[:-1], arms[1:])
        if self.kind == "angle":
            return float(np.degrees(np.arctan2(np.linalg.norm(normals[0]), -arms[0] @ arms[1])))
        return float(np.degrees(np.arctan2(np.linalg.norm(arms[1]) * arms[0] @ normals[1], normals[0] @ normals[1])))

    def moved(self, geometry: Geometry, value: float) -> Geometry:
        """The geometry with this coordinate at `value`. The side of the last atom moves as a rigid body."""
        self.check(geometry)
        self.check_value(value)
        xyz, change = geometry.coordinates.astype(float), value - self.measure(geometry.coordinates)
        points = xyz[list(self.atoms)]
        if self.kind == "bond":
            xyz[split_at(geometry, *self.atoms)] += change * _unit(points[1] - points[0])
        else:
            axis = points[2] - points[1] if self.kind == "torsion" else _normal(*points)
            side, turn = split_at(geometry, *self.atoms[1:3]), Rotation.from_rotvec(np.radians(change) * _unit(axis))
            xyz[side] = points[1] + turn.apply(xyz[side] - points[1])
        return Geometry(geometry.symbols, xyz)

    def distorted(self, geometry: Geometry, value: float) -> Geometry:
        """The same by the least motion of the coordinate's own atoms, which a ring allows too."""
        own, xyz = Coordinate(tuple(range(len(self.atoms)))), geometry.coordinates.astype(float)
        points = xyz[list(self.atoms)]
        shifts = 1e-5 * np.eye(points.size).reshape(-1, *points.shape)

        def excess(trial: np.ndarray) -> float:
            difference = own.measure(trial) - value
            return (difference + 180) % 360 - 180 if self.kind == "torsion" else difference

        for _ in range(MAX_NEWTON_STEPS):
            if abs(excess(points)) < 1e-8:
                xyz[list(self.atoms)] = points
                return Geometry(geometry.symbols, xyz)
            slope = np.array([excess(points + shift) - excess(points - shift) for shift in shifts]) / 2e-5
            step = -excess(points) * slope.reshape(points.shape) / max(slope @ slope, 1e-12)
            points = points + step * min(1.0, 0.1 / max(np.abs(step).max(), 1e-12))
        raise InputError(f"{self} cannot be brought to {value:g}; take smaller steps")


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _normal(first: np.ndarray, vertex: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The axis about which turning `last` opens the angle. A straight angle bends in an arbitrary plane."""
    arm = _unit(first - vertex)
    normal = np.cross(arm, _unit(last - vertex))
    return normal if np.linalg.norm(normal) > 1e-9 else np.cross(arm, np.eye(3)[np.abs(arm).argmin()])
