"""The energy of any method at one geometry, and its forces by central differences."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from pyscf import gto

from gpu_localci.errors import ConvergenceError, InputError
from gpu_localci.locality.choices import Choices
from gpu_localci.options import Options
from gpu_localci.reference.carry import Snapshot
from gpu_localci.reference.molecule import moved
from gpu_localci.reference.recipe import Recipe, build_reference
from gpu_localci.report import Report
from gpu_localci.workflows.methods import METHODS, check_methods, recipe_keywords, run_method
from gpu_localci.workflows.task import Outcome

STEP = 0.003
"""In angstrom. The error from anharmonicity grows with it, and that from incomplete convergence falls."""

MAX_CURVATURE = 30.0
"""In hartree / angstrom^2; that of N2 is 5.3. More means a jump to another solution."""


@dataclass(frozen=True, eq=False)
class Point:
    """A converged calculation, with what is needed to repeat it nearby. `choices` are those of its local scheme."""

    recipe: Recipe
    method: str
    keywords: dict[str, Any]
    root: int
    report: Report
    reference: Any
    outcome: Outcome
    choices: Choices

    @property
    def energy(self) -> float:
        return float(np.ravel(self.outcome.results["e_tot"])[self.root])

    def forces(self, step: float = STEP) -> np.ndarray:
        """-(E(x + step) - E(x - step)) / (2 step), of shape (atoms, 3), in hartree / angstrom."""
        if not isinstance(step, Real) or not 1e-4 <= float(step) <= 0.1:
            raise InputError(f"step={step!r} is not valid: give a length from 0.0001 to 0.1 angstrom")
        coordinates = self.reference.mol.atom_coords(unit="angstrom")
        forces = np.zeros_like(coordinates)
        for atom, axis in np.ndindex(*forces.shape):
            shift = np.zeros_like(coordinates)
            shift[atom, axis] = step
            up, down = self._energy_at(coordinates + shift), self._energy_at(coordinates - shift)
            if abs(bend := up + down - 2 * self.energy) > MAX_CURVATURE * step**2 + 1e-6:
                raise ConvergenceError(
                    f"the energy jumps by {bend:.1e} Eh as atom {atom} moves along {'xyz'[axis]}, so there are no "
                    "forces here: the state or its orbitals are degenerate; enlarge the active space, or distort"
                )
            forces[atom, axis] = (down - up) / (2 * step)
        return forces

    def _energy_at(self, coordinates: np.ndarray) -> float:
        """On this point's surface: its orbitals are followed, and its pairs, domains and kind of integrals held."""
        mol, keywords = self.reference.mol, dict(self.keywords)
        displaced = moved(mol, coordinates)
        reference = build_reference(self.recipe, displaced, self.report, Snapshot.of(self.reference))
        if self.outcome.settings.get("integrals"):
            keywords["integrals"] = self.outcome.settings["integrals"]
        if (orbitals := self.choices.orbitals) is not None:
            start = (
                Snapshot(mol.atom_coords(unit="angstrom"), orbitals).carried_to(displaced) if orbitals.size else None
            )
            keywords["local"] = keywords["local"].choosing(Choices(self.choices.made, start))
        if follow := METHODS[self.method].follow:
            keywords |= follow(reference, keywords, (mol, self.reference.mo_coeff, keywords))
        return float(np.ravel(run_method(self.method, reference, keywords, self.report).results["e_tot"])[self.root])


def solve_point(
    mol: gto.Mole,
    recipe: Recipe,
    method: str,
    keywords: Mapping[str, Any],
    root: int,
    report: Report,
    previous: Snapshot | None = None,
) -> Point:
    """Check the input, build the reference, from `previous` orbitals if given, and run the method on it."""
    check_methods([method], keywords, spin=mol.spin)
    recipe.check(mol)
    if not isinstance(root, Integral) or not 0 <= root < keywords.get("nroots", 1):
        raise InputError(f"root {root!r} does not exist: roots count from 0, and nroots gives more")
    keywords, choices = recipe_keywords(recipe) | dict(keywords), Choices()
    if (scheme := Options(local=keywords.get("local")).scheme) is not None:
        keywords["local"] = scheme.choosing(choices)
    if METHODS[method].single_reference:
        if recipe.cas or (recipe.bonds and "bonds" not in METHODS[method].keywords):
            raise InputError(f"an active space has no effect on {method}, which runs on SCF orbitals; leave it out")
        recipe = Recipe(integrals=recipe.integrals)
    reference = build_reference(recipe, mol, report, previous)
    outcome = run_method(method, reference, keywords, report)
    return Point(recipe, method, keywords, root, report, reference, outcome, choices)
