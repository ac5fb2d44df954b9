"""One description of the wanted reference, to be built at any geometry: afresh, or from that of a neighbour."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import gto

from gpu_localci.errors import ConvergenceError, InputError
from gpu_localci.reference.bond_casscf import bond_casscf
from gpu_localci.reference.bonds import Bond, active_space_size, check_bonds
from gpu_localci.reference.build import bond_reference, cas_reference, describe, scf_reference
from gpu_localci.reference.carry import Snapshot, nearest_rotation
from gpu_localci.reference.casscf import active_orbitals, match_active, run_casscf
from gpu_localci.reference.frontier import check_active_space
from gpu_localci.reference.molecule import moved
from gpu_localci.reference.open_shells import settle_open_shells
from gpu_localci.reference.scf import mean_field, resolve_integrals, run_scf
from gpu_localci.report import Report

KINDS = {"casscf": None, "gvb-pp": "pp", "gvb-rci": "rci"}
"""Each kind of reference, and the `references` of the MRCI on it."""

KEPT = 0.6
"""The least cosine between the active spaces of neighbouring geometries. A replaced orbital gives nearly 0."""

HALVINGS = 2
"""Times that a step between geometries is halved if the orbitals are lost on it."""


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """With neither `bonds` nor `cas`, the reference is RHF or ROHF.

    Attributes:
        kind: One of KINDS.
        bonds: Those whose pairs are active, with the open shells.
        cas: The active electrons and orbitals, in place of `bonds`.
        integrals: "exact", "df", or "auto" to choose by the number of AOs.
    """

    kind: str = "casscf"
    bonds: tuple[Bond, ...] = ()
    cas: tuple[int, int] | None = None
    integrals: str = "auto"

    def __post_init__(self) -> None:
        object.__setattr__(self, "bonds", tuple(self.bonds))
        if not isinstance(self.kind, str) or self.kind not in KINDS:
            raise InputError(f"unknown reference {self.kind!r}; use one of {', '.join(KINDS)}")
        if self.bonds and self.cas:
            raise InputError("the active space is given twice; name either bonds or a CAS size")

    @property
    def paired(self) -> bool:
        """Whether the orbitals are those of a GVB."""
        return self.kind != "casscf"

    @property
    def references(self) -> str | None:
        """The keyword of this name for MRCI."""
        return KINDS[self.kind]

    def active_size(self, mol: gto.Mole) -> tuple[int, int]:
        """Electrons and orbitals of the active space, which always has the open shells."""
        return self.cas or active_space_size(mol, self.bonds)

    def pair_counts(self, mol: gto.Mole) -> list[int] | None:
        """The `pairs` of `run_casscf`. Pairs without a bond, as in a fragment, count singly."""
        if not self.paired:
            return None
        return [bond.pairs for bond in self.bonds] or [1] * ((self.active_size(mol)[1] - mol.spin) // 2)

    def check(self, mol: gto.Mole) -> None:
        """Raise InputError if the molecule cannot have this reference, whatever its geometry."""
        resolve_integrals(mol, self.integrals)
        if self.paired and not self.bonds:
            raise InputError(f"a {self.kind} reference is made of bonds; name them with --break-bond, or use casscf")
        check_bonds(mol, self.bonds)
        if self.bonds or self.cas:
            check_active_space(mol, *self.active_size(mol))


def build_reference(recipe: Recipe, mol: gto.Mole, report: Report, previous: Snapshot | None = None) -> Any:
    """The converged RHF, ROHF or CASSCF object. A GVB is a CASSCF object with a `PairSolver`.

    With the `previous` geometry's orbitals, the active ones keep their character, order and signs, or
    ConvergenceError is raised.
    """
    if previous is not None:
        with report.stage(("GVB" if recipe.paired else "CASSCF") if recipe.bonds or recipe.cas else "SCF"):
            reference = _follow(recipe, mol, report, previous, HALVINGS)
        describe(reference, report)
        return reference
    recipe.check(mol)
    if recipe.bonds:
        return bond_reference(mol, recipe.bonds, report, integrals=recipe.integrals, paired=recipe.paired)
    if recipe.cas:
        return cas_reference(mol, *recipe.cas, report, integrals=recipe.integrals)
    return scf_reference(mol, report, integrals=recipe.integrals)


def _follow(recipe: Recipe, mol: gto.Mole, report: Report, previous: Snapshot, halvings: int) -> Any:
    try:
        return _converge(recipe, mol, report, previous)
    except ConvergenceError:
        end = mol.atom_coords(unit="angstrom")
        end, begin = end - end.mean(axis=0), previous.coordinates - previous.coordinates.mean(axis=0)
        begin = begin @ nearest_rotation(end.T @ begin).T
        if not halvings or np.abs(end - begin).max() < 0.01:
            raise
    report.line("  the orbitals did not follow; halving the step")
    halfway = Snapshot.of(_follow(recipe, moved(mol, (begin + end) / 2), report, previous, halvings - 1))
    return _follow(recipe, mol, report, halfway, halvings - 1)


def _converge(recipe: Recipe, mol: gto.Mole, report: Report, previous: Snapshot) -> Any:
    start = previous.carried_to(mol)
    electrons, orbitals = recipe.active_size(mol)
    inactive = (mol.nelectron - electrons) // 2
    projector = start[:, inactive : inactive + orbitals].T @ mol.intor("int1e_ovlp")
    if not recipe.bonds and not recipe.cas:
        mf = run_scf(mol, report, integrals=recipe.integrals, start=start)
        _check_kept(projector @ mf.mo_coeff[:, mf.mo_occ == 1])
        return mf

    mf = mean_field(mol, recipe.integrals)
    if any(
        _length(mol.atom_coords(unit="angstrom"), b) > _length(previous.coordinates, b) + 0.05 for b in recipe.bonds
    ):
        start = settle_open_shells(mf, start, recipe.bonds)
    if recipe.bonds:
        mc = bond_casscf(mf, start, recipe.bonds, report, paired=recipe.paired, dative=True)
    else:
        mc = run_casscf(mf, start, electrons, orbitals, report, pairs=recipe.pair_counts(mol))
    overlap = projector @ active_orbitals(mc)
    # An open shell may move to one fragment as they part; the bonds have just been checked on their own.
    _check_kept(overlap, free=mol.spin if recipe.bonds else 0)
    match_active(mc, overlap)
    return mc


def _length(coordinates: np.ndarray, bond: Bond) -> float:
    return float(np.linalg.norm(coordinates[bond.first] - coordinates[bond.second]))


def _check_kept(overlap: np.ndarray, free: int = 0) -> None:
    """Raise ConvergenceError if more than `free` directions of the active space were replaced."""
    cosines = np.linalg.svd(overlap, compute_uv=False)
    if np.count_nonzero(cosines < KEPT) > free:
        raise ConvergenceError(
            f"the active orbitals changed their character from the previous geometry (overlap {cosines[-1]:.2f}); "
            "take smaller steps, or choose an active space that holds the orbitals of both geometries"
        )
