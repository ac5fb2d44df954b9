"""The geometries of a scan, and the order in which they are visited."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from pyscf import gto

from gpu_localci.errors import InputError
from gpu_localci.io.xyz import Geometry, read_frames
from gpu_localci.reference.bonds import Bond
from gpu_localci.reference.molecule import check_apart, covalent_radii
from gpu_localci.workflows.geometry import Coordinate, bond_graph, geometry_of

MAX_POINTS = 10_000

STRETCHES = (-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 1.2, 1.5, 2.0, 2.5, 3.5)
"""The default changes of a bond length, in angstrom: dense in the well, and out to separate fragments."""


@dataclass(frozen=True, eq=False)
class ScanPath:
    """Points by index, in the user's order.

    Attributes:
        origin: The geometry that was given.
        values: Of the coordinate; without one, the frames' numbers from 1.
        frames: Shape (points, atoms, 3), in angstrom. None if each geometry is to be relaxed.
        positions: Of each point along the path, from 0.
        first: The point that is computed without a neighbour's help.
    """

    origin: Geometry
    coordinate: Coordinate | None
    values: np.ndarray
    frames: np.ndarray | None
    positions: np.ndarray
    first: int

    @property
    def order(self) -> list[int]:
        """From the first point to the end of the path, then back from it to the beginning."""
        offsets = self.positions - self.positions[self.first]
        return np.lexsort([abs(offsets), offsets < 0]).tolist()

    def nearest(self, index: int, among: Collection[int]) -> int | None:
        """The one of `among` that is closest along the path."""
        return min(among, key=lambda other: abs(self.positions[other] - self.positions[index]), default=None)

    def geometry(self, index: int, neighbour: np.ndarray | None) -> np.ndarray:
        """A point's coordinates, or those to relax it from, which derive from a `neighbour`'s relaxed ones."""
        if self.frames is not None:
            return self.frames[index]
        assert self.coordinate is not None
        start = self.origin if neighbour is None else Geometry(self.origin.symbols, neighbour)
        try:
            return self.coordinate.moved(start, self.values[index]).coordinates
        except InputError:  # a ring, which may have opened by now
            return self.coordinate.distorted(start, self.values[index]).coordinates

    def name(self, index: int) -> str:
        if self.coordinate is None:
            return f"frame {index + 1}"
        return f"{self.values[index]:g} {self.coordinate.unit}"


def choose_path(
    mol: gto.Mole, coordinate: Coordinate | None, values: Any, frames: Any, bonds: Sequence[Bond], *, relax: bool
) -> ScanPath:
    """From the arguments of `scan`. `bonds` are the active ones."""
    if frames is None:
        if coordinate is None:
            raise InputError("there is nothing to scan; give the atoms of a coordinate, or frames")
        return _along(mol, coordinate, values, relax=relax)
    if relax or values is not None:
        raise InputError(
            f"frames are computed as they are, so {'relax' if relax else 'values'} cannot apply; "
            "leave it out, or start from a single geometry"
        )
    return _through(mol, frames, coordinate, bonds)


def _along(mol: gto.Mole, coordinate: Coordinate, values: Any, *, relax: bool) -> ScanPath:
    """The path that sets one coordinate of `mol` to each of `values`, or to a default grid."""
    origin = geometry_of(mol)
    coordinate.check(origin)
    natural = coordinate.measure(origin.coordinates)
    if coordinate.kind == "bond" and not bond_graph(origin)[coordinate.atoms]:
        # An SCF is reliable where the bond is intact, so the walk starts there.
        natural = float(covalent_radii(mol)[list(coordinate.atoms)].sum())
    values = _default_values(coordinate, natural) if values is None else _numbers(values, "values", 1)
    for value in values:
        coordinate.check_value(value)
    if np.any(np.diff(np.sort(values)) < 1e-9):
        raise InputError("a value of the coordinate is given twice; give each once")
    distances = abs((values - natural + 180) % 360 - 180 if coordinate.kind == "torsion" else values - natural)
    frames = None if relax else np.array([coordinate.moved(origin, value).coordinates for value in values])
    return _checked(ScanPath(origin, coordinate, values, frames, values.argsort().argsort(), int(distances.argmin())))


def _through(mol: gto.Mole, frames: Any, coordinate: Coordinate | None, bonds: Sequence[Bond]) -> ScanPath:
    """The path through given geometries: arrays, or the name of an XYZ file. `coordinate` only labels them."""
    origin = geometry_of(mol)
    if isinstance(frames, str | PathLike):
        name, geometries = frames, read_frames(str(frames))
        if geometries[0].symbols != origin.symbols:
            raise InputError(f"the atoms in {name} are not the molecule's; list the same elements in the same order")
        frames = [geometry.coordinates for geometry in geometries]
    frames = _numbers(frames, "frames", 3)
    if frames.shape[1:] != (mol.natm, 3):
        raise InputError(f"the frames have shape {frames.shape}; give (points, {mol.natm}, 3), in angstrom")
    positions = np.arange(len(frames))
    values = positions + 1.0
    if coordinate is not None:
        coordinate.check_atoms(origin)
        values = np.array([coordinate.measure(frame) for frame in frames])
        values = np.unwrap(values, period=360) if coordinate.kind == "torsion" else values
    radius, strain = covalent_radii(mol), np.zeros(len(frames))
    for bond in bonds:
        lengths = np.linalg.norm(frames[:, bond.first] - frames[:, bond.second], axis=1)
        strain += abs(lengths - radius[bond.first] - radius[bond.second])
    return _checked(ScanPath(origin, coordinate, values, frames, positions, int(strain.round(2).argmin())))


def _default_values(coordinate: Coordinate, natural: float) -> np.ndarray:
    if coordinate.kind == "bond":
        values = round(natural, 2) + np.array(STRETCHES)
        return values[values > 0.6 * natural].round(2)
    if coordinate.kind == "angle":
        values = 5.0 * round(natural / 5) + np.arange(-30, 31, 5)
        return values[(values >= 30) & (values <= 180)]
    return np.arange(0.0, 361.0, 15.0)


def _numbers(given: Any, name: str, dimensions: int) -> np.ndarray:
    try:
        array = np.array(given, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim != dimensions or not array.size or not np.isfinite(array).all():
        shape = "list" if dimensions == 1 else "(points, atoms, 3) array"
        raise InputError(f"{name} must be a {shape} of finite numbers, with at least one point")
    if len(array) > MAX_POINTS:
        raise InputError(f"{len(array):,} points are too many; a scan has at most {MAX_POINTS:,}")
    return array


def _checked(path: ScanPath) -> ScanPath:
    for index, frame in enumerate(() if path.frames is None else path.frames):
        try:
            check_apart(path.origin.symbols, frame)
        except InputError as error:
            raise InputError(f"at {path.name(index)}, {str(error).partition(';')[0]}; leave this point out") from None
    return path
