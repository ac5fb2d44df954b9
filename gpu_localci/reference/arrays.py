"""A converged reference as plain arrays and back, so that it need never be optimised twice."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyscf import gto

from gpu_localci.reference.casscf import new_casscf
from gpu_localci.reference.molecule import moved
from gpu_localci.reference.pair_solver import PairState, is_paired
from gpu_localci.reference.recipe import Recipe
from gpu_localci.reference.scf import mean_field


def to_arrays(reference: Any) -> dict[str, np.ndarray]:
    """What `from_arrays` needs of a result of `build_reference`. The "coordinates" are in angstrom."""
    arrays = {name: getattr(reference, name) for name in ("mo_coeff", "mo_energy", "e_tot")}
    arrays["coordinates"] = reference.mol.atom_coords(unit="angstrom")
    if is_paired(reference):
        arrays |= {"rotation": reference.ci.rotation, "angles": reference.ci.angles}
    elif hasattr(reference, "ncas"):
        arrays["ci"] = reference.ci
        arrays["e_states"] = getattr(reference, "e_states", [reference.e_tot])
    else:
        arrays["mo_occ"] = reference.mo_occ
    return {name: np.array(value) for name, value in arrays.items()}


def from_arrays(recipe: Recipe, mol: gto.Mole, arrays: Mapping[str, np.ndarray]) -> Any:
    """The reference that `recipe` gave, at the stored geometry; `mol` may have any. Nothing is computed."""
    reference = mean_field(moved(mol, arrays["coordinates"]), recipe.integrals)
    if "mo_occ" in arrays:
        reference.mo_occ = np.array(arrays["mo_occ"])
    else:
        reference = new_casscf(reference, *recipe.active_size(mol), recipe.pair_counts(mol))
        reference.ci = PairState(arrays["rotation"], arrays["angles"], True) if recipe.paired else arrays["ci"]
    reference.mo_coeff, reference.mo_energy = np.array(arrays["mo_coeff"]), np.array(arrays["mo_energy"])
    reference.e_tot, reference.converged = float(arrays["e_tot"]), True
    return reference
