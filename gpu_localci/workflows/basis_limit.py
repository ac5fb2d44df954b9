"""One method in several basis sets of a family: the basis-set limit, or a starred composite energy."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

from pyscf import gto

from gpu_localci import options
from gpu_localci.corrections.extrapolation import composite_energy, extrapolate_correlation, extrapolate_reference
from gpu_localci.errors import InputError
from gpu_localci.reference.basis_sets import check_basis
from gpu_localci.reference.orbitals import read_reference
from gpu_localci.report import Report
from gpu_localci.states import Wanted, solve_reference
from gpu_localci.workflows.methods import run_method
from gpu_localci.workflows.task import Outcome

CARDINALS = {"d": 2, "t": 3, "q": 4, "5": 5, "6": 6}
DEFAULTS = {"cbs": "dtq", "star": "q"}
"""The schemes, and the paper's basis sets for each."""

_CARDINAL = re.compile(r"(?:(?<=v)|(?<=v\())[dtq56](?=(\+d\)|pd)?z)")


def _cardinal(mol: gto.Mole) -> int:
    name = mol.basis.lower() if isinstance(mol.basis, str) else ""
    if "cc" not in name or not (letter := _CARDINAL.search(name)):
        raise InputError("extrapolation needs a correlation-consistent basis set by name, such as aug-cc-pvtz")
    return CARDINALS[letter[0]]


@dataclass(frozen=True)
class Scheme:
    """The kind "cbs" or "star", and the letters of its cardinal numbers."""

    kind: str
    letters: str

    @classmethod
    def of(cls, text: str) -> Self:
        kind, colon, letters = text.strip().lower().partition(":")
        letters = letters if colon else DEFAULTS.get(kind, "")
        if len(letters) not in {"cbs": (2, 3), "star": (1,)}.get(kind, ()) or letters not in "".join(CARDINALS):
            raise InputError(
                f"{text!r} is not a scheme: write cbs with two or three consecutive cardinal numbers, as in cbs:tq or "
                "cbs:dtq, or star with one, as in star:q"
            )
        return cls(kind, letters)

    def __str__(self) -> str:
        return f"{self.kind}:{self.letters}"

    def basis_sets(self, mol: gto.Mole) -> dict[int, str]:
        """The names by cardinal number, in the family of the molecule's basis set, checked for its elements."""
        if _cardinal(mol) >= CARDINALS[self.letters[0]] and self.kind == "star":
            raise InputError(f"{self} needs a basis set larger than {mol.basis}: name a higher cardinal number")
        names = {CARDINALS[letter]: _CARDINAL.sub(letter, mol.basis.lower(), count=1) for letter in self.letters}
        for name in names.values():
            check_basis(name, mol.elements)
        return names


def _reference_energy(reference: Any, method: str, keywords: dict[str, Any], report: Report) -> float:
    """The method's `e_ref`, without running it: that of a reference CI need not be the object's own."""
    if method not in (*options.METHODS, "mrmp2"):
        return float(reference.e_tot)
    orbitals = read_reference(reference, 0)
    if method == "mrmp2" and orbitals.pairs is not None:
        orbitals = replace(orbitals, pairs=None, energies=[])
    listed = None if method == "mrmp2" else keywords.get("references")
    return solve_reference(orbitals, listed, report, Wanted(wfnsym=keywords.get("wfnsym"))).energy


def basis_limit(
    scheme: Scheme,
    mol: gto.Mole,
    outcome: Outcome,
    e_r12: float,
    reference_in: Callable[[str], Any],
    method: str,
    keywords: dict[str, Any],
    report: Report,
) -> dict[str, Any]:
    """The estimate's "e_tot", "e_ref" and "e_corr", and the energies of its "basis_sets", ready for JSON.

    `outcome` is that of `mol`, and is not computed again. Its `e_r12` enters only the composite energy.
    `reference_in` gives the converged reference in the basis set of a name.
    """
    names, own = scheme.basis_sets(mol), {key: outcome.results[key] for key in ("e_ref", "e_corr")}
    correlated, energies = list(names)[-2:] if scheme.kind == "cbs" else [], {}
    for x, name in names.items():
        if x == _cardinal(mol):
            energies[x] = own
            continue
        report.line(f"\nFor {scheme}, in {name}:")
        if x in correlated:
            results = run_method(method, reference_in(name), keywords, report).results
            energies[x] = {key: results[key] for key in own}
        else:
            energies[x] = {"e_ref": _reference_energy(reference_in(name), method, keywords, report)}

    e_ref, origin = energies[max(names)]["e_ref"], names[max(names)]
    if len(names) == 3:
        try:
            e_ref, origin = extrapolate_reference({x: each["e_ref"] for x, each in energies.items()}), "extrapolated"
        except InputError as error:
            report.warn(f"{error}. The reference energy is that of {origin}")
    if correlated:
        e_tot = e_ref + extrapolate_correlation({x: energies[x]["e_corr"] for x in correlated})
    else:
        e_tot = composite_energy(outcome.e_tot + e_r12, own["e_ref"], e_ref)
    report.line(
        f"\n{f'Reference energy ({origin})':<34} {e_ref:16.8f} Eh\n{f'Total energy ({scheme})':<34} {e_tot:16.8f} Eh"
    )
    by_name = {names[x]: each for x, each in energies.items()}
    return {"e_tot": e_tot, "e_ref": e_ref, "e_corr": e_tot - e_ref, "reference": origin, "basis_sets": by_name}
