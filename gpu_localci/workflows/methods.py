"""The table of methods: from a name to how its energy is computed on a reference."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from gpu_localci import options
from gpu_localci.corrections import mrmp2
from gpu_localci.errors import InputError
from gpu_localci.mrci import MRCI
from gpu_localci.reference.bonds import Bond
from gpu_localci.reference.orbitals import read_reference
from gpu_localci.reference.recipe import Recipe
from gpu_localci.report import Report
from gpu_localci.states import Wanted, solve_reference
from gpu_localci.workflows import hybrid_methods, pyscf_methods
from gpu_localci.workflows.task import Method, Outcome, Task, converged

NO_ACTIVE_SPACE = "hf"
"""The kind of reference that is RHF, or ROHF with its open shells active."""

CI_KEYWORDS = frozenset(field.name for field in fields(options.Options)) - {"method"}


def _mrci(task: Task) -> Outcome:
    ci = MRCI(
        task.reference, method=task.method, **task.keywords, verbose=task.report.verbose, stdout=task.report.stream
    ).run()
    return Outcome(ci.results(), ci.settings(), ci)


def _mrmp2(task: Task) -> Outcome:
    second = mrmp2.MRMP2(task.reference, **task.keywords, verbose=task.report.verbose, stdout=task.report.stream).run()
    return Outcome(second.results(), second.settings(), second)


def _uncorrelated(task: Task) -> Outcome:
    """The reference's own energy, or that of the CI among a list of its configurations, such as GVB-RCI."""
    energy = np.min(getattr(task.reference, "e_states", task.reference.e_tot))
    listed, wfnsym = task.keywords.get("references"), task.keywords.get("wfnsym")
    if listed is not None or wfnsym is not None:
        energy = solve_reference(read_reference(task.reference, 0), listed, task.report, Wanted(1, wfnsym)).energy
    return Outcome.of(task, energy, task.reference, **task.keywords)


METHODS: dict[str, Method] = {
    **dict.fromkeys(options.METHODS, Method(_mrci, CI_KEYWORDS)),
    "mrmp2": Method(
        _mrmp2, frozenset({*mrmp2.SHARED_KEYWORDS, "shift", "scratch", "device", "max_memory", "max_device_memory"})
    ),
    "reference": Method(_uncorrelated, frozenset({"references", "wfnsym"})),
    "hf": Method(_uncorrelated, single_reference=True),
    "mp2": Method(pyscf_methods.mp2, pyscf_methods.KEYWORDS, single_reference=True, open_shells=False),
    "cc2": Method(
        pyscf_methods.coupled_cluster, pyscf_methods.ITERATIVE_KEYWORDS, single_reference=True, open_shells=False
    ),
    "ccsd": Method(pyscf_methods.coupled_cluster, pyscf_methods.ITERATIVE_KEYWORDS, single_reference=True),
    "fci": Method(pyscf_methods.full_ci, pyscf_methods.ITERATIVE_KEYWORDS, single_reference=True),
    **hybrid_methods.METHODS,
}

HARMLESS = frozenset({"bonds", "frozen", "device", "max_memory", "max_device_memory", "scratch"})
"""Keywords that may be given with a method that has no use for them."""


def check_methods(names: Sequence[str], keywords: Mapping[str, Any], *, spin: int = 0) -> None:
    """Raise InputError for an unknown or repeated method, or for a keyword that none of them takes."""
    if not names:
        raise InputError("no method is named; name at least one")
    for name in names:
        if not isinstance(name, str) or name not in METHODS:
            raise InputError(f"unknown method {name!r}; choose from {', '.join(METHODS)}")
        if names.count(name) > 1:
            raise InputError(f"method {name} is named twice; name it once")
        if spin and not METHODS[name].open_shells:
            raise InputError(f"{name} needs a closed shell, but the multiplicity is {spin + 1}; choose another method")
    taken = HARMLESS.union(*(METHODS[name].keywords for name in names))
    if unused := sorted(name for name, value in keywords.items() if name not in taken and value is not None):
        raise InputError(f"{unused[0]} has no effect on {' or '.join(names)}; leave it out")
    options.Options(**{name: value for name, value in keywords.items() if name in CI_KEYWORDS})


def run_method(name: str, reference: Any, keywords: Mapping[str, Any], report: Report) -> Outcome:
    """Compute a method with those of `keywords` that it takes, so that several methods can share one set.

    `reference` is a converged RHF or ROHF object if the method is `single_reference`, else any reference.

    Raises:
        ConvergenceError: If there is no converged energy.
    """
    check_methods([name], {}, spin=reference.mol.spin)
    method = METHODS[name]
    if method.single_reference and hasattr(reference, "ncas"):
        raise InputError(f"{name} runs on RHF or ROHF orbitals; give it an SCF object, without an active space")
    return converged(method.compute, Task(name, reference, taken_by(name, keywords), report))


def taken_by(name: str, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the keywords that a method takes."""
    return {key: value for key, value in keywords.items() if key in METHODS[name].keywords}


def choose_recipe(kind: str, bonds: Sequence[Bond], cas: Any, integrals: str) -> Recipe:
    """The reference that a user's words ask for. `kind` may also be NO_ACTIVE_SPACE."""
    if cas is not None:
        if np.shape(cas) != (2,) or np.asarray(cas).dtype.kind not in "iu":
            raise InputError(f"cas={cas!r} is not an active space; give (electrons, orbitals)")
        cas = int(cas[0]), int(cas[1])
    if kind != NO_ACTIVE_SPACE:
        return Recipe(kind=kind, bonds=tuple(bonds), cas=cas, integrals=integrals)
    if bonds or cas:
        raise InputError("the reference hf has no active bonds or CAS; leave those out, or choose casscf")
    return Recipe(integrals=integrals)


def recipe_keywords(recipe: Recipe) -> dict[str, Any]:
    """The keywords that follow from the choice of reference, unless the user gives them."""
    implied: dict[str, Any] = {"bonds": [(bond.first, bond.second, bond.pairs) for bond in recipe.bonds]}
    # A GVB's own list is the default of MRCI, and its own energy that of the method "reference".
    implied["references"] = "rci" if recipe.references == "rci" else None
    return {name: value for name, value in implied.items() if value}


def method_settings(name: str, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A method's settings before it has run, ready for JSON."""
    taken = taken_by(name, keywords)
    if name in options.METHODS:
        return MRCI(None, method=name, **taken).settings()
    return {"method": name} | {key: np.asarray(value).tolist() for key, value in taken.items()}
