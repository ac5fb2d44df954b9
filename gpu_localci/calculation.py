"""One CI calculation, stage by stage: space, plan, integrals, iterations."""

from functools import partial
from typing import Any

import numpy as np

from gpu_localci import ranks
from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array
from gpu_localci.distributed import DistributedHamiltonian
from gpu_localci.errors import InsufficientMemoryError
from gpu_localci.hamiltonian import Demand, Hamiltonian, Problem, Task
from gpu_localci.locality.truncation import ALL_VIRTUALS
from gpu_localci.memory import DOUBLE
from gpu_localci.options import Options
from gpu_localci.problem import CorrelatedOrbitals, LocalSpace, correlated_orbitals, layout_of, truncate
from gpu_localci.properties.wavefunction import Wavefunction
from gpu_localci.reference.disposable import release_integrals
from gpu_localci.reference.orbitals import Reference
from gpu_localci.report import Report
from gpu_localci.sigma.active import ActiveHamiltonian
from gpu_localci.size import prepare_reference
from gpu_localci.solution import Solution, assess, roots_for
from gpu_localci.solver.davidson import SMALLEST_SPACE, Eigenpairs, Step, davidson, vectors_held
from gpu_localci.solver.functionals import method_shifts, metric_diagonal
from gpu_localci.solver.log import IterationTable
from gpu_localci.solver.preconditioner import dyall_preconditioner
from gpu_localci.solver.roots import Roots
from gpu_localci.solver.subspace import Eigenproblem
from gpu_localci.sources import DIRECT, EXACT, Sources, integral_kinds
from gpu_localci.states import ReferenceState, Wanted, solve_reference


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
        if state is None:
            prepare_reference(reference, options, backend)
        self.state = state = state or self._solve_reference(reference)
        exact = integral_kinds(options, reference.mol, screened=False)[0] in (EXACT, DIRECT)
        for each in (reference, state.orbitals):
            release_integrals(each, keep_exact=exact)
        self.sources = Sources(
            reference.mol, state.orbitals.stored_integrals() if exact else None, options, backend, report
        )
        with report.stage("orbitals"):
            self.orbitals = orbitals = self._correlated_orbitals()
        with report.stage("pairs"):
            self._local = self._truncate()
            self.truncation = self._local.truncation
            self.layout = layout_of(state.couplings.active, orbitals, self.truncation, interacting=options.interacting)
        self.electrons = 2 * orbitals.inactive + reference.electrons
        kind = DistributedHamiltonian if ranks.count() > 1 else Hamiltonian
        self.hamiltonian = kind(Problem(state.couplings, orbitals, self._local, self.layout), self.sources)
        self.demands: list[Demand] = []

    def _solve_reference(self, reference: Reference) -> ReferenceState:
        with self.report.stage("reference"):
            wanted = Wanted(self.options.nroots, self.options.wfnsym, self._blocked)
            return solve_reference(reference, self.options.references, self.report, wanted)

    def _correlated_orbitals(self) -> CorrelatedOrbitals:
        return correlated_orbitals(self.state, self.options.scheme, blocked=self._blocked)

    def _truncate(self) -> LocalSpace:
        scheme = self.options.scheme
        return truncate(self.state, self.orbitals, scheme, lambda: self.sources.three_index, self.backend, self.report)

    def _vectors(self) -> dict[int, int]:
        """The full-length vectors that the iterations hold, by the size of the subspace from the largest down."""
        tracked, most = roots_for(self.state, self.layout, self.options).tracked, self.options.max_space
        return {space: vectors_held(space, tracked) for space in range(most, SMALLEST_SPACE - 1, -1)}

    def plan_sigma(self, *, from_references: bool = False) -> None:
        """Choose the integrals, plan the Hamiltonian, and refuse if it cannot fit.

        With `from_references` the plan serves one product with a reference state, and no iterations.
        """
        options, vectors = self.options, {0: 3} if from_references else self._vectors()
        self.sources.limits.require(DOUBLE * (min(vectors.values()) + 2) * self.layout.size)
        kinds = integral_kinds(options, self.sources.mol, screened=self._local.shared is not None)
        with self.report.stage("plan"):
            for kind in kinds:
                self.integral_kind = options.integrals if options.integrals == "pseudospectral" else kind
                try:
                    self.demands = self.hamiltonian.arrange(Task(kind, from_references, kind != kinds[-1]), vectors)
                    return
                except InsufficientMemoryError:
                    if kind == kinds[-1]:
                        raise
                    cure = "; integrals exact keeps them, in scratch files" * (kind == EXACT)
                    self.report.warn(
                        f"exact integrals do not fit in the memory allowed, so they are density-fitted{cure}"
                    )

    def load(self) -> None:
        with self.report.stage("integrals"):
            self.hamiltonian.load()

    def _eigenproblem(self, metric: Array) -> Eigenproblem:
        state, backend = self.state, self.backend
        preconditioner = dyall_preconditioner(
            self.layout,
            lambda channels: ActiveHamiltonian(state.couplings, channels, state.active_fock, state.active_eri),
            np.diag(self.orbitals.field.fock),
            self.truncation.energies,
            backend,
        )
        sigma = self.hamiltonian.apply
        single = partial(sigma, single=True) if self.options.precision == "mixed" else None
        return Eigenproblem(sigma, preconditioner, state.active_energy, metric, single)

    def _iterate(self, metric: Array, roots: Roots, **restart: Any) -> tuple[Step, Eigenpairs]:
        options = self.options
        return davidson(
            self._eigenproblem(metric),
            roots,
            self.backend,
            conv_tol=options.conv_tol,
            max_cycle=options.max_cycle,
            max_space=self.hamiltonian.placement.space,
            observe=IterationTable(self.report),
            **restart,
        )

    def solve(self) -> Solution:
        with self.report.stage("solver"):
            shifts = method_shifts(self.options.method, self.electrons)
            metric = metric_diagonal(self.layout, shifts, self.backend)
            roots = roots_for(self.state, self.layout, self.options)
            step, found = self._iterate(metric, roots)
            self.hamiltonian.release()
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
        by_class = self.hamiltonian.seconds()
        parts = {f"sigma {label}": seconds for label, seconds in sorted(by_class.items())}
        return {**self.report.seconds, "sigma": sum(parts.values()), **parts}
