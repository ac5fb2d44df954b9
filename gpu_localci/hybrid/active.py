"""The active orbitals of a hybrid method: by index or from bonds, and from one geometry to the next."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_localci.errors import InputError
from gpu_localci.reference.bond_orbitals import bond_orbitals, carry_orbitals
from gpu_localci.reference.bonds import Bond, check_bonds
from gpu_localci.reference.orbitals import Reference
from gpu_localci.report import Report

DEGENERATE = 1e-6
"""Orbital energies closer than this, in hartree, belong to one level."""

LEAST_WEIGHT = 0.5
"""Of a bond's orbital that must be left after the frozen orbitals are projected out."""


def listed_orbitals(reference: Reference, active: Sequence[int], report: Report) -> np.ndarray:
    """The reference's orbitals (AOs, active) with the given indices."""
    source = reference.source
    _check_indices(source, active)
    if frozen := sorted(set(active) & set(reference.left_out)):
        raise InputError(f"orbital {frozen[0]} is both active and frozen: take it out of one of them")
    for level in arbitrary_levels(source):
        if 0 < len(set(level) & set(active)) < len(level):
            report.warn(
                f"orbitals {level} are degenerate but only some are active, so the energy depends on how the SCF "
                "happened to mix them: make all of them active, or build the molecule with symmetry"
            )
    return np.asarray(source.mo_coeff)[:, list(active)]


def orbitals_of_bonds(reference: Reference, bonds: Sequence[Bond], report: Report) -> np.ndarray:
    """The bonding and then the antibonding orbitals (AOs, active), which mix canonical ones."""
    source = reference.source
    check_bonds(source.mol, bonds)
    pairs, occupied = sum(bond.pairs for bond in bonds), source.mol.nelectron // 2
    orbitals = bond_orbitals(source, bonds, report)[:, occupied - pairs : occupied + pairs]
    correlated = np.hstack([reference.inactive, reference.virtual])
    inside = correlated.T @ source.get_ovlp() @ orbitals
    if np.linalg.eigvalsh(inside.T @ inside)[0] < LEAST_WEIGHT:
        raise InputError(f"the orbitals of {', '.join(map(str, bonds))} are frozen: freeze fewer orbitals")
    return orbitals


def follow_active(previous: Any, active: Sequence[int], current: Any) -> list[int]:
    """The indices of the orbitals of `current` that continue the orbitals `active` of `previous`.

    Both are RHF objects of one molecule and basis set at nearby geometries. The old orbitals move with their
    atoms, and as many occupied and virtual orbitals as before are chosen by their weight in the old active space.
    """
    if previous.mo_coeff is None or current.mo_coeff is None:
        raise InputError("orbitals can be followed only between finished SCF calculations: run both first")
    old, new = previous.mol, current.mol
    if old.ao_labels() != new.ao_labels() or old.nelec != new.nelec:
        raise InputError("orbitals can be followed only within one molecule: keep the atoms, basis set and charge")
    _check_indices(previous, active)
    carried = carry_orbitals(np.asarray(previous.mo_coeff), old, new)
    overlaps = carried.T @ new.intor("int1e_ovlp") @ current.mo_coeff
    followed: list[int] = []
    for occupation in np.unique(previous.mo_occ):
        before = [index for index in active if previous.mo_occ[index] == occupation]
        candidates = np.flatnonzero(current.mo_occ == occupation)
        weights = (overlaps[before][:, candidates] ** 2).sum(axis=0)
        followed += candidates[np.argsort(-weights, kind="stable")[: len(before)]].tolist()
    return sorted(followed)


def arbitrary_levels(mf: Any) -> list[list[int]]:
    """The indices of each set of degenerate orbitals that neither symmetry nor `aligned` has oriented."""
    if mf.mo_energy is None or mf.mol.symmetry or getattr(mf, "_aligned", None) is mf.mo_coeff:
        return []
    order = np.lexsort((mf.mo_energy, mf.mo_occ))
    apart = (np.diff(mf.mo_energy[order]) > DEGENERATE) | (np.diff(mf.mo_occ[order]) != 0)
    return [sorted(level.tolist()) for level in np.split(order, np.flatnonzero(apart) + 1) if len(level) > 1]


def aligned(mf: Any) -> Any:
    """A copy of an RHF object whose degenerate orbitals have a definite orientation in the molecule.

    Each level diagonalises the potential of a point charge in the plane of the first atoms. In a linear
    molecule that gives the orbitals of C2v, and in CH3-H those of Cs.
    """
    levels = arbitrary_levels(mf)
    if not levels:
        return mf
    mol, result = mf.mol, mf.copy()
    centre = np.average(mol.atom_coords(), axis=0, weights=mol.atom_charges())
    axes: list[np.ndarray] = []
    for direction in (*(mol.atom_coords() - centre), *np.eye(3)):
        rest = direction - sum(axis * (axis @ direction) for axis in axes)
        if np.linalg.norm(rest) > 0.1:
            axes.append(rest / np.linalg.norm(rest))
    with mol.with_rinv_origin(centre + 0.7 * axes[0] + 1.3 * axes[1]):
        potential = mol.intor("int1e_rinv")
    result.mo_coeff = result._aligned = np.array(mf.mo_coeff)
    for level in levels:
        orbitals = result.mo_coeff[:, level]
        result.mo_coeff[:, level] = orbitals @ np.linalg.eigh(orbitals.T @ potential @ orbitals)[1]
    return result


def _check_indices(mf: Any, active: Sequence[int]) -> None:
    total = len(mf.mo_occ)
    if missing := [index for index in active if not 0 <= index < total]:
        raise InputError(f"active orbital {missing[0]} does not exist: the orbitals are 0 to {total - 1}")
