"""One CI calculation, stage by stage: space, plan, integrals, iterations."""

from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gpu_localci import memory
from gpu_localci.backend.base import Backend, Program
from gpu_localci.backend.operations import Array
from gpu_localci.errors import InsufficientMemoryError
from gpu_localci.integrals.auxiliary import GENERATED, fitting_molecule
from gpu_localci.integrals.blocks import IntegralSource
from gpu_localci.integrals.cholesky import Cholesky
from gpu_localci.integrals.direct import DirectIntegrals
from gpu_localci.integrals.exact import ExactIntegrals
from gpu_localci.integrals.fitted import FittedIntegrals
from gpu_localci.integrals.grid import GridIntegrals
from gpu_localci.integrals.grid_fit import fit_size
from gpu_localci.integrals.grid_source import PseudospectralIntegrals
from gpu_localci.integrals.local import LocalIntegrals
from gpu_localci.integrals.three_index import DensityFitting, ThreeIndex
from gpu_localci.locality.truncation import ALL_VIRTUALS, Truncation
from gpu_localci.options import Options
from gpu_localci.problem import CorrelatedOrbitals, LocalSpace, correlated_orbitals, truncate
from gpu_localci.properties.wavefunction import Wavefunction
from gpu_localci.reference.orbitals import Reference
from gpu_localci.report import Report
from gpu_localci.sigma.active import ActiveHamiltonian
from gpu_localci.sigma.loading import announced, built_once
from gpu_localci.sigma.plan import build_plan
from gpu_localci.solution import Solution, assess, roots_for
from gpu_localci.solver.davidson import Eigenpairs, Step, davidson, vectors_held
from gpu_localci.solver.functionals import method_shifts, metric_diagonal
from gpu_localci.solver.preconditioner import dyall_preconditioner
from gpu_localci.solver.roots import Roots
from gpu_localci.solver.subspace import Eigenproblem
from gpu_localci.space.layout import build_layout
from gpu_localci.states import ReferenceState, Wanted, solve_reference
from gpu_localci.summary import IterationTable


class Calculation:
    """Making one defines the CI space. `plan_sigma`, `load` and `solve` then follow in this order.

    A `state` that is given takes the place of solving for the reference states.
    """

    def __init__(
        self,
        reference: Reference,
        options: Options,
        backend: Backend,
        report: Report,
        state: ReferenceState | None = None,
    ) -> None:
        self.options, self.backend, self.report = options, backend, report
        if options.local is not None or options.auxbasis is not None or options.integrals not in ("auto", "exact"):
            reference.require_basis("local truncation or approximate integrals")
        self._blocked = options.use_symmetry and options.local is None and options.integrals != "pseudospectral"
        self.state = state = state or self._solve_reference(reference)
        self.limits = memory.Limits.of(options.max_memory, options.max_device_memory, backend)
        self.auxbasis: str | None = None
        with report.stage("orbitals"):
            self.orbitals = self._correlated_orbitals()
        with report.stage("pairs"):
            self._local = self._truncate()
            self.truncation = truncation = self._local.truncation
            self.layout = build_layout(
                state.couplings.active,
                truncation.pair_basis,
                truncation.dimensions,
                single_basis=truncation.single_basis,
                interacting=options.interacting,
                irreps=self.orbitals.irreps,
            )
        self.electrons = 2 * self.orbitals.inactive + reference.electrons
        self.programs: list[Program] = []

    def _solve_reference(self, reference: Reference) -> ReferenceState:
        with self.report.stage("reference"):
            wanted = Wanted(self.options.nroots, self.options.wfnsym, self._blocked)
            return solve_reference(reference, self.options.references, self.report, wanted)

    def _correlated_orbitals(self) -> CorrelatedOrbitals:
        return correlated_orbitals(self.state, self.options.scheme, blocked=self._blocked)

    def _truncate(self) -> LocalSpace:
        scheme = self.options.scheme
        return truncate(self.state, self.orbitals, scheme, lambda: self._three_index, self.backend, self.report)

    @cached_property
    def _three_index(self) -> ThreeIndex:
        mol, options = self.state.orbitals.mol, self.options
        if options.integrals == "cholesky":
            return Cholesky(mol, options.cholesky_threshold, self.backend, self.limits.require)
        auxiliary, self.auxbasis = fitting_molecule(mol, options.auxbasis)
        if GENERATED in self.auxbasis:
            self.report.warn("this basis set has no fitting set, so one is generated: Cholesky integrals are safer")
        return DensityFitting(mol, auxiliary, self.auxbasis, self.backend)

    @cached_property
    def _grid(self) -> GridIntegrals:
        mol, grid = self.state.orbitals.mol, self.options.grid
        virtual = self.orbitals.coefficients[:, self.orbitals.internals :]
        self.limits.require_host(memory.DOUBLE * fit_size(mol, virtual.shape[1], grid))
        used = {block.basis for block in self.layout.blocks if block.channels.particles == 2}
        return GridIntegrals(mol, virtual, {basis: self.truncation.bases[basis] for basis in used}, grid, self.backend)

    def _integral_source(self, kind: str) -> tuple[IntegralSource, Truncation]:
        """The source, and the truncation to plan with: exact integrals are not screened."""
        orbitals, truncation, shared = self.orbitals, self.truncation, self._local.shared
        common = orbitals.coefficients, orbitals.field, orbitals.internals, truncation
        if kind == "exact":
            return ExactIntegrals(self.state.orbitals.ao_integrals, *common, self.backend), replace(
                truncation, neighbourhoods=None
            )
        if kind == "direct":
            reference = self.state.orbitals
            kept = getattr(reference.source, "_scf", reference.source)._eri is not None
            source = DirectIntegrals(reference.mol, reference.ao_integrals if kept else None, *common, self.backend)
            return source, replace(truncation, neighbourhoods=None)
        if shared is None or (near := truncation.neighbourhoods) is None:
            return FittedIntegrals(self._three_index, *common), truncation
        return LocalIntegrals(
            self._three_index, orbitals.coefficients, shared, truncation, near, self.report
        ), truncation

    def plan_sigma(self, *, from_references: bool = False) -> None:
        """Choose the integrals, plan the Hamiltonian, and refuse if it cannot fit.

        With `from_references` the plan serves one product with a reference state, and no iterations.
        """
        options, limits = self.options, self.limits
        tracked = roots_for(self.state, self.layout, options).tracked
        vectors = 3 if from_references else vectors_held(options.max_space, tracked)
        limits.require(memory.DOUBLE * (vectors + 2) * self.layout.size)
        kinds = [options.integrals]
        if options.integrals == "auto":
            kinds = ["exact", "df"] if options.local is None and options.auxbasis is None else ["df"]
        if not self.state.orbitals.mol.nbas:
            kinds = ["exact"]
        if on_grid := options.integrals == "pseudospectral":
            # These give the classes with an internal index. Only fitted ones are screened, which PNOs rely on.
            kinds = ["direct", "df"] if self._local.shared is None and options.auxbasis is None else ["df"]
        with self.report.stage("plan"):
            for kind in kinds:
                self.integral_kind, (self.integrals, truncation) = kind, self._integral_source(kind)
                if on_grid:
                    self.integral_kind = options.integrals
                    self.integrals = PseudospectralIntegrals(self.integrals, self._grid)
                self.plan = build_plan(
                    self.layout,
                    self.state.couplings,
                    truncation,
                    self.integrals,
                    self.backend,
                    from_references=from_references,
                )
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
            if not isinstance(
                getattr(self.integrals, "analytic", self.integrals), LocalIntegrals
            ):  # which reports by itself
                plan = announced(plan, recomputed, self.report)
            if self.options.precision == "mixed":
                plan = built_once(plan, recomputed, backend)
            self.programs = [
                backend.load(plan, dtype, recomputed=recomputed, resident_bytes=room)
                for dtype, room in zip(memory.PRECISIONS, self.placement.resident_bytes, strict=False)
            ]
            self.integrals.release(keep_ladder=bool(recomputed))
            backend.synchronize()

    def _eigenproblem(self, metric: Array) -> Eigenproblem:
        state, backend = self.state, self.backend
        preconditioner = dyall_preconditioner(
            self.layout,
            lambda channels: ActiveHamiltonian(state.couplings, channels, state.active_fock, state.active_eri),
            np.diag(self.orbitals.field.fock),
            self.truncation.energies,
            backend,
        )
        double, *single = (program.apply for program in self.programs)
        return Eigenproblem(double, preconditioner, state.active_energy, metric, *single)

    def _iterate(self, metric: Array, roots: Roots, **restart: Any) -> tuple[Step, Eigenpairs]:
        options = self.options
        return davidson(
            self._eigenproblem(metric),
            roots,
            self.backend,
            conv_tol=options.conv_tol,
            max_cycle=options.max_cycle,
            max_space=options.max_space,
            observe=IterationTable(self.report),
            **restart,
        )

    def solve(self) -> Solution:
        with self.report.stage("solver"):
            shifts = method_shifts(self.options.method, self.electrons)
            metric = metric_diagonal(self.layout, shifts, self.backend)
            roots = roots_for(self.state, self.layout, self.options)
            step, found = self._iterate(metric, roots)
            return assess(step, found, roots, metric, self._local.neglected, shifts.pairs, self.backend)

    def wavefunction(self, solution: Solution) -> Wavefunction:
        """What the densities need, on the host."""
        reference, used = self.state.orbitals, {ALL_VIRTUALS, *(block.basis for block in self.layout.blocks)}
        own = np.array(reference.source.mo_coeff)
        duals = own.T @ reference.overlap()
        return Wavefunction(
            layout=self.layout,
            couplings=self.state.couplings,
            bases={basis: self.backend.to_host(self.truncation.bases[basis]) for basis in used},
            roots=[result.root for result in solution.results],
            turn=duals @ self.orbitals.coefficients,
            closed=((duals @ np.hstack([reference.frozen, reference.inactive])) ** 2).sum(axis=1) > 0.5,
            orbitals=own,
            mol=reference.mol.copy(),
        )

    def timings(self) -> dict[str, float]:
        """Seconds by stage. "sigma" is part of "solver", and "sigma <class>" are the parts of "sigma"."""
        by_class: Counter[str] = Counter()
        for program in self.programs:
            by_class.update(program.seconds())
        parts = {f"sigma {label}": seconds for label, seconds in sorted(by_class.items())}
        return {**self.report.seconds, "sigma": sum(parts.values()), **parts}
