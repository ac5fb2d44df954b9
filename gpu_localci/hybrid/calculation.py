"""One hybrid calculation, stage by stage: orbitals, integrals, the base method, iterations."""

from typing import Any

import numpy as np

from gpu_localci import memory
from gpu_localci.backend.base import Backend
from gpu_localci.errors import InputError, InsufficientMemoryError
from gpu_localci.hybrid import base
from gpu_localci.hybrid.active import arbitrary_levels, listed_orbitals, orbitals_of_bonds
from gpu_localci.hybrid.amplitudes import Amplitudes
from gpu_localci.hybrid.exact import QuarterIntegrals
from gpu_localci.hybrid.factored import FactoredIntegrals
from gpu_localci.hybrid.fixed import FixedTerms
from gpu_localci.hybrid.integrals import HybridIntegrals
from gpu_localci.hybrid.options import HybridOptions
from gpu_localci.hybrid.residual import Residual
from gpu_localci.hybrid.solver import solve
from gpu_localci.hybrid.spaces import build_spaces
from gpu_localci.integrals.auxiliary import GENERATED, fitting_molecule
from gpu_localci.integrals.cholesky import Cholesky
from gpu_localci.integrals.three_index import DensityFitting, ThreeIndex
from gpu_localci.reference.bonds import Bond
from gpu_localci.reference.orbitals import Reference, ao_integrals, read_reference
from gpu_localci.report import Report
from gpu_localci.solver.davidson import Step
from gpu_localci.solver.log import IterationTable

BRILLOUIN = 1e-3
"""Larger elements of the occupied-virtual Fock block, in hartree, show that the orbitals are not RHF's."""

SMALLEST_SLOPE = 0.1
"""Floor of the preconditioner, in hartree."""


def read_rhf(source: Any, frozen: Any) -> Reference:
    """Check that `source` is a closed-shell Hartree-Fock object, and sort its orbitals."""
    if hasattr(source, "ncas") or hasattr(source, "xc") or not hasattr(source, "mo_occ"):
        raise InputError(f"the hybrid methods need an RHF object, not {type(source).__name__}: use scf.RHF, or MRCI")
    if source.mol.spin or np.ndim(source.mo_occ) > 1:
        raise InputError("the hybrid methods need a closed shell with restricted orbitals: use scf.RHF, or MRCI")
    reference = read_reference(source, frozen)
    if reference.active.size:
        raise InputError("the hybrid methods need a closed shell, but some orbitals are singly occupied: use MRCI")
    return reference


class HybridCalculation:
    """Making one defines the orbital spaces. `solve` does the rest."""

    def __init__(self, reference: Reference, options: HybridOptions, backend: Backend, report: Report) -> None:
        self.reference, self.options, self.backend, self.report = reference, options, backend, report
        self.limits = memory.Limits.of(options.max_memory, options.max_device_memory, backend)
        self.integral_kind, self.auxbasis, self.e_base = options.integrals, options.auxbasis, 0.0
        with report.stage("reference"):
            self.spaces = spaces = build_spaces(reference, self._active_orbitals())
        if (coupling := np.abs(spaces.fock[: spaces.occupied, spaces.occupied :]).max(initial=0)) > BRILLOUIN:
            report.warn(f"the orbitals are not converged RHF ones (Fock elements of {coupling:.1e} Eh remain)")
        if options.base == "tcepa" and arbitrary_levels(reference.source):
            report.warn(
                "TCEPA depends on how the SCF happened to mix degenerate orbitals, by up to some mEh: "
                "build the molecule with symmetry"
            )

    def _active_orbitals(self) -> np.ndarray | None:
        options = self.options
        if not options.level:
            return None
        if options.bonds:
            return orbitals_of_bonds(self.reference, [Bond(*bond) for bond in options.bonds], self.report)
        if options.active:
            return listed_orbitals(self.reference, options.active, self.report)
        raise InputError(
            f"{options.title} needs active orbitals: give their indices as active=[...], or a bond as bonds=[(0, 1)]"
        )

    def _require(self, integrals: float, host: float) -> None:
        """Raise unless the calculation fits beside this many integrals on the back end and on the host."""
        spaces, limits = self.spaces, self.limits
        active = spaces.active_occupied + spaces.active_virtual
        operators = (12 + 2 * getattr(self.backend, "threads", 1)) * (active * spaces.total) ** 2
        size = (
            integrals + (4 if self.options.base == "mp2" else 6) * (spaces.occupied * spaces.virtual) ** 2 + operators
        )
        needs = [(host + size * (limits.device is None), limits.host, "memory", "max_memory (--max-memory)")]
        if limits.device is not None:
            needs.append((size, limits.device, "GPU memory", "max_device_memory"))
        for elements, limit, place, setting in needs:
            if memory.DOUBLE * elements > limit:
                fitted = ", use fitted integrals ('df')" * (self.integral_kind != "df")
                raise InsufficientMemoryError(
                    f"{self.options.title} needs {memory.describe(memory.DOUBLE * elements * 1.005)} of {place}, but "
                    f"{memory.describe(limit)} is allowed: raise {setting}{fitted}, or freeze more orbitals"
                )

    def _integrals(self) -> HybridIntegrals:
        options, spaces, backend, mol = self.options, self.spaces, self.backend, self.reference.mol
        if options.integrals in ("auto", "exact") and options.auxbasis is None:
            self.integral_kind, nao = "exact", len(spaces.orbitals)
            stored = self.reference.source._eri is not None
            try:
                self._require(QuarterIntegrals.size(spaces, backend), 0 if stored else (nao * (nao + 1)) ** 2 / 8)
                return QuarterIntegrals(ao_integrals(mol, self.reference.stored_integrals()), spaces, backend)
            except InsufficientMemoryError:
                if options.integrals == "exact":
                    raise
                self.report.warn("exact integrals do not fit in the memory allowed, so they are density-fitted")
        three_index: ThreeIndex
        if options.integrals == "cholesky":
            three_index = Cholesky(mol, options.cholesky_threshold, backend, lambda size: self._require(size / 8, 0))
        else:
            self.integral_kind, (auxiliary, self.auxbasis) = "df", fitting_molecule(mol, options.auxbasis)
            if GENERATED in self.auxbasis:
                self.report.warn("this basis set has no fitting set, so one is generated: Cholesky integrals are safer")
            three_index = DensityFitting(mol, auxiliary, self.auxbasis, backend)
        self._require(FactoredIntegrals.size(spaces, three_index), three_index.host_size())
        return FactoredIntegrals(three_index, spaces)

    def solve(self) -> Step:
        """The last iteration; the base method counts as iteration 0."""
        options, spaces, backend, report = self.options, self.spaces, self.backend, self.report
        if not spaces.occupied or not spaces.virtual:
            return Step(0, 0.0, 0.0, 0.0, True)
        with report.stage("integrals"):
            integrals = self._integrals()
            backend.synchronize()
        report.line(f"  {integrals.description}")
        with report.stage("base"):
            solution = base.mp2(integrals) if options.base == "mp2" else base.tcepa(integrals)
        self.e_base = solution.energy
        if not options.level:
            return Step(0, solution.energy, 0.0, 0.0, True)

        with report.stage("fixed terms"):
            amplitudes = Amplitudes(
                *solution.amplitudes(backend), spaces, options.level, solution.same is None, backend
            )
            del solution
            start = amplitudes.vector()
            fixed, fock = FixedTerms(integrals, amplitudes), backend.to_device(spaces.fock)
            backend.synchronize()
        if options.base == "mp2":
            # MP2's amplitudes diverge as a bond breaks. These solve the two-level problem, and stay below one.
            start = 2 * start / (1 + np.sqrt(1 + 4 * start**2))

        def evaluate(vector: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            amplitudes.update(vector)
            residual = Residual(amplitudes, fixed, fock)
            return (
                residual.energy,
                residual.vector(),
                np.maximum(amplitudes.denominators(residual.gaps), SMALLEST_SLOPE),
            )

        with report.stage("solver"):
            table = IterationTable(report)
            return solve(evaluate, start, conv_tol=options.conv_tol, max_cycle=options.max_cycle, observe=table)
