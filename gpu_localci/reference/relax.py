"""The geometry at which a reference's energy is lowest."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import gto

from gpu_localci.reference.carry import Snapshot
from gpu_localci.reference.gradient import nuclear_gradient
from gpu_localci.reference.minimise import minimise
from gpu_localci.reference.recipe import Recipe, build_reference
from gpu_localci.report import WARNINGS, Report

MAX_EXACT_AOS = 40
"""Above this, "auto" takes the steps with fitted integrals. An error in the geometry enters the energy squared."""


def relax(
    recipe: Recipe,
    mol: gto.Mole,
    report: Report,
    previous: Snapshot | None = None,
    **options: Any,
) -> Any:
    """`build_reference` at the nearest minimum, which is the result's `mol`.

    `options`, such as `frozen`, are those of `minimise`.
    For "gvb-rci" the energy minimised is that of the perfect pairing, whose orbitals it uses.
    """
    stepping = stepping_recipe(recipe, mol)
    quiet = Report(report.stream, min(report.verbose, WARNINGS))

    def evaluate(geometry: gto.Mole) -> tuple[float, np.ndarray]:
        nonlocal previous
        reference = build_reference(stepping, geometry, quiet, previous)
        previous = Snapshot.of(reference)
        return reference.e_tot, nuclear_gradient(reference)

    with report.stage("relaxation"):
        relaxed = minimise(mol, evaluate, report, **options)
    return build_reference(recipe, relaxed, report, previous)


def stepping_recipe(recipe: Recipe, mol: gto.Mole) -> Recipe:
    """The recipe for geometries that are only on the way to a result."""
    return replace(recipe, integrals="df") if recipe.integrals == "auto" and mol.nao > MAX_EXACT_AOS else recipe
