"""Restricted Hartree-Fock, closed- or open-shell."""

import numpy as np
from pyscf import gto, scf

from gpu_localci.errors import ConvergenceError, InputError
from gpu_localci.reference.fitted_scf import run_diis
from gpu_localci.reference.progress import Progress
from gpu_localci.reference.screened_df import ScreenedDF
from gpu_localci.report import Report

# The CI energy is first order in the orbitals' error, so the gradient matters more than the energy.
ENERGY_TOLERANCE = 1e-10
GRADIENT_TOLERANCE = 1e-6

FITTED_GRADIENT_TOLERANCE = 1e-5
"""The norm is over all orbitals of a large molecule, and the fit itself moves them by more."""

STARTING_GRADIENT_TOLERANCE = 1e-4
"""With fitted integrals, for orbitals that a CASSCF will optimise further."""

INTEGRALS = ("auto", "exact", "df")

MAX_EXACT_AOS = 250
"""Their exact integrals take 4 GB. The limit is fixed so that no energy depends on the free memory."""


def resolve_integrals(mol: gto.Mole, integrals: str) -> str:
    """The reference's integrals, "exact" or "df", for one of INTEGRALS."""
    if integrals not in INTEGRALS:
        raise InputError(f"unknown SCF integrals {integrals!r}; use one of {', '.join(INTEGRALS)}")
    if integrals != "auto":
        return integrals
    return "df" if mol.nao > MAX_EXACT_AOS else "exact"


def is_fitted(mf: scf.hf.SCF) -> bool:
    """Whether `mf` has screened fitted integrals."""
    return isinstance(getattr(mf, "with_df", None), ScreenedDF)


def mean_field(mol: gto.Mole, integrals: str = "auto") -> scf.hf.SCF:
    """An RHF or ROHF object that has not been run, and writes no files."""
    mf = scf.RHF(mol)
    mf.chkfile = None
    mf.conv_tol, mf.conv_tol_grad = ENERGY_TOLERANCE, GRADIENT_TOLERANCE
    if resolve_integrals(mol, integrals) == "df":
        mf = mf.density_fit(with_df=ScreenedDF(mol))
        mf.conv_tol_grad = FITTED_GRADIENT_TOLERANCE
    return mf


def run_scf(
    mol: gto.Mole,
    report: Report,
    *,
    max_cycle: int = 60,
    integrals: str = "auto",
    starting: bool = False,
    start: np.ndarray | None = None,
) -> scf.hf.SCF:
    """Converge RHF or ROHF by DIIS, then by second-order steps, each for up to `max_cycle` cycles.

    The result keeps exact integrals in `_eri` where they fit in the molecule's `max_memory`, and fitted
    ones in `with_df`. `starting` says that the orbitals only start a CASSCF. `start` (AOs, orbitals), in the
    order closed, open, empty, replaces the usual guess.
    """
    progress = Progress(report, "SCF")
    mf = mean_field(mol, integrals)
    mf.max_cycle = max_cycle
    guess = None
    if start is not None:
        guess = mf.make_rdm1(start, (np.arange(start.shape[1])[:, None] < mol.nelec).sum(axis=1, dtype=float))
    if is_fitted(mf):
        if starting:
            mf.conv_tol_grad = STARTING_GRADIENT_TOLERANCE
        report.line(f"  {mf.with_df.summary()}")
        run_diis(mf, progress, guess)
    else:
        mf.callback = lambda state: progress(state["cycle"] + 1, state["e_tot"], state["norm_gorb"])
        mf.kernel(guess)
        mf.callback = None
    if mf.converged:
        return mf

    report.line(f"  DIIS did not converge in {max_cycle} cycles; continuing with second-order steps")
    newton = mf.newton()
    # The defaults stop the inner iteration, and so all progress, near a gradient of 1e-6.
    newton.ah_conv_tol, newton.ah_lindep = 1e-16, 1e-20
    newton.callback = lambda state: progress(state["imacro"] + 1, state["e_tot"], state["norm_gorb"])
    newton.kernel(mf.mo_coeff, mf.mo_occ)
    if not newton.converged:
        raise ConvergenceError(
            "the SCF did not converge, by DIIS or by second-order steps; check the geometry, charge and "
            "multiplicity, and name stretched bonds with --break-bond"
        )
    for name in ("mo_coeff", "mo_occ", "mo_energy", "e_tot", "converged"):
        setattr(mf, name, getattr(newton, name))
    return mf
