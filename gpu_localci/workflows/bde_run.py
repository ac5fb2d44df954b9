"""The stages of a bond dissociation energy, each kept once it is finished.

References and thermal terms come first, so that whatever fails in them does so before the costly CI.
"""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import gto

from gpu_localci.errors import ConvergenceError
from gpu_localci.io.records import Records
from gpu_localci.reference.arrays import from_arrays, to_arrays
from gpu_localci.reference.carry import Snapshot
from gpu_localci.reference.molecule import moved
from gpu_localci.reference.recipe import Recipe, build_reference
from gpu_localci.reference.relax import relax, stepping_recipe
from gpu_localci.reference.scf import resolve_integrals
from gpu_localci.report import Report
from gpu_localci.workflows.bde_fragments import (
    Fragment,
    assembled,
    check_whole_bond,
    formula,
    fragment_of,
    pulled_apart,
    sides,
)
from gpu_localci.workflows.bde_job import BondJob
from gpu_localci.workflows.bde_result import BondEnergy, Species
from gpu_localci.workflows.methods import recipe_keywords, run_method
from gpu_localci.workflows.scan_job import digest
from gpu_localci.workflows.series import make_series


class BondRun:
    """Computes a job. With a `checkpoint`, it resumes from and adds to that file."""

    def __init__(self, job: BondJob, report: Report, checkpoint: str | os.PathLike[str] | None = None) -> None:
        self._job, self._report, self._keywords = job, report, dict(job.keywords)
        self._mol = moved(job.mol, job.mol.atom_coords(unit="angstrom"))
        # The fragments of a molecule that is large enough to be fitted must be fitted too.
        fitted = resolve_integrals(job.mol, job.recipe.integrals) == "df"
        self._recipe = replace(job.recipe, integrals="df") if fitted else job.recipe
        method = make_series(job.method, job.keywords | {"hold": False}, {}, spin=0)[0].identity()
        basis = digest([job.mol._basis, job.mol._ecp, job.mol.nucmod])
        self.records = Records(checkpoint, job.settings() | {"method": method, "basis": basis}, kind="bde")
        self._recipes: dict[str, tuple[Recipe, gto.Mole]] = {}

    def result(self) -> BondEnergy:
        job, together = self._job, self._job.approach == "supermolecule"
        if self.records.path is not None:
            self._report.line(f"{'Resuming from' if self.records else 'Finished stages go to'} {self.records.path}")
        bound = self._molecule()
        rigid, pieces = self._pull(bound)
        diabatic, final = zip(*(self._fragment(n, piece) for n, piece in enumerate(pieces)), strict=True)
        if job.multiplicities is None and job.bond.pairs == 3 and any(piece.mol.spin == 3 for piece in pieces):
            self._report.warn(
                "this triple bond leads to quartet fragments, which may be excited states, as they are for alkynes; "
                "name the fragments' multiplicities for others"
            )
        if together:
            apart = assembled(rigid.mol, list(diabatic)) if job.relax else rigid.mol
            self._reference("supermolecule", self._recipe, apart, rigid.start)
        species = [self._species(whole) for whole in (bound, *final)]

        energies = -self._energies("molecule")
        if together:
            energies += self._energies("supermolecule")
        de_diabatic = float(energies[0]) if together else None
        for number, (high, low) in enumerate(zip(diabatic, final, strict=True), start=1):
            if not together:
                energies += self._energies(_name(number, low))
            elif low is not high:
                splitting = self._energies(_name(number, high)) - self._energies(_name(number, low))
                energies, species[number] = energies - splitting, replace(species[number], splitting=splitting[0])

        def corrected(term: str) -> float | None:
            whole, first, second = (getattr(one, term) for one in species)
            return None if whole is None else float(energies[0] + first + second - whole)

        notes = {name[7:]: record.notes for name, record in self.records.items() if name.startswith("energy ")}
        return BondEnergy(
            de=float(energies[0]),
            d0=corrected("zero_point"),
            enthalpy=corrected("thermal_enthalpy"),
            de_diabatic=de_diabatic,
            de_reference=float(energies[1]),
            molecule=species[0],
            fragments=species[1:],
            calculations={name: note["results"] for name, note in notes.items()},
            settings=notes["molecule"]["settings"] | job.settings(),
            timings={stage.lower(): seconds for stage, seconds in self._report.seconds.items()},
        )

    def _molecule(self) -> Fragment:
        job, mol = self._job, self._mol
        first = stepping_recipe(self._recipe, mol) if job.relax else self._recipe
        given = self._reference("molecule as given" if job.relax else "molecule", first, mol, None)
        check_whole_bond(given, job.bond)
        if job.relax:
            given = self._reference("molecule", self._recipe, mol, Snapshot.of(given), relax)
        return Fragment(np.arange(mol.natm), mol, self._recipe, None).solved(given)

    def _pull(self, bound: Fragment) -> tuple[Fragment, list[Fragment]]:
        """The molecule pulled apart rigidly, and the fragments that it shows the bond to lead to."""
        job = self._job
        final = job.approach == "supermolecule" and not job.relax
        name, recipe = (
            ("supermolecule", self._recipe) if final else ("pulled apart", stepping_recipe(self._recipe, bound.mol))
        )
        rigid = self._reference(name, recipe, pulled_apart(bound.mol, job.bond), bound.start, _broken)
        return bound.solved(rigid), [fragment_of(rigid, atoms, self._recipe) for atoms in sides(self._mol, job.bond)]

    def _fragment(self, side: int, piece: Fragment) -> tuple[Fragment, Fragment]:
        """The fragment in the state that the bond leads to, and in the state that was asked for."""
        job = self._job

        def solved(state: Fragment) -> Fragment:
            build = relax if job.relax else build_reference
            return state.solved(self._reference(_name(side + 1, state), state.recipe, state.mol, state.start, build))

        wanted = piece.mol.spin + 1 if job.multiplicities is None else job.multiplicities[side]
        if wanted != piece.mol.spin + 1:
            high = solved(piece)
            return high, solved(high.with_multiplicity(wanted, self._recipe.kind))
        piece = solved(piece) if job.relax or job.approach == "fragments" else piece
        return piece, piece

    def _reference(
        self,
        name: str,
        recipe: Recipe,
        mol: gto.Mole,
        start: Snapshot | None,
        build: Callable[..., Any] = build_reference,
    ) -> Any:
        """Rebuilt from its arrays, so that no stage holds on to integrals."""
        if name not in self.records:
            self._report.line(f"\n{name.capitalize()}: {formula(mol)}")
            self.records.put(name, {}, to_arrays(build(recipe, mol, self._report, start)))
        self._recipes[name] = recipe, mol
        return from_arrays(recipe, mol, self.records[name].arrays)

    def _species(self, piece: Fragment) -> Species:
        mol, level, name = piece.mol, self._job.thermal, f"thermal {piece.atoms[0]} {len(piece.atoms)}"
        if level is not None and name not in self.records:
            with self._report.stage(f"frequencies of {formula(mol)}"):
                terms = level.terms(mol, self._report, piece.start)
            found = {"zero_point": terms.zero_point, "thermal_enthalpy": terms.enthalpy}
            self.records.put(name, found | {"frequencies": terms.frequencies.tolist()})
        return Species(
            formula=formula(mol),
            atoms=piece.atoms.tolist(),
            charge=int(mol.charge),
            multiplicity=int(mol.spin) + 1,
            coordinates=mol.atom_coords(unit="angstrom").tolist(),
            **({} if level is None else self.records[name].notes),
        )

    def _energies(self, name: str) -> np.ndarray:
        """The total energy and the reference energy."""
        if (key := f"energy {name}") not in self.records:
            recipe, mol = self._recipes[name]
            reference = from_arrays(recipe, mol, self.records[name].arrays)
            with self._report.stage(f"energy of the {name}"):
                keywords = recipe_keywords(recipe) | self._keywords
                outcome = run_method(self._job.method, reference, keywords, self._report)
            self.records.put(key, {"results": outcome.results, "settings": outcome.settings})
        notes = self.records[key].notes
        # "auto" would give a small fragment exact integrals, and the error of the molecule's would not cancel.
        if self._keywords.get("integrals", "auto") == "auto" and "integrals" in notes["settings"]:
            self._keywords["integrals"] = notes["settings"]["integrals"]
        return np.array([notes["results"]["e_tot"], notes["results"]["e_ref"]])


def _broken(recipe: Recipe, mol: gto.Mole, report: Report, start: Snapshot) -> Any:
    """The reference far apart. If the orbitals do not survive the leap, the bond is opened in steps."""
    try:
        return build_reference(recipe, mol, report, start)
    except ConvergenceError:
        return build_reference(recipe, mol, report)


def _name(number: int, fragment: Fragment) -> str:
    return f"fragment {number}, multiplicity {fragment.mol.spin + 1}"
