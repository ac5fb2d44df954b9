"""References for chosen states: a CASSCF averaged over several, or held to one irrep."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from pyscf import fci, gto, mcscf
from pyscf.lib.exceptions import PointGroupSymmetryError
from scipy import linalg

from gpu_localci.errors import ConvergenceError, InputError
from gpu_localci.reference.arrays import from_arrays
from gpu_localci.reference.carry import Snapshot
from gpu_localci.reference.casscf import ENERGY_TOLERANCE, GRADIENT_TOLERANCE, active_density, active_orbitals
from gpu_localci.reference.frontier import frontier_orbitals
from gpu_localci.reference.molecule import moved
from gpu_localci.reference.point_group import PointGroup, point_group
from gpu_localci.reference.recipe import KEPT, Recipe, build_reference
from gpu_localci.reference.scf import is_fitted, mean_field, run_scf
from gpu_localci.reference.state_solver import state_solver
from gpu_localci.report import Report

MAX_CYCLE = 100


@dataclass(frozen=True)
class States:
    """The lowest `roots` states, of the irrep `wfnsym` or of any. `symmetry` is as in PySCF's molecules."""

    roots: int = 1
    wfnsym: str | int | None = None
    symmetry: bool | str = False

    @classmethod
    def of(cls, keywords: Mapping[str, Any], symmetry: bool | str) -> "States":
        """From the keywords of MRCI. Those that need a point group turn it on."""
        wfnsym, listed = keywords.get("wfnsym"), keywords.get("references")
        needed = wfnsym is not None or (isinstance(listed, str) and listed == "irrep")
        return cls(keywords.get("nroots", 1), wfnsym, symmetry or needed)

    def decide_orbitals(self, recipe: Recipe) -> bool:
        """Only those of a CASSCF: an SCF and a GVB have one state each."""
        return (self.roots > 1 or self.wfnsym is not None) and bool(recipe.bonds or recipe.cas) and not recipe.paired

    def molecule(self, mol: gto.Mole) -> gto.Mole:
        """The same atoms, with their point group if that is wanted."""
        try:
            return mol.copy().build(False, False, symmetry=self.symmetry) if self.symmetry else mol
        except PointGroupSymmetryError:
            raise InputError(
                f"this geometry does not have the point group {self.symmetry}; use symmetry=True, which finds its own"
            ) from None

    def group(self, mol: gto.Mole) -> PointGroup | None:
        """None unless a point group is wanted. Raises InputError if it lacks `wfnsym`."""
        group = point_group(SimpleNamespace(mol=self.molecule(mol), mo_coeff=None), mol.intor("int1e_ovlp"))
        if group is not None and self.wfnsym is not None:
            group.species(self.wfnsym)
        return group


def build_for(states: States, recipe: Recipe, mol: gto.Mole, report: Report, previous: Snapshot | None = None) -> Any:
    """`build_reference` for these states. `mol` has no point group, and the result's molecule has the wanted one."""
    if not states.decide_orbitals(recipe):
        # Only an SCF needs the group beforehand, to align its degenerate open shells.
        plain = recipe.bonds or recipe.cas
        reference = build_reference(recipe, mol if plain else states.molecule(mol), report, previous)
        reference.mol = states.molecule(mol) if plain and states.symmetry else reference.mol
        return reference
    if previous is not None:
        mf, start = mean_field(mol, recipe.integrals), previous.carried_to(mol)
    elif recipe.cas:
        with report.stage("SCF"):
            mf = run_scf(mol, report, integrals=recipe.integrals, starting=True)
        start = frontier_orbitals(mf, *recipe.cas)
    else:
        ground = build_reference(recipe, mol, report)
        mf, start = ground._scf, ground.mo_coeff
    mc = _casscf(states, recipe, mf, start)
    projector = active_orbitals(mc).T @ mol.intor("int1e_ovlp")
    with report.stage("CASSCF"):
        _converge(mc)
    if previous is not None and (kept := linalg.svdvals(projector @ active_orbitals(mc))[-1]) < KEPT:
        raise ConvergenceError(
            f"the active orbitals changed their character from the previous geometry (overlap {kept:.2f}); "
            "take smaller steps, or enlarge the active space"
        )
    energies = " ".join(f"{energy:.8f}" for energy in np.ravel(getattr(mc, "e_states", mc.e_tot)))
    occupations = " ".join(f"{value:.4f}" for value in np.diag(active_density(mc)))
    report.line(f"E(CASSCF) = {energies}   CAS({sum(mc.nelecas)},{mc.ncas}), occupations {occupations}")
    mc.mol = states.molecule(mol)
    return mc


def restore_for(states: States, recipe: Recipe, mol: gto.Mole, arrays: Mapping[str, np.ndarray]) -> Any:
    """`from_arrays` for a result of `build_for`."""
    mol = moved(mol, arrays["coordinates"])
    if states.decide_orbitals(recipe):
        reference = _casscf(states, recipe, mean_field(mol, recipe.integrals), arrays["mo_coeff"], adapted=True)
        reference.ci = list(arrays["ci"]) if states.roots > 1 else arrays["ci"]
        reference.mo_energy, reference.e_tot, reference.converged = arrays["mo_energy"], float(arrays["e_tot"]), True
        if states.roots > 1:
            reference.fcisolver.e_states = arrays["e_states"]
    else:
        reference = from_arrays(recipe, mol, arrays)
    reference.mol = states.molecule(reference.mol)
    return reference


def _casscf(states: States, recipe: Recipe, mf: Any, start: np.ndarray, *, adapted: bool = False) -> Any:
    electrons, orbitals = recipe.active_size(mf.mol)
    mc, group, irrep = mcscf.CASSCF(mf, orbitals, electrons), states.group(mf.mol), None
    mc.mo_coeff, mc.chkfile, labels, mol = np.array(start), None, None, mf.mol.copy(deep=False)
    if group is not None:
        if not adapted:
            mc.mo_coeff = _adapted(group, mc.mo_coeff, mf.mol, [mc.ncore, mc.ncore + orbitals])
        # PySCF then makes no rotation between irreps.
        mc.extrasym, mol.groupname = group.irreps_of(mc.mo_coeff), group.name
        labels = np.array(mc.extrasym[mc.ncore : mc.ncore + orbitals])
        irrep = None if states.wfnsym is None else group.species(states.wfnsym).irrep
    mc.fcisolver = state_solver(mol, orbitals, mc.nelecas, labels, irrep)
    return mc.state_average(np.full(states.roots, 1 / states.roots)) if states.roots > 1 else mc


def _adapted(group: PointGroup, orbitals: np.ndarray, mol: gto.Mole, bounds: list[int]) -> np.ndarray:
    """The orbitals of pure irreps that are nearest to these inactive, active and virtual spaces."""
    rank = np.searchsorted(bounds, np.arange(orbitals.shape[1]), side="right")
    values, vectors = [], []
    for overlap in group.overlaps.values():
        part = overlap @ orbitals
        spectrum, turn = linalg.eigh(part * rank @ part.T)
        values.append(spectrum)
        vectors.append(overlap.T @ turn)
    return linalg.solve(mol.intor("int1e_ovlp"), np.hstack(vectors))[:, np.concatenate(values).argsort(kind="stable")]


def _converge(mc: Any) -> None:
    """Optimise, and turn to natural orbitals in order of falling occupation."""
    mf, name = mc._scf, f"CASSCF({sum(mc.nelecas)},{mc.ncas})"
    if not is_fitted(mf) and mf._eri is None and mf._is_mem_enough():
        mf._eri = mf.mol.intor("int2e", aosym="s8")
    mc.conv_tol, mc.conv_tol_grad, mc.max_cycle_macro = ENERGY_TOLERANCE, GRADIENT_TOLERANCE, MAX_CYCLE
    mc.ah_conv_tol, mc.ah_lindep = 1e-16, 1e-20
    mc.kernel()
    if not mc.converged:
        raise ConvergenceError(f"{name} did not converge in {MAX_CYCLE} cycles; choose other states or orbitals")
    vectors = mc.ci if isinstance(mc.ci, list) else [mc.ci]
    if any(abs(fci.spin_op.spin_square0(ci, mc.ncas, mc.nelecas)[1] - mf.mol.spin - 1) > 1e-3 for ci in vectors):
        raise ConvergenceError(f"{name} ended on a state of another spin; ask for fewer roots, or enlarge it")
    # Occupations lie from 0 to 2, so this shift keeps degenerate orbitals of different irreps apart.
    density, active = active_density(mc), slice(mc.ncore, mc.ncore + mc.ncas)
    labels = np.zeros(mc.ncas) if mc.extrasym is None else mc.fcisolver.orbsym
    turn = linalg.eigh(density + np.diag(3.0 * labels))[1]
    turn = turn[:, np.argsort(-np.diag(turn.T @ density @ turn).round(6), kind="stable")]
    vectors = [fci.addons.transform_ci(np.asarray(ci), mc.nelecas, turn) for ci in vectors]
    mc.ci = vectors if isinstance(mc.ci, list) else vectors[0]
    mc.mo_coeff[:, active] = active_orbitals(mc) @ turn
    # The frozen core is the lowest inactive orbitals, whatever their irreps.
    order = np.concatenate([mc.mo_energy[: mc.ncore].argsort(kind="stable"), np.arange(mc.ncore, len(mc.mo_energy))])
    mc.mo_coeff, mc.mo_energy = mc.mo_coeff[:, order], mc.mo_energy[order]
    if mc.extrasym is not None:
        mc.fcisolver.orbsym = (labels @ turn**2).round().astype(int)
        mc.extrasym = mc.extrasym[order]
        mc.extrasym[active] = mc.fcisolver.orbsym
