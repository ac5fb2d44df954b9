"""What a method is given, and what it hands back."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from gpu_localci.errors import ConvergenceError, ConvergenceWarning
from gpu_localci.report import Report


@dataclass(frozen=True, eq=False)
class Task:
    """A method's name, the converged reference, those of the user's keywords that the method takes, and the log."""

    method: str
    reference: Any
    keywords: dict[str, Any]
    report: Report


@dataclass(frozen=True, eq=False)
class Outcome:
    """A converged calculation.

    Attributes:
        results: Ready for JSON, with at least "e_tot", "e_ref" and "e_corr" in hartree.
        settings: The keywords as they were resolved, ready for JSON.
        solver: The object that computed it, such as an `MRCI`.
    """

    results: dict[str, Any]
    settings: dict[str, Any] = field(default_factory=dict)
    solver: Any = None

    @property
    def e_tot(self) -> float:
        """The energy of the lowest state."""
        energy = self.results["e_tot"]
        return energy[0] if isinstance(energy, list) else energy

    @classmethod
    def of(cls, task: Task, e_tot: float, solver: Any, **settings: Any) -> "Outcome":
        """For a method whose only result is its energy."""
        e_tot, e_ref = float(e_tot), float(task.reference.e_tot)
        results = {"converged": True, "e_tot": e_tot, "e_ref": e_ref, "e_corr": e_tot - e_ref}
        task.report.line(f"E({task.method.upper()}) = {e_tot:.8f}")
        return cls(results, {"method": task.method, **settings}, solver)


@dataclass(frozen=True)
class Method:
    """An entry of the table of methods.

    Attributes:
        compute: Raises ConvergenceError, or warns with ConvergenceWarning, if there is no energy.
        keywords: The names of the keywords that it takes.
        single_reference: It runs on the RHF or ROHF of the geometry, whatever the active space.
        open_shells: It can treat a multiplicity above 1.
        follow: For a method whose keywords name orbitals. A scan calls follow(reference, keywords, previous) at
            each point in turn, and the keywords that it returns, which must suit JSON, replace the user's there.
            `previous` is None at the first point, and else the last point's molecule, orbitals and result.
    """

    compute: Callable[[Task], Outcome]
    keywords: frozenset[str] = frozenset()
    single_reference: bool = False
    open_shells: bool = True
    follow: Callable[[Any, dict[str, Any], tuple[Any, Any, dict[str, Any]] | None], dict[str, Any]] | None = None


def converged(compute: Callable[[Task], Outcome], task: Task) -> Outcome:
    """Compute. Our objects only warn if they do not converge, as PySCF's do; here that is an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", ConvergenceWarning)
        try:
            return compute(task)
        except ConvergenceWarning as warning:
            raise ConvergenceError(str(warning)) from None
