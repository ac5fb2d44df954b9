"""PySCF's MP2, CC2, CCSD and full CI, for comparison. They run on the CPU."""

from math import comb
from typing import Any

from pyscf import cc, fci, mcscf, mp
from pyscf.cc.rccsd import RCCSD

from gpu_localci.errors import ConvergenceError, InputError, InsufficientMemoryError
from gpu_localci.memory import DOUBLE, MB, available_memory
from gpu_localci.reference.molecule import moved
from gpu_localci.reference.orbitals import read_reference
from gpu_localci.reference.spin_solver import spin_solver
from gpu_localci.workflows.task import Outcome, Task

KEYWORDS = frozenset({"frozen", "max_memory"})
ITERATIVE_KEYWORDS = KEYWORDS | {"conv_tol", "max_cycle"}

CONV_TOL, MAX_CYCLE = 1e-9, 200

FCI_VECTORS = 32
"""PySCF's Davidson solver holds 12 vectors and their images, and some to work in."""


def _frozen(task: Task) -> list[int]:
    return read_reference(task.reference, task.keywords.get("frozen", 0)).left_out


def _memory(task: Task) -> float:
    return task.keywords.get("max_memory") or available_memory() / MB


def _limits(task: Task) -> dict[str, Any]:
    return {name: task.keywords.get(name, usual) for name, usual in (("conv_tol", CONV_TOL), ("max_cycle", MAX_CYCLE))}


def _require(converged: bool, task: Task) -> None:
    if not converged:
        cycles = _limits(task)["max_cycle"]
        raise ConvergenceError(f"{task.method.upper()} did not converge in {cycles} iterations; raise max_cycle")


def mp2(task: Task) -> Outcome:
    """Second-order perturbation theory on canonical orbitals."""
    frozen = _frozen(task)
    solver = mp.MP2(task.reference, frozen=frozen or None).set(verbose=0, max_memory=_memory(task))
    with task.report.stage("MP2"):
        solver.kernel(with_t2=False)
    return Outcome.of(task, solver.e_tot, solver, frozen=frozen)


def coupled_cluster(task: Task) -> Outcome:
    """CC2 or CCSD. On ROHF orbitals the amplitudes are unrestricted."""
    frozen, limits = _frozen(task), _limits(task)
    if task.method == "cc2" and getattr(task.reference, "with_df", None):
        raise InputError("PySCF's CC2 cannot use a density-fitted SCF; set --scf-integrals exact")
    solver = (RCCSD if task.method == "cc2" else cc.CCSD)(task.reference, frozen=frozen or None)
    solver.set(verbose=0, max_memory=_memory(task), cc2=task.method == "cc2", diis_space=10, **limits)
    with task.report.stage(task.method.upper()):
        solver.kernel()
    _require(solver.converged, task)
    return Outcome.of(task, solver.e_tot, solver, frozen=frozen, **limits)


def full_ci(task: Task) -> Outcome:
    """The lowest state of the molecule's spin, in all orbitals that are not frozen."""
    mf, frozen, limits = task.reference, _frozen(task), _limits(task)
    core = [index for index in frozen if mf.mo_occ[index]]
    kept = [index for index in range(len(mf.mo_occ)) if index not in frozen]
    electrons = mf.mol.nelec[0] - len(core), mf.mol.nelec[1] - len(core)
    determinants = comb(len(kept), electrons[0]) * comb(len(kept), electrons[1])
    if (needed := FCI_VECTORS * DOUBLE * determinants) > _memory(task) * MB:
        raise InsufficientMemoryError(
            f"full CI has {determinants:,} determinants here, and needs {needed // 10**6:,} MB of the "
            f"{_memory(task):,.0f} allowed; use a smaller basis set, or freeze more orbitals"
        )
    if mf.mol.symmetry:  # PySCF would keep to the irrep of the SCF
        mf = mf.copy().set(mol=moved(mf.mol, mf.mol.atom_coords(unit="angstrom")))
    solver = mcscf.CASCI(mf, len(kept), electrons).set(verbose=0, canonicalization=False, max_memory=_memory(task))
    solver.fcisolver = spin_solver(mf.mol, len(kept), electrons).set(verbose=0, max_memory=_memory(task), **limits)
    with task.report.stage("FCI"):
        solver.kernel(mf.mo_coeff[:, core + kept])
    _require(solver.converged, task)
    multiplicity = fci.spin_op.spin_square0(solver.ci, len(kept), electrons)[1]
    if abs(multiplicity - mf.mol.spin - 1) > 1e-3:
        raise ConvergenceError(f"full CI ended at multiplicity {multiplicity:.3f}; lower conv_tol")
    return Outcome.of(task, solver.e_tot, solver, frozen=frozen, **limits)
