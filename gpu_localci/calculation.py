"""One CI calculation, stage by stage: space, plan, integrals, iterations."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpu_localci import memory
from gpu_localci.backend.base import Backend, Program
from gpu_localci.errors import InsufficientMemoryError
from gpu_localci.integrals.auxiliary import GENERATED, fitting_molecule
from gpu_localci.integrals.blocks import IntegralSource
from gpu_localci.integrals.cholesky import Cholesky
from gpu_localci.integrals.exact import ExactIntegrals
from gpu_localci.integrals.fitted import FittedIntegrals
from gpu_localci.integrals.local import LocalIntegrals
from gpu_localci.integrals.three_index import DensityFitting, ThreeIndex
from gpu_localci.locality.truncation import Truncation
from gpu_localci.options import Options
from gpu_localci.pno.first_order import at_shift
from gpu_localci.problem import correlated_orbitals, solve_reference, truncate
from gpu_localci.reference.orbitals import Reference
from gpu_localci.report import Report
from gpu_localci.sigma.active import ActiveHamiltonian
from gpu_localci.sigma.loading import announced, built_once
from gpu_localci.sigma.plan import build_plan
from gpu_localci.solver.davidson import Eigenproblem, Step, davidson, vectors_held
from gpu_localci.solver.diagonal import dyall_diagonal
from gpu_localci.solver.functionals import method_shifts, metric_diagonal
from gpu_localci.space.layout import build_layout
from gpu_localci.summary import IterationTable


@dataclass(frozen=True, eq=False)
class Solution:
    """The last iteration, and what follows from its vector.

    Attributes:
        reference_weight: The squared norm on the reference CSFs.
        dominance: That weight over <c|G|c>. Unlike the weight, it does not fall with size in ACPF.
        estimate: The second-order energy outside the CI space.
    """

    step: Step
    reference_weight: float
    dominance: float
    estimate: float


class Calculation:
    """Making one defines the CI space. `plan_sigma`, `load` and `solve` then follow in this order."""

    def __init__(self, reference: Reference, options: Options, backend: Backend, report: Report) -> None:
        self.options, self.backend, self.report = options, backend, report
        with report.stage("reference"):
            self.state = state = solve_reference(reference, options.references, report)
        self.limits = memory.Limits.of(options.max_memory, options.max_device_memory, backend)
        self.auxbasis: str | None = None
        with report.stage("orbitals"):
            self.orbitals = correlated_orbitals(state, options.scheme)
        with report.stage("pairs"):
            self._local = truncate(state, self.orbitals, options.scheme, lambda: self._three_index, backend, report)
            self.truncation = truncation = self._local.truncation
            self.layout = build_layout(
                state.couplings.active,
                truncation.pair_basis,
                truncation.dimensions,
                single_basis=truncation.single_basis,
                interacting=options.interacting,
            )
        self.electrons = 2 * self.orbitals.inactive + reference.electrons
        self.programs: list[Program] = []

    @cached_property
    def _three_index(self) -> ThreeIndex:
        mol, options = self.state.orbitals.mol, self.options
        if options.integrals == "cholesky":
            return Cholesky(mol, options.cholesky_threshold, self.backend, self.limits.require)
        auxiliary, self.auxbasis = fitting_molecule(mol, options.auxbasis)
        if GENERATED in self.auxbasis:
            self.report.warn("this basis set has no fitting set, so one is generated: Cholesky integrals are safer")
        return DensityFitting(mol, auxiliary, self.auxbasis, self.backend)

    def _integral_source(self, kind: str) -> tuple[IntegralSource, Truncation]:
        """The source, and the truncation to plan with: exact integrals are not screened."""
        orbitals, truncation, shared = self.orbitals, self.truncation, self._local.shared
        common = orbitals.coefficients, orbitals.field, orbitals.internals, truncation
        if kind == "exact":
            return ExactIntegrals(self.state.orbitals.ao_integrals, *common, self.backend), replace(
                truncation, neighbourhoods=None
            )
        if shared is None or (near := truncation.neighbourhoods) is None:
            return FittedIntegrals(self._three_index, *common), truncation
        return LocalIntegrals(
            self._three_index, orbitals.coefficients, shared, truncation, near, self.report
        ), truncation

    def plan_sigma(self) -> None:
        """Choose the integrals, plan the Hamiltonian, and refuse if it cannot fit."""
        options, limits = self.options, self.limits
        vectors = vectors_held(options.max_space)
        limits.require(memory.DOUBLE * (vectors + 2) * self.layout.size)
        kinds = [options.integrals]
        if options.integrals == "auto":
            kinds = ["exact", "df"] if options.local is None and options.auxbasis is None else ["df"]
        with self.report.stage("plan"):
            for kind in kinds:
                self.integral_kind, (self.integrals, truncation) = kind, self._integral_source(kind)
                self.plan = build_plan(self.layout, self.state.couplings, truncation, self.integrals, self.backend)
                try:
                    self.placement = memory.place(
                        self.plan,
                        self.integrals.footprint(),
                        limits,
                        self.backend,
                        vectors=vectors,
                        mixed=options.precision == "mixed",
                    )
                    return
                except InsufficientMemoryError:
                    if kind == kinds[-1]:
                        raise
                    self.report.warn("exact integrals do not fit in the memory allowed, so they are density-fitted")

    def load(self) -> None:
        """Compute the integrals into a double-precision program and, for mixed precision, a single one."""
        backend, recomputed = self.backend, self.placement.recomputed
        with self.report.stage("integrals"):
            plan = self.plan
            if not isinstance(self.integrals, LocalIntegrals):  # which reports by itself
                plan = announced(plan, recomputed, self.report)
            if self.options.precision == "mixed":
                plan = built_once(plan, recomputed, backend)
            self.programs = [
                backend.load(plan, dtype, recomputed=recomputed, resident_bytes=room)
                for dtype, room in zip(memory.PRECISIONS, self.placement.resident_bytes, strict=False)
            ]
            self.integrals.release(keep_ladder=bool(recomputed))
            backend.synchronize()

    def _eigenproblem(self) -> Eigenproblem:
        state, backend = self.state, self.backend
        diagonal = dyall_diagonal(
            self.layout,
            lambda channels: ActiveHamiltonian(
                state.couplings, channels, state.active_fock, state.active_eri
            ).diagonal(),
            np.diag(self.orbitals.field.fock),
            self.truncation.energies,
            backend,
        )
        metric = metric_diagonal(self.layout, method_shifts(self.options.method, self.electrons), backend)
        double, *single = (program.apply for program in self.programs)
        return Eigenproblem(double, diagonal, state.active_energy, metric, *single)

    def solve(self) -> Solution:
        options, positions = self.options, self.layout.reference_positions()
        with self.report.stage("solver"):
            problem = self._eigenproblem()
            step, vector = davidson(
                problem,
                positions,
                self.state.vector,
                self.backend,
                conv_tol=options.conv_tol,
                max_cycle=options.max_cycle,
                max_space=options.max_space,
                observe=IterationTable(self.report),
            )
            on_references = vector[self.backend.to_device(positions)]
            weight = float(on_references @ on_references)
            norm = 1.0 if problem.metric is None else float(vector @ (problem.metric * vector))
            return Solution(step, weight, weight / norm, self._estimate(step.energy) * weight / norm)

    def _estimate(self, correlation: float) -> float:
        """The neglected pairs' second-order energy under the shift -g E_corr that the kept ones feel.

        They are driven by the references alone, and E = <H - E_ref> / <G>: hence the caller's factor.
        """
        if self._local.neglected is None:
            return 0.0
        return at_shift(self._local.neglected, -method_shifts(self.options.method, self.electrons).pairs * correlation)

    def timings(self) -> dict[str, float]:
        """Seconds by stage. "sigma" is part of "solver", and "sigma <class>" are the parts of "sigma"."""
        by_class: Counter[str] = Counter()
        for program in self.programs:
            by_class.update(program.seconds())
        parts = {f"sigma {label}": seconds for label, seconds in sorted(by_class.items())}
        return {**self.report.seconds, "sigma": sum(parts.values()), **parts}
