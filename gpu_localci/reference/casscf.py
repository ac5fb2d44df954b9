"""A converged CASSCF of the molecule's spin, from given starting orbitals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pyscf import fci, gto, mcscf, scf
from scipy.optimize import linear_sum_assignment

from gpu_localci.errors import ConvergenceError
from gpu_localci.reference.bond_orbitals import atom_rows, atomic_orbitals
from gpu_localci.reference.fitted_casscf import optimise
from gpu_localci.reference.pair_solver import PairSolver, is_paired
from gpu_localci.reference.progress import Progress
from gpu_localci.reference.scf import is_fitted
from gpu_localci.reference.spin_solver import spin_solver
from gpu_localci.report import Report

ENERGY_TOLERANCE = 1e-9
GRADIENT_TOLERANCE = 1e-5
FITTED_GRADIENT_TOLERANCE = 1e-4

TIE_BREAK = 1e-5
"""Occupations closer than this are ordered by the starting orbitals."""


def run_casscf(
    mf: scf.hf.SCF,
    start: np.ndarray,
    electrons: int,
    orbitals: int,
    report: Report,
    *,
    max_cycle: int = 100,
    pairs: Sequence[int] | None = None,
    tolerance: float | None = None,
) -> mcscf.mc1step.CASSCF:
    """Optimise CAS(electrons, orbitals) from `start` (AOs, orbitals): inactive, active, virtual.

    `mf` supplies only the integrals. The active orbitals of the result are natural orbitals, in order of
    falling occupation. `tolerance` replaces the default for the norm of the orbital gradient.

    `pairs`, the number of electron pairs in each bond, restricts the state to perfect pairing. The active
    orbitals of `start` and of the result are then in the order strong, open, weak.
    """
    name = f"CASSCF({electrons},{orbitals})" if pairs is None else "GVB"
    mc = new_casscf(mf, electrons, orbitals, pairs)
    mc.conv_tol, mc.max_cycle_macro = ENERGY_TOLERANCE, max_cycle
    mc.conv_tol_grad = tolerance or (FITTED_GRADIENT_TOLERANCE if is_fitted(mf) else GRADIENT_TOLERANCE)
    # The defaults stop the inner iteration, and so all progress, before the gradient is this small.
    mc.ah_conv_tol, mc.ah_lindep = 1e-16, 1e-20
    progress = Progress(report, name.partition("(")[0])
    active_fock = (optimise if is_fitted(mf) else _second_order)(mc, start, progress)
    if not mc.converged or (pairs is not None and not mc.ci.converged):
        raise ConvergenceError(
            f"{name} did not converge in {max_cycle} cycles; choose another active "
            "space, without orbitals that stay full or empty"
        )
    if pairs is not None:
        _turn_active(mc, mc.ci.rotation, active_fock)
        return mc
    multiplicity = fci.spin_op.spin_square0(mc.ci, orbitals, mc.nelecas)[1]
    if abs(multiplicity - mf.mol.spin - 1) > 1e-4:
        raise ConvergenceError(
            f"the CASSCF ended at multiplicity {multiplicity:.3f}, not {mf.mol.spin + 1}; "
            "check the multiplicity and the active space"
        )
    _to_natural_orbitals(mc, start, active_fock)
    return mc


def new_casscf(mf: scf.hf.SCF, electrons: int, orbitals: int, pairs: Sequence[int] | None) -> mcscf.mc1step.CASSCF:
    """The object of `run_casscf` before it has run. It writes no files."""
    mc = mcscf.CASSCF(mf, orbitals, electrons)
    mc.fcisolver = spin_solver(mf.mol, orbitals, mc.nelecas) if pairs is None else PairSolver(mf.mol, pairs)
    mc.chkfile = None
    return mc


def active_orbitals(mc: mcscf.mc1step.CASSCF) -> np.ndarray:
    """The active columns (AOs, active orbitals) of the orbital coefficients."""
    return mc.mo_coeff[:, mc.ncore : mc.ncore + mc.ncas]


def active_density(mc: mcscf.mc1step.CASSCF) -> np.ndarray:
    """The spin-summed one-particle density matrix over the active orbitals."""
    return mc.fcisolver.make_rdm1(mc.ci, mc.ncas, mc.nelecas)


def match_active(mc: mcscf.mc1step.CASSCF, overlap: np.ndarray) -> None:
    """Give the active orbitals the order and signs of others, from the `overlap` (others, active orbitals)."""
    rows = np.arange(mc.ncas)
    # Pairs cannot change places on the way, and their order has a meaning.
    columns = rows if is_paired(mc) else linear_sum_assignment(overlap**2, maximize=True)[1]
    permutation = np.zeros_like(overlap)
    permutation[columns, rows] = np.where(overlap[rows, columns] < 0, -1, 1)
    _turn_active(mc, permutation, np.diag(mc.mo_energy[mc.ncore : mc.ncore + mc.ncas]))


def _second_order(mc: mcscf.mc1step.CASSCF, start: np.ndarray, progress: Progress) -> np.ndarray:
    """Run PySCF's optimiser, and return the Fock matrix over the active orbitals."""
    if mc._scf._eri is None and mc._scf._is_mem_enough():
        # Without an SCF before it, PySCF would compute them anew in every cycle.
        mc._scf._eri = mc.mol.intor("int2e", aosym="s8")
    mc.kernel(start, callback=lambda state: progress(state["imacro"], state["e_tot"], state["norm_gorb"]))
    return active_orbitals(mc).T @ mc.get_fock() @ active_orbitals(mc)


def _to_natural_orbitals(mc: mcscf.mc1step.CASSCF, start: np.ndarray, active_fock: np.ndarray) -> None:
    active = slice(mc.ncore, mc.ncore + mc.ncas)
    preference = _bonding_character(mc.mol, active_orbitals(mc), start[:, active])
    rotation = np.linalg.eigh(active_density(mc) + TIE_BREAK * preference)[1][:, ::-1]
    _turn_active(mc, rotation, active_fock)


def _turn_active(mc: mcscf.mc1step.CASSCF, rotation: np.ndarray, active_fock: np.ndarray) -> None:
    active = slice(mc.ncore, mc.ncore + mc.ncas)
    mc.mo_coeff[:, active] = active_orbitals(mc) @ rotation
    if is_paired(mc):
        mc.ci = replace(mc.ci, rotation=rotation.T @ mc.ci.rotation)
    else:
        mc.ci = fci.addons.transform_ci(mc.ci, mc.nelecas, rotation)
    mc.mo_energy[active] = np.diag(rotation.T @ active_fock @ rotation)


def _bonding_character(mol: gto.Mole, active: np.ndarray, start: np.ndarray) -> np.ndarray:
    """A matrix over `active` that ranks combinations by how bonding they are in the orbitals `start`.

    At full dissociation every occupation is 1 and any rotation is natural, but reference strings such
    as 20 and 02 need the sum and difference of the hybrids. Only the terms between atoms are kept,
    because a polar bond's own orbitals are not that sum and difference.
    """
    projection = atomic_orbitals(mol).T @ mol.intor("int1e_ovlp")
    active, start = projection @ active, projection @ start
    # Uneven steps keep different bonds apart.
    ranking = start * np.linspace(1, 0, start.shape[1]) ** 2 @ start.T
    for atom in range(mol.natm):
        ranking[atom_rows(mol, atom), atom_rows(mol, atom)] = 0
    return active.T @ ranking @ active
