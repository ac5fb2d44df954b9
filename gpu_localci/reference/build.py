"""From a molecule and a choice of active space to a converged reference.

`integrals` is "exact", "df" (screened density fitting), or "auto" to choose by the number of AOs.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyscf import gto, mcscf, scf

from gpu_localci.reference.bond_casscf import bond_casscf, stretched_casscf
from gpu_localci.reference.bond_orbitals import bond_orbitals
from gpu_localci.reference.bonds import Bond, active_space_size, check_bonds, intact_molecule
from gpu_localci.reference.casscf import active_density, run_casscf
from gpu_localci.reference.frontier import check_active_space, frontier_orbitals
from gpu_localci.reference.pair_solver import is_paired
from gpu_localci.reference.scf import mean_field, run_scf
from gpu_localci.report import Report


def scf_reference(mol: gto.Mole, report: Report, *, integrals: str = "auto", starting: bool = False) -> scf.hf.SCF:
    """RHF or ROHF, timed as the stage "SCF". `starting` says that a CASSCF follows."""
    with report.stage("SCF"):
        mf = run_scf(mol, report, integrals=integrals, starting=starting)
    describe(mf, report)
    return mf


def cas_reference(
    mol: gto.Mole, electrons: int, orbitals: int, report: Report, *, integrals: str = "auto"
) -> mcscf.mc1step.CASSCF:
    """CASSCF in the most strongly correlated orbitals, timed as the stages "SCF" and "CASSCF"."""
    check_active_space(mol, electrons, orbitals)
    mf = scf_reference(mol, report, integrals=integrals, starting=True)
    with report.stage("CASSCF"):
        mc = run_casscf(mf, frontier_orbitals(mf, electrons, orbitals), electrons, orbitals, report)
    describe(mc, report)
    return mc


def bond_reference(
    mol: gto.Mole, bonds: Sequence[Bond], report: Report, *, integrals: str = "auto", paired: bool = False
) -> mcscf.mc1step.CASSCF:
    """CASSCF in the bonds' bonding and antibonding orbitals and the open shells, or GVB if `paired`.

    At a stretched bond the SCF is ionic, or puts the bond's electrons into lone pairs, if it converges
    at all. So it is run with the bonds closed, and its orbitals are carried out to the real geometry;
    the result's `_scf` then holds integrals but no solution.
    """
    check_bonds(mol, bonds)
    check_active_space(mol, *active_space_size(mol, bonds))
    intact, stage = intact_molecule(mol, bonds), "GVB" if paired else "CASSCF"
    if intact is mol:
        mf = scf_reference(mol, report, integrals=integrals, starting=True)
        with report.stage(stage):
            mc = bond_casscf(mf, bond_orbitals(mf, bonds, report), bonds, report, paired=paired)
    else:
        report.line("Stretched bonds: the starting orbitals come from an SCF at normal bond lengths")
        with report.stage("SCF"):
            # The SCF object is not kept, so that its integrals are freed before the next are computed.
            start = bond_orbitals(run_scf(intact, report, integrals=integrals, starting=True), bonds, report)
        with report.stage(stage):
            mf = mean_field(mol, integrals)
            mc = stretched_casscf(mf, intact, start, bonds, report, integrals=integrals, paired=paired)
    describe(mc, report)
    return mc


def describe(reference: Any, report: Report) -> None:
    """Print the energy of an SCF, CASSCF or GVB, and the occupations of its active orbitals."""
    if not hasattr(reference, "ncas"):
        report.line(f"E({'ROHF' if reference.mol.spin else 'RHF'}) = {reference.e_tot:.8f}")
        return
    occupations = " ".join(f"{value:.4f}" for value in np.diag(active_density(reference)))
    name, size = "CASSCF", f"CAS({sum(reference.nelecas)},{reference.ncas})"
    if is_paired(reference):
        name, size = "GVB", f"PP({len(reference.fcisolver.pairs)}/{2 * len(reference.fcisolver.pairs)})"
    report.line(f"E({name}) = {reference.e_tot:.8f}   {size}, occupations {occupations}")
