"""A calculation that takes each finished stage from its checkpoint, and saves each that it computes."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array
from gpu_localci.calculation import Calculation
from gpu_localci.options import Options
from gpu_localci.problem import CorrelatedOrbitals, LocalSpace
from gpu_localci.reference.orbitals import Reference
from gpu_localci.report import Report
from gpu_localci.restart import stages
from gpu_localci.restart.checkpoint import Checkpoint
from gpu_localci.solution import roots_for
from gpu_localci.solver.davidson import Eigenpairs, Step
from gpu_localci.solver.roots import Roots
from gpu_localci.states import ReferenceState

SAVED_COPIES = 3
"""Of each vector: the latest, the last one saved, and that in the file's image."""


class ResumableCalculation(Calculation):
    """If the stored vectors are converged to `conv_tol`, no integral is computed."""

    def __init__(
        self, reference: Reference, options: Options, backend: Backend, report: Report, checkpoint: Checkpoint
    ) -> None:
        self._checkpoint, self._progress = checkpoint, checkpoint.notes("vectors")
        self._finished = self._progress.get("converged_to", np.inf) <= options.conv_tol
        # "auto" depends on the free memory, and must not change its mind.
        if options.integrals == "auto" and self._progress and options.local is None:
            options = replace(options, integrals=self._progress["integrals"])
        super().__init__(reference, options, backend, report)

    def _solve_reference(self, reference: Reference) -> ReferenceState:
        if (arrays := self._checkpoint.stored("state")) is not None:
            return stages.stored_state(arrays, reference, self.options.nroots)
        state = super()._solve_reference(reference)
        self._checkpoint.save("state", stages.state_arrays(state))
        return state

    def _correlated_orbitals(self) -> CorrelatedOrbitals:
        if (arrays := self._checkpoint.stored("orbitals")) is not None:
            return stages.stored_orbitals(arrays, self.state)
        orbitals = super()._correlated_orbitals()
        self._checkpoint.save("orbitals", stages.orbital_arrays(orbitals))
        return orbitals

    def _truncate(self) -> LocalSpace:
        if (arrays := self._checkpoint.stored("pairs")) is not None:
            return stages.stored_pairs(arrays, self.orbitals.internals, self.backend)
        local = super()._truncate()
        self._checkpoint.save("pairs", stages.pair_arrays(local, self.backend))
        return local

    def _vectors(self) -> dict[int, int]:
        copies = SAVED_COPIES * roots_for(self.state, self.layout, self.options).tracked
        return {space: count + copies for space, count in super()._vectors().items()}

    def load(self) -> None:
        if not self._finished:
            super().load()

    def _iterate(self, metric: Array, roots: Roots, **restart: Any) -> tuple[Step, Eigenpairs]:
        stored, done, backend = self._checkpoint.stored("vectors"), self._progress.get("products", 0), self.backend
        start = None if stored is None else (backend.to_device(vector.copy()) for vector in stored["vectors"])
        if self._finished and stored is not None and start is not None:
            return Step(*self._progress["step"]), Eigenpairs(stored["levels"], stored["members"], list(start), done)

        def keep(step: Step, found: Eigenpairs) -> None:
            notes = {"step": list(step), "products": done + found.products, "integrals": self.integral_kind}
            notes |= {"converged_to": self.options.conv_tol} if step.converged else {}
            vectors = np.array([backend.to_host(vector) for vector in found.vectors])
            self._checkpoint.offer_vectors(
                notes, {"vectors": vectors, "levels": found.levels, "members": found.members}
            )

        with self._checkpoint.saving_at_exit():
            step, found = super()._iterate(metric, roots, start=start, keep=keep)
        return step, found._replace(products=done + found.products)
