"""Restricted Hartree-Fock, closed- or open-shell."""

from pyscf import gto, scf

from gpu_localci.errors import ConvergenceError
from gpu_localci.reference.progress import Progress
from gpu_localci.report import Report

# The CI energy is first order in the orbitals' error, so the gradient matters more than the energy.
ENERGY_TOLERANCE = 1e-10
GRADIENT_TOLERANCE = 1e-6


def mean_field(mol: gto.Mole) -> scf.hf.SCF:
    """An RHF or ROHF object that has not been run, and writes no files."""
    mf = scf.RHF(mol)
    mf.chkfile = None
    mf.conv_tol, mf.conv_tol_grad = ENERGY_TOLERANCE, GRADIENT_TOLERANCE
    return mf


def run_scf(mol: gto.Mole, report: Report, *, max_cycle: int = 60) -> scf.hf.SCF:
    """Converge RHF or ROHF by DIIS, then by second-order steps, each for up to `max_cycle` cycles.

    The result keeps its integrals in `_eri` where they fit in the molecule's `max_memory`.
    """
    progress = Progress(report, "SCF")
    mf = mean_field(mol)
    mf.max_cycle = max_cycle
    mf.callback = lambda state: progress(state["cycle"] + 1, state["e_tot"], state["norm_gorb"])
    mf.kernel()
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
