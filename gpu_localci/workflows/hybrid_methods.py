"""The hybrid methods' entries in the table of methods."""

from dataclasses import fields
from functools import partial
from types import SimpleNamespace
from typing import Any

from gpu_localci.errors import InputError
from gpu_localci.hybrid.active import aligned, follow_active
from gpu_localci.hybrid.method import Hybrid
from gpu_localci.hybrid.options import HybridOptions
from gpu_localci.workflows.task import Method, Outcome, Task

KEYWORDS = frozenset(field.name for field in fields(HybridOptions)) - {"base", "level"}


def _hybrid(base: str, level: int, task: Task) -> Outcome:
    keywords = dict(task.keywords)
    if keywords.get("active") is not None:
        keywords.pop("bonds", None)  # a scan names its own bond even then
    elif level and not keywords.get("bonds"):
        raise InputError(
            f"{task.method} needs active orbitals; name a bond (--break-bond) or the orbitals themselves (--active)"
        )
    # Otherwise TCEPA's curve would jump with the SCF's mixing of degenerate orbitals.
    reference = aligned(task.reference) if base == "tcepa" else task.reference
    hybrid = Hybrid(
        reference, base=base, level=level, **keywords, verbose=task.report.verbose, stdout=task.report.stream
    ).run()
    return Outcome(hybrid.results(), {"method": task.method, **hybrid.settings()}, hybrid)


def _follow(mf: Any, keywords: dict[str, Any], previous: tuple[Any, Any, dict[str, Any]] | None) -> dict[str, Any]:
    """Orbitals named by index are followed by overlap. Those of a bond are made afresh from each density."""
    if keywords.get("active") is None:
        return {}
    if previous is None:
        return {"active": [int(index) for index in keywords["active"]]}
    mol, orbitals, chosen = previous
    before = SimpleNamespace(mol=mol, mo_coeff=orbitals, mo_occ=mf.mo_occ)
    return {"active": follow_active(before, chosen["active"], mf)}


def _entry(base: str, level: int) -> Method:
    keywords, follow = (KEYWORDS, _follow) if level else (KEYWORDS - {"active", "bonds"}, None)
    return Method(partial(_hybrid, base, level), keywords, single_reference=True, open_shells=False, follow=follow)


METHODS = {
    "mp2-ccsd1": _entry("mp2", 1),
    "mp2-ccsd2": _entry("mp2", 2),
    "tcepa": _entry("tcepa", 0),
    "tcepa-ccsd1": _entry("tcepa", 1),
    "tcepa-ccsd2": _entry("tcepa", 2),
}
