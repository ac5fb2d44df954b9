"""Orbitals that move, and turn, with their atoms from one geometry to the next."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pyscf import gto, lo
from scipy import linalg

from gpu_localci.errors import InputError
from gpu_localci.reference.bond_orbitals import atom_rows, atomic_orbitals
from gpu_localci.reference.molecule import moved, relative_distances

DECAY = 4.0
"""A neighbour's say in how an atom has turned falls by this exponent for each bond length."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A reference's orbitals at one geometry, as plain arrays.

    Attributes:
        coordinates: Shape (atoms, 3), in angstrom.
        orbitals: Shape (AOs, orbitals), in the order inactive, active or open, virtual.
    """

    coordinates: np.ndarray
    orbitals: np.ndarray

    @classmethod
    def of(cls, reference: Any) -> Self:
        """Copy them from a converged SCF or CASSCF object."""
        orbitals = np.array(reference.mo_coeff)
        if not hasattr(reference, "ncas"):
            orbitals = orbitals[:, np.argsort(-reference.mo_occ, kind="stable")]
        return cls(reference.mol.atom_coords(unit="angstrom"), orbitals)

    def carried_to(self, mol: gto.Mole) -> np.ndarray:
        """Orthonormal orbitals for `mol`, with the same coefficients over atomic orbitals that turn along."""
        if self.coordinates.shape != (mol.natm, 3) or len(self.orbitals) != mol.nao:
            raise InputError("the previous orbitals belong to other atoms or another basis set; start afresh")
        source = moved(mol, self.coordinates)
        overlap = source.intor("int1e_ovlp")
        local = atomic_orbitals(source).T @ overlap @ self.orbitals
        # The orthonormal atomic orbitals of a molecule are slightly distorted copies of those of its free atoms.
        free = lo.orth.pre_orth_ao(source)
        for atom, turn in enumerate(atom_turns(mol, self.coordinates)):
            rows = atom_rows(mol, atom)
            metric, basis = overlap[rows, rows], free[rows, rows]
            basis = basis @ lo.orth.lowdin(basis.T @ metric @ basis)
            local[rows] = basis.T @ metric @ _ao_rotation(mol, atom, turn) @ basis @ local[rows]
        orbitals = atomic_orbitals(mol) @ local
        return orbitals @ lo.orth.lowdin(orbitals.T @ mol.intor("int1e_ovlp") @ orbitals)


def atom_turns(mol: gto.Mole, before: np.ndarray) -> list[np.ndarray]:
    """For each atom, the rotation (3, 3) that best takes the directions to its neighbours from `before` to `mol`."""
    if mol.natm == 1:
        return [np.eye(3)]
    after = mol.atom_coords(unit="angstrom")
    distances = np.maximum(relative_distances(mol, before), relative_distances(mol, after))
    weights = np.exp(-DECAY * (distances - distances.min(axis=1, keepdims=True)))

    def directions(xyz: np.ndarray) -> np.ndarray:
        vectors = xyz - xyz[:, None]
        return vectors / (np.linalg.norm(vectors, axis=-1) + np.eye(len(xyz)))[..., None]

    # The identity settles the twist about the axis of a linear molecule.
    moments = np.einsum("ab,abx,aby->axy", weights, directions(after), directions(before)) + 1e-4 * np.eye(3)
    return [nearest_rotation(moment) for moment in moments]


def nearest_rotation(matrix: np.ndarray) -> np.ndarray:
    """The proper rotation R with the largest trace of R^T `matrix`."""
    left, _, right = np.linalg.svd(matrix)
    return left * [1, 1, np.linalg.det(left @ right)] @ right


def _ao_rotation(mol: gto.Mole, atom: int, turn: np.ndarray) -> np.ndarray:
    """The matrix that turns a function's coefficients over one atom's AOs, found by matching values at points."""
    points = np.random.default_rng(0).standard_normal((80, 3))
    blocks = []
    for shell in mol.atom_shell_ids(atom):
        degree = mol.bas_angular(shell)
        powers = [(x, y, degree - x - y) for x in range(degree, -1, -1) for y in range(degree - x, -1, -1)]
        shapes = np.eye(len(powers)) if mol.cart else gto.cart2sph(degree)
        plain, turned = ((xyz[:, None] ** np.array(powers)).prod(axis=2) @ shapes for xyz in (points, points @ turn))
        blocks += [np.linalg.lstsq(plain, turned, rcond=None)[0]] * mol.bas_nctr(shell)
    return linalg.block_diag(*blocks)
