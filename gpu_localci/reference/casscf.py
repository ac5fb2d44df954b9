"""A converged CASSCF of the molecule's spin, from given starting orbitals."""

import numpy as np
from pyscf import fci, mcscf, scf

from gpu_localci.errors import ConvergenceError
from gpu_localci.reference.progress import Progress
from gpu_localci.reference.spin_solver import spin_solver
from gpu_localci.report import Report

ENERGY_TOLERANCE = 1e-9
GRADIENT_TOLERANCE = 1e-5

TIE_BREAK = 1e-5
"""Occupations closer than this are ordered by the starting orbitals."""


def run_casscf(
    mf: scf.hf.SCF, start: np.ndarray, electrons: int, orbitals: int, report: Report, *, max_cycle: int = 100
) -> mcscf.mc1step.CASSCF:
    """Optimise CAS(electrons, orbitals) from `start` (AOs, orbitals): inactive, active, virtual.

    `mf` supplies only the integrals. The active orbitals of the result are natural orbitals, in order of
    falling occupation.
    """
    if mf._eri is None and mf._is_mem_enough():
        # Without an SCF before it, PySCF would compute them anew in every cycle.
        mf._eri = mf.mol.intor("int2e", aosym="s8")
    mc = mcscf.CASSCF(mf, orbitals, electrons)
    mc.fcisolver = spin_solver(mf.mol, orbitals, mc.nelecas)
    mc.conv_tol, mc.conv_tol_grad, mc.max_cycle_macro = ENERGY_TOLERANCE, GRADIENT_TOLERANCE, max_cycle
    # The defaults stop the inner iteration, and so all progress, before the gradient is this small.
    mc.ah_conv_tol, mc.ah_lindep = 1e-16, 1e-20
    progress = Progress(report, "CASSCF")
    mc.kernel(start, callback=lambda state: progress(state["imacro"], state["e_tot"], state["norm_gorb"]))
    if not mc.converged:
        raise ConvergenceError(
            f"CASSCF({electrons},{orbitals}) did not converge in {max_cycle} cycles; choose another active "
            "space, without orbitals that stay full or empty"
        )
    multiplicity = fci.spin_op.spin_square0(mc.ci, orbitals, mc.nelecas)[1]
    if abs(multiplicity - mf.mol.spin - 1) > 1e-4:
        raise ConvergenceError(
            f"the CASSCF ended at multiplicity {multiplicity:.3f}, not {mf.mol.spin + 1}; "
            "check the multiplicity and the active space"
        )
    _to_natural_orbitals(mc, start)
    return mc


def active_orbitals(mc: mcscf.mc1step.CASSCF) -> np.ndarray:
    """The active columns (AOs, active orbitals) of the orbital coefficients."""
    return mc.mo_coeff[:, mc.ncore : mc.ncore + mc.ncas]


def active_density(mc: mcscf.mc1step.CASSCF) -> np.ndarray:
    """The spin-summed one-particle density matrix over the active orbitals."""
    return mc.fcisolver.make_rdm1(mc.ci, mc.ncas, mc.nelecas)


def _to_natural_orbitals(mc: mcscf.mc1step.CASSCF, start: np.ndarray) -> None:
    active = slice(mc.ncore, mc.ncore + mc.ncas)
    # At full dissociation every occupation is 1 and any rotation is natural. Reference strings such as
    # 20 and 02 need the bonding and antibonding combinations, which the starting orbitals are.
    overlap = active_orbitals(mc).T @ mc._scf.get_ovlp() @ start[:, active]
    preference = overlap * np.linspace(1, 0, mc.ncas) @ overlap.T
    rotation = np.linalg.eigh(active_density(mc) + TIE_BREAK * preference)[1][:, ::-1]
    mc.mo_coeff[:, active] = active_orbitals(mc) @ rotation
    mc.ci = fci.addons.transform_ci(mc.ci, mc.nelecas, rotation)
    mc.mo_energy[active] = np.einsum("pt,pq,qt->t", active_orbitals(mc), mc.get_fock(), active_orbitals(mc))
